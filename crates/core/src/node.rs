//! One node's state, and the way in and out of it.

use std::collections::VecDeque;
use std::net::SocketAddr;

use minicbor::Encode;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::gossip::{Pushes, Turns};
use crate::lookup::Lookups;
use crate::partition::Partition;
use crate::placement::{Courier, Knowledge, Placement};
use crate::reach::{Book, Reach, Search};
use crate::record::{attestation_name, is_reserved, live_records_marker};
use crate::repair::{News, Repairs};
use crate::ring::{LostLinks, Peer, Probes, Strays, Table};
use crate::trust::FreshClaims;
use crate::wire::{Message, Packet, encode};
use crate::{
    Config, Contact, Delta, Draft, Edit, Event, Identity, Label, Link, MAX_PAYLOAD_BYTES, NodeId,
    Replica, Role, Status, Transmit, Write,
};

/// In a larger ring a split brings so many statements that they are left to gossip, which batches.
const MAX_NODES_FOR_PUSH: u64 = 128;

/// The protocol of one node, as a state machine with no I/O, clock or randomness of its own.
///
/// The host feeds it through the methods that take `now_ms`: milliseconds on any monotonic clock.
/// After each such call the host must drain [`poll_transmit`](Self::poll_transmit) and
/// [`poll_event`](Self::poll_event), and arrange to call [`handle_timeout`](Self::handle_timeout)
/// at [`poll_timeout`](Self::poll_timeout). The same inputs and seed give the same outputs.
#[derive(Debug, Clone)]
pub struct Node {
    pub(crate) config: Config,
    pub(crate) id: NodeId,
    pub(crate) identity: Identity,
    pub(crate) started_ms: u64,
    pub(crate) now_ms: u64,
    pub(crate) rng: ChaCha8Rng,
    pub(crate) replica: Replica,

    pub(crate) table: Table,
    pub(crate) strays: Strays,
    pub(crate) lost: LostLinks,
    pub(crate) probes: Probes,
    pub(crate) has_new_successor: bool,
    pub(crate) next_introduction_ms: u64,
    pub(crate) next_twin_check_ms: u64,

    pub(crate) partition: Partition,
    pub(crate) turns: Turns,
    pub(crate) pushes: Pushes,
    pub(crate) repairs: Repairs,
    pub(crate) news: News,

    pub(crate) placement: Placement,
    pub(crate) knowledge: Knowledge,
    pub(crate) courier: Courier,
    pub(crate) lookups: Lookups,
    pub(crate) reach: Reach,
    pub(crate) search: Search,
    pub(crate) book: Book,
    pub(crate) fresh_claims: FreshClaims,

