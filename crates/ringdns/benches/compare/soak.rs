//! Many nodes for a long time under queries, writes, random splits and kill -9.
//!
//! A round starts from a settled cluster and writes no name twice, so every name has one right
//! answer at its end, and no later write can hide a lost one.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use crate::Options;
use crate::process::{ip, poll, resident_mib, seconds_for};
use crate::report::{Samples, ratio};
use crate::support::network::Network;
use crate::support::{Node, equal_records, one_ring, statuses};
use crate::zone::{Answer, Asker, NXDOMAIN, address_of};

const NAMES: usize = 256;
const WRITES_PER_ROUND: usize = 120;
const QUERIES_PER_WRITE: usize = 50;
const PAUSE_AFTER_WRITE: Duration = Duration::from_millis(250);
/// One host in so many is never killed, so that a leak has the whole run to show.
const SPARED_EVERY: usize = 8;

#[derive(Debug, Default)]
struct Counts {
    writes: u32,
    kills: u32,
    splits: u32,
    queries: u32,
    unanswered: u32,
    wrong_during_faults: u32,
    wrong_once_settled: u32,
}

struct Soak {
    nodes: Vec<Node>,
    network: Network,
    rng: ChaCha8Rng,
    asker: Asker,
    /// What each name was last acknowledged to hold.
    values: Vec<Option<Ipv4Addr>>,
    /// What the names that this round has written held before.
    earlier: HashMap<usize, Option<Ipv4Addr>>,
    counts: Counts,
}

pub fn run(options: &Options) {
    for size in options.cluster_sizes(&[64]) {
        let mut soak = Soak::new(size, options.seed);
        println!("\nSoak of {size} nodes, seed {}", options.seed);
        println!("minute  settled s  MiB of the nodes that are never killed");
        let started = Instant::now();
        let minutes = || started.elapsed().as_secs_f64() / 60.0;
        let mut medians_mib = Vec::new();
        while minutes() < options.soak_minutes as f64 {
            soak.do_harm();
            let settled_s = soak.settle();
            soak.check_every_answer();
            let spared = soak.nodes.iter().step_by(SPARED_EVERY);
            let mib: Samples = spared.map(|node| resident_mib(node.pid())).collect();
            println!("{:6.1}  {settled_s:9.1}  {mib:.2}", minutes());
            medians_mib.push(mib.median());
        }
        let counts = &soak.counts;
        println!("{counts:?}");
        let wrong = counts.wrong_during_faults + counts.wrong_once_settled;
        println!("wrong answers and lost writes: {wrong}");
        // In the first quarter the names are still being made.
        let quarter = medians_mib.len().div_ceil(4);
        let [second, last] = [medians_mib.len() / 4, medians_mib.len() - quarter]
            .map(|from| Samples::from_iter(medians_mib[from..][..quarter].to_vec()).median());
        ratio("memory, last quarter over second", last, second);
        ip("link delete eth0");
    }
}

impl Soak {
    /// The benchmark takes the place of one further host, which no split cuts off.
    fn new(size: usize, seed: u64) -> Self {
        let network = Network::new(size + 1);
        network.configure(size, &format!("link set eth0 netns {}", std::process::id()));
        ip(&format!("address add {}/24 dev eth0", network.ipv4(size)));
        ip("link set eth0 up");
        let mut nodes = vec![network.node(0).running()];
        for host in 1..size {
            nodes.push(network.node(host).joining(&nodes[0]).running());
        }
        let mut soak = Self {
            nodes,
            network,
            rng: ChaCha8Rng::seed_from_u64(seed),
            asker: Asker::new(Duration::from_secs(2)),
            values: vec![None; NAMES],
            earlier: HashMap::new(),
            counts: Counts::default(),
        };
        soak.settle();
        soak
    }

