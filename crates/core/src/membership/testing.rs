//! Ready-made rings for unit tests.

use std::sync::LazyLock;

use super::{Holdings, Membership, Peer};
use crate::context::Context;
use crate::context::testing::{contact, id};
use crate::replica::{RangeSet, Replica};

/// What a full replica with no writes holds.
pub(super) fn nothing() -> Holdings<'static> {
    static EMPTY: LazyLock<(Replica, RangeSet)> =
        LazyLock::new(|| (Replica::new(), RangeSet::sharded()));
    Holdings {
        replica: &EMPTY.0,
        ranges: &EMPTY.1,
        has_history: false,
        lacks_ranges: false,
        lag: None,
    }
}

impl Membership {
    /// A node's view of a settled ring. The numbers are in ascending order, and include its own.
    pub fn settled(cx: &Context, ring: impl IntoIterator<Item = u8>) -> Self {
        let ring: Vec<_> = ring.into_iter().map(contact).collect();
        let mut membership = Self::new(cx);
        membership.assume_links(cx, &ring, ring[0]);
        for (index, node) in ring.iter().enumerate() {
            if let Some(peer) = membership.links.get_mut(node.id) {
                peer.its_successor = Some(ring[(index + 1) % ring.len()].id);
                peer.its_predecessor = Some(ring[(index + ring.len() - 1) % ring.len()].id);
            }
        }
        membership
    }

    pub fn peer_mut(&mut self, number: u8) -> &mut Peer {
        self.links.get_mut(id(number)).unwrap()
    }

    /// Counts a node as a lost link from now on.
    pub fn lose(&mut self, cx: &mut Context, number: u8) {
        self.reconnector.remember(cx, contact(number));
    }
}
