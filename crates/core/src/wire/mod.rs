//! Peer messages, in CBOR with numbered fields.
//!
//! Field and message numbers are append-only, and new fields are optional. A node skips fields
//! that it does not know, and ignores messages that it does not know.

mod addr;

use minicbor::bytes::ByteSlice;
use minicbor::{Decode, Encode};

pub(crate) use addr::Addr;

use crate::records::keys::Prefix;
use crate::{Contact, Label, NodeId, Traffic};

/// Room for writes in one datagram, after the largest set of other fields.
pub(crate) const CARGO_BYTES: usize = 1080;
/// What CBOR adds to one write in a list.
pub(crate) const CARGO_ITEM_OVERHEAD_BYTES: usize = 3;
/// Routed messages stop after this many hops. Correct tables never need as many.
pub(crate) const MAX_HOPS: u8 = 160;

/// A hash cut to 8 bytes under a fresh salt, so that nobody can prepare a collision.
pub(crate) type Fingerprint = u64;

pub(crate) fn fingerprint(salt: u64, data: &[u8]) -> Fingerprint {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&salt.to_be_bytes());
    u64::from_be_bytes(crate::id::prefix(blake3::keyed_hash(&key, data).as_bytes()))
}

#[derive(Debug, Encode, Decode)]
pub(crate) struct Packet<'a> {
    #[n(0)]
    pub from: NodeId,
    #[b(1)]
    pub message: Message<'a>,
}

#[derive(Debug, Encode, Decode)]
#[cbor(flat)]
pub(crate) enum Message<'a> {
    #[n(0)]
    Ping(#[n(0)] Ping),
    #[n(1)]
    Ack(#[n(0)] Ack),
    #[n(2)]
    Hints(#[n(0)] Hints),
    #[n(3)]
    Find(#[n(0)] Find),
    #[n(4)]
    Found(#[n(0)] Found),
    #[n(5)]
    Push(#[b(0)] Push<'a>),
    #[n(6)]
    PushAck(#[n(0)] PushAck),
    #[n(7)]
    Compare(#[b(0)] Compare<'a>),
    #[n(8)]
    Compared(#[b(0)] Compared<'a>),
    #[n(9)]
    Nudge(#[n(0)] Nudge),
}

impl Message<'_> {
    pub fn traffic(&self) -> Traffic {
        match self {
            Self::Ping(_) => Traffic::Ping,
            Self::Ack(_) => Traffic::Ack,
            Self::Hints(_) | Self::Find(_) | Self::Found(_) => Traffic::Ring,
            Self::Push(_) => Traffic::Push,
            Self::PushAck(_) => Traffic::PushAck,
            Self::Compare(_) | Self::Compared(_) | Self::Nudge(_) => Traffic::Repair,
        }
    }
}

#[derive(Debug, Clone, Copy, Encode, Decode)]
pub(crate) struct WireContact {
    #[n(0)]
    pub id: NodeId,
    #[n(1)]
    pub addr: Addr,
}

impl From<Contact> for WireContact {
    fn from(Contact { id, addr }: Contact) -> Self {
        Self {
            id,
            addr: Addr::from(addr),
        }
    }
}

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

/// New writes for the receiver, to be passed on to every node strictly between two ids.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Push<'a> {
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub after: NodeId,
    #[n(2)]
    pub before: NodeId,
    #[b(3)]
    pub cargo: Cargo<'a>,
}

#[derive(Debug, Encode, Decode)]
pub(crate) struct PushAck {
    #[n(0)]
    pub nonce: u64,
}

/// Whole writes, or one piece of a write that is too large for a datagram.
#[derive(Debug, Clone, Default, Encode, Decode)]
pub(crate) struct Cargo<'a> {
    #[b(0)]
    pub writes: Vec<&'a ByteSlice>,
    #[b(1)]
    pub piece: Option<Piece<'a>>,
}

#[derive(Debug, Clone, Copy, Encode, Decode)]
pub(crate) struct Piece<'a> {
    /// Tells this write's pieces from another's: its key in a repair, its id in a push.
    #[n(0)]
    pub of: NodeId,
    #[n(1)]
    pub total_bytes: u32,
    #[n(2)]
    pub offset: u32,
    #[cbor(b(3), with = "minicbor::bytes")]
    pub bytes: &'a [u8],
}

impl<'a> Piece<'a> {
    pub fn cut(of: u128, write: &'a [u8], offset: usize) -> Self {
        let rest = write.get(offset..).unwrap_or_default();
        Self {
            of: NodeId(of),
            total_bytes: write.len() as u32,
            offset: offset as u32,
            bytes: &rest[..rest.len().min(CARGO_BYTES - 32)],
        }
    }
}

/// Says what the sender holds in a range of keys, and asks for what it lacks.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Compare<'a> {
    /// Random but for the last four bits, which count resends. Also the fingerprints' salt.
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub range: Prefix,
    /// Eight bytes each: one for each write held, or with `parts_of`, one for each sixteenth.
    #[cbor(b(2), with = "minicbor::bytes")]
    pub fingerprints: &'a [u8],
    /// The narrowest range that has all of the sender's writes in `range`.
    #[n(3)]
    pub parts_of: Option<Prefix>,
    /// Keys up to this one have been dealt with.
    #[n(4)]
    pub after: Option<NodeId>,
    /// The key of a write that is partly received, and how many bytes have come.
    #[n(5)]
    pub resume: Option<(NodeId, u32)>,
}

#[derive(Debug, Encode, Decode)]
pub(crate) struct Compared<'a> {
    #[n(0)]
    pub nonce: u64,
    /// Of all that the sender holds.
    #[n(1)]
    pub fingerprint: Fingerprint,
    #[b(2)]
    pub cargo: Cargo<'a>,
    /// The last key dealt with, if more may follow.
    #[n(3)]
    pub after: Option<NodeId>,
    /// A range, and one bit for each sixteenth of it that needs a closer look.
    #[n(4)]
    pub look_into: Option<(Prefix, u16)>,
}

/// Tells the receiver that the sender holds writes that it lacks.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Nudge {}
