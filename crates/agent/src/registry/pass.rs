//! One pass of reconciliation: a write request that brings the node's own records up to date.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use ringdns_core::internal::Roster;
use ringdns_core::{Change, Name, NameError, NodeId, Owned, Record, Repeat, Replica};

use super::instance::Instance;
use super::provenance::Provenance;
use super::takeover::Takeover;
use super::wanted;
use crate::commit::Transaction;

/// The name of a node record: `<label>.node.<zone>`.
pub fn node_record_name(label: &str, zone: &Name) -> Result<Name, NameError> {
    Name::from_labels([label.as_bytes(), b"node"].into_iter().chain(zone.labels()))
}

/// What the node record should say.
#[derive(Debug, Clone)]
pub(super) struct NodeRecord {
    pub name: Name,
    pub ips: Vec<IpAddr>,
    pub peer_port: u16,
    /// Who has the name according to its holders. `None` until a sharded node has asked them.
    pub far_owners: Option<BTreeSet<NodeId>>,
}

/// What should be published, and once applied, how that went.
#[derive(Debug, Clone)]
pub struct Pass {
    pub(super) node_record: Option<NodeRecord>,
    /// Whether the last pass could not write the node record under the node's name.
    pub(super) was_name_refused: bool,
    pub(super) instances: Arc<Vec<Instance>>,
    /// The names just registered, or all of them at a start. Only at these is a different TTL a reason to write.
    pub(super) registered: BTreeSet<Name>,
    pub(super) provenance: Option<Provenance>,
    /// Whether a registration from a backup may be published anew, and not only stay as it is.
    pub(super) may_revive: bool,
    pub(super) takeover: Option<Takeover>,
    pub(super) found: Findings,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Findings {
    /// The other nodes that have this node's name.
    pub name_conflicts: BTreeSet<NodeId>,
    /// Each name that had to change, with the cause if that was refused.
    pub attempts: BTreeMap<Name, Option<String>>,
    /// Whether a record of a registration from a backup was held back.
    pub has_doubt: bool,
    /// Whether some registration from a backup has ended since.
    pub has_ended: bool,
}

impl Pass {
    pub(crate) fn apply(&mut self, transaction: &mut Transaction<'_>) {
        if let Some(takeover) = &self.takeover {
            transaction.consult(&takeover.writes);
            transaction.withdraw_former(Some((takeover.former, takeover.records.clone())));
        }
        let (id, replica) = (transaction.author(), transaction.replica());
        if let Some(record) = &self.node_record {
            let mut owners = replica.owners(&record.name, Owned::Node);
            owners.extend(record.far_owners.iter().flatten());
            owners.remove(&id);
            self.found.name_conflicts = owners;
        }
        // Each name stands alone, so that one refusal holds up no other record.
        for change in self.changes(id, replica) {
            let name = change.name.clone();
            let error = transaction.apply(&[change], Repeat::Skip).err();
            let refusal = self.found.attempts.entry(name).or_default();
            *refusal = error.map(|it| it.cause.to_string()).or(refusal.take());
        }
        transaction.withdraw_former(None);
    }

    fn changes(&mut self, id: NodeId, replica: &Replica) -> Vec<Change> {
        let [held_node, held_live] =
            [Owned::Node, Owned::Live].map(|kind| replica.owned_by(id, kind));
        let node = self.node_records(id, &held_node);
        let live = self.live_records(&held_live, replica);
        let ttl_counts = |name: &Name| self.registered.contains(name);
        let mut changes = wanted::changes(Owned::Node, held_node, node, |_| false);
        changes.extend(wanted::changes(
            Owned::Live,
            held_live,
            live.clone(),
            ttl_counts,
        ));
        // A name with a record of the former id needs a write, even if the node's own are right.
        let former = self.takeover.iter().flat_map(|it| &it.records);
        for name in BTreeSet::from_iter(former.map(|record| &record.name)) {
            if changes.iter().all(|change| change.name != *name) {
                changes.push(wanted::restatement(name, &live));
            }
        }
        changes
    }

    /// The live records to have. A record that the backup's store had does no harm where it is,
    /// since the write that withdrew it covers it. Only writing it anew would bring it back.
    fn live_records(&mut self, held: &[Record], replica: &Replica) -> Vec<Record> {
        let Some(provenance) = &self.provenance else {
            return wanted::live_records(&self.instances, |_| true, held, replica);
        };
        let has_ended = provenance.ended(replica);
        self.found.has_ended = self.instances.iter().any(&has_ended);
        let mut live = wanted::live_records(&self.instances, |it| !has_ended(it), held, replica);
        if !self.may_revive {
            let sure =
                wanted::live_records(&self.instances, |it| !provenance.covers(it), held, replica);
            let allowed = BTreeSet::from_iter(held.iter().chain(&sure).map(Roster::hash));
            let count = live.len();
            live.retain(|record| allowed.contains(&Roster::hash(record)));
            self.found.has_doubt = live.len() < count;
        }
        live
    }

    /// The node record under the node's name, and also under its id if that name will not do.
    fn node_records(&self, id: NodeId, held: &[Record]) -> Vec<Record> {
        let Some(record) = &self.node_record else {
            return Vec::new();
        };
        let label = id.to_string();
        let labels = [label.as_bytes()].into_iter();
        let by_id = Name::from_labels(labels.chain(record.name.labels().skip(1)));
        let by_id = by_id.ok().filter(|by_id| {
            let is_held = held.iter().any(|held| held.name == *by_id);
            !self.found.name_conflicts.is_empty()
                || self.was_name_refused
                || (record.far_owners.is_none() && is_held)
        });
        let names = [record.name.clone()].into_iter().chain(by_id);
        let change = |name| Change::node_record(name, id, &record.ips, record.peer_port);
        wanted::records_of(names.map(change))
    }
}
