//! Peer messages, in CBOR with numbered fields.
//!
//! Field and message numbers are append-only, and new fields are optional. A node skips fields
//! that it does not know, and ignores messages that it does not know.

mod addr;
mod records;
mod ring;
#[cfg(test)]
mod tests;

use minicbor::{Decode, Encode};

pub(crate) use addr::{Addr, is_one_node};
pub(crate) use records::*;

pub(crate) use crate::record::encode;
pub(crate) use ring::*;

use crate::{Contact, NodeId, Traffic};

/// Room for writes in one datagram, after the largest set of other fields.
pub(crate) const CARGO_BYTES: usize = 1040;
/// A set of places in a message is cut to this many ranges.
pub(crate) const MAX_SENT_RANGES: usize = 4;
/// What CBOR adds to one write in a list.
pub(crate) const CARGO_ITEM_OVERHEAD_BYTES: usize = 3;
/// Routed messages stop after this many hops. Correct tables never need as many.
pub(crate) const MAX_HOPS: u8 = 160;

/// The part of a request's nonce that tells its resends apart.
pub(crate) const ATTEMPT_BITS: u64 = 0xf;

/// A hash cut to 8 bytes under a fresh salt, so that nobody can prepare a collision.
pub(crate) type Fingerprint = u64;

pub(crate) fn fingerprint(salt: u64, data: &[u8]) -> Fingerprint {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&salt.to_be_bytes());
    u64::from_be_bytes(crate::record::hash_prefix(
        blake3::keyed_hash(&key, data).as_bytes(),
    ))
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
    #[n(10)]
    Receipt(#[n(0)] Receipt),
    #[n(11)]
    Ask(#[b(0)] Ask<'a>),
    #[n(12)]
    Answer(#[b(0)] Answer<'a>),
    #[n(13)]
    Leaving(#[n(0)] Leaving),
    #[n(14)]
    RollCall(#[n(0)] RollCall),
    #[n(15)]
    Roll(#[n(0)] Roll),
}

impl Message<'_> {
    pub fn traffic(&self) -> Traffic {
        match self {
            Self::Ping(_) => Traffic::Ping,
            Self::Ack(_) => Traffic::Ack,
            Self::Hints(_) | Self::Find(_) | Self::Found(_) | Self::Leaving(_) => Traffic::Ring,
            Self::RollCall(_) | Self::Roll(_) => Traffic::Ring,
            Self::Push(_) => Traffic::Push,
            Self::PushAck(_) => Traffic::PushAck,
            Self::Compare(_) | Self::Compared(_) | Self::Nudge(_) | Self::Receipt(_) => {
                Traffic::Repair
            }
            Self::Ask(_) | Self::Answer(_) => Traffic::Lookup,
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
