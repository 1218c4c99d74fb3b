//! When the node's own records are reconciled, and what came of the last pass.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::net::IpAddr;
use std::sync::Arc;

use rand::{Rng, RngExt};
use ringdns_core::{Config, Lookup, Name, Node, NodeId, Owned, Record, Replica, Replicas};

use super::pass::{Findings, NodeRecord, Pass};
use super::provenance::Hearing;
use super::registrations::{Accepted, Registrations};
use super::takeover::Takeover;
use crate::commit::Durability;

/// The least time between routine passes. It bounds the writes of a node whose records somebody
/// keeps undoing, as a clone does.
const PAUSE_MS: u64 = 100;
const RETRY_GAP_MS: u64 = 1000;
/// A sharded node seldom holds its own name, so it looks that up to learn of a conflict. The gap
/// between lookups doubles from the first of these to the second.
const FIRST_LOOKUP_GAP_MS: u64 = 1000;
const LONGEST_LOOKUP_GAP_MS: u64 = 120_000;
const MAX_LOGGED_CONFLICTS: usize = 4;

/// How the last pass went.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct PassReport {
    /// The other nodes that have this node's name.
    pub name_conflicts: BTreeSet<NodeId>,
    /// The names that could not be written, and why.
    pub refusals: BTreeMap<Name, String>,
}

/// Runs one pass at a time. `T` says who asked for an edit.
#[derive(Debug, Clone)]
pub(crate) struct Reconciler<T> {
    node_record: Option<NodeRecord>,
    /// When the name is next looked up, and the gap before that.
    name_lookup: Option<(u64, u64)>,
    /// Whether the last pass was refused the node's name, for a cause other than the disk.
    was_name_refused: bool,
    /// Whether a pass has yet to succeed. Until then, any TTL may differ from the last run's.
    is_starting: bool,
    is_retired: bool,
    is_stopped: bool,
    /// Whether something that a pass reads has changed since the last one started.
    is_outdated: bool,
    /// Whether a check has begun to pass or to fail since the last pass started.
    has_health_turned: bool,
    /// Since when a record of a registration from a backup has been held back.
    doubted_since_ms: Option<u64>,
    /// Whether registrations from a backup need another look, though nothing else changes.
    is_restoring: bool,
    round_ms: u64,
    takeover: Option<Takeover>,
    /// The replica's digest of owned records, as last seen.
    owned_digest: [u8; 32],
    /// When the last pass ended. `None` before the first, and when one is wanted at once.
    ended_ms: Option<u64>,
    /// The edits that the next pass is to publish.
    waiting: Vec<Accepted<T>>,
    /// The edits that the running pass publishes, if one is running.
    running: Option<Vec<Accepted<T>>>,
    report: Arc<PassReport>,
}

impl<T> Reconciler<T> {
    pub fn new(name: Option<Name>, peer_port: u16, config: &Config, replica: &Replica) -> Self {
        let is_sharded = config.replicas != Replicas::All;
        let first_lookup = (FIRST_LOOKUP_GAP_MS, FIRST_LOOKUP_GAP_MS);
        Self {
            name_lookup: (is_sharded && name.is_some()).then_some(first_lookup),
            node_record: name.map(|name| NodeRecord {
                name,
                ips: Vec::new(),
                peer_port,
                far_owners: (!is_sharded).then(BTreeSet::new),
            }),
            was_name_refused: false,
            is_starting: true,
            is_retired: false,
            is_stopped: false,
            is_outdated: true,
            has_health_turned: false,
            doubted_since_ms: None,
            is_restoring: false,
            round_ms: config.round_ms,
            takeover: None,
            owned_digest: replica.owned_digest(),
            ended_ms: None,
            waiting: Vec::new(),
            running: None,
            report: Arc::default(),
        }
    }

    pub fn report(&self) -> &Arc<PassReport> {
        &self.report
    }

    pub fn invalidate(&mut self) {
        self.is_outdated = true;
    }

    pub fn note_health_turned(&mut self) {
        (self.is_outdated, self.has_health_turned) = (true, true);
    }

    /// Call it when the node has a new id.
    pub fn take_over(&mut self, takeover: Option<Takeover>) {
        (self.takeover, self.is_outdated) = (takeover, true);
    }

    pub fn is_taking_over(&self) -> bool {
        self.takeover.is_some()
    }

