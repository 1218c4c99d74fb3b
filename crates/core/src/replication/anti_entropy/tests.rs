//! Pulls between two nodes, one of which may know neither groups nor recent writes.

use std::ops::Range;

use super::*;
use crate::auth::Administrator;
use crate::context::testing::{
    contact, context, expect_message, numbered_write, replica_of, sized_write,
};
use crate::record::testing::{author, name, write};
use crate::replica::{Draft, Edit};

/// Anti-entropy, with what the router would give it.
struct Side {
    cx: Context,
    ring: Membership,
    replica: Replica,
    anti_entropy: AntiEntropy,
    completed: Vec<CompletedPull>,
    known: Option<RangeSet>,
    /// Whom the replies are from, if not from the peer.
    sender: Option<NodeId>,
}

impl Side {
    fn new(number: u8, writes: impl Iterator<Item = u32>) -> Self {
        let cx = context(number);
        Self {
            ring: Membership::new(&cx),
            cx,
            replica: replica_of(writes),
            anti_entropy: AntiEntropy::default(),
            completed: Vec::new(),
            known: None,
            sender: None,
        }
    }

    fn learn(&mut self, writes: Vec<Write>) -> Vec<Write> {
        let added = self.replica.merge(writes).added;
        self.anti_entropy
            .note_added(&self.cx, &self.replica, &added);
        added
    }

    fn pull(&mut self, from: u8, reason: PullReason) {
        let order = PullOrder::new(contact(from), RangeSet::all(), reason);
        self.anti_entropy
            .pull(&mut self.cx, &self.ring, &self.replica, order);
    }

    fn take_reply(&mut self, reply: &Compared<'_>) {
        let (cx, replica) = (&mut self.cx, &self.replica);
        let mut fetched = self.anti_entropy.receive(cx, replica, reply).unwrap();
        fetched.note_sender(self.sender.unwrap_or(fetched.peer().id));
        let added = self.learn(fetched.writes().to_vec());
        let (cx, ring, replica) = (&mut self.cx, &self.ring, &self.replica);
        self.completed
            .extend(self.anti_entropy.resume(cx, ring, replica, fetched, &added));
    }

    fn is_level_with(&self, other: &Self) -> bool {
        self.replica.digest() == other.replica.digest()
    }
}

/// Answers the asker's requests until its pull ends, and returns their number. An old holder knows
/// the first fields only.
fn serve(asker: &mut Side, holder: &mut Side, is_old: bool) -> usize {
    let mut requests = 0;
    while asker.anti_entropy.deadline_ms().is_some() {
        let request = asker.cx.poll_transmit().unwrap();
        let mut compare = expect_message!(Compare, request);
        assert!(!is_old || (compare.only_parts, compare.only_keys) == (None, None));
        compare.recent.take_if(|_| is_old);
        requests += 1;
        let (cx, replica) = (&mut holder.cx, &holder.replica);
        holder
            .anti_entropy
            .respond(cx, replica, contact(1), &compare, holder.known.clone());
        let reply = cx.sent_one();
        let mut compared = expect_message!(Compared, reply);
        compared.takes_groups.take_if(|_| is_old);
        asker.take_reply(&compared);
    }
    requests
}

/// Runs one pull from node 2 to its end, and returns its requests.
fn converse(asker: &mut Side, holder: &mut Side, is_old: bool) -> usize {
    asker.pull(2, PullReason::Requested);
    serve(asker, holder, is_old)
}

/// Lets a node that holds the kept ones of 1,500 writes pull the rest. Returns its requests.
fn pull(is_kept: fn(&u32) -> bool, is_old: bool) -> usize {
    let (mut asker, mut holder) = (
        Side::new(1, (0..1500).filter(is_kept)),
        Side::new(2, 0..1500),
    );
    let requests = converse(&mut asker, &mut holder, is_old);
    assert_eq!(asker.replica.digest(), holder.replica.digest());
    requests
}

