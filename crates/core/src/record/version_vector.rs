//! Dotted version vectors, one for each name.
//!
//! A writer is one incarnation of a node, so each restart adds an entry at the names it writes.

use std::collections::{BTreeMap, BTreeSet};

use minicbor::{Decode, Encode};

use super::floor_scope::FloorScope;
use super::id::NodeId;

/// How many incarnations of one node get an entry each. Older ones are folded into one entry, the
/// node's floor, so that a vector stays bounded however often its writers restart.
const EXACT_INCARNATIONS: usize = 32;

/// Another writer's stamp at or above this need not be exceeded. Otherwise one liar's huge stamp
/// would leave no stamps for the name.
const PLAUSIBLE_STAMP: u64 = 1 << 62;
/// A floor at or above this is ignored: it might leave its node no stamp to write with.
const ABSURD_FLOOR: u64 = 1 << 63;
/// More entries than an honest vector ever has for one node.
const MAX_ENTRIES_OF_ONE_NODE: usize = 2 * EXACT_INCARNATIONS;

/// Identifies one write to a name.
///
/// In a conflict the greater dot wins: the later stamp, and then the higher node id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
pub struct Dot {
    /// Hybrid timestamp: the wall clock in milliseconds, or one more than any stamp it saw.
    #[n(0)]
    pub stamp: u64,
    #[n(1)]
    pub node: NodeId,
    #[n(2)]
    pub incarnation: u64,
}

/// One entry of a version vector: all writes by a writer up to `stamp`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Encode, Decode)]
pub struct VersionEntry {
    #[n(0)]
    pub node: NodeId,
    #[n(1)]
    pub stamp: u64,
    /// How many writes that is.
    #[n(2)]
    pub writes: u64,
    /// `None` makes the entry a floor, which stands for the node's old incarnations up to `stamp`.
    #[n(3)]
    pub incarnation: Option<u64>,
}

impl VersionEntry {
    /// The least entry that covers a dot.
    pub(crate) fn up_to(dot: Dot) -> Self {
        Self {
            node: dot.node,
            stamp: dot.stamp,
            writes: 1,
            incarnation: Some(dot.incarnation),
        }
    }

    /// The last dot that it covers. A floor has none.
    pub(super) fn last_dot(&self) -> Option<Dot> {
        Some(Dot {
            stamp: self.stamp,
            node: self.node,
            incarnation: self.incarnation?,
        })
    }
}

/// A version vector, read as the set of dots that it covers.
#[derive(Debug, Clone, Default)]
pub(crate) struct VersionVector {
    entries: BTreeMap<(NodeId, Option<u64>), VersionEntry>,
    /// A floor that has no scope here covers every incarnation.
    scopes: BTreeMap<NodeId, FloorScope>,
}

impl VersionVector {
    /// A vector as a write states it. A later entry for a writer beats an earlier one.
    pub fn new(entries: impl IntoIterator<Item = VersionEntry>, scopes: &[FloorScope]) -> Self {
        let mut vector = Self::default();
        entries.into_iter().for_each(|entry| vector.put(entry));
        for scope in scopes {
            if vector.floor(scope.node).is_some() {
                vector.scopes.insert(scope.node, scope.clone());
            }
        }
        vector
    }

    /// The entries, without those that their node's floor already covers.
    pub fn entries(&self) -> impl Iterator<Item = VersionEntry> {
        let is_needed = |entry: &VersionEntry| !entry.last_dot().is_some_and(|it| self.floors(it));
        self.entries.values().copied().filter(is_needed)
    }

    /// The scopes of its floors, to be stored with the entries.
    pub fn scopes(&self) -> Option<Vec<FloorScope>> {
        (!self.scopes.is_empty()).then(|| self.scopes.values().cloned().collect())
    }

    fn put(&mut self, entry: VersionEntry) {
        if entry.incarnation.is_none() && entry.stamp >= ABSURD_FLOOR {
            return;
        }
        let held = (self.entries.entry((entry.node, entry.incarnation))).or_insert(entry);
        if (entry.stamp, entry.writes) > (held.stamp, held.writes) {
            *held = entry;
        }
    }

    /// Joins another vector, reusing its memory if this one is empty.
    pub fn absorb(&mut self, other: Self) {
        if self.entries.is_empty() {
            *self = other;
            return;
        }
        for entry in other.entries() {
            let node = entry.node;
            let has_scope = |it: &Self| it.scopes.contains_key(&node);
            if entry.incarnation.is_none() && (has_scope(self) || has_scope(&other)) {
                let joined = self.scope(node).join(&other.scope(node));
                self.scopes.insert(node, joined);
            }
            self.put(entry);
        }
    }

