//! Registrations that came from a backup, and so may have ended since it was made.

use std::collections::BTreeSet;

use ringdns_core::internal::{RecordHash, Roster};
use ringdns_core::{Node, NodeId, Replica};

use super::instance::Instance;

/// How long a restored node waits for peers, and how long a roster may lag behind a withdrawal.
const WAIT_ROUNDS: u64 = 12;
/// Replicas may never get level, as when a peer refuses some writes.
const LONGEST_WAIT_ROUNDS: u64 = 240;

/// Which backup a node's stored registrations came from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Provenance {
    /// The node that was backed up.
    pub node: NodeId,
    /// That of its latest roster in the backup.
    pub generation: u64,
    /// The records that have been registered since the restore.
    pub renewed: BTreeSet<RecordHash>,
}

impl Provenance {
    /// Whether the instance came from the backup.
    pub(super) fn covers(&self, instance: &Instance) -> bool {
        !instance.is_from_config && !self.renewed.contains(&Roster::hash(&instance.record))
    }

    /// Returns a test for the instances that the node ended after the backup was made.
    pub(super) fn ended(&self, replica: &Replica) -> impl Fn(&Instance) -> bool + use<'_> {
        let rosters = Roster::all_of(self.node, replica);
        move |instance| {
            let hash = Roster::hash(&instance.record);
            self.covers(instance) && rosters.iter().any(|it| it.has_ended(hash, self.generation))
        }
    }
}

/// What the core has heard from its peers.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Hearing {
    pub(super) is_alone: bool,
    synced_ms: Option<u64>,
}

impl Hearing {
    pub fn of(core: &Node) -> Self {
        Self {
            is_alone: core.links().next().is_none(),
            synced_ms: core.synced_ms(),
        }
    }

    /// Whether the node has by now every roster that its peers had at `since_ms`.
    pub(super) fn has_heard(self, since_ms: u64, now_ms: u64, round_ms: u64) -> bool {
        let after = |rounds| since_ms + rounds * round_ms;
        let has_synced = self.synced_ms >= Some(after(WAIT_ROUNDS / 2));
        now_ms >= after(WAIT_ROUNDS)
            && (self.is_alone || has_synced || now_ms >= after(LONGEST_WAIT_ROUNDS))
    }
}
