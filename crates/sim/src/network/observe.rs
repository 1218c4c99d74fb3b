//! What can be seen of a network from outside: packets, counters and a log.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use ringdns_core::{Event, SEAL_OVERHEAD_BYTES, Traffic};

use super::HostIndex;

const UDP_HEADER_BYTES: usize = 8;

/// A datagram on its way. The payload is not sealed, but its size counts as if it were.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    pub from: HostIndex,
    pub to: HostIndex,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub kind: Traffic,
    pub payload: Vec<u8>,
    pub sent_ms: u64,
    pub arrives_ms: u64,
}

impl Packet {
    pub fn ip_bytes(&self) -> usize {
        ip_bytes(self.destination, &self.payload)
    }
}

pub(super) fn ip_bytes(to: SocketAddr, payload: &[u8]) -> usize {
    let ip_header_bytes = if to.is_ipv4() { 20 } else { 40 };
    ip_header_bytes + UDP_HEADER_BYTES + SEAL_OVERHEAD_BYTES + payload.len()
}

/// What a tap decides about a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Pass,
    Drop,
    /// Goes to `Network::take_captured` and no further.
    Hold,
    /// Goes on its way, and to `Network::take_captured`.
    Copy,
}

/// Packets sent to peers, whether or not they arrived. Discovery beacons are not counted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    pub messages: u64,
    pub ip_bytes: u64,
}

impl Tally {
    pub(crate) fn count(&mut self, ip_bytes: usize) {
        self.messages += 1;
        self.ip_bytes += ip_bytes as u64;
    }
}

/// Counts since the start, or since `Network::reset_totals`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Totals {
    pub sent: Tally,
    pub by_kind: BTreeMap<Traffic, Tally>,
    pub delivered: u64,
    pub largest_ip_bytes: usize,
    pub identity_clashes: u64,
    pub lost_peers: u64,
    pub label_changes: u64,
    /// Times that a node asked to be woken in the past just after being woken: a busy loop.
    pub spins: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum LogLevel {
    #[default]
    Off,
    Events,
    /// Events, and every packet.
    Packets,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LogEntry {
    pub at_ms: u64,
    pub host: HostIndex,
    pub what: Happening,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Happening {
    /// `cause` sent the packet that led to the event.
    Event {
        event: Event,
        cause: Option<HostIndex>,
    },
    Sent {
        to: HostIndex,
        kind: Traffic,
        ip_bytes: usize,
        /// `None` if it was lost on leaving.
        arrives_ms: Option<u64>,
    },
}
