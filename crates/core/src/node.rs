//! The router: takes each input to the component that it is for, and carries outcomes onward.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use minicbor::Encode;
use rand::Rng;

use crate::config::Config;
use crate::context::Context;
use crate::event::Event;
use crate::membership::{Link, Membership, RingChange, Status};
use crate::path::Transmit;
use crate::presence::{Departure, NameConflicts, Orphans, Presence, RecordHash, Roster};
use crate::record::{
    DEPARTURE, GAP, Identity, LATECOMERS, Name, NodeId, ROSTER, SERIAL_FLOORS, Write,
    attestation_name, encode, is_reserved, live_records_marker,
};
use crate::replica::{Absences, Draft, Edit, Exposure, RangeSet, Replica, raised_floors};
use crate::replication::{AntiEntropy, Broadcast, PullOrder, PullReason, Trickle, Unreachable};
use crate::sharding::{
    Coverage, Delivery, EarlierWriters, Goal, LookupStep, Lookups, RangeChange, Sharding, names_in,
};
use crate::timer::Timer;
use crate::wire::{
    Ack, Compared, Contact, Leaving, MAX_PAYLOAD_BYTES, Message, Packet, Ping, Push,
};

/// Largest ring in which attestations are broadcast. In a larger one a split brings too many, so
/// they are left to anti-entropy, which batches them.
const MAX_NODES_FOR_ATTESTATION_PUSH: u64 = 128;

/// The protocol of one node, as a state machine with no I/O, clock or randomness of its own.
///
/// # Calling contract
///
/// - Make the `restore_` calls and [`expect_seeds`](Self::expect_seeds) first, before any input.
/// - An input is a call that takes `now_ms`: milliseconds on any monotonic clock.
/// - After [`new`](Self::new) and after each input, drain [`poll_event`](Self::poll_event) and
///   [`poll_transmit`](Self::poll_transmit). Their queues have no other limit.
/// - Then arrange to call [`handle_timeout`](Self::handle_timeout) at
///   [`poll_timeout`](Self::poll_timeout), which any input may have moved.
/// - Store events in the order in which they come, and a node's own writes before
///   [`publish`](Self::publish). Answer [`Event::Flush`] only once all before it is durable.
///
/// The same inputs and seed give the same outputs.
#[derive(Debug, Clone)]
pub struct Node {
    cx: Context,
    identity: Identity,
    /// Only `change_replica` changes it.
    replica: Replica,
    membership: Membership,
    trickle: Trickle,
    broadcast: Broadcast,
    anti_entropy: AntiEntropy,
    sharding: Sharding,
    lookups: Lookups,
    earlier_writers: EarlierWriters,
    presence: Presence,
    name_conflicts: NameConflicts,
    orphans: Orphans,
    synced_ms: Option<u64>,
}

/// Every way in which a node's replica changes.
enum ReplicaChange {
    /// Merge writes that the caller has made and stored.
    Publish(Vec<Write>),
    /// Merge writes that the caller has yet to store.
    Learn(Vec<Write>),
    /// Drop writes that their holders have confirmed.
    Evict(Vec<Write>),
    /// Set who is out of reach.
    Absences(Absences),
    /// Repack one of 256 parts in memory.
    Compact(u8),
}

impl Node {
    /// Starts alone, and pings the `remembered` peers: the last run's [`contacts`](Self::contacts).
    pub fn new(
        now_ms: u64,
        config: Config,
        identity: &Identity,
        rng_seed: [u8; 32],
        replica: Replica,
        remembered: &[Contact],
    ) -> Self {
        let mut cx = Context::new(now_ms, config, identity.id(), rng_seed);
        let (mut membership, mut sharding) = (Membership::new(&cx), Sharding::new(&replica));
        if remembered.iter().any(|peer| peer.id != cx.id()) {
            sharding.expect_peers(&cx, &replica);
        }
        let trickle = Trickle::start(&mut cx, membership.table());
        membership.rejoin(&mut cx, sharding.holdings(&replica), remembered);
        let presence = Presence::new(&cx, &membership, &replica);
        Self {
            orphans: Orphans::new(&cx, &replica),
            cx,
            identity: identity.clone(),
            replica,
            membership,
            trickle,
            broadcast: Broadcast::default(),
            anti_entropy: AntiEntropy::default(),
            sharding,
            lookups: Lookups::default(),
            earlier_writers: EarlierWriters::default(),
            presence,
            name_conflicts: NameConflicts::default(),
            synced_ms: None,
        }
    }

