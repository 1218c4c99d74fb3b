//! Which nodes are out of reach, as far as views need to know.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::record::NodeId;

/// An arc of the ring, its ends left out, in which no node is in reach but those in `except`.
#[derive(Debug, Clone)]
pub(crate) struct Gap {
    pub after: NodeId,
    pub before: NodeId,
    pub except: Vec<NodeId>,
}

impl Gap {
    /// The ids that it declares absent. A range may be empty.
    fn absent_ids(mut self) -> Vec<RangeInclusive<u128>> {
        self.except.sort_unstable();
        let mut ranges = Vec::new();
        for inside in NodeId::ranges_between(self.after, self.before) {
            let mut first = Some(inside.start().0);
            for NodeId(excepted) in self.except.iter().filter(|id| inside.contains(id)) {
                ranges.extend(first.zip(excepted.checked_sub(1)).map(|(a, b)| a..=b));
                first = excepted.checked_add(1);
            }
            ranges.extend(first.map(|first| first..=inside.end().0));
        }
        ranges
    }
}

/// The nodes that are out of reach. By default reach is not tracked, and no node is absent.
///
/// It holds the ids at which reach changes, in order: a run of absent ids starts at the first, one
/// of present ids at the second, and so on.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Absences(Option<Arc<[u128]>>);

impl Absences {
    /// Reach is tracked, and the nodes in these gaps are absent.
    pub fn tracked(gaps: impl IntoIterator<Item = Gap>) -> Self {
        let ranges = gaps.into_iter().flat_map(Gap::absent_ids);
        let mut ranges = Vec::from_iter(ranges.filter(|ids| !ids.is_empty()));
        ranges.sort_unstable_by_key(|ids| *ids.start());
        ranges.dedup_by(|next, kept| {
            let touches = *next.start() <= kept.end().saturating_add(1);
            if touches {
                *kept = *kept.start()..=*kept.end().max(next.end());
            }
            touches
        });
        let edges = |ids: RangeInclusive<u128>| [Some(*ids.start()), ids.end().checked_add(1)];
        Self(Some(ranges.into_iter().flat_map(edges).flatten().collect()))
    }

    pub fn are_tracked(&self) -> bool {
        self.0.is_some()
    }

    pub fn includes(&self, node: NodeId) -> bool {
        self.edges().partition_point(|edge| *edge <= node.0) % 2 == 1
    }

    /// The ids that are absent here or in `other`, but not in both.
    pub fn differences(&self, other: &Self) -> Vec<RangeInclusive<NodeId>> {
        let mut all = [self.edges(), other.edges()].concat();
        all.sort();
        let unshared = all.chunk_by(|a, b| a == b).filter(|same| same.len() == 1);
        let edges = Vec::from_iter(unshared.map(|edge| edge[0]));
        let last = |run: &[u128]| run.get(1).map_or(u128::MAX, |next| next - 1);
        let runs = edges.chunks(2);
        runs.map(|run| NodeId(run[0])..=NodeId(last(run))).collect()
    }

    fn edges(&self) -> &[u128] {
        self.0.as_deref().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// Ids on both sides of the point where the ring closes.
    fn id(offset: i8) -> NodeId {
        NodeId(i128::from(offset) as u128)
    }

    fn gaps(rng: &mut ChaCha8Rng) -> Vec<Gap> {
        let [gaps, exceptions] = [(); 2].map(|()| rng.random_range(0..4));
        let mut any_id = || id(rng.random_range(-6..6));
        let gap = |_| Gap {
            after: any_id(),
            before: any_id(),
            except: (0..exceptions).map(|_| any_id()).collect(),
        };
        (0..gaps).map(gap).collect()
    }

    fn is_skipped(gaps: &[Gap], node: NodeId) -> bool {
        let skips =
            |gap: &Gap| node.is_between(gap.after, gap.before) && !gap.except.contains(&node);
        gaps.iter().any(skips)
    }

    #[test]
    fn the_absent_are_those_that_a_gap_skips() {
        for seed in 0..2000 {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            let [old, new] = [gaps(&mut rng), gaps(&mut rng)];
            let [before, after] = [&old, &new].map(|gaps| Absences::tracked(gaps.clone()));
            let differences = before.differences(&after);
            for node in (-8..8).map(id) {
                let [was_absent, is_absent] = [&old, &new].map(|gaps| is_skipped(gaps, node));
                assert_eq!(after.includes(node), is_absent, "seed {seed}");
                let differs = differences.iter().any(|ids| ids.contains(&node));
                assert_eq!(differs, was_absent != is_absent, "seed {seed}");
            }
            assert_eq!(differences.is_empty(), before == after, "seed {seed}");
        }
    }
}
