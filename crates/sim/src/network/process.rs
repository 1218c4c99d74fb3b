//! A running node: all that a crash destroys.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_agent::{Agent, Check, Publication, View};
use ringdns_core::Replicas;

use super::Request;
use super::jobs::Job;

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
    pub has_left: bool,
    pub views: Views,
}

/// The published view. It is built only when it is read, so that large runs pay for no snapshots.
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
            has_left: false,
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
    pub fn publish(&mut self, next: Box<Publication>) {
        match (&self.built, &mut self.unbuilt) {
            (Some(_), Some(earlier)) => earlier.absorb(*next),
            // A first view is built from the whole replica, and needs no list of changed names.
            _ => self.unbuilt = Some(next),
        }
    }

    /// As `publish`, but forgets which names the unbuilt views changed. It is a planted bug.
    pub fn publish_forgetfully(&mut self, next: Box<Publication>) {
        self.unbuilt = Some(next);
    }

    pub fn current(&mut self) -> &View {
        if let Some(change) = self.unbuilt.take() {
            self.built = Some(Box::new(match &self.built {
                Some(view) => view.next(*change),
                None => View::first(*change, self.replicas),
            }));
        }
        self.built.as_ref().expect("a node starts with a view")
    }
}
