//! Rings and partition ids, from every connected start and after every short run of bad luck.
//!
//! Time never repeats, so the states have no end, and stateright's `eventually` would miss a
//! cycle anyway. Instead the depth is bounded, and from each state a calm run must settle.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};

use ringdns_core::{Config, Pace};
use ringdns_sim::{Fate, Network, Packet, check};
use stateright::{Model, Property};

const SETTLE_ROUNDS: u64 = 100;
/// Longer than it takes to give up on a peer.
const STAY_ROUNDS: u64 = 12;

struct Rings {
    nodes: usize,
    starts: Vec<Start>,
    depth: usize,
}

#[derive(Debug, Clone, Hash)]
struct Start {
    /// One bit for each ordered pair of nodes: whether the first has a link to the second.
    links: u32,
    /// Whom each node's partition id names.
    labels: Vec<usize>,
}

#[derive(Clone)]
struct State {
    network: Network,
    in_flight: Vec<Packet>,
    depth: usize,
    /// A node is a function of its inputs, so a hash of those stands for its state.
    histories: Vec<u64>,
}

#[derive(Debug, Clone, PartialEq, Hash)]
enum Action {
    Deliver(usize),
    /// Lets a round pass. Packets in flight stay so, and may never arrive.
    Round,
    /// Loses all that is in flight.
    Blackout,
    /// Cuts off the nodes whose bits are set, or with none set heals; then some calm rounds pass.
    Split(u32),
    Restart(usize),
}

fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

impl State {
    fn key(&self) -> (usize, &[u64], Vec<u64>) {
        let packets = self.in_flight.iter().map(|p| hash_of((p.to, &p.payload)));
        let mut packets: Vec<u64> = packets.collect();
        packets.sort_unstable();
        (self.depth, &self.histories, packets)
    }

    fn calm_network(&self) -> Network {
        let mut network = self.network.clone();
        network.remove_tap();
        for packet in &self.in_flight {
            if network.links.reaches(packet.from, packet.to) {
                network.inject(packet);
            }
        }
        network
    }
}

impl Hash for State {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.key().hash(hasher);
    }
}

impl PartialEq for State {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nodes = self.network.hosts().iter().filter_map(|host| host.node());
        let views = nodes.map(|node| (node.status(), node.contacts()));
        f.debug_list().entries(views).finish()
    }
}

/// Each piece gets one ring and one partition id, and keeps them.
fn settles(network: &mut Network) -> bool {
    let mut calm_rounds = 0;
    let has_lasted = |network: &mut Network| {
        let is_settled = |piece: &Vec<usize>| check::converged(network, piece).is_ok();
        calm_rounds = (calm_rounds + 1) * u64::from(check::pieces(network).iter().all(is_settled));
        calm_rounds > STAY_ROUNDS
    };
    network.run_until(SETTLE_ROUNDS, has_lasted).is_some()
}

impl Rings {
    fn state_at(&self, start: &Start) -> Option<State> {
        let mut config = Config::default();
        // Idle rounds would use up the depth.
        config.pace = Pace::EveryRound;
        let mut network = Network::new(1, config);
        network.set_tap(|_| Fate::Hold);
        let hosts = network.add_hosts(self.nodes);
        let contacts: Vec<_> = network.hosts().iter().map(|host| host.contact()).collect();
        let mut bits = (0..).map(|bit| start.links >> bit & 1 == 1);
        for &host in &hosts {
            let others = contacts.iter().filter(|other| **other != contacts[host]);
            let links: Vec<_> = others.filter(|_| bits.next().unwrap()).copied().collect();
            let named = contacts[start.labels[host]];
            network.start(host);
            network.with_node(host, |node, _| node.assume_links(&links, named));
            network.host_mut(host).disk.contacts = links;
        }
        (check::pieces(&network).len() == 1).then(|| State {
            network,
            in_flight: Vec::new(),
            depth: 0,
            histories: vec![hash_of(start); self.nodes],
        })
    }
}

impl Model for Rings {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let starts = self.starts.iter();
        starts.filter_map(|start| self.state_at(start)).collect()
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        if state.depth < self.depth {
            actions.push(Action::Round);
            actions.extend((!state.in_flight.is_empty()).then_some(Action::Blackout));
            actions.extend((0..state.in_flight.len()).map(Action::Deliver));
            actions.extend((0..1 << (self.nodes - 1)).map(Action::Split));
            actions.extend((0..self.nodes).map(Action::Restart));
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut next = state.clone();
        let everything = hash_of((state, &action));
        match action {
            Action::Deliver(index) => {
                let packet = next.in_flight.remove(index);
                let history = &mut next.histories[packet.to];
                *history = hash_of((*history, packet.from, &packet.payload));
                next.network.inject(&packet);
            }
            Action::Round => next.network.run_rounds(1),
            Action::Blackout => next.in_flight.clear(),
            Action::Split(bits) => {
                let side = (0..self.nodes).filter(|node| bits >> node & 1 == 1);
                next.network.links.split(&[side.collect()]);
                next.network = next.calm_network();
                next.in_flight.clear();
                next.network.run_rounds(STAY_ROUNDS);
                next.network.set_tap(|_| Fate::Hold);
            }
            Action::Restart(node) => next.network.start(node),
        }
        if !matches!(action, Action::Deliver(_) | Action::Blackout) {
            next.histories.fill(everything);
        }
        next.in_flight.extend(next.network.take_captured());
        next.depth += 1;
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let mut properties = vec![
            Property::always("sides settle, and then heal as one", |_, s: &State| {
                let mut network = s.calm_network();
                let is_split = (0..network.hosts().len()).any(|h| network.links.side(h) != 0);
                let settled_apart = !is_split || settles(&mut network);
                network.links.heal();
                settled_apart && settles(&mut network) && check::all_converged(&network).is_ok()
            }),
            Property::sometimes("the ring is wrong", |_, s: &State| {
                check::one_ring(&s.network, &s.network.running()).is_err()
            }),
        ];
        if self.depth > 0 {
            properties.push(Property::sometimes("a label is claimed", |_, s: &State| {
                let mut hosts = s.network.running().into_iter();
                hosts.any(|host| s.network.node(host).status().label.version > 0)
            }));
        }
        properties
    }
}

/// Every graph of links, with each of these assignments of partition ids.
fn check(nodes: usize, graphs: impl Iterator<Item = u32>, labels: &[Vec<usize>], depth: usize) {
    let with_labels = |links| {
        labels
            .iter()
            .cloned()
            .map(move |labels| Start { links, labels })
    };
    super::explore(Rings {
        nodes,
        starts: graphs.flat_map(with_labels).collect(),
        depth,
    });
}

#[test]
fn three_nodes_from_every_graph_and_every_labelling() {
    let labels: Vec<_> = (0..27).map(|n| vec![n % 3, n / 3 % 3, n / 9]).collect();
    check(3, 0..1 << 6, &labels, 0);
}

#[test]
fn four_nodes_from_every_graph() {
    check(4, 0..1 << 12, &[vec![0, 1, 2, 3]], 0);
}

#[test]
fn three_nodes_from_every_graph_through_two_mishaps() {
    check(3, 0..1 << 6, &[vec![0, 1, 2]], 2);
}

#[test]
fn a_ring_of_four_through_three_mishaps() {
    check(4, [0xfff].into_iter(), &[vec![0; 4]], 3);
}

#[test]
#[ignore = "takes long"]
fn a_ring_of_three_through_five_mishaps() {
    check(3, [0x3f].into_iter(), &[vec![0; 3]], 5);
}
