//! Looking for the members that should lie between this node and its successor.
//!
//! Fingers do not hold a small island together. But each of its nodes knows from the node records
//! who used to follow it, and the first of those to answer is its successor on the island. Between
//! them the nodes try every member once, and a settled ring tries nobody.

use std::net::SocketAddr;

use crate::ring::Purpose;
use crate::{Contact, Node, NodeId};

const MAX_SOUGHT_ADDRESSES: usize = 1 << 16;
const ADDRESSES_FOR_EACH_MEMBER: usize = 4;
/// The first pass is quick. After it the members are tried for ever, slowly.
const FIRST_PASS_PINGS_EACH_ROUND: usize = 4;
const LATER_GAP_ROUNDS: u64 = 8;

#[derive(Debug, Clone, Default)]
pub(crate) struct Search {
    /// Clockwise from this node.
    sought: Vec<Contact>,
    pings: usize,
    next_ms: u64,
}

impl Search {
    pub fn next_deadline_ms(&self) -> Option<u64> {
        (!self.sought.is_empty()).then_some(self.next_ms)
    }
}

impl Node {
    /// Returns whether any known node lies between this one and its successor.
    pub(crate) fn plan_search(&mut self) -> bool {
        let successor = self.successor_id();
        let is_skipped = |id: NodeId| id.is_between(self.id, successor);
        let mut skips_any = self.lost.links().iter().any(|link| is_skipped(link.id));
        self.replica
            .for_each_owned(|_, value| skips_any |= is_skipped(value.birth.node));

        let mut sought = Vec::new();
        let members = if skips_any {
            self.replica.members()
        } else {
            Vec::new()
        };
        for member in members.into_iter().filter(|member| is_skipped(member.id)) {
            let addresses = member.addresses.iter().take(ADDRESSES_FOR_EACH_MEMBER);
            let addrs = addresses.filter_map(|ip| Some(SocketAddr::new(*ip, member.peer_port?)));
            let addrs = addrs.filter(|addr| crate::wire::is_one_node(*addr));
            sought.extend(addrs.map(|addr| Contact {
                id: member.id,
                addr,
            }));
        }
        sought.retain(|contact| !self.lost.links().contains(contact));
        sought.sort_by_key(|contact| self.id.distance_to(contact.id));
        sought.truncate(MAX_SOUGHT_ADDRESSES);
        // A gap that has only shrunk keeps its progress.
        if !self.search.sought.starts_with(&sought) {
            self.search.pings = 0;
            self.search.next_ms = self.now_ms;
        }
        self.search.sought = sought;
        skips_any
    }

    pub(crate) fn continue_search(&mut self) {
        let left_in_first_pass = self.search.sought.len().saturating_sub(self.search.pings);
        let gap_rounds = if left_in_first_pass > 0 {
            1
        } else {
            LATER_GAP_ROUNDS
        };
        self.search.next_ms = self.now_ms + self.config.rounds_ms(gap_rounds);
        for _ in 0..left_in_first_pass.clamp(1, FIRST_PASS_PINGS_EACH_ROUND) {
            let index = self.search.pings.checked_rem(self.search.sought.len());
            if let Some(contact) = index.map(|index| self.search.sought[index]) {
                self.search.pings += 1;
                self.probe(contact.addr, Some(contact.id), Purpose::Reconnect);
            }
        }
    }
}
