//! Coverage: where a node can tell that a name does not exist, and is not merely missing here.
//!
//! A node denies a name only at a token that it holds, that is *known*, and that is *current*.
//!
//! A sharded cluster has a *history* once a user has written a name. The first node to hold such a
//! write *founds* the history, and knows the whole ring. After that, a token becomes known only by
//! a complete pull from a node that knows it, and stops being known when it is handed off. So a
//! range whose holders are all out of reach is unknown. A token becomes current by a complete pull
//! from the node that held it while this one was away.

mod published;
#[cfg(test)]
mod tests;

use tracing::debug;

pub use published::Coverage;

use super::catch_up::REJOIN_ROUNDS;
use crate::context::Context;
use crate::membership::{Membership, Peer, Table};
use crate::replica::{Key, RangeSet, Replica};
use crate::replication::CompletedPull;

/// The most ranges that are remembered as known, and as current.
const MAX_RANGES: usize = 256;
/// How long a node that has met only newcomers waits for its other seeds and lost links.
const FOUNDING_ROUNDS: u64 = 8;

/// The token ranges that are known and those that are current.
#[derive(Debug, Clone, Default)]
pub(super) struct CoverageTracker {
    /// `None` until this node hears of any user's write: until then every name is truly absent.
    known: Option<RangeSet>,
    /// Where this node has caught up with those who stood in for it. What it knew before an absence
    /// says nothing of the names that were written meanwhile.
    current: RangeSet,
    /// It holds users' writes that did not come from a cluster with a history.
    may_found: bool,
    linked_since_ms: Option<u64>,
    /// The caller has seeds, but no address for them yet.
    expects_seeds: bool,
    /// It has held the same as its successor in a cluster of full replicas.
    was_full_replica: bool,
    /// A simulation has started it as a full replica that lacks nothing.
    is_assumed_whole: bool,
}

impl CoverageTracker {
    pub fn new(replica: &Replica) -> Self {
        Self {
            may_found: has_user_writes(replica),
            ..Self::default()
        }
    }

    /// Whether this node knows that users have written names in a sharded cluster.
    pub fn has_history(&self) -> bool {
        self.known.is_some()
    }

    pub fn known(&self) -> Option<&RangeSet> {
        self.known.as_ref()
    }

    pub fn restore(&mut self, known: Option<RangeSet>) {
        self.known = known;
    }

    pub fn expect_seeds(&mut self) {
        self.expects_seeds = true;
    }

    /// Whether this node may yet claim to know the whole ring, so that it must drop nothing.
    pub fn may_yet_found(&self) -> bool {
        self.may_found && !self.has_history()
    }

    /// Notes that a user has written a name on this node.
    pub fn note_user_write(&mut self) {
        self.may_found = true;
    }

    /// The part of the `held` ranges in which this node may deny a name.
    pub fn answerable(&self, cx: &Context, ring: &Membership, held: &RangeSet) -> RangeSet {
        let known = (self.known()).map_or(held.clone(), |known| known.intersection(held));
        if !ring.table().is_cluster_sharded(&cx.config) {
            return known;
        } else if !ring.table().is_empty() {
            return known.intersection(&self.current);
        }
        let lost = ring.reconnector();
        let awaits_cluster = lost.knows_of_others() || (self.expects_seeds && !lost.has_seeds());
        let has_waited = !cx.is_recent(cx.started_ms(), REJOIN_ROUNDS);
        match !awaits_cluster || (has_waited && self.has_history()) {
            true => known,
            false => RangeSet::default(),
        }
    }

    pub fn is_current(&self, ranges: &RangeSet) -> bool {
        self.current.includes(ranges)
    }

    /// Whether this node has caught up with its successor in all of these ranges, and knows them.
    pub fn covers(&self, ranges: &RangeSet) -> bool {
        self.is_current(ranges) && !self.lacks(ranges)
    }

    /// Whether a peer with a history could make more of these ranges known.
    pub fn lacks(&self, ranges: &RangeSet) -> bool {
        let sharded = ranges.intersection(&RangeSet::sharded());
        self.known().is_some_and(|known| !known.includes(&sharded))
    }

    /// The ranges that a complete pull from this node makes known to the puller. A full replica
    /// that has held the same writes as another has everything. It says so only if it has users'
    /// writes, as in `join_history`: a history that nobody founded would never be known whole.
    pub fn vouched_for(
        &self,
        replica: &Replica,
        is_cluster_sharded: bool,
        to_gateway: bool,
    ) -> Option<RangeSet> {
        match is_cluster_sharded || self.has_history() {
            true => self.known.clone(),
            false => (to_gateway && self.was_full_replica && has_user_writes(replica))
                .then(RangeSet::sharded),
        }
    }

    /// Stops counting anything outside these ranges as current.
    pub fn keep_current(&mut self, ranges: &RangeSet) {
        self.current = self.current.intersection(ranges);
    }

