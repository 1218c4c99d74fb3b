//! Gathering what one DNS query needs from other nodes.

use std::sync::Arc;
use std::time::Duration;

use ringdns_core::internal::rtype::SOA;
use ringdns_core::{Lookup, Name, NameView, Replica, Write};
use ringdns_dns::{Certainty, Lacking, Snapshot};
use tokio::time::{Instant, timeout_at};

use super::Lookups;
use super::cache::{Dated, Entry};
use crate::sys::lock;

/// Below the five seconds after which resolvers give up.
const QUERY_PATIENCE: Duration = Duration::from_secs(4);
/// How long a client waits for a fresh answer while there is a stale one (RFC 8767 section 5).
const STALE_PATIENCE: Duration = Duration::from_millis(1200);
/// How long an answer waits for its additional records.
const OPTIONAL_PATIENCE: Duration = Duration::from_millis(100);
/// RFC 9520 section 3.2.
const FAILURE_LIFETIME: Duration = Duration::from_secs(1);
const MAX_STALE: Duration = Duration::from_secs(3 * 24 * 3600);
/// RFC 8767 section 4.
const STALE_TTL: u32 = 30;
/// The longest CNAME chain, then its additional records.
const MAX_STEPS: usize = 18;

struct Finding {
    certainty: Certainty,
    writes: Vec<Write>,
    age: Duration,
}

impl Lookups {
    /// The served snapshot, with the names that `message` needs from other nodes, if they come in
    /// time.
    pub(crate) async fn snapshot_for(&self, message: &[u8]) -> Arc<Snapshot> {
        let mut snapshot = Arc::clone(&self.published.peek().snapshot);
        let mut gathered: Vec<Write> = Vec::new();
        let deadline = Instant::now() + QUERY_PATIENCE;
        for _ in 0..MAX_STEPS {
            let lacking = snapshot.lacking(message);
            if lacking.is_empty() {
                break;
            }
            // All start before any is awaited.
            let finds = lacking.iter().map(|lacking| self.find(lacking, deadline));
            let mut findings = Vec::new();
            for find in finds.collect::<Vec<_>>() {
                findings.push(find.await);
            }
            // Two findings may show one name at different times, and this node may know better.
            gathered.extend(findings.iter().flat_map(|found| &found.writes).cloned());
            let mut replica = self.published.peek().replica.clone();
            replica.merge(gathered.iter().cloned());
            let views = findings.iter().flat_map(|found| found.views(&replica));
            let names = lacking.into_iter().map(|lacking| lacking.name);
            let certainties = findings.iter().map(|found| found.certainty);
            snapshot = Arc::new(snapshot.with_fetched(names.zip(certainties), views));
        }
        snapshot
    }

    fn find(
        &self,
        lacking: &Lacking,
        deadline: Instant,
    ) -> impl Future<Output = Finding> + use<'_> {
        let name = lacking.name.clone();
        let replica = self.published.peek().replica.clone();
        let mut entry = lock(&self.state).cache.get(&name);
        entry.complete.take_if(|old| old.at.elapsed() > MAX_STALE);
        let is_fresh = (entry.complete.as_ref()).is_some_and(|it| self.is_fresh(it, &replica));
        let has_failed =
            (entry.failed.as_ref()).is_some_and(|it| it.at.elapsed() < FAILURE_LIFETIME);
        let lookup = (!is_fresh && !has_failed).then(|| self.start(&name, true));
        let has_fallback = entry.lookups().any(|lookup| !lookup.writes.is_empty())
            || replica.writes_to(&name).next().is_some();
        let patience = match (lacking.is_optional, has_fallback) {
            (true, _) => OPTIONAL_PATIENCE,
            (false, true) => STALE_PATIENCE,
            (false, false) => QUERY_PATIENCE,
        };
        let deadline = deadline.min(Instant::now() + patience);
        async move {
            let fetched = match lookup {
                Some(lookup) => timeout_at(deadline, lookup).await.ok().flatten(),
                None => None,
            };
            match (fetched, &entry.complete) {
                (Some(lookup), _) if lookup.is_complete => Finding::known(&lookup, Duration::ZERO),
                (None, Some(cached)) if is_fresh => {
                    Finding::known(&cached.lookup, cached.at.elapsed())
                }
                (fetched, _) => {
                    Finding::doubtful(&entry, fetched.as_deref(), replica.evidence(&name))
                }
            }
        }
    }

    /// Whether a cached lookup is within its TTL, and the replica has no write that it missed.
    fn is_fresh(&self, cached: &Dated, replica: &Replica) -> bool {
        let age = cached.at.elapsed();
        age < self.max_fresh
            && age.as_secs() < least_ttl(&cached.lookup, replica).into()
            && !cached.lookup.is_outdated_by(replica)
    }
}

/// The shortest TTL in the evidence. For a name without records, the zone's negative TTL counts.
fn least_ttl(lookup: &Lookup, replica: &Replica) -> u32 {
    let mut merged = replica.clone();
    merged.merge(lookup.writes.iter().cloned());
    let views = views_of(&lookup.writes, &merged);
    let is_live = (views.iter()).any(|view| view.name == lookup.name && !view.rrsets.is_empty());
    let ttls = views
        .iter()
        .flat_map(|view| &view.rrsets)
        .map(|set| set.ttl);
    let negative = (!is_live).then(|| negative_ttl(&lookup.name, replica));
    ttls.chain(negative.flatten()).min().unwrap_or(0)
}

/// RFC 2308 section 5.
fn negative_ttl(name: &Name, replica: &Replica) -> Option<u32> {
    std::iter::successors(Some(name.clone()), Name::parent).find_map(|name| {
        let apex = replica.view(&name)?;
        let soa = apex.rrset(SOA)?;
        let minimum = u32::from_be_bytes(*soa.rdatas.first()?.last_chunk()?);
        Some(soa.ttl.min(minimum))
    })
}

pub(super) fn views_of(writes: &[Write], replica: &Replica) -> Vec<NameView> {
    let mut names: Vec<Name> = writes.iter().map(Write::name).collect();
    names.sort_unstable();
    names.dedup();
    names.iter().filter_map(|name| replica.view(name)).collect()
}

impl Finding {
    fn known(lookup: &Lookup, age: Duration) -> Self {
        Self {
            certainty: Certainty::Known,
            writes: lookup.writes.clone(),
            age,
        }
    }

    fn doubtful(cached: &Entry, fetched: Option<&Lookup>, mut writes: Vec<Write>) -> Self {
        let lookups = cached.lookups().chain(fetched);
        writes.extend(lookups.flat_map(|lookup| &lookup.writes).cloned());
        Self {
            certainty: match cached.complete {
                Some(_) => Certainty::Stale,
                None => Certainty::Partial,
            },
            writes,
            age: Duration::ZERO,
        }
    }

    /// TTLs count down in the cache, so that no client keeps a record for longer than its TTL.
    fn views(&self, replica: &Replica) -> Vec<NameView> {
        let mut views = views_of(&self.writes, replica);
        for rrset in views.iter_mut().flat_map(|view| &mut view.rrsets) {
            rrset.ttl = match self.certainty {
                Certainty::Known => rrset.ttl.saturating_sub(self.age.as_secs() as u32),
                Certainty::Stale | Certainty::Partial => rrset.ttl.min(STALE_TTL),
            };
        }
        views
    }
}
