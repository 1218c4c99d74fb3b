//! Turning users' changes into signed writes.

use super::change::{Change, ChangeError, Edit, Repeat};
use super::compose::{Former, compose};
use super::delta::Delta;
use super::state::Replica;
use crate::auth::{Permission, Refusal};
use crate::record::{
    Authority, Identity, Name, NodeId, Record, Sequential, Unsigned, Workers, Write, is_reserved,
};

/// How much of a quota users' writes must leave free. The node's attestations need it, and would
/// otherwise push out a write that was acknowledged.
pub(super) const ATTESTATION_RESERVE_BYTES: u64 = 4 << 10;
/// How many names are signed in one batch. It bounds the memory that unsigned writes take.
const NAMES_SIGNED_TOGETHER: usize = 2048;

/// Writes that are signed but not yet stored.
///
/// Make drafts one at a time, each from a replica that holds all of the author's earlier writes:
/// a writer's later write to a name replaces its earlier one. Store the result durably, then hand
/// it to `Node::publish`. A draft that is dropped leaves no trace.
pub struct Draft {
    replica: Replica,
    delta: Delta,
    former: Former,
}

impl Draft {
    /// Starts an empty draft on top of `replica`.
    pub fn new(replica: Replica) -> Self {
        Self {
            replica,
            delta: Delta::default(),
            former: None,
        }
    }

    /// The records as they will be once this draft is published.
    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    /// Lets later changes see writes that other nodes hold. They are no part of the result.
    pub fn consult(&mut self, writes: impl IntoIterator<Item = Write>) {
        self.replica.merge(writes);
    }

    /// Until the next call, writes also withdraw these live records of the author's former id.
    #[doc(hidden)]
    pub fn withdraw_former(&mut self, former: Option<(NodeId, Vec<Record>)>) {
        self.former = former;
    }

    /// Makes all of the changes or none. Returns how many names were written.
    pub fn apply(
        &mut self,
        author: &Identity,
        wall_ms: u64,
        changes: &[Change],
        repeat: Repeat,
    ) -> Result<usize, ChangeError> {
        self.apply_with(&Sequential, author, wall_ms, changes, repeat)
    }

    /// As `apply`, with the signing left to `workers`.
    #[doc(hidden)]
    pub fn apply_with(
        &mut self,
        workers: &impl Workers,
        author: &Identity,
        wall_ms: u64,
        changes: &[Change],
        repeat: Repeat,
    ) -> Result<usize, ChangeError> {
        let mut ordered: Vec<&Change> = changes.iter().collect();
        ordered.sort_by_key(|change| &change.name);
        let mut names = ordered.chunk_by(|a, b| a.name == b.name).peekable();
        let (mut writes, mut used_bytes) = (Vec::new(), self.replica.used_bytes(author.id()));
        while names.peek().is_some() {
            let mut unsigned = Vec::new();
            for same_name in names.by_ref().take(NAMES_SIGNED_TOGETHER) {
                let name = &same_name[0].name;
                let edits = Vec::from_iter(same_name.iter().flat_map(|change| &change.edits));
                let drafted = match is_reserved(name.as_wire()) {
                    true => Err(Refusal::Reserved),
                    false => compose(
                        &self.replica,
                        author,
                        &self.former,
                        wall_ms,
                        name,
                        &edits,
                        repeat,
                    ),
                };
                unsigned.extend(drafted.map_err(|cause| cause.at(name.clone()))?);
            }
            for write in Unsigned::sign_all(unsigned, author, workers) {
                let charged = self.charge(&write, &mut used_bytes);
                charged.map_err(|cause| cause.at(write.name()))?;
                writes.push(write);
            }
        }
        let written = writes.len();
        self.delta.append(self.replica.merge(writes));
        Ok(written)
    }

    /// Takes an administrator's writes: all of them or none. Returns how many writes came into
    /// force. A replica with no administrator takes anybody's, to pass on to nodes that have one.
    pub fn admit(&mut self, writes: Vec<Write>) -> Result<usize, ChangeError> {
        let policy = self.replica.policy();
        let is_administrative = |write: &Write| {
            (is_reserved(write.name_wire()) || write.is_countersignature())
                && policy.is_none_or(|policy| policy.is_admin(write.dot().node))
        };
        if let Some(write) = writes.iter().find(|write| !is_administrative(write)) {
            return Err(Refusal::NotFromAdministrator.at(write.name()));
        }
        let delta = self.replica.merge(writes);
        let admitted = delta.added.len();
        self.delta.append(delta);
        Ok(admitted)
    }

    /// What to store, and then publish.
    pub fn finish(mut self) -> Delta {
        self.delta.drop_transient();
        self.delta
    }

    /// Signs one edit to a reserved name, for the protocol's own use. `None` if the edit is
    /// refused.
    pub(crate) fn reserved_write(
        replica: &Replica,
        author: &Identity,
        name: &Name,
        edit: &Edit,
    ) -> Option<Write> {
        let unsigned = compose(replica, author, &None, 0, name, &[edit], Repeat::Reassert);
        Some(unsigned.ok()??.sign(author))
    }

    /// Adds a write to its author's `used_bytes`, and refuses it if other nodes would not keep it.
    fn charge(&self, write: &Write, used_bytes: &mut u64) -> Result<(), Refusal> {
        let Some(policy) = self.replica.policy() else {
            return Ok(());
        };
        let node = write.dot().node;
        let own = self
            .replica
            .writes_to(&write.name())
            .filter(|held| held.dot().node == node);
        let replaced_bytes: u64 = own.map(Write::size_bytes).sum();
        *used_bytes = *used_bytes + write.size_bytes() - replaced_bytes;
        let reserve_bytes = match write.size_bytes() > replaced_bytes {
            true => ATTESTATION_RESERVE_BYTES,
            false => 0,
        };
        match (policy.permission_for(write)?, policy.quota_bytes(node)) {
            (Permission::Exempt, _) => Ok(()),
            (_, quota_bytes) if *used_bytes + reserve_bytes > quota_bytes => {
                Err(Refusal::OverQuota { node, quota_bytes })
            }
            _ => Ok(()),
        }
    }
}