    /// Counts the whole ring as current: this node has caught up with a cluster of full replicas.
    pub fn note_all_current(&mut self) {
        if !self.is_current(&RangeSet::sharded()) {
            self.current = RangeSet::sharded();
        }
    }

    /// Counts the whole ring as current, and as known in any history that this node joins.
    pub fn assume_whole(&mut self) {
        self.is_assumed_whole = true;
        self.note_all_current();
    }

    /// Counts exactly these ranges as known and current.
    pub fn assume(&mut self, cx: &mut Context, ranges: &RangeSet) {
        self.current = ranges.clone();
        self.set_known(cx, ranges);
    }

    /// Learns that the cluster has a history, so that names may exist which this node lacks.
    pub fn join_history(&mut self, cx: &mut Context, replica: &Replica) {
        if !self.has_history() {
            match self.is_assumed_whole || (self.was_full_replica && has_user_writes(replica)) {
                true => self.know_everything(cx),
                false => self.set_known(cx, &RangeSet::default()),
            }
        }
    }

    pub fn know_everything(&mut self, cx: &mut Context) {
        self.set_known(cx, &RangeSet::sharded());
    }

    pub fn learn(&mut self, cx: &mut Context, replica: &Replica, ranges: &RangeSet) {
        self.join_history(cx, replica);
        let known = self.known.clone().unwrap_or_default();
        self.set_known(cx, &known.union(ranges));
    }

    pub fn forget(&mut self, cx: &mut Context, ranges: &RangeSet) {
        if let Some(known) = &self.known {
            self.set_known(cx, &known.without(ranges));
        }
    }

    fn set_known(&mut self, cx: &mut Context, known: &RangeSet) {
        let known = known.intersection(&RangeSet::sharded()).at_most(MAX_RANGES);
        if self.known.as_ref() != Some(&known) {
            debug!(ranges = ?known.ranges(), "known token ranges changed");
            cx.request_trickle_reset();
            self.known = Some(known);
        }
    }

    /// Notes that this node has all that its successor has, in a cluster of full replicas.
    pub fn note_level_with_full_replica(&mut self, cx: &mut Context) {
        self.was_full_replica = true;
        if self.has_history() {
            self.know_everything(cx);
        }
    }

    /// Makes a catch-up's ranges current, but only where the peer was in a position to have the
    /// latest. Just after a start the table is sparse, and that peer may be no holder at all.
    pub fn note_caught_up(
        &mut self,
        cx: &Context,
        table: &Table,
        held: &RangeSet,
        pull: CompletedPull,
    ) {
        let is_young = cx.is_recent(cx.started_ms(), table.idle_rounds(&cx.config));
        let skips_another = |next: &Peer| {
            let before = next.its_predecessor;
            is_young && before.is_some_and(|id| id.is_between(cx.id(), next.id()))
        };
        let is_source = |next: &Peer| next.contact == pull.order.peer && !skips_another(next);
        let has_stood_in = table.successor().is_some_and(is_source);
        let vouched = match (table.is_gateway(&cx.config), has_stood_in) {
            (false, true) => held.clone(),
            (false, false) => return,
            (true, _) => {
                let is_sure = |it: &&Peer| !is_young || it.its_successor == Some(cx.id());
                let before = table.predecessor().filter(|it| has_stood_in && is_sure(it));
                let own = before.map(|before| RangeSet::arc(before.id(), cx.id()));
                // With no history every token counts as known, so no peer says which it knows.
                let unsaid = (!self.has_history()).then(RangeSet::sharded);
                (pull.known.or(unsaid).unwrap_or_default()).union(&own.unwrap_or_default())
            }
        };
        let caught_up = pull.order.scope.intersection(&vouched);
        self.current = self.current.union(&caught_up).at_most(MAX_RANGES);
    }

    /// Founds the cluster's history, if this node has users' writes and its peers have none to
    /// join. Returns whether it did.
    ///
    /// A lone node never does: if it later joined a cluster, it would claim to know lost ranges.
    pub fn try_to_found(&mut self, cx: &mut Context, ring: &Membership, replica: &Replica) -> bool {
        let table = ring.table();
        if self.has_history() || !table.is_cluster_sharded(&cx.config) {
            return false;
        }
        let since_ms = self.linked_since_ms.unwrap_or(cx.now_ms());
        self.linked_since_ms = (!table.is_empty()).then_some(since_ms);
        let has_waited =
            ring.reconnector().have_all_answered() || !cx.is_recent(since_ms, FOUNDING_ROUNDS);
        let is_gateway = table.is_gateway(&cx.config);
        let founds = !table.is_empty()
            && has_waited
            && (self.may_found || (is_gateway && has_user_writes(replica)));
        if founds {
            debug!("founding the cluster's history");
            self.know_everything(cx);
        }
        founds
    }
}

pub(super) fn has_user_writes(replica: &Replica) -> bool {
    let sharded = RangeSet::sharded();
    let mut entries = replica.scoped(&sharded).range(0..=Key::MAX);
    entries.any(|entry| entry.write.has_user_data())
}
