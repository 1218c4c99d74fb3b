//! The true partitions, and how far each has converged. No node knows any of this.

use std::collections::HashMap;

use ringdns_core::{Name, NodeId};
use serde::Serialize;

use super::actions::side_letter;
use super::count_of;
use super::history::WriteSet;
use super::journal::Topic;
use super::run::Run;
use crate::HostIndex;

/// Running nodes that can all reach each other.
#[derive(Debug, Serialize)]
pub(super) struct Partition {
    /// In ring order.
    pub members: Vec<HostIndex>,
    pub side: usize,
    pub progress: Progress,
    /// `None` once it has converged.
    pub unsettled_since_ms: Option<u64>,
    /// How long converging took the last time.
    pub took_ms: Option<u64>,
}

/// How many members have each thing right.
#[derive(Debug, Serialize)]
pub(super) struct Progress {
    /// Their true successor and predecessor.
    pub ring: usize,
    /// The partition id of the lowest member, which names that member.
    pub label: usize,
    /// Every write that the partition has, of the names that they should hold.
    pub records: usize,
}

impl Run {
    pub(super) fn groups(&self) -> Vec<Vec<HostIndex>> {
        let (links, mut groups) = (&self.network.links, Vec::<Vec<_>>::new());
        for host in self.network.running() {
            match groups
                .iter_mut()
                .find(|group| links.reaches(group[0], host))
            {
                Some(group) => group.push(host),
                None => groups.push(vec![host]),
            }
        }
        groups.sort_by_key(|group| links.side(group[0]));
        groups
    }

    pub(super) fn review_partitions(&mut self) {
        let now_ms = self.network.now_ms();
        let earlier = std::mem::take(&mut self.partitions);
        let groups = self.groups();
        if self.setup.radio && groups.len() != earlier.len() {
            let text = format!(
                "The radios now form {}",
                count_of(groups.len(), "partition")
            );
            self.journal.say(now_ms, Topic::Action, text);
        }
        for members in groups {
            let progress = self.progress(&members);
            let is_settled =
                [progress.ring, progress.label, progress.records] == [members.len(); 3];
            let same = earlier.iter().find(|part| part.members == members);
            let since_ms = same.and_then(|part| part.unsettled_since_ms);
            let took_ms = since_ms
                .filter(|_| is_settled)
                .map(|since_ms| now_ms - since_ms);
            let side = self.network.links.side(members[0]);
            if let Some(took_ms) = took_ms {
                let who = match self.setup.radio {
                    true => format!("The partition of node {}", members[0]),
                    false => format!("Partition {}", side_letter(side)),
                };
                let text = format!("{who} converged in {:.2} s", took_ms as f64 / 1000.0);
                self.journal.say(now_ms, Topic::Converged, text);
            }
            self.partitions.push(Partition {
                members,
                side,
                progress,
                unsettled_since_ms: (!is_settled).then_some(since_ms.unwrap_or(now_ms)),
                took_ms: took_ms.or(same.and_then(|part| part.took_ms)),
            });
        }
    }

    fn progress(&self, members: &[HostIndex]) -> Progress {
        let size = members.len();
        let status = |place: usize| self.network.node(members[place]).status();
        let id = |place: usize| self.network.host(members[place % size]).id();
        let is_linked = |&place: &usize| {
            let status = status(place);
            (status.successor, status.predecessor) == (id(place + 1), id(place + size - 1))
        };
        let label = status(0).label;
        let has_label = |&place: &usize| status(place).label == label && label.id == id(0);
        Progress {
            ring: (0..size).filter(is_linked).count(),
            label: (0..size).filter(has_label).count(),
            records: size - self.behind(members).len(),
        }
    }

    /// The members that lack a write which their partition has, and which they should hold.
    pub(super) fn behind(&self, members: &[HostIndex]) -> Vec<HostIndex> {
        let mut by_digest = HashMap::new();
        let seen_by = |&host: &HostIndex| {
            let replica = self.network.node(host).replica();
            let seen = by_digest.entry(replica.digest());
            *seen.or_insert_with(|| self.history.seen_by(replica))
        };
        let seen: Vec<WriteSet> = members.iter().map(seen_by).collect();
        let all = seen.iter().fold(0, |all, some| all | some);
        let mut duties = HashMap::<HostIndex, WriteSet>::new();
        for (bit, entry) in self.history.entries().iter().enumerate() {
            for holder in self.holders(&entry.name, members) {
                *duties.entry(holder).or_default() |= 1 << bit;
            }
        }
        let duty = |host| match self.setup.replicas {
            0 => all,
            _ => all & duties.get(&host).copied().unwrap_or(0),
        };
        let pairs = members.iter().copied().zip(seen);
        let behind = pairs.filter(|&(host, seen)| duty(host) & !seen != 0);
        behind.map(|(host, _)| host).collect()
    }

    /// The members that should hold a sharded name; none if all nodes hold every name.
    pub(super) fn holders(&self, name: &Name, members: &[HostIndex]) -> Vec<HostIndex> {
        let place = self.network.node(members[0]).replica().token(name);
        let point = NodeId(u128::from(place) << 64);
        let first = members.partition_point(|&host| self.network.host(host).id() < point);
        let copies = members.len().min(self.setup.replicas.into());
        let holder = |copy| members[(first + copy) % members.len()];
        (0..copies).map(holder).collect()
    }
}
