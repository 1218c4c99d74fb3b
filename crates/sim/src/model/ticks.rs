//! The schedules in which every node gossips at intervals, modelled on all cores.

use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use ringdns_core::Pace;

use super::ring::{Ring, below, is_lost, mix};
use crate::baselines::RandomGossip;
use crate::spread::{Outcome, Schedule, Spread};
use crate::{Progress, cores};

/// Real nodes have their gossip ticks at different moments. Here the time between ticks has this many.
const PHASES: u64 = 32;
/// Each word of 64 nodes uses one of this many assignments of nodes to phases.
const PATTERNS: u64 = 1024;
/// A ping and its reply, to the successor and to a finger.
const MESSAGES_A_TURN: f64 = 4.0;
/// A request and its reply, for a node that finds that it lacks the write.
const MESSAGES_A_REPAIR: u64 = 2;
const LEAST_WORDS_A_THREAD: usize = 1 << 12;

/// For each phase and pattern, the nodes of a word whose tick is due.
static DUE: LazyLock<Vec<Vec<u64>>> = LazyLock::new(|| {
    let mut due = vec![vec![0; PATTERNS as usize]; PHASES as usize];
    for node in 0..PATTERNS * 64 {
        due[below(PHASES, mix(!node)) as usize][node as usize / 64] |= 1 << (node % 64);
    }
    due
});

/// One step reads `before` and writes `after`, so the result does not depend on the threads.
struct Informed {
    before: Vec<u64>,
    after: Vec<AtomicU64>,
    threads: usize,
}

impl Informed {
    fn had(&self, node: u64) -> bool {
        self.before[node as usize / 64] >> (node % 64) & 1 == 1
    }

    fn tell(&self, node: u64) {
        self.after[node as usize / 64].fetch_or(1 << (node % 64), Relaxed);
    }

    /// Which of the 64 nodes from `first` on had the write, going round a ring of `nodes`.
    fn window(&self, first: u64, nodes: u64) -> u64 {
        match self.before.get(first as usize / 64..) {
            Some(&[low, high, ..]) if first + 64 <= nodes => {
                ((u128::from(high) << 64 | u128::from(low)) >> (first % 64)) as u64
            }
            _ => (0..64).fold(0, |bits, bit| {
                bits | u64::from(self.had((first + bit) % nodes)) << bit
            }),
        }
    }

    /// Calls `act` for each word of 64 nodes. Returns how many nodes now know.
    fn step(&mut self, act: impl Fn(&Self, usize) + Sync) -> usize {
        let words = self.before.len();
        let share = words.div_ceil(self.threads).max(LEAST_WORDS_A_THREAD);
        let work = |first: usize| {
            (first..words.min(first + share)).for_each(|word| act(self, word));
        };
        std::thread::scope(|scope| {
            for first in (share..words).step_by(share) {
                scope.spawn(move || work(first));
            }
            work(0);
        });
        let pairs = self.before.iter_mut().zip(&mut self.after);
        pairs.fold(0, |count, (before, after)| {
            *before = *after.get_mut();
            count + before.count_ones() as usize
        })
    }
}

pub(super) fn run(spread: Spread, ring: Ring, progress: Progress<'_>) -> Outcome {
    let words = spread.nodes.div_ceil(64);
    let mut informed = Informed {
        before: vec![0; words],
        after: (0..words).map(|_| AtomicU64::new(0)).collect(),
        threads: cores(),
    };
    informed.before[0] = 1;
    informed.tell(0);
    let rounds_a_step = match spread.schedule {
        Schedule::Random => 1.0,
        Schedule::Paced => paced_rounds(ring.nodes) / PHASES as f64,
        _ => 1.0 / PHASES as f64,
    };
    let (mut steps, mut reached) = (0, 1);
    let rounds_after = |steps: u64| (steps as f64 * rounds_a_step).ceil() as u64;
    while reached < spread.nodes && rounds_after(steps) < spread.round_limit() {
        reached = match spread.schedule {
            Schedule::Random => push_at_random(&mut informed, ring, steps, spread.loss),
            _ => take_turns(&mut informed, ring, steps, spread.loss),
        };
        steps += 1;
        spread.tell(progress, reached);
    }
    let rounds = rounds_after(steps);
    let messages = if spread.schedule == Schedule::Random {
        rounds * ring.nodes * RandomGossip::FANOUT as u64
    } else {
        let turns = (rounds * ring.nodes) as f64 / (rounds_a_step * PHASES as f64);
        (turns * MESSAGES_A_TURN) as u64 + (reached as u64 - 1) * MESSAGES_A_REPAIR
    };
    Outcome::new(spread, reached, rounds, messages)
}

/// Nodes' estimates of the ring's size fall on both sides of it, and a tick comes half a round
/// early on average.
fn paced_rounds(nodes: u64) -> f64 {
    let gaps = [nodes * 3 / 4, nodes * 3 / 2].map(Pace::paced_rounds);
    (gaps[0] + gaps[1]) as f64 / 2.0 - 0.5
}

/// The nodes of a word whose bits are set.
fn nodes_of(word: usize, mut bits: u64) -> impl Iterator<Item = u64> {
    std::iter::from_fn(move || {
        let bit = (bits != 0).then(|| bits.trailing_zeros())?;
        bits &= bits - 1;
        Some(word as u64 * 64 + u64::from(bit))
    })
}

fn push_at_random(informed: &mut Informed, ring: Ring, step: u64, loss: f64) -> usize {
    let salt = mix(ring.salt ^ step);
    informed.step(|informed, word| {
        for node in nodes_of(word, informed.before[word]) {
            for copy in 0..RandomGossip::FANOUT as u64 {
                let draw = mix(salt ^ (node << 2 | copy));
                let target = below(ring.nodes, draw);
                if !informed.had(target) && !is_lost(loss, draw) {
                    informed.tell(target);
                }
            }
        }
    })
}

/// An exchange informs whichever end lacks the write. One that loses a packet is not retried.
///
/// The two or so nodes of a word that share a phase also share the distance to their finger, so
/// one comparison of words finds the few exchanges that matter.
fn take_turns(informed: &mut Informed, ring: Ring, step: u64, loss: f64) -> usize {
    let (turn, phase) = (step / PHASES, step % PHASES);
    let (masks, fingers) = (&DUE[phase as usize], u64::from(ring.fingers()));
    let (exchange_loss, turn) = (1.0 - (1.0 - loss).powi(2), turn % fingers);
    informed.step(|informed, word| {
        let (first, pattern) = (word as u64 * 64, mix(word as u64 ^ !ring.salt));
        let present = u64::MAX >> (first + 64).saturating_sub(ring.nodes);
        let due = masks[below(PATTERNS, pattern) as usize] & present;
        // Fingers are taken nearest first, from a random start.
        let draw = mix(pattern ^ phase);
        let taken = below(fingers, draw) + turn;
        let index = fingers - 1 - taken.checked_sub(fingers).unwrap_or(taken);
        // Ids are unevenly spaced, so a finger is a few nodes off its power of two.
        let finger = (ring.nodes >> 1 >> index) + (draw >> index & 3);
        for distance in [1, finger] {
            let start = (first + distance)
                .checked_sub(ring.nodes)
                .unwrap_or(first + distance);
            let differing = (informed.before[word] ^ informed.window(start, ring.nodes)) & due;
            for node in nodes_of(word, differing) {
                let peer = (node + distance) % ring.nodes;
                if !is_lost(exchange_loss, draw ^ peer ^ step << 32) {
                    informed.tell(if informed.had(node) { peer } else { node });
                }
            }
        }
    })
}
