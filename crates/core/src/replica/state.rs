//! [`Replica`], which owns the parts of this layer and is the one way to reach them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::absences::Absences;
use super::change::Owned;
use super::claims::{self, Accusation, Claims};
use super::conflicts::{Conflict, all_conflicts};
use super::delta::Delta;
use super::evidence::evidence;
use super::key::{COMMON_TOKEN, Key, Prefix, Token};
use super::ledger::Ledger;
use super::member::Member;
use super::merge::{MAX_WRITES, Merger};
use super::owned_index::OwnedIndex;
use super::range_set::RangeSet;
use super::scoped::RecentSummaries;
use super::trie::MerkleTrie;
use super::view::Viewer;
use super::write_set::WriteSet;
use crate::auth::{AdminKey, Policy, Quarantine, grantee_of, needs_grant};
use crate::record::{
    Authority, Name, NameView, NodeId, Origin, Record, Resolved, Value, Write, is_reserved,
};

/// For each name, the writes that no other write replaces.
///
/// A clone costs nothing and shares structure, so other threads can read or draft on one.
#[derive(Clone, Default)]
pub struct Replica {
    writes: WriteSet,
    owned: OwnedIndex,
    policy: Option<Arc<Policy>>,
    /// Empty without a policy.
    ledger: Ledger,
    /// Empty without a policy.
    quarantine: Quarantine,
    absences: Absences,
    hides_owned: bool,
    pub(super) summaries: RecentSummaries,
}

/// Making and changing a replica.
impl Replica {
    /// An empty replica that takes any write with a good signature.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty replica with an administrator. It takes only writes that grants cover, node
    /// records, and the placeholders of `zones`.
    pub fn governed(admin_key: AdminKey, zones: &[Name]) -> Self {
        Self {
            policy: Some(Arc::new(Policy::new(admin_key, zones))),
            owned: OwnedIndex::governed(),
            ..Self::default()
        }
    }

    /// Unites the writes with those held, then drops every write that another replaces.
    ///
    /// Under an administrator, writes that no grant covers are passed over.
    pub fn merge(&mut self, writes: impl IntoIterator<Item = Write>) -> Delta {
        self.merger().merge(writes.into_iter().collect())
    }

    /// Takes all that a store holds, in one call. Returns the writes that the store may delete.
    ///
    /// Under an administrator those are none: what is not admitted is quarantined, and is tried
    /// again at each grant to its writer.
    pub fn load(&mut self, writes: Vec<Write>) -> Vec<Write> {
        self.merger().load(writes)
    }

    /// Forgets writes that have been handed off to other nodes.
    pub(crate) fn evict(&mut self, writes: Vec<Write>) -> Delta {
        self.merger().evict(writes)
    }

    /// Sets who is out of reach. That may change the names whose owners came or went.
    pub(crate) fn set_absences(&mut self, absences: Absences) -> Delta {
        let earlier = std::mem::replace(&mut self.absences, absences);
        let owners = earlier.differences(&self.absences);
        Delta {
            also_changed: self.owned.names_of(&owners).into_iter().cloned().collect(),
            has_new_absences: earlier != self.absences,
            ..Delta::default()
        }
    }

    /// Packs the writes in one of 256 parts of the key space more tightly. Nothing else changes.
    pub(crate) fn compact(&mut self, part: u8) {
        // With a ledger this would cost memory, as the ledger would keep the old copies alive.
        if self.policy.is_none() {
            let range = Prefix::of(Key::from(part) << 120, 2);
            self.writes.compact(range);
            self.owned.compact(range);
        }
    }

    fn merger(&mut self) -> Merger<'_> {
        Merger {
            writes: &mut self.writes,
            owned: &mut self.owned,
            policy: self.policy.as_mut(),
            ledger: &mut self.ledger,
            quarantine: &mut self.quarantine,
        }
    }
}

/// The held writes.
impl Replica {
    /// All writes, in no useful order.
    pub fn writes(&self) -> impl Iterator<Item = &Write> {
        self.writes.iter()
    }

