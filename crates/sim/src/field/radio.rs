//! A cluster with the radio profile on links of 20 kbit/s, 30% loss and 500 ms delay.

use ringdns_core::Config;
use serde::Serialize;

use super::seconds_until;
use crate::records::set;
use crate::{HostIndex, Network, Uplink, check};

const LEGAL: &str = "addresses are legal records";
const UPLINK: Uplink = Uplink {
    bits_per_second: 20_000,
    queue_ms: 10_000,
};
const LOSS: f64 = 0.3;
const DELAY_MS: u64 = 500;
const LIMIT_SECONDS: u64 = 3600;
const CALMING_MS: u64 = 1_200_000;
const IDLE_MS: u64 = 3_600_000;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct SlowLinks {
    /// At least two.
    pub nodes: usize,
    pub seed: u64,
}

/// Each time is until there is one ring, one partition id and equal records, if that is within an hour.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct RadioOutcome {
    #[serde(flatten)]
    pub links: SlowLinks,
    pub converged: bool,
    /// All start at once with one seed, and each publishes its node record.
    pub start_seconds: Option<f64>,
    pub write_seconds: Option<f64>,
    /// On each of two scattered sides, which both take a write.
    pub split_seconds: Option<f64>,
    pub heal_seconds: Option<f64>,
    /// IP bytes sent in an idle hour, in percent of what a link carries.
    pub idle_percent: f64,
    pub busiest_idle_percent: f64,
    /// How often in that hour a node gave up a peer that was there.
    pub idle_false_losses: u64,
}

impl SlowLinks {
    pub fn run(self) -> RadioOutcome {
        let mut network = Network::new(self.seed, Config::radio());
        network.links.uplink = Some(UPLINK);
        network.links.loss = LOSS;
        network.links.delay_ms = DELAY_MS..=DELAY_MS;
        for host in 0..self.nodes {
            network.join(&[0][..host.min(1)]);
        }
        let everyone = [network.running()];
        let start_seconds = converge(&mut network, &everyone);

        network.run_for(CALMING_MS);
        network.reset_totals();
        network.run_for(IDLE_MS);
        let link_bytes = UPLINK.bits_per_second / 8 * IDLE_MS / 1000;
        let percent = |ip_bytes: u64| 100.0 * ip_bytes as f64 / link_bytes as f64;
        let busiest = network.hosts().iter().map(|it| it.sent().ip_bytes).max();
        let idle = network.totals().clone();

        network.write(0, &[set("news", 1)]).expect(LEGAL);
        let write_seconds = converge(&mut network, &everyone);

        // Hosts joined one by one, so their numbers say nothing of their ids.
        let side = |first| (first..self.nodes).step_by(2).collect();
        let sides: [Vec<HostIndex>; 2] = [side(0), side(1)];
        network.links.split(&sides);
        for (host, label) in [(0, "even"), (1, "odd")] {
            network.write(host, &[set(label, 1)]).expect(LEGAL);
        }
        let split_seconds = converge(&mut network, &sides);
        network.run_for(CALMING_MS);
        network.links.heal();
        let heal_seconds = converge(&mut network, &everyone);

        let times = [start_seconds, write_seconds, split_seconds, heal_seconds];
        RadioOutcome {
            links: self,
            converged: times.iter().all(Option::is_some),
            start_seconds,
            write_seconds,
            split_seconds,
            heal_seconds,
            idle_percent: percent(idle.sent.ip_bytes) / self.nodes as f64,
            busiest_idle_percent: percent(busiest.unwrap_or(0)),
            idle_false_losses: idle.lost_peers,
        }
    }
}

fn converge(network: &mut Network, sides: &[Vec<HostIndex>]) -> Option<f64> {
    seconds_until(network, LIMIT_SECONDS, |network| {
        let mut sides = sides.iter();
        sides.all(|side| check::converged(network, side).is_ok())
    })
}
