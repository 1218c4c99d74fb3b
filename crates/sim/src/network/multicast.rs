//! Discovery beacons: real multicast DNS messages, really sealed, heard by hosts on one local link.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use ringdns_dns::mdns::{self, Heard};

use super::addresses::channel_of;
use super::agenda::Due;
use super::{Branch, Bug, HostIndex, Network};

const MDNS_GROUP: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(224, 0, 0, 251)), 5353);

/// One copy of a beacon, on its way to one host.
#[derive(Clone)]
pub(super) struct Beacon {
    from: HostIndex,
    to: HostIndex,
    source: IpAddr,
    heard: Arc<Heard>,
}

impl Network {
    /// The hosts that share a local link with this one: its LAN, and radios in direct range if
    /// discovery is on there. Splits and cuts are not taken into account.
    pub(crate) fn link_neighbours(&self, host: HostIndex) -> Vec<HostIndex> {
        let radio = self.links.radio().filter(|it| it.settings().discovery);
        let mut neighbours = radio.map_or(Vec::new(), |it| it.neighbours(host).to_vec());
        if let Some(lan) = self.hosts[host].lan {
            let others = (0..self.hosts.len()).filter(|&other| other != host);
            neighbours.extend(others.filter(|&other| self.hosts[other].lan == Some(lan)));
        }
        neighbours
    }

    /// Each neighbour's copy is delayed or lost by itself.
    pub(super) fn multicast(&mut self, from: HostIndex, message: &[u8]) {
        self.probe
            .hash_packet(self.now_ms, from, MDNS_GROUP, message);
        let neighbours = self.link_neighbours(from);
        if neighbours.is_empty() || self.probe.has_bug(Bug::DropsBeacons) {
            return;
        }
        let heard = Arc::new(mdns::read(message).expect("a node's beacon can be read"));
        for to in neighbours {
            let Some(flight_ms) = self.links.flight_ms(from, to, &mut self.rng) else {
                self.probe.reach(Branch::BeaconLost);
                continue;
            };
            let beacon = Box::new(Beacon {
                from,
                to,
                source: self.hosts[from].addr.ip(),
                heard: Arc::clone(&heard),
            });
            self.agenda
                .add(self.now_ms + flight_ms, Due::Beacon(beacon));
        }
    }

    pub(super) fn receive_beacon(&mut self, beacon: &Beacon) {
        if self.links.reaches(beacon.from, beacon.to) {
            let channel = channel_of(self.hosts[beacon.to].addr);
            self.with_agent(beacon.to, |agent, now_ms| {
                agent.handle_multicast(now_ms, &channel, beacon.source, &beacon.heard);
            });
        }
    }
}
