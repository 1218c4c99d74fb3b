//! The failure detector: sends pings, resends them, and reports who stayed silent.

use std::net::SocketAddr;

use rand::Rng;
use tracing::debug;

use super::holdings::Holdings;
use super::links::Links;
use super::partition::Partition;
use super::table::Table;
use crate::context::Context;
use crate::path::resend_ms;
use crate::record::NodeId;
use crate::replica::RangeSet;
use crate::wire::{
    Contact, MAX_ATTEMPTS, Message, Ping, attempt_of, fingerprint, nonce_of, request_of,
};

/// Beyond this many open probes, only checks are started.
const MAX_PROBES: usize = 192;
const CANDIDATE_ATTEMPTS: u8 = 3;
/// An alarm is raised, and one is heeded, at most this often. Pings can be replayed.
const ALARM_GAP_ROUNDS: u64 = 24;
/// How long pings carry an alarm once it is raised.
const ALARM_ROUNDS: u64 = 2;
/// One silent link starts a sweep, a check of all links, at most this often.
const SWEEP_GAP_ROUNDS: u64 = 8;
/// In a ring of up to this size, a sweep also checks the node that the partition id names.
const SMALL_RING_NODES: u64 = 64;
/// The last wait for a peer that is no link yet: the path to it may be slow.
const UNKNOWN_PATH_WAIT_ROUNDS: u64 = 8;

/// After this many unanswered pings to one link, all links are checked: a split takes many at once.
fn suspicious_attempts(attempts: u8) -> u8 {
    (attempts * 3 / 4).saturating_sub(3).max(3)
}

/// When a quarter of the links have left this many unanswered, pings carry an alarm.
fn alarming_attempts(attempts: u8) -> u8 {
    suspicious_attempts(attempts) + 1
}

/// Why an address is pinged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// A link in use, or the node that the partition id names. Silence means that it has failed.
    Check,
    /// A peer that was only heard of.
    Candidate,
    /// A lost link or a seed, which may lead to another ring. It gets one ping.
    Reconnect,
}

/// A ping and its resends, until one is answered.
#[derive(Debug, Clone)]
pub(super) struct Probe {
    pub addr: SocketAddr,
    pub expected: Option<NodeId>,
    pub purpose: Purpose,
    /// The token ranges that the last ping's fingerprint covered.
    pub scope: RangeSet,
    request: u64,
    sent: u8,
    attempts: u8,
    started_ms: u64,
    last_sent_ms: u64,
    /// The wait after the first and the last ping: twice the round-trip time, and at least a round.
    patience_ms: u64,
    /// The wait between the others. It is short, so that one slow reply long ago cannot make a
    /// failure take eight times as long to notice.
    interval_ms: u64,
    deadline_ms: u64,
}

impl Probe {
    /// The round-trip time of the attempt with this nonce, whose reply has just come.
    pub fn rtt_ms(&self, nonce: u64, now_ms: u64) -> u64 {
        let sent_ms = match u64::from(attempt_of(nonce)) {
            0 => self.started_ms,
            attempt if attempt + 1 >= u64::from(self.sent) => self.last_sent_ms,
            attempt => self.started_ms + self.patience_ms + (attempt - 1) * self.interval_ms,
        };
        now_ms.saturating_sub(sent_ms)
    }

    fn is_to_link(&self, table: &Table) -> bool {
        self.expected.is_some_and(|id| table.get(id).is_some())
    }
}

/// What the overdue pings showed.
#[derive(Debug, Default)]
#[must_use]
pub(crate) struct Silence {
    /// The peers that left a whole check unanswered.
    pub failed: Vec<Contact>,
    /// A link has missed enough pings to make the others suspect.
    is_suspicious: bool,
    /// A peer has missed enough pings to count towards an alarm.
    is_alarming: bool,
}

/// The open probes.
#[derive(Debug, Clone, Default)]
pub(super) struct FailureDetector {
    open: Vec<Probe>,
    swept_ms: Option<u64>,
    alarmed_ms: Option<u64>,
}

impl FailureDetector {
    pub fn deadline_ms(&self) -> Option<u64> {
        self.open.iter().map(|probe| probe.deadline_ms).min()
    }

    pub fn is_checking(&self, contact: Contact) -> bool {
        let is_it = |probe: &Probe| probe.addr == contact.addr && probe.purpose == Purpose::Check;
        self.open.iter().any(is_it)
    }

    /// The open probe that a reply belongs to.
    pub fn get(&self, nonce: u64) -> Option<&Probe> {
        let mut open = self.open.iter();
        open.find(|probe| probe.request == request_of(nonce))
    }

    /// Closes the probe that a reply belongs to.
    pub fn take(&mut self, nonce: u64) -> Option<Probe> {
        let is_it = |probe: &Probe| probe.request == request_of(nonce);
        let index = self.open.iter().position(is_it)?;
        Some(self.open.swap_remove(index))
    }

    /// Borrows all that goes into a ping, for the length of one input.
    pub fn prober<'a>(
        &'a mut self,
        cx: &'a mut Context,
        held: Holdings<'a>,
        links: &'a mut Links,
        partition: &'a Partition,
    ) -> Prober<'a> {
        Prober {
            cx,
            links,
            detector: self,
            partition,
            held,
        }
    }
}