    /// Restores the coverage that the last [`Event::KnowledgeChanged`] gave. Bytes that cannot be
    /// read mean that no token range is known.
    pub fn restore_knowledge(&mut self, stored: &[u8]) {
        self.sharding.restore(&self.cx, &self.replica, stored);
    }

    /// Restores the address book that the last [`Event::AddressBookChanged`] gave.
    pub fn restore_address_book(&mut self, contacts: &[Contact]) {
        self.presence.restore_address_book(contacts);
    }

    /// Says that there is a cluster to join, though the names of its seeds have yet to resolve.
    pub fn expect_seeds(&mut self) {
        self.sharding.expect_seeds(&self.cx, &self.replica);
    }

    /// Starts from given links as if they had long been confirmed, under a partition id that names
    /// `lowest`. Simulations use it to begin with a settled ring, or a tangled one.
    pub fn assume_links(&mut self, links: &[Contact], lowest: Contact) {
        let cx = &mut self.cx;
        self.membership.assume_links(cx, links, lowest);
        let table = self.membership.table();
        self.sharding.assume_settled(cx, table, &self.replica);
        // None of this is a change that peers need to hear of.
        cx.take_trickle_reset();
        self.trickle = Trickle::start(cx, table);
    }

    /// Goes on under a new id, with the same records, seeds and contacts.
    pub fn replace_identity(&mut self, now_ms: u64, identity: &Identity) {
        self.cx.advance(now_ms);
        self.cx.set_id(identity.id());
        self.identity = identity.clone();
        self.broadcast = Broadcast::default();
        self.presence.forget_search();
        let (held, contacts) = (self.sharding.holdings(&self.replica), self.contacts());
        self.membership.rejoin(&mut self.cx, held, &contacts);
    }

    /// Replaces the addresses to join through; at most 256 count. New ones are tried at once.
    pub fn set_seeds(&mut self, now_ms: u64, addrs: &[SocketAddr]) {
        self.cx.advance(now_ms);
        let held = self.sharding.holdings(&self.replica);
        self.membership.set_seeds(&mut self.cx, held, addrs);
    }

    /// Pings a node that was heard of on the local link. If it answers, the two rings merge.
    pub fn discover(&mut self, now_ms: u64, addr: SocketAddr) {
        self.cx.advance(now_ms);
        let held = self.sharding.holdings(&self.replica);
        self.membership.discover(&mut self.cx, held, addr);
    }

    /// Merges this node's own writes, which must be on disk already, and sends them to peers.
    pub fn publish(&mut self, now_ms: u64, writes: Vec<Write>) {
        self.cx.advance(now_ms);
        let mut added = self.change_replica(ReplicaChange::Publish(writes));
        if added.iter().any(Write::has_live_values) {
            let marker = vec![live_records_marker().clone()];
            added.extend(self.change_replica(ReplicaChange::Learn(marker)));
        }
        self.spread(added);
        self.settle();
    }

    /// Sends this node's new writes to their holders.
    fn spread(&mut self, added: Vec<Write>) {
        let table = self.membership.table();
        let to = self.sharding.route(&self.cx, table, &self.replica, added);
        self.push_to_gateways(&to.holders);
        match self.cx.config.eager_push {
            true => self.push_to_all(&to.everyone),
            false => self.cx.request_trickle_reset(),
        }
    }

    /// Finds what the ring holds for a name. One [`Event::LookedUp`] follows, for this call and for
    /// all others that name it before then.
    pub fn lookup(&mut self, now_ms: u64, name: Name) {
        self.cx.advance(now_ms);
        let coverage = self.coverage();
        let (cx, ring, replica) = (&mut self.cx, &self.membership, &self.replica);
        let leads = self.sharding.leads(cx, ring.table(), &name);
        let step = (self.lookups).resolve(cx, ring, replica, &coverage, leads, name);
        self.follow_lookup(step);
        self.reset_trickle_if_asked();
    }

