//! What each full replica knows of each name, checked while the faults go on.
//!
//! A running node never forgets an edit. A disk never does either. Across a crash, a node goes back
//! to what it had stored, and no further.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::{Event, Name, NodeId, Write};

use super::commits::{accounts_for, is_stored};
use super::history::History;
use super::oracle::{Edits, Oracle};
use crate::network::Notice;
use crate::{Happening, HostIndex, LogEntry, Network};

/// What one node was last seen to know of one name.
#[derive(Default)]
struct Sighting {
    edits: Edits,
    vector: BTreeMap<(NodeId, Option<u64>), u64>,
}

#[derive(Default)]
pub(in crate::chaos) struct Ledger {
    sightings: BTreeMap<HostIndex, BTreeMap<Name, Sighting>>,
    /// Where names have changed since the last audit.
    changed: BTreeSet<(HostIndex, Name)>,
}

impl Sighting {
    fn of<'a>(edits: Edits, writes: impl Iterator<Item = &'a Write>) -> Self {
        let mut vector = BTreeMap::new();
        for entry in writes.flat_map(Write::version_vector) {
            let stamp = vector.entry((entry.node, entry.incarnation)).or_default();
            *stamp = entry.stamp.max(*stamp);
        }
        Self { edits, vector }
    }

    fn includes(&self, earlier: &Self, host: HostIndex, label: &str) -> Result<(), String> {
        let stamp_of = |writer| self.vector.get(&writer).copied().unwrap_or(0);
        let has_shrunk = earlier.vector.iter().any(|(&(node, incarnation), &stamp)| {
            stamp_of((node, incarnation)).max(stamp_of((node, None))) < stamp
        });
        if has_shrunk {
            return Err(format!("I1: node {host}'s vector for {label} went back"));
        }
        match earlier.edits.difference(&self.edits).next() {
            Some(edit) => Err(format!("node {host} forgot edit {edit} of {label}")),
            None => Ok(()),
        }
    }
}

impl Ledger {
    /// Call it before the host's disk is replaced, and before a crashed host starts again.
    pub fn note(
        &mut self,
        network: &Network,
        history: &History,
        notice: &Notice,
    ) -> Result<(), String> {
        match notice {
            Notice::Acknowledged { host, request, .. } => {
                let names = request.written.iter().flatten().map(Write::name);
                self.changed.extend(names.map(|name| (*host, name)));
            }
            Notice::Stored {
                host,
                added,
                dropped,
            } => {
                let stored = &network.host(*host).disk.writes;
                let is_lost = |write: &&Write| {
                    history.oracles.contains_key(&write.name())
                        && !accounts_for(added.iter(), write)
                        && !is_stored(stored, write)
                };
                if let Some(write) = dropped.iter().find(is_lost) {
                    return Err(format!("I1: node {host}'s disk dropped {write:?}"));
                }
            }
            Notice::Crashed(host) => self.fall_back_to_disk(network, history, *host),
            _ => {}
        }
        Ok(())
    }

    fn fall_back_to_disk(&mut self, network: &Network, history: &History, host: HostIndex) {
        let mut stored: BTreeMap<Name, Vec<&Write>> = BTreeMap::new();
        for write in network.host(host).disk.writes.iter() {
            stored.entry(write.name()).or_default().push(write);
        }
        let sighting = |(name, writes): (Name, Vec<&Write>)| {
            let edits = history.oracles.get(&name)?.known(writes.iter().copied());
            Some((name, Sighting::of(edits, writes.into_iter())))
        };
        let sightings = stored.into_iter().filter_map(sighting).collect();
        self.sightings.insert(host, sightings);
    }

    /// Checks every name that has changed anywhere since the last call.
    pub fn audit_changes(
        &mut self,
        network: &Network,
        history: &History,
        log: Vec<LogEntry>,
    ) -> Result<(), String> {
        for entry in log {
            if let Happening::Event {
                event: Event::Learned(delta),
                ..
            } = entry.what
            {
                let names = delta.added.iter().chain(&delta.dropped).map(Write::name);
                self.changed.extend(names.map(|name| (entry.host, name)));
            }
        }
        for (host, name) in std::mem::take(&mut self.changed) {
            if let Some(oracle) = history
                .oracles
                .get(&name)
                .filter(|_| network.is_running(host))
            {
                self.audit(network, host, &name, oracle)?;
            }
        }
        Ok(())
    }

    pub fn audit_host(
        &mut self,
        network: &Network,
        history: &History,
        host: HostIndex,
    ) -> Result<(), String> {
        let mut oracles = history.oracles.iter();
        oracles.try_for_each(|(name, oracle)| self.audit(network, host, name, oracle))
    }

    /// The host's disk is about to be destroyed.
    pub fn forget(&mut self, host: HostIndex) {
        self.sightings.remove(&host);
    }

    fn audit(
        &mut self,
        network: &Network,
        host: HostIndex,
        name: &Name,
        oracle: &Oracle,
    ) -> Result<(), String> {
        let replica = network.node(host).replica();
        let edits = oracle.judge(replica);
        let edits = edits.map_err(|complaint| format!("at node {host}, {complaint}"))?;
        let now = Sighting::of(edits, replica.writes_to(name));
        let sightings = self.sightings.entry(host).or_default();
        let last = sightings.entry(name.clone()).or_default();
        now.includes(last, host, oracle.label())?;
        *last = now;
        Ok(())
    }
}
