//! Whole clusters of real nodes on the virtual network.

mod catching_up;
mod costs;
mod earlier_writers;
mod field_cases;
mod model_check;
mod moving_zones;
mod namesakes;
mod network;
mod reach;
mod runs;
mod scenarios;
mod serials;
mod sharding;
mod splits;
mod writes;

use ringdns_core::{Change, Config, Name};
use ringdns_sim::{HostIndex, Network, check};

/// Runs a test for several seeds. The last one printed is the one that failed.
fn for_seeds(count: u64, test: impl Fn(u64)) {
    let more = std::env::var("RINGDNS_TEST_SEEDS").ok();
    for seed in 0..more.and_then(|text| text.parse().ok()).unwrap_or(count) {
        println!("seed {seed}");
        test(seed);
    }
}

/// Nodes that start alone and join through host 0, run until they are idle.
fn cluster(seed: u64, nodes: usize) -> Network {
    cluster_on(Network::new(seed, Config::default()), nodes)
}

fn cluster_on(mut network: Network, nodes: usize) -> Network {
    network.join(&[]);
    for _ in 1..nodes {
        network.join(&[0]);
    }
    converge(&mut network, 120);
    network.run_rounds(240);
    network
}

#[track_caller]
fn converge(network: &mut Network, limit_rounds: u64) {
    let everyone = network.running();
    converge_sides(network, &[everyone], limit_rounds);
}

#[track_caller]
fn converge_sides(network: &mut Network, sides: &[Vec<HostIndex>], limit_rounds: u64) {
    await_ok(network, limit_rounds, |network| {
        let mut sides = sides.iter();
        sides.try_for_each(|side| check::converged(network, side))
    });
}

#[track_caller]
fn await_ok(
    network: &mut Network,
    limit_rounds: u64,
    test: impl Fn(&Network) -> Result<(), check::Disagreement>,
) {
    network.run_until(limit_rounds, |network| test(network).is_ok());
    if let Err(disagreement) = test(network) {
        panic!("after {limit_rounds} rounds: {disagreement}");
    }
    assert_eq!(network.totals().spins, 0, "a node is in a busy loop");
}

#[track_caller]
fn write(network: &mut Network, host: HostIndex, change: Change) {
    assert_eq!(network.write(host, &[change]).unwrap().len(), 1);
}

#[track_caller]
fn assert_everywhere(network: &Network, label: &str, expected: &[u32]) {
    for host in network.running() {
        let values = ringdns_sim::records::values(network.node(host), label);
        assert_eq!(values, expected, "{label} at node {host}");
    }
}

/// How many names with records a host has, apart from the zone's apex and the node records.
fn live_names(network: &Network, host: HostIndex) -> usize {
    let (replica, apex) = (network.node(host).replica(), ringdns_sim::records::zone());
    let is_live = |name: &Name| replica.view(name).is_some_and(|it| !it.rrsets.is_empty());
    let automatic = replica.names_with_owners().chain([apex]).filter(is_live);
    replica.live_names() - automatic.count()
}

/// Hosts `0..nodes`, dealt out in turn.
fn dealt(nodes: usize, sides: usize) -> Vec<Vec<HostIndex>> {
    let side = |first| (first..nodes).step_by(sides).collect();
    (0..sides).map(side).collect()
}