    /// Drops the entries of all other nodes.
    pub fn keep_only(&mut self, node: NodeId) {
        self.retain(|writer| writer == node);
    }

    /// Drops the entries of the nodes that have too many.
    pub fn drop_oversized(&mut self) {
        let nodes = self.entries.keys().map(|(node, _)| *node);
        let oversized = BTreeSet::from_iter(nodes.filter(|node| self.is_oversized(*node)));
        self.retain(|writer| !oversized.contains(&writer));
    }

    fn retain(&mut self, keeps: impl Fn(NodeId) -> bool) {
        self.entries.retain(|(writer, _), _| keeps(*writer));
        self.scopes.retain(|writer, _| keeps(*writer));
    }

    /// Whether it has more entries for a node than restarts can explain.
    pub fn is_oversized(&self, node: NodeId) -> bool {
        self.has_more_entries_than(node, MAX_ENTRIES_OF_ONE_NODE)
    }

    fn has_more_entries_than(&self, node: NodeId, count: usize) -> bool {
        let mut entries = self.entries.range((node, None)..=(node, Some(u64::MAX)));
        entries.nth(count).is_some()
    }

    /// The stamp of a node's floor, if it has the entries above it that folding leaves.
    pub fn folded_until(&self, node: NodeId) -> Option<u64> {
        (self.floor(node)).filter(|_| self.has_more_entries_than(node, EXACT_INCARNATIONS))
    }

    fn floor(&self, node: NodeId) -> Option<u64> {
        self.entries.get(&(node, None)).map(|floor| floor.stamp)
    }

    /// What a node's floor stands for, whether or not that is stated.
    fn scope(&self, node: NodeId) -> FloorScope {
        let unstated = || FloorScope::all_until(node, self.floor(node).unwrap_or(0));
        self.scopes.get(&node).cloned().unwrap_or_else(unstated)
    }

    fn floors(&self, dot: Dot) -> bool {
        self.floor(dot.node).is_some_and(|floor| floor >= dot.stamp)
            && (self.scopes.get(&dot.node)).is_none_or(|scope| scope.has(dot))
    }

    /// Whether the entry of the dot's own incarnation covers it.
    pub fn covers_exactly(&self, dot: Dot) -> bool {
        let entry = self.entries.get(&(dot.node, Some(dot.incarnation)));
        entry.is_some_and(|entry| entry.stamp >= dot.stamp)
    }

    pub fn covers(&self, dot: Dot) -> bool {
        self.covers_exactly(dot) || self.floors(dot)
    }

    /// Whether this covers all that `other` does.
    pub fn includes(&self, other: &Self) -> bool {
        let includes_floor = |&VersionEntry { node, stamp, .. }: &VersionEntry| {
            self.floor(node).is_some_and(|floor| floor >= stamp)
                && (self.scopes.get(&node)).is_none_or(|it| it.includes(&other.scope(node), stamp))
        };
        other.entries.values().all(|entry| match entry.last_dot() {
            Some(dot) => self.covers(dot),
            None => includes_floor(entry),
        })
    }

    /// Whether this covers all that `other` does, and more.
    ///
    /// That is a partial order whatever the vectors claim. So keeping the writes that no other
    /// dominates is commutative, associative and idempotent even if writers lie.
    pub fn dominates(&self, other: &Self) -> bool {
        self.includes(other) && !other.includes(self)
    }

    /// How many writes it covers.
    pub fn revision(&self) -> u64 {
        self.entries()
            .fold(0, |sum, entry| sum.wrapping_add(entry.writes))
    }

    /// Takes the next dot for a writer. Returns it with the writer's new count of writes, and
    /// removes the writer's own entry, which those two replace.
    ///
    /// If a liar has claimed the last stamp of this incarnation, the dot uses the next incarnation.
    pub fn advance(&mut self, node: NodeId, mut incarnation: u64, wall_ms: u64) -> (Dot, u64) {
        let last_dot = |incarnation| Dot {
            stamp: u64::MAX,
            node,
            incarnation,
        };
        while self.covers_exactly(last_dot(incarnation)) {
            incarnation = incarnation.wrapping_add(1);
        }
        let is_ours = |entry: &VersionEntry| {
            entry.node == node && entry.incarnation.is_none_or(|other| other == incarnation)
        };
        let latest = self
            .entries()
            .filter(|entry| entry.stamp < PLAUSIBLE_STAMP || is_ours(entry))
            .map(|entry| entry.stamp)
            .max();
        let stamp = latest.unwrap_or(0) + 1;
        let stamp = stamp.max(wall_ms.min(PLAUSIBLE_STAMP / 2));
        let earlier = self
            .entries()
            .find(|entry| entry.node == node && entry.incarnation == Some(incarnation));
        self.entries.remove(&(node, Some(incarnation)));
        self.fold_old_incarnations(node, stamp);
        let dot = Dot {
            stamp,
            node,
            incarnation,
        };
        debug_assert!(!self.covers(dot), "a new write would count as seen");
        (
            dot,
            earlier.map_or(0, |entry| entry.writes).saturating_add(1),
        )
    }

