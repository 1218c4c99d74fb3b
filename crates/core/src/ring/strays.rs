//! Working links that improve no pointer.
//!
//! Such a link may be the only one between two rings, or between two groups of nodes that cannot
//! reach each other directly. So it is kept, and gossiped over, until a search of our own ring
//! finds the peer.

use super::Peer;
use crate::NodeId;

const MAX_STRAYS: usize = 8;

#[derive(Debug, Clone)]
struct Stray {
    peer: Peer,
    /// Counts the signs that it is outside our ring.
    doubts: u8,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Strays(Vec<Stray>);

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

    /// The one whose turn it is. It is doubted more each time that it is still here.
    pub fn next_in_turn(&mut self) -> Option<&mut Peer> {
        let mut stray = (!self.0.is_empty()).then(|| self.0.remove(0))?;
        stray.doubts = stray.doubts.saturating_add(1);
        self.0.push(stray);
        self.0.last_mut().map(|stray| &mut stray.peer)
    }
}
