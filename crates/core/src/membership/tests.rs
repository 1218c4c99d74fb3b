//! The ping exchange, stabilisation and routing, among nodes that have no other layer.

use std::collections::BTreeMap;

use super::testing::nothing;
use super::*;
use crate::context::testing::{contact, context, expect_message, id, number_at, replica_of};
use crate::path::Transmit;

/// Nodes by number. A packet to any other number is lost.
struct Ring(BTreeMap<u8, (Context, Membership)>);

impl Ring {
    /// One settled ring for each group of numbers.
    fn of(groups: &[&[u8]]) -> Self {
        let node = |group: &[u8], number: u8| {
            let cx = context(number);
            let membership = Membership::settled(&cx, group.iter().copied());
            (number, (cx, membership))
        };
        Self(
            groups
                .iter()
                .flat_map(|group| group.iter().map(|&number| node(group, number)))
                .collect(),
        )
    }

    fn node(&mut self, number: u8) -> (&mut Context, &mut Membership) {
        let (cx, membership) = self.0.get_mut(&number).unwrap();
        (cx, membership)
    }

    fn deliver(&mut self, from: u8, packet: &Transmit) {
        let Some((cx, node)) = self.0.get_mut(&number_at(packet.to)) else {
            return;
        };
        let (from, held) = (contact(from), nothing());
        match packet.message() {
            Message::Ping(ping) => {
                node.answer_ping(cx, held, from, &ping);
                node.verify_sender(cx, held, from, &ping);
            }
            Message::Ack(ack) => {
                node.handle_ack(cx, held, from.id, &ack);
                let _ = node.review_partition_id(cx, held);
            }
            Message::Hints(hints) => node.handle_hints(cx, held, from, &hints),
            Message::Find(find) => node.handle_find(cx, from, &find),
            Message::Found(found) => node.handle_found(cx, held, from, &found),
            other => panic!("membership sent {other:?}"),
        }
    }

    /// Each round, every node gossips with its successor, and all packets arrive.
    fn run(&mut self, rounds: u64) {
        let held = nothing();
        for _ in 0..rounds {
            for (cx, node) in self.0.values_mut() {
                cx.pass_rounds(1);
                let silence = node.resend_pings(cx, held);
                for &peer in &silence.failed {
                    let _ = node.declare_failed(cx, held, peer);
                }
                node.investigate(cx, held, &silence);
                node.retry_lost_link(cx, held);
                if let Some(successor) = node.table().successor() {
                    node.check(cx, held, successor.contact);
                }
                let _ = node.tick(cx, held);
            }
            while let Some((from, packets)) = self.next_sender() {
                packets.iter().for_each(|packet| self.deliver(from, packet));
            }
        }
    }

    fn next_sender(&mut self) -> Option<(u8, Vec<Transmit>)> {
        let mut sent = self
            .0
            .iter_mut()
            .map(|(number, (cx, _))| (*number, cx.sent()));
        sent.find(|(_, packets)| !packets.is_empty())
    }

    #[track_caller]
    fn assert_one_ring(&self) {
        let numbers: Vec<u8> = self.0.keys().copied().collect();
        let partition = self.0[&numbers[0]].1.partition_id();
        assert_eq!(partition.id, id(numbers[0]));
        for (number, next) in numbers.iter().zip(numbers.iter().cycle().skip(1)) {
            let node = &self.0[number].1;
            assert_eq!(node.table().successor_id(), id(*next), "after {number}");
            assert_eq!(node.partition_id(), partition, "at {number}");
        }
    }
}

#[test]
fn one_link_zips_two_interleaved_rings_together() {
    let [even, odd] = [0, 5].map(|first| (first..250).step_by(10).collect::<Vec<u8>>());
    let mut ring = Ring::of(&[&even, &odd]);
    let (cx, node) = ring.node(100);
    node.discover(cx, nothing(), contact(215).addr);
    ring.run(60);
    ring.assert_one_ring();
}

#[test]
fn a_ring_closes_over_its_lowest_node_and_takes_it_back_when_it_returns() {
    let mut ring = Ring::of(&[&[10, 20, 30, 40]]);
    ring.0.remove(&10);
    ring.run(30);
    ring.assert_one_ring();
    assert!(
        ring.node(40)
            .0
            .events()
            .contains(&Event::PeerLost(contact(10)))
    );

    ring.0.append(&mut Ring::of(&[&[10]]).0);
    ring.run(30);
    ring.assert_one_ring();
    assert!(
        ring.node(40)
            .0
            .events()
            .contains(&Event::PeerReturned(contact(10)))
    );
}

#[test]
fn a_settled_ring_needs_no_stabilisation() {
    let mut cx = context(30);
    let mut node = Membership::settled(&cx, (0..250).step_by(5));
    assert_eq!(node.tick(&mut cx, nothing()), RingChange::default());
    assert_eq!(cx.sent(), []);
}

