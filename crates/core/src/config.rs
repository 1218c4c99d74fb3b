//! The protocol's tunable settings. Nodes of one cluster may differ in them.

use std::sync::Arc;

use crate::record::{Verifier, VerifyEach};

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// The protocol's unit of time: the shortest gossip interval, and the shortest wait before a
    /// resend.
    pub round_ms: u64,
    /// How many pings in a row must go unanswered before a peer is lost. At most 16.
    pub ping_attempts: u8,
    /// The longest gossip interval, unless the ring is so large that pacing asks for more.
    pub idle_rounds: u64,
    pub pace: Pace,
    pub replicas: Replicas,
    /// Whether a new write is broadcast down the finger tree at once.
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
    /// The length of a node's successor list, which must name all the holders of a token.
    pub const MAX: u8 = 8;

    pub(crate) fn count(self) -> Option<u8> {
        match self {
            Self::All => None,
            Self::Count(count) => Some(count.clamp(1, Self::MAX)),
        }
    }

    /// How many predecessors a node must know to tell where its token range begins.
    pub(crate) fn predecessors(self) -> usize {
        self.count().map_or(1, usize::from)
    }
}

/// How often a node gossips.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Every round after a change, then ever more rarely (Trickle, RFC 6206).
    Adaptive,
    /// Once in about log2 n rounds, whatever happens.
    Paced,
    EveryRound,
}

impl Pace {
    /// The paced gossip interval in a ring of this size. It is a little over log2 n, which leaves
    /// room for replies and anti-entropy within 4n / log2 n messages a round.
    pub fn paced_rounds(nodes: u64) -> u64 {
        u64::from(nodes.max(1).ilog2()) * 5 / 4 + 2
    }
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
    /// peer is given up, and gossip only every 160 seconds when idle.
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

    /// Whether this node holds only a part of the names.
    pub(crate) fn is_sharded(&self) -> bool {
        self.replicas != Replicas::All
    }
}
