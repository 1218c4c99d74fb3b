//! Composing one write: from the writes held for a name and some edits, to an unsigned body.

use std::collections::BTreeSet;

use super::change::{Edit, Repeat};
use super::editor::Editor;
use super::state::Replica;
use crate::auth::{Permission, Policy, Refusal};
use crate::record::{
    Body, CNAME, Dot, History, Identity, Name, NodeId, RRset, Resolved, SOA, StoredRRset,
    StoredValue, Unsigned, Value, VersionVector, Write, by_type, clashes_with_cname,
    fitting_values, is_reserved, is_singleton, rrsets, soa_serial,
};

/// The write that makes `edits` to a name, or `None` if they call for no write.
pub(super) fn compose(
    replica: &Replica,
    author: &Identity,
    wall_ms: u64,
    name: &Name,
    edits: &[&Edit],
    repeat: Repeat,
) -> Result<Option<Unsigned>, Refusal> {
    let mut before = starting_point(replica, author.id(), name, edits)?;
    let (dot, writes) = (before.vector).advance(author.id(), author.incarnation(), wall_ms);
    let mut editor = Editor::new(dot, &before);
    for edit in edits {
        editor.apply(edit)?;
    }
    let values = editor.values();
    let after = rrsets(&values);
    check_legal(&after, editor.asserted())?;

    let is_same = after == rrsets(&before.served) && owned(&values).eq(owned(&before.served));
    // Even with the same records, a write has an effect: it gives values a new dot, or ends a
    // conflict.
    let is_worth_repeating = !editor.asserted().is_empty() || !before.lost.is_empty();
    if is_same && !editor.has_renewed() && !(repeat == Repeat::Reassert && is_worth_repeating) {
        return Ok(None);
    }

    let soas = values.iter().filter(|value| value.rtype == SOA);
    let serial = soas.map(|soa| soa_serial(soa.rdata).unwrap_or(0)).max();
    let parents = before.write_ids.iter().filter(|(by, _)| *by != dot.node);
    let body = Body {
        name: name.as_wire(),
        history: History {
            public_key: author.public_key(),
            incarnation: dot.incarnation,
            stamp: dot.stamp,
            writes,
            seen: before.vector.entries().collect(),
            serial_base: before.serial_base.max(serial),
            parents: (replica.policy()).map(|_| parents.map(|(_, id)| *id).collect()),
            has_owned_values: owned(&values).next().map(|_| true),
        },
        rrsets: by_type(&values)
            .map(|values| stored(values, dot, &editor))
            .collect(),
        countersigned: None,
    };
    let unsigned = Unsigned::new(&body).map_err(|_| Refusal::NameTooLarge)?;
    Ok(Some(unsigned))
}

/// The state of the name that the edits apply to, if the author may make them.
fn starting_point<'a>(
    replica: &'a Replica,
    author: NodeId,
    name: &Name,
    edits: &[&Edit],
) -> Result<Resolved<'a>, Refusal> {
    let policy = replica.policy();
    let permission = policy
        .map(|it| it.permission_at(author, name))
        .transpose()?;
    let held = || replica.writes_to(name);
    let mut before = match (policy, permission) {
        (Some(policy), Some(Permission::SelfOnly)) => {
            let is_about_itself = |edit: &&Edit| matches!(edit, Edit::Own { .. });
            if !is_reserved(name.as_wire()) && !edits.iter().all(is_about_itself) {
                return Err(Refusal::NotGranted(author));
            }
            own_part(held(), policy, author, name)
        }
        _ => Resolved::of(held(), policy),
    };
    if replica.is_full() && before.vector.entries().next().is_none() {
        return Err(Refusal::ReplicaFull);
    }
    if permission == Some(Permission::Granted) {
        join_own_vectors(held(), author, &mut before.vector);
    }
    Ok(before)
}

/// The state of a name as far as it is the author's own, where it may write only about itself.
fn own_part<'a>(
    held: impl Iterator<Item = &'a Write>,
    policy: &Policy,
    author: NodeId,
    name: &Name,
) -> Resolved<'a> {
    let may_affect_author = |write: &&Write| {
        let writer = write.dot().node;
        writer == author || policy.permission_at(writer, name) != Ok(Permission::SelfOnly)
    };
    let mut own = Resolved::of(held.filter(may_affect_author), Some(policy));
    // Values that lost a conflict count as present, since writing them again would not help.
    own.served.append(&mut own.lost);
    own.served.retain(|value| value.dot.node == author);
    own.served.sort();
    own.served.dedup();
    own.vector.keep_only(author);
    own.serial_base = None;
    own
}

/// Adds all that the author's earlier writes to the name claim to have seen.
///
/// Under an administrator, resolution passes on only each writer's own entries. But the new write
/// replaces the author's earlier ones, so it must go on covering what they removed. Otherwise that
/// would come back, from a write that this node no longer holds.
fn join_own_vectors<'a>(
    held: impl Iterator<Item = &'a Write>,
    author: NodeId,
    vector: &mut VersionVector,
) {
    for write in held.filter(|write| write.dot().node == author) {
        let claimed = write.history().version_vector();
        vector.join(
            claimed
                .entries()
                .filter(|it| !claimed.is_oversized(it.node)),
        );
    }
}

/// The type, dot and data of each value that a node owns.
fn owned<'a>(values: &[Value<'a>]) -> impl Iterator<Item = (u16, Dot, &'a [u8])> {
    let owned = values.iter().filter(|value| value.origin.is_owned());
    owned.map(|value| (value.rtype, value.dot, value.rdata))
}

/// Checks that DNS allows the RRsets together.
///
/// Sizes are checked only where the edit adds, so that a set that grew too large in a merge can
/// still be cut down.
fn check_legal(rrsets: &[RRset], asserted: &BTreeSet<u16>) -> Result<(), Refusal> {
    let has = |pick: fn(u16) -> bool| rrsets.iter().any(|rrset| pick(rrset.rtype));
    if has(|rtype| rtype == CNAME) && has(clashes_with_cname) {
        return Err(Refusal::CnameBesideOtherData);
    }
    for rrset in rrsets.iter().filter(|set| asserted.contains(&set.rtype)) {
        if is_singleton(rrset.rtype) && rrset.rdatas.len() > 1 {
            return Err(Refusal::SecondSingleton);
        }
        if fitting_values(&rrset.rdatas) < rrset.rdatas.len() {
            return Err(Refusal::RRsetTooLarge);
        }
    }
    Ok(())
}

/// The stored form of a non-empty run of one type, in the write with this dot.
fn stored<'a>(values: &[Value<'a>], dot: Dot, editor: &Editor<'_>) -> StoredRRset<'a> {
    let stored_value = |value: &Value<'a>| StoredValue {
        rdata: value.rdata,
        origin: value.origin,
        dot: (value.dot != dot).then_some(value.dot),
    };
    let (is_ttl_given, ttl_dot) = editor.stored_ttl(values);
    StoredRRset {
        rtype: values[0].rtype,
        ttl: values[0].ttl,
        values: values.iter().map(stored_value).collect(),
        is_ttl_given,
        ttl_dot,
    }
}
