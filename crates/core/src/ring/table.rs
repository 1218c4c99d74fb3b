//! The routing table.

use std::net::SocketAddr;

use crate::wire::{Neighbours, Share, WireContact};
use crate::{Contact, Label, Link, NodeId, Role};

pub(crate) const SUCCESSORS: usize = 8;

/// A peer that has answered a ping, and has not failed one since.
#[derive(Debug, Clone)]
pub(crate) struct Peer {
    pub contact: Contact,
    pub label: Label,
    pub rtt_ms: u64,
    /// When it last showed that it hears us.
    pub heard_ms: u64,
    /// What it must echo to show that again.
    pub token: u32,
    /// What we must echo.
    pub echo: u32,
    /// Names the list of its neighbours that we last got; 0 asks for the list.
    pub view: u32,
    pub its_predecessor: Option<NodeId>,
    pub its_successor: Option<NodeId>,
    /// Another address that claims this id. It is tried if the present one fails.
    pub other_addr: Option<SocketAddr>,
    /// A later successor that the first one does not list: it has gone, or is in another ring.
    pub is_unlisted: bool,
    pub share: Option<Share>,
}

impl Peer {
    pub fn new(contact: Contact, label: Label, now_ms: u64) -> Self {
        Self {
            contact,
            label,
            rtt_ms: 0,
            heard_ms: now_ms,
            token: 0,
            echo: 0,
            view: 0,
            its_predecessor: None,
            its_successor: None,
            other_addr: None,
            is_unlisted: false,
            share: None,
        }
    }

    pub fn id(&self) -> NodeId {
        self.contact.id
    }

    pub fn link(&self, role: Role) -> Link {
        Link {
            contact: self.contact,
            role,
            label: self.label,
            rtt_ms: self.rtt_ms,
        }
    }
}

/// Peers in clockwise order from this node.
///
/// Pointers are not stored but follow from the order: the first few are the successors, the last
/// are the predecessors, and a finger is the first peer at or beyond a power of two. A peer that is
/// none of these is dropped, so the table never exceeds 128 fingers and its neighbours.
#[derive(Debug, Clone)]
pub(crate) struct Table {
    id: NodeId,
    predecessors: usize,
    peers: Vec<Peer>,
}

impl Table {
    pub fn new(id: NodeId, predecessors: usize) -> Self {
        Self {
            id,
            predecessors,
            peers: Vec::new(),
        }
    }

    pub fn peers(&self) -> &[Peer] {
        &self.peers
    }

    pub fn successor(&self) -> Option<&Peer> {
        self.peers.first()
    }

    pub fn predecessor(&self) -> Option<&Peer> {
        self.peers.last()
    }

    pub fn successors(&self) -> &[Peer] {
        &self.peers[..self.peers.len().min(SUCCESSORS)]
    }

    pub fn peers_mut(&mut self) -> &mut [Peer] {
        &mut self.peers
    }

    /// Nearest first.
    pub fn predecessors(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().rev().take(self.predecessors)
    }

    /// The distinct fingers after the successor, nearest first.
    pub fn fingers(&self) -> impl Iterator<Item = &Peer> + Clone {
        let pairs = self.peers.windows(2);
        pairs.filter_map(|pair| {
            self.opens_octave(&pair[0], pair[1].id())
                .then_some(&pair[1])
        })
    }

    fn octave(&self, id: NodeId) -> Option<u32> {
        self.id.distance_to(id).checked_ilog2()
    }

    fn opens_octave(&self, previous: &Peer, id: NodeId) -> bool {
        self.octave(id) > self.octave(previous.id())
    }

    /// The id's index, or where it would go.
    pub fn place(&self, id: NodeId) -> Result<usize, usize> {
        let distance = |peer: &Peer| self.id.distance_to(peer.id());
        self.peers
            .binary_search_by_key(&self.id.distance_to(id), distance)
    }

    pub fn get(&self, id: NodeId) -> Option<&Peer> {
        self.place(id).ok().map(|index| &self.peers[index])
    }

    pub fn get_mut(&mut self, id: NodeId) -> Option<&mut Peer> {
        self.place(id).ok().map(|index| &mut self.peers[index])
    }

