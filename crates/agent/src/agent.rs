//! The router: it hands each input to one part, and carries that part's outcome to the others.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};

use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;
use ringdns_core::internal::{Departure, Roster};
use ringdns_core::{Coverage, Event, Identity, Name, Node, NodeId, Transmit};
use ringdns_dns::mdns::Heard;

use crate::address::{Address, worth_publishing};
use crate::commit::{
    Committer, Durability, MAX_WAITING_REQUESTS, Request, StoreOutcome, WriteError,
};
use crate::discovery::{self, Channel, Discovery, DiscoveryAction};
use crate::history::{Admission, ForeignRecords};
use crate::identity::OwnIdentity;
use crate::keyring::{KeyChange, KeyError, KeyId, KeyStep, Keyring, Keys, PeersBehind};
use crate::output::{Datagram, File, Output, Reply, Ticket};
use crate::publisher::Publisher;
use crate::registry::{
    Check, EditStep, Instance, Reconciler, Registrations, RegistryEdit, RegistryError,
    RegistryStatus, Selector, Takeover,
};
use crate::serial::{Raiser, Serials};
use crate::source::{Commit, Source, has_soa};
use crate::start::{Settings, Stored, start_core};
use crate::survey::{Survey, Surveyor};
use crate::view::{Publication, Status};

/// One whole node, as a state machine with no I/O, clock or randomness of its own.
///
/// `R` is the driver's kind of [`Request`]. Times are milliseconds since
/// [`new`](Self::new), on a monotonic clock. The same inputs and seed give the same outputs.
///
/// The driver's part:
/// - After each call that takes `now_ms`, and after `new`, call
///   [`poll_output`](Self::poll_output) until it gives `None`, and do what each output says.
/// - Call [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout). Also
///   call it while the agent [`is_busy`](Self::is_busy), with waiting packets handled in between.
///
/// No call does work in proportion to a request's size. Signing, storing and indexing are outputs,
/// which a driver can run on other threads.
#[derive(Debug, Clone)]
pub struct Agent<R> {
    now_ms: u64,
    rng: ChaCha20Rng,
    stage: Stage,
    peer_ip: IpAddr,
    advertise: Vec<IpAddr>,

    core: Node,
    identity: OwnIdentity,
    keys: Keys<Ticket>,
    admission: Admission,
    discovery: Discovery,
    surveyor: Surveyor<Asker<R>>,
    committer: Committer<Source<R>>,
    registrations: Registrations<Ticket>,
    reconciler: Reconciler<Ticket>,
    publisher: Publisher<Output<R>>,
    raiser: Raiser,

    /// Whether the core or a part has had input since the last `advance`.
    has_input: bool,
    /// Whether an attestation of this node, perhaps from another of its runs, is yet to be read.
    has_own_attestation: bool,
    /// The core's state as the publisher last knew it.
    noticed: (
        ringdns_core::Status,
        Option<(ringdns_core::Contact, u8)>,
        Coverage,
    ),
    /// The requests and surveys that have been taken and not yet answered.
    open_requests: usize,
    next_ticket: u64,
    outputs: VecDeque<Output<R>>,
}

/// Where a node is in its life. It only moves forward.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    /// Until its own records have first been reconciled.
    Starting,
    Running,
    /// It takes no more writes, and is withdrawing its own records.
    Withdrawing,
    /// The core is handing all records to other nodes.
    Leaving,
    /// It waits for the disk, to make one last commit.
    Stopping,
    LastCommit,
    Stopped,
}

/// Who waits for a survey.
#[derive(Debug, Clone)]
enum Asker<R> {
    Writer(R),
    Reader(Ticket),
}

