//! All the writes that a node holds.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use super::absences::Absences;
use super::key::{Key, NAME_DIGITS, Prefix, name_key, write_key};
use super::ledger::Ledger;
use super::quarantine::Quarantine;
use super::trie::MerkleTrie;
use crate::auth::grantee_of;
use crate::record::NameView;
use crate::record::Resolved;
use crate::record::is_reserved;
use crate::record::{Write, name_of};
use crate::{AdminKey, ChangeError, Name, NodeId, Policy, Refusal};

/// Users can add no name beyond this, which is about 20 GB of memory. Peers' writes are taken up
/// to twice as many, so that full sides can still merge.
pub(crate) const MAX_WRITES: usize = 1 << 26;
/// A revocation takes writes away, so it adds this much to every serial, which must only grow.
const REVISIONS_FOR_A_REVOCATION: u64 = 1 << 20;

/// For each name, the writes that no other write replaces.
///
/// A clone costs nothing and shares structure, so other threads can read or draft on one.
#[derive(Clone, Default)]
pub struct Replica {
    pub(crate) index: MerkleTrie,
    /// Names that have ever had an SOA. They decide where the names below them are placed.
    pub(crate) apexes: Arc<BTreeSet<Name>>,
    /// The writes that carry node records or live records, once more.
    pub(crate) owned: MerkleTrie,
    /// Under an administrator, a write can take those records away and leave their writes in place.
    pub(crate) changes_beside_owned: u64,
    pub(crate) policy: Option<Arc<Policy>>,
    /// Empty without a policy.
    pub(crate) ledger: Ledger,
    pub(crate) dormant: Quarantine,
    absences: Absences,
    hides_owned: bool,
}

/// How a replica changed. A store inserts `added` and deletes `dropped`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Delta {
    pub added: Vec<Write>,
    pub dropped: Vec<Write>,
    /// Names whose view may differ though their writes do not.
    pub(crate) also_changed: Vec<Name>,
    /// The first write that the policy turned away.
    pub(crate) refused: Option<ChangeError>,
}

impl Delta {
    pub fn is_empty(&self) -> bool {
        self.added.is_empty() && self.dropped.is_empty() && self.also_changed.is_empty()
    }

    /// The distinct names whose view may have changed, or gone.
    pub fn names(&self) -> Vec<Name> {
        let written = self.added.iter().chain(&self.dropped).map(Write::name);
        let names = written.chain(self.also_changed.iter().cloned());
        let mut names: Vec<Name> = names.filter(|name| !is_reserved(name.as_wire())).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    pub(crate) fn append(&mut self, mut later: Self) {
        self.added.append(&mut later.added);
        self.dropped.append(&mut later.dropped);
        self.also_changed.append(&mut later.also_changed);
    }

    pub(crate) fn refuse(&mut self, write: &Write, cause: Refusal) {
        self.refused.get_or_insert_with(|| ChangeError {
            name: write.name(),
            cause,
        });
    }

    /// Forgets writes that were added only to be replaced.
    pub(crate) fn drop_transient(&mut self) {
        let dropped: BTreeSet<&Write> = self.dropped.iter().collect();
        self.added.retain(|write| !dropped.contains(write));
    }
}

impl Replica {
    /// Takes any write with a good signature.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes only writes that the administrator's grants cover, node records, and the placeholders
    /// of `zones`.
    pub fn governed(admin_key: AdminKey, zones: &[Name]) -> Self {
        Self {
            policy: Some(Arc::new(Policy::new(admin_key, zones))),
            ..Self::default()
        }
    }

    pub fn policy(&self) -> Option<&Policy> {
        self.policy.as_deref()
    }

    pub(crate) fn key_of(&self, name: &[u8], write: &[u8]) -> Key {
        write_key(name_key(name, &self.apexes), write)
    }

    pub(crate) fn entries_of(&self, name: &[u8], first_key: Key) -> impl Iterator<Item = &Write> {
        let entries = self.index.range(Prefix::of(first_key, NAME_DIGITS).keys());
        entries
            .map(|entry| &entry.write)
            .filter(move |write| write.name_wire() == name)
    }

    /// The writes that make up a name; more than one after a split.
    pub fn writes_to<'a>(&'a self, name: &Name) -> impl Iterator<Item = &'a Write> + use<'a> {
        let first_key = name_key(name.as_wire(), &self.apexes);
        let writes: Vec<&Write> = self.entries_of(name.as_wire(), first_key).collect();
        writes.into_iter()
    }

    pub fn writes(&self) -> impl Iterator<Item = &Write> {
        let entries = self.index.range(Prefix::ALL.keys());
        entries.map(|entry| &entry.write)
    }

    /// The writes that every node holds, the cluster's own among them.
    pub(crate) fn common_writes(&self) -> impl Iterator<Item = &Write> {
        let entries = self.index.range(Prefix::of(0, 16).keys());
        entries.map(|entry| &entry.write)
    }

    /// What a node wrote under its grants: the writes to keep, or not, when it is revoked.
    pub fn granted_writes_by(&self, node: NodeId) -> impl Iterator<Item = &Write> {
        let is_granted = move |write: &&Write| {
            self.policy()
                .is_some_and(|policy| policy.is_granted(node, &write.name()))
        };
        self.ledger.writes_by(node).filter(is_granted)
    }

    /// A node's writes and every grant to it, from which `granted_writes_by` can be worked out
    /// elsewhere. It reads all writes, so it also works with no administrator.
    pub fn dossier(&self, node: NodeId) -> impl Iterator<Item = &Write> {
        self.writes()
            .filter(move |write| write.dot().node == node || grantee_of(write) == Some(node))
    }

