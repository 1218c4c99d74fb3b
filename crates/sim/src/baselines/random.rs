//! Unstructured gossip: each round, every node tells three others, drawn from all of them.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Delivers, ENVELOPE_BYTES, Gossip, VersionVector};
use crate::{HostIndex, Tally};

#[derive(Debug, Clone)]
pub struct RandomGossip {
    vectors: Vec<VersionVector>,
    active: Vec<bool>,
    rng: ChaCha8Rng,
}

impl RandomGossip {
    pub const FANOUT: usize = 3;

    pub fn new(seed: u64, nodes: usize) -> Self {
        Self {
            vectors: vec![VersionVector::default(); nodes],
            active: vec![true; nodes],
            rng: ChaCha8Rng::seed_from_u64(seed),
        }
    }
}

impl Gossip for RandomGossip {
    fn write(&mut self, node: HostIndex) {
        self.vectors[node].bump(node);
    }

    fn set_active(&mut self, node: HostIndex, is_active: bool) {
        self.active[node] = is_active;
    }

    fn round(&mut self, delivers: Delivers<'_>) -> Tally {
        let (nodes, told) = (self.vectors.len(), self.vectors.clone());
        let mut sent = Tally::default();
        for from in (0..nodes).filter(|&from| self.active[from] && nodes > 1) {
            for _ in 0..Self::FANOUT {
                let to = (from + self.rng.random_range(1..nodes)) % nodes;
                sent.count(ENVELOPE_BYTES + told[from].size_bytes());
                if self.active[to] && delivers(from, to) {
                    self.vectors[to].merge(&told[from]);
                }
            }
        }
        sent
    }

    fn vector(&self, node: HostIndex) -> &VersionVector {
        &self.vectors[node]
    }
}
