//! A few random nodes are cut from a large ring on a routed mesh, where there is no discovery.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Config, Replicas};
use serde::Serialize;

use super::{seconds_until, start_members};
use crate::{Network, check};

/// Long enough for a sharded node's first walk round the ring.
const RUNNING_MS: u64 = 60_000;
const LIMIT_SECONDS: u64 = 600;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Island {
    pub nodes: usize,
    /// How many of them are cut off; at least one.
    pub size: usize,
    /// `None` is full replication.
    pub replicas: Option<u8>,
    pub loss: f64,
    /// Whether the island's nodes also restart at the cut.
    pub restart: bool,
    pub seed: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct IslandOutcome {
    #[serde(flatten)]
    pub island: Island,
    /// How many rings the island would be in, if its nodes had only their links to go by.
    pub pieces_by_links: usize,
    /// From the cut until the island is one ring with one partition id, if within ten minutes.
    pub seconds: Option<f64>,
    /// What the island's nodes sent in that time.
    pub messages: u64,
}

impl Island {
    pub fn run(self) -> IslandOutcome {
        let mut config = Config::default();
        config.replicas = self.replicas.map_or(Replicas::All, Replicas::Count);
        let mut network = Network::new(self.seed, config);
        let mut island = start_members(&mut network, self.nodes);
        network.run_for(RUNNING_MS);

        island.shuffle(&mut ChaCha8Rng::seed_from_u64(self.seed));
        island.truncate(self.size);
        network.links.split(std::slice::from_ref(&island));
        network.links.loss = self.loss;
        network.reset_totals();
        let mut pieces = check::pieces(&network);
        pieces.retain(|piece| island.contains(&piece[0]));
        for &host in island.iter().filter(|_| self.restart) {
            network.start(host);
        }
        let seconds = seconds_until(&mut network, LIMIT_SECONDS, |network| {
            check::one_ring(network, &island).is_ok() && check::one_label(network, &island).is_ok()
        });
        let sent = island.iter().map(|&host| network.host(host).sent());
        IslandOutcome {
            island: self,
            pieces_by_links: pieces.len(),
            seconds,
            messages: sent.map(|tally| tally.messages).sum(),
        }
    }
}
