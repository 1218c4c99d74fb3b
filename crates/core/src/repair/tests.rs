//! Repair between two nodes, one of which may be of a release that knows neither groups nor news.

use std::ops::Range;

use super::Reason;
use crate::record::fixed_write;
use crate::replica::RangeSet;
use crate::wire::{Message, Packet, encode};
use crate::{Config, Contact, Identity, Name, Node, Replica, Write};

fn write(number: u32) -> Write {
    let name = Name::from_dotted(&format!("n{number}.zone")).unwrap();
    fixed_write(&Identity::new(&[9; 32], 0), &name, 16, b"\x01x")
}

fn node(secret: u8, numbers: impl Iterator<Item = u32>) -> (Node, Contact) {
    let mut replica = Replica::new();
    replica.merge(numbers.map(write));
    let identity = Identity::new(&[secret; 32], 1);
    let (id, addr) = (identity.id(), ([192, 0, 2, secret], 7653).into());
    let node = Node::new(0, Config::default(), &identity, [secret; 32], replica, &[]);
    (node, Contact { id, addr })
}

/// Runs one pull to its end, and returns its requests. An old holder knows the first fields only.
fn converse(asker: (&mut Node, Contact), holder: (&mut Node, Contact), is_old: bool) -> usize {
    let ((asker, asker_at), (holder, holder_at)) = (asker, holder);
    asker.start_repair(holder_at, RangeSet::all(), Reason::Nudged);
    let mut requests = 0;
    while let Some(request) = asker.poll_transmit() {
        let mut packet: Packet = minicbor::decode(&request.payload).unwrap();
        let Message::Compare(compare) = &mut packet.message else {
            continue;
        };
        assert!(!is_old || (compare.only_parts, compare.only_keys) == (None, None));
        compare.news.take_if(|_| is_old);
        requests += 1;
        holder.handle_datagram(0, asker_at.addr, &encode(&packet));
        let reply = holder.poll_transmit().unwrap();
        let mut packet: Packet = minicbor::decode(&reply.payload).unwrap();
        if let Message::Compared(compared) = &mut packet.message {
            compared.takes_groups.take_if(|_| is_old);
        }
        asker.handle_datagram(0, holder_at.addr, &encode(&packet));
    }
    requests
}

/// Lets a node that holds the kept ones of 1,500 writes pull the rest. Returns its requests.
fn pull(is_kept: fn(&u32) -> bool, is_old: bool) -> usize {
    let (mut asker, asker_at) = node(1, (0..1500).filter(is_kept));
    let (mut holder, holder_at) = node(2, 0..1500);
    let requests = converse((&mut asker, asker_at), (&mut holder, holder_at), is_old);
    assert_eq!(asker.replica().digest(), holder.replica().digest());
    requests
}

#[test]
fn groups_halve_the_requests_for_a_scattered_difference_and_go_only_to_nodes_that_know_them() {
    let [grouped, single] = [false, true].map(|is_old| pull(|n| n % 12 != 0, is_old));
    assert!(2 * grouped < single, "{grouped} against {single}");
}

#[test]
fn a_group_in_which_the_peer_holds_much_more_is_split_again() {
    let [grouped, single] = [false, true].map(|is_old| pull(|n| n % 100 == 0, is_old));
    assert!(grouped <= single + 16, "{grouped} against {single}");
}

/// As after a split: the asker remembers the holder, which has since learned the `recent` writes.
fn heal(is_kept: fn(&u32) -> bool, recent: Range<u32>, is_old: bool) -> (usize, bool) {
    let (mut asker, asker_at) = node(1, (0..1500).filter(is_kept));
    let (mut holder, holder_at) = node(2, 0..1500);
    holder.merge_learned(recent.map(write).collect());
    asker.lost.remember(holder_at, 0, &mut asker.rng);
    let requests = converse((&mut asker, asker_at), (&mut holder, holder_at), is_old);
    let is_equal = asker.replica().digest() == holder.replica().digest();
    if !is_equal {
        // No more news comes, so the next pull walks.
        asker.advance(asker.config.rounds_ms(5));
        converse((&mut asker, asker_at), (&mut holder, holder_at), is_old);
        assert_eq!(asker.replica().digest(), holder.replica().digest());
    }
    (requests, is_equal)
}

#[test]
fn the_latest_writes_come_with_a_request_for_each_datagram_full() {
    let (requests, is_equal) = heal(|_| true, 2000..2200, false);
    assert!(is_equal && requests <= 200 / 5, "{requests}");
}

#[test]
fn what_is_no_news_is_still_found() {
    assert!(heal(|n| n % 50 != 0, 0..0, false).1);
    assert!(!heal(|n| n % 50 != 0, 2000..2010, false).1);
    // More than a node remembers.
    assert!(!heal(|_| true, 2000..3500, false).1);
}

#[test]
fn an_older_node_takes_a_request_for_news_as_the_start_of_a_walk() {
    assert!(heal(|n| n % 50 != 0, 2000..2200, true).1);
}

#[test]
fn a_walk_is_put_off_at_each_heal_but_not_for_as_long_as_news_keeps_coming() {
    let (mut asker, asker_at) = node(1, 0..300);
    let (mut holder, holder_at) = node(2, 0..301);
    let mut fresh = 1000..;
    let mut walks_at = |round| {
        let now_ms = asker.config.rounds_ms(round);
        asker.advance(now_ms);
        holder.advance(now_ms);
        holder.merge_learned(fresh.next().map(write).into_iter().collect());
        asker.lost.remember(holder_at, now_ms, &mut asker.rng);
        converse((&mut asker, asker_at), (&mut holder, holder_at), false);
        asker.replica().digest() == holder.replica().digest()
    };
    assert!(!walks_at(0));
    assert_eq!((1000..1100).find(|&round| walks_at(round)), Some(1024));
}