impl<R: Request> Agent<R> {
    /// Starts a node. Loading its records takes time in proportion to them. `seed` must be secret
    /// and random, since keys are drawn from it. Also returns the state for `View::first`.
    pub fn new(settings: Settings, mut stored: Stored, seed: [u8; 32]) -> (Self, Publication) {
        // Peers see what the core draws, so keys come from a generator of their own.
        let mut rng = ChaCha20Rng::from_seed(blake3::derive_key("ringdns agent rng v1", &seed));
        let (core, backlog) = start_core(&settings, &mut stored, seed);
        let (replica, port) = (core.replica(), settings.peer.port());
        let past = stored.past;
        let own = stored.registrations.len();
        let former = past.history.to_take_over(stored.identity.id());
        let foreign = ForeignRecords::find(&past.keys(), &stored.keyring, replica, own);
        let registrations = settings.registrations.into_iter();
        let mut agent = Self {
            now_ms: 0,
            identity: OwnIdentity::new(stored.identity),
            stage: Stage::Starting,
            peer_ip: settings.peer.ip(),
            advertise: settings.advertise,
            keys: Keys::new(stored.keyring, past.from_backup.keys),
            admission: Admission::new(past.history, foreign),
            discovery: Discovery::new(settings.protocol.round_ms, port, &mut rng),
            surveyor: Surveyor::new(),
            committer: Committer::new(backlog),
            registrations: Registrations::new(
                registrations.chain(stored.registrations),
                past.from_backup.registrations,
            ),
            reconciler: Reconciler::new(settings.node_name, port, &settings.protocol, replica),
            publisher: Publisher::new(),
            raiser: Raiser::new(settings.protocol.round_ms),
            has_input: true,
            has_own_attestation: true,
            noticed: (core.status(), core.other_replicas(), core.coverage()),
            open_requests: 0,
            next_ticket: 0,
            outputs: VecDeque::new(),
            rng,
            core,
        };
        for apex in settings.zones {
            if !has_soa(agent.core.replica(), &apex) {
                let zone = Source::Zone(apex, None);
                (agent.committer).enqueue(zone, Survey::default(), Durability::IfWritten);
            }
        }
        agent.take_over_from(former);
        agent.set_addresses(0, &settings.addresses);
        (agent.outputs).push_back(Output::RunChecks(agent.registrations.checks()));
        let state = agent.publication(Vec::new());
        (agent, state)
    }

    /// Says, right after `new`, that the node's own records are published already. Simulations use
    /// it to begin with a large settled cluster, without each node reading all others' records.
    pub fn assume_own_records(&mut self) {
        self.reconciler.assume_reconciled(&mut self.rng);
        self.become_ready();
    }

    /// From now on, neither publishes nor withdraws the node's own records. Simulations use it
    /// where they write such records by hand, as a liar does.
    pub fn stop_reconciling(&mut self) {
        self.reconciler.stop();
        self.become_ready();
    }

    pub fn core(&self) -> &Node {
        &self.core
    }

    pub fn identity(&self) -> &Identity {
        self.identity.current()
    }

    pub fn keyring(&self) -> &Keyring {
        self.keys.ring()
    }

    /// Gives the core an input of which the agent need not know: seeds, a lookup, `accept_loss`.
    /// Writes must go through [`submit`](Self::submit).
    pub fn with_core<T>(&mut self, now_ms: u64, call: impl FnOnce(&mut Node, u64) -> T) -> T {
        self.set_time(now_ms);
        call(&mut self.core, self.now_ms)
    }

    /// Takes the payload of a packet that opened with `key`.
    pub fn handle_packet(&mut self, now_ms: u64, from: SocketAddr, key: KeyId, payload: &[u8]) {
        self.set_time(now_ms);
        // The key may have been retired since the driver opened the packet.
        if self.stage >= Stage::Stopping || !self.keys.ring().holds(key) {
            return;
        }
        if !self.admission.is_held() && self.keys.handle_packet(self.now_ms, from, key, payload) {
            self.core.handle_datagram(self.now_ms, from, payload);
        }
    }

    /// Takes the host's addresses, whenever they change.
    pub fn set_addresses(&mut self, now_ms: u64, addresses: &[Address]) {
        self.set_time(now_ms);
        self.reconciler.set_ips(match &self.advertise[..] {
            [] => worth_publishing(addresses, self.peer_ip),
            advertised => advertised.to_vec(),
        });
    }

