//! A running node: all that a crash destroys.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_agent::{Agent, Check, Publication, View};
use ringdns_core::{Name, Replicas};
use ringdns_dns::internal::SerialMark;

use super::Request;
use super::jobs::Job;
use super::queries::Query;

#[derive(Debug, Clone)]
pub(super) struct Process {
    pub agent: Agent<Request>,
    /// The network's time at the start, from which the agent's monotonic clock counts.
    booted_ms: u64,
    /// When the agent is next woken, in the network's time.
    pub timer_ms: Option<u64>,
    /// The work that is under way, by its number.
    pub jobs: BTreeMap<u64, Job>,
    /// The health checks that are being run.
    pub checks: BTreeSet<Check>,
    pub queries: Vec<Query>,
    pub has_left: bool,
    pub has_stopped: bool,
    /// How many timeouts in a row have left another that is due at once.
    pub overdue_wakes: u32,
    pub views: Views,
}

/// The published view. None is built until one is read, so that large runs pay for no snapshots.
#[derive(Debug, Clone)]
pub(super) struct Views {
    replicas: Replicas,
    built: Option<Box<View>>,
    /// What has been published since.
    unbuilt: Option<Box<Publication>>,
}

impl Process {
    pub fn new(agent: Agent<Request>, first: Publication, replicas: Replicas, now_ms: u64) -> Self {
        Self {
            agent,
            booted_ms: now_ms,
            timer_ms: None,
            jobs: BTreeMap::new(),
            checks: BTreeSet::new(),
            queries: Vec::new(),
            has_left: false,
            has_stopped: false,
            overdue_wakes: 0,
            views: Views {
                replicas,
                built: None,
                unbuilt: Some(Box::new(first)),
            },
        }
    }

    /// What the agent's clock shows at the network's time `now_ms`.
    pub fn clock_ms(&self, now_ms: u64) -> u64 {
        now_ms - self.booted_ms
    }

    /// When the agent next has work, in the network's time.
    pub fn deadline_ms(&self) -> u64 {
        match self.agent.is_busy() {
            true => 0,
            false => self.booted_ms.saturating_add(self.agent.poll_timeout()),
        }
    }
}

impl Views {
    /// Replaces what is waiting to be built. That loses its list of changed names, which only a
    /// first view can do without.
    pub fn publish(&mut self, next: Box<Publication>) {
        self.unbuilt = Some(next);
    }

    /// The last view that was built.
    pub fn built(&self) -> Option<&View> {
        self.built.as_deref()
    }

    /// Builds what is waiting, if anything is, and saves its serials in `marks`.
    pub fn build(&mut self, marks: &mut BTreeMap<Name, SerialMark>) -> Option<&View> {
        let change = self.unbuilt.take()?;
        let view = match &self.built {
            Some(view) => view.next(*change),
            None => View::first(*change, self.replicas, &Vec::from_iter(marks.clone())),
        };
        marks.extend(view.serials.new_marks().iter().cloned());
        Some(self.built.insert(Box::new(view)))
    }
}
