//! The cache of forwarded answers. It holds whole answers by question, and reuses no record for
//! another question, so an upstream's answer about one name cannot poison another.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quick_cache::{OptionsBuilder, Weighter, unsync};
use ringdns_dns::{Fetched, UpstreamQuestion};

/// After a failed refresh, stale answers go out at once for this long (RFC 8767 section 5).
const RECHECK_INTERVAL: Duration = Duration::from_secs(30);
/// An estimate of the map's and the allocator's share of an entry.
const ENTRY_OVERHEAD_BYTES: usize = 256;
/// The share of the cache for answers that are asked for again, which a flood of new names cannot
/// evict. The rest holds the newest answers, so that they can be served stale after one use.
const PROTECTED_SHARE: f64 = 0.5;

#[derive(Debug, PartialEq)]
pub(super) enum Cached {
    Fresh {
        answer: Arc<Fetched>,
        age: Duration,
    },
    Expired(Arc<Fetched>),
    /// Expired, and not yet worth another try.
    RecentlyFailed(Arc<Fetched>),
    Missing,
}

struct Entry {
    answer: Arc<Fetched>,
    fetched_at: Instant,
    failed_at: Option<Instant>,
}

/// Weighs an entry by the memory that it takes.
#[derive(Clone)]
struct ByBytes;

impl Weighter<UpstreamQuestion, Entry> for ByBytes {
    fn weight(&self, question: &UpstreamQuestion, entry: &Entry) -> u64 {
        (ENTRY_OVERHEAD_BYTES + question.name.as_wire().len() + entry.answer.size_bytes()) as u64
    }
}

pub(super) struct Cache {
    entries: unsync::Cache<UpstreamQuestion, Entry, ByBytes>,
    max_stale: Duration,
}

impl Cache {
    pub(super) fn new(capacity_bytes: usize, max_stale: Duration) -> Self {
        let options = OptionsBuilder::new()
            .weight_capacity(capacity_bytes as u64)
            .estimated_items_capacity(capacity_bytes / ENTRY_OVERHEAD_BYTES)
            .hot_allocation(PROTECTED_SHARE)
            .build()
            .expect("both capacities are given");
        let (hasher, lifecycle) = Default::default();
        let entries = unsync::Cache::with_options(options, ByBytes, hasher, lifecycle);
        Self { entries, max_stale }
    }

    pub(super) fn get(&self, question: &UpstreamQuestion, now: Instant) -> Cached {
        let Some(entry) = self.entries.get(question) else {
            return Cached::Missing;
        };
        let (answer, age) = (entry.answer.clone(), now - entry.fetched_at);
        match age.checked_sub(answer.lifetime()) {
            None => Cached::Fresh { answer, age },
            Some(overdue) if overdue >= self.max_stale => Cached::Missing,
            Some(_) => match entry.failed_at {
                Some(failed_at) if now - failed_at < RECHECK_INTERVAL => {
                    Cached::RecentlyFailed(answer)
                }
                _ => Cached::Expired(answer),
            },
        }
    }

    /// Stores an answer. One that may not be cached still displaces the one before it.
    pub(super) fn insert(
        &mut self,
        question: UpstreamQuestion,
        answer: Arc<Fetched>,
        now: Instant,
    ) {
        if answer.lifetime().is_zero() {
            self.entries.remove(&question);
            return;
        }
        let entry = Entry {
            answer,
            fetched_at: now,
            failed_at: None,
        };
        self.entries.insert(question, entry);
    }

    /// Notes that no upstream answered, so that the stale answer goes out at once for a while.
    pub(super) fn note_failure(&mut self, question: &UpstreamQuestion, now: Instant) {
        if let Some(mut entry) = self.entries.get_mut(question) {
            entry.failed_at = Some(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use ringdns_core::Name;

    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn exchange(host: usize, ttl_seconds: u8) -> (UpstreamQuestion, Arc<Fetched>) {
        let question = UpstreamQuestion {
            name: Name::from_dotted(&format!("h{host}.example")).unwrap(),
            qtype: 1,
            dnssec_ok: false,
            checking_disabled: false,
        };
        let mut reply = question.message(7, false);
        (reply[2], reply[3], reply[7]) = (0x81, 0x80, 1);
        reply.extend([
            0xc0,
            12,
            0,
            1,
            0,
            1,
            0,
            0,
            0,
            ttl_seconds,
            0,
            4,
            192,
            0,
            2,
            1,
        ]);
        let answer = Arc::new(question.read_reply(7, &reply).unwrap());
        (question, answer)
    }

    #[test]
    fn an_answer_is_fresh_then_stale_then_gone() {
        let (mut cache, start) = (Cache::new(1 << 20, HOUR), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        let (question, answer) = exchange(0, 60);
        cache.insert(question.clone(), answer.clone(), start);
        let age = Duration::from_secs(59);
        let fresh = Cached::Fresh {
            answer: answer.clone(),
            age,
        };
        assert_eq!(cache.get(&question, at(59)), fresh);
        assert_eq!(
            cache.get(&question, at(60)),
            Cached::Expired(answer.clone())
        );
        cache.note_failure(&question, at(100));
        assert_eq!(
            cache.get(&question, at(129)),
            Cached::RecentlyFailed(answer.clone())
        );
        assert_eq!(cache.get(&question, at(130)), Cached::Expired(answer));
        assert_eq!(cache.get(&question, at(3660)), Cached::Missing);
    }

    #[test]
    fn a_ttl_of_zero_leaves_nothing_to_serve_stale() {
        let (mut cache, now) = (Cache::new(1 << 20, HOUR), Instant::now());
        for (question, answer) in [exchange(0, 60), exchange(0, 0)] {
            cache.insert(question, answer, now);
        }
        assert_eq!(cache.get(&exchange(0, 0).0, now), Cached::Missing);
        assert_eq!(cache.entries.weight(), 0);
    }

    #[test]
    fn a_flood_of_names_stays_in_bounds_and_spares_what_is_in_use() {
        let (mut cache, now) = (Cache::new(30_000, HOUR), Instant::now());
        let popular = exchange(0, 60).0;
        for (question, answer) in (0..2000).map(|host| exchange(host, 60)) {
            cache.insert(question, answer, now);
            assert_ne!(cache.get(&popular, now), Cached::Missing);
            let entries = cache.entries.iter();
            let bytes: u64 = entries.map(|(key, entry)| ByBytes.weight(key, entry)).sum();
            assert!(bytes <= 30_000);
        }
        let is_cached = |host| cache.get(&exchange(host, 60).0, now) != Cached::Missing;
        assert!(!(100..1900).any(is_cached));
        assert!((1970..2000).all(is_cached));
    }

    #[test]
    fn a_capacity_of_zero_caches_nothing() {
        let (mut cache, now) = (Cache::new(0, HOUR), Instant::now());
        let (question, answer) = exchange(0, 60);
        cache.insert(question.clone(), answer, now);
        assert_eq!(cache.get(&question, now), Cached::Missing);
    }
}
