//! Reading what the agent's survey of some names found.

use std::sync::Arc;

use ringdns_agent::{Survey, View};
use ringdns_core::Write;
use ringdns_dns::Snapshot;

use super::Lookups;
use super::queries::views_of;
use crate::sys::lock;

/// Why a survey is unsure of a name, for error messages.
pub(crate) const TOO_FAR: &str = "no node in reach holds that part of the ring";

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

/// A warning for the person who has just written names of which the survey is unsure.
pub(crate) fn unsure_warning(survey: &Survey) -> Option<String> {
    let first = survey.unsure.first()?;
    let names = match survey.unsure.len() - 1 {
        0 => first.to_string(),
        others => format!("{first} and {others} more names"),
    };
    Some(format!(
        "earlier writes to {names} may be out of reach, as {TOO_FAR}; this change is stored, and \
         will merge with them as one made during a split does"
    ))
}
