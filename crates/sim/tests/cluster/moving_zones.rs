//! Sharded: while the names below a child zone change their tokens, none is denied or missed.

use ringdns_core::{
    Administrator, Change, DEFAULT_QUOTA_BYTES, Delta, Edit, Name, Replica, Traffic, Write,
};
use ringdns_sim::records::{change, name, remove, set, zone};
use ringdns_sim::sharding::{Sharding, check, empty_zone, look_up, values, write_all};
use ringdns_sim::{Fate, HostIndex, Network};

use crate::catching_up::watch_until;
use crate::for_seeds;

const NODES: usize = 12;
const RING: Sharding = Sharding {
    replicas: 2,
    gateways: 0,
};

fn labels() -> impl Iterator<Item = String> {
    (0..120).map(|n| format!("n{n}.child"))
}

fn write_names(network: &mut Network, host: HostIndex) -> Vec<Name> {
    let changes: Vec<Change> = labels().map(|label| set(&label, 1)).collect();
    write_all(network, host, &changes);
    network.run_rounds(60);
    labels().map(|label| name(&label)).collect()
}

/// An idle ring with names below `child`. Returns their two holders, and then all other hosts.
fn ring(seed: u64) -> (Network, Vec<Name>, Vec<HostIndex>, Vec<HostIndex>) {
    let mut network = RING.ring(seed, NODES);
    let holds = |host: &HostIndex| {
        network
            .node(*host)
            .coverage()
            .answers(name("child").as_wire())
    };
    let (holders, others): (Vec<_>, Vec<_>) = (0..NODES).partition(holds);
    let names = write_names(&mut network, holders[0]);
    (network, names, holders, others)
}

fn make_zone(network: &mut Network, host: HostIndex) {
    let mut delta = Delta::default();
    delta.added.push(Write::zone_genesis(&name("child")));
    network.publish(host, &delta);
}

/// Runs until every node can deny a name below `child` again, and checks that none was denied.
#[track_caller]
fn watch_move(network: &mut Network, names: &[Name]) {
    let hosts = network.running();
    watch_until(network, (&hosts, names), 160, |_| false);
    let absent = Vec::from_iter(hosts.iter().map(|&it| (it, name(&format!("x{it}.child")))));
    assert!(look_up(network, &absent).iter().all(|it| it.is_complete));
}

#[test]
fn names_are_found_and_removed_while_their_hand_off_is_held_up() {
    for_seeds(3, |seed| {
        let (mut network, names, _, others) = ring(seed);
        network.set_tap(|packet| match packet.kind {
            Traffic::Repair => Fate::Drop,
            _ => Fate::Pass,
        });
        make_zone(&mut network, others[0]);
        let hosts = network.running();
        watch_until(&mut network, (&hosts, &names), 20, |_| false);
        let asks = Vec::from_iter(names.iter().map(|it| (others[1], it.clone())));
        assert!(
            look_up(&mut network, &asks)
                .iter()
                .all(|it| values(it) == [1])
        );

        let removals: Vec<Change> = labels().take(40).map(|label| remove(&label)).collect();
        assert_eq!(write_all(&mut network, others[0], &removals).len(), 40);
        network.remove_tap();
        watch_move(&mut network, &names[40..]);
        let found = look_up(&mut network, &asks);
        assert!(found[..40].iter().all(|it| values(it).is_empty()));
    });
}

#[test]
fn a_zone_that_is_made_away_from_its_names_denies_none_through_restarts() {
    for are_holders_down in [false, true] {
        for_seeds(3, |seed| {
            let (mut network, names, holders, others) = ring(seed);
            match are_holders_down {
                true => holders.iter().for_each(|&host| network.crash(host)),
                false => network.links.split(std::slice::from_ref(&holders)),
            }
            network.run_rounds(60);
            make_zone(&mut network, others[0]);
            watch_until(&mut network, (&others, &names), 40, |_| false);
            others[..4].iter().for_each(|&host| network.start(host));
            watch_until(&mut network, (&others, &names), 60, |_| false);
            network.links.heal();
            holders
                .iter()
                .filter(|_| are_holders_down)
                .for_each(|&it| network.start(it));
            watch_move(&mut network, &names);
        });
    }
}

#[test]
fn a_node_that_saw_the_move_end_learns_no_range_from_one_that_still_waits() {
    for_seeds(3, |seed| {
        let (mut network, names, holders, others) = ring(seed);
        let (near, far) = others.split_at(others.len() / 2);
        network.links.split(&[far.to_vec()]);
        network.run_rounds(60);
        make_zone(&mut network, near[0]);
        make_zone(&mut network, far[0]);
        network.run_rounds(120);

        let former = network.node(holders[0]).coverage().held();
        let is_apart = |host: &&HostIndex| {
            let held = network.node(**host).coverage().held();
            held.iter()
                .all(|a| former.iter().all(|b| a.1 < b.0 || b.1 < a.0))
        };
        let side = [far, &[*near.iter().find(is_apart).unwrap()]].concat();
        network.links.split(std::slice::from_ref(&side));
        network.set_seeds(side[far.len()], &far[..1]);
        watch_until(&mut network, (&side, &names), 120, |_| false);
        network.links.heal();
        network.run_rounds(120);
        watch_move(&mut network, &names);
    });
}

#[test]
fn nodes_that_leave_while_they_wait_for_a_move_pass_their_ranges_on() {
    for_seeds(3, |seed| {
        let (mut network, names, holders, others) = ring(seed);
        network.links.split(std::slice::from_ref(&holders));
        network.run_rounds(60);
        make_zone(&mut network, others[0]);
        network.run_rounds(20);
        for &host in &others[3..7] {
            network.with_node(host, |node, now_ms| node.leave(now_ms));
            assert!(
                network
                    .run_until(80, |it| it.node(host).has_left())
                    .is_some()
            );
            network.crash(host);
            network.run_rounds(20);
        }
        network.links.heal();
        watch_move(&mut network, &names);
        check::all_known(&network, &network.running()).unwrap();
    });
}

#[test]
fn names_gather_again_when_their_apex_is_voided() {
    for_seeds(3, |seed| {
        let (mut network, admin) = (RING.network(seed, NODES), Administrator::new(&[7; 32]));
        let (hosts, maker) = (Vec::from_iter(0..NODES), 1);
        let mut records = Replica::governed(admin.public_key(), &[zone()]);
        let grant = |&host| admin.grant(network.host(host).id(), &zone(), DEFAULT_QUOTA_BYTES);
        records.merge(hosts.iter().map(grant));
        network.start_ring(&hosts, &records);
        let soa = empty_zone()
            .view(&zone())
            .unwrap()
            .rrset(6)
            .unwrap()
            .clone();
        let (rtype, ttl, rdatas) = (soa.rtype, None, soa.rdatas);
        let make = change("child", Edit::Set { rtype, ttl, rdatas });
        network.write(maker, &[make]).unwrap();
        network.run_rounds(20);
        let names = write_names(&mut network, 5);

        let mut delta = Delta::default();
        delta.added.push(admin.revoke(network.host(maker).id()));
        network.publish(8, &delta);
        watch_move(&mut network, &names);
        let token = |name| network.node(0).replica().token(name);
        assert_eq!(token(&names[0]), token(&names[1]));
    });
}
