//! What lookups found, for as long as it may be served.

use std::sync::Arc;
use std::time::Instant;

use quick_cache::Weighter;
use ringdns_core::{Lookup, Name};

/// An estimate of what an entry takes besides its writes.
const ENTRY_OVERHEAD_BYTES: usize = 512;

/// A lookup, and when it ended.
#[derive(Clone)]
pub(super) struct Dated {
    pub lookup: Arc<Lookup>,
    pub at: Instant,
}

/// The last lookup that reached a holder, and the last since then that did not.
#[derive(Clone, Default)]
pub(super) struct Entry {
    pub complete: Option<Dated>,
    pub failed: Option<Dated>,
}

impl Entry {
    pub fn lookups(&self) -> impl Iterator<Item = &Lookup> {
        let both = self.complete.iter().chain(&self.failed);
        both.map(|dated| &*dated.lookup)
    }

    fn cost_bytes(&self) -> usize {
        let writes = self.lookups().flat_map(|lookup| &lookup.writes);
        ENTRY_OVERHEAD_BYTES + writes.map(|write| write.as_bytes().len()).sum::<usize>()
    }
}

/// Names that were not found are kept apart, so that a flood of them cannot push out the records
/// that would be served stale in a split.
pub(super) struct Cache {
    found: Entries,
    absent: Entries,
}

type Entries = quick_cache::unsync::Cache<Name, Entry, Cost>;

#[derive(Clone)]
struct Cost;

impl Weighter<Name, Entry> for Cost {
    fn weight(&self, _: &Name, entry: &Entry) -> u64 {
        entry.cost_bytes() as u64
    }
}

impl Cache {
    pub fn new(capacity_bytes: usize) -> Self {
        let entries =
            |bytes: usize| Entries::with_weighter(bytes / ENTRY_OVERHEAD_BYTES, bytes as u64, Cost);
        Self {
            found: entries(capacity_bytes / 8 * 7),
            absent: entries(capacity_bytes / 8),
        }
    }

    pub fn get(&self, name: &Name) -> Entry {
        let entry = self.found.get(name).or_else(|| self.absent.get(name));
        entry.cloned().unwrap_or_default()
    }

    pub fn insert(&mut self, lookup: Arc<Lookup>, at: Instant) {
        let name = lookup.name.clone();
        let mut entry = match lookup.is_complete {
            true => Entry::default(),
            false => self.get(&name),
        };
        let is_found = |lookup: &Lookup| lookup.writes.iter().any(|write| write.name() == name);
        match lookup.is_complete {
            true => entry.complete = Some(Dated { lookup, at }),
            false => entry.failed = Some(Dated { lookup, at }),
        }
        let (right, other) = match entry.lookups().any(is_found) {
            true => (&mut self.found, &mut self.absent),
            false => (&mut self.absent, &mut self.found),
        };
        other.remove(&name);
        right.insert(name, entry);
    }
}

#[cfg(test)]
mod tests {
    use ringdns_core::{Config, Event, Identity, Node, Replica, Write};

    use super::*;

    fn found(name: &str, exists: bool) -> Arc<Lookup> {
        let name = Name::from_dotted(name).unwrap();
        let mut replica = Replica::new();
        replica.merge(exists.then(|| Write::zone_genesis(&name)));
        let identity = Identity::new(&[1; 32], 1);
        let mut node = Node::new(0, Config::default(), &identity, [0; 32], replica, &[]);
        node.lookup(0, name);
        match node.poll_event() {
            Some(Event::LookedUp(lookup)) => Arc::new(lookup),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn a_flood_stays_within_the_bound_and_absent_names_push_out_no_records() {
        let (mut cache, now) = (Cache::new(64 << 10), Instant::now());
        let kept = found("kept", true);
        cache.insert(kept.clone(), now);
        (0..300).for_each(|n| cache.insert(found(&format!("n{n}"), false), now));
        assert!(cache.get(&kept.name).complete.is_some());

        (0..300).for_each(|n| cache.insert(found(&format!("n{n}"), true), now));
        assert!(cache.found.len() < 300);
        assert!(cache.found.weight() + cache.absent.weight() <= 64 << 10);
    }

    #[test]
    fn a_failed_lookup_leaves_the_last_good_one_in_place() {
        let (mut cache, now) = (Cache::new(64 << 10), Instant::now());
        let good = found("a", true);
        let mut failed = (*found("a", false)).clone();
        failed.is_complete = false;
        cache.insert(good.clone(), now);
        cache.insert(Arc::new(failed), now);
        assert_eq!(cache.get(&good.name).lookups().count(), 2);
        cache.insert(good.clone(), now);
        assert!(cache.get(&good.name).failed.is_none());
    }
}
