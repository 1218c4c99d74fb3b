//! Finding the earlier writes of the names that a command is about to read or change.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ringdns_core::{Name, Replica, Write};
use ringdns_dns::Snapshot;
use tokio::task::JoinSet;

use super::queries::views_of;
use super::{Lookups, MAX_NAMES_FOR_COMMANDS};
use crate::sys::lock;

/// An arc is unknown for a moment whenever it moves, so a failure gets a second and a third look.
const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(300), Duration::from_millis(700)];
/// Once as many lookups have failed, the cause is no passing one.
const MAX_RETRIED_NAMES: usize = 1024;

pub(crate) const TOO_FAR: &str = "no node in reach holds that part of the ring";

/// What the ring showed of some names.
#[derive(Default)]
pub(crate) struct Survey {
    pub(crate) writes: Vec<Write>,
    /// The names for which no holder answered. They may have more writes than these.
    pub(crate) unsure: BTreeSet<Name>,
}

impl Lookups {
    /// Does nothing for a name that this node holds.
    pub(crate) async fn survey<'a>(
        self: &Arc<Self>,
        names: impl Iterator<Item = &'a Name>,
    ) -> Survey {
        let mut survey = Survey::default();
        let snapshot = self.served.snapshot.load_full();
        if snapshot.is_complete() {
            return survey;
        }
        for name in names {
            if snapshot.covers(name) {
                // The name may be handed over before the command gets its turn.
                let replica = self.served.replica.load();
                survey.writes.extend(replica.writes_to(name).cloned());
            } else {
                survey.unsure.insert(name.clone());
            }
        }
        self.look_again(&mut survey).await;
        for pause in RETRY_PAUSES {
            if (1..=MAX_RETRIED_NAMES).contains(&survey.unsure.len()) {
                tokio::time::sleep(pause).await;
                self.look_again(&mut survey).await;
            }
        }
        for name in &survey.unsure {
            let cached = lock(&self.state).cache.get(name);
            let writes = cached.lookups().flat_map(|lookup| &lookup.writes);
            survey.writes.extend(writes.cloned());
        }
        survey
    }

    async fn look_again(self: &Arc<Self>, survey: &mut Survey) {
        let mut names = survey.unsure.clone().into_iter();
        let mut running = JoinSet::new();
        loop {
            for name in names.by_ref().take(MAX_NAMES_FOR_COMMANDS - running.len()) {
                let lookups = Arc::clone(self);
                running.spawn(async move { lookups.fetch(&name).await });
            }
            let Some(finished) = running.join_next().await else {
                return;
            };
            if let Ok(Some(lookup)) = finished {
                survey.writes.extend(lookup.writes.iter().cloned());
                if lookup.is_complete {
                    survey.unsure.remove(&lookup.name);
                }
            }
        }
    }

    /// What this node would serve if it held the survey's writes.
    pub(crate) fn snapshot_with(&self, survey: &Survey) -> Arc<Snapshot> {
        let snapshot = self.served.snapshot.load_full();
        if survey.writes.is_empty() {
            return snapshot;
        }
        let replica = survey.merged_into(&self.served.replica.load());
        Arc::new(snapshot.updated(views_of(&survey.writes, &replica)))
    }
}

impl Survey {
    pub(crate) fn merged_into(&self, replica: &Replica) -> Replica {
        let mut merged = replica.clone();
        merged.merge(self.writes.iter().cloned());
        merged
    }

    /// For the person who has just written these names.
    pub(crate) fn warning(&self) -> Option<String> {
        let first = self.unsure.first()?;
        let names = match self.unsure.len() - 1 {
            0 => first.to_string(),
            others => format!("{first} and {others} more names"),
        };
        Some(format!(
            "earlier writes to {names} may be out of reach, as {TOO_FAR}; this change is stored, \
             and will merge with them as one made during a split does"
        ))
    }
}
