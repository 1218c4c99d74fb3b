//! Bugs planted in sharded runs, to show that the checks can fail.

use std::sync::Arc;

use super::*;
use crate::{Fate, HostIndex, Network};

/// What the first seed that fails with a planted bug says.
fn caught(plant: impl Fn(&mut ShardedRun), is_it: &str) {
    let fault_of = |seed| {
        let mut run = ShardedRun::new(seed);
        plant(&mut run);
        run.play().err()
    };
    let mut faults = (0..60).filter_map(fault_of);
    assert!(
        faults.any(|fault| fault.contains(is_it)),
        "no seed found {is_it:?}"
    );
}

fn start_without(network: &mut Network, host: HostIndex, is_kept: fn(&Write) -> bool) {
    Arc::make_mut(&mut network.host_mut(host).disk.writes).retain(is_kept);
    network.start(host);
}

#[test]
fn a_node_that_keeps_its_knowledge_without_its_data_is_caught() {
    let starter = |network: &mut Network, host| start_without(network, host, |_| false);
    caught(|it| it.cluster.starter = starter, "false NXDOMAIN");
}

#[test]
fn a_store_that_loses_recent_writes_is_caught() {
    let starter = |network: &mut Network, host| {
        start_without(network, host, |write| {
            write.name().to_string().starts_with('s')
        });
    };
    caught(|it| it.cluster.starter = starter, "lost write");
}

#[test]
fn a_writer_that_does_not_republish_is_caught() {
    let fault_of = |seed| {
        let mut run = ShardedRun::new(seed);
        run.form_cluster().unwrap();
        run.cluster.network.set_tap(|packet| match packet.kind {
            ringdns_core::Traffic::Repair => Fate::Drop,
            _ => Fate::Pass,
        });
        run.cluster.split();
        run.await_calm(ShardedRun::writers_sides_resolve).err()
    };
    let mut faults = (0..20).filter_map(fault_of);
    assert!(faults.any(|fault| fault.contains("its writer's side")));
}
