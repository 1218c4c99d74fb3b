//! The one path of every write: draft, store, apply. Publishing and acknowledging follow.
//!
//! Peers hear of a write only once it is on disk, so a failed commit leaves no trace. Requests that
//! come while one commit is under way form the next, and share its sync. What peers sent is served
//! at once, and stored with the next commit.

mod backlog;
mod job;
mod transaction;

use std::collections::VecDeque;
use std::mem;

use ringdns_core::{Identity, Name, Replica, Write};

pub use self::backlog::Backlog;
pub use self::job::{Drafted, Job};
pub use self::transaction::{Request, Transaction};
use crate::pacing::Pacing;
use crate::survey::Survey;

/// The most write requests that a node has taken and not yet acknowledged.
pub const MAX_WAITING_REQUESTS: usize = 4096;
/// The most requests in one commit, which bounds how long the first waits for the last.
const MAX_GROUP_REQUESTS: usize = 256;
/// How many of a commit's writes the core merges in one step. Packets are handled between steps.
const WRITES_A_STEP: usize = 256;
/// Bounds on the gap between commits that store only peers' writes. After a burst, the gap is 32
/// times a commit's cost: nobody waits for them, and fewer spare the CPU and a flash disk.
const SHORTEST_GAP_MS: u64 = 250;
const LONGEST_GAP_MS: u64 = 1000;
const RETRY_GAP_MS: u64 = 1000;

/// Why a request failed. It changed nothing, except that after `Stopping` it may have.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum WriteError {
    #[error("nothing was changed: {0}")]
    Storage(String),
    #[error("nothing was changed: {MAX_WAITING_REQUESTS} writes are already waiting; try again")]
    Busy,
    #[error("nothing was changed: this node is leaving the cluster; write to another")]
    Leaving,
    #[error("nothing was changed: the client gave up")]
    Abandoned,
    #[error("the node is stopping, and may or may not have stored the change")]
    Stopping,
}

/// Whether a request needs the disk even when it writes nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    /// Its answer may rest on peers' writes, so those must be on disk too.
    Always,
    /// A routine check, which must not cause a commit by itself.
    IfWritten,
    /// Its writes take effect even if the disk refuses them. It is for a node that is leaving, whose
    /// peers store them before it goes.
    IfPossible,
}

/// Runs one commit at a time.
#[derive(Debug, Clone)]
pub(crate) struct Committer<R> {
    waiting: VecDeque<(R, Survey, Durability)>,
    backlog: Backlog,
    /// The latest flush that the core has asked for.
    flush: Option<u64>,
    phase: Phase<R>,
    /// The cause and the time of the last commit's failure, until one succeeds.
    failure: Option<(String, u64)>,
    pacing: Pacing,
}

#[derive(Debug, Clone)]
enum Phase<R> {
    Idle,
    /// The driver has the job.
    Storing {
        started_ms: u64,
        flush: Option<u64>,
    },
    /// The writes are on disk, and are being merged into the core.
    Applying {
        writes: std::vec::IntoIter<Write>,
        applied: Applied<R>,
    },
}

/// How the disk's part of a commit ended.
pub(crate) enum StoreOutcome<R> {
    /// Tell the core of the flush, if there is one. Then hand it `next_writes` until they end.
    Stored { flush: Option<u64> },
    /// All of the group's requests fail, since even a refusal may depend on an earlier one.
    Failed { requests: Vec<R>, cause: String },
}

/// A commit whose writes the core now holds.
#[derive(Debug, Clone)]
pub(crate) struct Applied<R> {
    pub requests: Vec<R>,
    pub names: Vec<Name>,
}

impl<R> Committer<R> {
    pub fn new(backlog: Backlog) -> Self {
        Self {
            waiting: VecDeque::new(),
            backlog,
            flush: None,
            phase: Phase::Idle,
            failure: None,
            pacing: Pacing::default(),
        }
    }

    pub fn enqueue(&mut self, request: R, survey: Survey, durability: Durability) {
        self.waiting.push_back((request, survey, durability));
    }

    /// Where to note what the core has learned, before any job is taken from its replica.
    pub fn backlog_mut(&mut self) -> &mut Backlog {
        &mut self.backlog
    }

    /// Asks for `number` to be reported once the present backlog is on disk.
    pub fn request_flush(&mut self, number: u64) {
        self.flush = Some(number);
    }

    /// Why the last commit failed, until one succeeds.
    pub fn error(&self) -> Option<&str> {
        self.failure.as_ref().map(|(cause, _)| cause.as_str())
    }

