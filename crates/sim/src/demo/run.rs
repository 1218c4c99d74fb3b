//! One run: its network, its script, and the passing of its time.

use std::collections::VecDeque;
use std::f64::consts::PI;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Config, Event, NodeId, Replica, Replicas};
use serde::{Deserialize, Serialize};

use super::actions::{Action, Timed};
use super::frame::Flights;
use super::history::History;
use super::inspect::Query;
use super::journal::{Journal, Topic};
use super::partitions::Partition;
use super::rivals::Rivals;
use crate::network::MAX_NODES_WITH_NODE_RECORDS;
use crate::{Happening, HostIndex, LogLevel, Network, RadioSettings, records};

const MAX_NODES: usize = 1000;
// The thin sides of a split find their members by their node records.
const _: () = assert!(MAX_NODES <= MAX_NODES_WITH_NODE_RECORDS);
const MAX_RADIOS: usize = 200;
const MAX_ACTIONS: usize = 1000;
const FIELD_M: f64 = 1000.0;
/// Few enough that the mesh keeps falling apart.
const MEAN_RADIO_NEIGHBOURS: f64 = 3.0;
const SECONDS_TO_WALK_THE_RANGE: f64 = 35.0;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Setup {
    pub seed: u64,
    pub nodes: usize,
    /// How many nodes hold each name; 0 for all.
    #[serde(default)]
    pub replicas: u8,
    #[serde(default)]
    pub radio: bool,
}

/// One round of ours, the printed algorithm and random gossip, in that order.
#[derive(Debug, Serialize)]
pub(super) struct Sample {
    at_ms: u64,
    messages: [u64; 3],
    /// Messages since the start.
    sent: [u64; 3],
    /// The share of the running nodes that have every write of their partition.
    current: [f32; 3],
}

pub(super) struct Run {
    pub setup: Setup,
    pub network: Network,
    /// For random cuts, so that they do not depend on what the network has drawn.
    pub rng: ChaCha8Rng,
    pub done: Vec<Timed>,
    pub to_come: VecDeque<Timed>,
    pub history: History,
    pub rivals: Rivals,
    pub partitions: Vec<Partition>,
    pub query: Option<Query>,
    pub journal: Journal,
    /// These gather until a frame takes them.
    pub flights: Flights,
    pub samples: Vec<Sample>,
    pub has_new_script: bool,
    sent: [u64; 3],
}

impl Run {
    pub fn new(setup: Setup, script: Vec<Timed>) -> Result<Self, String> {
        let most = if setup.radio { MAX_RADIOS } else { MAX_NODES };
        if !(2..=most).contains(&setup.nodes) {
            return Err(format!("this network takes from 2 to {most} nodes"));
        }
        if setup.replicas > Replicas::MAX {
            return Err(format!("a name has at most {} copies", Replicas::MAX));
        }
        if script.len() > MAX_ACTIONS || !script.is_sorted_by_key(|timed| timed.0) {
            return Err(format!(
                "a scenario has at most {MAX_ACTIONS} actions, in order of time"
            ));
        }
        let network = network(setup);
        let ids: Vec<_> = network.hosts().iter().map(|host| host.id()).collect();
        let mut run = Self {
            setup,
            network,
            rng: ChaCha8Rng::seed_from_u64(!setup.seed),
            done: Vec::new(),
            to_come: script.into(),
            history: History::default(),
            rivals: Rivals::new(setup.seed, &ids),
            partitions: Vec::new(),
            query: None,
            journal: Journal::default(),
            flights: Flights::default(),
            samples: Vec::new(),
            has_new_script: true,
            sent: [0; 3],
        };
        let text = format!("{} nodes start as one ring", setup.nodes);
        run.journal.say(0, Topic::Action, text);
        run.review_partitions();
        Ok(run)
    }

    /// Hosts are numbered in the order of their ids. This is the first at or after `id`.
    pub fn host_of(&self, id: NodeId) -> HostIndex {
        let hosts = self.network.hosts();
        hosts.partition_point(|host| host.id() < id) % hosts.len()
    }

