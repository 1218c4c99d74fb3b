//! Messages that keep the ring and its labels.

use minicbor::{Decode, Encode};

use super::{Addr, Fingerprint, WireContact};
use crate::replica::RangeSet;
use crate::{Label, NodeId};

/// Gossip and failure detection in one.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Ping {
    /// Random but for the last four bits, which count resends. Also the fingerprint's salt.
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub label: Label,
    #[n(2)]
    pub writes: u64,
    #[n(3)]
    pub fingerprint: Fingerprint,
    /// The `view` of the receiver's neighbours that the sender last got, or 0.
    #[n(4)]
    pub view: u32,
    /// The receiver's last `token`, which shows that the sender hears it.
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
#[derive(Debug, Encode, Decode)]
pub(crate) struct Ack {
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub token: u32,
    #[n(2)]
    pub label: Option<AnnouncedLabel>,
    /// How many writes the sender holds, if the fingerprints differ.
    #[n(3)]
    pub writes: Option<u64>,
    #[n(4)]
    pub neighbours: Option<Neighbours>,
    /// Only in the reply to a ping that bore the sender's own id.
    #[n(5)]
    pub twin: Option<Twin>,
    #[n(6)]
    pub share: Option<Share>,
}

#[derive(Debug, Clone, Copy, Encode, Decode)]
pub(crate) struct AnnouncedLabel {
    #[n(0)]
    pub label: Label,
    /// Where the named node is, if it is not the sender.
    #[n(1)]
    pub addr: Option<Addr>,
}

/// Both lists start with the nearest.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Neighbours {
    #[n(0)]
    pub view: u32,
    #[n(1)]
    pub successors: Vec<WireContact>,
    #[n(2)]
    pub predecessors: Vec<WireContact>,
}

#[derive(Debug, Encode, Decode)]
pub(crate) struct Twin {
    #[n(0)]
    pub incarnation: u64,
    #[n(1)]
    pub uptime_ms: u64,
    /// The node's signature on the ping's nonce and the fields above. Any member can claim an id.
    #[cbor(n(2), with = "minicbor::bytes")]
    pub proof: Option<[u8; 64]>,
}

/// Peers to be routed to their places in the receiver's ring.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Hints {
    #[n(0)]
    pub hops: u8,
    #[n(1)]
    pub peers: Vec<WireContact>,
    /// The sender is a hint too. It cannot name its own address.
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

/// From the last node before the target.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Found {
    #[n(0)]
    pub target: NodeId,
    #[n(1)]
    pub successor: Option<WireContact>,
}

/// What a node holds, in a cluster that shards.
#[derive(Debug, Clone, Encode, Decode)]
pub(crate) struct Share {
    #[n(0)]
    pub arc: RangeSet,
    /// 0 for a full replica.
    #[n(1)]
    pub replicas: u8,
    /// It knows that users have written names, so a node that lacks them must not deny them.
    #[n(2)]
    pub has_history: bool,
}

/// The sender is leaving the ring for good. It counts only as the reply to a ping.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Leaving {
    #[n(0)]
    pub nonce: u64,
}

/// Asks for the receiver's successors, for an address book. Unlike a ping, it makes no link.
#[derive(Debug, Encode, Decode)]
pub(crate) struct RollCall {
    #[n(0)]
    pub nonce: u64,
}

#[derive(Debug, Encode, Decode)]
pub(crate) struct Roll {
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub successors: Vec<WireContact>,
}
