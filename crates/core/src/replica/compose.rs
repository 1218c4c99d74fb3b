//! Composing one write: from the writes held for a name and some edits, to an unsigned body.

use std::collections::BTreeSet;

use super::basis::{Basis, own_side};
use super::carry::Carried;
use super::change::{Edit, Repeat, is_by_user};
use super::editor::Editor;
use super::state::Replica;
use crate::auth::Refusal;
use crate::record::{
    Body, CNAME, Dot, History, Identity, Name, NodeId, RRset, Record, Unsigned, Value, Write,
    clashes_with_cname, fitting_values, is_singleton, rrsets,
};

/// Live records of the author's former id, which its writes to their names withdraw.
pub(super) type Former = Option<(NodeId, Vec<Record>)>;

/// The write that makes `edits` to a name, or `None` if they call for no write.
pub(super) fn compose(
    replica: &Replica,
    author: &Identity,
    former: &Former,
    wall_ms: u64,
    name: &Name,
    edits: &[&Edit],
    repeat: Repeat,
) -> Result<Option<Unsigned>, Refusal> {
    let held = Vec::from_iter(replica.writes_to(name));
    let basis = |writes: &[_]| Basis::of(replica, author.id(), name, writes, edits);
    let whole = basis(&held)?;
    let must_keep_conflict = whole.has_conflict() && !is_by_user(edits);
    let Some((unsigned, dot)) = compose_on(whole, author, former, wall_ms, edits, repeat)? else {
        return Ok(None);
    };
    // Only a user ends a conflict. So the node's own records go on one side of it, if they can.
    if must_keep_conflict {
        let side: Vec<&Write> = own_side(&held, author.id());
        let on_side =
            basis(&side).and_then(|it| compose_on(it, author, former, dot.stamp, edits, repeat));
        if let Ok(Some((unsigned, dot))) = on_side
            // A liar may claim to have seen it, and then only the whole write would count.
            && !held.iter().any(|it| it.history().version_vector().covers(dot))
        {
            return Ok(Some(unsigned));
        }
    }
    Ok(Some(unsigned))
}

/// The write that makes `edits` to a basis, and its dot.
pub(super) fn compose_on<'a>(
    mut basis: Basis<'a>,
    author: &Identity,
    former: &'a Former,
    wall_ms: u64,
    edits: &[&'a Edit],
    repeat: Repeat,
) -> Result<Option<(Unsigned, Dot)>, Refusal> {
    let (dot, writes) = (basis.resolved.vector).advance(author.id(), author.incarnation(), wall_ms);
    let before = &basis.resolved;
    let mut editor = Editor::new(dot, before);
    if let Some((id, records)) = former {
        editor.remove_live(*id, records.iter().filter(|it| it.name == *basis.name));
    }
    for edit in edits {
        editor.apply(edit)?;
    }
    let values = editor.values();
    let after = rrsets(&values);
    check_legal(&after, editor.asserted())?;
    let carried = Carried::of(&basis, dot, &values, edits)?;

    let is_same = after == rrsets(&before.served)
        && owned(&values).eq(owned(&before.served))
        && ordinary(&values) == ordinary(&before.served)
        && !carried.has_removed_unvouched();
    // Even with the same records, a write has an effect: it gives values a new dot, or ends a
    // conflict.
    let ends_conflict = !before.lost.is_empty() && is_by_user(edits);
    let is_worth_repeating = !editor.asserted().is_empty() || ends_conflict;
    let must_write = editor.has_renewed() || basis.rescued.is_some();
    if is_same && !must_write && !(repeat == Repeat::Reassert && is_worth_repeating) {
        return Ok(None);
    }

    let hearsay = basis.hearsay(dot, carried.removed_dots());
    let parents = before.write_ids.iter().filter(|(by, _)| *by != dot.node);
    let body = Body {
        name: basis.name.as_wire(),
        history: History {
            public_key: author.public_key(),
            incarnation: dot.incarnation,
            stamp: dot.stamp,
            writes,
            serial_base: before.serial_base.max(carried.serial()),
            parents: (basis.policy).map(|_| parents.map(|(_, id)| *id).collect()),
            has_owned_values: carried.has_owned_values().then_some(true),
            hearsay: (basis.policy.and(hearsay.first())).map(|_| hearsay.len()),
            floor_scopes: before.vector.scopes(),
            seen: before.vector.entries().chain(hearsay).collect(),
        },
        rrsets: carried.stored(dot, &editor),
        countersigned: None,
    };
    let unsigned = Unsigned::new(&body).map_err(|_| Refusal::NameTooLarge)?;
    Ok(Some((unsigned, dot)))
}

/// The type, dot and data of each value that a node owns.
fn owned<'a>(values: &[Value<'a>]) -> impl Iterator<Item = (u16, Dot, &'a [u8])> {
    let owned = values.iter().filter(|value| value.origin.is_owned());
    owned.map(|value| (value.rtype, value.dot, value.rdata))
}

/// The type and data of the other values.
fn ordinary<'a>(values: &[Value<'a>]) -> BTreeSet<(u16, &'a [u8])> {
    let ordinary = values.iter().filter(|value| !value.origin.is_owned());
    ordinary.map(|value| (value.rtype, value.rdata)).collect()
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
