//! Packets that wait for the caller to send them.

use std::collections::VecDeque;
use std::net::SocketAddr;

use tracing::trace;

use crate::record::{NodeId, encode};
use crate::wire::{MAX_PAYLOAD_BYTES, Message, Packet, Traffic};

/// A datagram for the caller to seal and send.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Transmit {
    pub to: SocketAddr,
    pub payload: Vec<u8>,
    pub kind: Traffic,
}

/// Encoded packets in the order of sending. The caller empties it after every input.
#[derive(Debug, Clone, Default)]
pub(crate) struct Outbox(VecDeque<Transmit>);

impl Outbox {
    pub fn send(&mut self, from: NodeId, to: SocketAddr, message: Message<'_>) {
        let kind = message.traffic();
        let payload = encode(&Packet { from, message });
        debug_assert!(payload.len() <= MAX_PAYLOAD_BYTES, "{kind:?} is too large");
        trace!(%to, ?kind, bytes = payload.len(), "sending");
        self.0.push_back(Transmit { to, payload, kind });
    }

    pub fn poll(&mut self) -> Option<Transmit> {
        self.0.pop_front()
    }
}
