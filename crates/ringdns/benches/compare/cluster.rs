//! A cluster on a bridge, and one cut and heal of it.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::process::{Theft, poll, seconds_for};
use crate::support::network::{Network, on, scatter};
use crate::support::{Node, equal_records, one_ring, settle, statuses};

pub type Sides = [Vec<usize>; 3];

pub trait Cluster {
    fn network(&self) -> &Network;
    fn pids(&self) -> Vec<u32>;
    fn sides(&self) -> Sides;
    /// Makes a change on one host, and returns the seconds until all have seen it.
    fn spread(&self, host: usize, name: &str) -> f64;
    /// Whether these hosts know of each other and of nobody else.
    fn is_one_part(&self, hosts: &[usize]) -> bool;
    /// Gives the sides something to merge.
    fn diverge(&self, _sides: &Sides, _trial: u32) {}
    fn has_equal_records(&self) -> bool {
        true
    }
}

/// Each time starts before nftables is called, and includes up to one polling interval.
#[derive(Debug)]
pub struct Trial {
    /// From the cut until each side has settled.
    pub settled_s: f64,
    pub apart_s: f64,
    /// From the links' return until all digests are equal.
    pub records_equal_s: f64,
    /// From the links' return until the cluster is also one part again.
    pub merged_s: f64,
    /// During the heal.
    pub stolen_percent: f64,
}

pub fn cut_and_heal(cluster: &dyn Cluster, number: u32, idle_s: u64, hold_s: u64) -> Trial {
    // Uneven waits keep trials from always meeting the same phase of the timers.
    let uneven = Duration::from_millis(u64::from(number) * 1370 % 5000);
    sleep(Duration::from_secs(idle_s));
    let sides = cluster.sides();
    let cut = Instant::now();
    cluster.network().split(&sides);
    let is_settled = || sides.iter().all(|side| cluster.is_one_part(side));
    poll(Duration::from_millis(200), is_settled);
    let settled_s = cut.elapsed().as_secs_f64();
    cluster.diverge(&sides, number);
    sleep(Duration::from_secs(hold_s) + uneven);

    let (healed, interval) = (Instant::now(), Duration::from_millis(40));
    let theft = Theft::start();
    cluster.network().heal();
    poll(interval, || cluster.has_equal_records());
    let records_equal_s = healed.elapsed().as_secs_f64();
    poll(interval, || cluster.is_one_part(&sides.concat()));
    Trial {
        settled_s,
        apart_s: (healed - cut).as_secs_f64(),
        records_equal_s,
        merged_s: healed.elapsed().as_secs_f64(),
        stolen_percent: theft.percent(),
    }
}

pub struct Ring {
    pub nodes: Vec<Node>,
    network: Network,
}

impl Ring {
    /// A settled cluster of the `ringdns` binary at `program`.
    pub fn new(size: usize, program: &str) -> Self {
        let network = Network::new(size);
        let mut nodes: Vec<Node> = Vec::new();
        for host in 0..size {
            let mut node = network.node(host);
            node.program = program.into();
            nodes.push(match nodes.first() {
                Some(seed) => node.joining(seed).running(),
                None => node.running(),
            });
        }
        settle(&nodes);
        Self { nodes, network }
    }

    pub fn fill(&self, names: usize) {
        self.nodes[0].set_many("name", names);
        poll(Duration::from_millis(500), || self.has_equal_records());
    }
}

impl Cluster for Ring {
    fn network(&self) -> &Network {
        &self.network
    }

    fn pids(&self) -> Vec<u32> {
        self.nodes.iter().map(Node::pid).collect()
    }

    fn sides(&self) -> Sides {
        scatter(&self.nodes)
    }

    /// Includes the writer's sync, and asking each node in turn.
    fn spread(&self, host: usize, name: &str) -> f64 {
        let target = format!("/v1/records?name={name}0");
        seconds_for(|| {
            self.nodes[host].set_many(name, 1);
            for node in &self.nodes {
                let has_it = || node.http("GET", &target, "").unwrap().1.contains("\"TXT\"");
                poll(Duration::from_millis(1), has_it);
            }
        })
    }

    fn is_one_part(&self, hosts: &[usize]) -> bool {
        one_ring(&statuses(on(&self.nodes, hosts))).is_ok()
    }

    fn diverge(&self, sides: &Sides, trial: u32) {
        for (host, node) in self.nodes.iter().enumerate() {
            node.set_many(&format!("trial{trial}-host{host}-"), 3);
        }
        sides.iter().for_each(|side| settle(on(&self.nodes, side)));
        let leaks = equal_records(&statuses(&self.nodes)).is_ok();
        assert!(!leaks, "the cut leaks");
    }

    /// Stops at the first difference, so that asking takes little from the nodes.
    fn has_equal_records(&self) -> bool {
        let mut digests = self.nodes.iter().map(|node| node.status().digest);
        let first = digests.next();
        digests.all(|digest| Some(digest) == first)
    }
}
