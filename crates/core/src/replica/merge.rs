//! Deciding which writes a replica holds. No other code adds or removes one.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::claims::{accusations, name_conflicts};
use super::delta::Delta;
use super::ledger::Ledger;
use super::owned_index::OwnedIndex;
use super::succession::admit_by_version;
use super::write_set::WriteSet;
use crate::auth::{Admission, Permission, Policy, PolicyChange, Quarantine, Refusal, needs_grant};
use crate::record::{Authority, Name, Write};

/// Users can add no name to a replica with this many writes, which is about 20 GB of memory.
pub(super) const MAX_WRITES: usize = 1 << 26;
/// Peers' writes are taken up to this many, so that two full sides of a split can still merge.
const MAX_MERGED_WRITES: usize = 2 * MAX_WRITES;

/// The parts of a replica that change together, borrowed for one operation.
pub(super) struct Merger<'a> {
    pub writes: &'a mut WriteSet,
    pub owned: &'a mut OwnedIndex,
    pub policy: Option<&'a mut Arc<Policy>>,
    pub ledger: &'a mut Ledger,
    pub quarantine: &'a mut Quarantine,
}

impl Merger<'_> {
    pub fn merge(&mut self, mut writes: Vec<Write>) -> Delta {
        self.add_once_kept(&mut writes);
        self.merge_all(writes)
    }

    fn merge_all(&mut self, mut writes: Vec<Write>) -> Delta {
        let mut delta = Delta::default();
        // Grants and revocations come first, so that they apply to the writes that came with them.
        let mut released = Vec::new();
        for write in &writes {
            if let Some(PolicyChange::Granted(grant)) = self.update_policy(write, &mut delta) {
                released.extend(self.quarantine.release(grant.node));
            }
        }
        if let Some(policy) = &self.policy {
            writes.retain(|write| {
                let permission = policy.permission_for(write);
                permission.map_err(|it| delta.refuse(write, it)).is_ok()
            });
            writes.extend(released.iter().filter(|it| policy.permits(it)).cloned());
        }

        // Apexes come next, so that a zone's names get their final keys at once.
        let apexes = declared_apexes(&writes);
        self.writes.add_apexes(apexes.clone());
        let mut pushed_out = BTreeSet::new();
        for write in writes {
            self.merge_one(write, &mut delta, &mut pushed_out);
        }
        self.remove_undeclared_apexes(apexes, &delta.dropped);

        // Those that only just came are still with the peer or the store that they came from.
        delta.added.iter().for_each(|it| _ = pushed_out.remove(it));
        delta.drop_transient();
        self.note_new_accusations(&mut delta);
        self.return_to_quarantine(released, &mut delta);
        self.quarantine_excess(&pushed_out, &mut delta);
        debug_assert!(self.policy.is_none() || self.ledger.len() == self.writes.len());
        delta
    }

    /// Merges all that a store holds. Returns the writes that the store may delete.
    pub fn load(&mut self, mut writes: Vec<Write>) -> Vec<Write> {
        self.add_once_kept(&mut writes);
        if self.policy.is_none() && self.writes.len() == 0 {
            return self.load_into_empty(writes);
        }
        if self.merge_all(writes.clone()).added.len() == writes.len() {
            return Vec::new();
        }
        self.keep_unheld(&mut writes);
        if self.policy.is_none() {
            return writes;
        }
        self.quarantine.hold(writes);
        Vec::new()
    }

    /// Drops those of the writes that are held, though nothing replaces them.
    pub fn evict(&mut self, writes: Vec<Write>) -> Delta {
        let mut delta = Delta::default();
        for write in writes {
            if self.writes.holds(write.as_bytes()) {
                self.remove(write, &mut delta);
            }
        }
        delta
    }

    /// Adds the writes inside the countersignatures of any administrator but this replica's.
    ///
    /// They outlast the key that kept them, and are judged like any other write.
    fn add_once_kept(&self, writes: &mut Vec<Write>) {
        let once_kept = writes.iter().filter_map(|write| {
            let inner = write.countersigned_write()?;
            let is_new = !self.is_by_admin(write) && !self.writes.holds(inner.as_bytes());
            is_new.then(|| Write::verified(inner.as_bytes()).ok())?
        });
        let once_kept = BTreeSet::from_iter(once_kept);
        if !once_kept.is_empty() {
            writes.retain(|write| !once_kept.contains(write));
            writes.extend(once_kept);
        }
    }

    fn is_by_admin(&self, write: &Write) -> bool {
        (self.policy.as_ref()).is_some_and(|policy| policy.is_admin(write.dot().node))
    }

    /// Whether it is a revoked node's write whose countersignature is held, and stands for it.
    fn is_countersigned(&self, write: &Write) -> bool {
        let stands_for_it = |held: &Write| {
            held.countersigned_write().as_ref() == Some(write) && self.is_by_admin(held)
        };
        (self.policy.as_ref()).is_some_and(|policy| policy.is_revoked(write.dot().node))
            && (self.writes.at_name(write.name_wire()).into_iter()).any(stands_for_it)
    }

    /// Loads with no administrator. The first ordinary write of each name has nothing to be judged
    /// against, so those build the trie in one pass. Only the rest are merged.
    fn load_into_empty(&mut self, mut writes: Vec<Write>) -> Vec<Write> {
        let is_special = |write: &mut Write| write.declares_apex() || write.has_owned_values();
        let mut rest: Vec<Write> = writes.extract_if(.., is_special).collect();
        let (set, others) = WriteSet::with_one_of_each_name(declared_apexes(&rest), writes);
        *self.writes = set;
        rest.extend(others);

        let dropped = self.merge_all(rest.clone()).dropped;
        rest.extend(dropped);
        self.keep_unheld(&mut rest);
        rest.sort_unstable();
        rest.dedup();
        rest
    }

    /// Applies a write that is a new grant or revocation, and drops the held writes that it
    /// forbids.
    fn update_policy(&mut self, write: &Write, delta: &mut Delta) -> Option<PolicyChange> {
        let policy = self.policy.as_deref_mut()?;
        let change = policy.change_in(write)?;
        Arc::make_mut(policy).apply(&change);
        let affected = match &change {
            PolicyChange::Revoked(revocation) => {
                // Every zone's serial rises.
                let apexes = self.writes.apexes().iter().cloned();
                delta.also_changed.extend(apexes);
                // The writes that are kept lose the node's own records.
                let own = Vec::from_iter(self.ledger.writes_by(revocation.node));
                let owning = own.iter().filter(|write| write.has_owned_values());
                delta.also_changed.extend(owning.map(|write| write.name()));
                own
            }
            PolicyChange::Granted(grant) => {
                // The node's earlier writes in the subtree may now remove other nodes' values.
                let own = self.ledger.writes_by(grant.node).map(Write::name);
                let own = own.filter(|name| name.is_within(&grant.name));
                delta.also_changed.extend(own);
                // A grant of exactly a node name ends other nodes' claims to it.
                let held = self.writes.at_name(grant.name.as_wire());
                if !held.is_empty() {
                    delta.also_changed.push(grant.name.clone());
                }
                held
            }
        };
        let policy = Arc::clone(policy);
        let is_forbidden = |write: &&Write| !policy.permits(write) || self.is_countersigned(write);
        let forbidden = affected.into_iter().filter(is_forbidden);
        for write in Vec::from_iter(forbidden.cloned()) {
            self.remove(write, delta);
        }
        Some(change)
    }

    /// Merges a write that the policy permits. Notes the writes for which that leaves no room.
    fn merge_one(&mut self, write: Write, delta: &mut Delta, pushed_out: &mut BTreeSet<Write>) {
        let held = self.writes.at_name(write.name_wire());
        if held.contains(&&write) || self.is_countersigned(&write) {
            return;
        }
        let quota = self.policy.as_ref().and_then(|policy| {
            let writer = write.dot().node;
            let is_exempt = policy.permission_for(&write) == Ok(Permission::Exempt);
            (!is_exempt).then(|| (writer, policy.quota_bytes(writer)))
        });
        let admission = match quota {
            Some((_, quota_bytes)) => self.ledger.admit(&write, quota_bytes),
            None if self.policy.is_some() => Admission::Admitted { replaced: vec![] },
            None => admit_by_version(&write, &held),
        };
        let replaced = match admission {
            Admission::Admitted { replaced } => replaced,
            Admission::Obsolete => return,
            Admission::OverQuota { quota_bytes } => {
                let node = write.dot().node;
                return delta.refuse(&write, Refusal::OverQuota { node, quota_bytes });
            }
        };
        if replaced.is_empty() && self.writes.len() >= MAX_MERGED_WRITES {
            return;
        }
        for old in replaced {
            self.remove(old, delta);
        }
        let kept = write.countersigned_write();
        self.insert(write, delta);
        let is_replaced =
            |it: &Write| self.writes.holds(it.as_bytes()) && self.is_countersigned(it);
        if let Some(kept) = kept.filter(is_replaced) {
            self.remove(kept, delta);
        }
        while let Some(excess) = quota.and_then(|(node, bytes)| self.ledger.excess(node, bytes)) {
            pushed_out.insert(excess.clone());
            self.remove(excess, delta);
        }
    }

    fn insert(&mut self, write: Write, delta: &mut Delta) {
        self.owned.insert(&write);
        if self.policy.is_some() {
            self.ledger.insert(&write);
        }
        self.writes.insert(write.clone());
        delta.added.push(write);
    }

    fn remove(&mut self, write: Write, delta: &mut Delta) {
        self.owned.remove(&write);
        if self.policy.is_some() {
            self.ledger.remove(&write);
        }
        self.writes.remove(&write);
        delta.dropped.push(write);
    }

    /// Forgets the apexes, among `names` and the names of `dropped`, that no held write declares.
    ///
    /// Keys must depend on the held writes alone, also after a revocation or a dishonest write.
    fn remove_undeclared_apexes(&mut self, mut names: BTreeSet<Name>, dropped: &[Write]) {
        let apex_of = |write: &Write| self.writes.apexes().get(write.name_wire()).cloned();
        names.extend(dropped.iter().filter_map(apex_of));
        names.retain(|name| {
            let held = self.writes.at_name(name.as_wire());
            !held.into_iter().any(Write::declares_apex)
        });
        self.writes.remove_apexes(names);
    }

    /// An accusation that came or went may change who is served at any name in conflict.
    fn note_new_accusations(&self, delta: &mut Delta) {
        let mut changed = delta.added.iter().chain(&delta.dropped);
        if self.policy.is_some() && changed.any(|write| accusations(write).is_some()) {
            let conflicts = name_conflicts(self.writes, self.owned).into_iter();
            delta.also_changed.extend(conflicts.map(|(name, _)| name));
        }
    }

    /// Quarantines the released writes that are still not held, and keeps the store from deleting
    /// them.
    fn return_to_quarantine(&mut self, mut released: Vec<Write>, delta: &mut Delta) {
        self.keep_unheld(&mut released);
        let spared: BTreeSet<&Write> = released.iter().collect();
        delta.dropped.retain(|write| !spared.contains(write));
        self.quarantine.hold(released);
    }

    /// Keeps the store from deleting writes that a quota has pushed out, as far as there is room.
    /// An honest node exceeds its quota only with writes that it did not know of, as after a restore.
    fn quarantine_excess(&mut self, pushed_out: &BTreeSet<Write>, delta: &mut Delta) {
        let Some(policy) = self.policy.as_ref().filter(|_| !pushed_out.is_empty()) else {
            return;
        };
        for write in std::mem::take(&mut delta.dropped) {
            let node = write.dot().node;
            let quota_bytes = policy.quota_bytes(node);
            // A node writes its own records and attestations again.
            let is_spared = pushed_out.contains(&write) && needs_grant(&write);
            if is_spared && self.quarantine.has_room(&write, quota_bytes) {
                delta.refuse(&write, Refusal::OverQuota { node, quota_bytes });
                delta.also_changed.push(write.name());
                self.quarantine.hold([write]);
            } else {
                delta.dropped.push(write);
            }
        }
    }

    fn keep_unheld(&self, writes: &mut Vec<Write>) {
        writes.retain(|write| !self.writes.holds(write.as_bytes()));
    }
}

fn declared_apexes(writes: &[Write]) -> BTreeSet<Name> {
    let declarations = writes.iter().filter(|write| write.declares_apex());
    declarations.map(Write::name).collect()
}

#[cfg(test)]
mod tests {
    use crate::auth::Administrator;
    use crate::record::testing::{author, name, node_record, write};
    use crate::replica::Replica;

    #[test]
    fn a_nodes_own_records_are_dropped_not_quarantined_when_its_quota_pushes_them_out() {
        let (admin, node) = (Administrator::new(&[9; 32]), author(1));
        let mut replica = Replica::governed(admin.public_key(), &[name("z")]);
        let own = node_record(&node, "a.node.z");
        replica.merge([admin.grant(node.id(), &name("z"), 0), own.clone()]);
        let flood = (0..5000).map(|n| write(&node, &format!("n{n}.z"), 1));
        assert!(replica.merge(flood).dropped.contains(&own));
    }
}
