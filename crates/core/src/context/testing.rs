//! Numbered nodes for the unit tests of components, and ways to read what one has sent.
//!
//! Node `n` has an id whose first byte is `n`, so the numbers are in ring order.

use std::net::{IpAddr, SocketAddr};

use super::Context;
use crate::config::{Config, Replicas};
use crate::event::Event;
use crate::path::Transmit;
use crate::record::testing::{author, name};
use crate::record::{Name, NodeId, Write, fixed_write};
use crate::replica::{RangeSet, Replica};
use crate::wire::{Contact, Message, Packet};

pub(crate) fn id(number: u8) -> NodeId {
    NodeId(u128::from(number) << 120)
}

pub(crate) fn contact(number: u8) -> Contact {
    let addr = ([192, 0, 2, number], 7653).into();
    let id = id(number);
    Contact { id, addr }
}

pub(crate) fn number_at(addr: SocketAddr) -> u8 {
    match addr.ip() {
        IpAddr::V4(ip) => ip.octets()[3],
        IpAddr::V6(_) => panic!("{addr} is no numbered node"),
    }
}

/// The tokens after one node, up to another.
pub(crate) fn arc(after: u8, last: u8) -> RangeSet {
    RangeSet::arc(id(after), id(last))
}

/// The context of a full replica at time 0.
pub(crate) fn context(number: u8) -> Context {
    Context::new(0, Config::default(), id(number), [number; 32])
}

pub(crate) fn sharded_context(number: u8, copies: u8) -> Context {
    let mut cx = context(number);
    cx.config.replicas = Replicas::Count(copies);
    cx
}

pub(crate) fn numbered_name(number: u32) -> Name {
    name(&format!("n{number}.zone"))
}

/// A write of one record of so many bytes.
pub(crate) fn sized_write(number: u32, bytes: usize) -> Write {
    fixed_write(&author(9), &numbered_name(number), 16, &vec![1; bytes])
}

pub(crate) fn numbered_write(number: u32) -> Write {
    sized_write(number, 2)
}

pub(crate) fn replica_of(numbers: impl IntoIterator<Item = u32>) -> Replica {
    let mut replica = Replica::new();
    replica.merge(numbers.into_iter().map(numbered_write));
    replica
}

impl Transmit {
    pub(crate) fn message(&self) -> Message<'_> {
        minicbor::decode::<Packet>(&self.payload).unwrap().message
    }
}

impl Context {
    pub fn pass_rounds(&mut self, rounds: u64) {
        self.advance(self.after_rounds(rounds));
    }

    /// Takes all that has been sent.
    pub fn sent(&mut self) -> Vec<Transmit> {
        std::iter::from_fn(|| self.poll_transmit()).collect()
    }

    /// Takes the one packet that has been sent.
    #[track_caller]
    pub fn sent_one(&mut self) -> Transmit {
        let [only] = self.sent().try_into().expect("exactly one packet");
        only
    }

    /// Takes all that has been sent, and returns the numbers of the nodes that it went to.
    pub fn recipients(&mut self) -> Vec<u8> {
        self.sent().iter().map(|it| number_at(it.to)).collect()
    }

    pub fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.poll_event()).collect()
    }
}

/// Binds the body of a packet's message, which must be of the given kind.
macro_rules! expect_message {
    ($kind:ident, $transmit:expr) => {
        match $transmit.message() {
            crate::wire::Message::$kind(body) => body,
            other => panic!("expected {}, got {other:?}", stringify!($kind)),
        }
    };
}
pub(crate) use expect_message;