    /// The writes that make up a name; more than one after a split.
    pub fn writes_to<'a>(&'a self, name: &Name) -> impl Iterator<Item = &'a Write> + use<'a> {
        self.writes.at_name(name.as_wire()).into_iter()
    }

    /// A hash that is equal on replicas that hold the same writes.
    pub fn digest(&self) -> String {
        hex::encode(self.trie().summary(Prefix::ALL).hash)
    }

    /// The name's position on the ring. It depends on the zones that this replica knows.
    #[doc(hidden)]
    pub fn token(&self, name: &Name) -> Token {
        self.writes.token(name)
    }

    /// The writes that, with those that every node holds, give the same DNS answer for `name` as
    /// all writes would.
    ///
    /// They are the name's own and its ancestors', which may be a delegation or a DNAME. A name
    /// with no records also needs the wildcard that may cover it, and a name with records that
    /// shows which empty non-terminals exist (RFC 4592 section 3.3.1).
    pub fn evidence(&self, name: &Name) -> Vec<Write> {
        evidence(self.viewer(), name)
    }

    /// The writes that every node holds, those to reserved names among them.
    pub(crate) fn common_writes(&self) -> impl Iterator<Item = &Write> {
        self.writes.at_token(COMMON_TOKEN)
    }

    /// The writes in which a node keeps its attestations.
    pub(crate) fn attestations_by(&self, witness: NodeId) -> impl Iterator<Item = &Write> {
        let held = self.writes_to(&crate::record::attestation_name(witness));
        held.filter(move |write| write.dot().node == witness)
    }

    /// Whether these very bytes are held, so that they need no second signature check.
    pub(crate) fn holds(&self, bytes: &[u8]) -> bool {
        self.writes.holds(bytes)
    }

    /// Whether users can add no more names.
    pub(crate) fn is_full(&self) -> bool {
        self.writes.len() >= MAX_WRITES
    }

    /// The key of a write, given as its name and its bytes.
    pub(crate) fn key_of(&self, name: &[u8], write: &[u8]) -> Key {
        self.writes.key_of(name, write)
    }

    /// The names that have, or once had, an SOA.
    pub(crate) fn apexes(&self) -> &Arc<BTreeSet<Name>> {
        self.writes.apexes()
    }

    pub(crate) fn trie(&self) -> &MerkleTrie {
        self.writes.trie()
    }
}

/// What is served.
impl Replica {
    /// The state of a name, or `None` if no write to it is held. A tombstone gives a view with no
    /// RRsets.
    pub fn view(&self, name: &Name) -> Option<NameView> {
        self.viewer().view(name)
    }

    /// The view of every name, removed ones too, in no useful order.
    pub fn views(&self) -> impl Iterator<Item = NameView> {
        let names = self.writes.by_name();
        names.filter_map(|writes| self.viewer().view_of(writes))
    }

    /// As `view`, with a checksum of the name's records that does not depend on who is in reach.
    #[doc(hidden)]
    pub fn checksummed_view(&self, name: &Name) -> Option<(NameView, u32)> {
        let writes = self.writes.at_name(name.as_wire());
        self.viewer().checksummed_view_of(writes)
    }

    /// As `views`, with the checksums of `checksummed_view`.
    #[doc(hidden)]
    pub fn checksummed_views(&self) -> impl Iterator<Item = (NameView, u32)> {
        let names = self.writes.by_name();
        names.filter_map(|writes| self.viewer().checksummed_view_of(writes))
    }

    /// The names that have a losing write, in zone-file order.
    pub fn conflicts(&self) -> Vec<NameView> {
        // A write that no user made may carry both sides of a conflict.
        let may_conflict = |writes: &Vec<&Write>| writes.len() > 1 || writes[0].has_seen_others();
        let concurrent = self.writes.by_name().filter(may_conflict);
        let views = concurrent.filter_map(|writes| self.viewer().view_of(writes));
        let mut views: Vec<_> = views.filter(|view| !view.losers.is_empty()).collect();
        views.sort_by(|a, b| a.name.canonical_cmp(&b.name));
        views
    }

    /// All that merges have hidden or undone, of which losing writes are a part, in zone-file order.
    /// It reads every write twice.
    #[doc(hidden)]
    pub fn all_conflicts(&self) -> Vec<Conflict> {
        all_conflicts(self.viewer())
    }

    /// How many names have records.
    pub fn live_names(&self) -> usize {
        self.trie().count_names(&|writes| {
            !is_reserved(writes[0].name_wire())
                && !Resolved::of(writes, self.policy()).served.is_empty()
        })
    }

    /// A copy whose views leave out node records and live records, which belong in no zone file.
    pub fn without_owned(&self) -> Self {
        Self {
            hides_owned: true,
            ..self.clone()
        }
    }

    /// Whether the name has anything to serve.
    pub(crate) fn has_records(&self, name: &Name) -> bool {
        self.viewer().has_records(name)
    }