    /// Replaces a node's oldest entries by a floor, unless that would cover `before_stamp`.
    fn fold_old_incarnations(&mut self, node: NodeId, before_stamp: u64) {
        let mut own: Vec<VersionEntry> =
            self.entries().filter(|entry| entry.node == node).collect();
        own.sort_by_key(|entry| entry.stamp);
        let Some(last) = own.len().checked_sub(EXACT_INCARNATIONS + 1) else {
            return;
        };
        let stamp = own[last].stamp.max(self.floor(node).unwrap_or(0));
        if last == 0 || stamp >= before_stamp.min(ABSURD_FLOOR) {
            return;
        }
        let folded = own.iter().filter(|entry| entry.stamp <= stamp);
        let scope = (self.scope(node)).with(folded.clone().filter_map(|entry| entry.incarnation));
        self.scopes.insert(node, scope);
        self.put(VersionEntry {
            node,
            stamp,
            writes: folded.fold(0, |sum, entry| sum.saturating_add(entry.writes)),
            incarnation: None,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NODE: NodeId = NodeId(1);
    const OTHER: NodeId = NodeId(2);

    fn entry(node: NodeId, incarnation: u64, stamp: u64) -> VersionEntry {
        VersionEntry {
            node,
            stamp,
            writes: 1,
            incarnation: Some(incarnation),
        }
    }

    fn vector(entries: impl IntoIterator<Item = VersionEntry>) -> VersionVector {
        VersionVector::new(entries, &[])
    }

    #[test]
    fn equal_or_concurrent_vectors_do_not_dominate() {
        let ours = vector([entry(NODE, 0, 5)]);
        let theirs = vector([entry(OTHER, 0, 9)]);
        let both = vector(ours.entries().chain(theirs.entries()));
        assert!(both.dominates(&ours) && both.dominates(&theirs));
        assert!(!ours.dominates(&theirs) && !theirs.dominates(&ours));
        assert!(!both.dominates(&both));
    }

    #[test]
    fn a_new_stamp_exceeds_the_plausible_ones_seen_whatever_the_wall_clock_says() {
        let seen = [entry(OTHER, 0, 500), entry(OTHER, 1, u64::MAX)];
        assert_eq!(vector(seen).advance(NODE, 0, 3).0.stamp, 501);
        assert_eq!(vector(seen).advance(NODE, 0, 900).0.stamp, 900);
    }

    #[test]
    fn a_writer_whose_stamps_are_used_up_takes_the_next_incarnation() {
        let (dot, _) = vector([entry(NODE, 7, u64::MAX)]).advance(NODE, 7, 3);
        assert_eq!((dot.incarnation, dot.stamp), (8, 3));
    }

    #[test]
    fn old_incarnations_fold_into_a_floor_that_still_counts_their_writes() {
        let mut vector = vector((1..=100).map(|n| entry(NODE, n, n)));
        vector.advance(NODE, 101, 0);
        assert_eq!(vector.entries().count(), EXACT_INCARNATIONS + 1);
        assert_eq!(vector.revision(), 100);
    }

    #[test]
    fn a_floor_covers_the_incarnations_that_it_folded_and_all_that_an_earlier_floor_did() {
        let unscoped = VersionEntry {
            incarnation: None,
            ..entry(NODE, 0, 10)
        };
        let earlier = vector((11..=100).map(|n| entry(NODE, n, n)).chain([unscoped]));
        let mut later = earlier.clone();
        later.advance(NODE, 101, 0);
        let later = VersionVector::new(later.entries(), &later.scopes().unwrap());
        let covers =
            |(incarnation, stamp)| later.includes(&vector([entry(NODE, incarnation, stamp)]));
        assert_eq!(
            [(20, 20), (777, 10), (777, 11)].map(covers),
            [true, true, false]
        );
        assert!(later.includes(&earlier));

        let mut stripped = vector(later.entries());
        assert!(stripped.dominates(&later));
        stripped.absorb(later);
        assert!(stripped.includes(&vector([entry(NODE, 777, 11)])));
    }
}