    /// How much of its quota a node has used. Counted only under an administrator.
    pub fn used_bytes(&self, node: NodeId) -> u64 {
        self.ledger.used_bytes(node)
    }

    /// `None` if no write to the name is held. A removed name has a view with no RRsets.
    pub fn view(&self, name: &Name) -> Option<NameView> {
        self.view_of(self.writes_to(name).collect())
    }

    /// Every name, removed ones too, in no useful order.
    pub fn views(&self) -> impl Iterator<Item = NameView> {
        let names = self.index.range(Prefix::ALL.keys()).by_name();
        names.filter_map(|writes| self.view_of(writes))
    }

    /// The names that have a losing write, in zone-file order.
    pub fn conflicts(&self) -> Vec<NameView> {
        let names = self.index.range(Prefix::ALL.keys()).by_name();
        let concurrent = names.filter(|writes| writes.len() > 1);
        let views = concurrent.filter_map(|writes| self.view_of(writes));
        let mut views: Vec<_> = views.filter(|view| !view.losers.is_empty()).collect();
        views.sort_by(|a, b| a.name.canonical_cmp(&b.name));
        views
    }

    fn view_of(&self, writes: Vec<&Write>) -> Option<NameView> {
        let first = writes
            .first()
            .filter(|write| !is_reserved(write.name_wire()))?;
        let name = first.name();
        let mut resolved = self.resolve(writes);
        if self.hides_owned {
            resolved.served.retain(|value| !value.origin.is_owned());
        }
        self.drop_latecomers(&name, &mut resolved.served);
        resolved.served = self.in_reach(resolved.served);
        let mut view = resolved.view(name);
        if let (Some(policy), Some(_)) = (self.policy(), view.serial_base) {
            let allowance = policy.revoked().len() as u64 * REVISIONS_FOR_A_REVOCATION;
            view.revision = view.revision.wrapping_add(allowance);
        }
        Some(view)
    }

    pub(crate) fn resolve<'a>(&self, writes: impl IntoIterator<Item = &'a Write>) -> Resolved<'a> {
        Resolved::of(writes, self.policy())
    }

    /// Equal on replicas that hold the same writes.
    pub fn digest(&self) -> String {
        hex::encode(self.index.summary(Prefix::ALL).hash)
    }

    /// How many names have records.
    pub fn live_names(&self) -> usize {
        self.index.count_names(&|writes| {
            if let ([only], None) = (&writes[..], &self.policy)
                && let Some(simple) = only.simple()
            {
                return !is_reserved(simple.name);
            }
            !is_reserved(writes[0].name_wire()) && !self.resolve(writes).served.is_empty()
        })
    }

    /// False only for a node that the ring, as this node last saw it, is known to skip.
    pub fn is_in_reach(&self, node: NodeId) -> bool {
        !self.absences.includes(node)
    }

    /// False in a sharded cluster with no live records, where every node counts as in reach.
    pub fn knows_reach(&self) -> bool {
        self.absences.are_tracked()
    }

    /// A copy whose views leave out node records and live records, which no zone file speaks for.
    pub fn without_owned(&self) -> Self {
        Self {
            hides_owned: true,
            ..self.clone()
        }
    }

    pub(crate) fn set_absences(&mut self, absences: Absences) -> Delta {
        let mut delta = Delta::default();
        if absences != self.absences {
            self.absences = absences;
            delta.also_changed.extend(self.names_with_owners());
        }
        delta
    }

    /// Whether these very bytes are held, so that they need no second signature check.
    pub(crate) fn holds(&self, bytes: &[u8]) -> bool {
        name_of(bytes).is_some_and(|name| {
            let key = self.key_of(name, bytes);
            let mut entries = self.index.range(key..=key);
            entries.any(|entry| entry.write.as_bytes() == bytes)
        })
    }

    /// Packs the writes in one of 256 parts of the key space more tightly. Nothing else changes.
    pub(crate) fn compact(&mut self, part: u8) {
        // The ledger would keep the old bytes beside the new.
        if self.policy.is_none() {
            let range = Prefix::of(Key::from(part) << 120, 2);
            self.index.tidy(range);
            self.owned.tidy(range);
        }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.index.len() >= MAX_WRITES
    }

    pub(crate) fn apexes(&self) -> &Arc<BTreeSet<Name>> {
        &self.apexes
    }

    pub(crate) fn trie(&self) -> &MerkleTrie {
        &self.index
    }

    pub(crate) fn owned_trie(&self) -> &MerkleTrie {
        &self.owned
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
    use crate::{Change, Draft, Identity, Repeat};

    #[test]
    fn tidying_lets_go_of_the_block_that_a_node_record_was_loaded_in() {
        let author = Identity::new(&[1; 32], 1);
        let name = Name::from_dotted("a.node.zone").unwrap();
        let record = Change::node_record(name, author.id(), &[], 1);
        let mut draft = Draft::new(Replica::new());
        draft.apply(&author, 0, &[record], Repeat::Skip).unwrap();
        let block: Arc<[u8]> = draft.finish().added[0].as_bytes().into();

        let mut replica = Replica::new();
        replica.load(vec![Write::from_block(&block, 0..block.len()).unwrap()]);
        (0..=u8::MAX).for_each(|part| replica.compact(part));
        assert_eq!((Arc::strong_count(&block), replica.members().len()), (1, 1));
    }
}
