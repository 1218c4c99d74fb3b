//! Stored writes that no grant covers yet.
//!
//! A refused write from a peer is offered again by repair. One from this node's own disk may be
//! the only copy, as when a whole cluster is given an administrator before any grant is issued.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::state::{Delta, Replica};
use crate::record::Write;
use crate::record::is_reserved;
use crate::{Identity, NodeId};

/// By writer. It never outgrows what the store held at the start.
pub(crate) type Quarantine = Arc<BTreeMap<NodeId, Arc<[Write]>>>;

impl Replica {
    /// Takes all that a store holds, in one call. Returns the writes that the store may delete.
    ///
    /// Under an administrator those are none: what is not admitted lies dormant, and is tried again
    /// at each grant to its writer.
    pub fn load(&mut self, mut writes: Vec<Write>) -> Vec<Write> {
        if self.policy.is_none() && self.index.len() == 0 {
            return self.fill(writes);
        }
        if self.merge(writes.iter().cloned()).added.len() == writes.len() {
            return Vec::new();
        }
        writes.retain(|write| !self.holds(write.as_bytes()));
        if self.policy.is_none() {
            return writes;
        }
        let mut by_writer: BTreeMap<NodeId, Vec<Write>> = BTreeMap::new();
        for write in writes {
            by_writer.entry(write.dot().node).or_default().push(write);
        }
        for (node, writes) in by_writer {
            self.lay_dormant(node, writes);
        }
        Vec::new()
    }

    /// How many of each writer's records wait for a grant. With no administrator, how many would.
    pub fn ungranted(&self) -> BTreeMap<NodeId, usize> {
        let nobody = Identity::nobody().id();
        let held = self.policy.is_none().then(|| self.writes());
        let dormant = self.dormant.values().flat_map(|writes| writes.iter());
        let mut counts = BTreeMap::new();
        for write in held.into_iter().flatten().chain(dormant) {
            let node = write.dot().node;
            let needs_no_grant = node == nobody
                || is_reserved(write.name_wire())
                || write.is_countersignature()
                || (write.has_owned_values() && !write.has_user_data());
            let is_revoked = self.policy().is_some_and(|p| p.revoked().contains(&node));
            if !needs_no_grant && !is_revoked {
                *counts.entry(node).or_default() += 1;
            }
        }
        counts
    }

    pub(crate) fn wake(&mut self, node: NodeId) -> Vec<Write> {
        if !self.dormant.contains_key(&node) {
            return Vec::new();
        }
        let writes = Arc::make_mut(&mut self.dormant).remove(&node);
        writes.map(|writes| writes.to_vec()).unwrap_or_default()
    }

    /// Those of the woken writes that are still not admitted lie down again, and stay on disk.
    pub(crate) fn settle_woken(&mut self, woken: Vec<(NodeId, Vec<Write>)>, delta: &mut Delta) {
        for (node, mut writes) in woken {
            writes.retain(|write| !self.holds(write.as_bytes()));
            let spared: BTreeSet<&Write> = writes.iter().collect();
            delta.dropped.retain(|write| !spared.contains(write));
            self.lay_dormant(node, writes);
        }
    }

    fn lay_dormant(&mut self, node: NodeId, writes: Vec<Write>) {
        if !writes.is_empty() {
            Arc::make_mut(&mut self.dormant).insert(node, writes.into());
        }
    }
}
