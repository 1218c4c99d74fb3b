//! The address book of a sharded node.
//!
//! Such a node holds few node records, so it could not search for its island among them. It learns
//! who follows it by walking the ring instead, one list of successors at a time.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use rand::Rng;

use crate::context::Context;
use crate::event::Event;
use crate::membership::{SUCCESSORS, Table};
use crate::record::NodeId;
use crate::wire::{Contact, GetSuccessors, Message, Successors};

/// How far round the ring a lap goes.
const LAP_NODES: usize = 1024;
/// The most entries. Nodes that a lap no longer meets stay until then: they may be across a split.
const MAX_ENTRIES: usize = 2 * LAP_NODES;
/// The first wait after a step that brought nothing new. It doubles with each further such step.
const FIRST_WAIT_ROUNDS: u64 = 4;
/// The longest wait between steps, in idle gossip intervals.
const LONGEST_WAIT_INTERVALS: u64 = 10;

#[derive(Debug, Clone, Default)]
pub(super) struct AddressBook {
    /// Each with the lap in which it was last met.
    entries: BTreeMap<NodeId, (SocketAddr, u32)>,
    lap: u32,
    met_this_lap: usize,
    has_unstored_entries: bool,
    /// The last list. The furthest is asked first, and a nearer one if that stays silent.
    ahead: Vec<Contact>,
    /// The nonce of the open request, and whom it went to.
    asked: Option<(u64, NodeId)>,
    wait_rounds: u64,
    next_ms: Option<u64>,
}

impl AddressBook {
    pub fn deadline_ms(&self) -> Option<u64> {
        self.next_ms
    }

    pub fn contacts(&self) -> impl Iterator<Item = Contact> {
        let entries = self.entries.iter();
        entries.map(|(&id, &(addr, _))| Contact { id, addr })
    }

    pub fn restore(&mut self, contacts: &[Contact]) {
        for &contact in contacts.iter().take(MAX_ENTRIES) {
            self.enter(contact);
        }
    }

    /// Starts the walk, unless this node holds the node records of all the others anyway.
    pub fn open(&mut self, cx: &Context) {
        if cx.config.is_sharded() {
            self.next_ms.get_or_insert(cx.now_ms());
        }
    }

    /// Returns whether the node, or its address, is new.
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

    /// Asks the next node for its successors.
    pub fn step(&mut self, cx: &mut Context, table: &Table) {
        let longest = LONGEST_WAIT_INTERVALS * table.idle_rounds(&cx.config);
        self.wait_rounds = (2 * self.wait_rounds).min(longest).max(FIRST_WAIT_ROUNDS);
        self.next_ms = Some(cx.after_rounds(self.wait_rounds));
        if self.ahead.is_empty() {
            self.start_lap(cx, table);
        }
        if let Some(next) = self.ahead.pop() {
            let nonce = cx.rng.next_u64();
            self.asked = Some((nonce, next.id));
            cx.send(next.addr, Message::GetSuccessors(GetSuccessors { nonce }));
        }
    }

    fn start_lap(&mut self, cx: &mut Context, table: &Table) {
        if std::mem::take(&mut self.has_unstored_entries) {
            cx.emit(Event::AddressBookChanged(self.contacts().collect()));
        }
        self.lap = self.lap.saturating_add(1);
        self.met_this_lap = 0;
        let successors = table.successors().iter().map(|peer| peer.contact);
        self.take_list(cx, cx.id(), successors.collect());
    }

    /// Enters the nodes that follow `teller`, up to this one.
    fn take_list(&mut self, cx: &Context, teller: NodeId, mut list: Vec<Contact>) {
        let listed = list.len();
        list.retain(|contact| contact.id.is_between(teller, cx.id()));
        self.met_this_lap += list.len();
        if list.iter().filter(|&&contact| self.enter(contact)).count() > 0 {
            self.has_unstored_entries = true;
            self.wait_rounds = 0;
            self.next_ms = Some(cx.after_rounds(1));
        }
        let has_come_round = list.len() < listed || listed < SUCCESSORS;
        if has_come_round || self.met_this_lap >= LAP_NODES {
            list.clear();
        }
        self.ahead = list;
    }

    pub fn handle_successors(&mut self, cx: &Context, from: Contact, reply: &Successors) {
        let is_awaited = |asked: &mut _| *asked == (reply.nonce, from.id);
        if self.asked.take_if(is_awaited).is_some() {
            let listed = reply.successors.iter().take(SUCCESSORS);
            let list = listed.filter_map(|peer| peer.heard_from(from.addr));
            self.take_list(cx, from.id, list.collect());
        }
    }
}

/// Answers one step of a peer's walk.
pub(super) fn answer(cx: &mut Context, table: &Table, to: Contact, request: &GetSuccessors) {
    let reply = Successors {
        nonce: request.nonce,
        successors: table.neighbours().successors,
    };
    cx.send(to.addr, Message::Successors(reply));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{contact, context, expect_message, number_at, sharded_context};
    use crate::membership::Membership;

    #[test]
    fn a_full_replica_keeps_no_book() {
        let mut book = AddressBook::default();
        book.open(&context(0));
        assert_eq!(book.deadline_ms(), None);
    }

    #[test]
    fn a_lap_meets_every_node_though_one_is_silent_and_is_stored_once() {
        let (mut cx, mut book) = (sharded_context(0, 3), AddressBook::default());
        let ring = Membership::settled(&cx, 0..40);
        book.open(&cx);
        for _ in 0..20 {
            cx.advance(book.deadline_ms().unwrap());
            book.step(&mut cx, ring.table());
            let request = cx.sent_one();
            let asked = number_at(request.to);
            let mut theirs = context(asked);
            let their_ring = Membership::settled(&theirs, 0..40);
            answer(
                &mut theirs,
                their_ring.table(),
                contact(0),
                &expect_message!(GetSuccessors, request),
            );
            if asked != 16 {
                book.handle_successors(
                    &cx,
                    contact(asked),
                    &expect_message!(Successors, theirs.sent_one()),
                );
            }
        }
        assert_eq!(
            cx.events(),
            [Event::AddressBookChanged((1..40).map(contact).collect())]
        );
        assert_eq!(
            book.deadline_ms(),
            Some(cx.after_rounds(LONGEST_WAIT_INTERVALS * 24))
        );
    }
}
