//! Four real nodes in memory, and a story that takes them through every part of the protocol.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};

use ringdns_core::{
    Administrator, Change, Config, DEFAULT_QUOTA_BYTES, Draft, Edit, Event, Identity,
    MAX_PAYLOAD_BYTES, Name, Node, Owned, Repeat, Replica, Replicas, Verifier, Write, WriteError,
};

use crate::WRITES;

pub const HOSTS: usize = 4;
/// The host that is cut off for a while, and revoked meanwhile.
const LOST: usize = 1;
/// The host that holds every name and has no administrator, whatever the mode.
const GATEWAY: usize = 3;
const ROUND_MS: u64 = 250;

/// Hosts 0 and 1 are the writers of [`WRITES`].
static IDENTITIES: LazyLock<[Identity; HOSTS]> =
    LazyLock::new(|| std::array::from_fn(|host| Identity::new(&[1 + host as u8; 32], 2)));

static ADMIN: LazyLock<Administrator> = LazyLock::new(|| Administrator::new(&[9; 32]));

/// Every host but the gateway may write the zone `z`.
static GRANTS: LazyLock<Vec<Write>> = LazyLock::new(|| {
    let grant = |holder: &Identity| ADMIN.grant(holder.id(), &name("z"), DEFAULT_QUOTA_BYTES);
    IDENTITIES[..GATEWAY].iter().map(grant).collect()
});

#[derive(Clone, Copy)]
pub struct Mode {
    pub has_admin: bool,
    pub is_sharded: bool,
}

impl Mode {
    /// Bit 0 gives an administrator, and bit 1 sharding.
    pub fn from_bits(bits: u8) -> Self {
        Self {
            has_admin: bits & 1 != 0,
            is_sharded: bits & 2 != 0,
        }
    }

    /// A replica with no records. Under an administrator it has the grants.
    pub fn new_replica(self) -> Replica {
        if !self.has_admin {
            return Replica::new();
        }
        let mut replica = Replica::governed(ADMIN.public_key(), &[name("z")]);
        replica.merge(GRANTS.clone());
        replica
    }
}

/// A member can sign anything, so a damaged write must get past the signature check.
#[derive(Debug)]
struct AnySignature;

impl Verifier for AnySignature {
    fn verify(&self, bytes: &[u8]) -> Result<Write, WriteError> {
        Write::from_store(bytes)
    }
}

#[derive(Clone)]
pub struct Datagram {
    from: usize,
    to: usize,
    pub payload: Vec<u8>,
}

#[derive(Clone)]
pub struct Cluster {
    pub nodes: [Node; HOSTS],
    pub in_flight: VecDeque<Datagram>,
    pub now_ms: u64,
    has_refused_a_write: bool,
    has_asked_a_holder: bool,
}

impl Cluster {
    fn new(mode: Mode) -> Self {
        let start = |host: usize| {
            let (mut config, mut replica) = (Config::default(), Replica::new());
            config.verifier = Arc::new(AnySignature);
            if host != GATEWAY {
                replica = mode.new_replica();
            }
            if host != GATEWAY && mode.is_sharded {
                config.replicas = Replicas::Count(2);
            }
            if let Some(writes) = WRITES.get(host) {
                replica.merge(writes.clone());
            }
            let mut node = Node::new(0, config, &IDENTITIES[host], [0; 32], replica, &[]);
            node.set_seeds(0, &[address(0)]);
            node
        };
        Self {
            nodes: std::array::from_fn(start),
            in_flight: VecDeque::new(),
            now_ms: 0,
            has_refused_a_write: false,
            has_asked_a_holder: false,
        }
    }

    /// Takes the events and datagrams of every node, as their hosts would.
    pub fn poll(&mut self) {
        for (from, node) in self.nodes.iter_mut().enumerate() {
            while let Some(event) = node.poll_event() {
                match event {
                    Event::Flush(number) => node.handle_flushed(self.now_ms, number),
                    Event::Refused(_) => self.has_refused_a_write = true,
                    Event::LookedUp(lookup) => self.has_asked_a_holder |= !lookup.path.is_empty(),
                    _ => {}
                }
            }
            while let Some(transmit) = node.poll_transmit() {
                let payload = transmit.payload;
                assert!(payload.len() <= MAX_PAYLOAD_BYTES);
                if let Some(to) = (0..HOSTS).find(|&host| address(host) == transmit.to) {
                    self.in_flight.push_back(Datagram { from, to, payload });
                }
            }
        }
    }

