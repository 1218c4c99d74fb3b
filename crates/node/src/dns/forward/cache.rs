//! Whole answers by question. No record is reused for another question, so an upstream's answer
//! about one name cannot poison another.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ringdns_dns::{Fetched, UpstreamQuestion};

/// After a failed refresh, stale answers go out at once for this long (RFC 8767 section 5).
const RECHECK_INTERVAL: Duration = Duration::from_secs(30);
/// An estimate of the map's and the allocator's share of an entry.
const ENTRY_OVERHEAD_BYTES: usize = 256;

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

/// Two generations. Use moves an entry to the newer; when that is full, the older is dropped.
pub(super) struct Cache {
    newer: HashMap<UpstreamQuestion, Entry>,
    older: HashMap<UpstreamQuestion, Entry>,
    newer_bytes: usize,
    generation_bytes: usize,
    max_stale: Duration,
}

impl Cache {
    pub(super) fn new(capacity_bytes: usize, max_stale: Duration) -> Self {
        Self {
            newer: HashMap::new(),
            older: HashMap::new(),
            newer_bytes: 0,
            generation_bytes: capacity_bytes / 2,
            max_stale,
        }
    }

    pub(super) fn get(&mut self, question: &UpstreamQuestion, now: Instant) -> Cached {
        let max_stale = self.max_stale;
        let Some(entry) = self.touch(question) else {
            return Cached::Missing;
        };
        let (answer, age) = (entry.answer.clone(), now - entry.fetched_at);
        match age.checked_sub(answer.lifetime()) {
            None => Cached::Fresh { answer, age },
            Some(overdue) if overdue >= max_stale => Cached::Missing,
            Some(_) => match entry.failed_at {
                Some(failed_at) if now - failed_at < RECHECK_INTERVAL => {
                    Cached::RecentlyFailed(answer)
                }
                _ => Cached::Expired(answer),
            },
        }
    }

    /// An answer that may not be cached still displaces the one before it.
    pub(super) fn insert(
        &mut self,
        question: UpstreamQuestion,
        answer: Arc<Fetched>,
        now: Instant,
    ) {
        self.older.remove(&question);
        if let Some(replaced) = self.newer.remove(&question) {
            self.newer_bytes -= cost_bytes(&question, &replaced);
        }
        if !answer.lifetime().is_zero() {
            let entry = Entry {
                answer,
                fetched_at: now,
                failed_at: None,
            };
            self.admit(question, entry);
        }
    }

    pub(super) fn note_failure(&mut self, question: &UpstreamQuestion, now: Instant) {
        if let Some(entry) = self.touch(question) {
            entry.failed_at = Some(now);
        }
    }

    fn touch(&mut self, question: &UpstreamQuestion) -> Option<&mut Entry> {
        if let Some((question, entry)) = self.older.remove_entry(question) {
            self.admit(question, entry);
        }
        self.newer.get_mut(question)
    }

    fn admit(&mut self, question: UpstreamQuestion, entry: Entry) {
        let bytes = cost_bytes(&question, &entry);
        if bytes > self.generation_bytes {
            return;
        }
        if self.newer_bytes + bytes > self.generation_bytes {
            self.older = std::mem::take(&mut self.newer);
            self.newer_bytes = 0;
        }
        self.newer_bytes += bytes;
        self.newer.insert(question, entry);
    }
}

fn cost_bytes(question: &UpstreamQuestion, entry: &Entry) -> usize {
    ENTRY_OVERHEAD_BYTES + question.name.as_wire().len() + entry.answer.size_bytes()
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
        assert_eq!(cache.newer_bytes, 0);
    }

    #[test]
    fn a_flood_of_names_stays_in_bounds_and_spares_what_is_in_use() {
        let (mut cache, now) = (Cache::new(30_000, HOUR), Instant::now());
        let popular = exchange(0, 60).0;
        for (question, answer) in (0..2000).map(|host| exchange(host, 60)) {
            cache.insert(question, answer, now);
            assert_ne!(cache.get(&popular, now), Cached::Missing);
            let entries = cache.newer.iter().chain(&cache.older);
            let bytes: usize = entries.map(|(key, entry)| cost_bytes(key, entry)).sum();
            assert!(bytes <= 30_000);
        }
        assert_eq!(cache.get(&exchange(1, 60).0, now), Cached::Missing);
    }
}