    /// Starts discovery on one of the host's [`channels`](crate::channels).
    pub fn open_channel(&mut self, now_ms: u64, channel: Channel) {
        self.set_time(now_ms);
        self.discovery.open(self.now_ms, channel, &mut self.rng);
    }

    pub fn close_channel(&mut self, channel: &Channel) {
        self.discovery.close(channel);
    }

    /// Takes a multicast DNS message that concerns ringdns.
    pub fn handle_multicast(&mut self, now_ms: u64, on: &Channel, from: IpAddr, heard: &Heard) {
        self.set_time(now_ms);
        let before = self.discovery.status();
        let (discovery, mut context) = self.discovery();
        discovery.handle_message(&mut context, on, from, heard);
        if self.discovery.status() != before {
            self.publisher.invalidate();
        }
    }

    /// Takes a write request, with the names to look up before it is applied. It comes back in one
    /// [`Output::Acknowledge`], unless the node stops first.
    pub fn submit(&mut self, now_ms: u64, names: Vec<Name>, request: R) {
        self.set_time(now_ms);
        if self.open_requests >= MAX_WAITING_REQUESTS {
            let refusal = Output::Acknowledge(request, Err(WriteError::Busy));
            return self.outputs.push_back(refusal);
        }
        self.open_requests += 1;
        self.start_survey(Asker::Writer(request), names);
    }

    /// Finds what the ring holds of some names, as before a write, but only to read it.
    pub fn survey(&mut self, now_ms: u64, names: Vec<Name>) -> Result<Ticket, WriteError> {
        self.set_time(now_ms);
        if self.open_requests >= MAX_WAITING_REQUESTS {
            return Err(WriteError::Busy);
        }
        self.open_requests += 1;
        let ticket = self.new_ticket();
        self.start_survey(Asker::Reader(ticket), names);
        Ok(ticket)
    }

    /// Adds a registration, or replaces one of the same record. The reply comes once it is on
    /// disk, its first check has ended, and the view answers accordingly.
    pub fn register(&mut self, now_ms: u64, instance: Instance) -> Result<Ticket, RegistryError> {
        if self.stage >= Stage::Withdrawing {
            return Err(WriteError::Leaving.into());
        }
        if let Some(cause) = self.committer.error() {
            return Err(WriteError::Storage(cause.into()).into());
        }
        self.edit_registrations(now_ms, RegistryEdit::Register(instance))
    }

    /// Removes registrations. The reply comes once that is on disk and in the view.
    pub fn deregister(&mut self, now_ms: u64, which: Selector) -> Result<Ticket, RegistryError> {
        self.edit_registrations(now_ms, RegistryEdit::Deregister(which))
    }

    /// Takes the result of a check, whenever it differs from the last.
    pub fn handle_health(&mut self, now_ms: u64, check: &Check, result: &Result<(), String>) {
        self.set_time(now_ms);
        if self.registrations.note_health(check, result) {
            self.reconciler.note_health_turned();
        }
        self.reconciler.show(self.registrations.take_ready());
        self.publisher.invalidate();
    }

    /// Changes the cluster keys. The reply comes once the change is on disk and in force.
    pub fn change_keys(&mut self, now_ms: u64, change: KeyChange) -> Result<Ticket, KeyError> {
        self.set_time(now_ms);
        if matches!(&change, KeyChange::Add(key) if self.keys.ring().holds(key.id())) {
            self.end_hold();
        }
        let ticket = self.new_ticket();
        self.keys.request_change(ticket, change).map(|()| ticket)
    }

    /// The peers that retiring the old keys might shut out. Poll them first, to decide on that.
    pub fn peers_behind(&self) -> PeersBehind {
        let newest = self.keys.ring().newest();
        PeersBehind::new(self.keys.behind(self.now_ms), newest, &self.core)
    }

