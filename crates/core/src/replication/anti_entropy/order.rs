//! What starts a pull, and what a finished one has shown.

use crate::replica::RangeSet;
use crate::wire::{Contact, MAX_SENT_RANGES};

/// Why a node pulls, which decides what follows the pull.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PullReason {
    /// Fingerprints differ. If they still do afterwards, the peer gets a sync request.
    Mismatch,
    /// The peer sent a sync request.
    Requested,
    /// The peer stood in for this node, which is up to date once it has all that the peer has.
    CatchUp,
    /// This node lags, and the peer has what it missed.
    Join,
    /// The peer is handing writes off, and wants a receipt with this nonce once we have them all.
    HandOff(u64),
}

/// An order to pull the writes in some token ranges from one peer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct PullOrder {
    pub peer: Contact,
    pub scope: RangeSet,
    pub reason: PullReason,
}

impl PullOrder {
    /// The scope is cut to what a message can carry.
    pub fn new(peer: Contact, scope: RangeSet, reason: PullReason) -> Self {
        Self {
            peer,
            scope: scope.at_most(MAX_SENT_RANGES),
            reason,
        }
    }

    /// Whether this pull makes another needless. A receipt must cover what the peer held when it
    /// asked, so only a pull that began after that will do.
    pub(super) fn serves(&self, other: &Self) -> bool {
        self.peer.id == other.peer.id
            && match other.reason {
                PullReason::HandOff(_) => self.reason == other.reason,
                PullReason::CatchUp | PullReason::Join => {
                    self.reason == other.reason && self.covers(other)
                }
                PullReason::Mismatch | PullReason::Requested => self.covers(other),
            }
    }

    /// Whether it only mends a difference, so that nothing waits for it to finish.
    pub fn is_routine(&self) -> bool {
        matches!(self.reason, PullReason::Mismatch | PullReason::Requested)
    }

    /// Whether it is only for the zones and grants, which wait for no other pull.
    pub(super) fn is_urgent(&self) -> bool {
        self.reason == PullReason::Join && self.scope == RangeSet::common()
    }

    pub(super) fn covers(&self, other: &Self) -> bool {
        self.scope.includes(&other.scope)
    }
}

/// A pull after which this node holds all that the peer held in its scope, unless no grant allows it.
#[derive(Debug)]
pub(crate) struct CompletedPull {
    pub order: PullOrder,
    /// The token ranges in which the peer said, in every reply, that it lacks nothing.
    pub known: Option<RangeSet>,
}
