//! Messages that carry writes.

use minicbor::bytes::ByteSlice;
use minicbor::{Decode, Encode};

use super::{CARGO_BYTES, Fingerprint, WireContact};
use crate::NodeId;
use crate::replica::Prefix;
use crate::replica::{RangeSet, Token};

/// New writes for the receiver, to be passed on to every node strictly between two ids.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Push<'a> {
    /// Drawn by the writer, and the same all down the tree.
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub after: NodeId,
    #[n(2)]
    pub before: NodeId,
    #[b(3)]
    pub cargo: Cargo<'a>,
    /// How often, on the way here, it has been sent round a silent node.
    #[n(4)]
    pub detours: u8,
}

#[derive(Debug, Encode, Decode)]
pub(crate) struct PushAck {
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub after: NodeId,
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
    /// Tells this write's pieces from another's: its key in a repair, otherwise a hash.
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
    /// Only writes at these places count. `None` is all.
    #[n(6)]
    pub scope: Option<RangeSet>,
    /// The sender is a gateway, and wants new writes as they come.
    #[n(7)]
    pub is_gateway: Option<bool>,
    /// With fingerprints of writes: one bit for each sixteenth of `range` that counts.
    #[n(8)]
    pub only_parts: Option<u16>,
    /// Asks for just the writes with these keys, of 16 bytes each.
    #[cbor(b(9), with = "minicbor::bytes")]
    pub only_keys: Option<&'a [u8]>,
    /// Asks instead for the keys of the writes that the receiver has learned within so many
    /// milliseconds, the latest first, but for so many.
    #[n(10)]
    pub news: Option<(u64, u32)>,
}

#[derive(Debug, Encode, Decode)]
pub(crate) struct Compared<'a> {
    #[n(0)]
    pub nonce: u64,
    /// Of all that the sender holds in the scope.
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
    /// Where in the scope the sender knows that it lacks nothing.
    #[n(5)]
    pub known: Option<RangeSet>,
    /// The parts in `look_into` may be asked for together, with `only_parts`.
    #[n(6)]
    pub takes_groups: Option<bool>,
    /// Keys of 16 bytes each.
    #[cbor(b(7), with = "minicbor::bytes")]
    pub news: Option<&'a [u8]>,
}

/// Tells the receiver that the sender holds writes that it lacks.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Nudge {
    #[n(0)]
    pub scope: Option<RangeSet>,
    /// Asks for a `Receipt` with this nonce.
    #[n(1)]
    pub receipt: Option<u64>,
}

/// The sender has on disk all that the receiver held at these places when it nudged.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Receipt {
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub places: RangeSet,
}

/// One step of a lookup.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Ask<'a> {
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub place: Token,
    /// Without a name, only the way to the place is wanted.
    #[cbor(b(2), with = "minicbor::bytes")]
    pub name: Option<&'a [u8]>,
    /// How much of the evidence has come.
    #[n(3)]
    pub offset: u32,
}

#[derive(Debug, Encode, Decode)]
pub(crate) struct Answer<'a> {
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub closer: Vec<WireContact>,
    #[n(2)]
    pub following: Vec<WireContact>,
    #[n(3)]
    pub is_holder: bool,
    /// The sender knows the place, so what its evidence lacks does not exist.
    #[n(4)]
    pub is_complete: bool,
    #[b(5)]
    pub evidence: Option<Piece<'a>>,
}
