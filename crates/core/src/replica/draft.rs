//! Turning users' changes into signed writes.

use std::collections::BTreeSet;

use super::change::{Change, Edit, Repeat};
use super::editor::Editor;
use super::state::{Delta, Replica};
use crate::auth::Standing;
use crate::record::is_reserved;
use crate::record::{Body, History, StoredRRset, StoredValue, Write};
use crate::record::{CNAME, RRset, SOA, clashes_with_cname, is_singleton, soa_serial};
use crate::record::{Dot, VersionVector};
use crate::record::{InTurn, Unsigned, Workers};
use crate::record::{Resolved, Value, by_type, rrsets};
use crate::{Identity, Name, NodeId};

/// The TTL of a new RRset for which none is given.
pub const DEFAULT_TTL: u32 = 60;
/// An RRset must fit one DNS message, with its question and a TSIG record.
const MAX_RRSET_BYTES: usize = 64_000;
const RECORD_OVERHEAD_BYTES: usize = 12;
/// Kept free in a quota for the node's statement about reach, which would otherwise push out a
/// write that was acknowledged.
const PROTOCOL_RESERVE_BYTES: u64 = 4 << 10;

const NAMES_SIGNED_TOGETHER: usize = 2048;

/// Writes that are signed but not yet stored.
///
/// Make drafts one at a time, each from a replica that holds all of the author's earlier writes:
/// a writer's later write to a name replaces its earlier one. Store the result durably, then hand
/// it to `Node::publish`. A draft that is dropped leaves no trace.
pub struct Draft {
    replica: Replica,
    delta: Delta,
}

/// A change that cannot be made, and the name that it concerns.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{name}: {cause}")]
pub struct ChangeError {
    pub name: Name,
    pub cause: Refusal,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("a CNAME cannot share its name with other records; remove one of them first")]
    CnameBesideOtherData,
    #[error("a name can have only one CNAME, DNAME or SOA record; use set to replace it")]
    SecondSingleton,
    #[error("type {0} is not a type of stored record")]
    MetaType(u16),
    #[error("a TTL may be at most 2147483647, not {0}")]
    TtlTooLarge(u32),
    #[error("the records of one type may take at most 64,000 bytes, to fit a DNS message")]
    RRsetTooLarge,
    #[error("a name's records and history may take at most 1 MiB")]
    NameTooLarge,
    #[error("this node holds as many writes as it can")]
    ReplicaFull,
    #[error("names under ringdns.invalid are kept for the cluster's own use")]
    Reserved,
    #[error("no grant lets node {0} write this name; the administrator can run `ringdns grant`")]
    NotGranted(NodeId),
    #[error("node {0} has been revoked, and can never write again")]
    Revoked(NodeId),
    #[error("node {node} would exceed its quota of {quota_bytes} bytes; a grant can raise it")]
    OverQuota { node: NodeId, quota_bytes: u64 },
    #[error("this is no grant, revocation or countersignature by this node's administrator")]
    NotFromAdministrator,
}

impl Refusal {
    fn at(self, name: Name) -> ChangeError {
        ChangeError { name, cause: self }
    }
}

impl Draft {
    pub fn new(replica: Replica) -> Self {
        Self {
            replica,
            delta: Delta::default(),
        }
    }

    /// The records as they will be once this draft is published.
    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    /// Lets later changes see writes that other nodes hold. They are no part of the result.
    pub fn consult(&mut self, writes: impl IntoIterator<Item = Write>) {
        self.replica.merge(writes);
    }

    /// Makes all of the changes or none. Returns how many names were written.
    pub fn apply(
        &mut self,
        author: &Identity,
        wall_ms: u64,
        changes: &[Change],
        repeat: Repeat,
    ) -> Result<usize, ChangeError> {
        self.apply_with(&InTurn, author, wall_ms, changes, repeat)
    }

