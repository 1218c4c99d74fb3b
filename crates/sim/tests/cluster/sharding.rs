//! Clusters with `--replicas N`, one case at a time.

use ringdns_core::{Change, Edit, HopOutcome, Lookup, Name, Replica, Replicas, Write};
use ringdns_sim::heal::{Heal, Layout, Protocol};
use ringdns_sim::records::{add, change, name, remove, set};
use ringdns_sim::sharding::lookup::Survey;
use ringdns_sim::sharding::{self, Sharding, check, empty_zone, look_up, values, write};
use ringdns_sim::{HostIndex, Network, chaos, unwatched};

use crate::for_seeds;

fn ring(seed: u64, nodes: usize, replicas: u8, gateways: usize) -> Network {
    let mut network = Sharding { replicas, gateways }.ring(seed, nodes);
    rest(&mut network);
    network
}

/// Runs until all that any running node has is with its holders.
#[track_caller]
fn rest(network: &mut Network) {
    let (hosts, mut truth) = (network.running(), Replica::new());
    for &host in &hosts {
        truth.merge(network.node(host).replica().writes().cloned());
    }
    network.run_until(400, |network| {
        check::converged(network, &hosts, &truth).is_ok()
    });
    check::converged(network, &hosts, &truth).unwrap();
    network.run_rounds(60);
}

/// A label whose first holder is this host, among the hosts that the ring began with.
fn label_at(network: &Network, host: HostIndex, prefix: &str) -> String {
    let last_place = |host| (network.host(host).id().0 >> 64) as u64;
    let (zone, stretch) = (empty_zone(), last_place(host - 1) + 1..=last_place(host));
    let mut labels = (0..u32::MAX).map(|number| format!("{prefix}{number}"));
    labels
        .find(|label| stretch.contains(&zone.place(&name(label))))
        .unwrap()
}

fn ask(network: &mut Network, host: HostIndex, label: &str) -> Lookup {
    look_up(network, &[(host, name(label))]).remove(0)
}

/// Checks after every single packet and timer.
#[track_caller]
fn run_without_denial(network: &mut Network, rounds: u64, hosts: &[HostIndex], names: &[Name]) {
    let end_ms = network.now_ms() + rounds * network.round_ms();
    loop {
        check::never_denied(network, hosts, names).unwrap();
        if !network.step(end_ms) {
            break;
        }
    }
}

fn join(network: &mut Network, seeds: &[HostIndex], replicas: Replicas) -> HostIndex {
    let host = network.add_hosts(1)[0];
    network.host_mut(host).config.replicas = replicas;
    network.set_seeds(host, seeds);
    network.start(host);
    host
}

#[test]
fn a_lookup_steps_round_dead_nodes_before_anyone_has_noticed() {
    for_seeds(4, |seed| {
        let mut network = ring(seed, 64, 3, 0);
        let label = label_at(&network, 40, "n");
        write(&mut network, 5, set(&label, 7));
        rest(&mut network);
        (38..42).for_each(|host| network.crash(host));
        let lookup = ask(&mut network, 10, &label);
        assert!(lookup.is_complete && values(&lookup) == [7], "{lookup:?}");
        assert!(
            lookup
                .path
                .iter()
                .any(|hop| hop.outcome == HopOutcome::Silent)
        );
    });
}

#[test]
fn a_node_that_was_away_denies_nothing_that_was_written_meanwhile() {
    for (replicas, gateways, away) in [(1, 0, 8), (3, 0, 8), (3, 2, 8)] {
        for_seeds(3, |seed| {
            let mut network = ring(seed, 16, replicas, gateways);
            write(&mut network, 2, set("earlier", 1));
            rest(&mut network);
            network.crash(away);
            network.run_rounds(120);
            let first_holders = if gateways > 0 {
                2..14
            } else {
                away + 1 - usize::from(replicas)..away + 1
            };
            let labels = Vec::from_iter(first_holders.map(|host| label_at(&network, host, "n")));
            for label in &labels {
                write(&mut network, 2, set(label, 1));
            }
            network.run_rounds(60);
            network.start(away);
            let names = Vec::from_iter(labels.iter().map(|label| name(label)));
            run_without_denial(&mut network, 40, &[away], &names);
            rest(&mut network);
        });
    }
}

