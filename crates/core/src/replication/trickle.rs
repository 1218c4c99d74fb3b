//! When a node gossips, and with whom.
//!
//! By default the interval follows Trickle (RFC 6206): one round after a change, and then doubling
//! up to the idle interval.

use rand::RngExt;
use tracing::trace;

use crate::config::Pace;
use crate::context::Context;
use crate::membership::Table;
use crate::wire::Contact;

/// One firing of the gossip timer.
#[derive(Debug)]
pub(crate) struct GossipTick {
    /// Counts up, for work that is done round robin.
    pub number: usize,
    /// The peers to ping: the successor, and the next finger in rotation.
    pub targets: Vec<Contact>,
}

/// The gossip timer.
#[derive(Debug, Clone)]
pub(crate) struct Trickle {
    next_ms: u64,
    last_ms: u64,
    /// 0 just after a reset.
    interval_rounds: u64,
    ticks: usize,
}

impl Trickle {
    /// Starts at the longest interval, at a random phase and finger.
    pub fn start(cx: &mut Context, table: &Table) -> Self {
        let interval_rounds = longest_interval_rounds(cx, table);
        let phase_ms = cx.rng.random_range(0..cx.config.rounds_ms(interval_rounds));
        Self {
            next_ms: cx.now_ms() + phase_ms,
            last_ms: 0,
            interval_rounds,
            ticks: cx.rng.random_range(0..1 << 16),
        }
    }

    pub fn deadline_ms(&self) -> u64 {
        self.next_ms
    }

    /// Something changed: tick as soon as a round has passed since the last tick.
    pub fn reset(&mut self, cx: &Context) {
        if cx.config.pace == Pace::Adaptive {
            let round_ms = cx.config.rounds_ms(1);
            // The short delay gathers changes that come together.
            let soon_ms = (cx.now_ms() + round_ms / 16).max(self.last_ms + round_ms);
            self.next_ms = self.next_ms.min(soon_ms);
            self.interval_rounds = 0;
        }
    }

    /// Sets the time of the next tick, and says whom to gossip with now.
    pub fn tick(&mut self, cx: &mut Context, table: &Table) -> GossipTick {
        let longest = longest_interval_rounds(cx, table);
        self.interval_rounds = match cx.config.pace {
            Pace::Adaptive => (2 * self.interval_rounds).clamp(1, longest),
            Pace::Paced | Pace::EveryRound => longest,
        };
        // With jitter, nodes that were reset together drift apart again.
        let most_jitter_ms = (self.interval_rounds - 1).min(2) * cx.config.round_ms / 2;
        let jitter_ms = cx.rng.random_range(0..=most_jitter_ms);
        self.next_ms = cx.after_rounds(self.interval_rounds) - jitter_ms;
        self.last_ms = cx.now_ms();
        self.ticks = self.ticks.wrapping_add(1);
        debug_assert!(self.next_ms > self.last_ms);
        trace!(interval_rounds = self.interval_rounds, "gossip tick");

        let index = self.ticks.checked_rem(table.fingers().count());
        let finger = index.and_then(|index| table.fingers().nth(index));
        let targets = table.successor().into_iter().chain(finger);
        GossipTick {
            number: self.ticks,
            targets: targets.map(|peer| peer.contact).collect(),
        }
    }
}

fn longest_interval_rounds(cx: &Context, table: &Table) -> u64 {
    match cx.config.pace {
        Pace::Adaptive => table.idle_rounds(&cx.config),
        Pace::Paced => Pace::paced_rounds(table.estimated_nodes()),
        Pace::EveryRound => 1,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{context, number_at};
    use crate::membership::Membership;

    /// The time to each of the next ticks, rounded up to whole rounds to undo most jitter.
    fn intervals<const N: usize>(
        cx: &mut Context,
        table: &Table,
        trickle: &mut Trickle,
    ) -> [u64; N] {
        std::array::from_fn(|_| {
            cx.advance(trickle.deadline_ms());
            trickle.tick(cx, table);
            (trickle.deadline_ms() - cx.now_ms()).div_ceil(cx.config.round_ms)
        })
    }

    #[test]
    fn after_a_reset_the_interval_doubles_from_one_round_up_to_the_idle_one() {
        let mut cx = context(0);
        let ring = Membership::settled(&cx, 0..4);
        let mut trickle = Trickle::start(&mut cx, ring.table());
        assert_eq!(intervals(&mut cx, ring.table(), &mut trickle), [24]);
        trickle.reset(&cx);
        assert_eq!(trickle.deadline_ms(), cx.after_rounds(1));
        assert_eq!(
            intervals(&mut cx, ring.table(), &mut trickle),
            [1, 2, 4, 8, 16, 24, 24]
        );
    }

    #[test]
    fn a_paced_node_ignores_resets() {
        let mut cx = context(0);
        cx.config.pace = Pace::Paced;
        let ring = Membership::settled(&cx, 0..8);
        let mut trickle = Trickle::start(&mut cx, ring.table());
        trickle.reset(&cx);
        assert_eq!(intervals(&mut cx, ring.table(), &mut trickle), [5, 5]);
    }

    #[test]
    fn each_tick_goes_to_the_successor_and_to_the_next_finger() {
        let mut cx = context(0);
        let ring = Membership::settled(&cx, 0..=255);
        let mut trickle = Trickle::start(&mut cx, ring.table());
        let mut targets: [Vec<u8>; 7] = std::array::from_fn(|_| {
            let targets = trickle.tick(&mut cx, ring.table()).targets;
            targets.iter().map(|peer| number_at(peer.addr)).collect()
        });
        targets.sort();
        assert_eq!(
            targets,
            [2, 4, 8, 16, 32, 64, 128].map(|finger| [1, finger])
        );
    }
}
