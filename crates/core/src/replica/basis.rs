//! What a new write builds on: a name's state as its author may see and change it.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::change::{Edit, is_by_user};
use super::state::Replica;
use crate::auth::{Permission, Policy, Refusal};
use crate::record::{
    Dot, Name, NodeId, Resolved, Survivor, Value, VersionEntry, VersionVector, Write, is_reserved,
};

/// The most dots of hearsay in one write. Only values from before there was an administrator, or
/// whose own writes are not held, need one each when they are removed.
const MAX_HEARSAY: usize = 256;
/// The most of those that are the writer's own. With its other entries they must not look oversized.
const MAX_OWN_HEARSAY: usize = 24;
/// How much of other nodes' unvouched values a write takes on. Without a limit, a liar could fill a
/// name with values that nobody sees.
const MAX_UNVOUCHED_BYTES: usize = 64 << 10;
/// What a value takes in a write beside its data, at most.
const VALUE_OVERHEAD_BYTES: usize = 80;

pub(super) struct Basis<'a> {
    pub name: &'a Name,
    pub policy: Option<&'a Policy>,
    /// Its vector is what the new write covers.
    pub resolved: Resolved<'a>,
    /// The values that the new write must carry unless it is to remove them, sorted.
    pub survivors: Vec<Survivor<'a>>,
    /// If set, a write is made though no edit asks for one, and these get its dot.
    pub rescued: Option<Vec<Value<'a>>>,
    /// That of the author's earlier writes.
    hearsay: BTreeSet<Dot>,
}

