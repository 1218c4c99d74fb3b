//! A sharded writer keeps its names, so it must hear when others change them.

use ringdns_core::{Administrator, Change, DEFAULT_QUOTA_BYTES, Replica, Traffic};
use ringdns_sim::records::{add, remove, values, zone};
use ringdns_sim::sharding::{Sharding, write_all};
use ringdns_sim::{HostIndex, Network};

use crate::for_seeds;

const NAMES: u32 = 600;
const WRITERS: [HostIndex; 2] = [3, 9];
const REMOVER: HostIndex = 6;

fn labels() -> impl Iterator<Item = String> {
    (0..NAMES).map(|n| format!("n{n}"))
}

/// An idle ring in which both writers have added to every name.
fn written_ring(seed: u64, is_governed: bool) -> Network {
    let (replicas, gateways) = (2, 0);
    let mut network = Sharding { replicas, gateways }.network(seed, 12);
    let (hosts, admin) = (Vec::from_iter(0..12), Administrator::new(&[7; 32]));
    let mut records = Replica::new();
    if is_governed {
        records = Replica::governed(admin.public_key(), &[zone()]);
        for &host in &hosts {
            network.host_mut(host).blank = records.clone();
        }
        let grant = |&host| admin.grant(network.host(host).id(), &zone(), DEFAULT_QUOTA_BYTES);
        records.merge(hosts.iter().map(grant));
    }
    network.start_ring(&hosts, &records);
    for writer in WRITERS {
        let changes = Vec::from_iter(labels().map(|label| add(&label, writer as u32)));
        write_all(&mut network, writer, &changes);
        network.run_rounds(100);
    }
    network
}

fn remove_all(network: &mut Network) {
    let changes: Vec<Change> = labels().map(|label| remove(&label)).collect();
    assert_eq!(write_all(network, REMOVER, &changes).len(), changes.len());
}

#[track_caller]
fn await_removals(network: &mut Network, limit_rounds: u64) {
    let kept = |network: &Network| {
        let by = |host| labels().filter(move |it| !values(network.node(host), it).is_empty());
        WRITERS.map(|host| by(host).count())
    };
    network.run_until(limit_rounds, |network| kept(network) == [0; 2]);
    assert_eq!(kept(network), [0; 2]);
}

#[test]
fn every_removal_of_a_batch_reaches_every_earlier_writer_in_a_few_packets() {
    for is_governed in [false, true] {
        for_seeds(2, |seed| {
            let mut network = written_ring(seed, is_governed);
            remove_all(&mut network);
            network.reset_totals();
            await_removals(&mut network, 4);
            let sent = |kind| {
                network
                    .totals()
                    .by_kind
                    .get(&kind)
                    .map_or(0, |it| it.messages)
            };
            assert!(sent(Traffic::Lookup) < u64::from(NAMES) / 2);
        });
    }
}

#[test]
fn removals_reach_a_writer_through_loss_and_a_short_absence_and_outlast_their_author() {
    for is_governed in [false, true] {
        for_seeds(2, |seed| {
            let mut network = written_ring(seed, is_governed);
            network.links.split(&[vec![WRITERS[0]]]);
            network.run_rounds(40);
            remove_all(&mut network);
            network.run_rounds(20);
            network.crash(REMOVER);
            network.run_rounds(20);
            network.links.heal();
            network.links.loss = 0.1;
            await_removals(&mut network, 120);
        });
    }
}

#[test]
fn removals_reach_a_writer_that_was_away_until_everybody_gave_up_on_it() {
    for is_governed in [false, true] {
        for_seeds(1, |seed| {
            let mut network = written_ring(seed, is_governed);
            network.links.split(&[vec![WRITERS[0]]]);
            network.run_rounds(40);
            remove_all(&mut network);
            network.run_rounds(1000);
            network.links.heal();
            await_removals(&mut network, 2400);
        });
    }
}
