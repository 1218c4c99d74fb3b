//! The baselines, given the same nodes, cuts, loss and writes as the real protocol.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use ringdns_core::NodeId;

use super::history::History;
use super::partitions::Partition;
use crate::baselines::{Gossip, Printed, RandomGossip};
use crate::{HostIndex, Network};

pub(super) struct Rivals {
    printed: Printed,
    random: RandomGossip,
    rng: ChaCha8Rng,
}

impl Rivals {
    pub fn new(seed: u64, ids: &[NodeId]) -> Self {
        Self {
            printed: Printed::new(ids),
            random: RandomGossip::new(seed, ids.len()),
            rng: ChaCha8Rng::seed_from_u64(seed.wrapping_add(1)),
        }
    }

    pub fn write(&mut self, node: HostIndex) {
        self.printed.write(node);
        self.random.write(node);
    }

    pub fn set_active(&mut self, node: HostIndex, is_active: bool) {
        self.printed.set_active(node, is_active);
        self.random.set_active(node, is_active);
    }

    pub fn announce_split(&mut self, groups: &[Vec<HostIndex>]) {
        self.printed.announce_split(groups);
    }

    /// Returns how many messages each sent.
    pub fn round(&mut self, network: &Network) -> [u64; 2] {
        let mut delivers = |from, to| network.links.flight_ms(from, to, &mut self.rng).is_some();
        let printed = self.printed.round(&mut delivers);
        [printed.messages, self.random.round(&mut delivers).messages]
    }

    /// For each, how many nodes have every write that some node of their partition has.
    pub fn current(&self, history: &History, partitions: &[Partition]) -> [usize; 2] {
        let rivals: [&dyn Gossip; 2] = [&self.printed, &self.random];
        rivals.map(|rival| {
            let seen_by = |&host: &HostIndex| {
                let vector = rival.vector(host);
                history.select(|entry| vector.get(entry.writer) >= entry.ordinal)
            };
            let current_in = |partition: &Partition| {
                let seen: Vec<_> = partition.members.iter().map(seen_by).collect();
                let all = seen.iter().fold(0, |all, some| all | some);
                seen.iter().filter(|&&some| some == all).count()
            };
            partitions.iter().map(current_in).sum()
        })
    }
}
