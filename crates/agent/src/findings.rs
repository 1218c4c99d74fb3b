//! Answering a query from what lookups found of the names that this node lacks.

use std::sync::Arc;

use ringdns_core::{Lookup, Name, NameView, Replica, Write};
use ringdns_dns::{Certainty, Lacking, Snapshot};

/// RFC 8767 section 4.
const STALE_TTL: u32 = 30;
/// The longest CNAME chain, then its additional records.
const MAX_STEPS: usize = 18;

/// What is known of one name.
#[derive(Debug, Clone)]
pub struct Finding {
    certainty: Certainty,
    writes: Vec<Write>,
    age_s: u32,
}

impl Finding {
    /// From a complete lookup that ended `age_s` ago.
    pub fn known(lookup: &Lookup, age_s: u32) -> Self {
        Self {
            certainty: Certainty::Known,
            writes: lookup.writes.clone(),
            age_s,
        }
    }

    /// From lookups that are incomplete or too old, and the node's own evidence.
    pub fn doubtful<'a>(
        lookups: impl IntoIterator<Item = &'a Lookup>,
        mut writes: Vec<Write>,
    ) -> Self {
        let mut certainty = Certainty::Partial;
        for lookup in lookups {
            writes.extend(lookup.writes.iter().cloned());
            if lookup.is_complete {
                certainty = Certainty::Stale;
            }
        }
        Self {
            certainty,
            writes,
            age_s: 0,
        }
    }

    /// TTLs count down in the cache, so that no client keeps a record for longer than its TTL.
    fn views(&self, replica: &Replica) -> Vec<NameView> {
        let mut views = views_of(&self.writes, replica);
        for rrset in views.iter_mut().flat_map(|view| &mut view.rrsets) {
            rrset.ttl = match self.certainty {
                Certainty::Known => rrset.ttl.saturating_sub(self.age_s),
                Certainty::Stale | Certainty::Partial => rrset.ttl.min(STALE_TTL),
            };
        }
        views
    }
}

/// The snapshot for one query, while names are added to it.
#[derive(Debug, Clone)]
pub struct Gathering {
    pub snapshot: Arc<Snapshot>,
    writes: Vec<Write>,
    steps: usize,
}

impl Gathering {
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        Self {
            snapshot,
            writes: Vec::new(),
            steps: 0,
        }
    }

    /// The names to look up next. If there are none, the snapshot is ready.
    pub fn lacking(&self, message: &[u8]) -> Vec<Lacking> {
        match self.steps {
            ..MAX_STEPS => self.snapshot.lacking(message),
            _ => Vec::new(),
        }
    }

    /// Adds what was found for each of those names. `replica` is the node's own, as it is now.
    pub fn add(&mut self, findings: Vec<(Name, Finding)>, mut replica: Replica) {
        // Two findings may show one name at different times, and this node may know better.
        let found = findings.iter().flat_map(|(_, found)| &found.writes);
        self.writes.extend(found.cloned());
        if !self.snapshot.has_zones() {
            // A write whose grant has yet to come may remove what the others at its name have.
            let unjudged = self.writes.iter().filter(|write| !replica.permits(write));
            let unjudged = Vec::from_iter(unjudged.map(Write::name));
            self.writes.retain(|it| !unjudged.contains(&it.name()));
        }
        replica.merge(self.writes.iter().cloned());
        let views = findings.iter().flat_map(|(_, found)| found.views(&replica));
        let names = (findings.iter()).map(|(name, found)| (name.clone(), found.certainty));
        self.snapshot = Arc::new(self.snapshot.with_fetched(names, views));
        self.steps += 1;
    }
}

/// The views of the names that some writes are to.
pub fn views_of(writes: &[Write], replica: &Replica) -> Vec<NameView> {
    let mut names: Vec<Name> = writes.iter().map(Write::name).collect();
    names.sort_unstable();
    names.dedup();
    names.iter().filter_map(|name| replica.view(name)).collect()
}
