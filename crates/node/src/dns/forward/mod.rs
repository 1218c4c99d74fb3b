//! Forwarding of names in no served zone, with a cache that outlasts the uplink (RFC 8767).

mod cache;
mod upstreams;

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use ipnet::IpNet;
use ringdns_dns::{ExtendedError, Fetched, Rcode, Reply, Unresolved, UpstreamQuestion};
use tokio::sync::{Semaphore, watch};

use self::cache::{Cache, Cached};
use self::upstreams::Upstreams;
use super::counters::SharedCounters;
use crate::config::{DEFAULT_FORWARD_CACHE_MIB, DEFAULT_FORWARD_STALE_SECONDS};
use crate::sys::lock;

/// How long a client waits for a fresh answer while there is a stale one (RFC 8767 section 5).
const PATIENCE: Duration = Duration::from_millis(1800);
/// Clients that may wait for upstreams. It is below a UDP worker's own limit, so that a dead
/// uplink leaves room for answers from the cache.
const MAX_WAITING_CLIENTS: usize = 1024;

/// The settings of forwarding.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ForwardConfig {
    /// Recursive resolvers. With none, nothing is forwarded.
    pub upstreams: Vec<SocketAddr>,
    pub allowed_clients: Vec<IpNet>,
    pub cache_bytes: usize,
    /// How long past its TTL an answer may be served while no upstream answers.
    pub max_stale: Duration,
}

impl Default for ForwardConfig {
    fn default() -> Self {
        Self {
            upstreams: Vec::new(),
            allowed_clients: vec![
                IpNet::new_assert(Ipv4Addr::new(127, 0, 0, 0).into(), 8),
                IpAddr::from(Ipv6Addr::LOCALHOST).into(),
            ],
            cache_bytes: DEFAULT_FORWARD_CACHE_MIB << 20,
            max_stale: Duration::from_secs(DEFAULT_FORWARD_STALE_SECONDS),
        }
    }
}

pub(super) struct Forwarder {
    allowed_clients: Vec<IpNet>,
    upstreams: Arc<Upstreams>,
    waiting_clients: Semaphore,
    state: Mutex<State>,
}

/// An upstream query that is under way. The channel closes without a value if it fails.
type Lookup = watch::Receiver<Option<Arc<Fetched>>>;

struct State {
    cache: Cache,
    /// The queries under way. Clients that ask the same question share one, which also ends a
    /// forwarding loop.
    lookups: HashMap<UpstreamQuestion, Lookup>,
}

impl Forwarder {
    pub(super) fn new(config: &ForwardConfig) -> Option<Self> {
        (!config.upstreams.is_empty()).then(|| Self {
            allowed_clients: config.allowed_clients.clone(),
            upstreams: Arc::new(Upstreams::new(config.upstreams.clone())),
            waiting_clients: Semaphore::new(MAX_WAITING_CLIENTS),
            state: Mutex::new(State {
                cache: Cache::new(config.cache_bytes, config.max_stale),
                lookups: HashMap::new(),
            }),
        })
    }

    pub(super) fn allows(&self, client: IpAddr) -> bool {
        self.allowed_clients.iter().any(|net| net.contains(&client))
    }

    pub(super) async fn answer(
        self: &Arc<Self>,
        unresolved: &Unresolved,
        reply: &mut Reply<'_>,
        counters: &SharedCounters,
    ) {
        counters.forwarded.add(1);
        let question = UpstreamQuestion::new(unresolved, reply);
        let cached = self.state().cache.get(&question, Instant::now());
        let (fresh, stale) = match cached {
            Cached::Fresh { answer, age } => {
                counters.forward_cache_hits.add(1);
                return reply.relay(&answer, age);
            }
            Cached::Missing => (self.fetch(question).await, None),
            Cached::Expired(stale) => {
                let fresh = tokio::time::timeout(PATIENCE, self.fetch(question)).await;
                (fresh.ok().flatten(), Some(stale))
            }
            Cached::RecentlyFailed(stale) => (None, Some(stale)),
        };
        match (fresh, stale) {
            (Some(fresh), _) => reply.relay(&fresh, Duration::ZERO),
            (None, Some(stale)) => {
                counters.forward_stale_answers.add(1);
                reply.relay_stale(&stale);
            }
            (None, None) => reply.fail(Rcode::ServFail, Some(ExtendedError::NoReachableAuthority)),
        }
    }

    async fn fetch(self: &Arc<Self>, question: UpstreamQuestion) -> Option<Arc<Fetched>> {
        let _permit = self.waiting_clients.try_acquire().ok()?;
        let mut lookup = self
            .state()
            .lookups
            .entry(question)
            .or_insert_with_key(|question| self.start_lookup(question.clone()))
            .clone();
        lookup.wait_for(Option::is_some).await.ok()?.clone()
    }

    /// Asks the upstreams in a task of its own, which fills the cache even if its clients give up.
    fn start_lookup(self: &Arc<Self>, question: UpstreamQuestion) -> Lookup {
        let (sender, lookup) = watch::channel(None);
        let forwarder = self.clone();
        tokio::spawn(async move {
            let answer = forwarder.upstreams.ask(&question).await.map(Arc::new);
            let mut state = forwarder.state();
            state.lookups.remove(&question);
            match answer {
                Some(answer) => {
                    state.cache.insert(question, answer.clone(), Instant::now());
                    sender.send_replace(Some(answer));
                }
                None => state.cache.note_failure(&question, Instant::now()),
            }
        });
        lookup
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }
}
