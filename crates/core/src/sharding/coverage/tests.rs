//! What a node knows, and where it is current.

use super::*;
use crate::context::testing::{arc, contact, context, replica_of, sharded_context};
use crate::replication::{PullOrder, PullReason};
use crate::wire::Share;

fn catch_up_from(number: u8) -> CompletedPull {
    CompletedPull {
        order: PullOrder::new(contact(number), RangeSet::all(), PullReason::CatchUp),
        known: None,
    }
}

#[test]
fn a_full_replica_among_its_like_answers_for_everything() {
    let (cx, all) = (context(1), RangeSet::sharded());
    let ring = Membership::settled(&cx, 1..4);
    assert_eq!(CoverageTracker::default().answerable(&cx, &ring, &all), all);
}

#[test]
fn a_full_replica_vouches_for_the_ring_only_if_it_has_users_writes() {
    let mut tracker = CoverageTracker::default();
    tracker.note_level_with_full_replica(&mut context(1));
    let vouched = |writes| tracker.vouched_for(&replica_of(0..writes), false, true);
    assert_eq!((vouched(0), vouched(1)), (None, Some(RangeSet::sharded())));
}

#[test]
fn a_token_is_answerable_once_it_is_known_and_the_successor_has_been_caught_up_with() {
    let (mut cx, mut tracker) = (sharded_context(20, 1), CoverageTracker::default());
    let (ring, held) = (Membership::settled(&cx, [10, 20, 30]), arc(10, 20));
    tracker.learn(&mut cx, &Replica::new(), &arc(10, 15));
    tracker.note_caught_up(&cx, ring.table(), &held, catch_up_from(10));
    assert!(tracker.answerable(&cx, &ring, &held).is_empty());
    tracker.note_caught_up(&cx, ring.table(), &held, catch_up_from(30));
    assert_eq!(tracker.answerable(&cx, &ring, &held), arc(10, 15));
    tracker.forget(&mut cx, &arc(10, 12));
    assert_eq!(tracker.answerable(&cx, &ring, &held), arc(12, 15));
}

#[test]
fn a_restarted_node_waits_for_its_peers_before_it_answers_by_what_it_stored() {
    let mut cx = sharded_context(20, 1);
    let (mut tracker, mut ring) = (CoverageTracker::default(), Membership::new(&cx));
    tracker.restore(Some(arc(10, 20)));
    ring.lose(&mut cx, 30);
    assert!(
        tracker
            .answerable(&cx, &ring, &RangeSet::sharded())
            .is_empty()
    );
    cx.pass_rounds(REJOIN_ROUNDS);
    assert_eq!(
        tracker.answerable(&cx, &ring, &RangeSet::sharded()),
        arc(10, 20)
    );
}

#[test]
fn only_a_node_with_writes_and_peers_that_have_no_history_founds_one() {
    let founds = |writes, nodes, has_heard_of_history| {
        let (mut cx, replica) = (sharded_context(0, 1), replica_of(0..writes));
        let (ring, mut tracker) = (
            Membership::settled(&cx, 0..nodes),
            CoverageTracker::new(&replica),
        );
        if has_heard_of_history {
            tracker.join_history(&mut cx, &replica);
        }
        tracker.try_to_found(&mut cx, &ring, &replica);
        tracker.known() == Some(&RangeSet::sharded())
    };
    assert!(founds(1, 2, false));
    assert!(!founds(0, 2, false) && !founds(1, 1, false) && !founds(1, 2, true));
}

#[test]
fn a_new_gateway_that_founds_the_history_has_yet_to_fetch_every_range() {
    let (mut cx, mut tracker) = (context(20), CoverageTracker::default());
    let mut ring = Membership::settled(&cx, [10, 20]);
    ring.peer_mut(10).share = Some(Share {
        replicas: 1,
        ranges: arc(20, 10),
        has_history: false,
    });
    assert!(tracker.try_to_found(&mut cx, &ring, &replica_of([1])));
    let answerable = tracker.answerable(&cx, &ring, &RangeSet::sharded());
    assert!(answerable.is_empty());
}
