use ringdns_core::Owned;

use super::*;
use crate::network::DataFolder;

const NODES: usize = 6;
const NODE: HostIndex = 2;

/// A backup with three registrations. Afterwards one has ended, and the check of one has failed.
fn back_up_and_go_on(network: &mut Network) -> DataFolder {
    for (label, value) in [("ended", 1), ("failed", 2), ("kept", 3)] {
        network.register(NODE, label, value);
    }
    network.run_rounds(40);
    let backup = network.host(NODE).copy_folder();
    network.deregister(NODE, "ended");
    network.set_health(NODE, 2, false);
    network.run_rounds(40);
    network.crash(NODE);
    network.set_health(NODE, 2, true);
    backup
}

/// Runs for a while, and checks after every step that no other node has the ended record.
#[track_caller]
fn run_without_revival(network: &mut Network) {
    let end_ms = network.now_ms() + 40_000;
    while network.step(end_ms) {
        for host in network.running().into_iter().filter(|host| *host != NODE) {
            assert_eq!(
                records::values(network.node(host), "ended"),
                [0; 0],
                "at node {host}"
            );
        }
    }
}

#[track_caller]
fn assert_only_the_ended_one_is_gone(network: &mut Network) {
    let found = ["ended", "failed", "kept"].map(|label| found(network, 0, label));
    assert_eq!(found, [vec![], vec![2], vec![3]]);
    assert_eq!(network.host(NODE).registrations().len(), 2);
}

#[test]
fn an_ended_registration_never_returns_and_the_others_do() {
    for has_disk_died in [false, true] {
        in_both_modes(3, NODES, |mut network| {
            let backup = back_up_and_go_on(&mut network);
            if has_disk_died {
                network.wipe(NODE);
            }
            network.links.loss = 0.05;
            network.restore_backup(NODE, backup);
            network.start(NODE);
            run_without_revival(&mut network);
            network.links.loss = 0.0;
            assert_only_the_ended_one_is_gone(&mut network);

            network.register(NODE, "ended", 1);
            network.run_rounds(20);
            network.start(NODE);
            network.run_rounds(80);
            assert_eq!(found(&mut network, 0, "ended"), [1]);
        });
    }
}

#[test]
fn a_restored_node_serves_while_it_is_cut_off_and_spreads_nothing_ended_when_it_is_not() {
    in_both_modes(3, NODES, |mut network| {
        let backup = back_up_and_go_on(&mut network);
        network.wipe(NODE);
        network.restore_backup(NODE, backup);
        network.links.set_side(NODE, 1);
        for _ in 0..2 {
            network.start(NODE);
            network.run_rounds(80);
            assert_eq!(records::values(network.node(NODE), "kept"), [3]);
        }
        network.links.heal();
        run_without_revival(&mut network);
        assert_only_the_ended_one_is_gone(&mut network);
    });
}

#[test]
fn a_lone_restored_node_publishes_a_registration_that_was_failing_in_the_backup() {
    in_both_modes(1, 1, |mut network| {
        network.set_health(0, 1, false);
        network.register(0, "late", 1);
        network.run_rounds(8);
        let backup = network.host(0).copy_folder();
        network.wipe(0);
        network.restore_backup(0, backup);
        network.set_health(0, 1, true);
        network.start(0);
        network.run_rounds(24);
        assert_eq!(records::values(network.node(0), "late"), [1]);
    });
}

#[test]
fn a_further_node_drops_what_had_ended_and_then_goes_its_own_way() {
    in_both_modes(1, NODES, |mut network| {
        let backup = back_up_and_go_on(&mut network);
        network.start(NODE);
        let further = network.add_hosts(1)[0];
        let own_key = network.host(further).disk.secret;
        network.restore_backup(further, backup);
        network.host_mut(further).disk.secret = own_key;
        network.set_seeds(further, &[0]);
        network.start(further);
        network.run_rounds(120);
        network.deregister(NODE, "kept");
        network.run_rounds(40);
        let (id, replica) = (network.host(further).id(), network.node(further).replica());
        assert_eq!(replica.owned_by(id, Owned::Live).len(), 2);
        assert_eq!(found(&mut network, 0, "ended"), [0; 0]);
        assert_eq!(found(&mut network, 0, "kept"), [3]);
        assert_eq!(network.host(further).registrations().len(), 2);
    });
}