    /// Does something now. What the script still had to come is dropped.
    pub fn act(&mut self, action: Action) -> Result<(), String> {
        if self.done.len() >= MAX_ACTIONS {
            return Err(format!(
                "a run takes {MAX_ACTIONS} actions; start a new one"
            ));
        }
        self.perform(Timed(self.network.now_ms(), action))?;
        self.to_come.clear();
        self.has_new_script = true;
        Ok(())
    }

    fn perform(&mut self, timed: Timed) -> Result<(), String> {
        let text = self.apply(&timed.1)?;
        self.journal.say(timed.0, Topic::Action, text);
        self.done.push(timed);
        self.read_network_log();
        self.review_partitions();
        Ok(())
    }

    pub fn advance(&mut self, duration_ms: u64) {
        let round_ms = self.network.round_ms();
        let end_ms = self.network.now_ms() + duration_ms;
        loop {
            let now_ms = self.network.now_ms();
            let next_action_ms = self.to_come.front().map_or(u64::MAX, |timed| timed.0);
            if next_action_ms <= now_ms {
                let outcome = self.to_come.pop_front().map(|timed| self.perform(timed));
                if let Some(Err(cause)) = outcome {
                    self.journal
                        .say(now_ms, Topic::Loss, format!("Skipped: {cause}"));
                }
                continue;
            }
            if now_ms == end_ms {
                return;
            }
            let round_end_ms = (now_ms + 1).next_multiple_of(round_ms);
            let stop_ms = end_ms.min(round_end_ms).min(next_action_ms);
            self.network.run_for(stop_ms - now_ms);
            self.read_network_log();
            if stop_ms == round_end_ms {
                self.end_round();
            }
        }
    }

    fn read_network_log(&mut self) {
        for entry in self.network.take_log() {
            match entry.what {
                Happening::Sent {
                    to,
                    kind,
                    arrives_ms,
                    ..
                } => {
                    self.flights
                        .add(entry.host, to, kind, entry.at_ms, arrives_ms);
                }
                Happening::Event {
                    event: Event::LookedUp(found),
                    ..
                } => {
                    // A sharded node also looks its own name up now and then.
                    if found.name != records::node_name(entry.host) {
                        self.finish_query(entry.host, entry.at_ms, found);
                    }
                }
                Happening::Event {
                    event: Event::Learned(delta),
                    ..
                } if !delta.added.iter().any(|write| self.history.has(write)) => {}
                Happening::Event {
                    event: Event::LabelChanged(label),
                    ..
                } => {
                    let named = self.host_of(label.id);
                    self.journal.note_label(entry.host, named);
                }
                Happening::Event { event, .. } => self.journal.note(entry.host, &event),
            }
        }
    }

    fn end_round(&mut self) {
        let at_ms = self.network.now_ms();
        let ours = self.network.totals().sent.messages - self.sent[0];
        let [printed, random] = self.rivals.round(&self.network);
        let messages = [ours, printed, random];
        self.sent = [0, 1, 2].map(|rival| self.sent[rival] + messages[rival]);
        self.journal.end_round(at_ms);
        self.review_partitions();

        let running = self.network.running().len().max(1) as f32;
        let ours_current = self
            .partitions
            .iter()
            .map(|part| part.progress.records)
            .sum();
        let [printed_current, random_current] =
            self.rivals.current(&self.history, &self.partitions);
        self.samples.push(Sample {
            at_ms,
            messages,
            sent: self.sent,
            current: [ours_current, printed_current, random_current].map(|n| n as f32 / running),
        });
    }
}

fn network(setup: Setup) -> Network {
    let mut config = Config::default();
    if setup.replicas > 0 {
        config.replicas = Replicas::Count(setup.replicas);
    }
    let mut network = Network::new(setup.seed, config);
    let hosts = network.add_hosts(setup.nodes);
    network.start_ring(&hosts, &Replica::new());
    // Slow enough for the eye to follow, and well within a round.
    network.links.delay_ms = 40..=70;
    if setup.radio {
        let range_m = FIELD_M * (MEAN_RADIO_NEIGHBOURS / PI / setup.nodes as f64).sqrt();
        network.links.delay_ms = 5..=10;
        network.set_radio(RadioSettings {
            field_m: FIELD_M,
            range_m: range_m.round(),
            speed_m_per_s: range_m / SECONDS_TO_WALK_THE_RANGE,
            discovery: true,
        });
    }
    network.log_level = LogLevel::Packets;
    network
}
