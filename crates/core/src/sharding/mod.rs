//! Sharding: which token ranges a node holds, and how writes and lookups get to their holders.
//!
//! With full replication every node holds the whole ring, and all but catching up is idle until a
//! node leaves. [`Sharding`] owns the parts that follow ownership. [`Lookups`] and
//! [`EarlierWriters`] stand beside it.

mod catch_up;
mod coverage;
mod gateways;
mod handoff;
mod kept;
mod lookup;
mod moves;
mod ownership;
mod receipts;
mod stored;
#[cfg(test)]
mod tests;
mod writers;

use std::sync::Arc;

use rand::RngExt;
use tracing::debug;

use catch_up::CatchUp;
pub use coverage::Coverage;
use coverage::CoverageTracker;
use gateways::Gateways;
use handoff::{HandOff, Holders, Inventory};
use kept::KeptNames;
pub(crate) use kept::names_in;
pub(crate) use lookup::{Goal, Leads, Location, LookupStep, Lookups};
use moves::{Moves, child_zones};
use ownership::Ownership;
use receipts::Receipts;
use stored::StoredCoverage;
pub(crate) use writers::{Delivery, EarlierWriters};

use crate::context::Context;
use crate::event::Event;
use crate::membership::{Holdings, Membership, Peer, PingReply, RingChange, SUCCESSORS, Table};
use crate::record::{Name, NodeId, Origin, Write};
use crate::replica::{RangeSet, Replica, Token};
use crate::replication::{CompletedPull, PullOrder, PullReason};
use crate::wire::{Answer, Ask, Contact, Message, Outdated, Receipt, Share, SyncRequest};

/// Links that are lost this close together have one cause: a split.
const SPLIT_ROUNDS: u64 = 8;

/// Whether a node has given up token ranges. If so, it may soon drop writes that it has pulled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub(crate) enum RangeChange {
    Kept,
    GivenUp,
}

/// Where this node's own new writes go.
#[derive(Debug, Default)]
pub(crate) struct Destinations {
    /// The writes that every node holds.
    pub everyone: Vec<Write>,
    /// The others. They are due for hand-off, and gateways want them.
    pub holders: Vec<Write>,
}

/// A transfer that is about to start.
#[derive(Debug)]
pub(crate) struct TransferPlan {
    /// A gateway also pulls the range from one of its holders.
    pub pull: Option<PullOrder>,
    holders: Holders,
}

/// This node's token ranges, its coverage of them, and the hand-off of what lies outside.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sharding {
    ownership: Ownership,
    coverage: CoverageTracker,
    catch_up: CatchUp,
    /// What the caller was last told to store.
    stored: StoredCoverage,
    /// A sharded node knew some ranges when it started, and has covered its own since.
    was_holder: bool,
    has_covered: bool,
    hand_off: HandOff,
    kept: KeptNames,
    receipts: Receipts,
    gateways: Gateways,
    moves: Moves,
    last_loss_ms: Option<u64>,
    /// As of the last gossip tick.
    was_gateway: bool,
    /// The last differing replica count that the caller was told of.
    warned_of: u8,
    has_left: bool,
}

impl Sharding {
    pub fn new(replica: &Replica) -> Self {
        Self {
            coverage: CoverageTracker::new(replica),
            ..Self::default()
        }
    }

    pub fn deadline_ms(&self) -> Option<u64> {
        self.hand_off.deadline_ms()
    }

    pub fn coverage_deadline_ms(&self) -> Option<u64> {
        let deadlines_ms = [self.catch_up.deadline_ms(), self.moves.deadline_ms()];
        deadlines_ms.into_iter().flatten().min()
    }

    pub fn is_leaving(&self) -> bool {
        self.ownership.is_leaving()
    }

    pub fn has_left(&self) -> bool {
        self.has_left
    }

    pub fn holdings<'a>(&'a self, replica: &'a Replica) -> Holdings<'a> {
        Holdings {
            replica,
            ranges: self.ownership.ranges(),
            has_history: self.coverage.has_history(),
            lacks_ranges: self.coverage.lacks(self.ownership.ranges()),
            lag: self.catch_up.lag(),
        }
    }

    /// This node's token ranges, and the common token.
    fn held(&self) -> RangeSet {
        self.ownership.ranges().union(&RangeSet::common())
    }

