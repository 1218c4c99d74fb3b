//! The kinds of message, and the packet that carries one.

use minicbor::{Decode, Encode};

use super::membership::{Ack, Find, Found, GetSuccessors, Hints, Leaving, Ping, Successors};
use super::replication::{Compare, Compared, Outdated, Push, PushAck, Receipt, SyncRequest};
use super::sharding::{Answer, Ask};
use crate::record::NodeId;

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
    /// Anti-entropy and hand-off.
    Repair,
    Lookup,
}

/// What an opened datagram holds.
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
    SyncRequest(#[n(0)] SyncRequest),
    #[n(10)]
    Receipt(#[n(0)] Receipt),
    #[n(11)]
    Ask(#[b(0)] Ask<'a>),
    #[n(12)]
    Answer(#[b(0)] Answer<'a>),
    #[n(13)]
    Leaving(#[n(0)] Leaving),
    #[n(14)]
    GetSuccessors(#[n(0)] GetSuccessors),
    #[n(15)]
    Successors(#[n(0)] Successors),
    #[n(16)]
    Outdated(#[n(0)] Outdated),
}

impl Message<'_> {
    pub fn traffic(&self) -> Traffic {
        match self {
            Self::Ping(_) => Traffic::Ping,
            Self::Ack(_) => Traffic::Ack,
            Self::Hints(_) | Self::Find(_) | Self::Found(_) | Self::Leaving(_) => Traffic::Ring,
            Self::GetSuccessors(_) | Self::Successors(_) => Traffic::Ring,
            Self::Push(_) => Traffic::Push,
            Self::PushAck(_) => Traffic::PushAck,
            Self::Compare(_) | Self::Compared(_) | Self::SyncRequest(_) | Self::Receipt(_) => {
                Traffic::Repair
            }
            Self::Ask(_) | Self::Answer(_) | Self::Outdated(_) => Traffic::Lookup,
        }
    }
}
