//! The protocol's tunable settings. Nodes of one cluster may differ in them.

use std::sync::Arc;

use crate::record::{Verifier, VerifyEach};

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// The protocol's unit of time: the shortest turn, and the shortest wait before a resend.
    pub round_ms: u64,
    /// How many pings in a row must go unanswered before a peer is lost. At most 16.
    pub ping_attempts: u8,
    /// The longest time between turns, unless the ring is so large that pacing asks for more.
    pub idle_rounds: u64,
    pub pace: Pace,
    pub replicas: Replicas,
    /// Whether a new write goes down the finger tree at once.
    pub eager_push: bool,
    pub verifier: Arc<dyn Verifier>,
}

/// How much of the namespace a node holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Replicas {
    All,
    /// The names of which it is one of the first so many successors: from 1 to [`Self::MAX`].
    Count(u8),
}

impl Replicas {
    /// A node's list of successors must name all the holders of a place.
    pub const MAX: u8 = crate::ring::SUCCESSORS as u8;

    pub(crate) fn count(self) -> Option<u8> {
        match self {
            Self::All => None,
            Self::Count(count) => Some(count.clamp(1, Self::MAX)),
        }
    }

    pub(crate) fn predecessors(self) -> usize {
        self.count().map_or(1, usize::from)
    }
}

/// When a node takes its turn to gossip.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Every round after a change, then ever more rarely (Trickle, RFC 6206).
    Adaptive,
    /// Once in about log2 n rounds, whatever happens.
    Paced,
    EveryRound,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            round_ms: 250,
            ping_attempts: 8,
            idle_rounds: 24,
            pace: Pace::Adaptive,
            replicas: Replicas::All,
            eager_push: true,
            verifier: Arc::new(VerifyEach::default()),
        }
    }
}

impl Config {
    /// For links of some kilobits a second that lose many packets: long waits, more pings before a
    /// peer is given up, and a turn only every 160 seconds when idle.
    pub fn radio() -> Self {
        Self {
            round_ms: 2000,
            ping_attempts: 16,
            idle_rounds: 80,
            ..Self::default()
        }
    }

    pub(crate) fn rounds_ms(&self, rounds: u64) -> u64 {
        self.round_ms.max(1).saturating_mul(rounds)
    }

    /// How long to wait for a reply over a path with this round-trip time.
    pub(crate) fn resend_ms(&self, rtt_ms: u64) -> u64 {
        (2 * rtt_ms).clamp(self.rounds_ms(1), self.rounds_ms(32))
    }
}
