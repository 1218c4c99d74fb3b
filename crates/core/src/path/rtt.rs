//! Round-trip times, and how long to wait before a resend.

use crate::config::Config;

/// The factor by which a sample must differ from the estimate to count as a jump.
const JUMP: u64 = 4;
const MAX_RESEND_ROUNDS: u64 = 32;

/// The estimated round-trip time to one peer. It is 0 until the first sample.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct RoundTrip(u64);

impl RoundTrip {
    pub fn ms(self) -> u64 {
        self.0
    }

    /// Takes a sample. The estimate rises at once, so that a queue on a slow link is not taken for
    /// a failure. It falls gradually, unless the sample is a jump below it.
    pub fn update(&mut self, sample_ms: u64) {
        self.0 = ((3 * self.0 + sample_ms) / 4).clamp(sample_ms, JUMP * sample_ms);
    }

    /// Whether a sample is so far above the estimate that it should be measured again.
    pub fn is_outlier(self, config: &Config, sample_ms: u64) -> bool {
        sample_ms > (JUMP * self.0).max(config.round_ms / 2)
    }
}

/// How long to wait for a reply over a path with this round-trip time.
pub(crate) fn resend_ms(config: &Config, rtt_ms: u64) -> u64 {
    (2 * rtt_ms).clamp(config.rounds_ms(1), config.rounds_ms(MAX_RESEND_ROUNDS))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_rises_at_once_and_falls_gradually() {
        let mut rtt = RoundTrip::default();
        let estimates = [100, 400, 200, 10].map(|sample_ms| {
            rtt.update(sample_ms);
            rtt.ms()
        });
        assert_eq!(estimates, [100, 400, 350, 40]);
    }

    #[test]
    fn a_resend_waits_two_round_trips_within_limits() {
        let waits_ms = [0, 400, 60_000].map(|rtt_ms| resend_ms(&Config::default(), rtt_ms));
        assert_eq!(waits_ms, [250, 800, 8000]);
    }
}
