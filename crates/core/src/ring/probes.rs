//! Pings that await a reply, and what silence means.

use std::net::SocketAddr;

use rand::Rng;

use crate::records::places::Places;
use crate::wire::{Message, Ping, fingerprint};
use crate::{Contact, Event, Node, NodeId};

/// Beyond this, only links that are in use get a ping.
const MAX_PROBES: usize = 192;
const CANDIDATE_ATTEMPTS: u8 = 3;
/// A path that we know nothing of may be slow.
const UNKNOWN_PATH_WAIT_ROUNDS: u64 = 8;
const ATTEMPT_BITS: u64 = 0xf;

/// After this many unanswered pings to one link, all links are checked: a split takes many at once.
fn suspicious_attempts(attempts: u8) -> u8 {
    (attempts * 3 / 4).saturating_sub(3).max(3)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// A link in use, or the node that the label names. Silence has consequences.
    Check,
    /// A peer that was only heard of.
    Candidate,
    /// A lost link or a seed, which may lead to another ring. One ping.
    Reconnect,
}

#[derive(Debug, Clone)]
pub(crate) struct Probe {
    pub addr: SocketAddr,
    pub expected: Option<NodeId>,
    pub purpose: Purpose,
    /// The places that the ping's fingerprint covered.
    pub scope: Places,
    nonce: u64,
    sent: u8,
    attempts: u8,
    started_ms: u64,
    interval_ms: u64,
    deadline_ms: u64,
}

impl Probe {
    pub fn rtt_ms(&self, nonce: u64, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.started_ms + (nonce & ATTEMPT_BITS) * self.interval_ms)
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Probes {
    open: Vec<Probe>,
    next_sweep_ms: u64,
}

impl Probes {
    pub fn next_deadline_ms(&self) -> Option<u64> {
        self.open.iter().map(|probe| probe.deadline_ms).min()
    }

    pub fn is_checking(&self, contact: Contact) -> bool {
        let is_it = |probe: &Probe| probe.addr == contact.addr && probe.purpose == Purpose::Check;
        self.open.iter().any(is_it)
    }

    pub fn get(&self, nonce: u64) -> Option<&Probe> {
        let mut open = self.open.iter();
        open.find(|probe| probe.nonce == nonce & !ATTEMPT_BITS)
    }

    pub fn take(&mut self, nonce: u64) -> Option<Probe> {
        let is_it = |probe: &Probe| probe.nonce == nonce & !ATTEMPT_BITS;
        let index = self.open.iter().position(is_it)?;
        Some(self.open.swap_remove(index))
    }
}

impl Node {
    pub(crate) fn check(&mut self, contact: Contact) {
        self.probe(contact.addr, Some(contact.id), Purpose::Check);
    }

    /// Pings an address, unless a ping that serves as well is under way.
    pub(crate) fn probe(&mut self, addr: SocketAddr, expected: Option<NodeId>, purpose: Purpose) {
        let is_full = self.probes.open.len() >= MAX_PROBES;
        let serves = |probe: &Probe| match (probe.purpose, purpose) {
            (Purpose::Check, Purpose::Check) => probe.expected == expected,
            (_, Purpose::Check) => false,
            (Purpose::Check, _) => true,
            _ => probe.sent < probe.attempts || probe.started_ms == self.now_ms,
        };
        let mut same_addr = self.probes.open.iter().filter(|probe| probe.addr == addr);
        if same_addr.any(serves) || (is_full && purpose != Purpose::Check) {
            return;
        }
        let rtt_ms = expected
            .and_then(|id| self.peer(id))
            .map_or(0, |peer| peer.rtt_ms);
        let probe = Probe {
            addr,
            expected,
            purpose,
            scope: Places::default(),
            nonce: self.rng.next_u64() & !ATTEMPT_BITS,
            sent: 0,
            attempts: match purpose {
                Purpose::Check => self.config.ping_attempts.clamp(1, 16),
                Purpose::Candidate => CANDIDATE_ATTEMPTS,
                Purpose::Reconnect => 1,
            },
            started_ms: self.now_ms,
            interval_ms: self.config.resend_ms(rtt_ms),
            deadline_ms: 0,
        };
        self.send_ping(probe);
    }

    fn send_ping(&mut self, mut probe: Probe) {
        let nonce = probe.nonce | u64::from(probe.sent);
        let peer = probe.expected.and_then(|id| self.peer(id));
        probe.scope = self.overlap(peer.and_then(|peer| peer.share.as_ref()));
        let held = self.held(&probe.scope);
        let ping = Ping {
            nonce,
            label: self.partition.label(),
            writes: held.writes as u64,
            fingerprint: fingerprint(nonce, &held.hash),
            view: peer.map_or(0, |peer| peer.view),
            echo: peer.map_or(0, |peer| peer.echo),
            share: self.share(),
        };
        self.send(probe.addr, Message::Ping(ping));
        probe.sent += 1;
        probe.deadline_ms = self.now_ms + probe.interval_ms;
        if probe.sent == probe.attempts && probe.purpose != Purpose::Check {
            probe.deadline_ms = self.now_ms + self.config.rounds_ms(UNKNOWN_PATH_WAIT_ROUNDS);
        }
        self.probes.open.push(probe);
    }

    pub(crate) fn expire_probes(&mut self) {
        let now_ms = self.now_ms;
        let is_due = |probe: &mut Probe| probe.deadline_ms <= now_ms;
        let due: Vec<Probe> = self.probes.open.extract_if(.., is_due).collect();
        let (mut is_suspicious, mut failed) = (false, Vec::new());
        for probe in due {
            let checked = probe.expected.filter(|_| probe.purpose == Purpose::Check);
            if probe.sent < probe.attempts {
                is_suspicious |= probe.sent == suspicious_attempts(probe.attempts)
                    && checked.is_some_and(|id| self.table.get(id).is_some());
                self.send_ping(probe);
            } else if let Some(id) = checked {
                let addr = probe.addr;
                failed.push((Contact { id, addr }, probe.started_ms));
            }
        }
        for (contact, started_ms) in failed {
            let heard_since = |peer: &super::Peer| peer.heard_ms > started_ms;
            if !self.peer(contact.id).is_some_and(heard_since) {
                self.note_silence(contact);
            }
        }
        if is_suspicious {
            self.check_all_links();
        }
    }

    fn check_all_links(&mut self) {
        if self.now_ms < self.probes.next_sweep_ms {
            return;
        }
        self.probes.next_sweep_ms = self.now_ms + self.config.rounds_ms(8);
        let peers = self.table.peers().iter();
        for contact in peers.map(|peer| peer.contact).collect::<Vec<_>>() {
            self.check(contact);
        }
    }

    fn note_silence(&mut self, contact: Contact) {
        self.partition.note_silence(contact.id);
        if let Some(peer) = self.drop_link(contact) {
            self.lost.remember(contact, self.now_ms, &mut self.rng);
            self.lost.rearm_seeds();
            self.partition.note_lost_link();
            self.note_loss();
            self.emit(Event::PeerLost(contact));
            if let Some(addr) = peer.other_addr {
                self.probe(addr, Some(contact.id), Purpose::Candidate);
            }
        }
        self.review_label();
    }

    /// The predecessor pings us at each of its turns. If it has not, we ask.
    pub(crate) fn predecessor_deadline_ms(&self) -> Option<u64> {
        let predecessor = self.table.predecessor()?;
        let patience_ms = self.config.rounds_ms(self.idle_rounds() + 2) + predecessor.rtt_ms;
        (!self.probes.is_checking(predecessor.contact))
            .then_some(predecessor.heard_ms + patience_ms)
    }
}
