//! The one path of a write: draft, sign, store, publish, serve, acknowledge.

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TrySendError};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ringdns_core::{Change, ChangeError, Contact, Delta, Draft, Identity, NodeId, Repeat, Replica};
use tokio::sync::oneshot;

use super::Handle;
use super::cores::Cores;
use super::pacing::Pacing;
use super::protocol::Input;
use crate::engine::lookups::Survey;
use crate::storage::folder::fresh_identity;
use crate::storage::secret::Secret;
use crate::storage::store::{Backlog, Store};
use crate::sys::clock::wall_ms;
use crate::sys::heap;
use crate::sys::lock;

const MAX_WAITING_REQUESTS: usize = 4096;
/// A group commit takes no further requests once drafting has taken this long.
const MAX_GATHERING: Duration = Duration::from_millis(50);
/// Nobody waits for a stream of peers' writes to be stored, and larger commits spare the processor
/// and a flash disk. Between these bounds they take about 3% of the time.
const SHORTEST_COMMIT_GAP: Duration = Duration::from_millis(250);
const LONGEST_COMMIT_GAP: Duration = Duration::from_secs(1);
const STORE_RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// Why a request changed nothing. Only `Stopping` leaves that open.
#[derive(Debug, thiserror::Error)]
pub(crate) enum WriteError {
    #[error("nothing was changed: {0}")]
    Storage(String),
    #[error("nothing was changed: {MAX_WAITING_REQUESTS} writes are already waiting; try again")]
    Busy,
    #[error("nothing was changed: this node is leaving the cluster; write to another")]
    Leaving,
    #[error("the node is stopping, and may or may not have stored the change")]
    Stopping,
}

/// The group commit that a request joins.
pub(crate) struct Batch<'a> {
    draft: &'a mut Draft,
    author: &'a Identity,
}

impl Batch<'_> {
    /// The records, with every earlier request applied.
    pub(crate) fn replica(&self) -> &Replica {
        self.draft.replica()
    }

    /// Shows this request what other nodes hold of the names that it is about to change.
    pub(crate) fn consult(&mut self, survey: &Survey) {
        self.draft.consult(survey.writes.iter().cloned());
    }

    pub(crate) fn author(&self) -> NodeId {
        self.author.id()
    }

    /// Says whether `apply` would refuse the changes, and makes none.
    pub(crate) fn rehearse(&self, changes: &[Change]) -> Result<(), ChangeError> {
        let mut trial = Draft::new(self.replica().clone());
        trial
            .apply(self.author, wall_ms(), changes, Repeat::Skip)
            .map(drop)
    }

    /// Makes all of the changes or none. Returns how many names were written.
    pub(crate) fn apply(
        &mut self,
        changes: &[Change],
        repeat: Repeat,
    ) -> Result<usize, ChangeError> {
        (self.draft).apply_with(&Cores, self.author, wall_ms(), changes, repeat)
    }

    /// Takes an administrator's writes, all or none. Returns how many writes came into force.
    pub(crate) fn admit(&mut self, writes: Vec<ringdns_core::Write>) -> Result<usize, ChangeError> {
        self.draft.admit(writes)
    }
}