    /// Declares that whatever no node in reach holds is lost for good, so that its names are
    /// absent. This node tells the whole ring. Data that does return is merged as ever.
    pub fn accept_loss(&mut self, now_ms: u64) {
        self.cx.advance(now_ms);
        let table = self.membership.table();
        self.sharding.accept_loss(&mut self.cx, table);
        self.settle();
    }

    /// Steps out of the ring and hands off everything. [`Event::Left`] says when that is done; it
    /// never is while no other node is in reach. Nothing is dropped here.
    pub fn leave(&mut self, now_ms: u64) {
        self.cx.advance(now_ms);
        let change = self.sharding.leave(&mut self.cx);
        self.follow_range_change(change);
        self.membership.announce_leaving(&mut self.cx);
        self.settle();
    }

    /// Says that everything before the [`Event::Flush`] with this number is on disk.
    pub fn handle_flushed(&mut self, now_ms: u64, number: u64) {
        self.cx.advance(now_ms);
        self.sharding.handle_flushed(&mut self.cx, number);
    }

    /// Takes an opened datagram. One that is malformed, or of a later release's kind, is ignored.
    pub fn handle_datagram(&mut self, now_ms: u64, addr: SocketAddr, payload: &[u8]) {
        self.cx.advance(now_ms);
        if payload.len() <= MAX_PAYLOAD_BYTES
            && let Ok(Packet { from: id, message }) = minicbor::decode(payload)
        {
            self.dispatch(Contact { id, addr }, &message);
            self.settle();
        }
    }

