//! Anti-entropy by range-based set reconciliation, so that cost follows the difference.
//!
//! A node pulls what it lacks. It describes a range of keys, and the peer replies with the missing
//! writes or with the parts of the range that differ. The peer keeps no state, and every write
//! received is kept, so a pull that is cut short resumes where it stopped.

mod order;
mod pull;
mod ranges;
mod recent;
mod respond;
mod task;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use tracing::debug;

pub(crate) use order::{CompletedPull, PullOrder, PullReason};
use pull::{Pull, PullState};
use recent::RecentWrites;

use super::verify::Verified;
use crate::auth::grantee_of;
use crate::context::Context;
use crate::membership::Membership;
use crate::record::{NodeId, Write};
use crate::replica::{RangeSet, Replica};
use crate::wire::{Compare, Compared, Contact};

const MAX_PULLS: usize = 3;
const MAX_WAITING_FOR_ONE_PEER: usize = 4;
const MAX_WAITING: usize = 32;

/// The writes that a reply brought. Its pull is suspended until they have been merged.
#[derive(Debug)]
#[must_use = "the pull ends unless this is passed to `AntiEntropy::resume`"]
pub(crate) struct Fetched<'a> {
    pull: Pull,
    reply: &'a Compared<'a>,
    verified: Verified,
}

impl Fetched<'_> {
    pub fn peer(&self) -> Contact {
        self.pull.order().peer
    }

    /// Notes who sent the reply. Another node at the peer's address cannot speak for the peer.
    pub fn note_sender(&mut self, id: NodeId) {
        if id != self.peer().id {
            self.pull.mark_incomplete();
        }
    }

    /// The verified writes that the replica did not hold.
    pub fn writes(&self) -> &[Write] {
        &self.verified.writes
    }

    /// In a hand-off, our writes that supersede those which the peer offered. They must be pushed
    /// to it, since a writer never pulls the names that it keeps outside its token ranges.
    pub fn corrections(&self, replica: &Replica, added: &[Write]) -> Vec<Write> {
        let PullReason::HandOff(_) = self.pull.order().reason else {
            return Vec::new();
        };
        let outdated = self.writes().iter().filter(|write| !added.contains(write));
        let newer = outdated.flat_map(|old| replica.writes_to(&old.name()));
        newer.cloned().collect()
    }
}

/// This node's pulls, running and waiting, and the recent writes that it offers to others'.
#[derive(Debug, Clone, Default)]
pub(crate) struct AntiEntropy {
    pulls: Vec<Pull>,
    waiting: VecDeque<PullOrder>,
    recent: RecentWrites,
}

impl AntiEntropy {
    pub fn deadline_ms(&self) -> Option<u64> {
        self.pulls.iter().filter_map(Pull::deadline_ms).min()
    }

    /// Notes writes that the replica has just gained. Only a full replica is asked for them.
    pub fn note_added(&mut self, cx: &Context, replica: &Replica, writes: &[Write]) {
        if !cx.config.is_sharded() {
            self.recent.record(cx, replica, writes);
        }
        if !self.pulls.is_empty() && has_grant(writes) {
            self.pulls.iter_mut().for_each(Pull::note_grant);
        }
    }

    /// Answers a peer's request. `known` is where this node vouches that it lacks nothing.
    pub fn respond(
        &self,
        cx: &mut Context,
        replica: &Replica,
        from: Contact,
        compare: &Compare<'_>,
        known: Option<RangeSet>,
    ) {
        respond::respond(cx, replica, &self.recent, from, compare, known);
    }

    /// Starts a pull, or queues it, unless one that serves as well is under way.
    pub fn pull(&mut self, cx: &mut Context, ring: &Membership, replica: &Replica, new: PullOrder) {
        let mut orders = self.pulls.iter().map(Pull::order).chain(&self.waiting);
        if orders.any(|order| order.serves(&new)) {
            return;
        }
        // No one peer, however slow or dishonest, may take up all the room.
        let is_same_peer = |order: &PullOrder| order.peer.addr == new.peer.addr;
        let blocks = |pull: &Pull| match new.is_urgent() {
            true => pull.order().is_urgent() && is_same_peer(pull.order()),
            false => is_same_peer(pull.order()) || pull.holds_up(&new),
        };
        if self.pulls.len() < MAX_PULLS && !self.pulls.iter().any(blocks) {
            debug!(peer = ?new.peer, reason = ?new.reason, "pull started");
            self.pulls.push(Pull::start(cx, ring, replica, new));
        } else if self.waiting.len() < MAX_WAITING
            && self.waiting.iter().filter(|it| is_same_peer(it)).count() < MAX_WAITING_FOR_ONE_PEER
        {
            self.waiting.push_back(new);
        }
    }

