//! Congestion control for a bulk transfer.
//!
//! Each request draws one datagram, so limiting the requests in flight limits the transfer. The
//! window shrinks on loss, and also as soon as a queue builds: a slow link then stays free for
//! pings and fresh writes.

use super::rtt::resend_ms;
use crate::config::Config;

/// A full window of replies fits a default socket buffer.
const MAX_REQUESTS: f32 = 48.0;
/// A round trip this much longer than the shortest means that a queue is building.
const TOLERATED_QUEUE_MS: u64 = 100;
const MAX_BACKOFF: u32 = 3;
const MAX_TIMEOUT_ROUNDS: u64 = 32;

/// How many requests may be in flight to one peer, and how long each may take.
#[derive(Debug, Clone)]
pub(crate) struct RequestWindow {
    requests: f32,
    slow_start_until: f32,
    least_rtt_ms: u64,
    rtt_ms: u64,
    backoff: u32,
    /// When it last shrank. Requests sent before then saw the same congestion, so they do not
    /// shrink it again.
    shrunk_ms: Option<u64>,
}

impl RequestWindow {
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
        (resend_ms(config, self.rtt_ms) << self.backoff).min(config.rounds_ms(MAX_TIMEOUT_ROUNDS))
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

    /// Halves the window, at most once a round trip. Returns whether it did.
    fn shrink(&mut self, sent_ms: u64, now_ms: u64) -> bool {
        let is_new_signal = self.shrunk_ms.is_none_or(|shrunk_ms| sent_ms >= shrunk_ms);
        if is_new_signal {
            self.requests = (self.requests / 2.0).max(1.0);
            self.slow_start_until = self.requests;
            self.shrunk_ms = Some(now_ms);
        }
        is_new_signal
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_quick_replies(replies: usize) -> RequestWindow {
        let mut window = RequestWindow::new(10);
        (0..replies).for_each(|_| window.note_reply(0, 10));
        window
    }

    #[test]
    fn it_grows_with_each_reply_up_to_its_limit() {
        let sizes = [0, 7, 1000].map(|replies| after_quick_replies(replies).requests());
        assert_eq!(sizes, [1, 8, 48]);
    }

    #[test]
    fn a_building_queue_halves_it_once_a_round_trip() {
        let mut window = after_quick_replies(15);
        window.note_reply(100, 300);
        window.note_reply(110, 310);
        assert_eq!(window.requests(), 8);
        window.note_reply(300, 500);
        assert_eq!(window.requests(), 4);
    }

    #[test]
    fn repeated_timeouts_back_off_until_a_reply_comes() {
        let (config, mut window) = (Config::default(), after_quick_replies(3));
        (1..10).for_each(|n| window.note_timeout(n * 1000, n * 1000 + 500, true));
        assert_eq!((window.requests(), window.timeout_ms(&config)), (1, 2000));
        window.note_reply(20_000, 20_010);
        assert_eq!(window.timeout_ms(&config), 250);
    }
}
