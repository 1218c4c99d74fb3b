//! From the links' return until there is one ring, one partition id and equal records.

use std::collections::BTreeSet;

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Change, Config, Draft, NodeId, Repeat, Replica};
use serde::Serialize;

use crate::baselines::Chord;
use crate::sharding::Sharding;
use crate::{HostIndex, Network, Progress, check, records, round_limit};

/// How the nodes came to be apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Layout {
    /// One ring is cut into runs of consecutive ids
    Arcs,
    /// One ring is cut with no regard to ids
    Scattered,
    /// Rings that never knew each other meet, each through one link to the last
    Apart,
    /// One cycle of successors goes round the ids once for each partition
    Wound,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// Real nodes
    Ringdns,
    /// Baseline: plain Chord stabilisation, with no loss and no records
    Chord,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Heal {
    pub protocol: Protocol,
    pub layout: Layout,
    pub nodes: usize,
    /// From 1 to `nodes`.
    pub partitions: usize,
    pub loss: f64,
    pub seed: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Outcome {
    #[serde(flatten)]
    pub heal: Heal,
    #[serde(flatten)]
    pub sharding: Option<Sharding>,
    pub converged: bool,
    pub rounds: u64,
    pub messages: u64,
    /// Names that some node does not serve as it should.
    pub lost_writes: usize,
    #[serde(flatten)]
    pub details: Option<Details>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disagreement: Option<String>,
}

/// What only a run of real nodes has to tell.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Details {
    /// How many rings the cut left. A thin side falls into pieces that know nothing of each other.
    pub pieces: usize,
    /// From the cut until each piece had one ring, one partition id and equal records, if that happened.
    pub settle_rounds: Option<u64>,
    pub ip_bytes: u64,
    pub largest_ip_bytes: usize,
    pub most_links: usize,
    pub most_lost_links: usize,
}

impl Details {
    pub(crate) fn of(network: &Network, pieces: usize, settle_rounds: Option<u64>) -> Self {
        let nodes = || network.hosts().iter().filter_map(|host| host.node());
        Self {
            pieces,
            settle_rounds,
            ip_bytes: network.totals().sent.ip_bytes,
            largest_ip_bytes: network.totals().largest_ip_bytes,
            most_links: nodes().map(|n| n.links().count()).max().unwrap_or(0),
            most_lost_links: nodes().map(|n| n.lost_links().len()).max().unwrap_or(0),
        }
    }
}

/// A name, and the values that it should have in the end.
type Expected = Vec<(String, Vec<u32>)>;

impl Heal {
    /// # Panics
    /// If `partitions` is out of its range.
    pub fn run(self, progress: Progress<'_>) -> Outcome {
        assert!((1..=self.nodes).contains(&self.partitions));
        progress("starting nodes", 0, self.nodes as u64);
        let mut network = Network::new(self.seed, Config::default());
        let (sides, meetings) = self.plan(network.add_hosts(self.nodes));
        match self.protocol {
            Protocol::Ringdns => self.run_real_nodes(network, &sides, &meetings, progress),
            Protocol::Chord => self.run_chord(network, &sides, &meetings),
        }
    }

    /// The sides, and the hosts that are given a seed on another side when the links return.
    pub(crate) fn plan(
        self,
        hosts: Vec<HostIndex>,
    ) -> (Vec<Vec<HostIndex>>, Vec<(HostIndex, HostIndex)>) {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let sides = self.sides(hosts, &mut rng);
        let meetings = sides.windows(2).filter(|_| self.layout == Layout::Apart);
        let mut pick = |side: &[HostIndex]| *side.choose(&mut rng).expect("no side is empty");
        let meetings: Vec<_> = meetings.map(|s| (pick(&s[1]), pick(&s[0]))).collect();
        (sides, meetings)
    }

    pub(crate) fn start_nodes(
        self,
        network: &mut Network,
        sides: &[Vec<HostIndex>],
        old: &Replica,
    ) {
        let everyone = Vec::from_iter(0..self.nodes);
        network.links.loss = self.loss;
        match self.layout {
            Layout::Arcs | Layout::Scattered => network.start_ring(&everyone, old),
            Layout::Apart => sides.iter().for_each(|side| network.start_ring(side, old)),
            Layout::Wound => network.start_wound_ring(&everyone, self.partitions, old),
        }
    }

    fn sides(self, mut hosts: Vec<HostIndex>, rng: &mut impl Rng) -> Vec<Vec<HostIndex>> {
        let sides = 0..self.partitions;
        match self.layout {
            Layout::Arcs => {}
            Layout::Scattered | Layout::Apart => hosts.shuffle(rng),
            Layout::Wound => {
                let lap = |lap| (lap..self.nodes).step_by(self.partitions).collect();
                return sides.map(lap).collect();
            }
        }
        let start = |side: usize| side * self.nodes / self.partitions;
        let side = |side| hosts[start(side)..start(side + 1)].to_vec();
        sides.map(side).collect()
    }

