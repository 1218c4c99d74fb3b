//! Live records do not outlive their registrations.

use rand::RngExt;
use ringdns_core::{Administrator, Delta, Owned, Replica, Traffic};

use super::*;

const NODES: usize = 8;
const NODE: HostIndex = 3;
const LABELS: [&str; 6] = ["a", "b", "c", "d", "e", "f"];

fn register_all(network: &mut Network, host: HostIndex) {
    LABELS
        .iter()
        .for_each(|label| network.register(host, label, 1));
    network.run_rounds(40);
    assert!(LABELS.iter().all(|label| found(network, 0, label) == [1]));
}

#[track_caller]
fn assert_none_is_left(network: &mut Network) {
    network.run_rounds(160);
    let left = Vec::from_iter(
        LABELS
            .into_iter()
            .filter(|label| !found(network, 0, label).is_empty()),
    );
    assert!(left.is_empty(), "{left:?} are still served");
}

/// As `in_both_modes`, and also sharded under an administrator who has granted everything.
fn in_every_mode(test: impl Fn(Network)) {
    in_both_modes(2, NODES, &test);
    println!("under an administrator");
    let (mut network, admin) = (
        unstarted(0, Replicas::Count(2), NODES),
        Administrator::new(&[7; 32]),
    );
    let mut grants = Delta::default();
    for host in 0..NODES {
        let machine = network.host_mut(host);
        machine.blank = Replica::governed(admin.public_key(), &[records::zone()]);
        grants
            .added
            .push(admin.grant(machine.id(), &records::zone(), 1 << 20));
    }
    network.publish(0, &grants);
    start_all(&mut network);
    test(network);
}

#[test]
fn what_a_copy_of_the_folder_registered_is_withdrawn_and_then_all_is_quiet() {
    in_every_mode(|mut network| {
        network.register(NODE, "kept", 2);
        network.run_rounds(20);
        let original = network.host(NODE).copy_folder();
        network.start(NODE);
        register_all(&mut network, NODE);
        network.crash(NODE);
        network.host_mut(NODE).restore_folder(original);
        network.start(NODE);
        assert_none_is_left(&mut network);
        assert_eq!(found(&mut network, 0, "kept"), [2]);
        network.reset_totals();
        network.run_rounds(480);
        assert!(!network.totals().by_kind.contains_key(&Traffic::Push));
    });
}

#[test]
fn what_a_lost_store_held_still_follows_its_check() {
    in_every_mode(|mut network| {
        register_all(&mut network, NODE);
        network.crash(NODE);
        let disk = &mut network.host_mut(NODE).disk;
        *disk = crate::network::Disk::blank(disk.secret);
        network.set_health(NODE, 1, false);
        network.start(NODE);
        assert_none_is_left(&mut network);
    });
}

#[test]
fn a_node_that_has_lost_its_key_takes_its_records_along() {
    for is_healthy in [true, false] {
        in_both_modes(2, NODES, |mut network| {
            register_all(&mut network, NODE);
            network.crash(NODE);
            network.host_mut(NODE).disk.secret = network.rng().random();
            network.set_health(NODE, 1, is_healthy);
            network.start(NODE);
            network.run_rounds(40);
            assert_eq!(found(&mut network, 0, "a").is_empty(), !is_healthy);
            network.start(NODE);
            LABELS
                .iter()
                .for_each(|label| network.deregister(NODE, label));
            assert_none_is_left(&mut network);
        });
    }
}

#[test]
fn a_clone_that_takes_a_new_key_leaves_behind_only_the_originals_records() {
    in_both_modes(2, NODES, |mut network| {
        network.register(NODE, "both", 2);
        network.run_rounds(20);
        let (clone, copy) = (network.add_hosts(1)[0], network.host(NODE).copy_folder());
        network.host_mut(clone).restore_folder(copy);
        network.set_seeds(clone, &[0]);
        network
            .links
            .split(&[vec![0, 1, clone], Vec::from_iter(2..NODES)]);
        network.start(clone);
        network.run_rounds(40);
        register_all(&mut network, clone);
        network.links.heal();
        network.run_rounds(160);
        assert_ne!(network.host(clone).id(), network.host(NODE).id());
        for label in LABELS.iter().chain(&["both"]) {
            network.deregister(clone, label);
        }
        assert_none_is_left(&mut network);
        assert_eq!(found(&mut network, 0, "both"), [2]);
    });
}

#[test]
fn a_node_whose_disk_fails_still_withdraws_its_records_when_it_leaves() {
    in_every_mode(|mut network| {
        register_all(&mut network, NODE);
        network.host_mut(NODE).disk_faults.failure_rate = 1.0;
        network.with_agent(NODE, |agent, now_ms| agent.leave(now_ms));
        network.run_until(400, |it| it.host(NODE).has_left());
        assert!(network.host(NODE).has_left());
        network.crash(NODE);
        assert_none_is_left(&mut network);
        assert!(found(&mut network, 0, &format!("host-{NODE}.node")).is_empty());
    });
}

#[test]
fn a_record_that_is_removed_while_its_owner_is_long_away_comes_back() {
    in_every_mode(|mut network| {
        register_all(&mut network, NODE);
        network.crash(NODE);
        crate::sharding::write_all(&mut network, 0, &LABELS.map(records::remove));
        network.run_rounds(1200);
        network.start(NODE);
        network.run_rounds(240);
        for label in LABELS {
            assert_eq!(found(&mut network, 0, label), [1], "{label}");
        }
    });
}

#[test]
fn a_copy_that_takes_a_new_id_leaves_no_node_record_under_the_old_one() {
    in_every_mode(|mut network| {
        for copy in network.add_hosts(2) {
            let original = network.host(NODE);
            let (folder, blank) = (original.copy_folder(), original.blank.clone());
            network.host_mut(copy).restore_folder(folder);
            network.host_mut(copy).blank = blank;
            network.links.set_side(copy, 1);
            network.start(copy);
            network.run_rounds(40);
            network.links.heal();
            network.run_rounds(480);
            let (name, id) = (records::node_name(copy), network.host(copy).id());
            let mut all = network.host(NODE).blank.clone();
            let hosts = network.running().into_iter();
            all.merge(hosts.flat_map(|it| network.node(it).replica().writes().cloned()));
            assert_eq!(all.owners(&name, Owned::Node), [id].into());
        }
    });
}
