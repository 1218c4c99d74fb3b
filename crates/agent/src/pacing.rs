//! A token bucket: work is done at once while there is little of it, and in batches once it is a
//! steady stream.

/// How many runs may follow one another with no gap.
const BURST: u64 = 8;

#[derive(Debug, Clone, Default)]
pub(crate) struct Pacing {
    gap_ms: u64,
    /// When the bucket is full again.
    full_at_ms: u64,
}

impl Pacing {
    /// The earliest time for the next run.
    pub fn next_ms(&self) -> u64 {
        self.full_at_ms.saturating_sub(self.gap_ms * (BURST - 1))
    }

    /// Counts a run. Once the burst is used up, the next may come `gap_ms` after this one.
    pub fn note_run(&mut self, now_ms: u64, gap_ms: u64) {
        let debt_ms = self.full_at_ms.saturating_sub(now_ms);
        let debt_ms = debt_ms * gap_ms / self.gap_ms.max(1) + gap_ms;
        self.full_at_ms = now_ms + debt_ms.min(BURST * gap_ms);
        self.gap_ms = gap_ms;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_goes_at_once_and_nothing_waits_longer_than_the_last_gap() {
        let (now_ms, gap_ms) = (50_000, 1000);
        let mut pacing = Pacing::default();
        let wait_ms = |pacing: &Pacing, at_ms| pacing.next_ms().saturating_sub(at_ms);
        for runs in 0..100 {
            let expected = if runs < BURST { 0 } else { gap_ms };
            assert_eq!(wait_ms(&pacing, now_ms), expected);
            pacing.note_run(now_ms, gap_ms);
        }
        assert_eq!(wait_ms(&pacing, now_ms + gap_ms), 0);
        for gap_ms in [gap_ms * 8, gap_ms / 8] {
            pacing.note_run(now_ms, gap_ms);
            assert_eq!(wait_ms(&pacing, now_ms), gap_ms);
        }
    }
}
