//! Bugs planted in the driver and round the core, to show that the checks can fail.
//!
//! `crates/sim/planted-bugs` plants others in the core's own source.

use std::sync::Arc;

use ringdns_core::{Replica, Traffic, Write};

use super::{Cluster, Mode, failure_of, problem_of, trace};
use crate::network::{Branch, Bug};
use crate::{Fate, HostIndex, Network};

/// Some seed must fail for the given reason, and pass without the bug.
#[track_caller]
fn assert_caught(reason: &str, plant: impl Fn(&mut Cluster)) {
    let caught = (0..1000).find_map(|seed| {
        let mut run = Cluster::replicated(seed);
        plant(&mut run);
        let problem = problem_of(|| run.play_replicated())?;
        problem.contains(reason).then_some((seed, problem))
    });
    let (seed, problem) = caught.unwrap_or_else(|| panic!("no seed failed with {reason:?}"));
    println!("seed {seed}: {problem}");
    assert_eq!(failure_of(Mode::Replicated, seed), None);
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
fn a_failure_names_the_command_that_replays_it() {
    let plant = |probe: &mut super::Probe| probe.bug = Some(Bug::SkipsPeersWrites);
    let failure = super::play(Mode::Replicated, 7, plant).0.unwrap();
    assert_eq!(failure.replay, "ringdns sim chaos --runs 1 --seed 7");
}

#[test]
fn a_batch_of_seeds_reaches_every_rare_branch() {
    use Branch::*;
    let everywhere = [
        CommitFailed,
        DiskFull,
        CrashBeforeCommitLanded,
        CrashAfterCommitLanded,
        WriteRefused,
        BeaconLost,
        KeyRotated,
        InstanceServed,
        InstanceWithheld,
    ];
    for (mode, also) in [
        (
            Mode::Replicated,
            &[GroupCommit, MergedByBeacon, PacketUnderUnknownKey, NodeLeft][..],
        ),
        (Mode::Sharded, &[NodeLeft]),
        (Mode::Liars, &[]),
    ] {
        let mut missing = [&everywhere, also].concat();
        let is_complete = (0..100).any(|seed| {
            let reached = trace(mode, seed).reached;
            missing.retain(|branch| !reached.contains(branch));
            missing.is_empty()
        });
        assert!(is_complete, "{mode:?} never reached {missing:?}");
    }
}

#[test]
fn the_packet_hash_depends_on_the_seed_alone() {
    let hash = |seed| trace(Mode::Replicated, seed).packet_hash;
    assert_eq!(hash(1), hash(1));
    assert_ne!(hash(1), hash(2));
}
