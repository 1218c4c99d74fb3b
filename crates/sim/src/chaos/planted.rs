//! Bugs planted round the core, to show that the checks can fail.
//!
//! `crates/sim/planted-bugs` plants others in the core's own source.

use std::sync::Arc;

use ringdns_core::{Replica, Traffic, Write};

use super::{Run, failure_of};
use crate::{Fate, HostIndex, Network};

/// Some seed must fail for the given reason, and pass without the bug.
#[track_caller]
fn assert_caught(reason: &str, plant: impl Fn(&mut Run)) {
    let caught = (0..200).find_map(|seed| {
        let mut run = Run::new(seed);
        plant(&mut run);
        failure_of(seed, run).filter(|failure| failure.problem.contains(reason))
    });
    let failure = caught.unwrap_or_else(|| panic!("no seed failed with {reason:?}"));
    println!("seed {}: {}", failure.seed, failure.problem);
    assert!(failure.replay.ends_with(&format!(" {}", failure.seed)));
    assert_eq!(failure_of(failure.seed, Run::new(failure.seed)), None);
}

fn never_send(run: &mut Run, kind: Traffic) {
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
fn no_repair() {
    assert_caught("different writes", |run| never_send(run, Traffic::Repair));
}

#[test]
fn no_routing_of_hints() {
    assert_caught("I4", |run| never_send(run, Traffic::Ring));
}

#[test]
fn delete_markers_are_collected() {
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
        run.starter = |network, host| {
            network.host_mut(host).disk.contacts.clear();
            network.start(host);
        };
    });
}
