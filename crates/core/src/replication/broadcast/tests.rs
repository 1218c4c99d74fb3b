use std::collections::BTreeMap;

use super::*;
use crate::context::testing::{
    contact, context, expect_message, number_at, numbered_write, sized_write,
};

/// Broadcasts from node 0 of 64, of which one may be dead. Returns what each node received.
fn spread(writes: &[Write], dead: Option<u8>) -> BTreeMap<u8, Vec<Write>> {
    let numbers = || (0..=255).step_by(4);
    let node = |number| {
        let cx = context(number);
        let ring = Membership::settled(&cx, numbers());
        (number, (cx, ring, Broadcast::default()))
    };
    let mut nodes: BTreeMap<_, _> = numbers().filter(|n| Some(*n) != dead).map(node).collect();
    let (cx, ring, broadcast) = nodes.get_mut(&0).unwrap();
    broadcast.send_to_all(cx, ring, writes);

    let (mut got, replica) = (BTreeMap::<u8, Vec<Write>>::new(), Replica::new());
    for _ in 0..400 {
        let mut sent = Vec::new();
        for (&number, (cx, ring, broadcast)) in &mut nodes {
            cx.advance(cx.now_ms() + 20);
            for push in broadcast.take_overdue(cx.now_ms()) {
                assert_eq!(broadcast.retry(cx, ring, push), None);
            }
            sent.extend(cx.sent().into_iter().map(|packet| (number, packet)));
        }
        // In reverse, so that fragments come out of order.
        for (from, packet) in sent.iter().rev() {
            let to = number_at(packet.to);
            let Some((cx, ring, broadcast)) = nodes.get_mut(&to) else {
                continue;
            };
            let Message::Push(push) = packet.message() else {
                broadcast.handle_ack(&expect_message!(PushAck, packet));
                continue;
            };
            let received = broadcast
                .receive(cx, &replica, contact(*from), &push)
                .unwrap();
            got.entry(to).or_default().extend(received.writes);
            if let Some(relay) = &received.relay {
                broadcast.relay(cx, ring, relay);
            }
        }
    }
    assert!(
        nodes
            .values()
            .all(|(.., broadcast)| broadcast.deadline_ms().is_none())
    );
    got
}

#[test]
fn every_other_node_gets_a_write_once_whole_or_in_fragments() {
    for writes in [[numbered_write(1)], [sized_write(1, 3000)]] {
        let got = spread(&writes, None);
        assert_eq!(got.len(), 63);
        assert!(got.values().all(|received| *received == writes));
    }
}

#[test]
fn the_arc_of_a_dead_node_is_reached_through_others() {
    let writes = [numbered_write(1)];
    let got = spread(&writes, Some(128));
    assert_eq!(got.len(), 62);
    assert!(got.values().all(|received| received.contains(&writes[0])));
}

#[test]
fn what_does_not_fit_a_burst_is_left_to_gossip() {
    let many: Vec<_> = (0..25).map(|number| sized_write(number, 700)).collect();
    let huge = [sized_write(0, MAX_PUSHED_WRITE_BYTES)];
    for (writes, datagrams) in [(&many[..], MAX_BURST_DATAGRAMS), (&huge[..], 0)] {
        let mut cx = context(0);
        let ring = Membership::settled(&cx, [0, 1]);
        Broadcast::default().send_to_all(&mut cx, &ring, writes);
        assert_eq!(cx.sent().len(), datagrams);
        assert!(cx.take_trickle_reset());
    }
}

#[test]
fn a_silent_receiver_is_suspected_and_then_reported_unreachable() {
    let (mut cx, mut broadcast) = (context(0), Broadcast::default());
    let ring = Membership::settled(&cx, [0, 1]);
    broadcast.send_to(&mut cx, &ring, contact(1), &[numbered_write(1)]);
    let steps: [_; 4] = std::array::from_fn(|_| {
        cx.advance(broadcast.deadline_ms().unwrap());
        let push = broadcast.take_overdue(cx.now_ms()).remove(0);
        (
            push.suspect(ring.table()),
            broadcast.retry(&mut cx, &ring, push),
        )
    });
    let (suspected, given_up) = (Some(contact(1)), Some(Unreachable(contact(1))));
    assert_eq!(
        steps,
        [
            (None, None),
            (suspected, None),
            (None, None),
            (None, given_up)
        ]
    );
}

#[test]
fn a_repeated_or_damaged_push_is_acknowledged_but_not_passed_on() {
    let (mut cx, mut broadcast) = (context(1), Broadcast::default());
    let genuine = numbered_write(1).as_bytes().to_vec();
    let mut damaged = genuine.clone();
    *damaged.last_mut().unwrap() ^= 1;
    let is_relayed = [(1, &genuine), (1, &genuine), (2, &damaged)].map(|(nonce, bytes)| {
        let payload = Payload {
            writes: vec![bytes[..].into()],
            fragment: None,
        };
        let push = Push {
            nonce,
            after: cx.id(),
            before: contact(9).id,
            payload,
            detours: 0,
        };
        let received = broadcast.receive(&mut cx, &Replica::new(), contact(0), &push);
        received.is_some_and(|received| received.relay.is_some())
    });
    assert_eq!(
        (is_relayed, cx.recipients()),
        ([true, false, false], vec![0; 3])
    );
}
