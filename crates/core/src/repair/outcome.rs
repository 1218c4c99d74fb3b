//! What starts a pull, and what follows from a finished one.

use std::collections::VecDeque;

use crate::replica::RangeSet;
use crate::wire::{Compared, MAX_SENT_RANGES, Message, Nudge, Receipt, fingerprint};
use crate::{Contact, Event, Node, Write};

const MAX_PROMISES: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    /// Fingerprints differ. If they still do afterwards, the peer is nudged.
    Mismatch,
    Nudged,
    /// The peer stood in for this node, which is up to date once it has all that the peer has.
    CatchUp,
    /// The peer wants to know when we have it all.
    Receipt(u64),
}

/// What a pull is for, and what it has shown so far.
#[derive(Debug, Clone)]
pub(super) struct Outcome {
    pub peer: Contact,
    pub scope: RangeSet,
    reason: Reason,
    /// Where the peer has claimed full knowledge in every reply.
    known: Option<RangeSet>,
    /// Every write that came was taken, or was out of date.
    is_whole: bool,
}

/// Receipts that wait for the host's disk.
#[derive(Debug, Clone, Default)]
pub(super) struct Promises {
    issued: u64,
    waiting: VecDeque<(u64, Contact, u64, RangeSet)>,
}

impl Outcome {
    pub fn new(peer: Contact, scope: RangeSet, reason: Reason) -> Self {
        let scope = scope.at_most(MAX_SENT_RANGES);
        Self {
            peer,
            known: Some(scope.clone()),
            scope,
            reason,
            is_whole: true,
        }
    }

    /// Whether this pull makes another needless. A receipt must cover what the peer held when it
    /// asked, so only a pull that began after that will do.
    pub fn serves(&self, other: &Self) -> bool {
        self.peer.id == other.peer.id
            && match other.reason {
                Reason::Receipt(_) => self.reason == other.reason,
                Reason::CatchUp => self.reason == other.reason && self.covers(other),
                Reason::Mismatch | Reason::Nudged => self.covers(other),
            }
    }

    /// Whether nothing but fingerprints that differed hangs on it.
    pub fn is_routine(&self) -> bool {
        matches!(self.reason, Reason::Mismatch | Reason::Nudged)
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.scope.includes(&other.scope)
    }

    pub fn cut_short(&mut self) {
        self.is_whole = false;
    }

    pub fn note_known(&mut self, known: Option<&RangeSet>) {
        self.known = self
            .known
            .as_ref()
            .zip(known)
            .map(|(a, b)| a.intersection(b));
    }
}

impl Node {
    pub(crate) fn handle_nudge(&mut self, from: Contact, nudge: &Nudge) {
        let mut scope = self.overlap(None);
        if let Some(offered) = &nudge.scope {
            scope = scope.intersection(offered);
        }
        match nudge.receipt {
            _ if self.placement.is_leaving => {}
            Some(nonce) => self.start_repair(from, scope, Reason::Receipt(nonce)),
            None => self.start_repair(from, scope, Reason::Nudged),
        }
    }

    /// Returns how many writes were new.
    pub(super) fn learn_pulled<'a>(
        &mut self,
        outcome: &mut Outcome,
        writes: impl Iterator<Item = &'a [u8]>,
    ) -> usize {
        let (writes, is_genuine) = self.verify_unknown(writes);
        let added = self.merge_learned(writes.clone());
        outcome.is_whole &= is_genuine
            && !self.replica.is_full()
            && writes.iter().all(|write| self.replica.permits(write));
        if self.share().is_some() {
            self.inform_gateways(&added);
            self.note_surplus(&added);
        }
        // A writer offers its own names, which it never pulls, so it is told what replaced them.
        if let Reason::Receipt(_) = outcome.reason {
            let outdated = writes.iter().filter(|write| !added.contains(write));
            let newer = outdated.flat_map(|old| self.replica.writes_to(&old.name()));
            let newer: Vec<Write> = newer.cloned().collect();
            self.push_directly(outcome.peer, &newer);
        }
        added.len()
    }

    pub(super) fn differs_from(&self, reply: &Compared<'_>, scope: &RangeSet) -> bool {
        fingerprint(reply.nonce, &self.held(scope).hash) != reply.fingerprint
    }

    pub(super) fn finish_pull(&mut self, outcome: Outcome, last_reply: &Compared<'_>) {
        let Outcome {
            peer,
            scope,
            reason,
            known,
            is_whole,
        } = outcome;
        if is_whole {
            if let Some(known) = &known {
                self.gain_knowledge(&known.intersection(&self.placement.arc));
            }
            self.note_agreement(peer.id, &scope);
        }

        match reason {
            Reason::Mismatch if self.differs_from(last_reply, &scope) => {
                let scope = (scope != RangeSet::all()).then_some(scope);
                self.send(
                    peer.addr,
                    Message::Nudge(Nudge {
                        scope,
                        receipt: None,
                    }),
                );
            }
            Reason::CatchUp if is_whole => self.note_caught_up(peer, &scope, known),
            Reason::Receipt(nonce) if is_whole => {
                let promises = &mut self.repairs.promises;
                if promises.waiting.len() >= MAX_PROMISES {
                    promises.waiting.pop_front();
                }
                promises.issued += 1;
                let number = promises.issued;
                promises.waiting.push_back((number, peer, nonce, scope));
                self.emit(Event::Flush(number));
            }
            _ => {}
        }
    }

    /// Everything before the `Event::Flush` with this number is on disk.
    pub fn handle_flushed(&mut self, now_ms: u64, number: u64) {
        self.advance(now_ms);
        let waiting = &mut self.repairs.promises.waiting;
        let kept = waiting.partition_point(|(promised, ..)| *promised <= number);
        for (_, peer, nonce, scope) in waiting.drain(..kept).collect::<Vec<_>>() {
            let places = scope
                .intersection(&self.overlap(None))
                .at_most(MAX_SENT_RANGES);
            if !self.placement.is_leaving {
                self.send(peer.addr, Message::Receipt(Receipt { nonce, places }));
            }
        }
    }

    /// A receipt vouches for writes that are here now, and a change of arc may drop some.
    pub(crate) fn abandon_receipts(&mut self) {
        self.repairs.promises.waiting.clear();
        self.repairs
            .outcomes()
            .for_each(|outcome| outcome.is_whole = false);
    }
}