#[test]
fn a_pull_is_not_complete_if_a_write_in_its_scope_is_dropped_meanwhile() {
    for (evicted, completed) in [(0..0, 1), (0..1, 0)] {
        let (mut asker, mut holder) = (Side::new(1, 0..1), Side::new(2, 0..5));
        asker.pull(2, PullReason::CatchUp);
        let writes = Vec::from_iter(evicted.map(numbered_write));
        asker.anti_entropy.note_evicted(&asker.replica, &writes);
        serve(&mut asker, &mut holder, false);
        assert_eq!(asker.completed.len(), completed);
    }
}

#[test]
fn a_pull_is_not_complete_if_another_node_replies_from_the_peers_address() {
    for (sender, completed) in [(2, 1), (3, 0)] {
        let (mut asker, mut holder) = (Side::new(1, 0..1), Side::new(2, 0..5));
        asker.sender = Some(contact(sender).id);
        converse(&mut asker, &mut holder, false);
        assert_eq!(asker.completed.len(), completed);
    }
}

#[test]
fn a_reply_ends_with_a_whole_name() {
    let (mut asker, mut holder) = (Side::new(1, 0..0), Side::new(2, 0..0));
    let siblings = |n| [1, 2, 3].map(|by| write(&author(by), &format!("n{n}"), 1));
    holder.learn((0..20).flat_map(siblings).collect());
    asker.pull(2, PullReason::Requested);
    let request = asker.cx.sent_one();
    let (cx, compare) = (&mut holder.cx, expect_message!(Compare, request));
    (holder.anti_entropy).respond(cx, &holder.replica, contact(1), &compare, None);
    let reply = cx.sent_one();
    let writes = expect_message!(Compared, reply).payload.writes.len();
    assert!(
        (1..60).contains(&writes) && writes.is_multiple_of(3),
        "{writes}"
    );
}

#[test]
fn a_node_with_no_grants_cannot_catch_up_from_one_under_another_key() {
    let [ours, theirs] = [8, 9].map(|secret| Administrator::new(&[secret; 32]));
    let (mut asker, mut holder) = (Side::new(1, 0..0), Side::new(2, 0..5));
    asker.replica = Replica::governed(ours.public_key(), &[name("z")]);
    holder.learn(vec![theirs.grant(author(1).id(), &name("z"), 0)]);
    converse(&mut asker, &mut holder, false);
    assert!(asker.completed.is_empty());
}

#[test]
fn a_refused_write_that_replaced_a_granted_one_leaves_its_token_unknown() {
    let (admin, granted, stranger) = (Administrator::new(&[9; 32]), author(1), author(2));
    let mut replica = Replica::governed(admin.public_key(), &[name("z")]);
    replica.merge([admin.grant(granted.id(), &name("z"), 0)]);
    let mut holder = Side::new(2, 0..0);
    holder.learn(vec![write(&granted, "a.z", 1), write(&stranger, "b.z", 1)]);
    let edit = Edit::Add {
        rtype: 16,
        ttl: None,
        rdatas: vec![vec![0]],
    };
    let replacing = Draft::reserved_write(&holder.replica, &stranger, &name("a.z"), &edit);
    holder.learn(Vec::from_iter(replacing));
    let mut asker = Side::new(1, 0..0);
    asker.replica = replica;
    holder.known = Some(RangeSet::sharded());
    converse(&mut asker, &mut holder, false);
    let known = asker.completed[0].known.as_ref().unwrap();
    let is_known = |at| known.contains(asker.replica.token(&name(at)));
    assert!(!is_known("a.z") && is_known("b.z"));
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
    let (mut asker, mut holder) = (
        Side::new(1, (0..1500).filter(is_kept)),
        Side::new(2, 0..1500),
    );
    holder.learn(recent.map(numbered_write).collect());
    asker.ring.lose(&mut asker.cx, 2);
    let requests = converse(&mut asker, &mut holder, is_old);
    let is_equal = asker.is_level_with(&holder);
    if !is_equal {
        // No more recent writes come, so the next pull walks.
        asker.cx.pass_rounds(5);
        converse(&mut asker, &mut holder, is_old);
        assert_eq!(asker.replica.digest(), holder.replica.digest());
    }
    (requests, is_equal)
}