    /// Starts to find out afresh which keys the peers hold, and which they would keep. Then call
    /// [`greet_peers_behind`](Self::greet_peers_behind) a few times, a round trip apart.
    pub fn start_key_poll(&mut self, now_ms: u64) {
        self.set_time(now_ms);
        self.keys.start_poll(self.now_ms);
    }

    /// Asks the peers that have yet to answer the poll. Returns whether there were any.
    pub fn greet_peers_behind(&mut self, now_ms: u64) -> bool {
        self.set_time(now_ms);
        let unsettled = self.keys.continue_poll();
        for (address, _) in unsettled.iter().filter(|(_, needs_ping)| *needs_ping) {
            self.core.ping(self.now_ms, *address);
        }
        !unsettled.is_empty()
    }

    /// Refuses further writes, withdraws the node's own records, and hands all records to other
    /// nodes. [`Output::Left`] says when that is done; it never is while no other node is in reach.
    pub fn leave(&mut self, now_ms: u64) {
        self.set_time(now_ms);
        if self.stage < Stage::Withdrawing {
            self.stage = Stage::Withdrawing;
            self.reconciler.retire();
            self.publisher.invalidate();
        }
    }

    /// Stores what is only in memory. Requests that are not yet acknowledged never will be.
    pub fn stop(&mut self, now_ms: u64) {
        self.set_time(now_ms);
        self.stage = self.stage.max(Stage::Stopping);
        self.committer.backlog_mut().contacts = Some(self.core.contacts());
    }

    /// Frees the memory that bulk changes left in one of 256 parts of the replica. The old copy is
    /// free once the next view has been published.
    pub fn compact(&mut self, now_ms: u64, part: u8) {
        self.set_time(now_ms);
        self.core.compact(part);
        self.publisher.invalidate();
    }

    /// Takes back an [`Output::Commit`]. After an error, the disk must hold none of it.
    pub fn handle_commit(&mut self, now_ms: u64, commit: Commit<R>, result: Result<(), String>) {
        self.set_time(now_ms);
        let earlier_error = self.committer.error().map(String::from);
        match self.committer.finish(self.now_ms, commit, result) {
            _ if self.stage == Stage::LastCommit => {
                self.stage = Stage::Stopped;
                self.outputs.push_back(Output::Stopped);
            }
            StoreOutcome::Stored { flush: None } => {}
            StoreOutcome::Stored { flush: Some(it) } => self.core.handle_flushed(self.now_ms, it),
            StoreOutcome::Failed { requests, cause } => {
                self.conclude(requests, Some(cause));
            }
        }
        if self.committer.error() != earlier_error.as_deref() {
            self.publisher.invalidate();
        }
    }

    /// Says that the disk is known not to take commits, though none has been tried.
    pub fn note_store_error(&mut self, now_ms: u64, cause: String) {
        self.set_time(now_ms);
        self.committer.note_result(self.now_ms, &Err(cause));
        self.publisher.invalidate();
    }

    /// Takes back an [`Output::Save`]. After an error, the disk must still hold the old file.
    pub fn handle_saved(&mut self, now_ms: u64, file: File, result: Result<(), String>) {
        self.set_time(now_ms);
        match (file, result) {
            (File::NodeKey(key), result) => {
                let former = self.identity.current().id();
                self.identity.adopt(&key, result, &mut self.rng);
                self.core
                    .replace_identity(self.now_ms, self.identity.current());
                self.take_over_from(Some(former));
            }
            (File::Keyring(ring), result) => {
                let asker = self.keys.finish_change(result.is_ok().then_some(ring));
                if result.is_ok() {
                    (self.keys).announce_choice(self.core.links().map(|link| link.contact.addr));
                    self.note_run();
                }
                (self.outputs).push_back(Output::UseKeys(self.keys.ring().clone()));
                let reply = Reply::Keys(result.map_err(KeyError::Storage));
                self.outputs
                    .extend(asker.map(|it| Output::Reply(it, reply)));
            }
            (File::Registrations(list, provenance), Ok(())) => {
                self.registrations.finish_edit(list, provenance);
                (self.outputs).push_back(Output::RunChecks(self.registrations.checks()));
                self.reconciler.show(self.registrations.take_ready());
                self.publisher.invalidate();
            }
            (File::Registrations(..), Err(cause)) => {
                let asker = self.registrations.abandon_edit();
                let reply = Reply::Registry(Err(WriteError::Storage(cause).into()));
                self.outputs
                    .extend(asker.map(|it| Output::Reply(it, reply)));
            }
        }
    }