#[test]
fn a_join_leaves_no_moment_without_a_holder_that_can_answer() {
    for_seeds(6, |seed| {
        let mut network = ring(seed, 12, 3, 0);
        let (old, labels) = (
            network.running(),
            (1..12).map(|host| label_at(&network, host, "n")),
        );
        let names = Vec::from_iter(labels.map(|label| name(&label)));
        join(&mut network, &[0], Replicas::Count(3));
        let end_ms = network.now_ms() + 5000;
        while network.step(end_ms) {
            let coverages = Vec::from_iter(old.iter().map(|&host| network.node(host).coverage()));
            let is_served = |name: &Name| coverages.iter().any(|it| it.answers(name.as_wire()));
            assert!(names.iter().all(is_served));
        }
    });
}

#[test]
fn a_node_that_began_alone_does_not_vouch_for_a_cluster_s_lost_arc() {
    for_seeds(4, |seed| {
        let mut network = ring(seed, 8, 1, 0);
        let lost = label_at(&network, 4, "n");
        write(&mut network, 4, set(&lost, 1));
        network.crash(4);
        network.run_rounds(120);

        let loner = join(&mut network, &[], Replicas::Count(1));
        write(&mut network, loner, set("own", 2));
        assert!(network.node(loner).coverage().is_complete());
        network.set_seeds(loner, &[0]);
        let old = [0, 1, 2, 3, 5, 6, 7];
        run_without_denial(&mut network, 120, &old, &[name(&lost)]);
        assert!(!ask(&mut network, loner, &lost).is_complete);
        assert_eq!(values(&ask(&mut network, 0, "own")), [2]);
    });
}

#[test]
fn a_gateway_that_is_still_fetching_does_not_end_a_lookup() {
    for_seeds(4, |seed| {
        let mut network = ring(seed, 64, 1, 16);
        let labels = Vec::from_iter(
            (1..64)
                .filter(|host| host % 4 != 0)
                .map(|host| label_at(&network, host, "n")),
        );
        network.set_tap(|packet| match packet.kind {
            ringdns_core::Traffic::Repair if packet.from % 4 == 0 => ringdns_sim::Fate::Drop,
            _ => ringdns_sim::Fate::Pass,
        });
        for gateway in (0..64).step_by(4) {
            network.host_mut(gateway).disk.knowledge = Some(Vec::new());
            network.start(gateway);
        }
        network.run_rounds(120);
        for label in labels {
            let lookup = ask(&mut network, 1, &label);
            assert!(lookup.is_complete, "{lookup:?}");
        }
    });
}

#[test]
fn a_lookup_just_after_a_remove_still_shows_that_the_name_has_children() {
    for_seeds(4, |seed| {
        let mut network = ring(seed, 16, 3, 0);
        let parent = label_at(&network, 8, "n");
        let child = format!("child.{parent}");
        write(&mut network, 8, set(&parent, 1));
        write(&mut network, 8, set(&child, 2));
        rest(&mut network);
        write(&mut network, 2, remove(&parent));
        let lookup = ask(&mut network, 2, &parent);
        assert!(lookup.is_complete && values(&lookup).is_empty());
        assert!(
            lookup
                .writes
                .iter()
                .any(|write| write.name() == name(&child))
        );
    });
}

#[test]
fn a_large_name_is_fetched_whole_over_a_lossy_link() {
    for_seeds(4, |seed| {
        let mut network = ring(seed, 16, 2, 0);
        let label = label_at(&network, 8, "n");
        let rdatas = (0..200)
            .map(|n| [vec![255], vec![n; 255]].concat())
            .collect();
        let large = Edit::Set {
            rtype: 16,
            ttl: None,
            rdatas,
        };
        let written = write(&mut network, 8, change(&label, large));
        rest(&mut network);
        network.links.loss = 0.05;
        network.links.duplication = 0.2;
        let lookup = ask(&mut network, 2, &label);
        assert!(lookup.is_complete && lookup.writes == Vec::from_iter(written));
    });
}

#[test]
fn a_new_child_zone_takes_its_names_to_their_new_places() {
    for_seeds(3, |seed| {
        let mut network = ring(seed, 32, 2, 0);
        let changes: Vec<Change> = (0..100).map(|n| set(&format!("n{n}.child"), n)).collect();
        network.write(3, &changes).unwrap();
        rest(&mut network);
        let mut delta = ringdns_core::Delta::default();
        delta.added.push(Write::zone_genesis(&name("child")));
        network.publish(20, &delta);
        network.run_rounds(16);
        let (hosts, truth) = (network.running(), network.node(3).replica().clone());
        check::placed(&network, &hosts, &truth).unwrap();
        check::no_surplus(&network, &hosts).unwrap();
    });
}

