//! Looking for the members that should lie between this node and its successor.
//!
//! Fingers do not hold a small island together. But each of its nodes knows from the node records,
//! or from its address book, who used to follow it, and the first of those to answer is its
//! successor on the island. Between them the nodes try every member, and a whole ring tries nobody.

use std::net::SocketAddr;

use crate::ring::Purpose;
use crate::{Contact, Node, NodeId};

const MAX_SOUGHT_ADDRESSES: usize = 1 << 16;
const ADDRESSES_FOR_EACH_MEMBER: usize = 4;
const QUICK_PINGS_EACH_ROUND: usize = 8;
/// The second pass is for pings that were lost. Later ones slow down, and go on for ever.
const QUICK_PASSES: usize = 2;
const SLOWEST_GAP_ROUNDS: u64 = 16;

#[derive(Debug, Clone, Default)]
pub(crate) struct Search {
    /// The successor, and the state of the owned records, that the plan was made for.
    planned_for: Option<(NodeId, [u8; 32])>,
    /// Whether a node with owned records lies between this one and its successor.
    pub(super) skips_an_owner: bool,
    /// Clockwise from this node.
    sought: Vec<Contact>,
    position: usize,
    passes: usize,
    next_ms: u64,
}

impl Search {
    pub fn next_deadline_ms(&self) -> Option<u64> {
        (!self.sought.is_empty()).then_some(self.next_ms)
    }

    pub(super) fn forget_plan(&mut self) {
        self.planned_for = None;
    }
}

impl Node {
    /// Pings a node that was heard of on the local link. If it answers, the two rings merge.
    pub fn discover(&mut self, now_ms: u64, addr: SocketAddr) {
        self.advance(now_ms);
        if crate::wire::is_one_node(addr) && self.links().all(|link| link.contact.addr != addr) {
            self.probe(addr, None, Purpose::Reconnect);
        }
    }

    pub(super) fn plan_search(&mut self) {
        let successor = self.successor_id();
        let basis = Some((successor, self.replica.owned_digest()));
        if std::mem::replace(&mut self.search.planned_for, basis) == basis {
            return;
        }
        let is_skipped = |id: NodeId| id.is_between(self.id, successor);
        let (members, skips_an_owner) = self.replica.members_among(is_skipped);
        let mut sought: Vec<_> = self.book.contacts().filter(|c| is_skipped(c.id)).collect();
        for member in members {
            let addresses = member.addresses.iter().take(ADDRESSES_FOR_EACH_MEMBER);
            let addrs = addresses.filter_map(|ip| Some(SocketAddr::new(*ip, member.peer_port?)));
            let addrs = addrs.filter(|addr| crate::wire::is_one_node(*addr));
            sought.extend(addrs.map(|addr| Contact {
                id: member.id,
                addr,
            }));
        }
        sought.sort_by_key(|contact| (self.id.distance_to(contact.id), contact.addr));
        sought.dedup();
        sought.truncate(MAX_SOUGHT_ADDRESSES);
        let search = &mut self.search;
        // A gap that has only shrunk keeps its progress.
        if !search.sought.starts_with(&sought) {
            (search.position, search.passes, search.next_ms) = (0, 0, self.now_ms);
        }
        (search.sought, search.skips_an_owner) = (sought, skips_an_owner);
    }

    pub(crate) fn continue_search(&mut self) {
        let search = &mut self.search;
        if search.position >= search.sought.len() {
            (search.position, search.passes) = (0, search.passes.saturating_add(1));
        }
        let slowdown = 1 << (2 * (search.passes + 1).saturating_sub(QUICK_PASSES).min(8));
        let pings = (QUICK_PINGS_EACH_ROUND / slowdown).max(1);
        let gap_rounds = (slowdown / QUICK_PINGS_EACH_ROUND) as u64;
        let gap_rounds = gap_rounds.clamp(1, SLOWEST_GAP_ROUNDS);
        search.next_ms = self.now_ms + self.config.rounds_ms(gap_rounds);
        let due = search.sought[search.position..].iter().take(pings);
        let due: Vec<Contact> = due.copied().collect();
        search.position += due.len();
        for contact in due {
            // Lost links have retries of their own.
            if !self.lost.links().contains(&contact) {
                self.probe(contact.addr, Some(contact.id), Purpose::Reconnect);
            }
        }
    }
}
