//! Taking writes into a replica.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::claims::accusations;
use super::key::{NAME_DIGITS, Prefix, name_key, write_key, zoneless_key};
use super::ledger::Verdict;
use super::state::{Delta, MAX_WRITES, Replica};
use super::trie::TrieEntry;
use crate::auth::{Decree, Standing};
use crate::record::Write;
use crate::record::suffixes;
use crate::{Name, Refusal};

impl Replica {
    /// Unites the writes with those held, then drops every write that another replaces.
    ///
    /// Under an administrator, writes that no grant covers are passed over.
    pub fn merge(&mut self, writes: impl IntoIterator<Item = Write>) -> Delta {
        let mut writes: Vec<Write> = writes.into_iter().collect();
        let mut delta = Delta::default();
        let mut woken = Vec::new();
        for write in &writes {
            if let Some(Decree::Granted(grant)) = self.enact(write, &mut delta) {
                woken.push((grant.node, self.wake(grant.node)));
            }
        }
        if let Some(policy) = self.policy() {
            writes.retain(|write| {
                let standing = policy.standing_of(write);
                standing.map_err(|cause| delta.refuse(write, cause)).is_ok()
            });
            let woken = woken.iter().flat_map(|(_, writes)| writes);
            writes.extend(woken.filter(|write| self.permits(write)).cloned());
        }
        // Apexes come first, so that a zone's names are placed once.
        let apexes = writes.iter().filter(|write| write.declares_apex());
        let mut apexes: BTreeSet<Name> = apexes.map(Write::name).collect();
        self.set_apexes(apexes.clone(), true);
        for write in writes {
            self.merge_one(write, &mut delta);
        }
        // Keys must depend on the held writes alone, also after a revocation or a dishonest write.
        apexes.extend(
            delta
                .dropped
                .iter()
                .filter_map(|w| self.apexes.get(w.name_wire()))
                .cloned(),
        );
        apexes.retain(|name| !self.writes_to(name).any(Write::declares_apex));
        self.set_apexes(apexes, false);
        delta.drop_transient();
        let mut changed = delta.added.iter().chain(&delta.dropped);
        if self.policy.is_some() && changed.any(|write| accusations(write).is_some()) {
            let contested = self.name_conflicts().into_iter().map(|(name, _)| name);
            delta.also_changed.extend(contested);
        }
        self.settle_woken(woken, &mut delta);
        delta
    }

    /// Forgets writes that other nodes hold now.
    pub(crate) fn evict(&mut self, writes: Vec<Write>) -> Delta {
        let mut delta = Delta::default();
        for write in writes {
            if self.holds(write.as_bytes()) {
                self.take_out(write, &mut delta);
            }
        }
        delta
    }

    pub(crate) fn permits(&self, write: &Write) -> bool {
        self.policy()
            .is_none_or(|policy| policy.standing_of(write).is_ok())
    }

    /// Applies a grant or a revocation, and judges again the writes that it concerns.
    fn enact(&mut self, write: &Write, delta: &mut Delta) -> Option<Decree> {
        let policy = self.policy.as_mut()?;
        let decree = policy.decree_of(write)?;
        Arc::make_mut(policy).enact(&decree);
        let concerned: Vec<Write> = match &decree {
            Decree::Revoked(node) => {
                delta.also_changed.extend(self.apexes.iter().cloned());
                self.ledger.writes_by(*node).cloned().collect()
            }
            Decree::Granted(grant) => {
                // What the node wrote there of itself now has a say on others' values too.
                let own = self.ledger.writes_by(grant.node).map(Write::name);
                delta
                    .also_changed
                    .extend(own.filter(|name| name.is_within(&grant.name)));
                // A grant of exactly a node's name decides who is served there.
                let is_written = self.writes_to(&grant.name).next().is_some();
                delta
                    .also_changed
                    .extend(is_written.then(|| grant.name.clone()));
                self.writes_to(&grant.name).cloned().collect()
            }
        };
        for write in concerned {
            if !self.permits(&write) {
                self.take_out(write, delta);
            }
        }
        Some(decree)
    }