#[test]
fn the_latest_writes_come_with_a_request_for_each_datagram_full() {
    let (requests, is_equal) = heal(|_| true, 2000..2200, false);
    assert!(is_equal && requests <= 200 / 5, "{requests}");
}

#[test]
fn what_is_not_recent_is_still_found() {
    assert!(heal(|n| n % 50 != 0, 0..0, false).1);
    assert!(!heal(|n| n % 50 != 0, 2000..2010, false).1);
    // More than a node remembers.
    assert!(!heal(|_| true, 2000..3500, false).1);
}

#[test]
fn an_older_node_takes_a_request_for_recent_writes_as_the_start_of_a_walk() {
    assert!(heal(|n| n % 50 != 0, 2000..2200, true).1);
}

#[test]
fn a_walk_is_put_off_at_each_heal_but_not_for_as_long_as_recent_writes_keep_coming() {
    let (mut asker, mut holder) = (Side::new(1, 0..300), Side::new(2, 0..301));
    let mut fresh = 1000..;
    let mut walks_at = |round| {
        let now_ms = asker.cx.config.rounds_ms(round);
        asker.cx.advance(now_ms);
        holder.cx.advance(now_ms);
        holder.learn(fresh.next().map(numbered_write).into_iter().collect());
        asker.ring.lose(&mut asker.cx, 2);
        converse(&mut asker, &mut holder, false);
        asker.is_level_with(&holder)
    };
    assert!(!walks_at(0));
    assert_eq!((1000..1100).find(|&round| walks_at(round)), Some(1024));
}

#[test]
fn a_large_write_comes_in_fragments() {
    let (mut asker, mut holder) = (Side::new(1, 0..0), Side::new(2, 0..3));
    holder.learn(vec![sized_write(9, 30_000)]);
    assert!(converse(&mut asker, &mut holder, false) >= 30);
    assert!(asker.is_level_with(&holder));
}

#[test]
fn a_peer_that_still_differs_after_a_pull_is_asked_to_pull_in_turn() {
    for (own, sync_requests) in [(0..2, 0), (8..10, 1)] {
        let (mut asker, mut holder) = (Side::new(1, own), Side::new(2, 0..5));
        asker.pull(2, PullReason::Mismatch);
        serve(&mut asker, &mut holder, false);
        let sent = asker.cx.sent();
        assert!(
            sent.iter()
                .all(|it| expect_message!(SyncRequest, it).receipt.is_none())
        );
        assert_eq!(sent.len(), sync_requests);
    }
}

#[test]
fn an_invalidated_pull_fetches_all_but_does_not_count_as_complete() {
    for is_invalidated in [false, true] {
        let (mut asker, mut holder) = (Side::new(1, 0..0), Side::new(2, 0..20));
        asker.pull(2, PullReason::HandOff(7));
        if is_invalidated {
            asker.anti_entropy.invalidate();
        }
        serve(&mut asker, &mut holder, false);
        assert!(asker.is_level_with(&holder));
        assert_eq!(asker.completed.is_empty(), is_invalidated);
    }
}

#[test]
fn a_fourth_pull_waits_until_a_peer_is_given_up() {
    let mut side = Side::new(1, 0..0);
    [2, 2, 3, 4, 5]
        .into_iter()
        .for_each(|from| side.pull(from, PullReason::Mismatch));
    assert_eq!(side.cx.recipients(), [2, 3, 4]);
    side.anti_entropy
        .abandon(&mut side.cx, &side.ring, &side.replica, contact(3));
    assert_eq!(side.cx.recipients(), [5]);
}

#[test]
fn a_silent_peer_is_asked_seven_times() {
    let mut side = Side::new(1, 0..0);
    side.pull(2, PullReason::Mismatch);
    while let Some(at_ms) = side.anti_entropy.deadline_ms() {
        side.cx.advance(at_ms);
        side.anti_entropy
            .resend(&mut side.cx, &side.ring, &side.replica);
    }
    assert_eq!(side.cx.recipients(), [2; 7]);
}
