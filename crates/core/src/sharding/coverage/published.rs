//! [`Coverage`]: what a node can answer for at one moment.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::record::{Name, suffixes};
use crate::replica::{RangeSet, Replica, Token, name_key, token_of};

/// Which names a node can answer from its own replica, absent ones included.
///
/// It belongs with the replica of the same moment. Checking a name allocates nothing.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Coverage {
    apexes: Arc<BTreeSet<Name>>,
    held: RangeSet,
    answerable: RangeSet,
    /// The apexes whose names are moving to other tokens.
    pub(in crate::sharding) moving: Arc<BTreeSet<Name>>,
    pub(in crate::sharding) is_sharded: bool,
    pub(in crate::sharding) has_zones: bool,
    pub(in crate::sharding) is_ready: bool,
    pub(in crate::sharding) is_settling: bool,
}

impl Coverage {
    /// That of a node that has caught up.
    pub(crate) fn new(replica: &Replica, held: RangeSet, answerable: RangeSet) -> Self {
        debug_assert!(held.includes(&answerable));
        Self {
            apexes: Arc::clone(replica.apexes()),
            held,
            answerable,
            moving: Arc::default(),
            is_sharded: false,
            has_zones: true,
            is_ready: true,
            is_settling: false,
        }
    }

    /// Whether the node holds and knows the whole ring.
    pub fn is_complete(&self) -> bool {
        self.answerable.ranges() == [(1, Token::MAX)] && self.moving.is_empty()
    }

    /// Whether it is complete, and will hand nothing off however the ring grows.
    #[doc(hidden)]
    pub fn is_complete_for_good(&self) -> bool {
        self.is_complete() && !self.is_sharded
    }

    /// Whether the node can answer for a name, which is in lower-case wire form.
    pub fn answers(&self, name: &[u8]) -> bool {
        self.is_complete() || {
            let token = token_of(name_key(name, &self.apexes));
            let is_moving = || suffixes(name).any(|apex| self.moving.contains(apex));
            self.covers(token) && (token == 0 || self.moving.is_empty() || !is_moving())
        }
    }

    /// The names that have, or once had, an SOA. The names below each are spread round the ring.
    #[doc(hidden)]
    pub fn apexes(&self) -> &BTreeSet<Name> {
        &self.apexes
    }

    /// Whether it has fetched what every node holds. Until then any zone, wildcard at an apex or
    /// grant may be missing, so it can neither deny a name nor tell that it lies in no zone.
    #[doc(hidden)]
    pub fn has_zones(&self) -> bool {
        self.has_zones
    }

    /// Whether clients should be sent here: the node has fetched what it is to hold. The ranges
    /// that a sharded node takes over later do not change that.
    #[doc(hidden)]
    pub fn is_ready(&self) -> bool {
        self.is_ready
    }

    /// Whether the node has just started or met a cluster, and will know more in a moment.
    #[doc(hidden)]
    pub fn is_settling(&self) -> bool {
        self.is_settling
    }

    /// Whether the names of some child zone are on their way to other holders.
    #[doc(hidden)]
    pub fn has_moves(&self) -> bool {
        !self.moving.is_empty()
    }

    pub(crate) fn holds(&self, token: Token) -> bool {
        self.held.contains(token)
    }

    pub(crate) fn covers(&self, token: Token) -> bool {
        match token {
            0 => self.has_zones,
            _ => self.answerable.contains(token),
        }
    }

    /// The tokens that this node is a holder of, as inclusive ranges.
    pub fn held(&self) -> Vec<(Token, Token)> {
        self.held.ranges().to_vec()
    }

    /// The part of those whose data it has yet to get.
    pub fn unknown(&self) -> Vec<(Token, Token)> {
        self.held.without(&self.answerable).ranges().to_vec()
    }
}
