//! The thread that drives the core. Peers give up on a silent node within seconds, so every step
//! here is short.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use ringdns_core::{Contact, Coverage, Event, Identity, Name, Node, Status, Write};
use tokio::sync::watch;

use super::tidying::Tidying;
use super::{Handle, Writer};
use crate::model::Clash;
use crate::sys::lock;
use crate::sys::socket::{LocalAddr, Route};

/// When it is full, packets wait in the kernel's buffer.
const INBOX_CAPACITY: usize = 64;
/// How many of its own writes the core merges before packets get their turn again.
const PUBLISH_BATCH_WRITES: usize = 256;
/// Forgetting them all costs little: each peer's next packet brings its entry back.
const MAX_REMEMBERED_ROUTES: usize = 4096;
const MAX_REPORTED_CLASHES: usize = 8;
const MAX_SLEEP_MS: u64 = 60_000;

pub(super) enum Input {
    Datagram(Route, Vec<u8>),
    Publish(Vec<Write>, SyncSender<()>),
    Inspect(Box<dyn FnOnce(&Node) + Send>),
    Seeds(Vec<SocketAddr>),
    Discovered(SocketAddr),
    Identity(Box<Identity>),
    /// All that came before the `Event::Flush` with this number is on disk.
    Flushed(u64),
    AcceptLoss,
    Leave,
    /// There are lookups to start.
    Wake,
    Stop,
}

/// The state of the core after its latest step.
#[derive(Clone)]
pub(crate) struct Report {
    pub(crate) ring: Status,
    pub(crate) clashes: Vec<Clash>,
    /// A linked peer that keeps another number of copies, and that number.
    pub(crate) other_replicas: Option<(Contact, u8)>,
}

#[derive(Clone)]
pub(crate) struct ProtocolHandle {
    inbox: SyncSender<Input>,
    report: Arc<Mutex<Report>>,
    has_left: watch::Sender<bool>,
}

impl ProtocolHandle {
    pub(super) fn new(ring: Status) -> (Self, Receiver<Input>) {
        let (inbox, receiver) = mpsc::sync_channel(INBOX_CAPACITY);
        let report = Report {
            ring,
            clashes: Vec::new(),
            other_replicas: None,
        };
        let handle = Self {
            inbox,
            report: Arc::new(Mutex::new(report)),
            has_left: watch::Sender::new(false),
        };
        (handle, receiver)
    }

    /// Never waits: a full inbox wakes the core just as well.
    pub(crate) fn wake(&self) {
        let _ = self.inbox.try_send(Input::Wake);
    }

    /// Never waits: the node will be heard again.
    pub(crate) fn discover(&self, address: SocketAddr) {
        let _ = self.inbox.try_send(Input::Discovered(address));
    }

    /// Waits for room, as `leave` does.
    pub(crate) fn accept_loss(&self) {
        self.send(Input::AcceptLoss);
    }

    /// Close the writer first.
    pub(crate) fn leave(&self) {
        self.send(Input::Leave);
    }

    /// Resolves once other nodes have confirmed all that this one held.
    pub(crate) async fn left(&self) {
        let _ = self.has_left.subscribe().wait_for(|left| *left).await;
    }

    pub(crate) fn report(&self) -> Report {
        lock(&self.report).clone()
    }

    /// Returns once the core holds the writes, or false if it has stopped.
    pub(super) fn publish(&self, mut writes: Vec<Write>) -> bool {
        // An apex is shorter than the names below it. If it came later, they would all be moved.
        writes.sort_by_cached_key(|write| write.name().as_wire().len());
        writes.chunks(PUBLISH_BATCH_WRITES).all(|batch| {
            let (reply, merged) = mpsc::sync_channel(1);
            self.send(Input::Publish(batch.to_vec(), reply)) && merged.recv().is_ok()
        })
    }