    /// The token ranges in which this node may deny a name.
    fn answerable(&self, cx: &Context, ring: &Membership) -> RangeSet {
        match self.catch_up.is_behind() {
            true => RangeSet::default(),
            false => self.coverage.answerable(cx, ring, self.ownership.ranges()),
        }
    }

    pub fn coverage(&self, cx: &Context, ring: &Membership, replica: &Replica) -> Coverage {
        let held = self.ownership.ranges().clone();
        let mut coverage = Coverage::new(replica, held, self.answerable(cx, ring));
        coverage.moving = Arc::clone(self.moves.unsettled());
        if !ring.table().is_cluster_sharded(&cx.config) && self.coverage.lacks(&RangeSet::sharded())
        {
            // Nothing is handed off any more, so a child zone's names may lie in a range that it lacks.
            coverage.moving = Arc::new(child_zones(replica.apexes()).cloned().collect());
        }
        coverage.is_sharded = cx.config.is_sharded();
        coverage.has_zones = self.catch_up.has_zones();
        coverage.is_settling = self.catch_up.is_settling(ring);
        coverage.is_ready = if cx.config.is_sharded() {
            let is_blank = self.coverage.known().is_some_and(RangeSet::is_empty);
            self.has_covered || (ring.table().is_empty() && !self.catch_up.is_behind() && !is_blank)
        } else {
            let is_whole = !self.coverage.lacks(&RangeSet::sharded());
            coverage.is_complete() || (is_whole && self.catch_up.is_only_told())
        };
        coverage
    }

    pub fn leads(&self, cx: &Context, table: &Table, name: &Name) -> Leads {
        let source = self.catch_up.complete_source();
        Leads {
            source: source.filter(|_| !table.is_cluster_sharded(&cx.config)),
            former: self.moves.former_token(name),
        }
    }

    /// Whether to keep a pushed write: it is in our ranges, has a record that we own, or is to a
    /// name that we keep anyway.
    pub fn should_hold(&self, cx: &Context, replica: &Replica, write: &Write) -> bool {
        !cx.config.is_sharded() || {
            let name = write.name();
            write.declares_apex()
                || [Origin::LIVE, Origin::NODE]
                    .into_iter()
                    .any(|it| write.has_values_of(cx.id(), it))
                || self.held().contains(replica.token(&name))
                || replica.writes_to(&name).next().is_some()
        }
    }

    /// Whether anything is ever handed off: in a sharded cluster, or by a node that leaves.
    fn is_active(&self, cx: &Context, table: &Table) -> bool {
        self.is_leaving() || table.is_cluster_sharded(&cx.config)
    }

    pub fn restore(&mut self, cx: &Context, replica: &Replica, bytes: &[u8]) {
        self.stored = StoredCoverage::decode(bytes);
        self.was_holder = (self.stored.known.as_ref()).is_some_and(|known| !known.is_empty());
        self.coverage.restore(self.stored.known.clone());
        if let Some(lag) = self.stored.lag {
            self.catch_up.resume(cx, replica, lag);
        }
    }

    /// Tells the caller if what it stores is out of date.
    fn store(&mut self, cx: &mut Context) {
        let (known, lag) = (self.coverage.known(), self.catch_up.certain_lag());
        if let Some(bytes) = self.stored.update(known, lag, &self.moves) {
            cx.emit(Event::KnowledgeChanged(bytes));
        }
    }

    /// Notes, at a start, that there are other nodes to hear from.
    pub fn expect_peers(&mut self, cx: &Context, replica: &Replica) {
        self.catch_up.start(cx, replica);
    }

    pub fn expect_seeds(&mut self, cx: &Context, replica: &Replica) {
        self.coverage.expect_seeds();
        self.expect_peers(cx, replica);
    }

    /// Takes the ranges that the table implies as held, known and current.
    pub fn assume_settled(&mut self, cx: &mut Context, table: &Table, replica: &Replica) {
        if cx.config.is_sharded() {
            self.ownership.assume(cx, table);
            self.coverage.assume(cx, self.ownership.ranges());
            self.has_covered = true;
        } else {
            self.coverage.assume_whole();
        }
        self.catch_up.finish(cx);
        self.store(cx);
        if cx.config.is_sharded() {
            self.moves.note_zones(replica.apexes(), (None, &[]));
        }
    }

