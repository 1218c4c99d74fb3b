//! How the parts of sharding work together.

use super::*;
use crate::context::testing::{
    arc, contact, context, expect_message, id, numbered_write, replica_of, sharded_context,
};

/// Node 200 in a settled ring, with one copy of each name.
fn settled(replica: &Replica) -> (Context, Membership, Sharding) {
    let mut cx = sharded_context(200, 1);
    let (ring, mut sharding) = (Membership::settled(&cx, [100, 200]), Sharding::new(replica));
    sharding.assume_settled(&mut cx, ring.table(), replica);
    cx.events();
    (cx, ring, sharding)
}

/// Starts a transfer of node 100's range, and returns its nonce.
fn hand_off_to_100(
    cx: &mut Context,
    ring: &Membership,
    replica: &Replica,
    sharding: &mut Sharding,
) -> u64 {
    let location = Location {
        before: Some(contact(200)),
        following: vec![contact(100)],
    };
    let (pull, holders) = (None, Holders::at(cx, ring.table(), &location, false));
    sharding.start_transfer(cx, replica, TransferPlan { pull, holders });
    expect_message!(SyncRequest, cx.sent_one()).receipt.unwrap()
}

#[test]
fn with_full_replication_writes_go_to_everyone_and_nothing_is_handed_off() {
    let (mut cx, replica) = (context(1), replica_of(0..5));
    let (ring, mut sharding) = (Membership::settled(&cx, 1..4), Sharding::new(&replica));
    let to = sharding.route(&cx, ring.table(), &replica, vec![numbered_write(1)]);
    assert_eq!((to.everyone.len(), to.holders.len()), (1, 0));
    assert_eq!(sharding.review(&mut cx, &ring, &replica), RangeChange::Kept);
    sharding.tick(&mut cx, &ring, &replica);
    assert_eq!(
        sharding.next_hand_off(&mut cx, ring.table(), &replica),
        None
    );
    assert_eq!((cx.sent(), cx.events()), (vec![], vec![]));
}

#[test]
fn a_new_write_is_due_for_hand_off_and_is_announced_by_its_author_and_its_first_holder() {
    let (write, replica) = (numbered_write(1), replica_of([1]));
    let (mut cx, ring, mut sharding) = settled(&replica);
    let to = sharding.route(&cx, ring.table(), &replica, vec![write.clone()]);
    let next = sharding.next_hand_off(&mut cx, ring.table(), &replica);
    assert_eq!(
        (to.everyone, next),
        (vec![], Some(replica.token(&write.name())))
    );
    let announces = |is_own, at, by| {
        let token = arc(at, at + 1).ranges()[0].0;
        sharding.announced(&cx, ring.table(), is_own).unwrap()(token, id(by))
    };
    assert!(announces(true, 50, 200) && announces(false, 150, 7) && announces(false, 50, 100));
    assert!(!announces(false, 50, 7));
}

#[test]
fn giving_up_a_range_cancels_receipts_and_hands_its_coverage_off() {
    let replica = Replica::new();
    let (mut cx, ring, mut sharding) = settled(&replica);
    let request = SyncRequest {
        scope: Some(arc(50, 150)),
        receipt: Some(7),
        kept: None,
    };
    let order = sharding.accept_sync(contact(100), &request).unwrap();
    assert_eq!(order.scope, arc(100, 150));
    let pull = CompletedPull { order, known: None };
    sharding.note_completed_pull(&mut cx, &ring, &replica, pull);
    assert_eq!(cx.events(), [Event::Flush(1)]);

    let ring = Membership::settled(&cx, [100, 120, 200]);
    assert_eq!(
        sharding.review(&mut cx, &ring, &replica),
        RangeChange::GivenUp
    );
    sharding.handle_flushed(&mut cx, 1);
    assert_eq!(cx.sent(), []);
    let next = sharding.next_hand_off(&mut cx, ring.table(), &replica);
    assert_eq!(next, Some(arc(100, 120).ranges()[0].0));
}

#[test]
fn a_node_has_left_only_once_a_holder_has_confirmed_its_writes() {
    let (mut cx, replica) = (context(1), replica_of([1]));
    let (ring, mut sharding) = (Membership::settled(&cx, [1, 2]), Sharding::new(&replica));
    assert_eq!(sharding.leave(&mut cx), RangeChange::Kept);
    let token = sharding
        .next_hand_off(&mut cx, ring.table(), &replica)
        .unwrap();
    let location = Location {
        before: Some(contact(2)),
        following: vec![contact(1)],
    };
    let plan = sharding.plan_transfer(&mut cx, ring.table(), token, Some(location));
    sharding.start_transfer(&mut cx, &replica, plan.unwrap());
    assert_eq!(
        sharding.next_hand_off(&mut cx, ring.table(), &replica),
        None
    );
    assert!(!sharding.has_left());

    let nonce = expect_message!(SyncRequest, cx.sent_one()).receipt.unwrap();
    let receipt = Receipt {
        nonce,
        ranges: RangeSet::all(),
    };
    assert_eq!(
        sharding.handle_receipt(&mut cx, &replica, id(2), &receipt),
        None
    );
    sharding.next_hand_off(&mut cx, ring.table(), &replica);
    assert_eq!(cx.events(), [Event::Left]);
}