    /// As `apply`, with the signing left to `workers`.
    #[doc(hidden)]
    pub fn apply_with(
        &mut self,
        workers: &impl Workers,
        author: &Identity,
        wall_ms: u64,
        changes: &[Change],
        repeat: Repeat,
    ) -> Result<usize, ChangeError> {
        let mut ordered: Vec<&Change> = changes.iter().collect();
        ordered.sort_by_key(|change| &change.name);
        let mut names = ordered.chunk_by(|a, b| a.name == b.name).peekable();
        let (mut writes, mut used_bytes) = (Vec::new(), self.replica.used_bytes(author.id()));
        while names.peek().is_some() {
            let mut unsigned = Vec::new();
            for same_name in names.by_ref().take(NAMES_SIGNED_TOGETHER) {
                let name = &same_name[0].name;
                let edits = Vec::from_iter(same_name.iter().flat_map(|change| &change.edits));
                let drafted = match is_reserved(name.as_wire()) {
                    true => Err(Refusal::Reserved),
                    false => self.write(author, wall_ms, name, &edits, repeat),
                };
                unsigned.extend(drafted.map_err(|cause| cause.at(name.clone()))?);
            }
            for write in Unsigned::sign_all(unsigned, author, workers) {
                let charged = self.charge(&write, &mut used_bytes);
                charged.map_err(|cause| cause.at(write.name()))?;
                writes.push(write);
            }
        }
        let written = writes.len();
        self.delta.append(self.replica.merge(writes));
        Ok(written)
    }

    /// Takes an administrator's writes: all of them or none. Returns how many writes came into
    /// force. A replica with no administrator carries anybody's, for the nodes that have one.
    pub fn admit(&mut self, writes: Vec<Write>) -> Result<usize, ChangeError> {
        let policy = self.replica.policy();
        let is_administrative = |write: &Write| {
            (is_reserved(write.name_wire()) || write.is_countersignature())
                && policy.is_none_or(|policy| policy.is_admin(write.dot().node))
        };
        if let Some(write) = writes.iter().find(|write| !is_administrative(write)) {
            return Err(Refusal::NotFromAdministrator.at(write.name()));
        }
        let delta = self.replica.merge(writes);
        let admitted = delta.added.len();
        self.delta.append(delta);
        Ok(admitted)
    }

    pub fn finish(mut self) -> Delta {
        self.delta.drop_transient();
        self.delta
    }

    /// A write of the protocol's own. `None` if the author may not make it.
    pub(crate) fn reserved_write(
        replica: &Replica,
        author: &Identity,
        name: &Name,
        edit: &Edit,
    ) -> Option<Write> {
        let draft = Self::new(replica.clone());
        let unsigned = draft.write(author, 0, name, &[edit], Repeat::Reassert);
        Some(unsigned.ok()??.sign(author))
    }

    /// Refuses here what every other node would refuse or cut off.
    fn charge(&self, write: &Write, used_bytes: &mut u64) -> Result<(), Refusal> {
        let Some(policy) = self.replica.policy() else {
            return Ok(());
        };
        let node = write.dot().node;
        let size = |write: &Write| write.as_bytes().len() as u64;
        let own = self
            .replica
            .writes_to(&write.name())
            .filter(|held| held.dot().node == node);
        let replaced_bytes: u64 = own.map(size).sum();
        *used_bytes = *used_bytes + size(write) - replaced_bytes;
        let reserve_bytes = match size(write) > replaced_bytes {
            true => PROTOCOL_RESERVE_BYTES,
            false => 0,
        };
        match (policy.standing_of(write)?, policy.quota_bytes(node)) {
            (Standing::Exempt, _) => Ok(()),
            (_, quota_bytes) if *used_bytes + reserve_bytes > quota_bytes => {
                Err(Refusal::OverQuota { node, quota_bytes })
            }
            _ => Ok(()),
        }
    }

    /// Under an administrator a write repeats no other's claims, but it must repeat its author's
    /// own: what that removed would otherwise come back, from a write that is no longer held here.
    fn recall_claims(&self, author: NodeId, name: &Name, clock: &mut VersionVector) {
        let own = self.replica.writes_to(name);
        for write in own.filter(|write| write.dot().node == author) {
            let claimed = write.history().clock();
            clock.join(claimed.marks().filter(|mark| !claimed.is_padded(mark.node)));
        }
    }

