//! Node records, live records, islands and the radio profile.

use rand::{RngExt, SeedableRng};
use ringdns_core::{Config, Replicas};
use ringdns_sim::field::{Island, Live, SlowLinks, seconds_until_lasting, start_members};
use ringdns_sim::records::{add, values};
use ringdns_sim::{HostIndex, Network, check};

use crate::{assert_everywhere, converge, converge_sides, dealt, for_seeds, write};

fn members(seed: u64, nodes: usize, replicas: Replicas) -> Network {
    let mut config = Config::default();
    config.replicas = replicas;
    let mut network = Network::new(seed, config);
    start_members(&mut network, nodes);
    network.run_for(30_000);
    network
}

/// Registers an instance that has the host's number, and waits until the host serves it.
fn register(network: &mut Network, host: HostIndex, label: &str) {
    let value = host as u32;
    network.register(host, label, value);
    let limit_ms = network.now_ms() + 1000;
    while !values(network.node(host), label).contains(&value) {
        assert!(network.step(limit_ms));
    }
}

/// Every running node counts just those as in reach that it can reach.
fn knows_who_is_in_reach(network: &Network) -> bool {
    network.running().into_iter().all(|host| {
        let replica = network.node(host).replica();
        (0..network.hosts().len()).all(|other| {
            let is_near = network.is_running(other) && network.links.reaches(host, other);
            replica.is_in_reach(network.host(other).id()) == is_near
        })
    })
}

#[track_caller]
fn assert_reach_is_known_within(network: &mut Network, limit_seconds: f64) {
    let seconds = seconds_until_lasting(network, 45_000, knows_who_is_in_reach);
    assert!(seconds.is_some_and(|it| it <= limit_seconds), "{seconds:?}");
    assert_eq!(network.totals().spins, 0);
}

#[test]
fn answers_follow_checks_in_2_seconds_and_splits_in_10() {
    for (nodes, partitions) in [(3, 2), (5, 3), (16, 3)] {
        let (loss, runs, seed) = (0.0, 3, 0);
        let outcome = Live {
            nodes,
            partitions,
            loss,
            runs,
            seed,
        }
        .run();
        println!("{outcome:?}");
        for (times, limit_seconds) in [
            (outcome.failed_check, 2.0),
            (outcome.split, 10.0),
            (outcome.crash, 10.0),
            (outcome.heal, 3.0),
        ] {
            assert!(times.slowest.is_some_and(|it| it <= limit_seconds));
        }
    }
}

#[test]
fn a_side_with_no_instance_answers_with_all_and_ordinary_records_stay() {
    for_seeds(3, |seed| {
        let mut network = members(seed, 9, Replicas::All);
        for host in [0, 1] {
            register(&mut network, host, "svc");
            write(&mut network, host, add("plain", host as u32));
            register(&mut network, host, "mixed");
        }
        write(&mut network, 0, add("mixed", 9));
        converge(&mut network, 8);
        network.links.split(&dealt(9, 3));
        assert_reach_is_known_within(&mut network, 10.0);
        assert_everywhere(&network, "plain", &[0, 1]);
        let answers = |label| [3, 4, 5].map(|host| values(network.node(host), label));
        assert_eq!(answers("svc"), [&[0][..], &[1], &[0, 1]]);
        assert_eq!(answers("mixed"), [&[0, 9][..], &[1, 9], &[9]]);
        assert_eq!(values(network.node(3), "host-1.node").len(), 1);
    });
}

#[test]
fn reach_is_right_after_any_series_of_crashes_returns_joins_and_splits() {
    for replicas in [Replicas::All, Replicas::Count(3)] {
        for_seeds(2, |seed| {
            let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
            let mut network = members(seed, 12, replicas);
            register(&mut network, 0, "svc");
            network.run_for(5000);
            for _ in 0..12 {
                let host: HostIndex = rng.random_range(0..network.hosts().len());
                let step = rng.random_range(0..6);
                println!("{replicas:?}: step {step} at host {host}");
                match step {
                    0 | 1 if network.running().len() > 4 => network.crash(host),
                    0..=2 => network.start(host),
                    3 => (0..network.hosts().len())
                        .for_each(|host| network.links.set_side(host, rng.random_range(0..3))),
                    4 => network.links.heal(),
                    _ => {
                        network.links.heal();
                        network.join(&network.running()[..1]);
                    }
                }
                assert_reach_is_known_within(&mut network, 20.0);
            }
        });
    }
}