    fn viewer(&self) -> Viewer<'_> {
        Viewer {
            writes: &self.writes,
            policy: self.policy(),
            absences: &self.absences,
            hides_owned: self.hides_owned,
        }
    }
}

/// Grants and quotas.
impl Replica {
    /// `None` if there is no administrator.
    pub fn policy(&self) -> Option<&Policy> {
        self.policy.as_deref()
    }

    /// How much of its quota a node has used. Counted only under an administrator.
    pub fn used_bytes(&self, node: NodeId) -> u64 {
        self.ledger.used_bytes(node)
    }

    /// What a node wrote under its grants: the writes to keep, or not, when it is revoked.
    pub fn granted_writes_by(&self, node: NodeId) -> impl Iterator<Item = &Write> {
        let is_granted = move |write: &&Write| {
            self.policy()
                .is_some_and(|policy| policy.is_granted(node, &write.name()))
        };
        self.ledger.writes_by(node).filter(is_granted)
    }

    /// A node's writes and every grant to it, for an administrator who is about to revoke it. It
    /// reads all writes, so it also works with no administrator.
    ///
    /// Quarantined writes are included, unless a revocation has voided them.
    pub fn dossier(&self, node: NodeId) -> impl Iterator<Item = &Write> {
        let is_revoked = self.policy().is_some_and(|policy| policy.is_revoked(node));
        let quarantined = self.quarantine.writes().filter(move |_| !is_revoked);
        (self.writes().chain(quarantined))
            .filter(move |write| write.dot().node == node || grantee_of(write) == Some(node))
    }

    /// How many of each node's writes are quarantined until it gets a grant. With no administrator,
    /// how many would be if there were one.
    pub fn ungranted(&self) -> BTreeMap<NodeId, usize> {
        let held = self.policy.is_none().then(|| self.writes());
        let writes = held.into_iter().flatten().chain(self.quarantine.writes());
        let mut counts = BTreeMap::new();
        for write in writes.filter(|write| needs_grant(write)) {
            *counts.entry(write.dot().node).or_default() += 1;
        }
        counts.retain(|node, _| self.policy().is_none_or(|it| !it.revoked().contains(node)));
        counts
    }

    /// Whether a write has seen one by another granted node, which has no write held at that name.
    pub(crate) fn lacks_past_of(&self, write: &Write) -> bool {
        let (name, author) = (write.name(), write.dot().node);
        let is_granted = |node| self.policy().is_some_and(|it| it.is_granted(node, &name));
        let is_held = |node| self.writes_to(&name).any(|it| it.dot().node == node);
        let mut seen = write.version_vector().into_iter().map(|it| it.node);
        seen.any(|node| node != author && is_granted(node) && !is_held(node))
    }

    pub(crate) fn tokens_of<'a>(&self, writes: impl IntoIterator<Item = &'a Write>) -> RangeSet {
        let tokens = writes.into_iter().map(|write| self.token(&write.name()));
        RangeSet::of(tokens.map(|token| (token, token)))
    }

    /// The size of each node's writes, quarantined ones included. It reads all writes.
    #[doc(hidden)]
    pub fn written_bytes(&self) -> BTreeMap<NodeId, u64> {
        let mut sizes = BTreeMap::new();
        for write in self.writes().chain(self.quarantine.writes()) {
            *sizes.entry(write.dot().node).or_default() += write.size_bytes();
        }
        sizes
    }

    pub(crate) fn quarantined_writes(&self) -> usize {
        self.quarantine.len()
    }

    /// Whether the policy, if there is one, allows the write. Quotas are not considered.
    #[doc(hidden)]
    pub fn permits(&self, write: &Write) -> bool {
        self.policy().is_none_or(|policy| policy.permits(write))
    }
}

/// Records that belong to one node: node records and live records.
impl Replica {
    /// The records of one kind that a node owns, whether or not it is in reach.
    pub fn owned_by(&self, node: NodeId, kind: Owned) -> Vec<Record> {
        let mut records = Vec::new();
        self.for_each_owned(&[node..=node], |name, value| {
            if value.origin == kind.origin() {
                records.push(Record {
                    name: name.clone(),
                    rtype: value.rtype,
                    ttl: value.ttl,
                    rdata: value.rdata.to_vec(),
                });
            }
        });
        records
    }

    /// The nodes that own records of one kind at a name.
    pub fn owners(&self, name: &Name, kind: Owned) -> BTreeSet<NodeId> {
        let served = self.viewer().resolve(name).served;
        let owned = served.iter().filter(|value| value.origin == kind.origin());
        owned.map(|value| value.dot.node).collect()
    }

