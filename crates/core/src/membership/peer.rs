//! What a node knows of one peer.

use std::net::SocketAddr;

use crate::path::RoundTrip;
use crate::record::NodeId;
use crate::wire::{Ack, Contact, PartitionId, Share};

/// A link that has been confirmed by a two-way exchange.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    pub contact: Contact,
    pub role: Role,
    /// The partition id in its last reply.
    pub label: PartitionId,
    pub rtt_ms: u64,
}

/// Why a link is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Role {
    Successor,
    Finger,
    Predecessor,
    /// Kept only until the ring is shown to reach it.
    Stray,
}

/// A peer that has answered a ping, and has not failed a check since.
#[derive(Debug, Clone)]
pub(crate) struct Peer {
    pub contact: Contact,
    pub partition: PartitionId,
    pub rtt: RoundTrip,
    /// When it last showed that it hears us.
    pub heard_ms: u64,
    /// What its next ping must echo to show that again.
    pub challenge: u32,
    /// Its challenge to us.
    pub echo: u32,
    /// The hash of its neighbours as we last got them. 0 asks for them again.
    pub neighbours_hash: u32,
    pub its_predecessor: Option<NodeId>,
    pub its_successor: Option<NodeId>,
    /// Another address that claims this id. It is tried if the present one fails.
    pub other_addr: Option<SocketAddr>,
    /// A later successor that the first one does not list: it has gone, or is in another ring.
    pub is_unlisted: bool,
    pub share: Option<Share>,
    /// Its last ack said that it is catching up.
    pub is_lagging: bool,
}

impl Peer {
    pub fn new(contact: Contact, partition: PartitionId, now_ms: u64) -> Self {
        Self {
            contact,
            partition,
            rtt: RoundTrip::default(),
            heard_ms: now_ms,
            challenge: 0,
            echo: 0,
            neighbours_hash: 0,
            its_predecessor: None,
            its_successor: None,
            other_addr: None,
            is_unlisted: false,
            share: None,
            is_lagging: false,
        }
    }

    pub fn id(&self) -> NodeId {
        self.contact.id
    }

    /// Records the peer's reply to one of our pings.
    pub fn note_ack(&mut self, ack: &Ack, partition: PartitionId, rtt_ms: u64, now_ms: u64) {
        self.partition = partition;
        self.heard_ms = now_ms;
        self.echo = ack.challenge;
        self.rtt.update(rtt_ms);
        if let Some(neighbours) = &ack.neighbours {
            self.neighbours_hash = neighbours.hash;
            self.its_successor = neighbours.successors.first().map(|next| next.id);
            self.its_predecessor = neighbours.predecessors.first().map(|last| last.id);
        }
    }

    pub fn link(&self, role: Role) -> Link {
        Link {
            contact: self.contact,
            role,
            label: self.partition,
            rtt_ms: self.rtt.ms(),
        }
    }
}
