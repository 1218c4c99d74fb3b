//! Doing work at once while there is little of it, and in batches once there is a steady stream.

use std::time::{Duration, Instant};

/// So many turns may follow one another at once.
const BURST: u32 = 8;

pub(super) struct Pacing {
    gap: Duration,
    /// When the whole burst is available again.
    rested_at: Instant,
}

impl Pacing {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            gap: Duration::ZERO,
            rested_at: now,
        }
    }

    pub(super) fn wait(&self, now: Instant) -> Duration {
        let debt = self.rested_at.saturating_duration_since(now);
        debt.saturating_sub(self.gap * (BURST - 1))
    }

    /// Once the burst is used up, the next turn comes `gap` after this one.
    pub(super) fn note_turn(&mut self, now: Instant, gap: Duration) {
        let debt = self.rested_at.saturating_duration_since(now);
        let turns = debt.div_duration_f64(self.gap.max(Duration::from_nanos(1))) + 1.0;
        self.rested_at = now + gap.mul_f64(turns.min(BURST.into()));
        self.gap = gap;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_goes_at_once_and_nothing_waits_longer_than_the_last_gap() {
        let (now, gap) = (Instant::now(), Duration::from_secs(1));
        let mut pacing = Pacing::new(now);
        for turns in 0..100 {
            let expected = if turns < BURST { Duration::ZERO } else { gap };
            assert_eq!(pacing.wait(now), expected);
            pacing.note_turn(now, gap);
        }
        assert_eq!(pacing.wait(now + gap), Duration::ZERO);
        for gap in [gap * 8, gap / 8] {
            pacing.note_turn(now, gap);
            assert_eq!(pacing.wait(now), gap);
        }
    }
}