    /// Ends a catch-up, declares the whole ring known, and tells its holders so.
    pub fn accept_loss(&mut self, cx: &mut Context, table: &Table) {
        self.catch_up.finish(cx);
        if table.is_cluster_sharded(&cx.config) || self.coverage.has_history() {
            self.coverage.know_everything(cx);
            self.hand_off.schedule(&RangeSet::sharded());
        }
    }

    /// Starts to hand off everything, the common writes too: they may be all there is.
    pub fn leave(&mut self, cx: &mut Context) -> RangeChange {
        let given_up = self.ownership.leave(cx);
        let change = self.follow_ownership(cx, given_up);
        self.hand_off.schedule(&RangeSet::all());
        change
    }

    /// After an input, updates the token ranges and their coverage.
    pub fn review(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
    ) -> RangeChange {
        let table = ring.table();
        self.catch_up.review(cx, ring, replica);
        let is_behind = self.catch_up.is_behind();
        if table.is_empty() && (cx.config.is_sharded() || self.coverage.has_history()) {
            self.coverage.keep_current(&RangeSet::default());
        } else if !is_behind && !table.is_cluster_sharded(&cx.config) {
            self.coverage.note_all_current();
        }
        self.review_zones(cx, ring, replica);
        let given_up = self.ownership.review(cx, table);
        let change = self.follow_ownership(cx, given_up);
        if !is_behind && self.coverage.try_to_found(cx, ring, replica) {
            self.hand_off.schedule(&RangeSet::sharded());
        }
        let held = self.ownership.ranges();
        if !self.has_covered && !is_behind && !held.is_empty() && cx.config.is_sharded() {
            // In a split, a holder that restarts may take over ranges that nobody here knows.
            let has_rejoined = table.is_empty() || self.coverage.is_current(held);
            self.has_covered = self.coverage.covers(held) || (self.was_holder && has_rejoined);
        }
        self.store(cx);
        change
    }

    /// Starts a move for each apex that has come or gone, since the last input or the last run.
    fn review_zones(&mut self, cx: &Context, ring: &Membership, replica: &Replica) {
        let table = ring.table();
        if !table.is_cluster_sharded(&cx.config) {
            self.moves = Moves::default();
            return;
        }
        let stored = (self.stored.zones_hash, &self.stored.moving[..]);
        let Some(changed) = self.moves.note_zones(replica.apexes(), stored) else {
            return;
        };
        self.hand_off.restart();
        let is_complete = self.answerable(cx, ring) == RangeSet::sharded();
        let due = (self.moves).start(cx, replica, changed, self.ownership.ranges(), is_complete);
        self.hand_off.schedule(&due);
        self.republish(cx, table);
    }

    /// The tokens that this node does not make known. If it leaves, it is the last chance for them.
    fn withheld(&self) -> RangeSet {
        match self.is_leaving() {
            true => self.moves.tokens_being_left(),
            false => self.moves.withheld(),
        }
    }

    /// A former token whose holders should be looked up now, for `ask_former_holders`.
    pub fn next_former_token(&mut self, cx: &mut Context) -> Option<Token> {
        let waiting = self.moves.unsettled().len();
        let token = self.moves.next_token(cx);
        if self.moves.unsettled().len() < waiting {
            // Peers may lack what was withheld.
            cx.request_trickle_reset();
        }
        self.store(cx);
        token
    }

    pub fn ask_former_holders(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        token: Token,
        location: Option<Location>,
    ) {
        let holders = location.map(|it| Holders::at(cx, ring.table(), &it, self.is_leaving()));
        let covers = self.answerable(cx, ring).contains(token);
        self.moves.ask(cx, token, holders.as_ref(), covers);
    }

    /// Takes an answer, if it is from a former holder.
    pub fn handle_answer(&mut self, from: NodeId, answer: &Answer<'_>) {
        self.moves.handle_answer(from, answer);
    }

    fn note_handed_off(&mut self, offered: &Replica, range: &RangeSet) {
        let left = self.moves.note_handed_off(offered, range);
        self.hand_off.schedule(&left);
    }

    /// `given_up` is `None` if the token ranges have not changed.
    fn follow_ownership(&mut self, cx: &mut Context, given_up: Option<RangeSet>) -> RangeChange {
        let Some(given_up) = given_up else {
            return RangeChange::Kept;
        };
        self.coverage.keep_current(self.ownership.ranges());
        self.hand_off.schedule(&given_up);
        self.hand_off.restart();
        cx.request_trickle_reset();
        if given_up.is_empty() {
            return RangeChange::Kept;
        }
        self.receipts.cancel();
        RangeChange::GivenUp
    }

