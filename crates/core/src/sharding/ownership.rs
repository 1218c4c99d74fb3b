//! Ownership: the token ranges that this node is a holder of.

use tracing::debug;

use crate::context::Context;
use crate::membership::{Peer, Table};
use crate::record::NodeId;
use crate::replica::RangeSet;
use crate::wire::Contact;

/// A node that keeps N copies holds the tokens from its Nth predecessor up to itself. A full
/// replica holds them all.
#[derive(Debug, Clone)]
pub(super) struct Ownership {
    /// Without the common token, which every node holds.
    ranges: RangeSet,
    /// Since when the predecessors have implied other ranges without agreeing among themselves.
    unsettled_since_ms: Option<u64>,
    was_alone: bool,
    is_leaving: bool,
}

impl Default for Ownership {
    fn default() -> Self {
        Self {
            ranges: RangeSet::sharded(),
            unsettled_since_ms: None,
            was_alone: true,
            is_leaving: false,
        }
    }
}

impl Ownership {
    pub fn ranges(&self) -> &RangeSet {
        &self.ranges
    }

    pub fn is_leaving(&self) -> bool {
        self.is_leaving
    }

    /// Follows the ring, but not through the states that it passes while it mends: just after a
    /// join or a split the predecessors seem far away, and would draw in half the names.
    ///
    /// If the ranges change, returns those that were given up, which may be none.
    pub fn review(&mut self, cx: &Context, table: &Table) -> Option<RangeSet> {
        let was_alone = std::mem::replace(&mut self.was_alone, table.is_empty());
        if !cx.config.is_sharded() || self.is_leaving {
            return None;
        }
        let (ranges, is_settled) = implied_ranges(cx, table);
        let since_ms = *self.unsettled_since_ms.get_or_insert(cx.now_ms());
        // Where links are not transitive, the predecessors may never agree.
        let is_overdue = !cx.is_recent(since_ms, table.idle_rounds(&cx.config));
        if is_settled || is_overdue || (ranges == self.ranges && !was_alone) {
            self.unsettled_since_ms = None;
            self.replace(ranges)
        } else if was_alone {
            self.replace(RangeSet::default())
        } else {
            None
        }
    }

    /// Takes the ranges that the table implies, settled or not.
    pub fn assume(&mut self, cx: &Context, table: &Table) {
        self.ranges = implied_ranges(cx, table).0;
        self.was_alone = table.is_empty();
    }

    /// Stops following the ring. A sharded node gives up its ranges, and returns them.
    pub fn leave(&mut self, cx: &Context) -> Option<RangeSet> {
        self.is_leaving = true;
        match cx.config.is_sharded() {
            true => self.replace(RangeSet::default()),
            false => None,
        }
    }

    fn replace(&mut self, ranges: RangeSet) -> Option<RangeSet> {
        debug_assert!(!ranges.contains(0), "the common token is nobody's own");
        (ranges != self.ranges).then(|| {
            debug!(ranges = ?ranges.ranges(), "token ranges changed");
            std::mem::replace(&mut self.ranges, ranges).without(&self.ranges)
        })
    }

    /// The predecessors to gossip with at a tick: one in rotation, or all while they disagree. They
    /// mark where our ranges begin, and hold copies of parts of them.
    pub fn gossip_targets(&self, cx: &Context, table: &Table, tick: usize) -> Vec<Contact> {
        if !cx.config.is_sharded() {
            return Vec::new();
        }
        let all: Vec<Contact> = table.predecessors().map(|peer| peer.contact).collect();
        match (self.unsettled_since_ms, tick.checked_rem(all.len())) {
            (None, Some(index)) => vec![all[index]],
            _ => all,
        }
    }
}

/// The ranges that the table implies, and whether the predecessors' own pointers agree with it.
fn implied_ranges(cx: &Context, table: &Table) -> (RangeSet, bool) {
    let copies = table.copies(&cx.config);
    let before: Vec<&Peer> = table.predecessors().take(copies).collect();
    let is_linked = |pair: &[&Peer]| pair[0].its_predecessor == Some(pair[1].id());
    let names_us = |pointer: Option<NodeId>| pointer == Some(cx.id());
    let is_chain = before.windows(2).all(is_linked)
        && before.first().is_none_or(|it| names_us(it.its_successor));
    match before.get(copies - 1) {
        Some(last) => (RangeSet::arc(last.id(), cx.id()), is_chain),
        None => {
            let is_closed = before.last().is_none_or(|it| names_us(it.its_predecessor));
            (RangeSet::sharded(), is_chain && is_closed)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{arc, contact, context, id, sharded_context};
    use crate::membership::Membership;

    /// Node 40 in a settled ring, with two copies.
    fn settled() -> (Context, Membership, Ownership) {
        let cx = sharded_context(40, 2);
        let (ring, mut ownership) = (
            Membership::settled(&cx, [10, 20, 30, 40]),
            Ownership::default(),
        );
        assert_eq!(ownership.review(&cx, ring.table()), Some(arc(40, 20)));
        (cx, ring, ownership)
    }

    #[test]
    fn a_node_holds_the_tokens_after_its_nth_predecessor() {
        let (cx, ring, mut ownership) = settled();
        assert_eq!(*ownership.ranges(), arc(20, 40));
        assert_eq!(ownership.review(&cx, ring.table()), None);
        assert_eq!(
            ownership.gossip_targets(&cx, ring.table(), 1),
            [contact(20)]
        );
    }

    #[test]
    fn a_full_replica_and_a_node_in_a_small_ring_hold_all() {
        for cx in [context(40), sharded_context(40, 4)] {
            let mut ownership = Ownership::default();
            assert_eq!(
                ownership.review(&cx, Membership::settled(&cx, [10, 20, 30, 40]).table()),
                None
            );
        }
    }

    #[test]
    fn predecessors_that_disagree_are_followed_only_after_an_idle_interval() {
        let (mut cx, _, mut ownership) = settled();
        let mut mending = Membership::settled(&cx, [10, 30, 40]);
        mending.peer_mut(30).its_predecessor = Some(id(20));
        assert_eq!(ownership.review(&cx, mending.table()), None);
        assert_eq!(ownership.gossip_targets(&cx, mending.table(), 0).len(), 2);
        cx.pass_rounds(24);
        assert_eq!(
            ownership.review(&cx, mending.table()),
            Some(RangeSet::default())
        );
        assert_eq!(*ownership.ranges(), arc(10, 40));
    }

    #[test]
    fn a_node_that_leaves_gives_up_its_ranges_for_good() {
        let (cx, ring, mut ownership) = settled();
        assert_eq!(ownership.leave(&cx), Some(arc(20, 40)));
        assert_eq!(ownership.review(&cx, ring.table()), None);
    }
}
