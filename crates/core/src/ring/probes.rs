//! Pings that await a reply, and what silence means.

use std::net::SocketAddr;

use rand::Rng;

use crate::replica::RangeSet;
use crate::wire::{ATTEMPT_BITS, Message, Ping, fingerprint};
use crate::{Contact, Event, Node, NodeId};

/// Beyond this, only links that are in use get a ping.
const MAX_PROBES: usize = 192;
const CANDIDATE_ATTEMPTS: u8 = 3;
/// An alarm is raised, and one is heeded, at most this often. Pings can be replayed.
const ALARM_GAP_ROUNDS: u64 = 24;
const SWEEP_GAP_ROUNDS: u64 = 8;
/// In a ring of up to this size, a check of all links also takes in the node that the label names.
const SMALL_RING_NODES: u64 = 64;
/// A path that we know nothing of may be slow.
const UNKNOWN_PATH_WAIT_ROUNDS: u64 = 8;

/// After this many unanswered pings to one link, all links are checked: a split takes many at once.
fn suspicious_attempts(attempts: u8) -> u8 {
    (attempts * 3 / 4).saturating_sub(3).max(3)
}

/// When a quarter of the links have left this many unanswered, the other links are told.
fn alarming_attempts(attempts: u8) -> u8 {
    suspicious_attempts(attempts) + 1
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
    pub scope: RangeSet,
    nonce: u64,
    sent: u8,
    attempts: u8,
    started_ms: u64,
    last_sent_ms: u64,
    /// Twice the path's round-trip time, and at least a round.
    patience_ms: u64,
    /// The time between resends. It is short, so that one slow reply long ago cannot make a
    /// failure take eight times as long to notice.
    interval_ms: u64,
    deadline_ms: u64,
}

impl Probe {
    pub fn rtt_ms(&self, nonce: u64, now_ms: u64) -> u64 {
        let sent_ms = match nonce & ATTEMPT_BITS {
            0 => self.started_ms,
            attempt if attempt + 1 >= u64::from(self.sent) => self.last_sent_ms,
            attempt => self.started_ms + self.patience_ms + (attempt - 1) * self.interval_ms,
        };
        now_ms.saturating_sub(sent_ms)
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Probes {
    open: Vec<Probe>,
    swept_ms: Option<u64>,
    alarmed_ms: Option<u64>,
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
            scope: RangeSet::default(),
            nonce: self.rng.next_u64() & !ATTEMPT_BITS,
            sent: 0,
            attempts: match purpose {
                Purpose::Check => self.config.ping_attempts.clamp(1, 16),
                Purpose::Candidate => CANDIDATE_ATTEMPTS,
                Purpose::Reconnect => 1,
            },
            started_ms: self.now_ms,
            last_sent_ms: self.now_ms,
            patience_ms: self.config.resend_ms(rtt_ms),
            interval_ms: self.config.resend_ms(rtt_ms / 8),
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
            alarm: self.is_recent(self.probes.alarmed_ms, 2).then_some(true),
        };
        self.send(probe.addr, Message::Ping(ping));
        probe.sent += 1;
        probe.last_sent_ms = self.now_ms;
        let is_first_or_last = probe.sent == 1 || probe.sent == probe.attempts;
        probe.deadline_ms = match is_first_or_last {
            true => self.now_ms + probe.patience_ms,
            false => self.now_ms + probe.interval_ms,
        };
        if probe.sent == probe.attempts && probe.purpose != Purpose::Check {
            probe.deadline_ms = self.now_ms + self.config.rounds_ms(UNKNOWN_PATH_WAIT_ROUNDS);
        }
        self.probes.open.push(probe);
    }

    pub(crate) fn expire_probes(&mut self) {
        let now_ms = self.now_ms;
        let is_due = |probe: &mut Probe| probe.deadline_ms <= now_ms;
        let due: Vec<Probe> = self.probes.open.extract_if(.., is_due).collect();
        let (mut is_suspicious, mut is_alarming, mut failed) = (false, false, Vec::new());
        for probe in due {
            let checked = probe.expected.filter(|_| probe.purpose == Purpose::Check);
            if probe.sent < probe.attempts {
                is_suspicious |= probe.sent == suspicious_attempts(probe.attempts)
                    && checked.is_some_and(|id| self.table.get(id).is_some());
                is_alarming |= probe.sent == alarming_attempts(probe.attempts);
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
        if is_alarming && self.seems_split() {
            self.probes.alarmed_ms = Some(now_ms);
            self.check_all_links();
        } else if is_suspicious && !self.is_recent(self.probes.swept_ms, SWEEP_GAP_ROUNDS) {
            self.check_all_links();
        }
    }

    pub(crate) fn is_recent(&self, at_ms: Option<u64>, rounds: u64) -> bool {
        at_ms.is_some_and(|at_ms| self.now_ms < at_ms + self.config.rounds_ms(rounds))
    }

    fn seems_split(&self) -> bool {
        let is_link = |probe: &&Probe| {
            probe
                .expected
                .is_some_and(|id| self.table.get(id).is_some())
        };
        let to_links = self.probes.open.iter().filter(is_link);
        let silent = to_links
            .filter(|p| p.sent > alarming_attempts(p.attempts))
            .count();
        silent >= self.table.peers().len().div_ceil(4).max(2)
            && !self.is_recent(self.probes.alarmed_ms, ALARM_GAP_ROUNDS)
    }

    /// Without this, a node whose neighbours are on its own side learns of a split turns later.
    pub(super) fn heed_alarm(&mut self) {
        if !self.is_recent(self.probes.swept_ms, ALARM_GAP_ROUNDS) {
            self.check_all_links();
        }
    }

    fn check_all_links(&mut self) {
        self.probes.swept_ms = Some(self.now_ms);
        let is_small = self.table.estimated_nodes() <= SMALL_RING_NODES;
        if let Some(named) = self.partition.named().filter(|_| is_small) {
            self.check(named);
        }
        let peers = self.table.peers().iter();
        for contact in peers.map(|peer| peer.contact).collect::<Vec<_>>() {
            self.check(contact);
        }
    }

    fn note_silence(&mut self, contact: Contact) {
        self.partition.note_silence(contact.id);
        self.abandon_pulls_from(contact);
        if let Some(peer) = self.drop_link(contact) {
            self.lost.remember(contact, self.now_ms, &mut self.rng);
            self.lost.rearm_seeds();
            self.partition.note_lost_link(self.now_ms);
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
