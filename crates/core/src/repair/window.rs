//! Congestion control for a repair.
//!
//! Each request draws one datagram, so limiting the requests in flight limits the transfer. The
//! window shrinks on loss, and also as soon as a queue builds: a slow link then stays free for
//! pings and fresh writes.

use crate::Config;

/// A full window of replies fits a default socket buffer.
const MAX_REQUESTS: f32 = 48.0;
const TOLERATED_QUEUE_MS: u64 = 100;
const MAX_BACKOFF: u32 = 3;
const MAX_TIMEOUT_ROUNDS: u64 = 32;

#[derive(Debug, Clone)]
pub(super) struct Window {
    requests: f32,
    slow_start_until: f32,
    least_rtt_ms: u64,
    rtt_ms: u64,
    backoff: u32,
    /// One signal of congestion counts for each round trip.
    shrunk_ms: Option<u64>,
}

impl Window {
    pub fn new(rtt_ms: u64) -> Self {
        Self {
            requests: 1.0,
            slow_start_until: MAX_REQUESTS,
            least_rtt_ms: u64::MAX,
            rtt_ms,
            backoff: 0,
            shrunk_ms: None,
        }
    }

    pub fn requests(&self) -> usize {
        self.requests as usize
    }

    pub fn timeout_ms(&self, config: &Config) -> u64 {
        (config.resend_ms(self.rtt_ms) << self.backoff).min(config.rounds_ms(MAX_TIMEOUT_ROUNDS))
    }

    pub fn note_reply(&mut self, sent_ms: u64, now_ms: u64) {
        let rtt_ms = now_ms - sent_ms;
        self.backoff = 0;
        self.rtt_ms = rtt_ms.max((7 * self.rtt_ms + rtt_ms) / 8);
        self.least_rtt_ms = self.least_rtt_ms.min(rtt_ms);
        if rtt_ms - self.least_rtt_ms > TOLERATED_QUEUE_MS.max(self.least_rtt_ms / 2) {
            self.shrink(sent_ms, now_ms);
        } else if self.requests < self.slow_start_until {
            self.requests += 1.0;
        } else {
            self.requests = MAX_REQUESTS.min(self.requests + 1.0 / self.requests);
        }
    }

    pub fn note_timeout(&mut self, sent_ms: u64, now_ms: u64, is_repeated: bool) {
        if self.shrink(sent_ms, now_ms) && is_repeated {
            self.backoff = MAX_BACKOFF.min(self.backoff + 1);
        }
    }

    fn shrink(&mut self, sent_ms: u64, now_ms: u64) -> bool {
        let is_news = self.shrunk_ms.is_none_or(|shrunk_ms| sent_ms >= shrunk_ms);
        if is_news {
            self.requests = (self.requests / 2.0).max(1.0);
            self.slow_start_until = self.requests;
            self.shrunk_ms = Some(now_ms);
        }
        is_news
    }
}