    /// Whether no request is waiting or under way.
    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && matches!(self.phase, Phase::Idle)
    }

    /// Whether the core holds only a part of a commit, which must then not be published.
    pub fn is_applying(&self) -> bool {
        matches!(self.phase, Phase::Applying { .. })
    }

    /// When the backlog is to be stored, though no request asks for it.
    pub fn next_deadline_ms(&self) -> Option<u64> {
        match (&self.phase, &self.failure) {
            // On a full disk, each packet from a peer must not set off another try.
            (Phase::Idle, Some((_, failed_ms))) => Some(failed_ms + RETRY_GAP_MS),
            (Phase::Idle, None) if self.flush.is_some() => Some(0),
            (Phase::Idle, None) if !self.backlog.is_empty() => Some(self.pacing.next_ms()),
            _ => None,
        }
    }

    /// Starts the next commit if one is due. The job takes the whole backlog along with the
    /// replica, so whatever a draft can see is stored with it or before it.
    pub fn start(&mut self, now_ms: u64, author: &Identity, replica: &Replica) -> Option<Job<R>> {
        let is_due = self.next_deadline_ms().is_some_and(|at_ms| at_ms <= now_ms);
        let has_work = is_due || !self.waiting.is_empty();
        (has_work && matches!(self.phase, Phase::Idle))
            .then(|| self.take_job(now_ms, author, replica, is_due))
    }

    /// Drops the requests, and starts a commit of the backlog unless the driver still has a job.
    pub fn start_last(&mut self, now_ms: u64, by: &Identity, replica: &Replica) -> Option<Job<R>> {
        self.waiting.clear();
        let is_storing = matches!(self.phase, Phase::Storing { .. });
        (!is_storing).then(|| self.take_job(now_ms, by, replica, true))
    }

    fn take_job(&mut self, now_ms: u64, by: &Identity, replica: &Replica, is_due: bool) -> Job<R> {
        let mut must_store = is_due;
        // Such a request has a commit to itself, since no other may outlast a failure.
        let group = self.waiting.iter().take(MAX_GROUP_REQUESTS);
        let alone = group.clone().position(|it| it.2 == Durability::IfPossible);
        let count = alone.map_or(group.len(), |position| position.max(1));
        let take = |(request, survey, durability)| {
            must_store |= durability == Durability::Always;
            (request, survey)
        };
        let requests = self.waiting.drain(..count).map(take).collect();
        self.phase = Phase::Storing {
            started_ms: now_ms,
            flush: self.flush.take(),
        };
        Job {
            author: by.clone(),
            replica: replica.clone(),
            requests,
            backlog: mem::take(&mut self.backlog),
            must_store,
            is_retry: self.failure.is_some(),
            outlasts_failure: alone == Some(0),
        }
    }

    /// Takes back the job that `start` gave out, with what the disk said.
    ///
    /// # Panics
    /// If no job is out.
    pub fn finish(
        &mut self,
        now_ms: u64,
        drafted: Drafted<R>,
        result: Result<(), String>,
    ) -> StoreOutcome<R> {
        let Phase::Storing {
            started_ms,
            mut flush,
        } = mem::replace(&mut self.phase, Phase::Idle)
        else {
            panic!("a commit came back that was never started");
        };
        if drafted.changes().is_some() {
            self.note_result(now_ms, &result);
            if drafted.own.is_empty() {
                let gap_ms = (32 * (now_ms - started_ms)).clamp(SHORTEST_GAP_MS, LONGEST_GAP_MS);
                self.pacing.note_run(now_ms, gap_ms);
            }
        }
        if result.is_err() || drafted.is_deferred {
            let later = mem::replace(&mut self.backlog, drafted.backlog);
            self.backlog.append(later);
            self.flush = self.flush.or(flush.take());
        }
        let (requests, names) = (drafted.requests, drafted.names);
        match result {
            Ok(()) => {}
            Err(_) if drafted.outlasts_failure => self.backlog.note(&drafted.own),
            Err(cause) => return StoreOutcome::Failed { requests, cause },
        }
        self.phase = Phase::Applying {
            writes: drafted.own.added.into_iter(),
            applied: Applied { requests, names },
        };
        StoreOutcome::Stored { flush }
    }

    pub fn note_result(&mut self, now_ms: u64, result: &Result<(), String>) {
        match (result, &self.failure) {
            (Err(cause), None) => tracing::error!("{cause}; queries go on, and writes are refused"),
            (Ok(()), Some(_)) => tracing::info!("the store can be written again"),
            _ => {}
        }
        self.failure = result.clone().err().map(|cause| (cause, now_ms));
    }

    /// The next few writes of a stored commit, for the core to merge.
    pub fn next_writes(&mut self) -> Vec<Write> {
        match &mut self.phase {
            Phase::Applying { writes, .. } => writes.take(WRITES_A_STEP).collect(),
            _ => Vec::new(),
        }
    }

    /// Ends a commit whose writes have all been taken.
    pub fn take_applied(&mut self) -> Option<Applied<R>> {
        match mem::replace(&mut self.phase, Phase::Idle) {
            Phase::Applying { writes, applied } if writes.len() == 0 => Some(applied),
            unfinished => {
                self.phase = unfinished;
                None
            }
        }
    }
}
