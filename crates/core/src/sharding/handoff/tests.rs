use super::*;
use crate::context::testing::{
    arc, contact, expect_message, id, numbered_write, replica_of, sharded_context,
};
use crate::membership::Membership;

/// Node 0 starts to hand the whole ring off to nodes 1 and 2. Also returns the transfer's nonce.
fn transferring(replica: &Replica) -> (Context, HandOff, u64) {
    let (mut cx, mut hand_off) = (sharded_context(0, 2), HandOff::default());
    let holders = Holders {
        range: RangeSet::sharded(),
        others: vec![contact(1), contact(2)],
        includes_us: false,
    };
    hand_off.start(&mut cx, replica, RangeSet::sharded(), holders, None);
    let nonce = expect_message!(SyncRequest, cx.sent()[0]).receipt.unwrap();
    (cx, hand_off, nonce)
}

fn confirm(hand_off: &mut HandOff, from: u8, nonce: u64, ranges: RangeSet) -> Option<Transfer> {
    hand_off.handle_receipt(id(from), &Receipt { nonce, ranges })
}

#[test]
fn a_transfer_ends_with_the_receipt_of_its_last_holder() {
    let (_, mut hand_off, nonce) = transferring(&Replica::new());
    let receipts = [
        (1, nonce),
        (1, nonce),
        (3, nonce),
        (2, nonce + 1),
        (2, nonce),
    ];
    let has_ended = receipts
        .map(|(from, nonce)| confirm(&mut hand_off, from, nonce, RangeSet::all()).is_some());
    assert_eq!(has_ended, [false, false, false, false, true]);
    assert!(hand_off.is_idle());
}

#[test]
fn only_what_was_offered_and_all_confirmed_and_is_neither_held_nor_our_own_is_dropped() {
    let mut replica = replica_of(0..40);
    let (_, mut hand_off, nonce) = transferring(&replica);
    let token = |write: &Write| replica_of([]).token(&write.name());
    let mut expected: Vec<Write> = replica.writes().cloned().collect();
    expected.retain(|write| arc(64, 192).contains(token(write)));
    replica.merge((40..80).map(numbered_write));

    confirm(&mut hand_off, 1, nonce, arc(0, 192));
    let transfer = confirm(&mut hand_off, 2, nonce, RangeSet::all()).unwrap();
    assert_eq!(transfer.droppable(id(0), &replica, &arc(0, 64)), expected);
    assert_eq!(
        transfer.droppable(expected[0].dot().node, &replica, &arc(0, 64)),
        []
    );
    assert!(!hand_off.is_idle(), "the declined part is still to do");
}

#[test]
fn receipts_from_before_a_restart_do_not_count() {
    let (_, mut hand_off, nonce) = transferring(&Replica::new());
    confirm(&mut hand_off, 1, nonce, RangeSet::all());
    hand_off.restart();
    assert!(confirm(&mut hand_off, 2, nonce, RangeSet::all()).is_none());
    assert!(hand_off.is_ready());
}

#[test]
fn a_transfer_is_postponed_unless_a_holder_is_pulling() {
    for is_pulling in [false, true] {
        let (mut cx, mut hand_off, _) = transferring(&Replica::new());
        for _ in 0..MAX_REQUESTS {
            hand_off.note_pull_by(id(if is_pulling { 1 } else { 3 }));
            cx.pass_rounds(REQUEST_GAP_ROUNDS);
            hand_off.resend(&mut cx);
        }
        assert_eq!(hand_off.deadline_ms().is_some(), is_pulling);
    }
}

#[test]
fn the_background_scan_comes_to_every_write_in_turn_and_starts_again() {
    let replica = &replica_of(0..3);
    let inventory = Inventory {
        replica,
        surplus: RangeSet::default(),
    };
    let mut hand_off = HandOff::default();
    let visited: [Token; 6] = std::array::from_fn(|_| {
        hand_off.tick(&inventory, &RangeSet::sharded());
        let token = hand_off.next_token(&inventory).unwrap();
        hand_off.take_range(token, &RangeSet::default());
        token
    });
    let tokens: Vec<_> = replica
        .writes()
        .map(|it| replica.token(&it.name()))
        .collect();
    assert_eq!(visited[..], tokens.repeat(2));
}

#[test]
fn a_node_that_leaves_is_replaced_among_the_holders_by_the_next() {
    let cx = sharded_context(20, 2);
    let ring = Membership::settled(&cx, [10, 20, 30]);
    let location = Location {
        before: Some(contact(10)),
        following: vec![contact(20), contact(30)],
    };
    let [staying, leaving] =
        [false, true].map(|is_leaving| Holders::at(&cx, ring.table(), &location, is_leaving));
    assert_eq!(
        (&staying.range, &staying.others[..]),
        (&arc(10, 20), &[contact(30)][..])
    );
    assert_eq!(leaving.others, [contact(30), contact(10)]);
    assert!(staying.are_plausible(&cx, ring.table(), &arc(30, 20), false));
    assert!(!staying.are_plausible(&cx, ring.table(), &arc(15, 20), false));
}

#[test]
fn the_scan_gets_past_a_range_that_wraps_and_is_due_for_other_reasons() {
    let (mut hand_off, range) = (HandOff::default(), arc(200, 50));
    let (high, low) = (range.ranges()[1].0, range.ranges()[0]);
    (hand_off.scan_cursor, hand_off.is_locating) = (low.0, true);
    hand_off.take_range(high, &range);
    assert_eq!(hand_off.scan_cursor, low.1 + 1);
}
