//! Strays: working links for which the routing table has no use.
//!
//! Such a link may be the only one between two rings, or between two groups of nodes that cannot
//! reach each other directly. So it is kept, and gossiped over, until a search of our own ring
//! finds the peer.

use super::peer::Peer;
use crate::record::NodeId;

const MAX_STRAYS: usize = 8;

#[derive(Debug, Clone)]
struct Stray {
    peer: Peer,
    /// Counts the signs that it is outside our ring.
    doubts: u8,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Strays(Vec<Stray>);

impl Strays {
    pub fn peers(&self) -> impl Iterator<Item = &Peer> {
        self.0.iter().map(|stray| &stray.peer)
    }

    pub fn get_mut(&mut self, id: NodeId) -> Option<&mut Peer> {
        let mut peers = self.0.iter_mut().map(|stray| &mut stray.peer);
        peers.find(|peer| peer.id() == id)
    }

    /// A full set drops the peer that is likeliest to be in our ring anyway.
    pub fn insert(&mut self, peer: Peer, is_foreign: bool) {
        let doubts = u8::from(is_foreign);
        self.0.push(Stray { peer, doubts });
        if self.0.len() > MAX_STRAYS {
            let safest = (0..self.0.len()).min_by_key(|&index| self.0[index].doubts);
            self.0.remove(safest.unwrap_or(0));
        }
    }

    pub fn remove(&mut self, id: NodeId) -> Option<Peer> {
        let index = self.0.iter().position(|stray| stray.peer.id() == id)?;
        Some(self.0.remove(index).peer)
    }

    /// The next stray to search the ring for, round robin. Each search that it outlasts is a sign
    /// that it is outside our ring.
    pub fn rotate(&mut self) -> Option<NodeId> {
        let mut stray = (!self.0.is_empty()).then(|| self.0.remove(0))?;
        stray.doubts = stray.doubts.saturating_add(1);
        self.0.push(stray);
        self.0.last().map(|stray| stray.peer.id())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{contact, id};
    use crate::wire::PartitionId;

    #[test]
    fn a_full_set_keeps_the_strays_that_may_lead_to_another_ring() {
        let mut strays = Strays::default();
        let partition = PartitionId {
            version: 0,
            id: id(0),
        };
        strays.insert(Peer::new(contact(1), partition, 0), false);
        assert_eq!(strays.rotate(), Some(id(1)));
        for number in 2..40 {
            strays.insert(Peer::new(contact(number), partition, 0), number == 2);
        }
        let kept: Vec<_> = strays.peers().map(Peer::id).collect();
        assert_eq!((kept.len(), &kept[..2]), (MAX_STRAYS, &[id(1), id(2)][..]));
    }
}