    /// Says that the view of the last [`Output::Publish`] is in place.
    pub fn handle_published(&mut self, now_ms: u64) {
        self.set_time(now_ms);
        for output in self.publisher.finish() {
            self.open_requests -= usize::from(matches!(output, Output::Acknowledge(..)));
            self.outputs.push_back(output);
        }
    }

    /// Takes the serials of a view that has been put in place, the first one too.
    pub fn handle_serials(&mut self, now_ms: u64, serials: &Serials) {
        self.set_time(now_ms);
        self.raiser.note_view(self.now_ms, serials, &mut self.rng);
    }

    /// Does what is due, and one short step of any long task. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now_ms: u64) {
        self.set_time(now_ms);
        if self.stage >= Stage::Stopping {
            return;
        }
        if (self.admission.next_deadline_ms()).is_some_and(|at_ms| at_ms <= self.now_ms) {
            self.end_hold();
        }
        if self.core.poll_timeout() <= self.now_ms {
            self.core.handle_timeout(self.now_ms);
        }
        if let Some(floors) = self.raiser.take_due(self.now_ms) {
            self.core.raise_serial_floors(self.now_ms, &floors);
        }
        if let Some(name) = self.reconciler.take_lookup(self.now_ms) {
            self.core.lookup(self.now_ms, name);
        }
        let (discovery, mut context) = self.discovery();
        for action in discovery.handle_timeout(&mut context) {
            match action {
                DiscoveryAction::Ping(address) => self.core.discover(self.now_ms, address),
                DiscoveryAction::Multicast(..) if self.admission.is_held() => {}
                DiscoveryAction::Multicast(channel, message) => {
                    (self.outputs).push_back(Output::Multicast(Box::new(channel), message));
                }
            }
        }
    }

    /// When `handle_timeout` is next due. It may be in the past.
    pub fn poll_timeout(&self) -> u64 {
        if self.stage >= Stage::Stopping {
            return u64::MAX;
        }
        let deadlines_ms = [
            self.admission.next_deadline_ms(),
            self.discovery.next_deadline_ms(),
            self.surveyor.next_deadline_ms(),
            self.committer.next_deadline_ms(),
            self.reconciler.next_deadline_ms(),
            self.raiser.next_deadline_ms(),
            (self.publisher.next_deadline_ms()).filter(|_| !self.committer.is_applying()),
        ];
        (deadlines_ms.into_iter().flatten()).fold(self.core.poll_timeout(), u64::min)
    }

    /// Whether a long task, such as applying an import, has another step ready.
    pub fn is_busy(&self) -> bool {
        self.stage < Stage::Stopping && (self.committer.is_applying() || self.surveyor.is_busy())
    }

    pub fn poll_output(&mut self) -> Option<Output<R>> {
        if std::mem::take(&mut self.has_input) {
            self.advance();
        }
        self.outputs.pop_front()
    }

    fn set_time(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
        self.has_input = true;
    }

    /// Does the work that the latest inputs call for. A write passes these steps in order.
    fn advance(&mut self) {
        self.drain_core();
        if self.stage >= Stage::Stopping {
            return self.start_last_commit();
        }
        self.apply_commit();
        self.run_surveys();
        self.keep_own_records();
        self.start_saves();
        self.start_commit();
        self.publish();
    }

    /// Carries what the core has sent and reported to the parts that act on it.
    fn drain_core(&mut self) {
        while let Some(event) = self.core.poll_event() {
            self.act_on(&event);
            self.outputs.push_back(Output::Event(event));
        }
        while let Some((to, key, payload)) = self.keys.poll_transmit() {
            self.outputs.push_back(Output::Send(Datagram {
                to,
                payload,
                key,
                kind: None,
            }));
        }
        while let Some(Transmit { to, payload, kind }) = self.core.poll_transmit() {
            if self.admission.is_held() {
                continue;
            }
            let mut keys = self.keys.choose(self.now_ms, to).peekable();
            let (mut payload, kind) = (payload, Some(kind));
            while let Some(key) = keys.next() {
                let payload = match keys.peek() {
                    Some(_) => payload.clone(),
                    None => std::mem::take(&mut payload),
                };
                self.outputs.push_back(Output::Send(Datagram {
                    to,
                    payload,
                    key,
                    kind,
                }));
            }
        }
    }

    fn act_on(&mut self, event: &Event) {
        let backlog = self.committer.backlog_mut();
        match event {
            Event::Learned(delta) => {
                backlog.note(delta);
                self.publisher.note_learned(delta.names());
                self.reconciler.note_replica(self.core.replica());
                let restored_from = self.registrations.provenance().map(|it| it.node);
                let ids = [Some(self.identity.current().id()), restored_from];
                if (delta.added.iter()).any(|it| Roster::may_be_in(it, ids.into_iter().flatten())) {
                    self.has_own_attestation = true;
                }
            }
            Event::ContactsChanged => backlog.contacts = Some(self.core.contacts()),
            Event::KnowledgeChanged(coverage) => backlog.coverage = Some(coverage.clone()),
            Event::AddressBookChanged(book) => backlog.address_book = Some(book.clone()),
            Event::Flush(number) => self.committer.request_flush(*number),
            Event::LookedUp(lookup) => {
                self.surveyor.handle_lookup(self.now_ms, lookup);
                self.reconciler.handle_lookup(lookup, self.core.replica());
            }
            Event::IdentityClash { addr, give_way } => {
                let key = self
                    .identity
                    .note_duplicate(*addr, *give_way, &mut self.rng);
                self.outputs
                    .extend(key.map(|key| Output::Save(File::NodeKey(key))));
                self.publisher.invalidate();
            }
            Event::Left => self.publisher.acknowledge(Output::Left),
            _ => {}
        }
    }

    /// Merges the next part of a stored commit into the core, which sends it on to peers.
    fn apply_commit(&mut self) {
        let writes = self.committer.next_writes();
        if !writes.is_empty() {
            self.core.publish(self.now_ms, writes);
            self.drain_core();
            self.reconciler.note_replica(self.core.replica());
            self.publisher.invalidate();
        }
        if let Some(applied) = self.committer.take_applied() {
            if !applied.names.is_empty() {
                (self.committer.backlog_mut()).note_committed(&applied.names, self.core.replica());
                self.publisher.note_committed(applied.names);
            }
            self.conclude(applied.requests, None);
        }
    }

    /// Tells the sources of a commit how it ended. Clients hear of it after the next view.
    fn conclude(&mut self, requests: Vec<Source<R>>, failure: Option<String>) {
        let result = failure
            .clone()
            .map_or(Ok(()), |cause| Err(WriteError::Storage(cause)));
        for source in requests {
            match source {
                Source::Client(request) => {
                    (self.publisher).acknowledge(Output::Acknowledge(request, result.clone()));
                }
                Source::Registry(pass) => {
                    let (replica, before) = (self.core.replica(), self.reconciler.report().clone());
                    for edit in
                        (self.reconciler).finish(self.now_ms, *pass, failure.clone(), replica)
                    {
                        let reply = Reply::Registry(Ok(edit.instances));
                        self.publisher.acknowledge(Output::Reply(edit.asker, reply));
                    }
                    if *self.reconciler.report() != before {
                        self.publisher.invalidate();
                    }
                    self.note_run();
                    self.become_ready();
                }
                Source::Zone(apex, refusal) => {
                    match refusal.map(|it| it.to_string()).or(failure.clone()) {
                        None => tracing::info!("the zone {apex} had no SOA, and was created again"),
                        Some(cause) => tracing::warn!("cannot create the zone {apex}: {cause}"),
                    }
                }
            }
        }
    }

    fn become_ready(&mut self) {
        if self.stage == Stage::Starting {
            self.stage = Stage::Running;
            self.publisher.acknowledge(Output::Ready);
        }
    }

    fn start_survey(&mut self, asker: Asker<R>, names: Vec<Name>) {
        (self.surveyor).start(asker, names, self.core.replica(), &self.core.coverage());
    }

    fn run_surveys(&mut self) {
        let is_due = (self.surveyor.next_deadline_ms()).is_some_and(|at_ms| at_ms <= self.now_ms);
        if is_due || self.surveyor.is_busy() {
            let is_abandoned = |it: &_| matches!(it, Asker::<R>::Writer(it) if it.is_abandoned());
            let coverage = self.core.coverage();
            for name in
                (self.surveyor).step(self.now_ms, self.core.replica(), &coverage, is_abandoned)
            {
                self.core.lookup(self.now_ms, name);
            }
            self.drain_core();
        }
        while let Some((asker, mut survey)) = self.surveyor.take_finished() {
            survey.lacks_zones = !self.core.coverage().has_zones();
            let answer = match asker {
                Asker::Reader(ticket) => Output::Reply(ticket, Reply::Surveyed(Ok(survey))),
                Asker::Writer(request) if self.stage >= Stage::Withdrawing => {
                    Output::Acknowledge(request, Err(WriteError::Leaving))
                }
                Asker::Writer(request) if request.is_abandoned() => {
                    Output::Acknowledge(request, Err(WriteError::Abandoned))
                }
                Asker::Writer(request) => {
                    (self.committer).enqueue(Source::Client(request), survey, Durability::Always);
                    continue;
                }
            };
            self.open_requests -= 1;
            self.outputs.push_back(answer);
        }
    }

    /// Starts a pass over the node's own records if one is due, and keeps its attestations true.
    fn keep_own_records(&mut self) {
        if std::mem::take(&mut self.has_own_attestation) {
            let has_left = Departure::has_left(self.identity.current().id(), self.core.replica());
            if has_left && self.stage < Stage::Withdrawing {
                (self.core).attest_departure(self.now_ms, &Departure::default());
            }
            if self.registrations.provenance().is_some() {
                self.reconciler.invalidate();
            }
        }
        if let Some(pass) =
            (self.reconciler).start(self.now_ms, &mut self.registrations, &self.core)
        {
            let durability = self.reconciler.durability();
            (self.committer).enqueue(
                Source::Registry(Box::new(pass)),
                Survey::default(),
                durability,
            );
        }
        if let Some(standing) = self.registrations.take_roster()
            && !self.core.attest_roster(self.now_ms, &standing)
        {
            tracing::warn!(
                "the quota has no room to note that a registration has ended, so restoring an \
                 older backup of this node would bring it back"
            );
        }
        self.drain_core();
    }

    /// Starts the edits of the keyring and of the registrations that are next in line.
    fn start_saves(&mut self) {
        while let Some(step) = self.keys.start_change() {
            self.outputs.push_back(match step {
                KeyStep::Save(ring) => Output::Save(File::Keyring(ring)),
                KeyStep::Refused(asker, error) => Output::Reply(asker, Reply::Keys(Err(error))),
            });
        }
        while let Some(step) =
            (self.registrations).start_edit(self.identity.current(), self.core.replica())
        {
            let reply = |asker, result| Output::Reply(asker, Reply::Registry(result));
            self.outputs.push_back(match step {
                EditStep::Save(list, from) => Output::Save(File::Registrations(list, from)),
                EditStep::Unneeded(asker) => reply(asker, Ok(Vec::new())),
                EditStep::Refused(asker, error) => reply(asker, Err(error)),
            });
        }
    }

    fn start_commit(&mut self) {
        // Only now does the core hold every write that will ever be acknowledged here.
        let has_withdrawn = self.reconciler.has_retired() && self.committer.is_idle();
        if self.stage == Stage::Withdrawing && has_withdrawn {
            tracing::info!("leaving: handing all records over to other nodes");
            self.stage = Stage::Leaving;
            let (ips, port) = self.reconciler.published_at().unwrap_or_default();
            (self.core).attest_departure(self.now_ms, &Departure::from(ips, port));
            self.core.leave(self.now_ms);
            self.drain_core();
        }
        let job = (self.committer).start(self.now_ms, self.identity.current(), self.core.replica());
        self.outputs
            .extend(job.map(|it| Output::Commit(Box::new(it))));
    }

    fn start_last_commit(&mut self) {
        let replica = self.core.replica();
        if self.stage == Stage::Stopping
            && let Some(job) =
                (self.committer).start_last(self.now_ms, self.identity.current(), replica)
        {
            self.stage = Stage::LastCommit;
            self.outputs.push_back(Output::Commit(Box::new(job)));
        }
    }

    /// Starts the next view if one is due. There is none while a commit is half applied.
    fn publish(&mut self) {
        let core = &self.core;
        let state = (core.status(), core.other_replicas(), core.coverage());
        if state != self.noticed {
            self.noticed = state;
            self.publisher.invalidate();
        }
        if !self.committer.is_applying()
            && let Some(names) = self.publisher.start(self.now_ms)
        {
            let publication = Box::new(self.publication(names));
            self.outputs.push_back(Output::Publish(publication));
        }
    }

    fn publication(&self, names: Vec<Name>) -> Publication {
        let (ring, other_replicas, coverage) = self.noticed.clone();
        let status = Status {
            ring,
            other_replicas,
            duplicates: self.identity.duplicates().to_vec(),
            store_error: self.committer.error().map(String::from),
            is_leaving: self.stage >= Stage::Withdrawing,
            foreign: self.admission.foreign(),
            registry: RegistryStatus {
                instances: self.registrations.instances().clone(),
                last_pass: self.reconciler.report().clone(),
            },
            discovery: self.discovery.status(),
        };
        Publication {
            replica: self.core.replica().clone(),
            coverage,
            status,
            names,
        }
    }

    fn edit_registrations(
        &mut self,
        now_ms: u64,
        edit: RegistryEdit,
    ) -> Result<Ticket, RegistryError> {
        self.set_time(now_ms);
        let ticket = self.new_ticket();
        self.registrations.request_edit(ticket, edit)?;
        Ok(ticket)
    }

    /// Has the live records of the node's former id withdrawn, if it has one.
    fn take_over_from(&mut self, former: Option<NodeId>) {
        let takeover = |id| Takeover::of(id, &self.registrations, self.core.replica());
        self.reconciler.take_over(former.and_then(takeover));
        self.note_run();
    }

    /// Has the store remember the node's id and keys.
    fn note_run(&mut self) {
        let id = self.identity.current().id();
        if let Some(history) =
            self.admission
                .note_run(id, self.keys.ring(), self.reconciler.is_taking_over())
        {
            self.committer.backlog_mut().history = Some(history);
        }
    }

    /// Lets a node with another cluster's records talk to its peers.
    fn end_hold(&mut self) {
        if self.admission.release() {
            self.note_run();
            self.discovery.reopen(self.now_ms, &mut self.rng);
            self.publisher.invalidate();
        }
    }

    fn discovery(&mut self) -> (&mut Discovery, discovery::Context<'_, ChaCha20Rng>) {
        let context = discovery::Context {
            now_ms: self.now_ms,
            ring: self.core.status(),
            keyring: self.keys.ring(),
            rng: &mut self.rng,
        };
        (&mut self.discovery, context)
    }

    fn new_ticket(&mut self) -> Ticket {
        self.next_ticket += 1;
        Ticket(self.next_ticket)
    }
}
