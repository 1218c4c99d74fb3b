//! Dotted version vectors, one for each name.
//!
//! A writer is one incarnation of a node, so each restart adds an entry at the names it writes.

use std::collections::{BTreeMap, BTreeSet};

use minicbor::{Decode, Encode};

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
    /// `None` makes the entry a floor, which covers every incarnation of the node up to `stamp`.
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
pub(crate) struct VersionVector(BTreeMap<(NodeId, Option<u64>), VersionEntry>);

impl VersionVector {
    /// The entries, without those that their node's floor already covers.
    pub fn entries(&self) -> impl Iterator<Item = VersionEntry> {
        self.0.values().copied().filter(|entry| {
            entry.incarnation.is_none() || !self.reaches(entry.node, None, entry.stamp)
        })
    }

    /// Adds entries, keeping the later one for each writer.
    pub fn join(&mut self, entries: impl IntoIterator<Item = VersionEntry>) {
        let is_usable =
            |entry: &VersionEntry| entry.incarnation.is_some() || entry.stamp < ABSURD_FLOOR;
        for entry in entries.into_iter().filter(is_usable) {
            let held = self
                .0
                .entry((entry.node, entry.incarnation))
                .or_insert(entry);
            if (entry.stamp, entry.writes) > (held.stamp, held.writes) {
                *held = entry;
            }
        }
    }

    /// Joins a whole vector, reusing its memory if this one is empty.
    pub fn absorb(&mut self, other: Self) {
        if self.0.is_empty() {
            *self = other;
        } else {
            self.join(other.entries());
        }
    }

    /// Drops the entries of all other nodes.
    pub fn keep_only(&mut self, node: NodeId) {
        self.0.retain(|(writer, _), _| *writer == node);
    }

    /// Drops the entries of the nodes that have too many.
    pub fn drop_oversized(&mut self) {
        let nodes = self.0.keys().map(|(node, _)| *node);
        let oversized = BTreeSet::from_iter(nodes.filter(|node| self.is_oversized(*node)));
        self.0.retain(|(node, _), _| !oversized.contains(node));
    }

    /// Whether it has more entries for a node than restarts can explain.
    pub fn is_oversized(&self, node: NodeId) -> bool {
        let mut entries = self.0.range((node, None)..=(node, Some(u64::MAX)));
        entries.nth(MAX_ENTRIES_OF_ONE_NODE).is_some()
    }

    fn reaches(&self, node: NodeId, incarnation: Option<u64>, stamp: u64) -> bool {
        let entry = self.0.get(&(node, incarnation));
        entry.is_some_and(|entry| entry.stamp >= stamp)
    }

    pub fn covers(&self, dot: Dot) -> bool {
        self.reaches(dot.node, Some(dot.incarnation), dot.stamp)
            || self.reaches(dot.node, None, dot.stamp)
    }

    pub fn includes(&self, other: &Self) -> bool {
        other.0.values().all(|entry| {
            self.reaches(entry.node, entry.incarnation, entry.stamp)
                || self.reaches(entry.node, None, entry.stamp)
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
        while self.reaches(node, Some(incarnation), u64::MAX) {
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
        self.0.remove(&(node, Some(incarnation)));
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
        let stamp = own[last].stamp;
        if last == 0 || stamp >= before_stamp {
            return;
        }
        let folded = own.iter().filter(|entry| entry.stamp <= stamp);
        self.join([VersionEntry {
            node,
            stamp,
            writes: folded.fold(0, |sum, entry| sum.saturating_add(entry.writes)),
            incarnation: None,
        }]);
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
        let mut vector = VersionVector::default();
        vector.join(entries);
        vector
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
}