    pub fn deliver(&mut self, Datagram { from, to, payload }: &Datagram) {
        self.nodes[*to].handle_datagram(self.now_ms, address(*from), payload);
    }

    pub fn pass_rounds(&mut self, rounds: u64) {
        self.now_ms += rounds * ROUND_MS;
        for node in &mut self.nodes {
            node.handle_timeout(self.now_ms);
        }
    }

    /// Publishes a host's node record and a live record. Hosts 0 and 1 claim one node name.
    fn publish_own_records(&mut self, host: usize) {
        let (identity, node) = (&IDENTITIES[host], &mut self.nodes[host]);
        let (node_name, peer) = (name(&format!("n{}.node.z", host.max(1))), address(host));
        let live = Edit::Own {
            kind: Owned::Live,
            values: vec![(1, 5, vec![192, 0, 2, host as u8])],
        };
        let changes = [
            Change::node_record(node_name, identity.id(), &[peer.ip()], peer.port()),
            Change {
                name: name("live.z"),
                edits: vec![live],
            },
        ];
        let mut draft = Draft::new(node.replica().clone());
        draft.apply(identity, 1, &changes, Repeat::Skip).unwrap();
        node.publish(self.now_ms, draft.finish().added);
    }
}

/// The cluster as it was before each datagram of the story arrived.
///
/// Each stage runs until the nodes show that they have been through it, so a story that stops
/// reaching trust, presence or sharding fails every fuzz run.
pub fn story(mode: Mode) -> Vec<Cluster> {
    let mut story = Story {
        cluster: Cluster::new(mode),
        moments: Vec::new(),
        is_split: false,
    };
    let lost = IDENTITIES[LOST].id();
    let is_one_ring = |cluster: &Cluster| {
        let mut sizes = cluster
            .nodes
            .iter()
            .map(|node| node.status().estimated_nodes);
        sizes.all(|size| size == HOSTS as u64)
    };
    story.run_until("one ring", is_one_ring);

    for host in 0..HOSTS {
        story.cluster.publish_own_records(host);
        story.run_until("a node record to spread", |cluster| {
            let members = cluster.nodes[GATEWAY].replica().members();
            members.iter().any(|it| it.id == IDENTITIES[host].id())
        });
    }
    if mode.has_admin {
        story.run_until("a refused write", |cluster| cluster.has_refused_a_write);
    }
    if mode.is_sharded {
        for node in &mut story.cluster.nodes {
            for wanted in ["a.z", "x.w.z", "absent.z"] {
                node.lookup(story.cluster.now_ms, name(wanted));
            }
        }
        story.run_until("a lookup", |cluster| cluster.has_asked_a_holder);
    }

    story.is_split = true;
    story.run_until("a node to be out of reach", |cluster| {
        !cluster.nodes[0].replica().is_in_reach(lost)
    });
    if mode.has_admin {
        let writes = vec![ADMIN.keep(&WRITES[1][1]).unwrap(), ADMIN.revoke(lost)];
        story.cluster.nodes[0].publish(story.cluster.now_ms, writes);
    }
    story.is_split = false;
    story.run_until("the heal", |cluster| {
        let policy = cluster.nodes[LOST].replica().policy();
        is_one_ring(cluster) && policy.is_none_or(|policy| policy.revoked().contains(&lost))
    });

    if mode.is_sharded {
        story.cluster.nodes[0].leave(story.cluster.now_ms);
        story.run_until("a hand-off", |cluster| cluster.nodes[0].has_left());
    }
    story.moments
}

struct Story {
    cluster: Cluster,
    moments: Vec<Cluster>,
    is_split: bool,
}

impl Story {
    fn run_until(&mut self, what: &str, has_happened: impl Fn(&Cluster) -> bool) {
        for _ in 0..10_000 {
            self.cluster.poll();
            match self.cluster.in_flight.front() {
                None if has_happened(&self.cluster) => return,
                None => self.cluster.pass_rounds(1),
                Some(next) if self.is_split && [next.from, next.to].contains(&LOST) => {}
                Some(next) => {
                    let next = next.clone();
                    self.moments.push(self.cluster.clone());
                    self.cluster.deliver(&next);
                }
            }
            self.cluster.in_flight.pop_front();
        }
        panic!("the story did not reach {what}");
    }
}

fn address(host: usize) -> SocketAddr {
    ([127, 0, 0, 1], 1 + host as u16).into()
}

fn name(dotted: &str) -> Name {
    Name::from_dotted(dotted).unwrap()
}
