//! Starting nodes in a ring that already stands, whole or tangled.

use ringdns_core::{Config, Contact, NodeId, Replica, Replicas};

use super::{HostIndex, Network};

/// Each node is offered this many neighbours on each side, and keeps those that it has a use for.
const OFFERED_NEIGHBOURS: usize = 8;
/// How many of the nodes that follow it a sharded node meets on one walk round the ring.
const ADDRESS_BOOK_NODES: usize = 1024;

impl Network {
    /// One settled ring that holds only its zone and its node records. Hosts are numbered
    /// clockwise from the lowest id. Above 1,024 nodes there are no node records.
    pub fn settled(seed: u64, config: Config, nodes: usize) -> Self {
        let mut network = Self::new(seed, config);
        let hosts = network.add_hosts(nodes);
        network.start_ring(&hosts, &Replica::new());
        network
    }

    /// Starts hosts that have never run as one settled ring, each with a copy of `records`.
    /// Their zone and their node records are in place already.
    pub fn start_ring(&mut self, hosts: &[HostIndex], records: &Replica) {
        self.start_wound_ring(hosts, 1, records);
    }

    /// As `start_ring`, but the successors go `laps` times round the ids before they close. Every
    /// node has the same partition id and is its successor's predecessor, so none sees anything
    /// amiss.
    pub fn start_wound_ring(&mut self, hosts: &[HostIndex], laps: usize, records: &Replica) {
        let members = self.in_id_order(hosts);
        self.fill_address_books(&members);
        self.start_linked(&members, laps, records);
    }

    /// As `start_ring`, but sharded nodes have yet to walk the ring for their address books.
    pub(crate) fn start_young_ring(&mut self, hosts: &[HostIndex]) {
        self.start_linked(&self.in_id_order(hosts), 1, &Replica::new());
    }

    fn in_id_order(&self, hosts: &[HostIndex]) -> Vec<HostIndex> {
        let mut members = hosts.to_vec();
        members.sort_by_key(|&host| self.hosts[host].id());
        members
    }

    /// Gives each sharded node the address book that it would have gathered in a settled ring.
    fn fill_address_books(&mut self, members: &[HostIndex]) {
        let contacts = Vec::from_iter(members.iter().map(|&host| self.hosts[host].contact()));
        for (place, &host) in members.iter().enumerate() {
            let machine = &mut self.hosts[host];
            if self.has_node_records && machine.config.replicas != Replicas::All {
                let following = contacts[place + 1..].iter().chain(&contacts[..place]);
                machine.disk.address_book = following.take(ADDRESS_BOOK_NODES).copied().collect();
            }
        }
    }

    fn start_linked(&mut self, members: &[HostIndex], laps: usize, records: &Replica) {
        let laps = laps.clamp(1, members.len().max(1));
        let lap = |lap| members.iter().skip(lap).step_by(laps).copied();
        let contact = |host: HostIndex| self.hosts[host].contact();
        let by_lap: Vec<Vec<Contact>> = (0..laps).map(|n| lap(n).map(contact).collect()).collect();
        let cycle = by_lap.concat();
        let holdings = self.ready_made_records(members, records);

        let ranks = (0..laps).flat_map(|lap| (lap..members.len()).step_by(laps));
        for (place, rank) in ranks.enumerate() {
            let (host, lap) = (members[rank], rank % laps);
            let mut links = Vec::new();
            for step in 1..=OFFERED_NEIGHBOURS.min(cycle.len().div_ceil(laps) - 1) {
                links.push(cycle[(place + step) % cycle.len()]);
            }
            let behind = if laps == 1 { OFFERED_NEIGHBOURS } else { 1 };
            for step in 1..=behind.min(cycle.len() - 1) {
                links.push(cycle[(place + cycle.len() - step) % cycle.len()]);
            }
            links.extend(fingers(
                &by_lap,
                lap,
                cycle[place].id,
                links.first().copied(),
            ));

            self.crash(host);
            let (replica, stored) = holdings[rank].clone();
            self.hosts[host].disk.writes = stored;
            self.boot(host, replica, Vec::new());
            self.with_agent(host, |agent, now_ms| {
                agent.assume_own_records();
                agent.with_core(now_ms, |node, _| node.assume_links(&links, cycle[0]));
            });
            self.hosts[host].disk.contacts = self.node(host).contacts();
        }
    }
}

/// The first node at or beyond each power of two, going on into the next lap at the wrap point.
fn fingers(
    laps: &[Vec<Contact>],
    lap: usize,
    id: NodeId,
    successor: Option<Contact>,
) -> impl Iterator<Item = Contact> {
    let nearest = successor.and_then(|next| id.distance_to(next.id).checked_ilog2());
    (nearest.unwrap_or(u128::BITS)..u128::BITS).map(move |octave| {
        let (target, has_wrapped) = id.0.overflowing_add(1 << octave);
        let lap = (lap + usize::from(has_wrapped)) % laps.len();
        let index = laps[lap].partition_point(|other| other.id.0 < target);
        let first_of_next = laps[(lap + 1) % laps.len()][0];
        laps[lap].get(index).copied().unwrap_or(first_of_next)
    })
}
