//! Joining, splitting and healing, and what they cost.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Config, Traffic};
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
fn sixteen_nodes_cut_in_three_settle_in_10_seconds_and_heal_in_2() {
    for_seeds(60, |seed| {
        let mut network = cluster(seed, 16);
        let mut hosts = network.running();
        hosts.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let sides = [&hosts[..6], &hosts[6..11], &hosts[11..]].map(<[_]>::to_vec);
        network.run_for(seed * 397 % 6000);
        network.links.split(&sides);
        let cut_ms = network.now_ms();
        converge_sides(&mut network, &sides, 10 * ROUNDS_A_SECOND);
        println!("settled in {} ms", network.now_ms() - cut_ms);
        for (value, side) in (0..).zip(&sides) {
            write(&mut network, side[1], add("shared", value));
        }
        network.run_for([1, 30, 5, 15, 900][seed as usize % 5] * 1000 + seed * 37);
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

/// On a real link, the last packets of a cut wait for ARP, and arrive seconds late at the heal.
#[test]
fn late_replies_at_one_heal_do_not_slow_the_next_split() {
    for_seeds(10, |seed| {
        let (mut network, sides) = (cluster(seed, 16), dealt(16, 3));
        for _ in 0..3 {
            network.links.split(&sides);
            converge_sides(&mut network, &sides, 10 * ROUNDS_A_SECOND);
            network.set_tap(|_| Fate::Copy);
            network.run_for(1900);
            network.remove_tap();
            network.links.heal();
            for packet in network.take_captured() {
                network.inject(&packet);
            }
            converge(&mut network, 2 * ROUNDS_A_SECOND);
            network.run_for(20_000);
        }
    });
}

#[test]
fn links_that_take_seconds_are_kept() {
    let mut network = Network::new(1, Config::default());
    network.links.delay_ms = 600..=950;
    let mut network = crate::cluster_on(network, 8);
    network.links.loss = 0.05;
    network.reset_totals();
    network.run_for(600_000);
    assert_eq!(network.totals().lost_peers, 0);
}

#[test]
fn the_pieces_of_thin_sides_each_become_one_ring() {
    for_seeds(2, |seed| {
        let mut network = Network::settled(seed, Config::default(), 400);
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut hosts = network.running();
        hosts.shuffle(&mut rng);
        let sides: Vec<_> = hosts.chunks(40).map(<[_]>::to_vec).collect();
        network.links.split(&sides);
        assert!(check::pieces(&network).len() > sides.len());
        crate::await_ok(&mut network, 200, |network| {
            let mut pieces = check::pieces(network).into_iter();
            pieces.try_for_each(|piece| check::converged(network, &piece))
        });
    });
}

#[test]
fn heavy_loss_sets_off_no_storm_of_alarms() {
    let mut network = Network::settled(1, Config::default(), 64);
    network.links.loss = 0.25;
    network.run_for(200_000);
    let rate = network.totals().sent.messages as f64 / 200.0 / 64.0;
    println!("{rate:.2} packets a second a node");
    assert!(rate < 4.0);
}

#[test]
fn pushes_that_outlast_the_resend_time_cost_a_bounded_number_of_messages() {
    const NODES: u64 = 32;
    const WRITES: u64 = 10;
    for_seeds(3, |seed| {
        let mut network = Network::settled(seed, Config::default(), NODES as usize);
        network.links.delay_ms = 800..=1500;
        for host in 0..WRITES as usize {
            write(&mut network, host, set(&format!("n{host}"), 1));
        }
        let pushes = |network: &Network| network.totals().by_kind[&Traffic::Push].messages;
        network.run_for(30_000);
        let sent = pushes(&network);
        println!("{} pushes a node and write", sent / NODES / WRITES);
        // Four attempts, and two detours round a node that seems silent.
        assert!(sent <= 40 * NODES * WRITES);
        converge(&mut network, 400);
        assert_eq!(pushes(&network), sent);
    });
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
