//! Bugs planted in the driver and round the core, to show that the checks can fail.
//!
//! `crates/sim/planted-bugs` plants others in the core's own source.

use std::sync::Arc;

use clap::ValueEnum;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Replica, Traffic, Write};

use super::modes::{Mode, Modes, Replication};
use super::{Cluster, Pins, hunt, problem_of, trace};
use crate::network::{Branch, Bug};
use crate::{Fate, HostIndex, Network, unwatched};

/// A seed's run with no administrator or liars, whose replication mode stays as it is.
fn plain(seed: u64, sharded: bool) -> Cluster {
    let (mut rng, liars) = (ChaCha8Rng::seed_from_u64(seed), false);
    let mut modes = Modes::draw(&mut rng, Pins { sharded, liars });
    let left_out = [
        Mode::Resharding,
        Mode::Administrator,
        Mode::AdministratorChanges,
        Mode::Liars,
        Mode::RadioProfile,
    ];
    modes.others.retain(|mode| !left_out.contains(mode));
    if !sharded {
        modes.replication = Replication::All;
    }
    Cluster::with(modes, rng)
}

/// Some seed must fail for the given reason, and pass without the bug.
#[track_caller]
fn assert_caught_in(is_sharded: bool, reason: &str, plant: impl Fn(&mut Cluster)) {
    let caught = (0..1000).find_map(|seed| {
        let mut run = plain(seed, is_sharded);
        plant(&mut run);
        let problem = problem_of(|| run.play())?;
        problem.contains(reason).then_some((seed, problem))
    });
    let (seed, problem) = caught.unwrap_or_else(|| panic!("no seed failed with {reason:?}"));
    println!("seed {seed}: {problem}");
    assert_eq!(plain(seed, is_sharded).play(), Ok(()));
}

#[track_caller]
fn assert_caught(reason: &str, plant: impl Fn(&mut Cluster)) {
    assert_caught_in(false, reason, plant);
}

#[track_caller]
fn assert_driver_bug_is_caught(bug: Bug, reason: &str) {
    assert_caught(reason, |run| run.network.probe.bug = Some(bug));
}

fn never_send(run: &mut Cluster, kind: Traffic) {
    run.network
        .set_tap(move |packet| match packet.kind == kind {
            true => Fate::Drop,
            false => Fate::Pass,
        });
}

fn start_without(network: &mut Network, host: HostIndex, is_dropped: impl Fn(&Write) -> bool) {
    Arc::make_mut(&mut network.host_mut(host).disk.writes).retain(|write| !is_dropped(write));
    network.start(host);
}

#[test]
fn no_anti_entropy() {
    assert_caught("different writes", |run| never_send(run, Traffic::Repair));
}

#[test]
fn no_routing_of_hints() {
    assert_caught("I4", |run| never_send(run, Traffic::Ring));
}

#[test]
fn tombstones_are_collected() {
    assert_caught("I1", |run| {
        run.starter = |network, host| {
            start_without(network, host, |write| {
                let mut alone = Replica::new();
                alone.merge([write.clone()]);
                alone.live_names() == 0
            });
        };
    });
}

#[test]
fn writes_are_acknowledged_before_they_are_stored() {
    assert_caught("I1", |run| {
        run.starter = |network, host| {
            let (id, wall_ms) = (network.host(host).id(), network.wall_ms(host));
            start_without(network, host, |write| {
                write.dot().node == id && write.dot().stamp + 1000 > wall_ms
            });
        };
    });
}

#[test]
fn a_restored_backup_reuses_its_dots() {
    assert_caught("forgot edit", |run| {
        run.starter = |network, host| network.start_as(host, 1);
    });
}

#[test]
fn peers_are_not_remembered_across_a_restart() {
    assert_caught("forgot each other", |run| {
        // Beacons would bring the nodes together again.
        (0..run.members.len()).for_each(|host| run.network.host_mut(host).lan = None);
        run.starter = |network, host| {
            network.host_mut(host).disk.contacts.clear();
            // The node records name the peers too.
            let nodes = crate::records::name("node");
            start_without(network, host, |write| write.name().is_within(&nodes));
        };
    });
}

