//! What must hold of a sharded cluster. Each check returns the first fault that it finds.

use std::collections::BTreeSet;

use ringdns_core::internal::Token;
use ringdns_core::{Name, Replica, Replicas, Write};

use crate::{HostIndex, Network, check};

/// The hosts in the order of their ids, each with the last token of its own range.
fn ring(network: &Network, hosts: &[HostIndex]) -> Vec<(Token, HostIndex)> {
    let last_token = |host: HostIndex| (network.host(host).id().0 >> 64) as Token;
    let mut ring: Vec<_> = hosts.iter().map(|&host| (last_token(host), host)).collect();
    ring.sort_unstable();
    ring
}

/// How many nodes' token ranges a host holds, in a ring of `nodes`.
fn reach(network: &Network, host: HostIndex, nodes: usize) -> usize {
    match network.host(host).config.replicas {
        Replicas::All => nodes,
        Replicas::Count(count) => nodes.min(count.into()),
    }
}

/// One ring and one partition id, and each node holds the token ranges that they give it.
pub fn arcs(network: &Network, hosts: &[HostIndex]) -> Result<(), String> {
    let shape = check::one_label(network, hosts).and_then(|()| check::one_ring(network, hosts));
    shape.map_err(|disagreement| disagreement.to_string())?;
    let ring = ring(network, hosts);
    for (index, &(last, host)) in ring.iter().enumerate() {
        let (after, _) = ring[(index + ring.len() - reach(network, host, ring.len())) % ring.len()];
        let expected = match after.cmp(&last) {
            std::cmp::Ordering::Less => vec![(after + 1, last)],
            std::cmp::Ordering::Equal => vec![(1, Token::MAX)],
            std::cmp::Ordering::Greater => vec![(1, last), (after + 1, Token::MAX)],
        };
        let held = network.node(host).coverage().held();
        if held != expected {
            return Err(format!("node {host} holds {held:x?}, not {expected:x?}"));
        }
    }
    Ok(())
}

/// Each node can speak for all the token ranges that it holds.
pub fn all_known(network: &Network, hosts: &[HostIndex]) -> Result<(), String> {
    hosts.iter().try_for_each(|&host| {
        let coverage = network.node(host).coverage();
        match &coverage.unknown()[..] {
            [] if coverage.has_moves() => Err(format!("node {host} waits for names to move")),
            [] => Ok(()),
            unknown => Err(format!("node {host} does not know {unknown:x?}")),
        }
    })
}

/// Every holder of a name in `truth` has just the writes to it that `truth` has.
pub fn placed(network: &Network, hosts: &[HostIndex], truth: &Replica) -> Result<(), String> {
    placed_except(network, hosts, truth, &BTreeSet::new())
}

pub(crate) fn placed_except(
    network: &Network,
    hosts: &[HostIndex],
    truth: &Replica,
    exempt: &BTreeSet<Name>,
) -> Result<(), String> {
    let ring = ring(network, hosts);
    let is_gateway = |host: &HostIndex| network.host(*host).config.replicas == Replicas::All;
    let gateways: Vec<HostIndex> = hosts.iter().copied().filter(is_gateway).collect();
    for name in (truth.views().map(|view| view.name)).filter(|it| !exempt.contains(it)) {
        let first = ring.partition_point(|(last, _)| *last < truth.token(&name));
        let following = (0..ring.len().min(Replicas::MAX.into())).filter_map(|step| {
            let (_, host) = ring[(first + step) % ring.len()];
            (step < reach(network, host, ring.len())).then_some(host)
        });
        for host in following.chain(gateways.iter().copied()) {
            let held = network.node(host).replica().writes_to(&name);
            if !held.eq(truth.writes_to(&name)) {
                return Err(format!("node {host} lacks the latest writes to {name}"));
            }
        }
    }
    Ok(())
}

/// The three above.
pub fn converged(network: &Network, hosts: &[HostIndex], truth: &Replica) -> Result<(), String> {
    arcs(network, hosts)?;
    all_known(network, hosts)?;
    placed(network, hosts, truth)
}

/// Outside its token ranges a node keeps only names that it has written.
pub fn no_surplus(network: &Network, hosts: &[HostIndex]) -> Result<(), String> {
    for &host in hosts {
        let (node, id) = (network.node(host), network.host(host).id());
        let (replica, held) = (node.replica(), node.coverage().held());
        let is_own = |write: &Write| write.version_vector().iter().any(|mark| mark.node == id);
        let belongs = |name: &Name| {
            let token = replica.token(name);
            token == 0
                || held
                    .iter()
                    .any(|&(first, last)| (first..=last).contains(&token))
                || replica.writes_to(name).any(is_own)
        };
        if let Some(name) = replica
            .writes()
            .map(Write::name)
            .find(|name| !belongs(name))
        {
            return Err(format!("node {host} still has {name}"));
        }
    }
    Ok(())
}

/// No node that keeps a name, as its writers do, has a value there that has been removed.
pub(crate) fn no_outdated_copy(
    network: &Network,
    hosts: &[HostIndex],
    truth: &Replica,
    exempt: &BTreeSet<Name>,
) -> Result<(), String> {
    for &host in hosts {
        let replica = network.node(host).replica();
        let (ordinary, expected) = (replica.without_owned(), truth.without_owned());
        for view in ordinary.views().filter(|it| !exempt.contains(&it.name)) {
            let name = &view.name;
            let (served, lost) =
                (expected.view(name)).map_or(Default::default(), |it| (it.rrsets, it.losers));
            let standing = served.iter().chain(lost.iter().map(|it| &it.rrset));
            let standing = Vec::from_iter(standing.flat_map(|it| &it.rdatas));
            if !(view.rrsets.iter().flat_map(|it| &it.rdatas)).all(|it| standing.contains(&it)) {
                return Err(format!("node {host} keeps an outdated copy of {name}"));
            }
        }
    }
    Ok(())
}

/// No node would answer NXDOMAIN for one of these names, to a client or to another node.
pub fn never_denied(network: &Network, hosts: &[HostIndex], names: &[Name]) -> Result<(), String> {
    for &host in hosts {
        let (replica, coverage) = (network.node(host).replica(), network.node(host).coverage());
        let is_denied = |name: &&Name| {
            coverage.answers(name.as_wire()) && replica.writes_to(name).next().is_none()
        };
        if let Some(name) = names.iter().find(is_denied) {
            return Err(format!("false NXDOMAIN: node {host} denies {name}"));
        }
    }
    Ok(())
}