    /// Republishes after a split or a merge. One link lost from a large ring is only churn, which
    /// the holders mend among themselves.
    pub fn note_ring_change(&mut self, cx: &Context, table: &Table, change: RingChange) {
        let mut may_be_another_ring = change.has_new_partition_id;
        if change.has_lost_link {
            let earlier_ms = self.last_loss_ms.replace(cx.now_ms());
            may_be_another_ring |=
                cx.is_recent(earlier_ms, SPLIT_ROUNDS) || table.peers().len() <= SUCCESSORS;
        }
        if may_be_another_ring {
            self.republish(cx, table);
        }
    }

    /// Offers all that this node keeps to its holders, which may not be the nodes that they were.
    fn republish(&mut self, cx: &Context, table: &Table) {
        if self.is_active(cx, table) {
            debug!("republishing");
            self.hand_off.schedule(&RangeSet::sharded());
        }
    }

    /// Learns from a peer's share whether the cluster has a history.
    pub fn note_history(&mut self, cx: &mut Context, replica: &Replica, share: Option<&Share>) {
        if share.is_some_and(|share| share.has_history) {
            self.coverage.join_history(cx, replica);
        }
    }

    /// Takes what an ack showed of a peer's data. Returns the pulls that let this node catch up.
    /// One is from the successor, which held our ranges while we were not there.
    pub fn note_ping_reply(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        reply: &PingReply,
    ) -> [Option<PullOrder>; 2] {
        let (peer, table) = (reply.peer, ring.table());
        let join = self.catch_up.note_reply(cx, ring, replica, reply);
        self.note_history(cx, replica, reply.share.as_ref());
        if let (Some(ours), Some(share)) = (cx.config.replicas.count(), &reply.share)
            && ![0, ours, self.warned_of].contains(&share.replicas)
        {
            let theirs = share.replicas;
            self.warned_of = theirs;
            cx.emit(Event::ReplicasDiffer { peer, theirs });
        }
        if let Some(agreed) = &reply.agreed {
            self.note_level(cx, table, peer.id, agreed);
        }
        let is_successor = table.successor().is_some_and(|next| next.contact == peer);
        let has_stood_in = cx.config.is_sharded()
            && is_successor
            && !self.coverage.is_current(self.ownership.ranges());
        let stand_in = has_stood_in.then(|| PullOrder::new(peer, self.held(), PullReason::CatchUp));
        [join, stand_in]
    }

    /// Whether a pull should be left for later. Before the grants have come, it could bring a value
    /// and refuse the write that removes it.
    pub fn defers(&self, ring: &Membership, replica: &Replica, order: &PullOrder) -> bool {
        order.is_routine()
            && replica.policy().is_some()
            && !self.catch_up.has_zones()
            && self.catch_up.is_settling(ring)
    }

    /// Whether a pull from a peer could make more tokens known, even if it brings no write.
    pub fn can_learn_from(&self, cx: &Context, reply: &PingReply) -> bool {
        let has_history = match &reply.share {
            Some(share) => share.has_history,
            None => !cx.config.is_sharded(),
        };
        has_history && self.coverage.lacks(&reply.overlap)
    }

    /// Notes that this node holds all that a peer holds in `scope`.
    fn note_level(&mut self, cx: &mut Context, table: &Table, peer: NodeId, scope: &RangeSet) {
        let successor = table.successor().filter(|next| next.id() == peer);
        if successor.is_some_and(|next| next.share.is_none() && !next.is_lagging)
            && !self.catch_up.is_behind()
            && !table.is_cluster_sharded(&cx.config)
            && scope.includes(&self.held())
        {
            self.coverage.note_level_with_full_replica(cx);
        }
    }

    /// The pull that a peer's sync request asks for, within our ranges. `None` while leaving.
    pub fn accept_sync(&self, from: Contact, request: &SyncRequest) -> Option<PullOrder> {
        let held = self.held();
        let scope = request.scope.as_ref().map(|it| held.intersection(it));
        let reason = (request.receipt).map_or(PullReason::Requested, PullReason::HandOff);
        (!self.is_leaving()).then(|| PullOrder::new(from, scope.unwrap_or(held), reason))
    }