    /// What is left of a node's own values at a name where it may speak only of itself.
    fn own_part(&self, author: NodeId, name: &Name) -> Resolved<'_> {
        let has_a_say = |write: &&Write| {
            let writer = write.dot().node;
            let standing = self.replica.policy().map(|it| it.standing_at(writer, name));
            writer == author || standing != Some(Ok(Standing::Itself))
        };
        let mut own = (self.replica).resolve(self.replica.writes_to(name).filter(has_a_say));
        // To write what has lost again and again would not make it win.
        own.served.append(&mut own.lost);
        own.served.retain(|value| value.birth.node == author);
        own.served.sort();
        own.served.dedup();
        own.clock.keep_only(author);
        own.serial_base = None;
        own
    }

    fn write(
        &self,
        author: &Identity,
        wall_ms: u64,
        name: &Name,
        edits: &[&Edit],
        repeat: Repeat,
    ) -> Result<Option<Unsigned>, Refusal> {
        let policy = self.replica.policy();
        let standing = policy
            .map(|policy| policy.standing_at(author.id(), name))
            .transpose()?;
        let is_confined = standing == Some(Standing::Itself);
        let is_about_itself = |edit: &&Edit| matches!(edit, Edit::Own { .. });
        if is_confined && !is_reserved(name.as_wire()) && !edits.iter().all(is_about_itself) {
            return Err(Refusal::NotGranted(author.id()));
        }
        let mut before = match is_confined {
            true => self.own_part(author.id(), name),
            false => self.replica.resolve(self.replica.writes_to(name)),
        };
        if self.replica.is_full() && before.clock.marks().next().is_none() {
            return Err(Refusal::ReplicaFull);
        }
        if standing == Some(Standing::Granted) {
            self.recall_claims(author.id(), name, &mut before.clock);
        }
        let (dot, writes) = before
            .clock
            .advance(author.id(), author.incarnation(), wall_ms);
        let mut editor = Editor::new(dot, &before.served);
        for edit in edits {
            editor.apply(edit)?;
        }
        let values = editor.values();
        let after = rrsets(&values);
        check_legal(&after, &editor.asserted)?;
        let has_a_say = !editor.asserted.is_empty() || !before.lost.is_empty();
        let owned = |values: &[Value<'_>]| -> Vec<(u16, Dot, Vec<u8>)> {
            let owned = values.iter().filter(|value| value.origin.is_owned());
            owned
                .map(|value| (value.rtype, value.birth, value.rdata.to_vec()))
                .collect()
        };
        let owned_after = owned(&values);
        let is_same = after == rrsets(&before.served) && owned_after == owned(&before.served);
        if is_same && !(repeat == Repeat::Reassert && has_a_say) {
            return Ok(None);
        }

        let soas = values.iter().filter(|value| value.rtype == SOA);
        let serial = soas.map(|soa| soa_serial(soa.rdata).unwrap_or(0)).max();
        let body = Body {
            name: name.as_wire(),
            history: History {
                public_key: author.public_key(),
                incarnation: dot.incarnation,
                stamp: dot.stamp,
                writes,
                seen: before.clock.marks().collect(),
                serial_base: before.serial_base.max(serial),
                parents: policy.map(|_| {
                    let others = before
                        .writes
                        .iter()
                        .filter(|(writer, _)| *writer != dot.node);
                    others.map(|(_, id)| *id).collect()
                }),
                has_owned_values: (!owned_after.is_empty()).then_some(true),
            },
            rrsets: by_type(&values).map(|values| stored(values, dot)).collect(),
            kept: None,
        };
        let unsigned = Unsigned::new(&body).map_err(|_| Refusal::NameTooLarge)?;
        Ok(Some(unsigned))
    }
}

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
        let sizes = rrset.rdatas.iter().map(Vec::len);
        if sizes
            .map(|size| size + RECORD_OVERHEAD_BYTES)
            .sum::<usize>()
            > MAX_RRSET_BYTES
        {
            return Err(Refusal::RRsetTooLarge);
        }
    }
    Ok(())
}

fn stored<'a>(values: &[Value<'a>], dot: Dot) -> StoredRRset<'a> {
    let stored_value = |value: &Value<'a>| StoredValue {
        rdata: value.rdata,
        origin: value.origin,
        birth: (value.birth != dot).then_some(value.birth),
    };
    StoredRRset {
        rtype: values[0].rtype,
        ttl: values[0].ttl,
        values: values.iter().map(stored_value).collect(),
    }
}
