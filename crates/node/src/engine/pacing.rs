//! How often to commit what nobody waits for: the writes of peers, which they would send again.

use std::time::{Duration, Instant};

/// A steady stream is stored this often, which spares the processor and a flash disk.
const GAP: Duration = Duration::from_millis(200);
/// So many commits may follow one another at once.
const BURST: u32 = 12;

pub(super) struct Pacing {
    /// When the whole burst is available again.
    rested_at: Instant,
}

impl Pacing {
    pub(super) fn new(now: Instant) -> Self {
        Self { rested_at: now }
    }

    pub(super) fn wait(&self, now: Instant) -> Duration {
        let debt = self.rested_at.saturating_duration_since(now);
        debt.saturating_sub(GAP * (BURST - 1))
    }

    pub(super) fn note_commit(&mut self, now: Instant) {
        self.rested_at = (self.rested_at.max(now) + GAP).min(now + GAP * BURST);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_goes_at_once_and_nothing_waits_longer_than_the_gap() {
        let now = Instant::now();
        let mut pacing = Pacing::new(now);
        for commits in 0..100 {
            let expected = if commits < BURST { Duration::ZERO } else { GAP };
            assert_eq!(pacing.wait(now), expected);
            pacing.note_commit(now);
        }
        assert_eq!(pacing.wait(now + GAP), Duration::ZERO);
    }
}