    /// Tells a writer which of the names that its sync request lists it should look up again.
    pub fn check_kept(cx: &mut Context, replica: &Replica, from: Contact, request: &SyncRequest) {
        if let Some(kept) = (request.kept.as_ref()).and_then(|it| kept::outdated(replica, it)) {
            cx.send(from.addr, Message::Outdated(Outdated { kept }));
        }
    }

    /// Notes that a peer is pulling from us. Returns the ranges in which we lack nothing.
    pub fn note_pull_by(
        &mut self,
        cx: &Context,
        table: &Table,
        replica: &Replica,
        peer: Contact,
        is_gateway: bool,
    ) -> Option<RangeSet> {
        self.hand_off.note_pull_by(peer.id);
        if is_gateway && cx.config.is_sharded() {
            self.gateways.remember(peer);
        }
        let is_sharded = table.is_cluster_sharded(&cx.config);
        let is_gateway = is_gateway && !self.catch_up.is_behind();
        let vouched = self.coverage.vouched_for(replica, is_sharded, is_gateway);
        vouched.map(|it| it.without(&self.withheld()))
    }

    /// Notes the new writes of a pull. Those that were on their way when our ranges shrank are
    /// due for hand-off.
    pub fn note_pulled(&mut self, cx: &Context, replica: &Replica, writes: &[Write]) {
        self.catch_up.note_fetched(cx, replica, writes.len());
        if cx.config.is_sharded() {
            let surplus = replica.tokens_of(writes).without(&self.held());
            self.hand_off.schedule(&surplus);
        }
    }

    /// Gains coverage from a complete pull, and promises a receipt if the peer asked for one.
    /// Returns the next pull of a catch-up.
    pub fn note_completed_pull(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        pull: CompletedPull,
    ) -> Option<PullOrder> {
        if let Some(known) = &pull.known {
            let known = known.intersection(self.ownership.ranges());
            self.coverage.learn(cx, replica, &known);
        }
        let (peer, scope, table) = (pull.order.peer, &pull.order.scope, ring.table());
        if pull.known.is_none() {
            self.note_level(cx, table, peer.id, scope);
        }
        match pull.order.reason {
            PullReason::Join => return self.catch_up.note_level(cx, ring, replica, peer, scope),
            PullReason::CatchUp => {
                let held = self.ownership.ranges();
                self.coverage.note_caught_up(cx, table, held, pull);
            }
            PullReason::HandOff(nonce) => {
                // The flush must cover what this pull has made known.
                self.store(cx);
                self.receipts.promise(cx, peer, nonce, pull.order.scope);
            }
            PullReason::Mismatch | PullReason::Requested => {}
        }
        None
    }

    /// Sends the receipts that waited for this flush. A leaving node vouches for nothing.
    pub fn handle_flushed(&mut self, cx: &mut Context, flush: u64) {
        match self.is_leaving() {
            true => self.receipts.cancel(),
            false => self.receipts.release(cx, flush, &self.held()),
        }
    }

    /// Sorts this node's own new writes by where they go, and schedules their hand-off.
    pub fn route(
        &mut self,
        cx: &Context,
        table: &Table,
        replica: &Replica,
        writes: Vec<Write>,
    ) -> Destinations {
        self.catch_up.note_own(&writes);
        if !self.is_active(cx, table) {
            return Destinations {
                everyone: writes,
                ..Destinations::default()
            };
        }
        let is_common = |write: &Write| replica.token(&write.name()) == 0;
        let (everyone, holders): (Vec<_>, Vec<_>) = writes.into_iter().partition(is_common);
        if holders.iter().any(Write::has_user_data) {
            self.coverage.note_user_write();
        }
        self.hand_off.schedule(&replica.tokens_of(&holders));
        Destinations { everyone, holders }
    }

    /// Which new writes, by token and author, this node tells earlier writers of: those that it
    /// makes, and those that it is the first holder of, not counting the author. A holder also
    /// knows the writers that a write does not list, and outlasts its author.
    pub fn announced(
        &self,
        cx: &Context,
        table: &Table,
        is_own: bool,
    ) -> Option<impl Fn(Token, NodeId) -> bool + use<>> {
        table.replication_factor(&cx.config)?;
        let before = table.predecessor().map_or(cx.id(), Peer::id);
        let first_held = RangeSet::arc(before, cx.id());
        let is_current = self.coverage.is_current(&first_held);
        Some(move |token, author| {
            let is_first = first_held.contains(token) || author == before;
            token != 0 && (is_own || (is_current && is_first))
        })
    }

