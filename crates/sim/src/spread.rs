//! From one write on a settled ring until every node has it.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Config, Event, NodeId, Pace, Replica};
use serde::Serialize;

use crate::baselines::{Gossip, Printed, RandomGossip};
use crate::network::happens;
use crate::{Happening, LogLevel, Network, Progress, Tally, records, round_limit};

/// Who is told what, and when.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Schedule {
    /// Baseline: the paper's algorithms as printed, successor and furthest finger every round
    Paper,
    /// Baseline: three random peers every round
    Random,
    /// Real nodes: successor and the next finger, every round
    Rotating,
    /// Real nodes: the same once in about log2 n rounds, with eager push and adaptation off
    Paced,
    /// Real nodes as the daemon runs them: the write goes down the finger tree at once
    Eager,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Spread {
    pub schedule: Schedule,
    pub nodes: usize,
    pub loss: f64,
    pub seed: u64,
}

/// Counts run to the end of the round in which the last node gets the write.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Outcome {
    #[serde(flatten)]
    pub spread: Spread,
    /// Whether this comes from the compact model.
    pub model: bool,
    pub converged: bool,
    pub reached: usize,
    pub rounds: u64,
    pub messages: u64,
    pub messages_per_round: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ip_bytes: Option<u64>,
    /// The longest chain of nodes that the write went through.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hops: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub largest_ip_bytes: Option<usize>,
    /// The size of the largest routing table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub most_links: Option<usize>,
}

impl Outcome {
    pub(crate) fn new(spread: Spread, reached: usize, rounds: u64, messages: u64) -> Self {
        Self {
            spread,
            model: false,
            converged: reached == spread.nodes,
            reached,
            rounds,
            messages,
            messages_per_round: messages as f64 / rounds.max(1) as f64,
            ip_bytes: None,
            hops: None,
            largest_ip_bytes: None,
            most_links: None,
        }
    }
}

impl Spread {
    /// # Panics
    /// If there are no nodes.
    pub fn run(self, progress: Progress<'_>) -> Outcome {
        self.run_with(true, progress)
    }

    /// As `run`, on nodes that hold nothing but the one write, as in the paper.
    #[doc(hidden)]
    pub fn run_without_node_records(self, progress: Progress<'_>) -> Outcome {
        self.run_with(false, progress)
    }

    fn run_with(self, has_node_records: bool, progress: Progress<'_>) -> Outcome {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let writer = rng.random_range(0..self.nodes);
        let mut config = Config::default();
        match self.schedule {
            Schedule::Paper => {
                let mut ids: Vec<_> = (0..self.nodes).map(|_| NodeId(rng.random())).collect();
                ids.sort_unstable();
                return self.run_baseline(Printed::new(&ids), writer, rng, progress);
            }
            Schedule::Random => {
                let gossip = RandomGossip::new(rng.random(), self.nodes);
                return self.run_baseline(gossip, writer, rng, progress);
            }
            Schedule::Rotating => (config.pace, config.eager_push) = (Pace::EveryRound, false),
            Schedule::Paced => (config.pace, config.eager_push) = (Pace::Paced, false),
            Schedule::Eager => {}
        }
        // Long enough for every node to have had a tick, so that none is new to its successor.
        let warm_up_rounds = match config.pace {
            Pace::EveryRound => 1,
            _ => 32,
        };
        progress("starting nodes", 0, self.nodes as u64);
        let mut network = Network::new(self.seed, config);
        network.has_node_records = has_node_records;
        let hosts = network.add_hosts(self.nodes);
        network.start_ring(&hosts, &Replica::new());
        network.links.loss = self.loss;
        network.run_rounds(warm_up_rounds);
        self.run_real_nodes(network, writer, progress)
    }

    /// The printed algorithm needs rounds in proportion to the number of nodes.
    pub(crate) fn round_limit(self) -> u64 {
        match self.schedule {
            Schedule::Paper => round_limit(self.nodes) + 4 * self.nodes as u64,
            _ => round_limit(self.nodes),
        }
    }

    fn run_baseline(
        self,
        mut gossip: impl Gossip,
        writer: usize,
        mut rng: ChaCha8Rng,
        progress: Progress<'_>,
    ) -> Outcome {
        gossip.write(writer);
        let mut waiting: Vec<usize> = (0..self.nodes).filter(|&node| node != writer).collect();
        let (mut rounds, mut total) = (0, Tally::default());
        while !waiting.is_empty() && rounds < self.round_limit() {
            let sent = gossip.round(&mut |_, _| !happens(self.loss, &mut rng));
            total.messages += sent.messages;
            total.ip_bytes += sent.ip_bytes;
            rounds += 1;
            waiting.retain(|&node| gossip.vector(node).get(writer) == 0);
            self.tell(progress, self.nodes - waiting.len());
        }
        Outcome {
            ip_bytes: Some(total.ip_bytes),
            ..Outcome::new(self, self.nodes - waiting.len(), rounds, total.messages)
        }
    }

    fn run_real_nodes(
        self,
        mut network: Network,
        writer: usize,
        progress: Progress<'_>,
    ) -> Outcome {
        network.reset_totals();
        network.log_level = LogLevel::Events;
        let written = network.write(writer, &[records::set("news", 1)]);
        let written = written.expect("one address is a legal record").remove(0);

        let (mut hops, mut reached) = (vec![0_u32; self.nodes], 1);
        let rounds = network.run_until(self.round_limit(), |network| {
            for entry in network.take_log() {
                if let Happening::Event {
                    event: Event::Learned(delta),
                    cause: Some(teller),
                } = entry.what
                    && delta.added.contains(&written)
                {
                    hops[entry.host] = hops[teller] + 1;
                    reached += 1;
                }
            }
            self.tell(progress, reached);
            reached == self.nodes
        });

        let holds = |&host: &usize| records::values(network.node(host), "news") == [1];
        let holders = (0..self.nodes).filter(holds).count();
        let (totals, rounds) = (network.totals(), rounds.unwrap_or(self.round_limit()));
        let links = (0..self.nodes).map(|host| network.node(host).links().count());
        Outcome {
            ip_bytes: Some(totals.sent.ip_bytes),
            hops: hops.into_iter().max(),
            largest_ip_bytes: Some(totals.largest_ip_bytes),
            most_links: links.max(),
            ..Outcome::new(self, holders, rounds, totals.sent.messages)
        }
    }

    pub(crate) fn tell(self, progress: Progress<'_>, reached: usize) {
        progress("nodes reached", reached as u64, self.nodes as u64);
    }
}