#[test]
fn a_gateway_gets_all_of_a_burst_soon_even_if_pushes_are_lost() {
    for_seeds(3, |seed| {
        let mut network = ring(seed, 64, 2, 1);
        network.set_tap(|packet| match packet.kind {
            ringdns_core::Traffic::Push => ringdns_sim::Fate::Drop,
            _ => ringdns_sim::Fate::Pass,
        });
        let changes: Vec<Change> = (0..300).map(|n| set(&format!("n{n}"), n)).collect();
        network.write(33, &changes).unwrap();
        network.run_rounds(24);
        // Beside the apex, it has all 64 node records.
        assert_eq!(network.node(0).replica().live_names() - 64, 301);
    });
}

#[test]
fn a_leaver_waits_for_all_copies_and_keeps_waiting_while_cut_off() {
    for_seeds(4, |seed| {
        let mut network = ring(seed, 12, 3, 0);
        let changes: Vec<Change> = (0..60).map(|n| add(&format!("n{n}"), n)).collect();
        let written = network.write(5, &changes).unwrap();
        network.links.split(&[vec![5]]);
        network.with_node(5, |node, now_ms| node.leave(now_ms));
        network.run_rounds(200);
        assert!(!network.node(5).has_left());
        network.links.heal();
        let end_ms = network.now_ms() + 60_000;
        while !network.node(5).has_left() {
            assert!(network.step(end_ms));
        }
        network.wipe(5);
        for write in &written {
            let disks = network.hosts().iter().map(|host| &host.disk.writes);
            assert!(
                disks.filter(|disk| disk.contains(write)).count() >= 3,
                "{write:?}"
            );
        }
    });
}

#[test]
fn a_replicated_cluster_can_be_sharded_node_by_node() {
    for_seeds(3, |seed| {
        let mut network = ring(seed, 40, 3, 40);
        let changes: Vec<Change> = (0..30).map(|n| set(&format!("n{n}"), n)).collect();
        let names = Vec::from_iter(changes.iter().map(|change| change.name.clone()));
        network.write(0, &changes).unwrap();
        rest(&mut network);
        let hosts = network.running();
        for host in 1..40 {
            network.host_mut(host).config.replicas = Replicas::Count(3);
            network.start(host);
            for _ in 0..12 {
                network.run_rounds(1);
                check::never_denied(&network, &hosts, &names).unwrap();
            }
            assert!(network.node(0).coverage().is_complete(), "after {host}");
        }
        rest(&mut network);
        check::no_surplus(&network, &hosts).unwrap();
    });
}

#[test]
fn lookups_are_short_and_outlast_churn() {
    let survey = Survey {
        nodes: 128,
        replicas: Some(3),
        lookups: 3000,
        names: 10_000,
        nodes_per_machine: 1,
        loss: 0.0,
        churn: 0.0,
        minutes: 2,
        seed: 1,
    };
    let still = survey.run(&unwatched);
    assert!(
        still.failed == 0 && (1.0..=4.5).contains(&still.mean_hops),
        "{still:?}"
    );
    assert_eq!(still.load.mean, 30_000.0 / 128.0);
    let churning = Survey {
        churn: 0.05,
        ..survey
    }
    .run(&unwatched);
    let churned = churning.churned.as_ref().unwrap();
    assert!(
        churned.replaced > 3 && churned.lost_writes == 0,
        "{churning:?}"
    );
    assert!(
        churning.failed <= 3 && churning.false_denials == 0,
        "{churning:?}"
    );
}

#[test]
fn sharded_and_mixed_clusters_heal_from_every_layout() {
    for layout in [
        Layout::Arcs,
        Layout::Scattered,
        Layout::Apart,
        Layout::Wound,
    ] {
        for gateways in [0, 2] {
            let heal = Heal {
                protocol: Protocol::Ringdns,
                layout,
                nodes: 48,
                partitions: 3,
                loss: 0.05,
                seed: 1,
            };
            let outcome = sharding::heal(
                heal,
                Sharding {
                    replicas: 3,
                    gateways,
                },
                &unwatched,
            );
            assert!(outcome.converged && outcome.lost_writes == 0, "{outcome:?}");
        }
    }
}

#[test]
fn a_batch_of_sharded_chaos_passes() {
    let outcome = chaos::run_sharded(1, 24, &unwatched);
    assert_eq!(outcome.failures, []);
}
