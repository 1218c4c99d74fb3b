//! Many nodes for a long time under queries, writes, random splits and kill -9.
//!
//! A round starts from a settled cluster. At its end all faults stop, and every node is asked every
//! question.

mod shared;
mod single;

use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::Options;
use crate::process::{ip, poll, resident_mib, seconds_for};
use crate::report::{Samples, ratio};
use crate::support::admin::Admin;
use crate::support::network::Network;
use crate::support::shards::settle_shards;
use crate::support::{Node, equal_records, one_ring, statuses};
use crate::zone::Asker;

const WRITES_PER_ROUND: usize = 120;
const QUERIES_PER_WRITE: usize = 50;
/// In a split, a sharded node takes seconds to give up on a name, and the soak does not wait.
const SHARDED_QUERIES_PER_WRITE: usize = 10;
const SHARDED_TIMEOUT: Duration = Duration::from_millis(200);
/// How long answers may take to become right in a ring that has settled. Equal digests leave only
/// presence to settle, and shards have no digests to compare.
const SHARED_NAMES_PATIENCE: Duration = Duration::from_secs(60);
const PAUSE_AFTER_WRITE: Duration = Duration::from_millis(250);
/// One host in so many is never killed, so that a leak has the whole run to show.
const SPARED_EVERY: usize = 8;

#[derive(Debug, Default)]
struct Counts {
    writes: u32,
    refused_writes: u32,
    kills: u32,
    splits: u32,
    queries: u32,
    unanswered: u32,
    servfail_during_faults: u32,
    partial_during_faults: u32,
    wrong_during_faults: u32,
    wrong_once_settled: u32,
}

/// What is written, and so what the answers must be.
trait Workload {
    /// The labels and types to ask for. A question's number is its place here.
    fn questions(&self) -> Vec<(String, &'static str)>;
    /// Makes one change. Returns whether it was acknowledged.
    fn write(&mut self, rng: &mut ChaCha8Rng, node: &Node) -> bool;
    /// From now on, all that has been written is to be served.
    fn end_round(&mut self);
    fn judge(&self, question: usize, rcode: u8, answers: &[String], is_settled: bool) -> Verdict;
}

#[derive(Debug, PartialEq)]
enum Verdict {
    Right,
    Declined,
    /// It lacks a value. That is right only for a node that cannot reach the name's holders.
    Partial,
    Wrong(String),
}

/// Returns whether the change was made. Only a node that cannot see the name may refuse it.
fn change(node: &Node, change: &Value) -> bool {
    let request = json!({"changes": [change]}).to_string();
    match node.http("POST", "/v1/changes", &request) {
        Ok((200, _)) => true,
        Ok((503, why)) if why.contains("nothing was changed") => false,
        reply => panic!("{request}: {reply:?}"),
    }
}

struct Soak {
    nodes: Vec<Node>,
    network: Network,
    rng: ChaCha8Rng,
    asker: Asker,
    workload: Box<dyn Workload>,
    questions: Vec<(String, &'static str)>,
    is_sharded: bool,
    patience: Duration,
    counts: Counts,
}

pub fn run(options: &Options) {
    for size in options.cluster_sizes(&[64]) {
        let mut soak = Soak::new(size, options);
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
        assert_eq!(wrong, 0, "the soak has failed");
    }
}

impl Soak {
    /// The benchmark takes the place of one further host, which no split cuts off.
    fn new(size: usize, options: &Options) -> Self {
        let network = Network::new(size + 1);
        network.configure(size, &format!("link set eth0 netns {}", std::process::id()));
        ip(&format!("address add {}/24 dev eth0", network.ipv4(size)));
        ip("link set eth0 up");
        let admin = options.soak_admin.then(Admin::new);
        let configured = |mut node: Node| {
            if let Some(copies) = options.soak_replicas {
                node = node.with("--replicas", copies);
            }
            admin.iter().fold(node, |node, admin| admin.govern(node))
        };
        let mut nodes = vec![configured(network.node(0)).running()];
        for host in 1..size {
            nodes.push(configured(network.node(host)).joining(&nodes[0]).running());
        }
        let is_sharded = options.soak_replicas.is_some();
        let (workload, patience): (Box<dyn Workload>, _) = match is_sharded || admin.is_some() {
            true => (Box::new(shared::SharedNames::new()), SHARED_NAMES_PATIENCE),
            false => (Box::new(single::SingleValues::new()), Duration::ZERO),
        };
        let mut soak = Self {
            nodes,
            network,
            rng: ChaCha8Rng::seed_from_u64(options.seed),
            asker: Asker::new(if is_sharded {
                SHARDED_TIMEOUT
            } else {
                Duration::from_secs(2)
            }),
            questions: workload.questions(),
            workload,
            is_sharded,
            patience,
            counts: Counts::default(),
        };
        soak.settle();
        if let Some(admin) = &admin {
            soak.nodes
                .iter()
                .for_each(|node| admin.grant(&soak.nodes[0], node, "@"));
        }
        soak
    }