impl<'a> Basis<'a> {
    /// The state that some writes to a name amount to, if the author may make the edits.
    pub fn of(
        replica: &'a Replica,
        author: NodeId,
        name: &'a Name,
        writes: &[&'a Write],
        edits: &[&Edit],
    ) -> Result<Self, Refusal> {
        let policy = replica.policy();
        let permission = (policy.map(|it| it.permission_at(author, name))).transpose()?;
        let mut basis = match (policy, permission) {
            (Some(policy), Some(Permission::SelfOnly)) => {
                if !is_reserved(name.as_wire()) && is_by_user(edits) {
                    return Err(Refusal::NotGranted(author));
                }
                Self::own_part(policy, author, name, writes)
            }
            _ => Self::whole(policy, name, writes),
        };
        if replica.is_full() && basis.resolved.vector.entries().next().is_none() {
            return Err(Refusal::ReplicaFull);
        }
        if let Some(policy) = policy {
            let own = writes.iter().filter(|write| write.dot().node == author);
            let own = Vec::from_iter(own.copied());
            basis.keep_own_claims(&own);
            basis.choose_unvouched(policy, author, &own);
        }
        Ok(basis)
    }

    fn whole(policy: Option<&'a Policy>, name: &'a Name, writes: &[&'a Write]) -> Self {
        Self {
            name,
            policy,
            resolved: Resolved::of(writes.iter().copied(), policy),
            survivors: Survivor::all_of(writes, policy),
            rescued: None,
            hearsay: BTreeSet::new(),
        }
    }

    /// The state of a name as far as it is the author's own, where it may write only about itself.
    fn own_part(policy: &'a Policy, author: NodeId, name: &'a Name, writes: &[&'a Write]) -> Self {
        let may_affect_author = |write: &&Write| {
            let writer = write.dot().node;
            writer == author || policy.permission_at(writer, name) != Ok(Permission::SelfOnly)
        };
        let writes = Vec::from_iter(writes.iter().copied().filter(may_affect_author));
        let mut basis = Self::whole(Some(policy), name, &writes);
        (basis.survivors).retain(|it| it.is_vouched_for && it.carried_as.node == author);
        let values = BTreeSet::from_iter(basis.survivors.iter().map(|it| it.value.identity()));
        let own = &mut basis.resolved;
        // Values that lost a conflict count as present, since writing them again would not help.
        own.served.append(&mut own.lost);
        own.served.retain(|it| values.contains(&it.identity()));
        own.served.sort();
        own.served.dedup();
        own.lost_ttls.clear();
        own.vector.keep_only(author);
        own.serial_base = None;
        basis
    }

    /// Adds all that the author's earlier writes to the name claim to have seen.
    ///
    /// Under an administrator, resolution passes on only each writer's own entries. But the new write
    /// replaces the author's earlier ones, so it must go on covering what they removed. Otherwise that
    /// would come back, from a write that this node no longer holds.
    fn keep_own_claims(&mut self, own: &[&Write]) {
        for write in own {
            let (mut claimed, mut hearsay) = write.history().split_hearsay();
            claimed.drop_oversized();
            self.resolved.vector.absorb(claimed);
            self.hearsay.append(&mut hearsay);
        }
    }

    /// Decides which of the values that nothing here vouches for are carried on.
    ///
    /// They may count on other nodes, where a write that covers them and lacks them would remove
    /// them. Carrying them makes none of them count.
    fn choose_unvouched(&mut self, policy: &Policy, author: NodeId, own: &[&'a Write]) {
        if self.survivors.iter().all(|it| it.is_vouched_for) {
            return;
        }
        let mut carried_before = BTreeSet::new();
        for write in own {
            carried_before.extend(write.body().values().map(|value| value.rdata));
        }
        let was_carried = |it: &Survivor<'_>| carried_before.contains(it.value.rdata);
        let size_bytes = |it: &Survivor<'_>| it.value.rdata.len() + VALUE_OVERHEAD_BYTES;
        let earlier = (self.survivors.iter()).filter(|it| !it.is_vouched_for && was_carried(it));
        let mut used_bytes: usize = earlier.map(size_bytes).sum();
        self.survivors.retain_mut(|it| {
            if it.is_vouched_for {
                return true;
            }
            // The author would vouch for a value that it carried under a dot of its own.
            if it.carried_as.node == author {
                it.carried_as = it.first_dot;
            }
            let owner = it.carried_as.node;
            if owner == author || (it.value.origin.is_owned() && policy.revoked().contains(&owner))
            {
                return false;
            }
            was_carried(it) || {
                used_bytes += size_bytes(it);
                used_bytes <= MAX_UNVOUCHED_BYTES
            }
        });
    }

    pub fn has_conflict(&self) -> bool {
        !self.resolved.lost.is_empty() || !self.resolved.lost_ttls.is_empty()
    }

    /// The entries that the write with this dot needs beside its vector, to cover the values that it
    /// removes and those that the author's earlier writes removed.
    pub fn hearsay(&self, dot: Dot, removed: impl Iterator<Item = Dot>) -> Vec<VersionEntry> {
        let is_covered = |it: &Dot| {
            (it.node, it.incarnation) == (dot.node, dot.incarnation)
                || self.resolved.vector.covers(*it)
        };
        let dots = self.hearsay.iter().copied().chain(removed);
        let newest_first = BTreeSet::from_iter(dots.filter(|it| !is_covered(it)).map(Reverse));
        let mut own = 0;
        let fitting = newest_first.into_iter().filter(|Reverse(it)| {
            own += usize::from(it.node == dot.node);
            it.node != dot.node || own <= MAX_OWN_HEARSAY
        });
        let entries = fitting.map(|Reverse(it)| VersionEntry::up_to(it));
        entries.take(MAX_HEARSAY).collect()
    }
}

/// The fewest writes that a write by `author` must build on: its own, or those that replaced them.
pub(super) fn own_side<'a>(held: &[&'a Write], author: NodeId) -> Vec<&'a Write> {
    let mut side = held.to_vec();
    side.sort_by_key(|write| write.dot().node != author);
    let mut covered = VersionVector::default();
    side.retain(|write| {
        let mut own = write.history().version_vector();
        own.keep_only(author);
        let is_needed = write.dot().node == author || !covered.includes(&own);
        covered.absorb(own);
        is_needed
    });
    side
}
