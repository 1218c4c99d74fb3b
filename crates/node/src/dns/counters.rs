//! Counters of messages and replies. Each UDP worker has its own, so that they share no cache line.

use std::sync::atomic::{AtomicU64, Ordering};

use ringdns_dns::{Rcode, ReplySummary};

macro_rules! counters {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// Totals since the start.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
        pub struct Counters {
            $($(#[$doc])* pub $name: u64,)*
        }

        #[derive(Default)]
        #[repr(align(128))]
        pub(super) struct SharedCounters {
            $(pub $name: Counter,)*
        }

        impl Counters {
            pub(super) fn sum<'a>(parts: impl Iterator<Item = &'a SharedCounters>) -> Self {
                parts.fold(Self::default(), |sum, part| Self {
                    $($name: sum.$name + part.$name.0.load(Ordering::Relaxed),)*
                })
            }
        }
    };
}

counters! {
    udp_messages,
    tcp_messages,
    /// Replies by response code. Those that the handler wrote are not among them.
    noerror,
    nxdomain,
    refused,
    servfail,
    other_errors,
    truncated,
    /// Messages that were ignored or challenged because their network was over its rate.
    rate_limited,
    /// Messages that were not queries, found no room to wait, or whose reply could not be sent.
    dropped,
    /// Updates, NOTIFY messages, transfers and signed queries.
    passed_to_handler,
    /// Queries for other names, whether the cache or an upstream answered.
    forwarded,
    forward_cache_hits,
    forward_stale_answers,
}

#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    pub(super) fn add(&self, count: usize) {
        self.0.fetch_add(count as u64, Ordering::Relaxed);
    }
}

impl SharedCounters {
    pub(super) fn count_reply(&self, reply: ReplySummary) {
        let counter = match reply.rcode {
            Rcode::NoError => &self.noerror,
            Rcode::NxDomain => &self.nxdomain,
            Rcode::Refused => &self.refused,
            Rcode::ServFail => &self.servfail,
            _ => &self.other_errors,
        };
        counter.add(1);
        if reply.truncated {
            self.truncated.add(1);
        }
    }
}
