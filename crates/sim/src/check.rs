//! The checker, which alone may look at every node.

use ringdns_core::{Label, NodeId};

use crate::{HostIndex, Network};

/// The first way found in which some nodes have not converged.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Disagreement {
    #[error("I3: node {host} has {pointer} {found:?}, not {expected:?}")]
    Ring {
        host: HostIndex,
        pointer: &'static str,
        found: NodeId,
        expected: NodeId,
    },
    #[error("I2: node {host} has {found:?}, not {expected:?}")]
    Label {
        host: HostIndex,
        found: Label,
        expected: Label,
    },
    #[error("nodes {0} and {1} hold different writes")]
    Records(HostIndex, HostIndex),
    #[error("nodes {0} and {1} have one id")]
    Twins(HostIndex, HostIndex),
    #[error("I4: node {host} keeps a link to {peer:?}, which it cannot reach")]
    DeadLink { host: HostIndex, peer: NodeId },
    #[error("I4: node {host} lacks its finger {peer:?}")]
    MissingFinger { host: HostIndex, peer: NodeId },
}

fn in_ring_order(network: &Network, hosts: &[HostIndex]) -> Vec<(NodeId, HostIndex)> {
    let members = hosts.iter().map(|&host| (network.host(host).id(), host));
    let mut members: Vec<_> = members.collect();
    members.sort_unstable();
    members
}

/// One ring, one partition id and equal records.
pub fn converged(network: &Network, hosts: &[HostIndex]) -> Result<(), Disagreement> {
    one_label(network, hosts)?;
    one_ring(network, hosts)?;
    equal_records(network, hosts)
}

/// Whether all running nodes have converged.
pub fn all_converged(network: &Network) -> Result<(), Disagreement> {
    converged(network, &network.running())
}

/// Successors and predecessors make one cycle, in the order of the ids.
pub fn one_ring(network: &Network, hosts: &[HostIndex]) -> Result<(), Disagreement> {
    let ring = in_ring_order(network, hosts);
    if let Some(pair) = ring.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(Disagreement::Twins(pair[0].1, pair[1].1));
    }
    for (place, &(_, host)) in ring.iter().enumerate() {
        let status = network.node(host).status();
        for (pointer, found, step) in [
            ("successor", status.successor, 1),
            ("predecessor", status.predecessor, ring.len() - 1),
        ] {
            let (expected, _) = ring[(place + step) % ring.len()];
            if found != expected {
                return Err(Disagreement::Ring {
                    host,
                    pointer,
                    found,
                    expected,
                });
            }
        }
    }
    Ok(())
}

/// All have the same partition id, and it names the lowest id among them.
pub fn one_label(network: &Network, hosts: &[HostIndex]) -> Result<(), Disagreement> {
    let Some(&lowest) = hosts.iter().min_by_key(|&&host| network.host(host).id()) else {
        return Ok(());
    };
    let status = network.node(lowest).status();
    let expected = Label {
        id: status.id,
        ..status.label
    };
    hosts.iter().try_for_each(|&host| {
        let found = network.node(host).status().label;
        (found == expected)
            .then_some(())
            .ok_or(Disagreement::Label {
                host,
                found,
                expected,
            })
    })
}

pub fn equal_records(network: &Network, hosts: &[HostIndex]) -> Result<(), Disagreement> {
    let digest = |host| network.node(host).replica().digest();
    let Some((&first, others)) = hosts.split_first() else {
        return Ok(());
    };
    let expected = digest(first);
    match others.iter().find(|&&host| digest(host) != expected) {
        Some(&host) => Err(Disagreement::Records(first, host)),
        None => Ok(()),
    }
}

/// Every link leads to a running node at its present address, and every finger is the right one.
pub fn true_fingers(network: &Network, hosts: &[HostIndex]) -> Result<(), Disagreement> {
    let ring = in_ring_order(network, hosts);
    for &(id, host) in &ring {
        let mut linked = vec![id];
        for contact in network.node(host).links().map(|link| link.contact) {
            let (peer, other) = (contact.id, network.host_at(contact.addr));
            let is_it = |other| network.host(other).id() == peer && can_talk(network, host, other);
            if !other.is_some_and(is_it) {
                return Err(Disagreement::DeadLink { host, peer });
            }
            linked.push(peer);
        }
        for octave in 0..u128::BITS {
            let target = id.0.wrapping_add(1 << octave);
            let (peer, _) = ring[ring.partition_point(|(id, _)| id.0 < target) % ring.len()];
            if !linked.contains(&peer) {
                return Err(Disagreement::MissingFinger { host, peer });
            }
        }
    }
    Ok(())
}

fn can_talk(network: &Network, host: HostIndex, other: HostIndex) -> bool {
    let links = &network.links;
    network.is_running(other) && links.reaches(host, other) && links.reaches(other, host)
}

/// The groups of running nodes that can become one ring: those joined by an address that one of
/// them knows and can reach, or by a local link. A thin side of a split may be in several pieces.
///
/// Pieces can still join through node records, or the address in a partition id, so ask again as time passes.
pub fn pieces(network: &Network) -> Vec<Vec<HostIndex>> {
    let mut leaders: Vec<HostIndex> = (0..network.hosts().len()).collect();
    fn leader(leaders: &mut [HostIndex], mut host: HostIndex) -> HostIndex {
        while leaders[host] != host {
            leaders[host] = leaders[leaders[host]];
            host = leaders[host];
        }
        host
    }
    let mut running = network.running();
    for &host in &running {
        let contacts = network.node(host).contacts().into_iter();
        let seeds = network.host(host).seeds().iter().copied();
        let known = contacts.map(|contact| contact.addr).chain(seeds);
        let known = known.filter_map(|addr| network.host_at(addr));
        for other in known.chain(network.link_neighbours(host)) {
            if can_talk(network, host, other) {
                let (a, b) = (leader(&mut leaders, host), leader(&mut leaders, other));
                leaders[a.max(b)] = a.min(b);
            }
        }
    }
    for &host in &running {
        leaders[host] = leader(&mut leaders, host);
    }
    running.sort_by_key(|&host| leaders[host]);
    let pieces = running.chunk_by(|&a, &b| leaders[a] == leaders[b]);
    pieces.map(<[_]>::to_vec).collect()
}