    /// Does what is due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now_ms: u64) {
        self.cx.advance(now_ms);
        for timer in Timer::ALL {
            if (self.deadline_ms(timer)).is_some_and(|at_ms| at_ms <= self.cx.now_ms()) {
                self.fire(timer);
                self.reset_trickle_if_asked();
            }
        }
        self.settle();
    }

    /// When `handle_timeout` is next due. It may be in the past.
    pub fn poll_timeout(&self) -> u64 {
        let deadlines_ms = Timer::ALL.map(|timer| self.deadline_ms(timer));
        deadlines_ms.into_iter().flatten().fold(u64::MAX, u64::min)
    }

    /// The next datagram to seal and send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.cx.poll_transmit()
    }

    /// The next event for the caller.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.cx.poll_event()
    }

    /// The writes that this node holds.
    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    /// Which names the replica can answer for now.
    pub fn coverage(&self) -> Coverage {
        (self.sharding).coverage(&self.cx, &self.membership, &self.replica)
    }

    /// This node's position in the ring, and its partition id.
    pub fn status(&self) -> Status {
        self.membership.status(self.cx.id())
    }

    /// The working links: the routing table in clockwise order, then the strays.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        self.membership.links()
    }

    /// The links that are being retried, the longest lost first.
    pub fn lost_links(&self) -> &[Contact] {
        self.membership.reconnector().lost_links()
    }

    /// The peers to remember across a restart, the most useful first.
    pub fn contacts(&self) -> Vec<Contact> {
        self.membership.contacts()
    }

    /// A linked node that keeps another number of copies, and that number.
    pub fn other_replicas(&self) -> Option<(Contact, u8)> {
        self.membership.table().other_replicas(&self.cx.config)
    }

    /// Whether [`Event::Left`] has come.
    pub fn has_left(&self) -> bool {
        self.sharding.has_left()
    }

    /// How many writes it holds.
    #[doc(hidden)]
    pub fn held_writes(&self) -> usize {
        self.replica.trie().len()
    }

    /// Frees memory that bulk changes left in one of 256 parts of the replica. It copies the
    /// writes, so it wastes memory where nodes share them, as in a simulation.
    #[doc(hidden)]
    pub fn compact(&mut self, part: u8) {
        self.change_replica(ReplicaChange::Compact(part));
    }

    /// Attests that these zones' serials are to be counted from at least these bases.
    #[doc(hidden)]
    pub fn raise_serial_floors(&mut self, now_ms: u64, wanted: &BTreeMap<Name, u64>) {
        self.cx.advance(now_ms);
        if let Some(floors) = raised_floors(&self.replica, self.cx.id(), wanted) {
            self.attest(SERIAL_FLOORS, &floors);
            self.settle();
        }
    }

    /// When it last had all of a peer's attestations, and the other writes that every node holds.
    #[doc(hidden)]
    pub fn synced_ms(&self) -> Option<u64> {
        self.synced_ms
    }

    #[doc(hidden)]
    pub fn seeds(&self) -> Vec<SocketAddr> {
        self.membership.reconnector().seeds()
    }

    #[doc(hidden)]
    pub fn address_book(&self) -> Vec<Contact> {
        self.presence.address_book()
    }

    /// Who an opened datagram claims to be from.
    #[doc(hidden)]
    pub fn sender_of(payload: &[u8]) -> Option<NodeId> {
        minicbor::decode(payload).ok().map(|it: Packet| it.from)
    }

    /// Pings a linked peer now, for the sake of its reply.
    #[doc(hidden)]
    pub fn ping(&mut self, now_ms: u64, addr: SocketAddr) {
        self.cx.advance(now_ms);
        let peer = self.links().find(|link| link.contact.addr == addr);
        self.check(peer.map(|link| link.contact));
    }

    /// Attests that the node has ended a registration, and that these still stand. Returns false
    /// if its quota has no room for that.
    #[doc(hidden)]
    pub fn attest_roster(&mut self, now_ms: u64, standing: &[RecordHash]) -> bool {
        self.cx.advance(now_ms);
        let roster = Roster::next(self.cx.id(), &self.replica, standing);
        roster.iter().for_each(|it| self.attest(ROSTER, it));
        self.settle();
        roster.is_some()
    }

    /// Attests that the node is leaving or, with the default, that it is back.
    #[doc(hidden)]
    pub fn attest_departure(&mut self, now_ms: u64, departure: &Departure) {
        self.cx.advance(now_ms);
        self.attest(DEPARTURE, departure);
        self.settle();
    }

    /// The timer table: which component owns each deadline.
    fn deadline_ms(&self, timer: Timer) -> Option<u64> {
        match timer {
            Timer::Probe => self.membership.probe_deadline_ms(),
            Timer::Push => self.broadcast.deadline_ms(),
            Timer::Lookup => self.lookups.deadline_ms(),
            Timer::HandOff => self.sharding.deadline_ms(),
            Timer::Writer => self.earlier_writers.deadline_ms(),
            Timer::Pull => self.anti_entropy.deadline_ms(),
            Timer::Coverage => self.sharding.coverage_deadline_ms(),
            Timer::Reconnect => self.membership.reconnector().deadline_ms(),
            Timer::Presence => self.presence.review_deadline_ms(),
            Timer::Search => self.presence.search_deadline_ms(),
            Timer::AddressBook => self.presence.address_book_deadline_ms(),
            Timer::Orphans => self.orphans.deadline_ms(),
            Timer::Gossip => Some(self.trickle.deadline_ms()),
            Timer::Predecessor => self.membership.predecessor_deadline_ms(&self.cx),
        }
    }

    fn fire(&mut self, timer: Timer) {
        let (cx, ring, replica) = (&mut self.cx, &mut self.membership, &self.replica);
        let held = self.sharding.holdings(replica);
        match timer {
            Timer::Probe => self.resend_pings(),
            Timer::Push => self.resend_pushes(),
            Timer::Lookup => self.retry_lookups(),
            Timer::HandOff => self.sharding.resend(cx),
            Timer::Pull => self.anti_entropy.resend(cx, ring, replica),
            Timer::Coverage | Timer::Writer => self.settle(),
            Timer::Reconnect => ring.retry_lost_link(cx, held),
            Timer::Presence => self.review_presence(),
            Timer::Search => ring.seek(cx, held, self.presence.continue_search(cx)),
            Timer::AddressBook => self.presence.extend_address_book(cx, ring.table()),
            Timer::Orphans => {
                for (owner, write) in self.orphans.step(cx, replica) {
                    self.earlier_writers.owe(cx, owner, &write);
                }
            }
            Timer::Gossip => self.gossip(),
            Timer::Predecessor => {
                let predecessor = ring.table().predecessor().map(|peer| peer.contact);
                self.check(predecessor);
            }
        }
    }

    fn dispatch(&mut self, from: Contact, message: &Message<'_>) {
        let (cx, ring, replica) = (&mut self.cx, &mut self.membership, &self.replica);
        let (held, is_own_id) = (self.sharding.holdings(replica), from.id == cx.id());
        match message {
            Message::Ping(ping) if is_own_id => {
                ring.handle_own_ping(cx, held, &self.identity, from.addr, ping.nonce);
            }
            Message::Ack(ack) if is_own_id => ring.handle_own_ack(cx, &self.identity, ack),
            _ if is_own_id => {}
            Message::Ping(ping) => self.handle_ping(from, ping),
            Message::Ack(ack) => self.handle_ack(from, ack),
            Message::Hints(hints) => ring.handle_hints(cx, held, from, hints),
            Message::Find(find) => ring.handle_find(cx, from, find),
            Message::Found(found) => ring.handle_found(cx, held, from, found),
            Message::Leaving(leaving) => {
                let change = ring.handle_leaving(cx, held, from.id, leaving);
                self.follow_ring_change(change);
            }
            Message::Push(push) => self.handle_push(from, push),
            Message::PushAck(ack) => self.broadcast.handle_ack(ack),
            Message::Compare(compare) => {
                let (table, is_gateway) = (ring.table(), compare.is_gateway == Some(true));
                let known = self
                    .sharding
                    .note_pull_by(cx, table, replica, from, is_gateway);
                self.anti_entropy.respond(cx, replica, from, compare, known);
            }
            Message::Compared(reply) => self.handle_compared(from.id, reply),
            Message::SyncRequest(request) => {
                Sharding::check_kept(cx, replica, from, request);
                self.pull(self.sharding.accept_sync(from, request));
            }
            Message::Outdated(outdated) => {
                for name in names_in(replica, &outdated.kept) {
                    self.start_lookup(Goal::Evidence(name));
                }
            }
            Message::Receipt(receipt) => {
                if let Some(writes) = self.sharding.handle_receipt(cx, replica, from.id, receipt) {
                    self.anti_entropy.note_evicted(replica, &writes);
                    self.change_replica(ReplicaChange::Evict(writes));
                }
            }
            Message::Ask(ask) => self.sharding.handle_ask(cx, ring, replica, from, ask),
            Message::Answer(answer) => {
                self.sharding.handle_answer(from.id, answer);
                let step = (self.lookups).handle_answer(cx, ring, replica, from.id, answer);
                self.follow_lookup(step);
            }
            Message::GetSuccessors(ask) => Presence::list_successors(cx, ring.table(), from, ask),
            Message::Successors(reply) => self.presence.handle_successors(cx, from, reply),
        }
    }

    /// After an input, updates the token ranges, hand-off, presence and the gossip timer.
    fn settle(&mut self) {
        let (cx, ring, replica) = (&mut self.cx, &self.membership, &self.replica);
        let change = self.sharding.review(cx, ring, replica);
        self.follow_range_change(change);
        loop {
            let (cx, table) = (&mut self.cx, self.membership.table());
            match self.sharding.next_hand_off(cx, table, &self.replica) {
                Some(token) => self.start_lookup(Goal::Holders(token)),
                None => break,
            }
        }
        while let Some(token) = self.sharding.next_former_token(&mut self.cx) {
            self.start_lookup(Goal::FormerHolders(token));
        }
        self.tell_earlier_writers();
        (self.presence).watch_ring(&self.cx, &self.membership, &self.replica);
        self.reset_trickle_if_asked();
    }

    fn tell_earlier_writers(&mut self) {
        while let Some(step) = (self.earlier_writers).next(&self.cx, |it| self.broadcast.awaits(it))
        {
            match step {
                Delivery::Locate(writer) => self.start_lookup(Goal::Writer(writer)),
                Delivery::Push(writer, writes) => self.push_to(writer, &writes),
            }
        }
    }

    /// Changes the replica, and tells the caller and the components. Returns the writes that are
    /// new.
    fn change_replica(&mut self, change: ReplicaChange) -> Vec<Write> {
        let (cx, table, replica) = (&mut self.cx, self.membership.table(), &mut self.replica);
        let is_stored = matches!(change, ReplicaChange::Publish(_));
        let mut exposures = Vec::new();
        let (claims, mut delta) = match change {
            ReplicaChange::Publish(writes) | ReplicaChange::Learn(writes) => {
                exposures = Exposure::all(replica, &self.identity, &writes, is_stored);
                (Some(replica.claims_before(&writes)), replica.merge(writes))
            }
            ReplicaChange::Evict(writes) => (None, replica.evict(writes)),
            ReplicaChange::Absences(absences) => (None, replica.set_absences(absences)),
            ReplicaChange::Compact(part) => {
                replica.compact(part);
                return Vec::new();
            }
        };
        self.presence.note_change(cx, table, replica, &delta);
        if table.is_cluster_sharded(&cx.config) {
            self.orphans.note_change(cx, replica, &delta);
        }
        if let Some(is_announced) = self.sharding.announced(cx, table, is_stored) {
            (self.earlier_writers).note_change(cx, replica, &delta, is_announced);
        }
        let has_dropped_claims = delta.dropped.iter().any(Write::has_owned_values);
        let has_reserved = delta.added.iter().any(|it| is_reserved(it.name_wire()));
        let added = match is_stored {
            true => std::mem::take(&mut delta.added),
            false => delta.added.clone(),
        };
        if let Some(refusal) = delta.refused.take_if(|_| !is_stored) {
            cx.emit(Event::Refused(refusal));
        }
        // A published revocation also drops writes that came after the caller made its draft.
        if (is_stored && has_reserved) || (!is_stored && !delta.is_empty()) {
            cx.emit(Event::Learned(delta));
        }
        if has_reserved {
            // After a grant, peers have writes for us that we refused before.
            cx.request_trickle_reset();
        }
        self.anti_entropy.note_added(cx, replica, &added);
        let conflicts = &mut self.name_conflicts;
        let witness = |before| conflicts.witness(cx, table, replica, before, has_dropped_claims);
        if let Some(accusations) = claims.and_then(witness) {
            self.attest(LATECOMERS, &accusations);
        }
        exposures.into_iter().for_each(|it| self.rescue(&it));
        added
    }

    /// Writes again what a floor took from this node's writes without having seen them.
    fn rescue(&mut self, exposure: &Exposure) {
        let rng = &mut self.cx.rng;
        if let Some(write) = exposure.rescue(&self.replica, &self.identity, || rng.next_u64()) {
            let added = self.change_replica(ReplicaChange::Learn(vec![write]));
            self.spread(added);
        }
    }

    /// Replaces this node's attestation of one type.
    fn attest(&mut self, rtype: u16, statement: &impl Encode<()>) {
        let edit = Edit::Set {
            rtype,
            ttl: None,
            rdatas: vec![encode(statement)],
        };
        let name = attestation_name(self.cx.id());
        let write = Draft::reserved_write(&self.replica, &self.identity, &name, &edit);
        let added = self.change_replica(ReplicaChange::Learn(write.into_iter().collect()));
        if self.membership.table().estimated_nodes() <= MAX_NODES_FOR_ATTESTATION_PUSH {
            self.push_to_all(&added);
        }
    }

    fn review_presence(&mut self) {
        let (ring, is_leaving) = (&self.membership, self.sharding.is_leaving());
        if let Some(gap) =
            (self.presence).review(&self.cx, ring, &self.replica, &self.identity, is_leaving)
        {
            self.attest(GAP, &gap);
        }
        let absences = (self.presence).absences(&self.cx, &self.membership, &self.replica);
        self.change_replica(ReplicaChange::Absences(absences));
    }

    fn gossip(&mut self) {
        let tick = self.trickle.tick(&mut self.cx, self.membership.table());
        self.check(tick.targets);
        let held = self.sharding.holdings(&self.replica);
        let change = self.membership.tick(&mut self.cx, held);
        self.follow_ring_change(change);
        let targets = (self.sharding).gossip_targets(&mut self.cx, &self.membership, tick.number);
        self.check(targets);
        (self.sharding).tick(&mut self.cx, &self.membership, &self.replica);
    }

    fn reset_trickle_if_asked(&mut self) {
        if self.cx.take_trickle_reset() {
            self.trickle.reset(&self.cx);
        }
    }

    /// Has the failure detector ping these peers.
    fn check(&mut self, peers: impl IntoIterator<Item = Contact>) {
        let held = self.sharding.holdings(&self.replica);
        for peer in peers {
            self.membership.check(&mut self.cx, held, peer);
        }
    }

    fn handle_ping(&mut self, from: Contact, ping: &Ping) {
        let (cx, ring, replica) = (&mut self.cx, &mut self.membership, &self.replica);
        if self.sharding.is_leaving() {
            return cx.send(from.addr, Message::Leaving(Leaving { nonce: ping.nonce }));
        }
        self.sharding.note_history(cx, replica, ping.share.as_ref());
        let held = self.sharding.holdings(replica);
        // The side with fewer writes pulls first, and then sends a sync request if there is need.
        let scope = ring.answer_ping(cx, held, from, ping);
        self.pull(scope.map(|scope| PullOrder::new(from, scope, PullReason::Mismatch)));
        let held = self.sharding.holdings(&self.replica);
        (self.membership).verify_sender(&mut self.cx, held, from, ping);
    }

    fn handle_ack(&mut self, from: Contact, ack: &Ack) {
        let (cx, ring, replica) = (&mut self.cx, &mut self.membership, &self.replica);
        let Some(reply) = ring.handle_ack(cx, self.sharding.holdings(replica), from.id, ack) else {
            return;
        };
        (self.sharding).note_ring_change(cx, ring.table(), reply.change);
        ring.set_share(&reply);
        if reply.is_new_link {
            self.earlier_writers.note_answer(reply.peer);
        }
        self.synced_ms = (reply.agreed.as_ref().map(|_| cx.now_ms())).or(self.synced_ms);
        for catch_up in self.sharding.note_ping_reply(cx, ring, replica, &reply) {
            self.pull(catch_up);
        }
        if reply.is_behind || self.sharding.can_learn_from(&self.cx, &reply) {
            let order = PullOrder::new(reply.peer, reply.overlap, PullReason::Mismatch);
            self.pull(Some(order));
        }
        let held = self.sharding.holdings(&self.replica);
        let change = self.membership.review_partition_id(&mut self.cx, held);
        self.follow_ring_change(change);
    }

    fn resend_pings(&mut self) {
        let (cx, ring, replica) = (&mut self.cx, &mut self.membership, &self.replica);
        let silence = ring.resend_pings(cx, self.sharding.holdings(replica));
        for &peer in &silence.failed {
            self.anti_entropy.abandon(cx, ring, replica, peer);
            let change = ring.declare_failed(cx, self.sharding.holdings(replica), peer);
            self.sharding.note_ring_change(cx, ring.table(), change);
        }
        ring.investigate(cx, self.sharding.holdings(replica), &silence);
    }

    fn follow_ring_change(&mut self, change: RingChange) {
        let table = self.membership.table();
        self.sharding.note_ring_change(&self.cx, table, change);
    }

    fn follow_range_change(&mut self, change: RangeChange) {
        if change == RangeChange::GivenUp {
            self.anti_entropy.invalidate();
        }
    }

    fn push_to_all(&mut self, writes: &[Write]) {
        (self.broadcast).send_to_all(&mut self.cx, &self.membership, writes);
    }

    fn push_to(&mut self, peer: Contact, writes: &[Write]) {
        (self.broadcast).send_to(&mut self.cx, &self.membership, peer, writes);
    }

    fn push_to_gateways(&mut self, writes: &[Write]) {
        for gateway in self.sharding.gateways_for(&mut self.cx, writes) {
            self.push_to(gateway, writes);
        }
    }

    fn handle_push(&mut self, from: Contact, push: &Push<'_>) {
        let (cx, replica) = (&mut self.cx, &self.replica);
        let Some(mut received) = self.broadcast.receive(cx, replica, from, push) else {
            return;
        };
        (received.writes).retain(|write| self.sharding.should_hold(cx, replica, write));
        self.change_replica(ReplicaChange::Learn(received.writes));
        if let Some(relay) = &received.relay {
            self.broadcast.relay(&mut self.cx, &self.membership, relay);
        }
    }

    fn resend_pushes(&mut self) {
        for push in self.broadcast.take_overdue(self.cx.now_ms()) {
            self.check(push.suspect(self.membership.table()));
            let unreachable = self.broadcast.retry(&mut self.cx, &self.membership, push);
            if let Some(Unreachable(peer)) = unreachable {
                self.sharding.forget_gateway(peer);
                self.earlier_writers.note_unreachable(&self.cx, peer);
            }
        }
    }

    fn pull(&mut self, order: Option<PullOrder>) {
        let (cx, ring, replica) = (&mut self.cx, &self.membership, &self.replica);
        if let Some(order) = order.filter(|it| !self.sharding.defers(ring, replica, it)) {
            self.anti_entropy.pull(cx, ring, replica, order);
        }
    }

    fn handle_compared(&mut self, from: NodeId, reply: &Compared<'_>) {
        let (cx, replica) = (&mut self.cx, &self.replica);
        let Some(mut fetched) = self.anti_entropy.receive(cx, replica, reply) else {
            return;
        };
        fetched.note_sender(from);
        let added = self.change_replica(ReplicaChange::Learn(fetched.writes().to_vec()));
        if self.membership.table().is_cluster_sharded(&self.cx.config) {
            self.push_to_gateways(&added);
        }
        self.sharding.note_pulled(&self.cx, &self.replica, &added);
        self.push_to(fetched.peer(), &fetched.corrections(&self.replica, &added));
        let (cx, ring, replica) = (&mut self.cx, &self.membership, &self.replica);
        if let Some(pull) = self.anti_entropy.resume(cx, ring, replica, fetched, &added) {
            if pull.order.scope.includes(&RangeSet::common()) {
                self.synced_ms = Some(cx.now_ms());
            }
            let next = self.sharding.note_completed_pull(cx, ring, replica, pull);
            self.pull(next);
        }
    }

    fn start_lookup(&mut self, goal: Goal) {
        let (cx, ring) = (&mut self.cx, &self.membership);
        let step = self.lookups.start(cx, ring, &self.replica, goal);
        self.follow_lookup(step);
    }

    fn retry_lookups(&mut self) {
        for walk in self.lookups.take_overdue(self.cx.now_ms()) {
            self.check(walk.suspect(&self.membership));
            let step = self.lookups.retry(&mut self.cx, &self.membership, walk);
            self.follow_lookup(step);
        }
    }

    fn follow_lookup(&mut self, step: LookupStep) {
        match step {
            LookupStep::Nothing => {}
            LookupStep::Found(finding) => {
                self.change_replica(ReplicaChange::Learn(finding.updates_for(&self.replica)));
                let lookup = finding.into_lookup(&self.replica);
                self.cx.emit(Event::LookedUp(lookup));
            }
            LookupStep::Located(token, location) => {
                let (cx, table) = (&mut self.cx, self.membership.table());
                if let Some(mut plan) = self.sharding.plan_transfer(cx, table, token, location) {
                    self.pull(plan.pull.take());
                    (self.sharding).start_transfer(&mut self.cx, &self.replica, plan);
                }
            }
            LookupStep::LocatedFormer(token, location) => {
                (self.sharding).ask_former_holders(&mut self.cx, &self.membership, token, location);
            }
            LookupStep::Writer(id, found) => self.earlier_writers.note_located(&self.cx, id, found),
            LookupStep::Correct(holder, removals, paused) => {
                self.push_to(holder, &removals);
                let step = (self.lookups).ask_again(&mut self.cx, &self.membership, *paused);
                self.follow_lookup(step);
            }
        }
    }
}
