//! What is due, in order of time and then of entry.

use std::collections::{BTreeMap, VecDeque};

use ringdns_agent::KeyId;

use super::multicast::Beacon;
use super::{HostIndex, Packet};

#[derive(Clone)]
pub(super) enum Due {
    /// A packet, and the cluster key that it counts as sealed with.
    Arrival(Packet, KeyId),
    Beacon(Box<Beacon>),
    Timer(HostIndex),
    /// The end of a process's job, by its number.
    Job(HostIndex, u64),
    RadioMove,
}

/// One queue for each millisecond: a large network has thousands of entries in each.
#[derive(Clone, Default)]
pub(super) struct Agenda(BTreeMap<u64, VecDeque<Due>>);

impl Agenda {
    pub fn add(&mut self, at_ms: u64, due: Due) {
        self.0.entry(at_ms).or_default().push_back(due);
    }

    pub fn pop_until(&mut self, limit_ms: u64) -> Option<(u64, Due)> {
        let mut first = self.0.first_entry().filter(|at| *at.key() <= limit_ms)?;
        let (at_ms, due) = (*first.key(), first.get_mut().pop_front()?);
        if first.get().is_empty() {
            first.remove();
        }
        Some((at_ms, due))
    }

    pub fn packets(&self) -> impl Iterator<Item = &Packet> {
        self.0.values().flatten().filter_map(|due| match due {
            Due::Arrival(packet, _) => Some(packet),
            _ => None,
        })
    }
}
