//! The promises about records, checked while the faults go on.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::{Change, Event, Name, NodeId};

use super::oracle::{Edits, Op, Oracle};
use crate::{Happening, HostIndex, Network, records};

/// What one node was last seen to know of one name.
#[derive(Default)]
struct Sighting {
    edits: Edits,
    vector: BTreeMap<(NodeId, Option<u64>), u64>,
}

struct Account {
    oracle: Oracle,
    sightings: BTreeMap<HostIndex, Sighting>,
    /// Acknowledged edits, but for those whose every copy was destroyed on purpose.
    owed: Edits,
}

#[derive(Default)]
pub(super) struct Ledger(BTreeMap<Name, Account>);

impl Ledger {
    /// Makes edits to distinct names. A node must take them whatever state the network is in.
    pub fn write(
        &mut self,
        network: &mut Network,
        host: HostIndex,
        ops: &[(String, Op)],
    ) -> Result<(), String> {
        let before = network.node(host).replica().clone();
        let changes: Vec<Change> = ops.iter().map(|(label, op)| op.change(label)).collect();
        let writes = network.write(host, &changes);
        let writes = writes.map_err(|error| format!("node {host} refused a write: {error}"))?;
        let mut writes: BTreeMap<_, _> = writes.into_iter().map(|w| (w.name(), w)).collect();
        for ((label, op), Change { name, .. }) in ops.iter().zip(changes) {
            let write = writes.remove(&name);
            let account = self.0.entry(name).or_insert_with(|| Account {
                oracle: Oracle::new(label),
                sightings: BTreeMap::new(),
                owed: Edits::new(),
            });
            let oracle = &mut account.oracle;
            account.owed.extend(write.as_ref().map(|_| oracle.edits()));
            let (author, wall_ms) = (network.host(host).identity(), network.wall_ms(host));
            oracle.record(*op, oracle.known_to(&before), author, wall_ms, write)?;
            account.audit(network, host)?;
        }
        Ok(())
    }

    /// Checks every name that has changed anywhere since the last call.
    pub fn audit_news(&mut self, network: &mut Network) -> Result<(), String> {
        let mut news = BTreeSet::new();
        for entry in network.take_log() {
            if let Happening::Event {
                event: Event::Learned(delta),
                ..
            } = entry.what
            {
                news.extend(delta.names().into_iter().map(|name| (entry.host, name)));
            }
        }
        news.retain(|(host, _)| network.is_running(*host));
        for (host, name) in news {
            if let Some(account) = self.0.get_mut(&name) {
                account.audit(network, host)?;
            }
        }
        Ok(())
    }

    pub fn audit_host(&mut self, network: &Network, host: HostIndex) -> Result<(), String> {
        let mut accounts = self.0.values_mut();
        accounts.try_for_each(|account| account.audit(network, host))
    }

    /// The host's disk is about to be destroyed, and with it any edit that no other disk has.
    pub fn write_off(&mut self, host: HostIndex) {
        for account in self.0.values_mut() {
            if let Some(gone) = account.sightings.remove(&host) {
                let others = account.sightings.values();
                let is_kept = |edit: &usize| others.clone().any(|seen| seen.edits.contains(edit));
                let owed = &mut account.owed;
                owed.retain(|edit| !gone.edits.contains(edit) || is_kept(edit));
            }
        }
    }

    /// After the end: the host must know every edit that is still owed.
    pub fn close(&mut self, network: &Network, host: HostIndex) -> Result<(), String> {
        self.0.values_mut().try_for_each(|account| {
            account.audit(network, host)?;
            let (label, known) = (account.oracle.label(), &account.sightings[&host].edits);
            match account.owed.difference(known).next() {
                Some(edit) => Err(format!("acknowledged edit {edit} of {label} was lost")),
                None => Ok(()),
            }
        })
    }
}

impl Account {
    fn audit(&mut self, network: &Network, host: HostIndex) -> Result<(), String> {
        let (replica, label) = (network.node(host).replica(), self.oracle.label());
        let edits = self.oracle.judge(replica);
        let edits = edits.map_err(|complaint| format!("at node {host}, {complaint}"))?;
        let mut vector = BTreeMap::new();
        let name = records::name(label);
        for mark in replica.writes_to(&name).flat_map(|w| w.version_vector()) {
            let stamp = vector.entry((mark.node, mark.incarnation)).or_default();
            *stamp = mark.stamp.max(*stamp);
        }

        let last = self.sightings.entry(host).or_default();
        let stamp_of = |writer| vector.get(&writer).copied().unwrap_or(0);
        let has_shrunk = last.vector.iter().any(|(&(node, incarnation), &stamp)| {
            stamp_of((node, incarnation)).max(stamp_of((node, None))) < stamp
        });
        if has_shrunk {
            return Err(format!("I1: node {host}'s vector for {label} went back"));
        }
        if let Some(edit) = last.edits.difference(&edits).next() {
            return Err(format!("node {host} forgot edit {edit} of {label}"));
        }
        *last = Sighting { edits, vector };
        Ok(())
    }
}
