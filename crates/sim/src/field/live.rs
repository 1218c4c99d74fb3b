//! How soon the answers for a name with an instance on every node follow failures and splits.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::Config;
use serde::Serialize;

use super::{seconds_until_lasting, start_members};
use crate::records::values;
use crate::{HostIndex, Network};

const SERVICE: &str = "service";
/// Long enough for gossip to have slowed to its idle pace.
const IDLE_MS: u64 = 30_000;
/// An answer counts once it has stayed right until this long after the event.
const WATCH_MS: u64 = 30_000;
const MAX_INSTANCES: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Live {
    /// At least three.
    pub nodes: usize,
    /// From 2 to `nodes`.
    pub partitions: usize,
    pub loss: f64,
    /// Each run takes the next seed.
    pub runs: u64,
    pub seed: u64,
}

/// Seconds from an event until every node gives the right answer and goes on giving it.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Times {
    /// `None` stands for more than 30 seconds.
    pub median: Option<f64>,
    pub slowest: Option<f64>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct LiveOutcome {
    #[serde(flatten)]
    pub live: Live,
    pub failed_check: Times,
    pub split: Times,
    pub heal: Times,
    pub crash: Times,
}

impl Times {
    fn of(mut seconds: Vec<f64>) -> Self {
        seconds.sort_by(f64::total_cmp);
        let finite = |seconds: Option<&f64>| seconds.copied().filter(|it| it.is_finite());
        Self {
            median: finite(seconds.get(seconds.len() / 2)),
            slowest: finite(seconds.last()),
        }
    }
}

impl Live {
    pub fn run(self) -> LiveOutcome {
        let seeds = (0..self.runs).map(|run| self.seed.wrapping_add(run));
        let runs: Vec<[Option<f64>; 4]> = seeds.map(|seed| self.run_once(seed)).collect();
        let [failed_check, split, heal, crash] = std::array::from_fn(|event| {
            let seconds = runs.iter().map(|run| run[event].unwrap_or(f64::INFINITY));
            Times::of(seconds.collect())
        });
        LiveOutcome {
            live: self,
            failed_check,
            split,
            heal,
            crash,
        }
    }

    fn run_once(self, seed: u64) -> [Option<f64>; 4] {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut network = Network::new(seed, Config::default());
        network.links.loss = self.loss;
        let mut hosts = start_members(&mut network, self.nodes);
        hosts.shuffle(&mut rng);
        let mut instances = hosts[..self.nodes.min(MAX_INSTANCES)].to_vec();
        for &host in &instances {
            network.register(host, SERVICE, host as u32);
        }
        instances.sort_unstable();
        network.run_for(IDLE_MS + rng.random_range(0..IDLE_MS));
        let answers_follow = |network: &mut Network, instances: &[HostIndex]| {
            seconds_until_lasting(network, WATCH_MS, |network| are_right(network, instances))
        };

        let failing = instances.remove(rng.random_range(0..instances.len()));
        network.set_health(failing, failing as u32, false);
        let failed_check = answers_follow(&mut network, &instances);

        hosts.shuffle(&mut rng);
        for (index, &host) in hosts.iter().enumerate() {
            network.links.set_side(host, index % self.partitions);
        }
        let split = answers_follow(&mut network, &instances);
        network.run_for(rng.random_range(0..IDLE_MS));

        network.links.heal();
        let heal = answers_follow(&mut network, &instances);

        network.crash(instances[rng.random_range(0..instances.len())]);
        let crash = answers_follow(&mut network, &instances);
        [failed_check, split, heal, crash]
    }
}

/// Each node answers with the instances in its reach, or with all if it can reach none.
fn are_right(network: &Network, instances: &[HostIndex]) -> bool {
    network.running().into_iter().all(|host| {
        let mut near = instances.to_vec();
        near.retain(|&other| network.is_running(other) && network.links.reaches(host, other));
        let expected = if near.is_empty() { instances } else { &near };
        let expected = expected.iter().map(|&host| host as u32);
        values(network.node(host), SERVICE).into_iter().eq(expected)
    })
}