    fn do_harm(&mut self) {
        self.split();
        for _ in 0..WRITES_PER_ROUND {
            let writer = self.live_host();
            match self.workload.write(&mut self.rng, &self.nodes[writer]) {
                true => self.counts.writes += 1,
                false => self.counts.refused_writes += 1,
            }
            let other = self.rng.random_range(0..self.nodes.len());
            match self.rng.random_range(0..120) {
                0 => self.split(),
                // Straight after its acknowledgement, when it may have the only copy.
                1..4 => self.kill(writer),
                4..7 => self.kill(other),
                7..12 => self.restart_one(),
                _ => {}
            }
            let queries = if self.is_sharded {
                SHARDED_QUERIES_PER_WRITE
            } else {
                QUERIES_PER_WRITE
            };
            (0..queries).for_each(|_| self.query());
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

    fn query(&mut self) {
        let (host, question) = (
            self.live_host(),
            self.rng.random_range(0..self.questions.len()),
        );
        match self.ask(host, question, false) {
            None | Some((Verdict::Right, _)) => {}
            Some((Verdict::Declined, _)) if self.is_sharded => {
                self.counts.servfail_during_faults += 1
            }
            Some((Verdict::Partial, _)) if self.is_sharded => {
                self.counts.partial_during_faults += 1
            }
            Some((verdict, said)) => {
                println!("during faults, {said}: {verdict:?}");
                self.counts.wrong_during_faults += 1;
            }
        }
    }

    /// Returns the seconds from the end of all faults to one ring, with equal records or with every
    /// shard in its place.
    fn settle(&mut self) -> f64 {
        (0..self.nodes.len()).for_each(|_| self.restart_one());
        self.workload.end_round();
        seconds_for(|| {
            self.network.heal();
            if self.is_sharded {
                return settle_shards(&self.nodes);
            }
            poll(Duration::from_millis(250), || {
                let statuses = statuses(&self.nodes);
                one_ring(&statuses).and(equal_records(&statuses)).is_ok()
            });
        })
    }

    fn check_every_answer(&mut self) {
        let (started, questions) = (Instant::now(), self.questions.len());
        let all = (0..self.nodes.len()).flat_map(|host| (0..questions).map(move |it| (host, it)));
        let mut open = Vec::from_iter(all);
        while !open.is_empty() {
            let is_last_try = started.elapsed() >= self.patience;
            open.retain(|&(host, question)| {
                let reply = (0..3).find_map(|_| self.ask(host, question, true));
                let is_right = matches!(reply, Some((Verdict::Right, _)));
                if is_last_try && !is_right {
                    println!(
                        "once settled, host {host} on {:?}: {reply:?}",
                        self.questions[question]
                    );
                    self.counts.wrong_once_settled += 1;
                }
                !is_right && !is_last_try
            });
            sleep(PAUSE_AFTER_WRITE);
        }
    }

    /// The verdict on a node's answer, and that answer in words. `None` if the node does not reply.
    fn ask(&mut self, host: usize, question: usize, is_settled: bool) -> Option<(Verdict, String)> {
        let (server, (label, rtype)) = (
            (self.network.ipv4(host), 53).into(),
            &self.questions[question],
        );
        let answer = self.asker.ask(server, label, rtype);
        self.counts.queries += 1;
        self.counts.unanswered += u32::from(answer.is_none());
        let (rcode, answers) = answer?;
        let said =
            format!("host {host} answers {label} {rtype} with rcode {rcode} and {answers:?}");
        Some((
            self.workload.judge(question, rcode, &answers, is_settled),
            said,
        ))
    }
}
