//! The address book of a sharded node.
//!
//! Such a node holds few node records, so it could not look for its island among them. It learns
//! who follows it by walking the ring instead, one list of successors at a time.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use rand::Rng;

use crate::ring::SUCCESSORS;
use crate::wire::{Message, Roll, RollCall};
use crate::{Contact, Event, Node, NodeId};

/// How far round the ring a lap goes.
const LAP_NODES: usize = 1024;
/// Nodes that are no longer met may be on another side of a split, so they stay while there is room.
const MAX_ENTRIES: usize = 2 * LAP_NODES;
/// Steps come every round while they bring news, and then slow down to one in so many idle turns.
const SLOWEST_STEP_TURNS: u64 = 10;

#[derive(Debug, Clone, Default)]
pub(crate) struct Book {
    /// Each with the lap in which it was last met.
    entries: BTreeMap<NodeId, (SocketAddr, u32)>,
    lap: u32,
    met_this_lap: usize,
    has_unstored_news: bool,
    /// The last list. The furthest is asked first, and a nearer one if that stays silent.
    ahead: Vec<Contact>,
    asked: Option<(u64, NodeId)>,
    gap_rounds: u64,
    pub next_ms: Option<u64>,
}

impl Book {
    pub fn contacts(&self) -> impl Iterator<Item = Contact> {
        let entries = self.entries.iter();
        entries.map(|(&id, &(addr, _))| Contact { id, addr })
    }

    /// Says whether that was news.
    fn enter(&mut self, Contact { id, addr }: Contact) -> bool {
        let earlier = self.entries.insert(id, (addr, self.lap));
        if self.entries.len() > MAX_ENTRIES {
            let oldest = self.entries.iter().min_by_key(|(_, (_, lap))| *lap);
            if let Some((&id, _)) = oldest {
                self.entries.remove(&id);
            }
        }
        earlier.is_none_or(|(earlier, _)| earlier != addr)
    }
}

impl Node {
    /// Takes back what the last `Event::AddressBookChanged` gave.
    pub fn restore_address_book(&mut self, contacts: &[Contact]) {
        for &contact in contacts.iter().take(MAX_ENTRIES) {
            self.book.enter(contact);
        }
        self.search.forget_plan();
    }

    /// Nodes that publish node records keep a book, unless they hold the records of all the others.
    pub(super) fn open_book(&mut self) {
        if self.is_sharded() && self.book.next_ms.is_none() {
            self.book.next_ms = Some(self.now_ms);
        }
    }

    pub(crate) fn walk_on(&mut self) {
        let slowest = SLOWEST_STEP_TURNS * self.idle_rounds();
        self.book.gap_rounds = (2 * self.book.gap_rounds).clamp(4, slowest.max(4));
        self.book.next_ms = Some(self.now_ms + self.config.rounds_ms(self.book.gap_rounds));
        if self.book.ahead.is_empty() {
            self.start_lap();
        }
        if let Some(next) = self.book.ahead.pop() {
            let nonce = self.rng.next_u64();
            self.book.asked = Some((nonce, next.id));
            self.send(next.addr, Message::RollCall(RollCall { nonce }));
        }
    }

    fn start_lap(&mut self) {
        if std::mem::take(&mut self.book.has_unstored_news) {
            self.emit(Event::AddressBookChanged(self.book.contacts().collect()));
        }
        self.book.lap = self.book.lap.saturating_add(1);
        self.book.met_this_lap = 0;
        let successors = self.table.successors().iter();
        self.take_list(self.id, successors.map(|peer| peer.contact).collect());
    }

    /// `list` names the nodes that follow `teller`.
    fn take_list(&mut self, teller: NodeId, mut list: Vec<Contact>) {
        let listed = list.len();
        list.retain(|contact| contact.id.is_between(teller, self.id));
        self.book.met_this_lap += list.len();
        let news = list.iter().filter(|&&contact| self.book.enter(contact));
        if news.count() > 0 {
            self.book.has_unstored_news = true;
            self.book.gap_rounds = 0;
            self.book.next_ms = Some(self.now_ms + self.config.rounds_ms(1));
        }
        let is_round = list.len() < listed || listed < SUCCESSORS;
        if is_round || self.book.met_this_lap >= LAP_NODES {
            list.clear();
        }
        self.book.ahead = list;
    }

    pub(crate) fn handle_roll_call(&mut self, from: Contact, call: &RollCall) {
        let roll = Roll {
            nonce: call.nonce,
            successors: self.table.neighbours().successors,
        };
        self.send(from.addr, Message::Roll(roll));
    }

    pub(crate) fn handle_roll(&mut self, from: Contact, roll: &Roll) {
        let is_awaited = |asked: &mut _| *asked == (roll.nonce, from.id);
        if self.book.asked.take_if(is_awaited).is_some() {
            let listed = roll.successors.iter().take(SUCCESSORS);
            let list = listed.filter_map(|peer| peer.heard_from(from.addr));
            self.take_list(from.id, list.collect());
        }
    }
}