/// The failure detector together with the links that it watches: the means to ping a peer.
pub(super) struct Prober<'a> {
    pub cx: &'a mut Context,
    pub links: &'a mut Links,
    detector: &'a mut FailureDetector,
    partition: &'a Partition,
    held: Holdings<'a>,
}

impl Prober<'_> {
    /// Pings a peer until it answers or has failed.
    pub fn check(&mut self, contact: Contact) {
        self.probe(contact.addr, Some(contact.id), Purpose::Check);
    }

    pub fn is_checking(&self, contact: Contact) -> bool {
        self.detector.is_checking(contact)
    }

    /// Pings an address, unless a probe that serves as well is under way.
    pub fn probe(&mut self, addr: SocketAddr, expected: Option<NodeId>, purpose: Purpose) {
        let (open, now_ms, config) = (&self.detector.open, self.cx.now_ms(), &self.cx.config);
        let serves = |probe: &Probe| match (probe.purpose, purpose) {
            (Purpose::Check, Purpose::Check) => probe.expected == expected,
            (_, Purpose::Check) => false,
            (Purpose::Check, _) => true,
            _ => probe.sent < probe.attempts || probe.started_ms == now_ms,
        };
        let is_served = open.iter().filter(|probe| probe.addr == addr).any(serves);
        if is_served || (open.len() >= MAX_PROBES && purpose != Purpose::Check) {
            return;
        }
        let peer = expected.and_then(|id| self.links.get(id));
        let rtt_ms = peer.map_or(0, |peer| peer.rtt.ms());
        let probe = Probe {
            addr,
            expected,
            purpose,
            scope: RangeSet::default(),
            request: request_of(self.cx.rng.next_u64()),
            sent: 0,
            attempts: match purpose {
                Purpose::Check => config.ping_attempts.clamp(1, MAX_ATTEMPTS),
                Purpose::Candidate => CANDIDATE_ATTEMPTS,
                Purpose::Reconnect => 1,
            },
            started_ms: now_ms,
            last_sent_ms: now_ms,
            patience_ms: resend_ms(config, rtt_ms),
            interval_ms: resend_ms(config, rtt_ms / 8),
            deadline_ms: 0,
        };
        self.send_ping(probe);
    }

    fn send_ping(&mut self, mut probe: Probe) {
        debug_assert!(probe.sent < probe.attempts);
        let cx = &mut *self.cx;
        let nonce = nonce_of(probe.request, probe.sent);
        let peer = probe.expected.and_then(|id| self.links.get(id));
        probe.scope = self.held.overlap(peer.and_then(|peer| peer.share.as_ref()));
        let summary = self.held.replica.summary(&probe.scope);
        let is_alarmed = cx.is_recent(self.detector.alarmed_ms, ALARM_ROUNDS);
        let ping = Ping {
            nonce,
            partition: self.partition.id(),
            writes: summary.writes as u64,
            fingerprint: fingerprint(nonce, &summary.hash),
            neighbours_hash: peer.map_or(0, |peer| peer.neighbours_hash),
            echo: peer.map_or(0, |peer| peer.echo),
            share: self.held.share(&cx.config, &self.links.table),
            alarm: is_alarmed.then_some(true),
        };
        cx.send(probe.addr, Message::Ping(ping));
        probe.sent += 1;
        probe.last_sent_ms = cx.now_ms();
        let is_last = probe.sent == probe.attempts;
        probe.deadline_ms = if is_last && probe.purpose != Purpose::Check {
            cx.after_rounds(UNKNOWN_PATH_WAIT_ROUNDS)
        } else if is_last || probe.sent == 1 {
            cx.now_ms() + probe.patience_ms
        } else {
            cx.now_ms() + probe.interval_ms
        };
        self.detector.open.push(probe);
    }

    /// Resends the overdue pings, and closes the probes that have used all their attempts.
    pub fn resend_overdue(&mut self) -> Silence {
        let now_ms = self.cx.now_ms();
        let is_due = |probe: &mut Probe| probe.deadline_ms <= now_ms;
        let due: Vec<Probe> = self.detector.open.extract_if(.., is_due).collect();
        let mut silence = Silence::default();
        for probe in due {
            let is_check = probe.purpose == Purpose::Check;
            if probe.sent < probe.attempts {
                silence.is_suspicious |= is_check
                    && probe.sent == suspicious_attempts(probe.attempts)
                    && probe.is_to_link(&self.links.table);
                silence.is_alarming |= probe.sent == alarming_attempts(probe.attempts);
                self.send_ping(probe);
            } else if let (true, Some(id)) = (is_check, probe.expected) {
                // A peer that has shown meanwhile that it hears us has only lost its replies.
                let peer = self.links.get(id);
                if peer.is_none_or(|peer| peer.heard_ms <= probe.started_ms) {
                    let addr = probe.addr;
                    silence.failed.push(Contact { id, addr });
                }
            }
        }
        silence
    }

    /// Checks all links if the silence suggests a split, and raises the alarm if many are silent.
    pub fn investigate(&mut self, silence: &Silence) {
        let has_swept = self.cx.is_recent(self.detector.swept_ms, SWEEP_GAP_ROUNDS);
        if silence.is_alarming && self.seems_split() {
            debug!("many links are silent: raising the alarm");
            self.detector.alarmed_ms = Some(self.cx.now_ms());
            self.sweep();
        } else if silence.is_suspicious && !has_swept {
            self.sweep();
        }
    }

    fn seems_split(&self) -> bool {
        let (detector, table) = (&self.detector, &self.links.table);
        let is_silent = |probe: &&Probe| {
            probe.is_to_link(table) && probe.sent > alarming_attempts(probe.attempts)
        };
        let silent = detector.open.iter().filter(is_silent).count();
        silent >= table.peers().len().div_ceil(4).max(2)
            && !self.cx.is_recent(detector.alarmed_ms, ALARM_GAP_ROUNDS)
    }

    /// Checks all links on a peer's alarm. A node whose neighbours are all on its own side would
    /// otherwise learn of a split many gossip ticks later.
    pub fn heed_alarm(&mut self) {
        if !self.cx.is_recent(self.detector.swept_ms, ALARM_GAP_ROUNDS) {
            self.sweep();
        }
    }

    fn sweep(&mut self) {
        debug!("checking all links");
        self.detector.swept_ms = Some(self.cx.now_ms());
        let table = &self.links.table;
        let is_small = table.estimated_nodes() <= SMALL_RING_NODES;
        let named = self.partition.named().filter(|_| is_small);
        let peers = table.peers().iter().map(|peer| peer.contact);
        for contact in named.into_iter().chain(peers).collect::<Vec<_>>() {
            self.check(contact);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{contact, context, expect_message, id, number_at};
    use crate::membership::peer::Peer;
    use crate::replica::Replica;

    /// Runs a test on node 0, which is linked to nodes 1 to 8. None of them ever answers.
    fn with_prober(test: impl FnOnce(&mut Prober)) {
        let (mut cx, partition) = (context(0), Partition::new(id(0), None));
        let (mut links, mut detector) = (Links::new(&cx), FailureDetector::default());
        for number in 1..=8 {
            links
                .table
                .insert(Peer::new(contact(number), partition.id(), 0));
        }
        let (replica, ranges) = (&Replica::new(), &RangeSet::sharded());
        let held = Holdings {
            replica,
            ranges,
            has_history: false,
            lacks_ranges: false,
            lag: None,
        };
        test(&mut detector.prober(&mut cx, held, &mut links, &partition));
    }

    fn next_timeout(prober: &mut Prober) -> Silence {
        prober.cx.advance(prober.detector.deadline_ms().unwrap());
        prober.resend_overdue()
    }

    fn failures(prober: &mut Prober) -> Vec<Contact> {
        let mut failed = Vec::new();
        while prober.detector.deadline_ms().is_some() {
            failed.extend(next_timeout(prober).failed);
        }
        failed
    }

    #[test]
    fn a_peer_fails_after_eight_unanswered_pings() {
        with_prober(|prober| {
            prober.check(contact(1));
            prober.check(contact(1));
            assert_eq!(failures(prober), [contact(1)]);
            assert_eq!(
                (prober.cx.recipients(), prober.cx.now_ms()),
                (vec![1; 8], 2000)
            );
        });
    }

    #[test]
    fn neither_a_candidate_nor_a_peer_that_was_heard_meanwhile_fails() {
        with_prober(|prober| {
            prober.probe(contact(20).addr, Some(id(20)), Purpose::Candidate);
            prober.check(contact(1));
            prober.links.get_mut(id(1)).unwrap().heard_ms = 1;
            assert_eq!(failures(prober), []);
        });
    }

    #[test]
    fn a_late_reply_is_timed_from_its_own_attempt() {
        with_prober(|prober| {
            prober.check(contact(1));
            (0..3).for_each(|_| assert_eq!(next_timeout(prober).failed, []));
            let rtts_ms: Vec<u64> = (prober.cx.sent().iter().map(|ping| {
                let nonce = expect_message!(Ping, ping).nonce;
                prober.detector.get(nonce).unwrap().rtt_ms(nonce, 800)
            }))
            .collect();
            assert_eq!(rtts_ms, [800, 550, 300, 50]);
        });
    }

    #[test]
    fn one_silent_link_has_all_checked_and_many_raise_the_alarm() {
        with_prober(|prober| {
            prober.check(contact(1));
            let (mut swept_ms, mut alarmed_ms) = (None, None);
            for _ in 0..8 {
                let silence = next_timeout(prober);
                prober.investigate(&silence);
                for ping in prober.cx.sent() {
                    let now_ms = Some(prober.cx.now_ms());
                    swept_ms = swept_ms.or(now_ms.filter(|_| number_at(ping.to) == 8));
                    alarmed_ms = alarmed_ms.or(expect_message!(Ping, ping).alarm.and(now_ms));
                }
            }
            assert_eq!((swept_ms, alarmed_ms), (Some(750), Some(2000)));
        });
    }
}
