//! Searching for the members that should lie between this node and its successor.
//!
//! Fingers do not hold a small island together. But each of its nodes knows from the node records,
//! or from its address book, who used to follow it, and the first of those to answer is its
//! successor on the island. Between them the nodes try every member, and a ring with no gaps sends
//! nothing.

use std::net::SocketAddr;

use tracing::debug;

use crate::context::Context;
use crate::membership::Table;
use crate::record::NodeId;
use crate::replica::Replica;
use crate::wire::{Contact, is_unicast};

const MAX_SOUGHT_ADDRESSES: usize = 1 << 16;
const ADDRESSES_FOR_EACH_MEMBER: usize = 4;
const QUICK_PINGS_EACH_ROUND: usize = 8;
/// The second pass is for pings that were lost. Later ones slow down, and go on for ever.
const QUICK_PASSES: usize = 2;
const SLOWEST_GAP_ROUNDS: u64 = 16;

#[derive(Debug, Clone, Default)]
pub(super) struct Search {
    /// The successor, and the digest of the owned records, that the plan was made for.
    planned_for: Option<(NodeId, [u8; 32])>,
    skips_an_owner: bool,
    /// Clockwise from this node.
    sought: Vec<Contact>,
    position: usize,
    passes: usize,
    next_ms: u64,
}

impl Search {
    pub fn deadline_ms(&self) -> Option<u64> {
        (!self.sought.is_empty()).then_some(self.next_ms)
    }

    /// Whether a node with owned records lies between this one and its successor.
    pub fn skips_an_owner(&self) -> bool {
        self.skips_an_owner
    }

    /// Makes the next `plan` start afresh.
    pub fn forget_plan(&mut self) {
        self.planned_for = None;
    }

    /// Lists the members before the successor, from the node records and the address `book`.
    pub fn plan(
        &mut self,
        cx: &Context,
        table: &Table,
        replica: &Replica,
        book: impl Iterator<Item = Contact>,
    ) {
        let successor = table.successor_id();
        let basis = Some((successor, replica.owned_digest()));
        if std::mem::replace(&mut self.planned_for, basis) == basis {
            return;
        }
        let is_skipped = |id: NodeId| id.is_between(cx.id(), successor);
        let (members, skips_an_owner) = replica.members_between(cx.id(), successor);
        let mut sought: Vec<_> = book.filter(|it| is_skipped(it.id)).collect();
        for member in members {
            let addresses = member.addresses.iter().take(ADDRESSES_FOR_EACH_MEMBER);
            let addrs = addresses.filter_map(|ip| Some(SocketAddr::new(*ip, member.peer_port?)));
            let (id, addrs) = (member.id, addrs.filter(|addr| is_unicast(*addr)));
            sought.extend(addrs.map(|addr| Contact { id, addr }));
        }
        sought.sort_by_key(|contact| (cx.id().distance_to(contact.id), contact.addr));
        sought.dedup();
        sought.truncate(MAX_SOUGHT_ADDRESSES);
        // A gap that has only shrunk keeps its progress.
        if !self.sought.starts_with(&sought) {
            debug!(addresses = sought.len(), "searching for skipped members");
            (self.position, self.passes, self.next_ms) = (0, 0, cx.now_ms());
        }
        (self.sought, self.skips_an_owner) = (sought, skips_an_owner);
    }

    /// The members to ping now. Each slow pass takes four times as long as the last.
    pub fn next_members(&mut self, cx: &Context) -> Vec<Contact> {
        if self.position >= self.sought.len() {
            (self.position, self.passes) = (0, self.passes.saturating_add(1));
        }
        let slowdown = 1 << (2 * (self.passes + 1).saturating_sub(QUICK_PASSES).min(8));
        let pings = (QUICK_PINGS_EACH_ROUND / slowdown).max(1);
        let gap_rounds = (slowdown / QUICK_PINGS_EACH_ROUND) as u64;
        self.next_ms = cx.after_rounds(gap_rounds.clamp(1, SLOWEST_GAP_ROUNDS));
        let due = self.sought[self.position..].iter().take(pings);
        let due: Vec<Contact> = due.copied().collect();
        self.position += due.len();
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{contact, context, number_at};
    use crate::membership::Membership;

    /// Plans node 0's search with this successor, and an address book of nodes 1 to 200.
    fn plan(search: &mut Search, cx: &Context, successor: u8) {
        let ring = Membership::settled(cx, [0, successor]);
        search.plan(cx, ring.table(), &Replica::new(), (1..=200).map(contact));
    }

    fn step(search: &mut Search, cx: &mut Context) -> Vec<u8> {
        cx.advance(search.deadline_ms().unwrap());
        search
            .next_members(cx)
            .iter()
            .map(|it| number_at(it.addr))
            .collect()
    }

    #[test]
    fn a_whole_ring_searches_for_nobody() {
        let mut search = Search::default();
        plan(&mut search, &context(0), 1);
        assert_eq!(search.deadline_ms(), None);
    }

    #[test]
    fn the_gap_is_tried_twice_quickly_and_then_ever_more_slowly() {
        let (mut search, mut cx) = (Search::default(), context(0));
        plan(&mut search, &cx, 5);
        let steps: [_; 6] = std::array::from_fn(|_| step(&mut search, &mut cx));
        let expected: [&[u8]; 6] = [&[1, 2, 3, 4], &[1, 2, 3, 4], &[1, 2], &[3, 4], &[1], &[2]];
        assert_eq!(steps, expected);
    }

    #[test]
    fn a_gap_that_shrinks_keeps_its_progress_and_one_that_grows_starts_again() {
        let (mut search, mut cx) = (Search::default(), context(0));
        let firsts = [100, 50, 150].map(|successor| {
            plan(&mut search, &cx, successor);
            step(&mut search, &mut cx)[0]
        });
        assert_eq!(firsts, [1, 9, 1]);
    }
}
