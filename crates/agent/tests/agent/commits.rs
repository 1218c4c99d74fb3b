use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ringdns_agent::{MAX_WAITING_REQUESTS, WriteError};
use ringdns_core::{Change, Config, Edit, Name, Replicas};

use crate::driver::{Changes, Driver, name, set};

#[test]
fn a_write_is_stored_then_applied_then_published_then_acknowledged() {
    let mut node = Driver::new();
    let progress = |node: &Driver| {
        let is_acknowledged = node.acknowledged == [Ok(())];
        let stages = [node.disk_holds("a"), node.core_holds("a"), node.serves("a")];
        (stages, is_acknowledged)
    };
    node.submit(vec![set("a")]);
    assert_eq!(progress(&node), ([false, false, false], false));
    node.store();
    assert_eq!(progress(&node), ([true, true, false], false));
    node.publish();
    assert_eq!(progress(&node), ([true, true, true], true));
}

#[test]
fn requests_that_come_during_a_commit_share_the_next_sync() {
    let mut node = Driver::new();
    let before = node.syncs;
    (0..50).for_each(|index| node.submit(vec![set(&format!("n{index}"))]));
    node.settle();
    assert_eq!(node.acknowledged, vec![Ok(()); 50]);
    assert_eq!(node.syncs - before, 2);
}

#[test]
fn an_import_becomes_visible_in_one_step_whatever_else_asks_for_a_view() {
    let mut node = Driver::new();
    let before = node.view.replica.live_names();
    node.submit((0..2000).map(|index| set(&format!("n{index}"))).collect());
    node.store();
    let (mut counts, mut steps) = (vec![before], 0);
    while node.acknowledged.is_empty() {
        (node.now_ms, steps) = (node.now_ms + 100, steps + 1);
        node.agent.compact(node.now_ms, 0);
        node.publish();
        counts.push(node.view.replica.live_names());
    }
    counts.dedup();
    assert!(steps > 1, "the import was merged in one long step");
    assert_eq!(counts, [before, before + 2000]);
}

#[test]
fn a_failed_commit_leaves_no_trace_and_the_disk_is_tried_once_a_second() {
    let mut node = Driver::new();
    node.is_disk_full = true;
    node.submit(vec![set("a")]);
    node.settle();
    let refusal = WriteError::Storage("the disk is full".into());
    assert_eq!(node.acknowledged, [Err(refusal)]);
    assert!(node.view.status.store_error.is_some());

    let before = node.syncs;
    node.run_for(10_000);
    assert_eq!(node.syncs - before, 10);
    node.is_disk_full = false;
    node.run_for(1000);
    assert_eq!(node.view.status.store_error, None);
    assert!(!node.disk_holds("a") && !node.core_holds("a") && !node.serves("a"));
}

#[test]
fn what_a_full_disk_refused_at_the_start_is_stored_once_there_is_room() {
    let mut node = Driver::start(Default::default());
    node.is_disk_full = true;
    node.run_for(5000);
    assert_eq!(node.view.status.registry.last_pass.refusals.len(), 1);
    node.is_disk_full = false;
    node.run_for(2000);
    assert!(node.serves("one.node"));
    assert_eq!(node.disk, node.view.replica.writes().cloned().collect());
}

#[test]
fn requests_beyond_the_limit_are_refused_until_there_is_room() {
    let mut node = Driver::new();
    (0..=MAX_WAITING_REQUESTS).for_each(|_| node.submit(Vec::new()));
    assert_eq!(node.acknowledged, [Err(WriteError::Busy)]);
    node.settle();
    node.submit(Vec::new());
    node.settle();
    assert!(node.acknowledged[1..] == vec![Ok(()); MAX_WAITING_REQUESTS + 1]);
}

#[test]
fn a_leaving_node_finishes_the_writes_that_it_took_and_takes_no_more() {
    let mut node = Driver::new();
    node.submit(vec![set("first")]);
    node.submit(vec![set("queued")]);
    node.agent.leave(0);
    node.submit(vec![set("late")]);
    node.settle();
    assert_eq!(
        node.acknowledged,
        [Err(WriteError::Leaving), Ok(()), Ok(())]
    );
    assert!(node.serves("queued") && !node.core_holds("late"));
    assert!(node.view.status.is_leaving && !node.serves("one.node"));
}

#[test]
fn a_stop_waits_for_the_commit_that_is_out() {
    let mut node = Driver::new();
    node.submit(vec![set("a")]);
    node.agent.stop(0);
    node.drain();
    assert!(!node.has_stopped);
    node.settle();
    assert!(node.has_stopped && node.disk_holds("a"));
}

#[test]
fn a_zone_that_was_ended_is_created_again_at_the_next_start() {
    let (mut node, apex) = (Driver::new(), Name::from_dotted("zone").unwrap());
    node.submit(vec![Change {
        name: apex.clone(),
        edits: vec![Edit::RemoveType { rtype: 6 }],
    }]);
    node.settle();
    assert_eq!(node.view.snapshot.serial(&apex), None);
    let mut node = Driver::start(node.disk);
    node.settle();
    assert!(node.view.snapshot.serial(&apex).is_some());
}

#[test]
fn a_request_whose_client_gives_up_during_its_lookup_is_not_stored() {
    let mut sharded = Config::default();
    sharded.replicas = Replicas::Count(1);
    let mut node = Driver::start_with(Default::default(), sharded);
    let has_given_up = Arc::new(AtomicBool::new(false));
    for (label, flag) in [("dropped", has_given_up.clone()), ("kept", Arc::default())] {
        let request = Changes(vec![set(label)], flag);
        node.agent.submit(0, vec![name(label)], request);
    }
    node.settle();
    assert!(node.acknowledged.is_empty());
    has_given_up.store(true, Ordering::Relaxed);
    node.run_for(10_000);
    assert_eq!(node.acknowledged, [Err(WriteError::Abandoned), Ok(())]);
    assert!(node.disk_holds("kept") && !node.disk_holds("dropped"));
}