    fn run_real_nodes(
        self,
        mut network: Network,
        sides: &[Vec<HostIndex>],
        meetings: &[(HostIndex, HostIndex)],
        progress: Progress<'_>,
    ) -> Outcome {
        let old = old_records(&network);
        self.start_nodes(&mut network, sides, &old);
        if self.layout != Layout::Wound {
            network.links.split(sides);
        }
        let expected = write_on_each_side(&mut network, sides);
        let settle_rounds = match self.layout {
            Layout::Wound => None,
            _ => self.converge(&mut network, check::pieces, "rounds apart", progress),
        };
        let pieces = check::pieces(&network);

        network.links.heal();
        network.reset_totals();
        for &(host, seed) in meetings {
            network.set_seeds(host, &[seed]);
        }
        let as_one = |network: &Network| vec![network.running()];
        let rounds = self.converge(&mut network, as_one, "rounds healing", progress);
        let totals = network.totals();
        Outcome {
            heal: self,
            sharding: None,
            converged: rounds.is_some(),
            rounds: rounds.unwrap_or(round_limit(self.nodes)),
            messages: totals.sent.messages,
            lost_writes: count_lost(&network, expected),
            details: Some(Details::of(&network, pieces.len(), settle_rounds)),
            disagreement: check::all_converged(&network).err().map(|d| d.to_string()),
        }
    }

    fn converge(
        self,
        network: &mut Network,
        groups: fn(&Network) -> Vec<Vec<HostIndex>>,
        stage: &str,
        progress: Progress<'_>,
    ) -> Option<u64> {
        let (limit, mut rounds) = (round_limit(self.nodes), 0..);
        network.run_until(limit, |network| {
            progress(stage, rounds.next().unwrap_or(limit), limit);
            let has_converged = |group: &Vec<_>| check::converged(network, group).is_ok();
            groups(network).iter().all(has_converged)
        })
    }

    fn run_chord(
        self,
        mut network: Network,
        sides: &[Vec<HostIndex>],
        meetings: &[(HostIndex, HostIndex)],
    ) -> Outcome {
        let ids: Vec<NodeId> = network.hosts().iter().map(|host| host.id()).collect();
        let in_order = |side: &Vec<_>| Vec::from_iter(BTreeSet::from_iter(side.clone()));
        let cycles = match self.layout {
            Layout::Arcs | Layout::Scattered => vec![(0..self.nodes).collect()],
            Layout::Apart => sides.iter().map(in_order).collect(),
            Layout::Wound => vec![sides.concat()],
        };
        let (mut chord, limit) = (Chord::new(&ids, &cycles), round_limit(self.nodes));
        if matches!(self.layout, Layout::Arcs | Layout::Scattered) {
            network.links.split(sides);
            for _ in 0..limit / 4 {
                chord.round(&mut |from, to| network.links.reaches(from, to));
            }
        }
        for &(host, seed) in meetings {
            chord.join(host, seed);
        }
        let (mut rounds, mut messages) = (0, 0);
        while !chord.is_one_ring() && rounds < limit {
            messages += chord.round(&mut |_, _| true);
            rounds += 1;
        }
        let is_wrong = |&node: &usize| chord.successor(node) != (node + 1) % self.nodes;
        let wrong = (0..self.nodes).filter(is_wrong).count();
        Outcome {
            heal: self,
            sharding: None,
            converged: wrong == 0,
            rounds,
            messages,
            lost_writes: 0,
            details: None,
            disagreement: (wrong > 0).then(|| format!("{wrong} nodes have the wrong successor")),
        }
    }
}

fn old_records(network: &Network) -> Replica {
    let mut draft = Draft::new(Replica::new());
    let changes = ["kept", "removed"].map(|label| records::set(label, 1));
    let made = draft.apply(network.host(0).identity(), 0, &changes, Repeat::Skip);
    made.expect("addresses are legal records");
    draft.replica().clone()
}

/// Every side writes a name of its own. The first and the last also change names that both touch.
fn write_on_each_side(network: &mut Network, sides: &[Vec<HostIndex>]) -> Expected {
    let mut write = |side: &Vec<HostIndex>, changes: &[Change]| {
        let written = network.write(side[side.len() / 2], changes);
        written.expect("addresses are legal records");
    };
    let mut expected = vec![
        ("kept".into(), vec![1]),
        ("removed".into(), vec![]),
        ("shared".into(), vec![1, 2]),
    ];
    for (value, side) in (0..).zip(sides) {
        let label = format!("side{value}");
        write(side, &[records::set(&label, value)]);
        expected.push((label, vec![value]));
    }
    let first = [records::add("shared", 1), records::remove("removed")];
    write(&sides[0], &first);
    write(&sides[sides.len() - 1], &[records::add("shared", 2)]);
    expected
}

fn count_lost(network: &Network, mut expected: Expected) -> usize {
    let (names, mut digests) = (expected.len(), BTreeSet::new());
    for node in network.hosts().iter().filter_map(|host| host.node()) {
        if digests.insert(node.replica().digest()) {
            expected.retain(|(label, values)| records::values(node, label) == *values);
        }
    }
    names - expected.len()
}