    /// The names at which a node has, or lately had, records of its own.
    pub(crate) fn names_owned_by(&self, node: NodeId) -> BTreeSet<&Name> {
        self.owned.names_of(&[node..=node])
    }

    /// The dots of the live records at a name, whether or not their owners are in reach.
    pub(crate) fn live_dots(&self, name: &Name) -> BTreeSet<crate::record::Dot> {
        let served = self.viewer().resolve(name).served;
        let live = served.iter().filter(|value| value.origin == Origin::LIVE);
        live.map(|value| value.dot).collect()
    }

    /// The names that have, or lately had, node records or live records.
    pub fn names_with_owners(&self) -> impl Iterator<Item = Name> {
        self.owned.names()
    }

    /// A hash that changes whenever a name with owned records does.
    pub fn owned_digest(&self) -> [u8; 32] {
        self.owned.digest()
    }

    /// The nodes whose node records are held here, by id.
    pub fn members(&self) -> Vec<Member> {
        self.members_in(&[NodeId(0)..=NodeId(u128::MAX)]).0
    }

    /// Whether a node counts as in reach. It does unless the ring, as last seen, skips it.
    pub fn is_in_reach(&self, node: NodeId) -> bool {
        !self.absences.includes(node)
    }

    /// Whether reach is tracked. It is not in a sharded cluster with no live records, where every
    /// node counts as in reach.
    pub fn knows_reach(&self) -> bool {
        self.absences.are_tracked()
    }

    /// The members inside an arc of the ring, and whether any node there owns a record of either
    /// kind.
    pub(crate) fn members_between(&self, after: NodeId, before: NodeId) -> (Vec<Member>, bool) {
        self.members_in(&Vec::from_iter(NodeId::ranges_between(after, before)))
    }

    /// The writes that carry owned records.
    pub(crate) fn owned_trie(&self) -> &MerkleTrie {
        self.owned.trie()
    }

    /// The nodes that have put their node record at a name.
    pub(crate) fn claimants(&self, name: &Name) -> BTreeSet<NodeId> {
        claims::claimants(&self.writes, name)
    }

    /// The names that several nodes claim.
    pub(crate) fn name_conflicts(&self) -> Claims {
        claims::name_conflicts(&self.writes, &self.owned)
    }

    /// The present claims to the node names that these writes are about to change. Empty with no
    /// administrator, where nodes that claim one name are all served.
    pub(crate) fn claims_before(&self, writes: &[Write]) -> Claims {
        match self.policy {
            Some(_) => claims::claims_before(&self.writes, writes),
            None => Claims::new(),
        }
    }

    pub(crate) fn accusations_by(&self, witness: NodeId) -> Vec<Accusation> {
        claims::accusations_by(&self.writes, witness)
    }

    fn members_in(&self, ids: &[RangeInclusive<NodeId>]) -> (Vec<Member>, bool) {
        let (mut members, mut has_owner) = (BTreeMap::new(), false);
        self.for_each_owned(ids, |name, value| {
            has_owner = true;
            if value.origin == Origin::NODE {
                let id = value.dot.node;
                let new = || Member::new(id, self.is_in_reach(id));
                members.entry(id).or_insert_with(new).read(name, value);
            }
        });
        (members.into_values().collect(), has_owner)
    }

    /// Visits the values that the nodes in a few ranges own, whether or not those are in reach.
    fn for_each_owned(
        &self,
        owners: &[RangeInclusive<NodeId>],
        mut visit: impl FnMut(&Name, &Value<'_>),
    ) {
        let is_wanted = |value: &&Value| {
            value.origin.is_owned() && owners.iter().any(|ids| ids.contains(&value.dot.node))
        };
        for name in self.owned.names_of(owners) {
            for value in self.viewer().resolve(name).served.iter().filter(is_wanted) {
                visit(name, value);
            }
        }
    }
}

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.writes()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::testing::{author, node_record};

    #[test]
    fn compaction_lets_go_of_the_block_that_a_node_record_was_loaded_in() {
        let block: Arc<[u8]> = node_record(&author(1), "a.node.zone").as_bytes().into();
        let mut replica = Replica::new();
        replica.load(vec![Write::from_block(&block, 0..block.len()).unwrap()]);
        (0..=u8::MAX).for_each(|part| replica.compact(part));
        assert_eq!((Arc::strong_count(&block), replica.members().len()), (1, 1));
    }
}