    /// The gateways to push new writes to.
    pub fn gateways_for(&mut self, cx: &mut Context, writes: &[Write]) -> Vec<Contact> {
        match writes.is_empty() {
            true => Vec::new(),
            false => self.gateways.note_new_writes(cx),
        }
    }

    pub fn forget_gateway(&mut self, gateway: Contact) {
        self.gateways.forget(gateway);
    }

    /// The peers to gossip with at a tick, besides the successor and a finger.
    pub fn gossip_targets(&self, cx: &mut Context, ring: &Membership, tick: usize) -> Vec<Contact> {
        let mut targets = self.ownership.gossip_targets(cx, ring.table(), tick);
        targets.extend(self.catch_up.gossip_targets(cx, ring, tick));
        let table = ring.table();
        // Any successor may be the only holder that knows a range.
        if cx.config.is_sharded() && self.coverage.lacks(self.ownership.ranges()) {
            targets.extend(in_turn(table.successors().iter(), tick));
        }
        // A gateway takes the count of replicas from its links, and some are otherwise never pinged.
        if table.is_gateway(&cx.config) {
            let factor = table.replication_factor(&cx.config);
            let states_it = |peer: &&Peer| peer.share.as_ref().map(|it| it.replicas) == factor;
            targets.extend(in_turn(table.peers().iter().filter(states_it), tick));
        }
        targets
    }

    /// The work of a gossip tick: the background scan, and sync requests to gateways.
    pub fn tick(&mut self, cx: &mut Context, ring: &Membership, replica: &Replica) {
        let table = ring.table();
        let was_gateway = std::mem::replace(&mut self.was_gateway, table.is_gateway(&cx.config));
        if !self.is_active(cx, table) {
            return;
        }
        // Names that were due may have gone in other ways.
        let gone = match self.hand_off.is_done() {
            true => RangeSet::all(),
            false => self.moves.emptied(replica),
        };
        self.note_handed_off(replica, &gone);
        let scanned = match cx.config.is_sharded() {
            true => RangeSet::sharded().without(self.ownership.ranges()),
            false => RangeSet::sharded(),
        };
        let inventory = self.inventory(cx, table, replica);
        self.hand_off.tick(&inventory, &scanned);
        self.kept.tick(cx.rng.random());
        if self.was_gateway {
            // A new gateway visits every range, so that all holders hear of it.
            let covered = was_gateway.then(|| self.answerable(cx, ring));
            let due = RangeSet::sharded().without(&covered.unwrap_or_default());
            self.hand_off.schedule(&due);
        }
        self.gateways.tick(cx, self.ownership.ranges());
    }