    fn do_harm(&mut self) {
        self.split();
        for _ in 0..WRITES_PER_ROUND {
            let writer = self.live_host();
            self.write(writer);
            let other = self.rng.random_range(0..self.nodes.len());
            match self.rng.random_range(0..120) {
                0 => self.split(),
                // Straight after its acknowledgement, when it may have the only copy.
                1..4 => self.kill(writer),
                4..7 => self.kill(other),
                7..12 => self.restart_one(),
                _ => {}
            }
            (0..QUERIES_PER_WRITE).for_each(|_| self.query());
            sleep(PAUSE_AFTER_WRITE);
        }
    }

    fn split(&mut self) {
        let count = self.rng.random_range(2..=5);
        let mut sides = vec![vec![self.nodes.len()]; count];
        for host in 0..self.nodes.len() {
            sides[self.rng.random_range(0..count)].push(host);
        }
        self.network.split(&sides);
        self.counts.splits += 1;
    }

    fn kill(&mut self, host: usize) {
        if !host.is_multiple_of(SPARED_EVERY) && self.nodes[host].is_running() {
            self.nodes[host].kill();
            self.counts.kills += 1;
        }
    }

    fn restart_one(&mut self) {
        if let Some(node) = self.nodes.iter_mut().find(|node| !node.is_running()) {
            node.start();
        }
    }

    fn live_host(&mut self) -> usize {
        loop {
            let host = self.rng.random_range(0..self.nodes.len());
            if self.nodes[host].is_running() {
                return host;
            }
        }
    }

    fn write(&mut self, host: usize) {
        let number = self.counts.writes as usize % NAMES;
        let is_removal = self.values[number].is_some() && self.rng.random_bool(0.25);
        let value = (!is_removal).then(|| address_of(self.counts.writes));
        let name = format!("s{number}");
        let change = match value {
            Some(value) => json!({"op": "set", "name": name, "type": "A", "values": [value]}),
            None => json!({"op": "remove", "name": name}),
        };
        let request = json!({"changes": [change]}).to_string();
        let reply = self.nodes[host].http("POST", "/v1/changes", &request);
        assert!(matches!(reply, Ok((200, _))), "{request}: {reply:?}");
        self.earlier.insert(number, self.values[number]);
        self.values[number] = value;
        self.counts.writes += 1;
    }

    fn query(&mut self) {
        let (host, number) = (self.live_host(), self.rng.random_range(0..NAMES));
        let is_wrong = self.is_answered_rightly(host, number) == Some(false);
        self.counts.wrong_during_faults += u32::from(is_wrong);
    }

    /// Returns the seconds from the end of all faults to one ring with equal records.
    fn settle(&mut self) -> f64 {
        (0..self.nodes.len()).for_each(|_| self.restart_one());
        self.earlier.clear();
        seconds_for(|| {
            self.network.heal();
            poll(Duration::from_millis(250), || {
                let statuses = statuses(&self.nodes);
                one_ring(&statuses).and(equal_records(&statuses)).is_ok()
            });
        })
    }

    fn check_every_answer(&mut self) {
        for host in 0..self.nodes.len() {
            for number in 0..NAMES {
                let is_right = (0..3).find_map(|_| self.is_answered_rightly(host, number));
                self.counts.wrong_once_settled += u32::from(is_right != Some(true));
            }
        }
    }

    /// `None` if the node does not reply.
    fn is_answered_rightly(&mut self, host: usize, number: usize) -> Option<bool> {
        let server = (self.network.ipv4(host), 53).into();
        let answer = self.asker.ask(server, &format!("s{number}"));
        self.counts.queries += 1;
        self.counts.unanswered += u32::from(answer.is_none());
        let answer = answer?;
        let mut allowed = self
            .earlier
            .get(&number)
            .into_iter()
            .chain([&self.values[number]]);
        let is_right = allowed.any(|&value| answer == answer_for(value));
        if !is_right {
            let expected = self.values[number];
            println!("host {host} answers {answer:?} for s{number}, which holds {expected:?}");
        }
        Some(is_right)
    }
}

fn answer_for(value: Option<Ipv4Addr>) -> Answer {
    value.map_or((NXDOMAIN, Vec::new()), |address| (0, vec![address]))
}
