//! Reading what the agent's survey of some names found.

use std::sync::Arc;

use ringdns_agent::{Survey, View, views_of};
use ringdns_core::Write;
use ringdns_dns::Snapshot;

use super::Lookups;
use crate::sys::lock;

impl Lookups {
    /// Adds what queries found earlier of the names whose holders are now out of reach, since
    /// this node still serves that. Returns the writes that it added.
    pub(in crate::engine) fn add_cached<'a>(&self, survey: &'a mut Survey) -> &'a [Write] {
        let found = survey.writes.len();
        for name in &survey.unsure {
            let cached = lock(&self.state).cache.get(name);
            let writes = cached.lookups().flat_map(|lookup| &lookup.writes);
            survey.writes.extend(writes.cloned());
        }
        &survey.writes[found..]
    }
}

/// What a node would serve if it held the survey's writes.
pub(crate) fn snapshot_with(view: &View, survey: &Survey) -> Arc<Snapshot> {
    if survey.writes.is_empty() {
        return Arc::clone(&view.snapshot);
    }
    let replica = survey.merged_into(&view.replica);
    Arc::new(view.snapshot.updated(views_of(&survey.writes, &replica)))
}
