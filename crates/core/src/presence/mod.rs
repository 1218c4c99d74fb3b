//! Presence: who is out of reach, without probing everybody and without a clock.
//!
//! A settled ring skips exactly the nodes that are out of reach, so each node need only attest to
//! the gap between itself and its successor. It does so in a write of its own, which counts only
//! under the partition id that it names. A heal changes the id, and so voids all such writes at
//! once.

mod address_book;
mod departure;
mod gaps;
mod name_conflicts;
mod orphans;
mod roster;
mod search;

use address_book::AddressBook;
pub use departure::Departure;
use gaps::{GapStatement, Gaps};
pub(crate) use name_conflicts::NameConflicts;
use orphans::KnownRecords;
pub(crate) use orphans::Orphans;
pub use roster::{RecordHash, Roster};
use search::Search;

use crate::context::Context;
use crate::membership::{Membership, Table};
use crate::record::Identity;
use crate::replica::{Absences, Delta, Replica};
use crate::wire::{Contact, GetSuccessors, Successors};

/// This node's attestation of its gap, and its search for the members that should lie in it.
#[derive(Debug, Clone)]
pub(crate) struct Presence {
    gaps: Gaps,
    search: Search,
    book: AddressBook,
}

impl Presence {
    pub fn new(cx: &Context, ring: &Membership, replica: &Replica) -> Self {
        let mut gaps = Gaps::new(replica);
        gaps.watch_ring(cx, ring, replica);
        Self {
            gaps,
            search: Search::default(),
            book: AddressBook::default(),
        }
    }

    pub fn review_deadline_ms(&self) -> Option<u64> {
        self.gaps.deadline_ms()
    }

    pub fn search_deadline_ms(&self) -> Option<u64> {
        self.search.deadline_ms()
    }

    pub fn address_book_deadline_ms(&self) -> Option<u64> {
        self.book.deadline_ms()
    }

    /// Must be told of every change to the replica.
    pub fn note_change(&mut self, cx: &Context, table: &Table, replica: &Replica, delta: &Delta) {
        self.gaps.note_change(cx, table, replica, delta);
    }

    /// Schedules a review if the partition id or the successor has changed.
    pub fn watch_ring(&mut self, cx: &Context, ring: &Membership, replica: &Replica) {
        self.gaps.watch_ring(cx, ring, replica);
    }

    /// Plans the search of this node's gap. Returns the statement to attest, if that has changed.
    /// Call `absences` afterwards.
    pub fn review(
        &mut self,
        cx: &Context,
        ring: &Membership,
        replica: &Replica,
        own: &Identity,
        is_leaving: bool,
    ) -> Option<GapStatement> {
        if !self.gaps.begin_review(cx, is_leaving) {
            return None;
        }
        self.book.open(cx);
        let book = self.book.contacts();
        self.search.plan(cx, ring.table(), replica, book);
        // A sharded node cannot tell whether it skips anybody.
        let has_gap = cx.config.is_sharded() || self.search.skips_an_owner();
        let known = cx
            .config
            .is_sharded()
            .then(|| KnownRecords::of(own, replica));
        self.gaps.set_known(known.flatten());
        self.gaps.restate(cx, ring, replica, has_gap)
    }

    /// Who is out of reach, by the attestations that count now.
    pub fn absences(&mut self, cx: &Context, ring: &Membership, replica: &Replica) -> Absences {
        self.gaps.absences(cx, ring, replica)
    }

    /// The members to ping now, in case they are in reach though the ring skips them.
    pub fn continue_search(&mut self, cx: &Context) -> Vec<Contact> {
        self.search.next_members(cx)
    }

    /// Drops the search, which was of the gap after another id.
    pub fn forget_search(&mut self) {
        self.search = Search::default();
    }

    pub fn address_book(&self) -> Vec<Contact> {
        self.book.contacts().collect()
    }

    pub fn restore_address_book(&mut self, contacts: &[Contact]) {
        self.book.restore(contacts);
        self.search.forget_plan();
    }

    pub fn extend_address_book(&mut self, cx: &mut Context, table: &Table) {
        self.book.step(cx, table);
    }

    pub fn list_successors(cx: &mut Context, table: &Table, to: Contact, request: &GetSuccessors) {
        address_book::answer(cx, table, to, request);
    }

    pub fn handle_successors(&mut self, cx: &Context, from: Contact, reply: &Successors) {
        self.book.handle_successors(cx, from, reply);
    }
}
