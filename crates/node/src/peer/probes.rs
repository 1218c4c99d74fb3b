//! The packets with which `ringdns doctor` tests a path, and what it needs to know of strangers.
//!
//! Probes are sealed like every other packet, and a reply is as long as its probe.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};

use ringdns_core::NodeId;

use crate::sys::clock::wall_ms;
use crate::sys::lock;
use crate::sys::random;

/// No CBOR item starts with it, so the core's messages cannot be taken for probes.
const MARK: u8 = 0xff;
const MAX_STRANGERS: usize = 16;
const MAX_UNREAD_REPLIES: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Probe = 2,
    Reply = 3,
    /// Asks for the reply from a new port, which a firewall takes for a new conversation.
    CallRequest = 4,
    Call = 5,
}

/// A probe or its reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Probe {
    pub(crate) kind: Kind,
    nonce: u64,
    pub(crate) id: NodeId,
    /// Tells two processes with one id from one process with two addresses.
    pub(crate) run: u64,
    pub(crate) wall_ms: u64,
    /// With the padding.
    pub(crate) bytes: usize,
}

impl Probe {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut payload = vec![MARK, self.kind as u8];
        payload.extend(self.nonce.to_be_bytes());
        payload.extend(self.id.0.to_be_bytes());
        payload.extend(self.run.to_be_bytes());
        payload.extend(self.wall_ms.to_be_bytes());
        payload.resize(payload.len().max(self.bytes), 0);
        payload
    }

    pub(crate) fn decode(payload: &[u8]) -> Option<Self> {
        let (&[MARK, number], rest) = payload.split_first_chunk()? else {
            return None;
        };
        let kinds = [Kind::Probe, Kind::Reply, Kind::CallRequest, Kind::Call];
        let (nonce, rest) = rest.split_first_chunk()?;
        let (id, rest) = rest.split_first_chunk()?;
        let (run, rest) = rest.split_first_chunk()?;
        Some(Self {
            kind: kinds.into_iter().find(|kind| *kind as u8 == number)?,
            nonce: u64::from_be_bytes(*nonce),
            id: NodeId(u128::from_be_bytes(*id)),
            run: u64::from_be_bytes(*run),
            wall_ms: u64::from_be_bytes(*rest.first_chunk()?),
            bytes: payload.len(),
        })
    }
}

pub(crate) struct Probes {
    pub(crate) run: u64,
    /// By nonce.
    waiting: Mutex<HashMap<u64, SyncSender<Probe>>>,
    /// The latest first.
    strangers: Mutex<VecDeque<(SocketAddr, Instant)>>,
}

/// The probes to one address, and their replies.
pub(crate) struct Conversation<'a> {
    probes: &'a Probes,
    nonce: u64,
    pub(crate) replies: Receiver<Probe>,
}

impl Probes {
    pub(crate) fn new() -> Self {
        Self {
            run: u64::from_ne_bytes(random()),
            waiting: Mutex::default(),
            strangers: Mutex::default(),
        }
    }

    pub(crate) fn converse(&self) -> Conversation<'_> {
        let nonce = u64::from_ne_bytes(random());
        let (sender, replies) = mpsc::sync_channel(MAX_UNREAD_REPLIES);
        lock(&self.waiting).insert(nonce, sender);
        Conversation {
            probes: self,
            nonce,
            replies,
        }
    }

    /// Returns the reply that is owed, if any.
    pub(crate) fn take(&self, probe: Probe, own_id: NodeId) -> Option<Probe> {
        let kind = match probe.kind {
            Kind::Probe => Kind::Reply,
            Kind::CallRequest => Kind::Call,
            Kind::Reply | Kind::Call => {
                let _ = lock(&self.waiting).get(&probe.nonce)?.try_send(probe);
                return None;
            }
        };
        Some(Probe {
            kind,
            id: own_id,
            run: self.run,
            wall_ms: wall_ms(),
            ..probe
        })
    }

    /// A packet had the form of ours, and another key.
    pub(crate) fn note_stranger(&self, address: SocketAddr) {
        let mut strangers = lock(&self.strangers);
        strangers.retain(|(known, _)| *known != address);
        strangers.truncate(MAX_STRANGERS - 1);
        strangers.push_front((address, Instant::now()));
    }

    pub(crate) fn strangers_within(&self, age: Duration) -> Vec<SocketAddr> {
        let strangers = lock(&self.strangers);
        let recent = strangers.iter().filter(|(_, at)| at.elapsed() < age);
        recent.map(|(address, _)| *address).collect()
    }
}

impl Conversation<'_> {
    /// Only a reply fills in the id, the run and the clock.
    pub(crate) fn probe(&self, kind: Kind, bytes: usize) -> Probe {
        Probe {
            kind,
            nonce: self.nonce,
            id: NodeId(0),
            run: 0,
            wall_ms: 0,
            bytes,
        }
    }
}

impl Drop for Conversation<'_> {
    fn drop(&mut self) {
        lock(&self.probes.waiting).remove(&self.nonce);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_format_is_frozen_and_a_cut_probe_is_none() {
        let bytes = "ff03 0000000000000001 00000000000000000000000000000002 \
                     0000000000000003 0000000000000004";
        let bytes = hex::decode(bytes.replace(' ', "")).unwrap();
        let probe = Probe::decode(&bytes).unwrap();
        let fields = (probe.kind, probe.nonce, probe.id, probe.run, probe.wall_ms);
        assert_eq!(fields, (Kind::Reply, 1, NodeId(2), 3, 4));
        assert_eq!(probe.encode(), bytes);
        for length in 0..bytes.len() {
            assert_eq!(Probe::decode(&bytes[..length]), None);
        }
    }

    #[test]
    fn a_reply_is_as_long_as_its_probe_and_draws_none() {
        let (asker, asked) = (Probes::new(), Probes::new());
        let conversation = asker.converse();
        let probe = conversation.probe(Kind::Probe, 500);
        let reply = asked.take(probe, NodeId(7)).unwrap();
        assert_eq!(reply.encode().len(), 500);
        assert_eq!(asked.take(reply, NodeId(7)), None);
        assert_eq!(asker.take(reply, NodeId(8)), None);
        assert_eq!(conversation.replies.try_recv(), Ok(reply));
    }
}
