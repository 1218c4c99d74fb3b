//! Lookups of stored names from random nodes, in a ring that stands still or churns.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Lookup, Replicas, Traffic};
use serde::Serialize;

pub use super::churn::Churned;
pub use super::load::Load;
use super::{Sharding, check, churn, empty_zone, load, look_up, values};
use crate::{Progress, records, round_limit};

/// The names that are really written, and then looked up.
pub(super) const STORED_NAMES: u32 = 1000;
/// At once, in a ring that stands still. A node runs up to 1,024 of its own.
const BATCH_LOOKUPS: usize = 1000;
/// Two idle gossip ticks.
const SETTLING_MS: u64 = 12_000;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Survey {
    pub nodes: usize,
    /// `None` if every node holds every name.
    pub replicas: Option<u8>,
    pub lookups: usize,
    /// How many names the load is counted for.
    pub names: usize,
    pub nodes_per_machine: usize,
    pub loss: f64,
    /// The share of the nodes that is replaced each minute.
    pub churn: f64,
    /// How long churn lasts.
    pub minutes: u64,
    pub seed: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Outcome {
    #[serde(flatten)]
    pub survey: Survey,
    /// Nodes asked, the holder and silent ones included; 0 if the asker holds the name.
    pub mean_hops: f64,
    pub max_hops: usize,
    /// Lookups that did not end in time with a holder's word and the right value.
    pub failed: usize,
    /// Those among them that would have been NXDOMAIN.
    pub false_denials: usize,
    pub lookup_ip_bytes: f64,
    pub mean_links: f64,
    /// What a node sends each second, apart from lookups: while idle, or else during churn.
    pub upkeep_ip_bytes_per_second: f64,
    pub load: Load,
    #[serde(flatten)]
    pub churned: Option<Churned>,
}

#[derive(Default)]
pub(super) struct Score {
    pub lookups: usize,
    hops: usize,
    max_hops: usize,
    failed: usize,
    false_denials: usize,
}

impl Score {
    /// The name's one value is its number.
    pub fn count(&mut self, lookup: &Lookup, number: u32, is_in_time: bool) {
        self.lookups += 1;
        self.hops += lookup.path.len();
        self.max_hops = self.max_hops.max(lookup.path.len());
        let found = values(lookup);
        self.failed += usize::from(!(is_in_time && lookup.is_complete && found == [number]));
        self.false_denials += usize::from(lookup.is_complete && found.is_empty());
    }
}

pub(super) fn label(number: u32) -> String {
    format!("n{number}")
}

impl Survey {
    /// # Panics
    /// If a count is zero.
    pub fn run(self, progress: Progress<'_>) -> Outcome {
        progress("starting nodes", 0, self.nodes as u64);
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let sharding = Sharding {
            replicas: self.replicas.unwrap_or(Replicas::MAX),
            gateways: self.replicas.map_or(self.nodes, |_| 0),
        };
        let mut network = sharding.ring(self.seed, self.nodes);
        let load = load::measure(&network, self.names, self.nodes_per_machine, &mut rng);
        let everyone = network.running();
        let links = everyone
            .iter()
            .map(|&host| network.node(host).links().count());
        let mean_links = links.sum::<usize>() as f64 / self.nodes as f64;

        // Every copy of a full replica costs memory here, and no lookup leaves the node anyway.
        let stored = if self.replicas.is_some() {
            STORED_NAMES
        } else {
            1
        };
        let mut truth = empty_zone();
        for number in 0..stored {
            let change = records::set(&label(number), number);
            let written = network.write(rng.random_range(0..self.nodes), &[change]);
            truth.merge(written.expect("addresses are legal records"));
        }
        network.run_until(round_limit(self.nodes), |it| {
            check::placed(it, &everyone, &truth).is_ok()
        });
        progress("settling", 0, 1);
        network.run_for(SETTLING_MS);
        network.reset_totals();
        network.links.loss = self.loss;

        let (mut score, started_ms) = (Score::default(), network.now_ms());
        let churned = (self.churn > 0.0)
            .then(|| churn::run(self, &mut network, stored, &mut score, &mut rng, progress));
        while score.lookups < self.lookups && churned.is_none() {
            progress("lookups", score.lookups as u64, self.lookups as u64);
            let batch = 0..BATCH_LOOKUPS.min(self.lookups - score.lookups);
            let numbers: Vec<u32> = batch.map(|_| rng.random_range(0..stored)).collect();
            let ask = |&number: &u32| {
                (
                    rng.random_range(0..self.nodes),
                    records::name(&label(number)),
                )
            };
            let asks: Vec<_> = numbers.iter().map(ask).collect();
            for (lookup, number) in look_up(&mut network, &asks).iter().zip(numbers) {
                score.count(lookup, number, true);
            }
        }
        network.run_for((started_ms + SETTLING_MS).saturating_sub(network.now_ms()));

        let totals = network.totals();
        let lookup_bytes = totals
            .by_kind
            .get(&Traffic::Lookup)
            .map_or(0, |it| it.ip_bytes);
        let node_seconds = self.nodes as f64 * (network.now_ms() - started_ms) as f64 / 1000.0;
        Outcome {
            survey: Self {
                lookups: score.lookups,
                ..self
            },
            mean_hops: score.hops as f64 / score.lookups.max(1) as f64,
            max_hops: score.max_hops,
            failed: score.failed,
            false_denials: score.false_denials,
            lookup_ip_bytes: lookup_bytes as f64 / score.lookups.max(1) as f64,
            mean_links,
            upkeep_ip_bytes_per_second: (totals.sent.ip_bytes - lookup_bytes) as f64 / node_seconds,
            load,
            churned,
        }
    }
}