    fn start_waiting(&mut self, cx: &mut Context, ring: &Membership, replica: &Replica) {
        for order in std::mem::take(&mut self.waiting) {
            self.pull(cx, ring, replica, order);
        }
        debug_assert!(self.pulls.len() <= MAX_PULLS);
    }

    /// Reads a reply and verifies its writes. `None` if no pull awaits it.
    pub fn receive<'a>(
        &mut self,
        cx: &mut Context,
        replica: &Replica,
        reply: &'a Compared<'a>,
    ) -> Option<Fetched<'a>> {
        let index = self.pulls.iter().position(|it| it.awaits(reply.nonce))?;
        let mut pull = self.pulls.swap_remove(index);
        let large = pull.read_reply(cx, replica, reply);
        let verified = Verified::of_payload(&cx.config, replica, &reply.payload, large.as_deref());
        Some(Fetched {
            pull,
            reply,
            verified,
        })
    }

    /// Goes on with a pull whose fetched writes have been merged, of which `added` were new.
    pub fn resume(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        fetched: Fetched<'_>,
        added: &[Write],
    ) -> Option<CompletedPull> {
        let is_sound = fetched.verified.is_genuine && !replica.is_full();
        let refused = fetched.writes().iter().filter(|it| !replica.permits(it));
        let refused = Vec::from_iter(refused);
        let has_refused = !refused.is_empty();
        // With none of our own administrator's grants, we cannot tell which writes we should have.
        let has_no_grant = || (replica.policy()).is_some_and(|it| it.grants().next().is_none());
        let is_judged = !(refused.iter().any(|it| grantee_of(it).is_some()) && has_no_grant());
        let hiding = refused.into_iter().filter(|it| replica.lacks_past_of(it));
        let unknown = replica.tokens_of(hiding);
        let (peer, reply, mut pull) = (fetched.peer(), fetched.reply, fetched.pull);
        if !is_sound || !is_judged {
            pull.mark_incomplete();
        }
        if has_grant(added) {
            pull.note_grant();
        }
        if has_refused {
            pull.note_refusal(&unknown);
        }
        pull.note_progress(cx, &mut self.recent, !added.is_empty());
        let state = pull.advance(cx, ring, replica, &self.recent, reply);
        let mut completed = None;
        match state {
            PullState::Running | PullState::Slowed => self.pulls.push(pull),
            PullState::Abandoned => debug!(?peer, "pull abandoned: it leads nowhere"),
            PullState::Finished => {
                completed = pull.finish(cx, replica, reply);
                debug!(?peer, is_complete = completed.is_some(), "pull finished");
            }
        }
        if state != PullState::Running {
            self.start_waiting(cx, ring, replica);
        }
        completed
    }

    /// Resends overdue requests, and abandons the pulls whose peers stay silent.
    pub fn resend(&mut self, cx: &mut Context, ring: &Membership, replica: &Replica) {
        let (mut is_any_abandoned, mut has_any_slowed) = (false, false);
        self.pulls.retain_mut(|pull| {
            let state = pull.resend(cx, ring, replica);
            has_any_slowed |= state == PullState::Slowed;
            if state == PullState::Abandoned {
                debug!(peer = ?pull.order().peer, "pull abandoned: no reply");
                is_any_abandoned = true;
            }
            state != PullState::Abandoned
        });
        // The waiting peers may have gone the same way. Any that still answer will differ again.
        if is_any_abandoned {
            self.waiting.clear();
        } else if has_any_slowed {
            self.start_waiting(cx, ring, replica);
        }
    }

    /// Drops the pulls from a failed peer, which must not keep others waiting while they back off.
    pub fn abandon(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        peer: Contact,
    ) {
        self.pulls.retain(|pull| pull.order().peer != peer);
        self.waiting.retain(|order| order.peer != peer);
        self.start_waiting(cx, ring, replica);
    }

    /// Keeps the running pulls from counting as complete: writes that they fetched may be dropped.
    pub fn invalidate(&mut self) {
        self.pulls.iter_mut().for_each(Pull::mark_incomplete);
    }

    /// The same, for just the pulls that may have fetched some writes that have been dropped.
    pub fn note_evicted(&mut self, replica: &Replica, writes: &[Write]) {
        let tokens = Vec::from_iter(writes.iter().map(|write| replica.token(&write.name())));
        for pull in &mut self.pulls {
            if tokens.iter().any(|it| pull.order().scope.contains(*it)) {
                pull.mark_incomplete();
            }
        }
    }
}

fn has_grant(writes: &[Write]) -> bool {
    writes.iter().any(|write| grantee_of(write).is_some())
}