#[test]
fn a_ping_makes_no_link_until_a_ping_of_our_own_is_answered() {
    let mut ring = Ring::of(&[&[1], &[2]]);
    let (cx, node) = ring.node(1);
    node.discover(cx, nothing(), contact(2).addr);
    let ping = cx.sent_one();
    ring.deliver(1, &ping);
    assert!(!ring.node(2).1.is_linked(id(1)));
    ring.run(1);
    assert!(ring.node(2).1.is_linked(id(1)));
}

#[test]
fn a_replayed_ping_keeps_nobody_alive() {
    let mut ring = Ring::of(&[&[1, 2]]);
    ring.run(1);
    let (cx, node) = ring.node(1);
    node.check(cx, nothing(), contact(2));
    let ping = cx.sent_one();
    let heard_ms = [1000, 2000].map(|now_ms| {
        ring.node(2).0.advance(now_ms);
        ring.deliver(1, &ping);
        ring.node(2).1.peer_mut(1).heard_ms
    });
    assert_eq!(heard_ms, [1000, 1000]);
}

#[test]
fn the_node_with_fewer_writes_is_the_one_to_pull() {
    for (pinger_writes, answerer_writes) in [(1, 2), (2, 1), (2, 2)] {
        let replicas = [pinger_writes, answerer_writes].map(|count| replica_of(0..count));
        let [first, second] = [0, 1].map(|index| Holdings {
            replica: &replicas[index],
            ..nothing()
        });
        let mut ring = Ring::of(&[&[1, 2]]);
        let (cx, node) = ring.node(1);
        node.check(cx, first, contact(2));
        let ping = cx.sent_one();
        let (cx, node) = ring.node(2);
        let scope = node.answer_ping(cx, second, contact(1), &expect_message!(Ping, ping));
        let ack = cx.sent_one();
        let (cx, node) = ring.node(1);
        let reply = node
            .handle_ack(cx, first, id(2), &expect_message!(Ack, ack))
            .unwrap();
        assert_eq!(scope.is_some(), answerer_writes < pinger_writes);
        assert_eq!(reply.is_behind, pinger_writes < answerer_writes);
        assert_eq!(reply.agreed.is_some(), pinger_writes == answerer_writes);
    }
}

#[test]
fn a_peer_that_leaves_is_believed_only_in_reply_and_is_not_retried() {
    let mut cx = context(1);
    let mut node = Membership::settled(&cx, [1, 2]);
    let _ = node.handle_leaving(&mut cx, nothing(), id(2), &Leaving { nonce: 0 });
    assert!(node.is_linked(id(2)));
    let nonce = expect_message!(Ping, cx.sent_one()).nonce;
    let _ = node.handle_leaving(&mut cx, nothing(), id(2), &Leaving { nonce });
    assert_eq!(node.contacts(), []);
}

#[test]
fn a_search_is_passed_on_only_if_it_has_come_nearer() {
    let mut cx = context(50);
    let node = Membership::settled(&cx, [10, 50, 60, 90, 200]);
    let mut recipients = |from, target| {
        let find = Find {
            hops: 1,
            target: id(target),
            origin: None,
        };
        node.handle_find(&mut cx, contact(from), &find);
        cx.recipients()
    };
    assert_eq!(recipients(10, 100), [90]);
    assert_eq!(recipients(10, 55), [10]);
    assert!(recipients(60, 100).is_empty());
}

#[test]
fn a_hint_is_passed_on_only_if_it_has_come_nearer() {
    let is_passed_on = [10, 60].map(|from| {
        let mut cx = context(50);
        let mut node = Membership::settled(&cx, [10, 50, 60, 90, 200]);
        let hints = Hints {
            hops: 1,
            peers: vec![contact(100).into()],
            and_sender: false,
        };
        node.handle_hints(&mut cx, nothing(), contact(from), &hints);
        cx.recipients().contains(&90)
    });
    assert_eq!(is_passed_on, [true, false]);
}

#[test]
fn a_node_that_is_missing_before_a_later_successor_is_pinged() {
    let known = [0, 10, 20, 30, 40, 50, 60, 70, 80, 200, 255];
    let mut all = [&known[..], &[35]].concat();
    all.sort_unstable();
    let told = Membership::settled(&context(40), all).table().neighbours();
    let mut cx = context(0);
    let mut node = Membership::settled(&cx, known);
    stabilise::consider_neighbours(&mut node.prober(&mut cx, nothing()), contact(40), &told);
    assert_eq!(cx.recipients(), [35]);
}

#[test]
fn a_stray_is_kept_until_a_search_finds_it_in_the_ring() {
    let mut cx = context(0);
    let mut node = Membership::settled(&cx, (0..=8).chain([128, 255]));
    let stray = Peer::new(contact(140), node.partition_id(), 0);
    let (mut prober, stabiliser) = node.parts(&mut cx, nothing());
    stabiliser.add_link(&mut prober, stray, true);
    let is_kept = [255, 140].map(|successor| {
        let found = Found {
            target: id(140),
            successor: Some(contact(successor).into()),
        };
        node.handle_found(&mut cx, nothing(), contact(128), &found);
        node.is_linked(id(140))
    });
    assert_eq!(is_kept, [true, false]);
    assert_eq!(expect_message!(Hints, cx.sent_one()).peers[0].id, id(140));
}