    /// The addresses and the port in the node record.
    pub fn published_at(&self) -> Option<(&[IpAddr], u16)> {
        (self.node_record.as_ref()).map(|it| (&it.ips[..], it.peer_port))
    }

    /// Skips the first pass, and the early lookups that would find the name free.
    pub fn assume_reconciled(&mut self, rng: &mut impl Rng) {
        (self.is_outdated, self.is_starting) = (false, false);
        if let (Some(record), Some(lookup)) = (&mut self.node_record, &mut self.name_lookup) {
            record.far_owners = Some(BTreeSet::new());
            let at_ms = rng.random_range(0..LONGEST_LOOKUP_GAP_MS);
            *lookup = (at_ms, LONGEST_LOOKUP_GAP_MS);
        }
    }

    /// Starts no more passes.
    pub fn stop(&mut self) {
        (self.is_stopped, self.name_lookup) = (true, None);
    }

    pub fn set_ips(&mut self, ips: Vec<IpAddr>) {
        if let Some(record) = self.node_record.as_mut().filter(|it| it.ips != ips) {
            record.ips = ips;
            self.is_outdated = true;
        }
    }

    /// Call it after the replica changed: somebody may have removed a record or taken the name.
    pub fn note_replica(&mut self, replica: &Replica) {
        let digest = replica.owned_digest();
        self.is_outdated |= mem::replace(&mut self.owned_digest, digest) != digest;
    }

    /// Makes the next pass start at once. It reports these edits when it ends.
    pub fn show(&mut self, edits: Vec<Accepted<T>>) {
        self.waiting.extend(edits);
    }

    /// Withdraws all of the node's records, as it is about to leave the cluster.
    pub fn retire(&mut self) {
        (self.is_retired, self.is_outdated) = (true, true);
        (self.ended_ms, self.name_lookup) = (None, None);
    }

    /// Whether a pass that withdraws all records has been run.
    pub fn has_retired(&self) -> bool {
        self.is_retired && self.running.is_none() && self.ended_ms.is_some()
    }

    pub fn next_deadline_ms(&self) -> Option<u64> {
        let lookup_ms = self.name_lookup.map(|(at_ms, _)| at_ms);
        self.next_pass_ms().into_iter().chain(lookup_ms).min()
    }

    fn next_pass_ms(&self) -> Option<u64> {
        match self.ended_ms {
            _ if self.running.is_some() || self.is_stopped => None,
            _ if !self.waiting.is_empty() => Some(0),
            None => self.is_outdated.then_some(0),
            Some(_) if self.is_retired => None,
            Some(ended_ms) if self.is_outdated => Some(ended_ms + PAUSE_MS),
            Some(ended_ms) => (self.is_restoring || !self.report.refusals.is_empty())
                .then_some(ended_ms + RETRY_GAP_MS),
        }
    }

    /// The node's name, if it is time for the core to look it up.
    pub fn take_lookup(&mut self, now_ms: u64) -> Option<Name> {
        let (_, gap_ms) = self.name_lookup.filter(|(at_ms, _)| *at_ms <= now_ms)?;
        let gap_ms = LONGEST_LOOKUP_GAP_MS.min(2 * gap_ms);
        self.name_lookup = Some((now_ms + gap_ms, gap_ms));
        Some(self.node_record.as_ref()?.name.clone())
    }

    pub fn handle_lookup(&mut self, lookup: &Lookup, replica: &Replica) {
        let is_news = lookup.is_complete && self.name_lookup.is_some();
        let record = self.node_record.as_mut();
        if let Some(record) = record.filter(|it| is_news && it.name == lookup.name) {
            let mut merged = replica.clone();
            merged.merge(lookup.writes.iter().cloned());
            let owners = Some(merged.owners(&record.name, Owned::Node));
            self.is_outdated |= record.far_owners != owners;
            record.far_owners = owners;
        }
    }