#[test]
fn a_commit_is_reported_before_it_is_synced() {
    assert_driver_bug_is_caught(Bug::ReportsCommitsBeforeSync, "not on its disk");
}

#[test]
fn a_view_is_reported_before_it_is_in_place() {
    assert_driver_bug_is_caught(Bug::ReportsViewsBeforeTheyAreInPlace, "not in its view");
}

#[test]
fn a_failed_commit_is_not_rolled_back() {
    assert_driver_bug_is_caught(Bug::KeepsFailedCommits, "left a trace");
}

#[test]
fn a_crash_leaves_half_a_commit() {
    assert_driver_bug_is_caught(Bug::TearsCommits, "part of a commit");
}

#[test]
fn peers_writes_are_never_stored() {
    assert_driver_bug_is_caught(Bug::SkipsPeersWrites, "disk has not caught up");
}

#[test]
fn a_view_misses_changed_names() {
    assert_driver_bug_is_caught(Bug::ForgetsChangedNames, "snapshot is stale");
}

#[test]
fn a_node_is_not_told_of_its_new_address() {
    assert_driver_bug_is_caught(Bug::HidesNewAddress, "node record is wrong");
}

#[test]
fn a_node_is_not_told_of_a_checks_result() {
    assert_driver_bug_is_caught(Bug::HidesHealthChanges, "instances are wrong");
}

#[test]
fn beacons_reach_nobody() {
    assert_driver_bug_is_caught(Bug::DropsBeacons, "I3");
}

#[test]
fn a_sharded_node_keeps_its_knowledge_without_its_data() {
    assert_caught_in(true, "false denial", |run| {
        run.starter = |network, host| {
            start_without(network, host, |write| {
                write.name().to_string().starts_with('s')
            });
        };
    });
}

#[test]
fn a_sharded_store_loses_recent_writes() {
    assert_caught_in(true, "lost value", |run| {
        run.starter = |network, host| {
            let wall_ms = network.wall_ms(host);
            start_without(network, host, |write| write.dot().stamp + 1000 > wall_ms);
        };
    });
}

#[test]
fn a_writer_does_not_republish() {
    let fault_of = |seed| {
        let mut run = plain(seed, true);
        run.form_cluster().unwrap();
        run.write_lasting_names().unwrap();
        run.calm().unwrap();
        never_send(&mut run, Traffic::Repair);
        run.split();
        run.settle_sides().err()
    };
    let mut faults = (0..20).filter_map(fault_of);
    assert!(faults.any(|fault| fault.contains("its writer's side")));
}

#[test]
fn a_failure_names_the_command_that_replays_it() {
    let (sharded, liars) = (true, false);
    let plant = |run: &mut Cluster| run.network.probe.bug = Some(Bug::SkipsPeersWrites);
    let failure = super::play(Pins { sharded, liars }, 7, plant).failure;
    let replay = "ringdns sim chaos --sharded --runs 1 --seed 7";
    assert_eq!(failure.unwrap().replay, replay);
}

#[test]
fn a_batch_of_seeds_finds_nothing_and_reaches_every_rare_branch_and_pair_of_modes() {
    let report = hunt(Pins::default(), 1, 300, &unwatched);
    assert_eq!(report.outcome.failures, []);
    let missed = report.reached.iter().filter(|(_, runs)| **runs == 0);
    assert_eq!(Vec::from_iter(missed), [] as [(&Branch, &u64); 0]);
    let starts = &Mode::value_variants()[..4];
    for (mode, others) in &report.modes {
        for (other, runs) in others {
            let is_possible = mode == other || !(starts.contains(mode) && starts.contains(other));
            assert_eq!(*runs > 0, is_possible, "{mode:?} with {other:?}");
        }
    }
}

#[test]
fn the_packet_hash_depends_on_the_seed_alone() {
    let hash = |seed| trace(Pins::default(), seed).packet_hash;
    assert_eq!(hash(1), hash(1));
    assert_ne!(hash(1), hash(2));
}