    /// Waits while `read`, which must be quick, runs on the core. `None` if that has stopped.
    pub(crate) fn inspect<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Node) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, result) = mpsc::sync_channel(1);
        self.send(Input::Inspect(Box::new(move |core| {
            drop(reply.send(read(core)))
        })));
        result.recv().ok()
    }

    /// Waits for room. Returns false if the core has stopped.
    pub(super) fn send(&self, input: Input) -> bool {
        self.inbox.send(input).is_ok()
    }
}

pub(super) struct Protocol {
    core: Node,
    node: Handle,
    /// The core's time 0.
    started: Instant,
    /// The address of ours that each peer last used, so that replies leave from it.
    asked: HashMap<SocketAddr, LocalAddr>,
    /// What `served` was last told.
    coverage: Coverage,
    tidying: Tidying,
}

impl Protocol {
    pub(super) fn new(core: Node, node: Handle) -> Self {
        Self {
            coverage: core.coverage(),
            core,
            node,
            started: Instant::now(),
            asked: HashMap::new(),
            tidying: Tidying::default(),
        }
    }

    pub(super) fn run(mut self, inbox: &Receiver<Input>) {
        'running: loop {
            for name in self.node.lookups.take_unstarted() {
                self.core.lookup(self.now_ms(), name);
            }
            self.flush();
            let sleep_ms = self.core.poll_timeout().saturating_sub(self.now_ms());
            let sleep = Duration::from_millis(sleep_ms.min(MAX_SLEEP_MS));
            let first = match inbox.recv_timeout(sleep.min(self.tidying.wait(Instant::now()))) {
                Err(RecvTimeoutError::Timeout) => None,
                received => Some(received.unwrap_or(Input::Stop)),
            };
            // Waiting packets go before timers, or a busy node would blame its peers for replies
            // that it has not read yet.
            for input in first
                .into_iter()
                .chain(inbox.try_iter())
                .take(INBOX_CAPACITY)
            {
                if self.take(input).is_break() {
                    break 'running;
                }
                self.flush();
            }
            if self.core.poll_timeout() <= self.now_ms() {
                self.core.handle_timeout(self.now_ms());
            }
            self.tidy();
        }
        self.node.writer.remember(self.core.contacts());
    }

    fn take(&mut self, input: Input) -> ControlFlow<()> {
        let now_ms = self.now_ms();
        match input {
            Input::Datagram(route, payload) => {
                self.remember_route(route);
                self.core.handle_datagram(now_ms, route.peer, &payload);
            }
            Input::Publish(writes, merged) => {
                self.note_new_writes(writes.len());
                self.core.publish(now_ms, writes);
                self.flush();
                self.serve(Vec::new());
                let _ = merged.send(());
            }
            Input::Inspect(read) => read(&self.core),
            Input::Seeds(addresses) => self.core.set_seeds(now_ms, &addresses),
            Input::Discovered(address) => self.core.discover(now_ms, address),
            Input::Identity(identity) => self.core.replace_identity(now_ms, &identity),
            Input::Flushed(number) => self.core.handle_flushed(now_ms, number),
            Input::AcceptLoss => self.core.accept_loss(now_ms),
            Input::Leave => self.core.leave(now_ms),
            Input::Wake => {}
            Input::Stop => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    fn note_new_writes(&mut self, count: usize) {
        (self.tidying).note(count, self.core.held_writes(), Instant::now());
    }

    fn tidy(&mut self) {
        let Some(part) = self.tidying.next_part(Instant::now()) else {
            return;
        };
        // Another thread has another heap. In ours, the new parts would pin the pages of the old.
        thread::scope(|scope| {
            drop(thread::Builder::new().spawn_scoped(scope, || self.core.tidy(part)));
        });
        // What a draft can see must have gone to the writer.
        self.flush();
        self.serve(Vec::new());
        // The old bytes are free once the snapshot's thread has let go of them too.
        let writer = (part == u8::MAX).then(|| self.node.writer.clone());
        let release = move || writer.iter().for_each(Writer::release_memory);
        self.node.served.show(Vec::new(), Box::new(release));
    }

    fn now_ms(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    fn remember_route(&mut self, route: Route) {
        if self.asked.len() >= MAX_REMEMBERED_ROUTES {
            self.asked.clear();
        }
        self.asked
            .extend(route.local.map(|local| (route.peer, local)));
    }

    fn flush(&mut self) {
        while let Some(transmit) = self.core.poll_transmit() {
            lock(&self.node.journal).count(&transmit);
            let (peer, local) = (transmit.to, self.asked.get(&transmit.to).copied());
            self.node
                .link
                .send(Route { peer, local }, &transmit.payload);
        }
        let (mut learned_names, mut has_learned) = (Vec::new(), false);
        while let Some(event) = self.core.poll_event() {
            lock(&self.node.journal).note(&event);
            match event {
                Event::Learned(delta) => {
                    has_learned |= !delta.added.is_empty();
                    self.note_new_writes(delta.added.len());
                    learned_names.append(&mut delta.names());
                    self.node.writer.store_learned(delta);
                }
                Event::Refused(refusal) => self.node.trust.note_refusal(refusal),
                Event::ContactsChanged => self.node.writer.remember(self.core.contacts()),
                Event::IdentityClash { addr, give_way } => self.report_clash(addr, give_way),
                Event::KnowledgeChanged(bytes) => self.node.writer.store_knowledge(bytes),
                Event::AddressBookChanged(book) => self.node.writer.store_address_book(book),
                Event::Flush(number) => self.node.writer.flush(number),
                Event::LookedUp(lookup) => self.node.lookups.finish(lookup),
                Event::Left => drop(self.node.protocol.has_left.send_replace(true)),
                other => log(&other),
            }
        }
        // After `store_learned`: whatever a draft can see must be in its commit or an earlier one.
        let earlier = std::mem::replace(&mut self.coverage, self.core.coverage());
        if has_learned || !learned_names.is_empty() || earlier != self.coverage {
            self.serve(learned_names);
            self.node.served.refresh();
        }
        let mut report = lock(&self.node.protocol.report);
        report.ring = self.core.status();
        report.other_replicas = self.core.other_replicas();
    }

    fn serve(&self, names: Vec<Name>) {
        let served = &self.node.served;
        served.advance(self.core.replica(), &self.coverage, names);
    }

    fn report_clash(&self, address: SocketAddr, give_way: bool) {
        let id = self.core.status().id;
        let clash = Clash {
            id: id.to_string(),
            address,
            gave_way: give_way,
        };
        let mut clashes = self.node.protocol.report().clashes;
        if !clashes.contains(&clash) {
            let who = if give_way { "this" } else { "that" };
            tracing::warn!(
                "identity clash: the node at {address} also has the id {id}, as happens when a \
                 data folder is copied; {who} node takes a new id, and no record is lost"
            );
            clashes.truncate(MAX_REPORTED_CLASHES - 1);
            clashes.insert(0, clash);
            lock(&self.node.protocol.report).clashes = clashes;
        }
        if give_way {
            self.node.writer.give_up_id(id);
        }
    }
}

fn log(event: &Event) {
    use tracing::{debug, info};
    match event {
        Event::LabelChanged(label) => {
            info!(id = %label.id, version = label.version, "the partition label changed")
        }
        Event::PeerLost(peer) => info!(id = %peer.id, "lost the peer at {}", peer.addr),
        Event::PeerReturned(peer) => info!(id = %peer.id, "the peer at {} is back", peer.addr),
        Event::CrossPartitionLink { peer, label } => {
            info!(partition = %label.id, "merging with another partition through {}", peer.addr);
        }
        Event::ReplicasDiffer { peer, theirs } => tracing::warn!(
            "the node at {} has --replicas {theirs}, and this one has not; nothing is lost, but \
             nodes keep extra copies until they agree",
            peer.addr
        ),
        other => debug!("{other:?}"),
    }
}