    /// Starts a pass if one is due.
    pub fn start(&mut self, now_ms: u64, list: &mut Registrations<T>, core: &Node) -> Option<Pass> {
        self.next_pass_ms().filter(|at_ms| *at_ms <= now_ms)?;
        let hearing = Hearing::of(core);
        let has_heard = |since_ms| hearing.has_heard(since_ms, now_ms, self.round_ms);
        // A record that vanishes by another cause may have been withdrawn in the node's later life.
        let may_revive = match (
            self.doubted_since_ms,
            mem::take(&mut self.has_health_turned),
        ) {
            (Some(since_ms), _) => has_heard(since_ms),
            (None, has_health_turned) => has_health_turned && has_heard(0),
        };
        self.is_restoring = list.review(core, has_heard(0) && !hearing.is_alone);
        if self.ended_ms.is_none() {
            list.look_for_unattested_ends(core);
        }
        let instances = list.instances();
        let edits = self.running.insert(mem::take(&mut self.waiting));
        let added = edits.iter().filter(|edit| edit.is_addition);
        let added = added.flat_map(|edit| &edit.instances);
        let added = added.chain(instances.iter().filter(|_| self.is_starting));
        (self.is_outdated, self.ended_ms) = (false, Some(now_ms));
        Some(Pass {
            was_name_refused: self.was_name_refused,
            node_record: self.node_record.clone().filter(|_| !self.is_retired),
            instances: match self.is_retired {
                true => Arc::default(),
                false => Arc::clone(instances),
            },
            registered: added.map(|it| it.record.name.clone()).collect(),
            provenance: list.provenance().cloned(),
            may_revive,
            // Only once it is known which records to publish in their place.
            takeover: (self.takeover.clone()).filter(|_| {
                self.is_retired || instances.iter().all(|it| it.is_healthy().is_some())
            }),
            found: Findings::default(),
        })
    }

    /// What the pass that has just started needs of the disk.
    pub fn durability(&self) -> Durability {
        match self.running.as_deref() {
            _ if self.is_retired => Durability::IfPossible,
            // The answer to an edit waits for the roster to be on disk.
            Some([_, ..]) => Durability::Always,
            _ => Durability::IfWritten,
        }
    }

    /// Ends a pass, with the cause if its commit failed. Returns the edits that waited for it.
    pub fn finish(
        &mut self,
        now_ms: u64,
        pass: Pass,
        failure: Option<String>,
        replica: &Replica,
    ) -> Vec<Accepted<T>> {
        debug_assert!(self.running.is_some(), "no pass was running");
        let attempt = (self.node_record.as_ref()).and_then(|it| pass.found.attempts.get(&it.name));
        self.was_name_refused = matches!(attempt, Some(Some(_)));
        self.is_starting &= failure.is_some();
        self.doubted_since_ms =
            (pass.found.has_doubt).then(|| self.doubted_since_ms.unwrap_or(now_ms));
        self.is_restoring |= pass.found.has_doubt || pass.found.has_ended;
        let refusal =
            |(name, cause): (Name, Option<String>)| Some((name, failure.clone().or(cause)?));
        let report = PassReport {
            name_conflicts: pass.found.name_conflicts,
            refusals: pass
                .found
                .attempts
                .into_iter()
                .filter_map(refusal)
                .collect(),
        };
        let is_done = |it: &mut Takeover| {
            let is_refused = |record: &Record| report.refusals.contains_key(&record.name);
            (pass.takeover.as_ref()).is_some_and(|tried| tried.former == it.former)
                && !it.records.iter().any(is_refused)
        };
        self.takeover.take_if(is_done);
        if report != *self.report {
            self.log_changes(&report, replica);
            self.report = Arc::new(report);
        }
        // It stays `None` if the node retired meanwhile, which needs another pass at once.
        self.ended_ms = self.ended_ms.map(|_| now_ms);
        self.running.take().unwrap_or_default()
    }

    fn log_changes(&self, report: &PassReport, replica: &Replica) {
        if let Some(NodeRecord { name, .. }) = &self.node_record {
            let new = report
                .name_conflicts
                .difference(&self.report.name_conflicts);
            for other in new.take(MAX_LOGGED_CONFLICTS) {
                let cure = match replica.policy() {
                    None => format!("remove {name}"),
                    Some(_) => format!("revoke {other}"),
                };
                tracing::warn!(
                    "the node {other} is also called {name}; each can be reached under its id in \
                     place of that name. Give one another --name, or if the other is gone for \
                     good, run `ringdns {cure}`"
                );
            }
        }
        for (name, cause) in &report.refusals {
            if self.report.refusals.get(name) != Some(cause) {
                tracing::warn!("cannot publish {name}, will keep trying: {cause}");
            }
        }
    }
}
