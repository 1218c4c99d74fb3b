//! What a node tells its caller.

use std::net::SocketAddr;

use crate::record::{Name, Write};
use crate::replica::{ChangeError, Delta, Replica};
use crate::wire::{Contact, PartitionId};

/// Something for the caller to store, act on or log.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// Writes came from peers, or were handed off to them: store the change and serve it.
    Learned(Delta),
    /// A peer offered a write that the administrator's grants do not cover.
    Refused(ChangeError),
    /// `Node::contacts` has changed and is worth storing again.
    ContactsChanged,
    /// Store these for `Node::restore_address_book` at the next start. Only when sharded.
    AddressBookChanged(Vec<Contact>),
    /// What this node knows to be complete has changed. Store these bytes, in order with
    /// `Learned`, for `Node::restore_knowledge` at the next start.
    KnowledgeChanged(Vec<u8>),
    /// Once all earlier events are durably stored, pass this number to `Node::handle_flushed`.
    /// Never pass it after a failed store: a peer then drops its own copies.
    Flush(u64),
    /// A `Node::lookup` has ended.
    LookedUp(Lookup),
    /// A peer keeps another number of copies. Nothing is lost, but hand-offs never finish.
    ReplicasDiffer {
        peer: Contact,
        theirs: u8,
    },
    /// After `Node::leave`: other nodes have confirmed all that this one held.
    Left,
    /// This node has a new partition id.
    LabelChanged(PartitionId),
    PeerLost(Contact),
    PeerReturned(Contact),
    /// A peer that was not a working link answered with the id of another partition.
    CrossPartitionLink {
        peer: Contact,
        label: PartitionId,
    },
    /// Another running node has this node's key. If `give_way`, this one started later: the caller
    /// makes and stores a new key, and calls `Node::replace_identity`.
    IdentityClash {
        addr: SocketAddr,
        give_way: bool,
    },
}

/// What `Node::lookup` found.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lookup {
    pub name: Name,
    /// The evidence for the name from all who had any, this node included; see
    /// `Replica::evidence`. Merge it into a copy of this node's replica to read it.
    pub writes: Vec<Write>,
    /// A holder that covers the name answered. If not, absence from `writes` means nothing.
    pub is_complete: bool,
    /// Every node asked, in order. Empty if this node is itself such a holder.
    pub path: Vec<Hop>,
}

impl Lookup {
    /// Whether the replica has a write that the lookup did not see, to a name that it depends on.
    pub fn is_outdated_by(&self, replica: &Replica) -> bool {
        let names = self.writes.iter().map(Write::name);
        let held = names.flat_map(|name| replica.writes_to(&name));
        let unseen: Vec<&Write> = held.filter(|held| !self.writes.contains(held)).collect();
        !unseen.is_empty() && {
            let mut merged = replica.clone();
            merged.merge(self.writes.iter().cloned());
            unseen.iter().any(|write| merged.holds(write.as_bytes()))
        }
    }
}

/// One node that a lookup asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hop {
    pub contact: Contact,
    pub outcome: HopOutcome,
    pub rtt_ms: Option<u64>,
}

/// How a node replied to a lookup.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum HopOutcome {
    Silent,
    /// It named nodes nearer to the name.
    Referred,
    /// It should hold the name, but does not have all the data of its token range.
    Unsure,
    Answered,
}
