//! Sharded clusters: lookups, load, churn and healing, and what only the checker may see of them.

pub mod check;
mod churn;
mod heal;
mod load;
pub mod lookup;

use std::collections::BTreeMap;

use ringdns_core::{Change, Config, Event, Lookup, Name, Replica, Replicas, Write};
use serde::Serialize;

pub use heal::heal;

use crate::{Happening, HostIndex, LogLevel, Network, records};

/// No lookup lasts this long.
const LOOKUP_LIMIT_MS: u64 = 600_000;

/// How the nodes of a run share out the names.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Sharding {
    /// From 1 to `Replicas::MAX`.
    pub replicas: u8,
    /// How many of the nodes hold every name.
    pub gateways: usize,
}

impl Sharding {
    /// Hosts that are not yet started, with the gateways spread evenly round the ring.
    pub fn network(self, seed: u64, nodes: usize) -> Network {
        let mut config = Config::default();
        config.replicas = Replicas::Count(self.replicas);
        let mut network = Network::new(seed, config);
        network.add_hosts(nodes);
        for gateway in 0..self.gateways.min(nodes) {
            let host = gateway * nodes / self.gateways.min(nodes);
            network.host_mut(host).config.replicas = Replicas::All;
        }
        network
    }

    /// One settled ring that serves an empty zone.
    pub fn ring(self, seed: u64, nodes: usize) -> Network {
        let mut network = self.network(seed, nodes);
        network.start_ring(&Vec::from_iter(0..nodes), &empty_zone());
        network
    }
}

/// What `--zone mesh.internal` gives a node.
pub fn empty_zone() -> Replica {
    let mut zone = Replica::new();
    zone.merge([Write::zone_genesis(&records::zone())]);
    zone
}

/// Runs lookups side by side until all have ended. It uses up the network's log.
///
/// # Panics
/// If a host is down, or a lookup never ends.
pub fn look_up(network: &mut Network, asks: &[(HostIndex, Name)]) -> Vec<Lookup> {
    let level = std::mem::replace(&mut network.log_level, LogLevel::Events);
    network.take_log();
    let mut open = std::collections::BTreeSet::from_iter(asks.iter().cloned());
    for (host, name) in &open {
        network.with_node(*host, |node, now_ms| node.lookup(now_ms, name.clone()));
    }
    let (limit_ms, mut found) = (network.now_ms() + LOOKUP_LIMIT_MS, BTreeMap::new());
    loop {
        for (host, _, lookup) in take_lookups(network) {
            found.extend(open.take(&(host, lookup.name.clone())).zip(Some(lookup)));
        }
        if open.is_empty() {
            network.log_level = level;
            return asks.iter().map(|ask| found[ask].clone()).collect();
        }
        assert!(network.step(limit_ms), "a lookup never ended: {open:?}");
    }
}

/// The lookups in the log, each with its host and the time when it ended.
fn take_lookups(network: &mut Network) -> impl Iterator<Item = (HostIndex, u64, Lookup)> + use<> {
    network
        .take_log()
        .into_iter()
        .filter_map(|entry| match entry.what {
            Happening::Event {
                event: Event::LookedUp(lookup),
                ..
            } => Some((entry.host, entry.at_ms, lookup)),
            _ => None,
        })
}

/// The numbers that a lookup found, in order.
pub fn values(lookup: &Lookup) -> Vec<u32> {
    let view = replica_of(lookup).view(&lookup.name);
    let rrset = view.as_ref().and_then(|view| view.rrset(records::A));
    rrset.map_or(Vec::new(), |rrset| records::numbers(&rrset.rdatas))
}

pub(crate) fn replica_of(lookup: &Lookup) -> Replica {
    let mut replica = Replica::new();
    replica.merge(lookup.writes.iter().cloned());
    replica
}

/// Makes a change as the daemon does on a sharded node: on top of what a lookup finds.
///
/// # Panics
/// If the host is down, or the change is refused.
pub fn write(network: &mut Network, host: HostIndex, change: Change) -> Option<Write> {
    write_all(network, host, &[change]).pop()
}

/// As [`write()`], for many changes in one request.
#[doc(hidden)]
pub fn write_all(network: &mut Network, host: HostIndex, changes: &[Change]) -> Vec<Write> {
    let names = changes.iter().map(|change| change.name.clone()).collect();
    let written = network.write_after_lookup(host, changes, names);
    written.expect("addresses are legal records")
}
