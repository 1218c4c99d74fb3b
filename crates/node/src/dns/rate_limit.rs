//! Response rate limiting, so that forged queries cannot turn a node on somebody else.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// Size of the table. Networks that hash alike share a bucket.
const BUCKETS: usize = 1 << 14;
const SECOND_NS: u64 = 1_000_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Answer,
    /// Send a reply without records, with which a real client can still get through.
    Challenge,
    Ignore,
}

/// A leaky bucket for each network, shared by all workers without a lock.
pub(super) struct RateLimiter {
    /// When each bucket will have drained, in nanoseconds since the start.
    drained_at_ns: Box<[AtomicU64]>,
    reply_cost_ns: u64,
    hasher: RandomState,
}

impl RateLimiter {
    /// `None` for a rate of zero.
    pub(super) fn new(replies_per_second: u32) -> Option<Self> {
        Some(Self {
            reply_cost_ns: SECOND_NS.checked_div(replies_per_second.into())?,
            drained_at_ns: (0..BUCKETS).map(|_| AtomicU64::new(0)).collect(),
            hasher: RandomState::new(),
        })
    }

    pub(super) fn check(&self, client: IpAddr, uptime: Duration) -> Verdict {
        let network = match client {
            _ if is_private(client) => return Verdict::Answer,
            IpAddr::V4(ip) => (4, u128::from(ip.to_bits() >> (32 - 24))),
            IpAddr::V6(ip) => (6, ip.to_bits() >> (128 - 56)),
        };
        let bucket = &self.drained_at_ns[self.hasher.hash_one(network) as usize % BUCKETS];
        let now_ns = uptime.as_nanos() as u64;
        let mut verdict = Verdict::Answer;
        let update = |drained_at_ns: u64| {
            let after_reply_ns = drained_at_ns.max(now_ns) + self.reply_cost_ns;
            verdict = if after_reply_ns <= now_ns + SECOND_NS {
                Verdict::Answer
            } else if drained_at_ns.is_multiple_of(2) {
                Verdict::Challenge
            } else {
                Verdict::Ignore
            };
            // Over the limit, the lowest bit takes turns between the two other verdicts.
            Some(match verdict {
                Verdict::Answer => after_reply_ns,
                _ => drained_at_ns ^ 1,
            })
        };
        let _ = bucket.fetch_update(Ordering::Relaxed, Ordering::Relaxed, update);
        verdict
    }
}

/// Addresses that the Internet does not route: RFCs 1918, 3927, 4193, 4291 and 6598.
fn is_private(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => {
            let is_shared = matches!(ip.octets(), [100, 64..128, ..]);
            ip.is_loopback() || ip.is_private() || ip.is_link_local() || is_shared
        }
        IpAddr::V6(ip) => ip.is_loopback() || ip.is_unique_local() || ip.is_unicast_link_local(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of a hundred messages at one moment are answered, challenged and ignored.
    fn burst(limiter: &RateLimiter, client: &str, uptime_ms: u64) -> [usize; 3] {
        let mut counts = [0; 3];
        for _ in 0..100 {
            let verdict = limiter.check(client.parse().unwrap(), Duration::from_millis(uptime_ms));
            counts[verdict as usize] += 1;
        }
        counts
    }

    #[test]
    fn a_public_network_shares_a_budget_that_refills() {
        for (client, neighbour) in [
            ("192.0.2.1", "192.0.2.200"),
            ("2001:db8:0:1::1", "2001:db8:0:ff::2"),
        ] {
            let limiter = RateLimiter::new(20).unwrap();
            assert_eq!(burst(&limiter, client, 0), [20, 40, 40]);
            assert_eq!(burst(&limiter, neighbour, 0), [0, 50, 50]);
            assert_eq!(burst(&limiter, client, 501), [10, 45, 45]);
            assert_eq!(burst(&limiter, client, 60_000), [20, 40, 40]);
        }
    }

    #[test]
    fn other_networks_keep_their_own_budgets() {
        let limiter = RateLimiter::new(20).unwrap();
        let clients = (0..100).map(|network| format!("198.18.{network}.1"));
        let served = clients.filter(|client| burst(&limiter, client, 0)[0] == 20);
        assert!(served.count() > 80, "a few may share a bucket");
    }

    #[test]
    fn private_sources_are_never_limited() {
        let limiter = RateLimiter::new(1).unwrap();
        for client in [
            "127.0.0.1",
            "10.1.2.3",
            "100.64.0.1",
            "169.254.1.1",
            "fd00::1",
            "fe80::1",
        ] {
            assert_eq!(burst(&limiter, client, 0), [100, 0, 0], "{client}");
        }
    }
}