#[test]
fn a_dead_nodes_instance_stays_out_while_the_partition_id_changes() {
    for_seeds(3, |seed| {
        let mut network = members(seed, 10, Replicas::All);
        for host in [4, 7] {
            register(&mut network, host, "svc");
        }
        converge(&mut network, 8);
        network.crash(4);
        network.run_for(20_000);
        network.crash(0);
        for _ in 0..400 {
            network.run_for(50);
            assert_everywhere(&network, "svc", &[7]);
        }
        check::all_converged(&network).unwrap();
    });
}

#[test]
fn nodes_that_come_and_go_never_push_a_working_instance_out() {
    for_seeds(3, |seed| {
        let mut network = members(seed, 16, Replicas::All);
        let instances = [1, 3, 5, 7, 9, 11, 13, 15];
        for host in instances {
            register(&mut network, host as usize, "svc");
        }
        converge(&mut network, 8);
        for step in 0..1200 {
            match step % 300 {
                0 => network.crash(step / 300 * 4),
                200 => network.start(step / 300 * 4),
                250 => _ = network.join(&[1]),
                _ => {}
            }
            network.run_for(50);
            for host in instances {
                assert_eq!(values(network.node(host as usize), "svc"), instances);
            }
        }
    });
}

#[test]
fn a_node_that_its_predecessor_cannot_reach_stays_in_the_answers() {
    for_seeds(3, |seed| {
        let mut network = members(seed, 8, Replicas::All);
        for host in [3, 4] {
            register(&mut network, host, "svc");
        }
        network.links.cut(3, 4);
        network.run_for(60_000);
        let digest = network.node(0).replica().digest();
        network.run_for(120_000);
        assert_everywhere(&network, "svc", &[3, 4]);
        assert_eq!(network.node(0).replica().digest(), digest);

        network.crash(4);
        network.run_for(60_000);
        assert_everywhere(&network, "svc", &[3]);
    });
}

#[test]
fn with_node_records_a_heal_takes_2_seconds_and_an_idle_node_108_bytes_a_second() {
    for_seeds(9, |seed| {
        let mut network = members(seed, 16, Replicas::All);
        let sides = dealt(16, 3);
        network.links.split(&sides);
        converge_sides(&mut network, &sides, 60);
        for (value, side) in (0..).zip(&sides) {
            write(&mut network, side[1], add("shared", value));
        }
        network.run_for([1, 30, 900][seed as usize % 3] * 1000 + seed * 37);
        network.links.heal();
        let is_equal = |network: &Network| check::all_converged(network).is_ok();
        let seconds = seconds_until_lasting(&mut network, 60_000, is_equal);
        assert!(seconds.is_some_and(|it| it <= 2.0), "{seconds:?}");

        network.reset_totals();
        network.run_for(120_000);
        let rate = network.totals().sent.ip_bytes as f64 / 120.0 / 16.0;
        println!("healed in {seconds:?} s; then {rate:.1} IP bytes a second");
        assert!(rate < 108.0);
    });
}

#[test]
fn an_island_whose_links_are_in_pieces_finds_itself() {
    for (replicas, restart) in [
        (None, false),
        (None, true),
        (Some(3), false),
        (Some(3), true),
    ] {
        let (nodes, size, loss, seed) = (200, 5, 0.1, 1);
        let outcome = Island {
            nodes,
            size,
            replicas,
            loss,
            restart,
            seed,
        }
        .run();
        println!("{outcome:?}");
        assert!(outcome.pieces_by_links > 1);
        assert!(outcome.seconds.is_some_and(|it| it < 40.0));
    }
}

#[test]
fn fifty_nodes_converge_on_slow_lossy_links_and_idle_under_one_percent() {
    for_seeds(2, |seed| {
        let outcome = SlowLinks { nodes: 50, seed }.run();
        println!("{outcome:?}");
        assert!(outcome.converged);
        assert!(0.0 < outcome.idle_percent && outcome.busiest_idle_percent < 1.0);
    });
}

#[test]
fn live_records_that_are_written_by_hand_stay_through_a_restart() {
    let mut network = members(1, 3, Replicas::All);
    write(&mut network, 1, ringdns_sim::field::register("svc", &[7]));
    network.run_rounds(8);
    network.start(1);
    network.run_rounds(40);
    assert_everywhere(&network, "svc", &[7]);
}
