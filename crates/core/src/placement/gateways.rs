//! Keeping the full replicas of a sharded cluster up to date.
//!
//! A gateway pulls each stretch from its holders now and then. They remember it, and pass it new
//! writes as they come.

use rand::RngExt;

use crate::repair::Reason;
use crate::replica::RangeSet;
use crate::wire::{Message, Nudge};
use crate::{Contact, Node, Write};

/// Further gateways get new writes from these, or on their own round of the ring.
const MAX_GATEWAYS: usize = 8;

#[derive(Debug, Clone, Default)]
pub(crate) struct Gateways {
    /// The latest to be met comes first.
    contacts: Vec<Contact>,
    has_news: bool,
}

impl Gateways {
    pub fn note_pull_by(&mut self, gateway: Contact) {
        if !self.contacts.contains(&gateway) {
            self.contacts.retain(|other| other.id != gateway.id);
            self.contacts.insert(0, gateway);
            self.contacts.truncate(MAX_GATEWAYS);
        }
    }

    pub fn forget(&mut self, gateway: Contact) {
        self.contacts.retain(|other| *other != gateway);
    }
}

impl Node {
    pub(crate) fn inform_gateways(&mut self, writes: &[Write]) {
        if writes.is_empty() {
            return;
        }
        for gateway in self.courier.gateways.contacts.clone() {
            self.push_directly(gateway, writes);
            self.courier.gateways.has_news = true;
            self.hurry();
        }
    }

    /// A gateway's side of an errand. If it is a stretch's only holder, its successor stood in.
    pub(crate) fn fetch_stretch(&mut self, stretch: &RangeSet, holders: &[Contact]) {
        let index = match self.lacks_knowledge(stretch) {
            true => self.rng.random_range(0..holders.len().max(1)),
            false => 0,
        };
        let successor = self.table.successor().map(|peer| peer.contact);
        if let Some(source) = holders.get(index).copied().or(successor) {
            self.start_repair(source, stretch.clone(), Reason::CatchUp);
        }
    }

    /// Pushes may be lost, and a burst does not fit them, so a repair follows at the next turn.
    pub(crate) fn nudge_gateways(&mut self) {
        if !std::mem::take(&mut self.courier.gateways.has_news) {
            return;
        }
        for gateway in self.courier.gateways.contacts.clone() {
            let nudge = Nudge {
                scope: Some(self.placement.arc.clone()),
                receipt: None,
            };
            self.send(gateway.addr, Message::Nudge(nudge));
        }
    }
}
