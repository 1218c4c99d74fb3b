//! One group commit while it is with the driver: first to be drafted, then to be stored.

use ringdns_core::{Change, Delta, Draft, Identity, Name, Replica, Workers};

use super::backlog::Backlog;
use super::transaction::{Request, Transaction};
use crate::survey::Survey;

/// Requests to draft, with all that must be stored no later than their writes.
///
/// Drafting signs, which for an import takes seconds, so a driver does it on another thread.
#[derive(Debug, Clone)]
pub struct Job<R> {
    pub(super) author: Identity,
    pub(super) replica: Replica,
    pub(super) requests: Vec<(R, Survey)>,
    pub(super) backlog: Backlog,
    /// Whether the disk is to be written even if the requests change nothing.
    pub(super) must_store: bool,
    /// Whether the last commit failed. If so, even an empty one is stored, to test the disk.
    pub(super) is_retry: bool,
    pub(super) outlasts_failure: bool,
}

/// A drafted job. Store its [`changes`](Self::changes), and hand it to `Agent::handle_commit`.
#[derive(Debug, Clone)]
pub struct Drafted<R> {
    pub(crate) requests: Vec<R>,
    pub(super) backlog: Backlog,
    pub(super) own: Delta,
    /// The names that `own` changes.
    pub(super) names: Vec<Name>,
    /// Whether the backlog is put off to a later commit.
    pub(super) is_deferred: bool,
    is_retry: bool,
    /// Whether its writes take effect even if they cannot be stored, as when a node leaves.
    pub outlasts_failure: bool,
}

impl<R: Request> Job<R> {
    /// Runs the requests in order, and signs what they write.
    pub fn draft(self, workers: &impl Workers, wall_ms: u64) -> Drafted<R> {
        let sign = |draft: &mut Draft, changes: &[Change], repeat| {
            draft.apply_with(workers, &self.author, wall_ms, changes, repeat)
        };
        let mut transaction = Transaction::new(self.replica, &self.author, &sign);
        let mut requests = Vec::with_capacity(self.requests.len());
        for (mut request, survey) in self.requests {
            transaction.consult(&survey.writes);
            request.apply(&mut transaction, survey);
            requests.push(request);
        }
        let mut own = transaction.finish();
        // Apexes first, as they are shorter: a later apex would move all the names below it.
        (own.added).sort_by_cached_key(|write| write.name().as_wire().len());
        Drafted {
            requests,
            backlog: self.backlog,
            names: own.names(),
            is_deferred: own.is_empty() && !self.must_store,
            is_retry: self.is_retry,
            outlasts_failure: self.outlasts_failure,
            own,
        }
    }
}

impl<R> Drafted<R> {
    /// What to store, in one atomic and durable step: the backlog, and then this node's own writes.
    /// `None` if the disk can be left alone, which counts as success.
    pub fn changes(&self) -> Option<(&Backlog, &Delta)> {
        let has_changes = !self.own.is_empty() || !self.backlog.is_empty();
        (!self.is_deferred && (has_changes || self.is_retry)).then_some((&self.backlog, &self.own))
    }
}