    /// A gateway visits every range. Another node visits those that it knows but does not hold.
    fn inventory<'a>(&self, cx: &Context, table: &Table, replica: &'a Replica) -> Inventory<'a> {
        let surplus = match self.coverage.known() {
            _ if table.is_gateway(&cx.config) => RangeSet::all(),
            Some(known) => known.without(self.ownership.ranges()),
            None => RangeSet::default(),
        };
        Inventory { replica, surplus }
    }

    /// The token whose holders should be looked up now, for `plan_transfer`. Once a leaving node
    /// has nothing more to hand off, this tells the caller.
    pub fn next_hand_off(
        &mut self,
        cx: &mut Context,
        table: &Table,
        replica: &Replica,
    ) -> Option<Token> {
        let mut next = None;
        if self.hand_off.is_ready() {
            let inventory = self.inventory(cx, table, replica);
            next = self.hand_off.next_token(&inventory);
        }
        if self.is_leaving() && self.hand_off.is_idle() && !self.has_left {
            debug!("all writes are handed off");
            self.has_left = true;
            cx.emit(Event::Left);
        }
        next
    }

    /// Takes the result of a lookup for `next_hand_off`. `None` if the transfer has to wait.
    pub fn plan_transfer(
        &mut self,
        cx: &mut Context,
        table: &Table,
        token: Token,
        location: Option<Location>,
    ) -> Option<TransferPlan> {
        let Some(location) = location else {
            self.hand_off.give_up(cx, token);
            return None;
        };
        let is_leaving = self.is_leaving();
        let mut holders = Holders::at(cx, table, &location, is_leaving);
        let is_plausible = holders.are_plausible(cx, table, self.ownership.ranges(), is_leaving);
        holders.range = self.hand_off.take_range(token, &holders.range);
        if !is_plausible {
            self.hand_off.postpone(&holders.range);
            return None;
        }
        let pull = self.gateway_pull(cx, table, &holders);
        Some(TransferPlan { pull, holders })
    }

    /// Whom a gateway pulls a range from. If it is the only holder, its successor stood in.
    fn gateway_pull(&self, cx: &mut Context, table: &Table, of: &Holders) -> Option<PullOrder> {
        if !table.is_gateway(&cx.config) {
            return None;
        }
        // The first holder may not know the range either, so each gets its chance.
        let index = match self.coverage.lacks(&of.range) {
            true => cx.rng.random_range(0..of.others.len().max(1)),
            false => 0,
        };
        let successor = table.successor().map(|peer| peer.contact);
        let source = of.others.get(index).copied().or(successor)?;
        // With the source's grants, a write that is refused is none that we should have.
        let range = of.range.union(&RangeSet::common());
        Some(PullOrder::new(source, range, PullReason::CatchUp))
    }

    pub fn start_transfer(&mut self, cx: &mut Context, replica: &Replica, plan: TransferPlan) {
        let mut holders = plan.holders;
        if holders.others.is_empty() {
            return self.note_handed_off(replica, &holders.range);
        }
        if !self.moves.tokens_being_left().is_empty() {
            // A holder that lacked the new apex would pass the names back.
            holders.range = holders.range.union(&RangeSet::common());
        }
        let known = (self.coverage.known()).map(|it| it.without(&self.withheld()));
        let outside = holders.range.without(&self.held());
        let kept = self.kept.list(replica, &outside);
        (self.hand_off).start(cx, replica, known.unwrap_or_default(), holders, kept);
    }

    pub fn resend(&mut self, cx: &mut Context) {
        self.hand_off.resend(cx);
    }

    /// Takes a holder's receipt. Returns the writes to evict, once all holders have confirmed.
    pub fn handle_receipt(
        &mut self,
        cx: &mut Context,
        replica: &Replica,
        from: NodeId,
        receipt: &Receipt,
    ) -> Option<Vec<Write>> {
        let transfer = self.hand_off.handle_receipt(from, receipt)?;
        let (offered, taken) = transfer.taken();
        self.note_handed_off(offered, taken);
        if self.is_leaving() || self.coverage.may_yet_found() {
            return None;
        }
        let held = self.ownership.ranges();
        // The range stops being known even if we keep copies, as new writes no longer come here.
        self.coverage.forget(cx, &transfer.taught().without(held));
        // What became known after the start is still vouched for, so its writes wait for another.
        let known = self.coverage.known().cloned().unwrap_or_default();
        let dropped = transfer.droppable(cx.id(), replica, &held.union(&known));
        (self.hand_off).postpone(&taken.intersection(&known).without(held));
        self.store(cx);
        debug!(dropped = dropped.len(), "transfer finished");
        Some(dropped)
    }

    /// Answers one step of a peer's lookup.
    pub fn handle_ask(
        &self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        from: Contact,
        ask: &Ask<'_>,
    ) {
        let coverage = self.coverage(cx, ring, replica);
        let apex = ask.name.and_then(|wire| Name::from_wire(wire).ok());
        let Some((apex, is_apex)) = apex.zip(ask.is_apex) else {
            return lookup::answer(cx, ring.table(), replica, &coverage, from, ask);
        };
        let answer = Answer {
            nonce: ask.nonce,
            is_complete: coverage.covers(ask.token),
            is_moving: Some(self.moves.is_moving(replica, &apex, is_apex)),
            ..Answer::default()
        };
        cx.send(from.addr, Message::Answer(answer));
    }
}

/// The peer whose turn it is at a gossip tick.
fn in_turn<'a>(mut peers: impl Iterator<Item = &'a Peer> + Clone, tick: usize) -> Option<Contact> {
    let turn = tick.checked_rem(peers.clone().count())?;
    peers.nth(turn).map(|peer| peer.contact)
}
