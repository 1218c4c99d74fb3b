//! Fetching names that other nodes hold, for queries and for writes.

mod cache;
mod queries;
mod survey;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ringdns_core::{Lookup, Name};
use tokio::sync::{Semaphore, watch};

use self::cache::Cache;
pub(crate) use self::survey::{Survey, TOO_FAR};
use crate::engine::{ProtocolHandle, Served};
use crate::sys::lock;

const CACHE_BYTES: usize = 16 << 20;
/// Together they stay below the core's own limit, so queries can never starve a write of its look.
const MAX_NAMES_FOR_QUERIES: usize = 768;
const MAX_NAMES_FOR_COMMANDS: usize = 64;

/// The way from tasks to the core's lookups, with one in flight for each name.
pub(crate) struct Lookups {
    served: Arc<Served>,
    protocol: ProtocolHandle,
    /// The longest that a finding counts as fresh, whatever its TTL.
    max_fresh: Duration,
    command_turns: Semaphore,
    state: Mutex<State>,
}

struct State {
    in_flight: HashMap<Name, Flight>,
    /// Those that the core has yet to hear of.
    unstarted: Vec<Name>,
    cache: Cache,
}

struct Flight {
    outcome: watch::Sender<Option<Arc<Lookup>>>,
    /// An import must not flush the cache.
    is_for_query: bool,
}

impl Lookups {
    pub(crate) fn new(served: Arc<Served>, protocol: ProtocolHandle, max_fresh: Duration) -> Self {
        Self {
            served,
            protocol,
            max_fresh,
            command_turns: Semaphore::new(MAX_NAMES_FOR_COMMANDS),
            state: Mutex::new(State {
                in_flight: HashMap::new(),
                unstarted: Vec::new(),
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
            state.unstarted.push(name.clone());
            if state.unstarted.len() == 1 {
                self.protocol.wake();
            }
        }
        let outcome = state.in_flight.get_mut(name).map(|flight| {
            flight.is_for_query |= is_for_query;
            flight.outcome.subscribe()
        });
        async move { outcome?.wait_for(Option::is_some).await.ok()?.clone() }
    }

    pub(crate) fn take_unstarted(&self) -> Vec<Name> {
        std::mem::take(&mut lock(&self.state).unstarted)
    }

    pub(crate) fn finish(&self, lookup: Lookup) {
        let lookup = Arc::new(lookup);
        let mut state = lock(&self.state);
        let Some(flight) = state.in_flight.remove(&lookup.name) else {
            return;
        };
        if flight.is_for_query || state.cache.get(&lookup.name).lookups().next().is_some() {
            state.cache.insert(Arc::clone(&lookup), Instant::now());
        }
        flight.outcome.send_replace(Some(lookup));
    }
}