    fn merge_one(&mut self, write: Write, delta: &mut Delta) {
        let first_key = name_key(write.name_wire(), &self.apexes);
        let held: Vec<&Write> = self.entries_of(write.name_wire(), first_key).collect();
        if held.contains(&&write) {
            return;
        }
        let quota = self.policy().and_then(|policy| {
            let node = write.dot().node;
            let is_exempt = policy.standing_of(&write) == Ok(Standing::Exempt);
            (!is_exempt).then(|| (node, policy.quota_bytes(node)))
        });
        let verdict = match quota {
            Some((_, quota_bytes)) => self.ledger.judge(&write, quota_bytes),
            None if self.policy.is_some() => Verdict::Replace(Vec::new()),
            None => judge_by_clock(&write, &held),
        };
        let replaced = match (verdict, quota) {
            (Verdict::Replace(replaced), _) => replaced,
            (Verdict::OverQuota, Some((node, quota_bytes))) => {
                return delta.refuse(&write, Refusal::OverQuota { node, quota_bytes });
            }
            _ => return,
        };
        if replaced.is_empty() && self.index.len() >= 2 * MAX_WRITES {
            return;
        }
        for old in replaced {
            self.take_out(old, delta);
        }
        if write.has_owned_values() {
            self.owned.insert(entry_by_name(&write));
        }
        if self.policy.is_some() {
            self.note_change_beside_owned(&write);
            self.ledger.insert(&write);
        }
        delta.added.push(write.clone());
        let key = write_key(first_key, write.as_bytes());
        self.index.insert(TrieEntry { key, write });
        while let Some(lowest) = quota.and_then(|(node, bytes)| self.ledger.overflow(node, bytes)) {
            self.take_out(lowest, delta);
        }
    }

    fn take_out(&mut self, write: Write, delta: &mut Delta) {
        if write.has_owned_values() {
            self.owned.remove(&entry_by_name(&write));
        }
        if self.policy.is_some() {
            self.note_change_beside_owned(&write);
            self.ledger.remove(&write);
        }
        let entry = TrieEntry {
            key: self.key_of(write.name_wire(), write.as_bytes()),
            write,
        };
        self.index.remove(&entry);
        delta.dropped.push(entry.write);
    }

    fn note_change_beside_owned(&mut self, write: &Write) {
        let name = Prefix::of(zoneless_key(write.name_wire()), NAME_DIGITS);
        let has_owners = self.owned.range(name.keys()).next().is_some();
        self.changes_beside_owned += u64::from(has_owners && !write.has_owned_values());
    }

    /// Marks or unmarks apexes, and moves the names whose place that changes.
    fn set_apexes(&mut self, mut names: BTreeSet<Name>, are_apexes: bool) {
        names.retain(|name| self.apexes.contains(name) != are_apexes);
        if names.is_empty() {
            return;
        }
        self.apexes = Arc::new(&*self.apexes ^ &names);
        let is_affected =
            |entry: &&TrieEntry| suffixes(entry.write.name_wire()).any(|name| names.contains(name));
        let all = self.index.range(Prefix::ALL.keys());
        for entry in all.filter(is_affected).cloned().collect::<Vec<_>>() {
            self.index.remove(&entry);
            let key = self.key_of(entry.write.name_wire(), entry.write.as_bytes());
            self.index.insert(TrieEntry { key, ..entry });
        }
    }
}

/// With no administrator, a name keeps the writes that no other write saw.
fn judge_by_clock(write: &Write, held: &[&Write]) -> Verdict {
    let mut replaced = Vec::new();
    let mut clock = None;
    for &other in held {
        let clock = clock.get_or_insert_with(|| write.history().clock());
        let other_clock = other.history().clock();
        if other_clock.dominates(clock) {
            return Verdict::Refuse;
        }
        if clock.dominates(&other_clock) {
            replaced.push(other.clone());
        }
    }
    Verdict::Replace(replaced)
}

fn entry_by_name(write: &Write) -> TrieEntry {
    let first_key = zoneless_key(write.name_wire());
    TrieEntry {
        key: write_key(first_key, write.as_bytes()),
        write: write.clone(),
    }
}
