//! Gathering what one DNS query needs from other nodes.

use std::sync::Arc;
use std::time::Duration;

use ringdns_agent::{Finding, Gathering, views_of};
use ringdns_core::internal::rtype::SOA;
use ringdns_core::{Lookup, Name, Replica};
use ringdns_dns::{Lacking, Snapshot};
use tokio::time::{Instant, timeout_at};

use super::Lookups;
use super::cache::Dated;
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

impl Lookups {
    /// The served snapshot, with the names that `message` needs from other nodes, if they come in
    /// time. A query that would fail only because the node has just started waits for it.
    pub(crate) async fn snapshot_for(&self, message: &[u8]) -> Arc<Snapshot> {
        let deadline = Instant::now() + QUERY_PATIENCE;
        let was_settling = self.published.peek().coverage.is_settling();
        let snapshot = self.gather(message, deadline).await;
        if !(was_settling && snapshot.fails(message)) {
            return snapshot;
        }
        let _ = timeout_at(deadline, self.published.settled()).await;
        self.gather(message, deadline).await
    }

    async fn gather(&self, message: &[u8], deadline: Instant) -> Arc<Snapshot> {
        let mut gathering = Gathering::new(Arc::clone(&self.published.peek().snapshot));
        loop {
            let lacking = gathering.lacking(message);
            if lacking.is_empty() {
                return gathering.snapshot;
            }
            // All start before any is awaited.
            let finds = Vec::from_iter(lacking.iter().map(|lacking| self.find(lacking, deadline)));
            let mut findings = Vec::new();
            for (lacking, find) in lacking.into_iter().zip(finds) {
                findings.push((lacking.name, find.await));
            }
            gathering.add(findings, self.published.peek().replica.clone());
        }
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
                (Some(lookup), _) if lookup.is_complete => Finding::known(&lookup, 0),
                (None, Some(cached)) if is_fresh => {
                    Finding::known(&cached.lookup, cached.at.elapsed().as_secs() as u32)
                }
                (fetched, _) => {
                    let lookups = entry.lookups().chain(fetched.as_deref());
                    Finding::doubtful(lookups, replica.evidence(&name))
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
