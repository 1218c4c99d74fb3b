//! Serf agents with their LAN defaults. Their logs say what each one knows, and since when.

use std::collections::{BTreeSet, HashMap};
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use crate::cluster::{Cluster, Sides};
use crate::process::poll;
use crate::support::network::Network;
use crate::support::{Server, succeeds};

pub struct Serf {
    agents: Vec<Agent>,
    network: Network,
}

struct Agent {
    process: Server,
    knowledge: Arc<Mutex<Knowledge>>,
}

#[derive(Default)]
struct Knowledge {
    alive: BTreeSet<usize>,
    events: HashMap<String, Instant>,
}

impl Knowledge {
    fn learn(&mut self, line: &str) {
        let word_after = |label| line.split_once(label)?.1.split_whitespace().next();
        let host_after = |label| word_after(label)?.parse::<usize>().ok();
        if let Some(host) = host_after("serf: EventMemberJoin:") {
            self.alive.insert(host);
        } else if let Some(host) = host_after("serf: EventMemberFailed:") {
            self.alive.remove(&host);
        } else if let Some(name) = word_after("Received event: user-event:") {
            self.events.insert(name.into(), Instant::now());
        }
    }
}

impl Serf {
    pub fn new(size: usize) -> Self {
        let network = Network::new(size);
        let agents = (0..size).map(|host| Agent::start(&network, host)).collect();
        let serf = Self { agents, network };
        let hosts = serf.sides().concat();
        poll(Duration::from_millis(200), || serf.is_one_part(&hosts));
        serf
    }
}

impl Agent {
    fn start(network: &Network, host: usize) -> Self {
        let (log, log_writer) = std::io::pipe().unwrap();
        let mut serf = network.command(host, "serf");
        serf.args(["agent", &format!("-node={host}")]);
        serf.arg(format!("-bind={}", network.ipv4(host)));
        if host > 0 {
            serf.arg(format!("-join={}", network.ipv4(0)));
        }
        let process = Server::start(serf.stdout(log_writer).stderr(Stdio::null()));
        let knowledge = Arc::new(Mutex::new(Knowledge::default()));
        let learner = Arc::clone(&knowledge);
        thread::spawn(move || {
            for line in BufReader::new(log).lines().map_while(Result::ok) {
                learner.lock().unwrap().learn(&line);
            }
        });
        let is_up = || !knowledge.lock().unwrap().alive.is_empty();
        poll(Duration::from_millis(10), is_up);
        Self { process, knowledge }
    }
}

impl Cluster for Serf {
    fn network(&self) -> &Network {
        &self.network
    }

    fn pids(&self) -> Vec<u32> {
        let agents = self.agents.iter();
        agents.map(|agent| agent.process.pid()).collect()
    }

    fn sides(&self) -> Sides {
        std::array::from_fn(|side| (side..self.agents.len()).step_by(3).collect())
    }

    /// From the first agent's log line to the last, so starting the command does not count.
    fn spread(&self, host: usize, name: &str) -> f64 {
        let mut serf = self.network.command(host, "serf");
        succeeds(serf.args(["event", "-coalesce=false", name]));
        let seen_at = |agent: &Agent| agent.knowledge.lock().unwrap().events.get(name).copied();
        let all_have_it = || self.agents.iter().all(|agent| seen_at(agent).is_some());
        poll(Duration::from_millis(50), all_have_it);
        let times = self.agents.iter().filter_map(seen_at);
        (times.clone().max().unwrap() - times.min().unwrap()).as_secs_f64()
    }

    fn is_one_part(&self, hosts: &[usize]) -> bool {
        let part: BTreeSet<usize> = hosts.iter().copied().collect();
        let knows_the_part =
            |&host: &usize| self.agents[host].knowledge.lock().unwrap().alive == part;
        hosts.iter().all(knows_the_part)
    }
}