/// Runs one request, and returns how to answer it once the commit is decided.
type Job = Box<dyn FnOnce(&mut Batch<'_>) -> Answer + Send>;
type Answer = Box<dyn FnOnce(Result<(), &str>) + Send>;

pub(super) enum Message {
    Job(Job),
    Image(oneshot::Sender<Result<Vec<u8>, String>>),
    /// There are chores.
    Wake,
    Stop,
}

/// What the protocol thread leaves for the writer, without ever waiting for it.
#[derive(Default)]
struct Chores {
    backlog: Backlog,
    clashed_id: Option<NodeId>,
    flush: Option<u64>,
    release_memory: bool,
    wake_sent: bool,
}

impl Chores {
    fn are_awaited(&self) -> bool {
        self.flush.is_some() || self.clashed_id.is_some() || self.release_memory
    }
}

#[derive(Clone)]
pub(crate) struct Writer {
    inbox: SyncSender<Message>,
    chores: Arc<Mutex<Chores>>,
    store_error: Arc<Mutex<Option<String>>>,
    is_closed: Arc<Mutex<bool>>,
}

impl Writer {
    pub(super) fn new(backlog: Backlog) -> (Self, Receiver<Message>) {
        let (inbox, receiver) = mpsc::sync_channel(MAX_WAITING_REQUESTS);
        let writer = Self {
            inbox,
            chores: Arc::default(),
            store_error: Arc::default(),
            is_closed: Arc::default(),
        };
        writer.leave(|chores| chores.backlog = backlog);
        (writer, receiver)
    }

    /// Runs `request`, and resolves to its result once what it applied is on disk and served.
    ///
    /// No other local write comes between its steps, so it can check prerequisites. It runs on the
    /// writer's thread: parse beforehand.
    pub(crate) async fn transact<T: Send + 'static>(
        &self,
        request: impl FnOnce(&mut Batch<'_>) -> T + Send + 'static,
    ) -> Result<T, WriteError> {
        let is_closed = Arc::clone(&self.is_closed);
        let outcome = self.enqueue(move |batch| {
            let is_open = !*lock(&is_closed);
            is_open.then(|| request(batch))
        });
        outcome.await?.ok_or(WriteError::Leaving)
    }

    /// Refuses all later requests. Resolves once the core has the writes of all earlier ones.
    pub(crate) async fn close(&self) -> Result<(), WriteError> {
        let is_closed = Arc::clone(&self.is_closed);
        match self.enqueue(move |_| *lock(&is_closed) = true).await {
            // A node with a failing disk has every reason to leave.
            Err(WriteError::Storage(_)) => Ok(()),
            closed => closed,
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        *lock(&self.is_closed)
    }

    async fn enqueue<T: Send + 'static>(
        &self,
        request: impl FnOnce(&mut Batch<'_>) -> T + Send + 'static,
    ) -> Result<T, WriteError> {
        let (reply, receipt) = oneshot::channel();
        let job: Job = Box::new(move |batch| {
            let outcome = request(batch);
            // Even a refusal may rest on an earlier request of the group, so it shares its fate.
            Box::new(move |stored| {
                let stored = stored.map_err(|cause| WriteError::Storage(cause.into()));
                let _ = reply.send(stored.map(|()| outcome));
            })
        });
        match self.inbox.try_send(Message::Job(job)) {
            Ok(()) => receipt.await.unwrap_or(Err(WriteError::Stopping)),
            Err(TrySendError::Full(_)) => Err(WriteError::Busy),
            Err(TrySendError::Disconnected(_)) => Err(WriteError::Stopping),
        }
    }

    /// The store as one file would hold it, with every write that has been acknowledged.
    pub(crate) async fn store_image(&self) -> Result<Vec<u8>, WriteError> {
        let (reply, image) = oneshot::channel();
        if let Err(TrySendError::Full(_)) = self.inbox.try_send(Message::Image(reply)) {
            return Err(WriteError::Busy);
        }
        let image = image.await.map_err(|_| WriteError::Stopping)?;
        image.map_err(WriteError::Storage)
    }

    /// Why the last commit failed, until one succeeds.
    pub(crate) fn store_error(&self) -> Option<String> {
        lock(&self.store_error).clone()
    }

    pub(super) fn store_learned(&self, delta: Delta) {
        self.leave(|chores| chores.backlog.note(delta));
    }

    pub(super) fn store_knowledge(&self, knowledge: Vec<u8>) {
        self.leave(|chores| chores.backlog.knowledge = Some(knowledge));
    }

    pub(super) fn store_address_book(&self, book: Vec<Contact>) {
        self.leave(|chores| chores.backlog.address_book = Some(book));
    }

    /// Asks for an `Input::Flushed` once all that was left here so far is on disk.
    pub(super) fn flush(&self, number: u64) {
        self.leave(|chores| chores.flush = Some(number));
    }

    pub(super) fn remember(&self, peers: Vec<Contact>) {
        self.leave(|chores| chores.backlog.peers = Some(peers));
    }

    pub(super) fn give_up_id(&self, id: NodeId) {
        self.leave(|chores| chores.clashed_id = Some(id));
    }

    pub(super) fn release_memory(&self) {
        self.leave(|chores| chores.release_memory = true);
    }

    pub(super) fn stop(&self) {
        let _ = self.inbox.send(Message::Stop);
    }

    fn leave(&self, note: impl FnOnce(&mut Chores)) {
        let mut chores = lock(&self.chores);
        note(&mut chores);
        if !std::mem::replace(&mut chores.wake_sent, true) || chores.are_awaited() {
            // A full inbox wakes the writer just as well.
            let _ = self.inbox.try_send(Message::Wake);
        }
    }
}

/// The writer's thread.
pub(super) struct Scribe {
    identity: Identity,
    node_key_path: PathBuf,
    store: Store,
    /// Served already, and waiting for a commit that succeeds.
    unstored: Backlog,
    /// The latest flush that waits for `unstored`.
    flush: Option<u64>,
    /// When the last commit failed, until one succeeds.
    failed_at: Option<Instant>,
    pacing: Pacing,
    node: Handle,
}

impl Scribe {
    pub(super) fn new(
        identity: Identity,
        node_key_path: PathBuf,
        store: Store,
        node: Handle,
    ) -> Self {
        Self {
            identity,
            node_key_path,
            store,
            unstored: Backlog::default(),
            flush: None,
            failed_at: None,
            pacing: Pacing::new(Instant::now()),
            node,
        }
    }

    pub(super) fn run(mut self, inbox: &Receiver<Message>) {
        let mut going = true;
        while going {
            let first = self.next_message(inbox);
            let mut draft = Draft::new(self.node.served.latest());
            let mut answers = Vec::new();
            let started = Instant::now();
            for message in std::iter::once(first).chain(inbox.try_iter()) {
                match message {
                    Message::Job(job) => answers.push(job(&mut Batch {
                        draft: &mut draft,
                        author: &self.identity,
                    })),
                    Message::Image(reply) => drop(reply.send(self.store.image())),
                    Message::Wake => {}
                    Message::Stop => going = false,
                }
                if !going || started.elapsed() > MAX_GATHERING {
                    break;
                }
            }
            let should_release_memory = self.take_chores();
            // On a full disk, each packet from a peer must not set off another try at the backlog.
            if answers.is_empty() && going && self.is_pausing() {
                continue;
            }
            // Once the core has stopped, a further draft would not see the writes of this one.
            going &= self.commit(draft.finish(), answers);
            if should_release_memory {
                self.store.release_memory();
                heap::release_free_memory();
            }
        }
        self.take_chores();
        self.commit(Delta::default(), Vec::new());
    }

    /// Lets chores that nobody waits for gather, if there have been many commits lately.
    fn next_message(&self, inbox: &Receiver<Message>) -> Message {
        let within = |patience| match inbox.recv_timeout(patience) {
            Err(RecvTimeoutError::Timeout) => Message::Wake,
            received => received.unwrap_or(Message::Stop),
        };
        let first = within(
            self.failed_at
                .map_or(Duration::MAX, |_| STORE_RETRY_INTERVAL),
        );
        match first {
            Message::Wake if !lock(&self.node.writer.chores).are_awaited() => {
                within(self.pacing.wait(Instant::now()))
            }
            first => first,
        }
    }

    fn is_pausing(&self) -> bool {
        let is_recent = |failed: Instant| failed.elapsed() < STORE_RETRY_INTERVAL;
        self.failed_at.is_some_and(is_recent)
    }

    /// Returns whether memory is to be released.
    fn take_chores(&mut self) -> bool {
        let chores = std::mem::take(&mut *lock(&self.node.writer.chores));
        self.unstored.append(chores.backlog);
        self.flush = chores.flush.or(self.flush);
        if chores.clashed_id == Some(self.identity.id()) {
            self.take_new_id();
        }
        chores.release_memory
    }

    /// Returns whether the core is still running.
    fn commit(&mut self, own: Delta, answers: Vec<Answer>) -> bool {
        if let Err(cause) = self.store(&own) {
            answers.into_iter().for_each(|answer| answer(Err(&cause)));
            return true;
        }
        if let Some(number) = self.flush.take() {
            self.node.protocol.send(Input::Flushed(number));
        }
        let names = own.names();
        if !self.node.protocol.publish(own.added) {
            return false;
        }
        if !answers.is_empty() {
            let acknowledge = || answers.into_iter().for_each(|answer| answer(Ok(())));
            self.node.served.show(names, Box::new(acknowledge));
        }
        true
    }

    fn store(&mut self, own: &Delta) -> Result<(), String> {
        if own.is_empty() && self.unstored.is_empty() && self.failed_at.is_none() {
            return Ok(());
        }
        let started = Instant::now();
        let stored = self.store.commit(&self.unstored, own);
        let gap = (32 * started.elapsed()).clamp(SHORTEST_COMMIT_GAP, LONGEST_COMMIT_GAP);
        if own.is_empty() {
            self.pacing.note_turn(Instant::now(), gap);
        }
        match (&stored, self.failed_at) {
            (Err(cause), None) => tracing::error!("{cause}; queries go on, and writes are refused"),
            (Ok(()), Some(_)) => tracing::info!("the store can be written again"),
            _ => {}
        }
        if stored.is_ok() {
            self.unstored = Backlog::default();
        }
        self.failed_at = stored.is_err().then(Instant::now);
        *lock(&self.node.writer.store_error) = stored.clone().err();
        stored
    }

    fn take_new_id(&mut self) {
        let node_key = Secret::generate();
        if let Err(error) = node_key.save(&self.node_key_path) {
            tracing::error!("{error:#}; the new id lasts only until the node stops");
        }
        self.identity = fresh_identity(&node_key);
        tracing::warn!("this node's id is now {}", self.identity.id());
        self.node
            .protocol
            .send(Input::Identity(Box::new(self.identity.clone())));
    }
}
