//! When a node gossips, and with whom.

use rand::RngExt;

use crate::{Node, Pace};

#[derive(Debug, Clone, Default)]
pub(crate) struct Turns {
    pub next_ms: u64,
    last_ms: u64,
    gap_rounds: u64,
    taken: usize,
}

impl Pace {
    /// The time between paced turns in a ring of this size. It is a little over log2 n, which
    /// leaves room for replies and repairs within 4n / log2 n messages a round.
    pub fn paced_rounds(nodes: u64) -> u64 {
        u64::from(nodes.max(1).ilog2()) * 5 / 4 + 2
    }
}

impl Node {
    fn paced_rounds(&self) -> u64 {
        Pace::paced_rounds(self.table.estimated_nodes())
    }

    pub(crate) fn idle_rounds(&self) -> u64 {
        self.paced_rounds().max(self.config.idle_rounds)
    }

    fn settled_gap_rounds(&self) -> u64 {
        match self.config.pace {
            Pace::Adaptive => self.idle_rounds(),
            Pace::Paced => self.paced_rounds(),
            Pace::EveryRound => 1,
        }
    }

    /// Starts at the settled pace, at a random phase and finger.
    pub(crate) fn start_turns(&mut self) {
        let gap_rounds = self.settled_gap_rounds();
        let phase_ms = self.rng.random_range(0..self.config.rounds_ms(gap_rounds));
        self.turns = Turns {
            next_ms: self.now_ms + phase_ms,
            last_ms: 0,
            gap_rounds,
            taken: self.rng.random_range(0..1 << 16),
        };
    }

    /// Something changed: take the next turn as soon as a round has passed since the last.
    pub(crate) fn hurry(&mut self) {
        if self.config.pace == Pace::Adaptive {
            let round_ms = self.config.rounds_ms(1);
            // The short delay gathers changes that come together.
            let soon_ms = (self.now_ms + round_ms / 16).max(self.turns.last_ms + round_ms);
            self.turns.next_ms = self.turns.next_ms.min(soon_ms);
            self.turns.gap_rounds = 0;
        }
    }

    /// Pings the successor and the next finger.
    pub(crate) fn take_turn(&mut self) {
        let settled = self.settled_gap_rounds();
        let gap_rounds = match self.config.pace {
            Pace::Adaptive => (2 * self.turns.gap_rounds).clamp(1, settled),
            Pace::Paced | Pace::EveryRound => settled,
        };
        let gap_ms = self.config.rounds_ms(gap_rounds);
        // Nodes that were hurried together drift apart again.
        let jitter_ms = self
            .rng
            .random_range(0..=(gap_rounds - 1).min(2) * self.config.round_ms / 2);
        self.turns = Turns {
            next_ms: self.now_ms + gap_ms - jitter_ms,
            last_ms: self.now_ms,
            gap_rounds,
            taken: self.turns.taken.wrapping_add(1),
        };

        let mut fingers = self.table.fingers();
        let index = self.turns.taken.checked_rem(fingers.clone().count());
        let finger = index.and_then(|index| fingers.nth(index));
        drop(fingers);
        let targets = [self.table.successor(), finger].map(|peer| peer.map(|peer| peer.contact));
        for contact in targets.into_iter().flatten() {
            self.check(contact);
        }
        self.stabilise();
        self.pursue_label();
        self.check_predecessors(self.turns.taken);
        self.patrol();
    }
}
