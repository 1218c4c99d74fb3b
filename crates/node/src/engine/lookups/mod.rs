//! Fetching names that other nodes hold for queries, and caching what was found.

mod cache;
mod queries;
mod surveys;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ringdns_core::{Lookup, Name};
use tokio::sync::{Semaphore, watch};

use self::cache::Cache;
pub(crate) use self::surveys::snapshot_with;
use super::mailbox::Mailbox;
use super::publish::Published;
use crate::sys::lock;

const CACHE_BYTES: usize = 16 << 20;
/// With the agent's own lookups these stay below the core's limit, so queries never starve a write.
const MAX_NAMES_FOR_QUERIES: usize = 768;
const MAX_NAMES_FOR_COMMANDS: usize = 64;

/// The way from tasks to the core's lookups, with one in flight for each name.
pub(crate) struct Lookups {
    published: Arc<Published>,
    mailbox: Mailbox,
    /// The longest that a finding counts as fresh, whatever its TTL.
    max_fresh: Duration,
    command_turns: Semaphore,
    state: Mutex<State>,
}

struct State {
    in_flight: HashMap<Name, Flight>,
    cache: Cache,
}

struct Flight {
    outcome: watch::Sender<Option<Arc<Lookup>>>,
    /// Only the names of queries enter the cache.
    is_for_query: bool,
}

impl Lookups {
    pub(super) fn new(published: Arc<Published>, mailbox: Mailbox, max_fresh: Duration) -> Self {
        Self {
            published,
            mailbox,
            max_fresh,
            command_turns: Semaphore::new(MAX_NAMES_FOR_COMMANDS),
            state: Mutex::new(State {
                in_flight: HashMap::new(),
                cache: Cache::new(CACHE_BYTES),
            }),
        }
    }

    /// Asks the ring afresh. `None` if the node is stopping.
    pub(crate) async fn fetch(&self, name: &Name) -> Option<Arc<Lookup>> {
        let _turn = self.command_turns.acquire().await.ok()?;
        self.start(name, false).await
    }

    /// The lookup goes on, and fills the cache, even if the result is not awaited.
    fn start(
        &self,
        name: &Name,
        is_for_query: bool,
    ) -> impl Future<Output = Option<Arc<Lookup>>> + use<> {
        let mut state = lock(&self.state);
        let has_room = !is_for_query || state.in_flight.len() < MAX_NAMES_FOR_QUERIES;
        if has_room && !state.in_flight.contains_key(name) {
            let flight = Flight {
                outcome: watch::Sender::new(None),
                is_for_query,
            };
            state.in_flight.insert(name.clone(), flight);
            let name = name.clone();
            (self.mailbox).tell_core(|core, now_ms| core.lookup(now_ms, name));
        }
        let outcome = state.in_flight.get_mut(name).map(|flight| {
            flight.is_for_query |= is_for_query;
            flight.outcome.subscribe()
        });
        async move { outcome?.wait_for(Option::is_some).await.ok()?.clone() }
    }

    /// Takes the end of any lookup, whoever started it. One for a write renews a cached name too.
    pub(super) fn finish(&self, lookup: Lookup) {
        let lookup = Arc::new(lookup);
        let mut state = lock(&self.state);
        let flight = state.in_flight.remove(&lookup.name);
        let is_for_query = flight.as_ref().is_some_and(|flight| flight.is_for_query);
        if is_for_query || state.cache.get(&lookup.name).lookups().next().is_some() {
            state.cache.insert(Arc::clone(&lookup), Instant::now());
        }
        if let Some(flight) = flight {
            flight.outcome.send_replace(Some(lookup));
        }
    }
}