    /// Whether the id is not here yet, and would improve a pointer.
    pub fn wants(&self, id: NodeId) -> bool {
        id != self.id
            && self.place(id).is_err_and(|index| {
                index < SUCCESSORS
                    || index + self.predecessors > self.peers.len()
                    || self.opens_octave(&self.peers[index - 1], id)
            })
    }

    /// Whether the id would be the new successor or the new predecessor.
    pub fn wants_next_door(&self, id: NodeId) -> bool {
        id != self.id && [Err(0), Err(self.peers.len())].contains(&self.place(id))
    }

    /// Returns the peers that no longer serve a pointer.
    pub fn insert(&mut self, peer: Peer) -> Vec<Peer> {
        if let (Err(index), true) = (self.place(peer.id()), peer.id() != self.id) {
            self.peers.insert(index, peer);
        }
        let mut displaced = Vec::new();
        for index in (SUCCESSORS..self.peers.len().saturating_sub(self.predecessors)).rev() {
            if !self.opens_octave(&self.peers[index - 1], self.peers[index].id()) {
                displaced.push(self.peers.remove(index));
            }
        }
        displaced
    }

    pub fn remove(&mut self, id: NodeId) -> Option<Peer> {
        self.place(id).ok().map(|index| self.peers.remove(index))
    }

    /// The next hop towards a point: the last peer before it. `None` if that is this node.
    pub fn closest_before(&self, target: NodeId) -> Option<&Peer> {
        if target == self.id {
            return self.predecessor();
        }
        let (Ok(index) | Err(index)) = self.place(target);
        self.peers[..index].last()
    }

    /// Finger targets that have a better node than ours, going by what peers say precedes them.
    pub fn stale_finger_targets(&self) -> Vec<NodeId> {
        let mut targets = Vec::new();
        for pair in self.peers.windows(2).skip(SUCCESSORS - 1) {
            let between = |id: &NodeId| id.is_between(pair[0].id(), pair[1].id());
            let unknown = pair[1].its_predecessor.filter(between);
            if let (Some(held), Some(last)) = (
                self.octave(pair[0].id()),
                unknown.and_then(|id| self.octave(id)),
            ) {
                targets.extend((held + 1..=last).map(|octave| self.id.plus(1 << octave)));
            }
        }
        targets
    }

    pub fn estimated_nodes(&self) -> u64 {
        match self.peers.get(SUCCESSORS - 1) {
            Some(last) if self.peers.len() > SUCCESSORS => {
                let gap = self.id.distance_to(last.id()) / SUCCESSORS as u128;
                let estimate = u64::try_from(u128::MAX / gap.max(1)).unwrap_or(u64::MAX);
                estimate.max(self.peers.len() as u64 + 1)
            }
            _ => self.peers.len() as u64 + 1,
        }
    }

    /// Changes when the neighbours do. Ids are hashes already, so mixing them is enough.
    pub fn view(&self) -> u32 {
        let neighbours = self.successors().iter().chain(self.predecessors());
        let mixed = neighbours.fold(0_u32, |mixed, Peer { contact, .. }| {
            let ip = match contact.addr {
                SocketAddr::V4(addr) => addr.ip().to_bits(),
                SocketAddr::V6(addr) => addr.ip().to_bits() as u32,
            };
            let peer = contact.id.0 as u32 ^ (contact.id.0 >> 96) as u32 ^ ip;
            (mixed.rotate_left(5) ^ peer).wrapping_mul(0x9e37_79b9) ^ u32::from(contact.addr.port())
        });
        mixed.max(1)
    }

    pub fn neighbours(&self) -> Neighbours {
        let wire = |peer: &Peer| WireContact::from(peer.contact);
        Neighbours {
            view: self.view(),
            successors: self.successors().iter().map(wire).collect(),
            predecessors: self.predecessors().map(wire).collect(),
        }
    }

    pub fn links(&self) -> impl Iterator<Item = Link> {
        self.peers.iter().enumerate().map(|(index, peer)| {
            peer.link(match index {
                0 => Role::Successor,
                _ if index + 1 == self.peers.len() => Role::Predecessor,
                1..SUCCESSORS => Role::Successor,
                _ if self.opens_octave(&self.peers[index - 1], peer.id()) => Role::Finger,
                _ => Role::Predecessor,
            })
        })
    }
}
