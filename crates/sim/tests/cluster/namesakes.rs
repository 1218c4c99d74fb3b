//! Who keeps a node name that two honest nodes claim, under an administrator.

use std::net::Ipv4Addr;

use ringdns_core::{Administrator, Change, Config, Draft, Edit, Owned, Replica, Write};
use ringdns_sim::records::{change, name, zone};
use ringdns_sim::{HostIndex, Network};

use crate::{assert_everywhere, converge, converge_sides, for_seeds, write};

fn admin() -> Administrator {
    Administrator::new(&[99; 32])
}

fn join(network: &mut Network, seeds: &[HostIndex]) -> HostIndex {
    let host = network.add_hosts(1)[0];
    network.host_mut(host).blank = Replica::governed(admin().public_key(), &[zone()]);
    network.set_seeds(host, seeds);
    network.start(host);
    host
}

fn governed(seed: u64, nodes: usize) -> Network {
    let mut network = Network::new(seed, Config::default());
    join(&mut network, &[]);
    for _ in 1..nodes {
        join(&mut network, &[0]);
    }
    settle(&mut network);
    network
}

fn settle(network: &mut Network) {
    network.run_rounds(20);
    converge(network, 120);
}

/// A host's address is its number.
fn claim(network: &mut Network, host: HostIndex, label: &str) {
    let (id, address) = (network.host(host).id(), Ipv4Addr::from_bits(host as u32));
    let record = Change::node_record(name(label), id, &[address.into()], 1);
    write(network, host, record);
}

fn withdraw(network: &mut Network, host: HostIndex, label: &str) {
    let (kind, values) = (Owned::Node, Vec::new());
    write(network, host, change(label, Edit::Own { kind, values }));
}

fn decree(network: &mut Network, decree: Write) {
    let mut draft = Draft::new(network.node(0).replica().clone());
    draft.admit(vec![decree]).unwrap();
    network.publish(0, &draft.finish());
    settle(network);
}

/// Host 1 has the name, and host 2 has claimed it since.
fn contested(seed: u64) -> Network {
    let mut network = governed(seed, 6);
    claim(&mut network, 1, "pi.node");
    settle(&mut network);
    claim(&mut network, 2, "pi.node");
    settle(&mut network);
    network
}

#[test]
fn a_latecomer_is_never_served_not_even_while_the_owner_is_away() {
    for_seeds(4, |seed| {
        let mut network = governed(seed, 6);
        claim(&mut network, 1, "pi.node");
        settle(&mut network);
        network.crash(1);
        network.run_rounds(80);
        claim(&mut network, 2, "pi.node");
        for _ in 0..400 {
            network.run_for(10);
            assert_everywhere(&network, "pi.node", &[1]);
        }
    });
}

#[test]
fn restarted_nodes_and_newcomers_agree_on_the_owner() {
    for_seeds(4, |seed| {
        let mut network = contested(seed);
        (0..6).for_each(|host| network.start(host));
        for _ in 0..8 {
            join(&mut network, &[2]);
        }
        settle(&mut network);
        assert_everywhere(&network, "pi.node", &[1]);
    });
}

#[test]
fn claims_made_together_share_the_name() {
    let mut network = governed(0, 6);
    claim(&mut network, 1, "pi.node");
    claim(&mut network, 2, "pi.node");
    settle(&mut network);
    assert_everywhere(&network, "pi.node", &[1, 2]);
}

#[test]
fn after_a_split_the_name_goes_to_the_larger_side() {
    for_seeds(4, |seed| {
        let mut network = governed(seed, 7);
        let sides = [vec![0, 1, 2], vec![3, 4, 5, 6]];
        sides[1].iter().for_each(|&h| network.links.set_side(h, 1));
        converge_sides(&mut network, &sides, 120);
        claim(&mut network, 0, "pi.node");
        network.run_rounds(40);
        claim(&mut network, 3, "pi.node");
        network.run_rounds(40);
        sides[1].iter().for_each(|&h| network.links.set_side(h, 0));
        settle(&mut network);
        assert_everywhere(&network, "pi.node", &[3]);
    });
}

#[test]
fn the_administrator_overrules_the_witnesses() {
    let mut network = contested(0);
    let [owner, latecomer] = [1, 2].map(|host| network.host(host).id());
    // With these, neither claim is dropped for want of a grant.
    decree(&mut network, admin().grant(owner, &zone(), 1 << 20));
    decree(&mut network, admin().grant(latecomer, &zone(), 1 << 20));
    assert_everywhere(&network, "pi.node", &[1]);
    decree(&mut network, admin().grant(latecomer, &name("pi.node"), 0));
    assert_everywhere(&network, "pi.node", &[2]);

    let mut network = contested(0);
    decree(&mut network, admin().revoke(owner));
    assert_everywhere(&network, "pi.node", &[2]);
}

#[test]
fn a_latecomer_that_takes_another_name_is_forgiven() {
    let mut network = contested(0);
    withdraw(&mut network, 2, "pi.node");
    claim(&mut network, 2, "rho.node");
    settle(&mut network);
    claim(&mut network, 3, "rho.node");
    settle(&mut network);
    assert_everywhere(&network, "rho.node", &[2]);
}

#[test]
fn nothing_is_stated_until_a_name_is_contested() {
    let mut network = governed(0, 6);
    settle(&mut network);
    let writes = network.node(0).replica().writes();
    assert_eq!(writes.filter(|write| write.name() != zone()).count(), 6);
}

#[test]
fn what_absent_witnesses_said_of_one_contest_does_not_decide_the_next() {
    let mut network = contested(0);
    [3, 4, 5].into_iter().for_each(|host| network.crash(host));
    withdraw(&mut network, 2, "pi.node");
    claim(&mut network, 2, "rho.node");
    settle(&mut network);
    claim(&mut network, 0, "rho.node");
    settle(&mut network);
    assert_everywhere(&network, "rho.node", &[2]);
}

#[test]
fn an_owner_gets_its_name_back_from_a_latecomer_that_may_remove_it() {
    let mut network = contested(0);
    let latecomer = network.host(2).id();
    decree(&mut network, admin().grant(latecomer, &zone(), 1 << 20));
    write(&mut network, 2, change("pi.node", Edit::RemoveAll));
    claim(&mut network, 2, "pi.node");
    settle(&mut network);
    assert_everywhere(&network, "pi.node", &[2]);
    claim(&mut network, 1, "pi.node");
    settle(&mut network);
    assert_everywhere(&network, "pi.node", &[1]);
}
