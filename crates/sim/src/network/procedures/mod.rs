//! The manual's procedures for keys, backups and copies, acted out on whole clusters.

mod keys;
mod live_records;
mod restore;

use ringdns_core::{Config, Replicas};

use super::{HostIndex, Network};
use crate::{check, records, sharding};

/// Runs a test with full replication and sharded, for a few seeds each. The last line that is
/// printed names the run that failed.
fn in_both_modes(seeds: u64, nodes: usize, test: impl Fn(Network)) {
    for seed in 0..seeds {
        for replicas in [Replicas::All, Replicas::Count(2)] {
            println!("seed {seed}, {replicas:?}");
            let mut network = unstarted(seed, replicas, nodes);
            start_all(&mut network);
            test(network);
        }
    }
}

/// Hosts that all have the first and the last as their seeds.
fn unstarted(seed: u64, replicas: Replicas, nodes: usize) -> Network {
    let mut config = Config::default();
    config.replicas = replicas;
    let mut network = Network::new(seed, config);
    for host in network.add_hosts(nodes) {
        network.set_seeds(host, &[0, nodes - 1]);
    }
    network
}

fn start_all(network: &mut Network) {
    (0..network.hosts().len()).for_each(|host| network.start(host));
    await_one_ring(network);
    network.run_rounds(80);
}

#[track_caller]
fn await_one_ring(network: &mut Network) {
    let hosts = network.running();
    network.run_until(400, |it| check::one_ring(it, &hosts).is_ok());
    check::one_ring(network, &hosts).unwrap();
}

/// The addresses that a host finds at a name, with a lookup if it needs one.
fn found(network: &mut Network, host: HostIndex, label: &str) -> Vec<u32> {
    sharding::values(&sharding::look_up(network, &[(host, records::name(label))])[0])
}
