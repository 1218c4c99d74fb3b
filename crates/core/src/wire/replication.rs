//! Messages that move writes between replicas.

use minicbor::bytes::ByteSlice;
use minicbor::{Decode, Encode};

use super::fragment::Fragment;
use super::nonce::Fingerprint;
use crate::record::NodeId;
use crate::replica::{Prefix, RangeSet};

/// Room for writes in one datagram, after the largest set of other fields.
pub(crate) const WRITES_BYTES: usize = 1040;
/// What CBOR adds to one write in a list.
pub(crate) const WRITE_OVERHEAD_BYTES: usize = 3;
/// A range set in a message is cut to this many ranges.
pub(crate) const MAX_SENT_RANGES: usize = 4;

/// Whole writes, or one fragment of a write that is too large for a datagram.
#[derive(Debug, Clone, Default, Encode, Decode)]
pub(crate) struct Payload<'a> {
    #[b(0)]
    pub writes: Vec<&'a ByteSlice>,
    #[b(1)]
    pub fragment: Option<Fragment<'a>>,
}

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
    pub payload: Payload<'a>,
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

/// An anti-entropy request: says what the sender holds in a range of keys, and asks for the rest.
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
    /// Only writes in these token ranges count. `None` is all.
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
    /// Asks instead for the keys of the receiver's recent writes, the latest first: how many
    /// milliseconds to go back, and how many keys to skip.
    #[n(10)]
    pub recent: Option<(u64, u32)>,
}

/// The reply to a `Compare`.
#[derive(Debug, Default, Encode, Decode)]
pub(crate) struct Compared<'a> {
    #[n(0)]
    pub nonce: u64,
    /// Of all that the sender holds in the scope.
    #[n(1)]
    pub fingerprint: Fingerprint,
    #[b(2)]
    pub payload: Payload<'a>,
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
    /// The keys of recent writes, of 16 bytes each.
    #[cbor(b(7), with = "minicbor::bytes")]
    pub recent: Option<&'a [u8]>,
}

/// Asks the receiver to pull from the sender, which holds writes that it may lack.
#[derive(Debug, Encode, Decode)]
pub(crate) struct SyncRequest {
    #[n(0)]
    pub scope: Option<RangeSet>,
    /// Asks for a `Receipt` with this nonce.
    #[n(1)]
    pub receipt: Option<u64>,
    /// Summaries of names that the sender keeps as their writer. Asks for an `Outdated`.
    #[cbor(n(2), with = "minicbor::bytes")]
    pub kept: Option<Vec<u8>>,
}

/// Those summaries of a `SyncRequest` that differ from the sender's own.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Outdated {
    #[cbor(n(0), with = "minicbor::bytes")]
    pub kept: Vec<u8>,
}

/// The sender has on disk all that the receiver held in these ranges at its `SyncRequest`.
#[derive(Debug, Encode, Decode)]
pub(crate) struct Receipt {
    #[n(0)]
    pub nonce: u64,
    #[n(1)]
    pub ranges: RangeSet,
}