    transmits: VecDeque<Transmit>,
    events: VecDeque<Event>,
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
        let id = identity.id();
        let mut node = Self {
            id,
            identity: identity.clone(),
            started_ms: now_ms,
            now_ms,
            rng: ChaCha8Rng::from_seed(rng_seed),
            replica,
            table: Table::new(id, config.replicas.predecessors()),
            config,
            strays: Strays::default(),
            lost: LostLinks::default(),
            probes: Probes::default(),
            has_new_successor: false,
            next_introduction_ms: 0,
            next_twin_check_ms: 0,
            partition: Partition::new(Label { version: 0, id }, None),
            turns: Turns::default(),
            pushes: Pushes::default(),
            repairs: Repairs::default(),
            news: News::default(),
            placement: Placement::default(),
            knowledge: Knowledge::default(),
            courier: Courier::default(),
            lookups: Lookups::default(),
            reach: Reach::default(),
            search: Search::default(),
            book: Book::default(),
            fresh_claims: FreshClaims::default(),
            transmits: VecDeque::new(),
            events: VecDeque::new(),
        };
        node.knowledge.may_found = node.has_user_writes();
        node.start_turns();
        node.rejoin(remembered);
        node.note_ring_for_reach();
        node
    }

    fn rejoin(&mut self, contacts: &[Contact]) {
        for &contact in contacts.iter().rev().filter(|other| other.id != self.id) {
            self.lost.remember(contact, self.now_ms, &mut self.rng);
        }
        self.ping_lost_links();
    }

    /// Goes on under a new id, with the same records, seeds and contacts.
    pub fn replace_identity(&mut self, now_ms: u64, identity: &Identity) {
        self.advance(now_ms);
        let contacts = self.contacts();
        self.id = identity.id();
        self.identity = identity.clone();
        self.table = Table::new(self.id, self.config.replicas.predecessors());
        self.strays = Strays::default();
        self.probes = Probes::default();
        self.pushes = Pushes::default();
        self.search = Search::default();
        let (version, id) = (0, self.id);
        self.partition = Partition::new(Label { version, id }, None);
        self.lost.rearm_seeds();
        self.rejoin(&contacts);
    }

    /// Starts from given links as if they had long been confirmed, under a label that names
    /// `lowest`. Simulations use it to begin with a settled ring, or a tangled one.
    pub fn assume_links(&mut self, links: &[Contact], lowest: Contact) {
        let label = Label {
            version: 0,
            id: lowest.id,
        };
        self.partition = Partition::new(label, (lowest.id != self.id).then_some(lowest.addr));
        for &contact in links {
            self.table.insert(Peer::new(contact, label, self.now_ms));
        }
        self.assume_arc();
        self.assume_knowledge();
        self.start_turns();
    }

    /// Takes an opened datagram. One that is malformed, or of a later release's kind, is ignored.
    pub fn handle_datagram(&mut self, now_ms: u64, addr: SocketAddr, payload: &[u8]) {
        self.advance(now_ms);
        if payload.len() > MAX_PAYLOAD_BYTES {
            return;
        }
        let Ok(Packet { from: id, message }) = minicbor::decode(payload) else {
            return;
        };
        let from = Contact { id, addr };
        match message {
            Message::Ping(ping) => self.handle_ping(from, &ping),
            Message::Ack(ack) => self.handle_ack(from, ack),
            _ if id == self.id => {}
            Message::Hints(hints) => self.handle_hints(from, &hints),
            Message::Find(find) => self.handle_find(from, &find),
            Message::Found(found) => self.handle_found(from, &found),
            Message::Push(push) => self.handle_push(from, &push),
            Message::PushAck(ack) => self.handle_push_ack(&ack),
            Message::Compare(compare) => self.handle_compare(from, &compare),
            Message::Compared(reply) => self.handle_compared(&reply),
            Message::Nudge(nudge) => self.handle_nudge(from, &nudge),
            Message::Receipt(receipt) => self.handle_receipt(from, &receipt),
            Message::Ask(ask) => self.handle_ask(from, &ask),
            Message::Answer(answer) => self.handle_answer(from, &answer),
            Message::Leaving(leaving) => self.handle_leaving(from, &leaving),
            Message::RollCall(call) => self.handle_roll_call(from, &call),
            Message::Roll(roll) => self.handle_roll(from, &roll),
        }
        self.review_placement();
    }

    /// Does what is due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now_ms: u64) {
        self.advance(now_ms);
        let now_ms = self.now_ms;
        let is_due = |deadline_ms: Option<u64>| deadline_ms.is_some_and(|at_ms| at_ms <= now_ms);
        self.expire_probes();
        self.expire_pushes();
        self.expire_lookups();
        self.expire_errands();
        if is_due(self.repairs.next_deadline_ms()) {
            self.expire_repairs();
        }
        if is_due(self.lost.next_deadline_ms()) {
            self.retry_one_lost_link();
        }
        if is_due(self.reach.due_ms) {
            self.review_reach();
        }
        if is_due(self.search.next_deadline_ms()) {
            self.continue_search();
        }
        if is_due(self.book.next_ms) {
            self.walk_on();
        }
        if self.turns.next_ms <= now_ms {
            self.take_turn();
        }
        if let (true, Some(peer)) = (
            is_due(self.predecessor_deadline_ms()),
            self.table.predecessor(),
        ) {
            self.check(peer.contact);
        }
        self.review_placement();
    }

    /// Takes this node's own writes, once they are on disk, and sends them on their way.
    pub fn publish(&mut self, now_ms: u64, writes: Vec<Write>) {
        self.advance(now_ms);
        let claims = self.replica.claims_before(&writes);
        let mut delta = self.replica.merge(writes);
        let has_dropped_claims = drops_claims(&delta);
        let mut added = std::mem::take(&mut delta.added);
        self.note_added(&added);
        // A revocation also takes the writes that came after the host made its draft.
        if added.iter().any(|write| is_reserved(write.name_wire())) {
            self.emit(Event::Learned(delta));
        }
        self.witness_claims(claims, has_dropped_claims);
        if added.iter().any(Write::has_live_values) {
            added.extend(self.merge_learned(vec![live_records_marker().clone()]));
        }
        let for_everyone = self.dispatch(added);
        if self.config.eager_push {
            self.push_own(&for_everyone);
        } else {
            self.hurry();
        }
        self.review_placement();
    }

    /// When `handle_timeout` is next due. It may be in the past.
    pub fn poll_timeout(&self) -> u64 {
        let deadlines_ms = [
            self.probes.next_deadline_ms(),
            self.pushes.next_deadline_ms(),
            self.repairs.next_deadline_ms(),
            self.lookups.next_deadline_ms(),
            self.courier.next_deadline_ms(),
            self.reach.due_ms,
            self.search.next_deadline_ms(),
            self.book.next_ms,
            self.lost.next_deadline_ms(),
            self.predecessor_deadline_ms(),
        ];
        let deadlines_ms = deadlines_ms.into_iter().flatten();
        deadlines_ms.fold(self.turns.next_ms, u64::min)
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.transmits.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    /// How many writes it holds.
    #[doc(hidden)]
    pub fn held_writes(&self) -> usize {
        self.replica.trie().len()
    }

    /// Frees memory that bulk changes left in one of 256 parts of the replica. It copies the
    /// writes, so it does not suit a host whose nodes share them.
    #[doc(hidden)]
    pub fn tidy(&mut self, part: u8) {
        self.replica.compact(part);
    }

    pub fn status(&self) -> Status {
        Status {
            id: self.id,
            label: self.partition.label(),
            successor: self.table.successor().map_or(self.id, Peer::id),
            predecessor: self.table.predecessor().map_or(self.id, Peer::id),
            estimated_nodes: self.table.estimated_nodes(),
        }
    }

    /// The working links: the routing table in clockwise order, then the strays.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        let strays = self.strays.peers().map(|peer| peer.link(Role::Stray));
        self.table.links().chain(strays)
    }

    /// The links that are being retried, the longest lost first.
    pub fn lost_links(&self) -> &[Contact] {
        self.lost.links()
    }

    /// The peers to remember across a restart, the most useful first.
    pub fn contacts(&self) -> Vec<Contact> {
        let lost = self.lost.links().iter().rev().copied();
        self.links().map(|link| link.contact).chain(lost).collect()
    }

    pub(crate) fn advance(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
    }

    pub(crate) fn peer(&self, id: NodeId) -> Option<&Peer> {
        let stray = || self.strays.peers().find(|peer| peer.id() == id);
        self.table.get(id).or_else(stray)
    }

    pub(crate) fn peer_mut(&mut self, id: NodeId) -> Option<&mut Peer> {
        self.table.get_mut(id).or_else(|| self.strays.get_mut(id))
    }

    /// Checks the writes that are not held already. Also says whether all of them were genuine.
    pub(crate) fn verify_unknown<'a>(
        &self,
        writes: impl Iterator<Item = &'a [u8]>,
    ) -> (Vec<Write>, bool) {
        let unknown = writes.filter(|bytes| !self.replica.holds(bytes));
        let checked: Vec<_> = unknown
            .map(|bytes| self.config.verifier.verify(bytes))
            .collect();
        let is_genuine = checked.iter().all(Result::is_ok);
        (checked.into_iter().flatten().collect(), is_genuine)
    }

    /// Returns the writes that were new.
    pub(crate) fn merge_learned(&mut self, writes: Vec<Write>) -> Vec<Write> {
        let claims = self.replica.claims_before(&writes);
        let mut delta = self.replica.merge(writes);
        let has_dropped_claims = drops_claims(&delta);
        if let Some(refusal) = delta.refused.take() {
            self.emit(Event::Refused(refusal));
        }
        let added = delta.added.clone();
        self.note_added(&added);
        if !delta.is_empty() {
            self.emit(Event::Learned(delta));
        }
        self.witness_claims(claims, has_dropped_claims);
        added
    }

    /// Replaces this node's statement of one type.
    pub(crate) fn testify(&mut self, rtype: u16, statement: &impl Encode<()>) {
        let edit = Edit::Set {
            rtype,
            ttl: None,
            rdatas: vec![encode(statement)],
        };
        let name = attestation_name(self.id);
        let writes = Draft::reserved_write(&self.replica, &self.identity, &name, &edit);
        let added = self.merge_learned(writes.into_iter().collect());
        if self.table.estimated_nodes() <= MAX_NODES_FOR_PUSH {
            self.push_own(&added);
        }
    }

    fn note_added(&mut self, writes: &[Write]) {
        self.note_news(writes);
        let is_any_reserved = writes.iter().any(|write| is_reserved(write.name_wire()));
        if is_any_reserved {
            // After a grant, peers have writes for us that we refused before.
            self.hurry();
        }
        if is_any_reserved || writes.iter().any(Write::has_owned_values) {
            self.review_reach_soon();
        }
    }

    /// Draws the consequences of an input for the arc, the writes outside it, and who is in reach.
    pub(crate) fn review_placement(&mut self) {
        self.review_arc();
        self.consider_founding();
        self.run_errands();
        self.note_ring_for_reach();
    }

    pub(crate) fn send(&mut self, to: SocketAddr, message: Message<'_>) {
        let kind = message.traffic();
        let packet = Packet {
            from: self.id,
            message,
        };
        let payload = encode(&packet);
        debug_assert!(payload.len() <= MAX_PAYLOAD_BYTES, "{kind:?} is too large");
        self.transmits.push_back(Transmit { to, payload, kind });
    }

    pub(crate) fn emit(&mut self, event: Event) {
        if event != Event::ContactsChanged || !self.events.contains(&event) {
            self.events.push_back(event);
        }
    }
}

fn drops_claims(delta: &Delta) -> bool {
    delta.dropped.iter().any(Write::has_owned_values)
}
