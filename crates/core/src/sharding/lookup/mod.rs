//! Looking a name, a token or a node up round the ring.
//!
//! The asker walks the fingers itself, so it can step round a dead node at once and knows the path.

mod answer;
mod candidates;
#[cfg(test)]
mod tests;
mod walk;

use tracing::debug;

use answer::Referral;
pub(super) use answer::answer;
use walk::{Finding, Reading, Walk};
pub(crate) use walk::{Goal, Leads};

use super::coverage::Coverage;
use crate::context::Context;
use crate::membership::Membership;
use crate::record::{Name, NodeId, Write};
use crate::replica::{Replica, Token};
use crate::wire::{Answer, Contact};

/// Beyond this many, a lookup ends at once with what this node holds. A hand-off's is exempt.
const MAX_LOOKUPS: usize = 1024;

/// Where a token lies on the ring.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Location {
    /// The last node before the token, unless that is this one.
    pub before: Option<Contact>,
    /// That node's successors.
    pub following: Vec<Contact>,
}

/// A walk that waits for a holder to be sent some writes. Pass it to `Lookups::ask_again`.
#[derive(Debug)]
pub(crate) struct Paused {
    walk: Walk,
    nonce: u64,
}

/// What the router has to do after a step of a lookup.
#[derive(Debug)]
#[must_use]
pub(crate) enum LookupStep {
    /// Nothing: the lookup goes on, or has ended with nothing to report.
    Nothing,
    /// The lookup of a name has ended.
    Found(Finding),
    /// The lookup of a token's holders has ended, with no location if it failed.
    Located(Token, Option<Location>),
    /// The same, for `Goal::FormerHolders`.
    LocatedFormer(Token, Option<Location>),
    /// The lookup of an earlier writer has ended, with no address if it is not in the ring.
    Writer(NodeId, Option<Contact>),
    /// A holder lacks these removals. Push them to it, and then ask it again.
    Correct(Contact, Vec<Write>, Box<Paused>),
}

/// The lookups under way.
#[derive(Debug, Clone, Default)]
pub(crate) struct Lookups(Vec<Walk>);

impl Lookups {
    pub fn deadline_ms(&self) -> Option<u64> {
        self.0.iter().map(Walk::deadline_ms).min()
    }

    /// Looks a name up. If this node covers it, that ends at once.
    pub fn resolve(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        coverage: &Coverage,
        leads: Leads,
        name: Name,
    ) -> LookupStep {
        let is_local = coverage.answers(name.as_wire());
        let mut walk = Walk::new(ring, replica, Goal::Evidence(name));
        if is_local && !self.is_pursuing(walk.goal()) {
            return end(walk, true);
        }
        walk.take_leads(cx, leads);
        self.begin(cx, ring, walk)
    }

    fn is_pursuing(&self, goal: &Goal) -> bool {
        self.0.iter().any(|walk| walk.goal() == goal)
    }

    /// Starts a walk, unless one with the same goal is under way.
    pub fn start(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        goal: Goal,
    ) -> LookupStep {
        self.begin(cx, ring, Walk::new(ring, replica, goal))
    }

    fn begin(&mut self, cx: &mut Context, ring: &Membership, walk: Walk) -> LookupStep {
        if self.is_pursuing(walk.goal()) {
            return LookupStep::Nothing;
        }
        let has_room = self.0.len() < MAX_LOOKUPS || matches!(walk.goal(), Goal::Holders(_));
        if !has_room {
            return end(walk, false);
        }
        let referral = Referral::from_table(cx, ring.table(), walk.token());
        self.follow(cx, ring, walk, None, referral)
    }

    /// Goes on from what a node, or with no `teller` our own table, says of the way.
    fn follow(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        mut walk: Walk,
        teller: Option<Contact>,
        referral: Referral,
    ) -> LookupStep {
        // A teller that names nobody closer is the last node before the token.
        match (walk.goal(), referral.closer.is_empty()) {
            (&Goal::Holders(token), true) => {
                let (before, following) = (teller, referral.following);
                LookupStep::Located(token, Some(Location { before, following }))
            }
            (&Goal::FormerHolders(token), true) => {
                let (before, following) = (teller, referral.following);
                LookupStep::LocatedFormer(token, Some(Location { before, following }))
            }
            (&Goal::Writer(id), true) => {
                let writer = referral.following.iter().find(|node| node.id == id);
                LookupStep::Writer(id, writer.copied())
            }
            _ => {
                walk.consider(cx, ring, &referral);
                self.ask_next(cx, ring, walk)
            }
        }
    }

    fn ask_next(&mut self, cx: &mut Context, ring: &Membership, mut walk: Walk) -> LookupStep {
        if walk.ask_next(cx, ring) {
            self.0.push(walk);
            LookupStep::Nothing
        } else if walk.turn_to_former() {
            let referral = Referral::from_table(cx, ring.table(), walk.token());
            self.follow(cx, ring, walk, None, referral)
        } else {
            end(walk, false)
        }
    }

    pub fn handle_answer(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        from: NodeId,
        answer: &Answer<'_>,
    ) -> LookupStep {
        let nonce = answer.nonce;
        let Some(index) = self.0.iter_mut().position(|walk| walk.awaits(nonce)) else {
            return LookupStep::Nothing;
        };
        let mut walk = self.0.swap_remove(index);
        match walk.read(cx, replica, from, answer) {
            Some(Reading::Referred(teller, way)) => self.follow(cx, ring, walk, Some(teller), way),
            Some(Reading::Outdated(holder, removals)) => {
                debug!(?holder, "a holder lacks our removals");
                LookupStep::Correct(holder, removals, Box::new(Paused { walk, nonce }))
            }
            Some(Reading::Done { is_complete }) => end(walk, is_complete),
            None => end(walk, false),
        }
    }

    /// Asks a holder again that has been sent its corrections.
    pub fn ask_again(&mut self, cx: &mut Context, ring: &Membership, paused: Paused) -> LookupStep {
        let Paused { mut walk, nonce } = paused;
        walk.reopen(cx, nonce);
        self.ask_next(cx, ring, walk)
    }

    /// Takes out the walks whose wait is over. Pass each to `retry`.
    pub fn take_overdue(&mut self, now_ms: u64) -> Vec<Walk> {
        let is_due = |walk: &mut Walk| walk.deadline_ms() <= now_ms;
        self.0.extract_if(.., is_due).collect()
    }

    /// Asks the next best node for a walk that is overdue.
    pub fn retry(&mut self, cx: &mut Context, ring: &Membership, mut walk: Walk) -> LookupStep {
        walk.note_silence();
        self.ask_next(cx, ring, walk)
    }
}

/// Ends a walk that has not arrived at a location.
fn end(walk: Walk, is_complete: bool) -> LookupStep {
    debug!(token = walk.token(), is_complete, "lookup ended");
    match *walk.goal() {
        Goal::Holders(token) => LookupStep::Located(token, None),
        Goal::FormerHolders(token) => LookupStep::LocatedFormer(token, None),
        Goal::Writer(id) => LookupStep::Writer(id, None),
        Goal::Evidence(_) => {
            let finding = walk.into_finding(is_complete);
            finding.map_or(LookupStep::Nothing, LookupStep::Found)
        }
    }
}
