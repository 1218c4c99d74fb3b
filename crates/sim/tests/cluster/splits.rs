//! Joining, splitting and healing, and what they cost.

use ringdns_core::Config;
use ringdns_sim::records::{add, name, remove, set, values};
use ringdns_sim::{Fate, Network, check};

use crate::{
    assert_everywhere, await_ok, cluster, converge, converge_sides, dealt, for_seeds, write,
};

const ROUNDS_A_SECOND: u64 = 4;

#[test]
fn nodes_that_join_at_once_form_a_ring_with_true_fingers() {
    for nodes in [1, 2, 3, 9, 10, 16, 100] {
        for_seeds(3, |seed| {
            let mut network = cluster(seed, nodes);
            await_ok(&mut network, 400, |n| check::true_fingers(n, &n.running()));
            write(&mut network, nodes - 1, set("a", 1));
            network.run_rounds(1);
            assert_everywhere(&network, "a", &[1]);
        });
    }
}

#[test]
fn three_sides_take_writes_and_merge_in_two_steps_without_their_seed() {
    for_seeds(5, |seed| {
        let mut network = cluster(seed, 16);
        let old = ["kept", "removed", "contested"].map(|label| set(label, 9));
        network.write(0, &old).unwrap();
        converge(&mut network, 4);
        let mut sides = dealt(16, 3);
        network.links.split(&sides);
        network.crash(sides[0].remove(0));
        for (value, side) in (0..).zip(&sides) {
            write(&mut network, side[0], add("shared", value));
            write(&mut network, side[0], set("contested", value));
            network.run_for(10);
        }
        write(&mut network, sides[2][1], remove("removed"));
        converge_sides(&mut network, &sides, 120);

        let two = [sides[..2].concat(), sides[2].clone()];
        network.links.split(&two);
        converge_sides(&mut network, &two, 40);
        assert_eq!(values(network.node(sides[0][1]), "shared"), [0, 1]);
        assert_eq!(values(network.node(sides[2][0]), "shared"), [2]);

        network.links.heal();
        converge(&mut network, 40);
        assert_everywhere(&network, "kept", &[9]);
        assert_everywhere(&network, "removed", &[]);
        assert_everywhere(&network, "shared", &[0, 1, 2]);
        assert_everywhere(&network, "contested", &[2]);
        let conflicts = network.node(1).replica().conflicts();
        assert_eq!(conflicts.len(), 1);
        assert_eq!(conflicts[0].name, name("contested"));
        assert_eq!(conflicts[0].losers.len(), 2);
    });
}

#[test]
fn sixteen_nodes_cut_in_three_settle_in_15_seconds_and_heal_in_2() {
    for_seeds(30, |seed| {
        let mut network = cluster(seed, 16);
        let sides = dealt(16, 3);
        network.links.split(&sides);
        converge_sides(&mut network, &sides, 15 * ROUNDS_A_SECOND);
        for (value, side) in (0..).zip(&sides) {
            write(&mut network, side[1], add("shared", value));
        }
        network.run_for([1, 30, 900][seed as usize % 3] * 1000 + seed * 37);
        network.links.heal();
        converge(&mut network, 2 * ROUNDS_A_SECOND);
        assert_everywhere(&network, "shared", &[0, 1, 2]);
    });
}

#[test]
fn an_idle_node_sends_under_108_ip_bytes_a_second() {
    for nodes in [16, 64] {
        for_seeds(2, |seed| {
            let mut network = cluster(seed, nodes);
            for host in 0..nodes {
                write(&mut network, host, set(&format!("n{host}"), 1));
            }
            network.run_for(60_000);
            network.reset_totals();
            network.run_for(120_000);
            let rate = network.totals().sent.ip_bytes as f64 / 120.0 / nodes as f64;
            println!("{nodes} nodes: {rate:.1} IP bytes a second");
            assert!(0.0 < rate && rate < 108.0);
        });
    }
}

fn record_packets_of(network: &mut Network, host: usize) -> Vec<ringdns_sim::Packet> {
    network.set_tap(move |packet| match packet.from == host {
        true => Fate::Copy,
        false => Fate::Pass,
    });
    write(network, host, set("recorded", 1));
    network.run_for(60_000);
    network.remove_tap();
    let packets = network.take_captured();
    assert!(packets.len() > 20);
    packets
}

#[test]
fn replayed_packets_do_not_keep_a_dead_peer_alive() {
    for_seeds(5, |seed| {
        let mut network = Network::settled(seed, Config::default(), 12);
        let packets = record_packets_of(&mut network, 5);
        network.crash(5);
        for _ in 0..90 {
            packets.iter().for_each(|packet| network.inject(packet));
            network.run_for(1000);
        }
        check::all_converged(&network).unwrap();
        check::true_fingers(&network, &network.running()).unwrap();
    });
}

#[test]
fn replayed_packets_do_not_move_a_peers_address() {
    for_seeds(5, |seed| {
        let mut network = Network::settled(seed, Config::default(), 12);
        let mut packets = record_packets_of(&mut network, 5);
        let elsewhere = network.add_hosts(1)[0];
        for packet in &mut packets {
            packet.source = network.host(elsewhere).addr();
        }
        for _ in 0..60 {
            packets.iter().for_each(|packet| network.inject(packet));
            network.run_for(1000);
            check::true_fingers(&network, &network.running()).unwrap();
        }
        assert_eq!(network.totals().identity_clashes, 0);
        assert_eq!(network.totals().lost_peers, 0);
    });
}