#[test]
fn a_receipt_makes_a_node_give_up_only_the_ranges_that_it_knew_when_it_asked() {
    let (mut cx, replica) = (sharded_context(200, 1), replica_of(0..20));
    let (ring, mut sharding) = (Membership::settled(&cx, [100, 200]), Sharding::default());
    _ = sharding.review(&mut cx, &ring, &replica);
    let mut hand_off = |sharding: &mut Sharding, founds_meanwhile| {
        let nonce = hand_off_to_100(&mut cx, &ring, &replica, sharding);
        if founds_meanwhile {
            sharding.coverage.know_everything(&mut cx);
        }
        let ranges = RangeSet::all();
        let dropped =
            sharding.handle_receipt(&mut cx, &replica, id(100), &Receipt { nonce, ranges });
        dropped.unwrap().len()
    };
    assert_eq!(hand_off(&mut sharding, true), 0);
    assert!(!sharding.coverage.lacks(&arc(10, 20)));
    assert!(hand_off(&mut sharding, false) > 0);
    assert!(sharding.coverage.lacks(&arc(10, 20)));
}

#[test]
fn a_receipt_drops_nothing_once_names_have_changed_their_tokens() {
    let mut replica = replica_of(0..20);
    let (mut cx, ring, mut sharding) = settled(&replica);
    let nonce = hand_off_to_100(&mut cx, &ring, &replica, &mut sharding);
    replica.merge([Write::zone_genesis(&Name::root())]);
    _ = sharding.review(&mut cx, &ring, &replica);
    let ranges = RangeSet::all();
    let dropped = sharding.handle_receipt(&mut cx, &replica, id(100), &Receipt { nonce, ranges });
    assert_eq!(dropped, None);
}

#[test]
fn a_node_that_lacks_a_range_asks_each_successor_in_turn() {
    let (mut cx, replica) = (sharded_context(10, 2), Replica::new());
    let ring = Membership::settled(&cx, (1..=12).map(|n| 10 * n));
    let mut sharding = Sharding::new(&replica);
    sharding.assume_settled(&mut cx, ring.table(), &replica);
    let mut asks = |sharding: &Sharding, peer| {
        (0..8).any(|tick| (sharding.gossip_targets(&mut cx, &ring, tick)).contains(&contact(peer)))
    };
    assert!(!asks(&sharding, 40));
    sharding.coverage.restore(Some(RangeSet::default()));
    assert!(asks(&sharding, 30) && asks(&sharding, 40));
}

#[test]
fn under_an_administrator_a_node_that_starts_fetches_no_names_before_the_grants() {
    let admin_key = crate::auth::Administrator::new(&[9; 32]).public_key();
    let (cx, governed) = (context(1), Replica::governed(admin_key, &[Name::root()]));
    let (ring, mut sharding) = (Membership::new(&cx), Sharding::new(&governed));
    sharding.expect_seeds(&cx, &governed);
    let defers = |replica, reason| {
        let order = PullOrder::new(contact(2), RangeSet::all(), reason);
        sharding.defers(&ring, replica, &order)
    };
    let open = Replica::new();
    assert!(defers(&governed, PullReason::Mismatch));
    assert!(!defers(&governed, PullReason::Join) && !defers(&open, PullReason::Mismatch));
}

#[test]
fn a_node_that_may_yet_found_the_history_drops_nothing() {
    let (mut cx, replica) = (sharded_context(200, 1), replica_of(0..20));
    let (ring, mut sharding) = (
        Membership::settled(&cx, [100, 200]),
        Sharding::new(&replica),
    );
    sharding.ownership.assume(&cx, ring.table());
    let nonce = hand_off_to_100(&mut cx, &ring, &replica, &mut sharding);
    let ranges = RangeSet::all();
    let dropped = sharding.handle_receipt(&mut cx, &replica, id(100), &Receipt { nonce, ranges });
    assert_eq!(dropped, None);
}

#[test]
fn a_node_that_starts_claims_the_writes_that_grants_then_release() {
    let (admin, mut cx) = (crate::auth::Administrator::new(&[9; 32]), context(1));
    let mut replica = Replica::governed(admin.public_key(), &[Name::root()]);
    replica.load((0..40).map(numbered_write).collect());
    let (ring, mut sharding) = (Membership::new(&cx), Sharding::new(&replica));
    sharding.expect_seeds(&cx, &replica);
    replica.merge([admin.grant(numbered_write(0).dot().node, &Name::root(), 1 << 20)]);
    _ = sharding.review(&mut cx, &ring, &replica);
    assert_eq!(sharding.holdings(&replica).lag.unwrap().whole_writes, 40);
}
