//! Messages that keep the ring and the partition id.

use minicbor::{Decode, Encode};

use super::contact::{Addr, WireContact};
use super::nonce::Fingerprint;
use super::partition_id::PartitionId;
use crate::record::NodeId;
use crate::replica::RangeSet;

/// Routed messages stop after this many hops. Correct tables never need as many.
pub(crate) const MAX_HOPS: u8 = 160;

/// Gossip and failure detection in one.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Ping {
    /// Random but for the last four bits, which count resends. Also the fingerprint's salt.
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub partition: PartitionId,
    /// How many writes the sender holds.
    #[n(2)]
    pub writes: u64,
    #[n(3)]
    pub fingerprint: Fingerprint,
    /// The hash of the receiver's neighbours as the sender last got them, or 0.
    #[n(4)]
    pub neighbours_hash: u32,
    /// The receiver's last `challenge`, which shows that the sender hears it.
    #[n(5)]
    pub echo: u32,
    /// With shares, `writes` and `fingerprint` cover only what both nodes hold.
    #[n(6)]
    pub share: Option<Share>,
    /// Many of the sender's links have just gone silent, so the receiver's may have too.
    #[n(7)]
    pub alarm: Option<bool>,
}

/// The reply to a ping. It leaves out all that the ping showed to be known.
#[derive(Debug, Default, Encode, Decode)]
pub(crate) struct Ack {
    #[n(0)]
    pub nonce: u64,
    /// A random number for the receiver to echo in its next ping, or 0.
    #[n(1)]
    pub challenge: u32,
    #[n(2)]
    pub partition: Option<Announcement>,
    /// How many writes the sender holds, if the fingerprints differ.
    #[n(3)]
    pub writes: Option<u64>,
    #[n(4)]
    pub neighbours: Option<Neighbours>,
    /// Only in the reply to a ping that bore the sender's own id.
    #[n(5)]
    pub duplicate: Option<DuplicateProof>,
    #[n(6)]
    pub share: Option<Share>,
    /// Set while the sender is catching up. Release 0.1.0 never says so.
    #[n(7)]
    pub lag: Option<Lag>,
}

/// How far behind its cluster a node is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Lag {
    /// How many writes it held when it was last complete, or 0 if none of them was a user's.
    #[n(0)]
    pub whole_writes: u64,
    /// How many writes it knows a complete node to hold, or 0.
    #[n(1)]
    pub expected_writes: u64,
    /// It has fetched the common token: the zones and the grants.
    #[n(2)]
    pub has_zones: bool,
}

/// A partition id, and where to find the node that it names.
#[derive(Debug, Clone, Copy, Encode, Decode)]
pub(crate) struct Announcement {
    #[n(0)]
    pub partition: PartitionId,
    /// `None` if the named node is the sender.
    #[n(1)]
    pub addr: Option<Addr>,
}

/// The sender's neighbours. Both lists start with the nearest.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Neighbours {
    #[n(0)]
    pub hash: u32,
    #[n(1)]
    pub successors: Vec<WireContact>,
    #[n(2)]
    pub predecessors: Vec<WireContact>,
}

/// Shows that the sender has the receiver's own key, and says how long it has been running.
#[derive(Debug, Encode, Decode)]
pub(crate) struct DuplicateProof {
    #[n(0)]
    pub incarnation: u64,
    #[n(1)]
    pub uptime_ms: u64,
    /// Signs the ping's nonce and the fields above, since any member can claim any id.
    #[cbor(n(2), with = "minicbor::bytes")]
    pub signature: Option<[u8; 64]>,
}

/// Peers to be routed to their positions in the receiver's ring.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Hints {
    #[n(0)]
    pub hops: u8,
    #[n(1)]
    pub peers: Vec<WireContact>,
    /// The sender is a hint too. It cannot list itself, as it does not know its own address.
    #[n(2)]
    pub and_sender: bool,
}

/// Asks who follows a point of the ring.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Find {
    #[n(0)]
    pub hops: u8,
    #[n(1)]
    pub target: NodeId,
    /// Where the reply goes, if not to the sender.
    #[n(2)]
    pub origin: Option<Addr>,
}

/// The reply to a `Find`, from the last node before the target.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Found {
    #[n(0)]
    pub target: NodeId,
    #[n(1)]
    pub successor: Option<WireContact>,
}

/// The part of the names that a node holds, in a cluster that shards.
#[derive(Debug, Clone, Encode, Decode)]
pub(crate) struct Share {
    #[n(0)]
    pub ranges: RangeSet,
    /// The node's replica count, or 0 for a full replica.
    #[n(1)]
    pub replicas: u8,
    /// It knows that users have written names, so a node that lacks them must not deny them.
    #[n(2)]
    pub has_history: bool,
}

/// The sender is leaving the ring for good. It is believed only as the reply to a ping.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Leaving {
    #[n(0)]
    pub nonce: u64,
}

/// Asks for the receiver's successors, for an address book. Unlike a ping, it makes no link.
#[derive(Debug, Encode, Decode)]
pub(crate) struct GetSuccessors {
    #[n(0)]
    pub nonce: u64,
}

/// The reply to `GetSuccessors`.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Successors {
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub successors: Vec<WireContact>,
}
