//! Starting nodes in a ring that already stands, whole or tangled.

use std::collections::BTreeSet;
use std::sync::Arc;

use ringdns_core::{Config, Contact, NodeId, Replica};

use super::{HostIndex, Network};

/// Each node is offered this many neighbours on each side, and keeps those that it has a use for.
const OFFERED_NEIGHBOURS: usize = 8;

impl Network {
    /// One settled ring that holds no records. Hosts are numbered clockwise from the lowest id.
    pub fn settled(seed: u64, config: Config, nodes: usize) -> Self {
        let mut network = Self::new(seed, config);
        let hosts = network.add_hosts(nodes);
        network.start_ring(&hosts, &Replica::new());
        network
    }

    /// Starts hosts that have never run as one settled ring, each with a copy of `records`.
    pub fn start_ring(&mut self, hosts: &[HostIndex], records: &Replica) {
        self.start_wound_ring(hosts, 1, records);
    }

    /// As `start_ring`, but the successors go `laps` times round the ids before they close. Every
    /// node has the same label and is its successor's predecessor, so none sees anything amiss.
    pub fn start_wound_ring(&mut self, hosts: &[HostIndex], laps: usize, records: &Replica) {
        let mut members: Vec<HostIndex> = hosts.to_vec();
        members.sort_by_key(|&host| self.hosts[host].id());
        let laps = laps.clamp(1, members.len().max(1));
        let lap = |lap| members.iter().skip(lap).step_by(laps).copied();
        let contact = |host: HostIndex| self.hosts[host].contact();
        let by_lap: Vec<Vec<Contact>> = (0..laps).map(|n| lap(n).map(contact).collect()).collect();
        let cycle = by_lap.concat();
        let stored: Arc<BTreeSet<_>> = Arc::new(records.writes().cloned().collect());

        let in_order = (0..laps).flat_map(|n| lap(n).map(move |host| (n, host)));
        for (place, (lap, host)) in in_order.enumerate() {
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

            self.boot(host, records.clone());
            self.with_node(host, |node, _| node.assume_links(&links, cycle[0]));
            let contacts = self.node(host).contacts();
            let disk = &mut self.hosts[host].disk;
            (disk.writes, disk.contacts) = (Arc::clone(&stored), contacts);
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
