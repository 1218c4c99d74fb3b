//! What a node tells its host.

use std::net::SocketAddr;

use crate::{ChangeError, Delta, Label, Lookup, NodeId};

/// A peer, and where it was last reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Contact {
    pub id: NodeId,
    pub addr: SocketAddr,
}

/// A datagram for the host to seal and send.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Transmit {
    pub to: SocketAddr,
    pub payload: Vec<u8>,
    pub kind: Traffic,
}

/// What a datagram is for, for counters and pictures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Traffic {
    Ping,
    Ack,
    /// Hints and searches that mend the ring.
    Ring,
    Push,
    PushAck,
    Repair,
    Lookup,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// Writes came from peers, or were handed over to them: store the change and serve it.
    Learned(Delta),
    /// A peer offered a write that the administrator's grants do not cover.
    Refused(ChangeError),
    /// `Node::contacts` has changed and is worth storing again.
    ContactsChanged,
    /// Store these for `Node::restore_address_book` at the next start. Only when sharded.
    AddressBookChanged(Vec<Contact>),
    /// Store these bytes, in order with `Learned`, for `Node::restore_knowledge` at the next start.
    KnowledgeChanged(Vec<u8>),
    /// Once all earlier events are durably stored, pass this number to `Node::handle_flushed`.
    /// A peer will drop its copies on our word, so never do so after a failed store.
    Flush(u64),
    LookedUp(Lookup),
    /// A peer keeps another number of copies. Nothing is lost, but hand-overs never finish.
    ReplicasDiffer {
        peer: Contact,
        theirs: u8,
    },
    /// After `Node::leave`: other nodes have confirmed all that this one held.
    Left,
    LabelChanged(Label),
    PeerLost(Contact),
    PeerReturned(Contact),
    /// A peer that was not a working link answered with another partition's label.
    CrossPartitionLink {
        peer: Contact,
        label: Label,
    },
    /// Another running node has this node's key. If `give_way`, this one started later: the host
    /// makes and stores a new key, and calls `Node::replace_identity`.
    IdentityClash {
        addr: SocketAddr,
        give_way: bool,
    },
}

/// A node's view of its place. A lone node is its own successor and predecessor.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    pub id: NodeId,
    pub label: Label,
    pub successor: NodeId,
    pub predecessor: NodeId,
    /// From the density of the successors; exact in rings of up to nine.
    pub estimated_nodes: u64,
}

/// A link that has been confirmed by a two-way exchange.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    pub contact: Contact,
    pub role: Role,
    /// The label in its last reply.
    pub label: Label,
    pub rtt_ms: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Role {
    Successor,
    Finger,
    Predecessor,
    /// Kept only until the ring is shown to reach it.
    Stray,
}
