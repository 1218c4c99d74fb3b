//! Dots and per-name version vectors.

use std::collections::BTreeMap;

use minicbor::{Decode, Encode};

use crate::NodeId;

/// How many starts of one node a name tells apart. Older ones fold into a single floor, which
/// keeps a name's state bounded however often its writers restart.
pub(crate) const EXACT_INCARNATIONS: usize = 32;

/// Stamps beyond this are not followed, so that one absurd stamp cannot use up a name's range.
const PLAUSIBLE_STAMP: u64 = 1 << 62;
/// A floor from here on is ignored: it might leave its node no stamp to write with.
const ABSURD_FLOOR: u64 = 1 << 63;
/// More than an honest history ever lists of one node.
const MAX_MARKS_OF_ONE_NODE: usize = 2 * EXACT_INCARNATIONS;

/// Names one write to one name. The order is the conflict rule: later stamp, then higher writer.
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
    /// `None` is a floor, which stands for every incarnation of the node.
    #[n(3)]
    pub incarnation: Option<u64>,
}

/// A version vector, read as the set of dots that it covers.
#[derive(Debug, Clone, Default)]
pub(crate) struct VersionVector(BTreeMap<(NodeId, Option<u64>), VersionEntry>);

impl VersionVector {
    pub fn marks(&self) -> impl Iterator<Item = VersionEntry> {
        self.0
            .values()
            .copied()
            .filter(|mark| mark.incarnation.is_none() || !self.reaches(mark.node, None, mark.stamp))
    }

    pub fn join(&mut self, marks: impl IntoIterator<Item = VersionEntry>) {
        let is_heeded =
            |mark: &VersionEntry| mark.incarnation.is_some() || mark.stamp < ABSURD_FLOOR;
        for mark in marks.into_iter().filter(is_heeded) {
            let held = self.0.entry((mark.node, mark.incarnation)).or_insert(mark);
            if (mark.stamp, mark.writes) > (held.stamp, held.writes) {
                *held = mark;
            }
        }
    }

    pub fn absorb(&mut self, other: Self) {
        if self.0.is_empty() {
            *self = other;
        } else {
            self.join(other.marks());
        }
    }

    pub fn keep_only(&mut self, node: NodeId) {
        self.0.retain(|(writer, _), _| *writer == node);
    }

    /// Whether it lists more of a node than restarts can explain.
    pub fn is_padded(&self, node: NodeId) -> bool {
        let mut marks = self.0.range((node, None)..=(node, Some(u64::MAX)));
        marks.nth(MAX_MARKS_OF_ONE_NODE).is_some()
    }

    fn reaches(&self, node: NodeId, incarnation: Option<u64>, stamp: u64) -> bool {
        let mark = self.0.get(&(node, incarnation));
        mark.is_some_and(|mark| mark.stamp >= stamp)
    }

    pub fn covers(&self, dot: Dot) -> bool {
        self.reaches(dot.node, Some(dot.incarnation), dot.stamp)
            || self.reaches(dot.node, None, dot.stamp)
    }

    fn includes(&self, other: &Self) -> bool {
        other.0.values().all(|mark| {
            self.reaches(mark.node, mark.incarnation, mark.stamp)
                || self.reaches(mark.node, None, mark.stamp)
        })
    }

    /// Strict set inclusion. It is a partial order whatever the vectors claim, so keeping the
    /// maximal writes is commutative, associative and idempotent even for dishonest ones.
    pub fn dominates(&self, other: &Self) -> bool {
        self.includes(other) && !other.includes(self)
    }

    pub fn revision(&self) -> u64 {
        self.marks()
            .fold(0, |sum, mark| sum.wrapping_add(mark.writes))
    }

    /// Takes the next dot for a writer. Returns it with the writer's count of writes, and leaves
    /// only the other writers' marks here.
    ///
    /// If a liar has claimed the last stamp of this incarnation, the dot is of another.
    pub fn advance(&mut self, node: NodeId, mut incarnation: u64, wall_ms: u64) -> (Dot, u64) {
        while self.reaches(node, Some(incarnation), u64::MAX) {
            incarnation = incarnation.wrapping_add(1);
        }
        let is_ours = |mark: &VersionEntry| {
            mark.node == node && mark.incarnation.is_none_or(|other| other == incarnation)
        };
        let latest = self
            .marks()
            .filter(|mark| mark.stamp < PLAUSIBLE_STAMP || is_ours(mark))
            .map(|mark| mark.stamp)
            .max();
        let stamp = latest.unwrap_or(0) + 1;
        let stamp = stamp.max(wall_ms.min(PLAUSIBLE_STAMP / 2));
        let earlier = self
            .marks()
            .find(|mark| mark.node == node && mark.incarnation == Some(incarnation));
        self.0.remove(&(node, Some(incarnation)));
        self.fold_old_incarnations(node, stamp);
        let dot = Dot {
            stamp,
            node,
            incarnation,
        };
        (dot, earlier.map_or(0, |mark| mark.writes).saturating_add(1))
    }

    fn fold_old_incarnations(&mut self, node: NodeId, before_stamp: u64) {
        let mut own: Vec<VersionEntry> = self.marks().filter(|mark| mark.node == node).collect();
        own.sort_by_key(|mark| mark.stamp);
        let Some(last) = own.len().checked_sub(EXACT_INCARNATIONS + 1) else {
            return;
        };
        let stamp = own[last].stamp;
        if last == 0 || stamp >= before_stamp {
            return;
        }
        let folded = own.iter().filter(|mark| mark.stamp <= stamp);
        self.join([VersionEntry {
            node,
            stamp,
            writes: folded.fold(0, |sum, mark| sum.saturating_add(mark.writes)),
            incarnation: None,
        }]);
    }
}
