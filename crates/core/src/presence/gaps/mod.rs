//! Attesting to this node's gap, the ids between it and its successor, and reading the attestations
//! of others. The writer of an attestation is its *witness*.

mod attestations;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use tracing::debug;

pub(super) use attestations::GapStatement;
use attestations::{Attestation, Attestations};

use super::orphans::KnownRecords;
use crate::context::Context;
use crate::membership::{Membership, Table};
use crate::record::{NodeId, WriteId, is_reserved, live_records_marker};
use crate::replica::{Absences, Delta, Gap, Replica};
use crate::wire::PartitionId;

/// How long a node that has just started says nothing: it has yet to find its peers.
const START_ROUNDS: u64 = 12;
/// A witness gets this long to correct itself before it is refuted. The wait doubles each time, up
/// to 2^10 rounds.
const REFUTE_ROUNDS: u64 = 4;
const MAX_REFUTE_DOUBLINGS: u32 = 8;
const MAX_REFUTED: usize = 16;
/// Statements under a partition id that has just been replaced still count for this long, or absent
/// nodes would be back in the answers until their witnesses had spoken again.
const OLD_PARTITION_ROUNDS: u64 = 4;
const MAX_OLD_PARTITIONS: usize = 4;

/// What this node's own statement depends on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Situation {
    partition: PartitionId,
    successor: NodeId,
    vouched: Option<NodeId>,
}

/// When to make this node's statement, and which statements count.
#[derive(Debug, Clone)]
pub(super) struct Gaps {
    attestations: Attestations,
    /// As of the last input.
    situation: Option<Situation>,
    /// Whom the successor vouched for when this node's statement was last reviewed.
    vouched: Option<NodeId>,
    /// Since when the partition id and the successor have stood, with no new statement.
    stable_since_ms: u64,
    /// Each with the time until which it counts, the latest first.
    old_partitions: Vec<(PartitionId, u64)>,
    review_ms: Option<u64>,
    /// Since when an attestation that this node has not refuted skips it.
    skipped_since_ms: Option<u64>,
    refutations: u32,
    known: Option<KnownRecords>,
}

impl Gaps {
    pub fn new(replica: &Replica) -> Self {
        Self {
            attestations: Attestations::of(replica),
            situation: None,
            vouched: None,
            stable_since_ms: 0,
            old_partitions: Vec::new(),
            review_ms: None,
            skipped_since_ms: None,
            refutations: 0,
            known: None,
        }
    }

    pub fn deadline_ms(&self) -> Option<u64> {
        self.review_ms
    }

    fn review_at(&mut self, at_ms: u64) {
        self.review_ms = Some(self.review_ms.map_or(at_ms, |old| old.min(at_ms)));
    }

    /// Whether that time has come. If not, a review is scheduled for it.
    fn has_waited_until(&mut self, cx: &Context, ready_ms: u64) -> bool {
        if cx.now_ms() < ready_ms {
            self.review_at(ready_ms);
        }
        cx.now_ms() >= ready_ms
    }

    /// Takes in a change to the replica. Schedules a review if it may have brought attestations or
    /// owned records.
    pub fn note_change(&mut self, cx: &Context, table: &Table, replica: &Replica, delta: &Delta) {
        self.attestations.update(delta);
        let mut added = delta.added.iter();
        if added.any(|write| is_reserved(write.name_wire()) || write.has_owned_values()) {
            self.review_soon(cx, table, replica);
        }
    }

    /// Schedules a review, after a short delay that gathers changes which come together.
    fn review_soon(&mut self, cx: &Context, table: &Table, replica: &Replica) {
        if has_owned_records(replica) || is_tracked(cx, table, replica) {
            self.review_at(cx.now_ms() + cx.config.rounds_ms(1) / 8);
        }
    }

    /// Schedules a review if the ring has changed since the last input.
    pub fn watch_ring(&mut self, cx: &Context, ring: &Membership, replica: &Replica) {
        let table = ring.table();
        let now = Situation {
            partition: ring.partition_id(),
            successor: table.successor_id(),
            vouched: vouched_id(cx, table),
        };
        let earlier = self.situation.replace(now);
        if earlier == Some(now) {
            return;
        }
        self.review_soon(cx, table, replica);
        if earlier.is_none_or(|it| (it.partition, it.successor) != (now.partition, now.successor)) {
            (self.stable_since_ms, self.refutations) = (cx.now_ms(), 0);
        }
        if let Some(earlier) = earlier.filter(|it| it.partition != now.partition)
            && self.review_ms.is_some()
        {
            let until_ms = cx.after_rounds(OLD_PARTITION_ROUNDS);
            self.old_partitions.insert(0, (earlier.partition, until_ms));
            self.old_partitions.truncate(MAX_OLD_PARTITIONS);
        }
    }

    /// Starts a review that is due. Returns whether the ring has been stable enough to act on.
    pub fn begin_review(&mut self, cx: &Context, is_leaving: bool) -> bool {
        self.review_ms = None;
        let start_ms = cx.started_ms() + cx.config.rounds_ms(START_ROUNDS);
        !is_leaving && self.has_waited_until(cx, start_ms.max(self.stable_ms(cx)))
    }

    fn stable_ms(&self, cx: &Context) -> u64 {
        self.stable_since_ms + cx.config.rounds_ms(1)
    }

    /// Whether the gap can be attested. It cannot while the successor's predecessor lies in it and
    /// may still answer, as in a ring that is mending. That wait has a limit, since where some
    /// pairs cannot talk, the two may never agree.
    fn is_gap_settled(&mut self, cx: &Context, ring: &Membership) -> bool {
        let table = ring.table();
        let overdue_ms = self.stable_ms(cx) + cx.config.rounds_ms(table.idle_rounds(&cx.config));
        vouched_id(cx, table).is_none_or(|id| ring.reconnector().is_lost(id))
            || self.has_waited_until(cx, overdue_ms)
    }

    /// Sets what the next statement is to say of this node's live records.
    pub fn set_known(&mut self, known: Option<KnownRecords>) {
        self.known = known;
    }

    /// This node's statement, if the one in the replica is not what it should be.
    pub fn restate(
        &mut self,
        cx: &Context,
        ring: &Membership,
        replica: &Replica,
        has_gap: bool,
    ) -> Option<GapStatement> {
        let (table, partition) = (ring.table(), ring.partition_id());
        if !is_tracked(cx, table, replica) || !self.is_gap_settled(cx, ring) {
            return None;
        }
        let all = self.attestations.under(partition);
        let ours = Vec::from_iter(all.filter(|it| it.witness == cx.id()).cloned());
        let stated = ours.first().map(|it| &it.statement);
        let refuted = stated.map_or(&[][..], |statement| &statement.refutes);
        let statement = GapStatement {
            partition,
            successor: has_gap.then(|| table.successor_id()),
            refutes: self.choose_refutations(cx, partition, refuted),
            // A list that has only grown shorter is not worth a write.
            known: match (stated.and_then(GapStatement::known), &self.known) {
                (Some(stated), Some(known)) if stated.includes(known) => Some(stated.clone()),
                _ => self.known.clone(),
            },
        };
        let says_nothing = statement.successor.is_none() && statement.refutes.is_empty();
        let is_stated = stated.map_or(says_nothing, |stated| *stated == statement);

        // A refutation stays in force after its writer dies. So when the successor stops vouching
        // for that writer, attest anew: only a live node can refute again.
        let vouched = vouched_id(cx, table);
        let doubted = std::mem::replace(&mut self.vouched, vouched);
        let doubted = doubted.filter(|id| Some(*id) != vouched);
        let is_refutation_stale = self.attestations.under(partition).any(|theirs| {
            let refutes = |own: &Attestation| theirs.statement.refutes.contains(&own.write);
            Some(theirs.witness) == doubted && ours.iter().any(refutes)
        });
        if ours.len() <= 1 && is_stated && !is_refutation_stale {
            return None;
        }
        // Two clones would otherwise overwrite each other as fast as packets travel.
        self.stable_since_ms = cx.now_ms();
        debug!(?statement, "attesting to a gap");
        Some(statement)
    }

    /// The attestations to refute: those that skip this node, once their witnesses have had time to
    /// correct them. Until then, those that it has `refuted` already.
    fn choose_refutations(
        &mut self,
        cx: &Context,
        partition: PartitionId,
        refuted: &[WriteId],
    ) -> Vec<WriteId> {
        let skipping = self
            .attestations
            .under(partition)
            .filter(|it| it.skips(cx.id()));
        let skipping: Vec<WriteId> = skipping.map(|it| it.write).take(MAX_REFUTED).collect();
        if skipping.iter().all(|id| refuted.contains(id)) {
            self.skipped_since_ms = None;
            return refuted.to_vec();
        }
        let since_ms = *self.skipped_since_ms.get_or_insert(cx.now_ms());
        let wait_ms = cx.config.rounds_ms(REFUTE_ROUNDS << self.refutations);
        if !self.has_waited_until(cx, since_ms + wait_ms) {
            return refuted.to_vec();
        }
        self.skipped_since_ms = None;
        self.refutations = MAX_REFUTE_DOUBLINGS.min(self.refutations + 1);
        skipping
    }

    /// The gaps that count now, less the nodes that have refuted them and this node itself.
    pub fn absences(&mut self, cx: &Context, ring: &Membership, replica: &Replica) -> Absences {
        self.old_partitions.retain(|old| cx.now_ms() < old.1);
        if let Some(&(_, until_ms)) = self.old_partitions.last() {
            self.review_at(until_ms);
        }
        if !is_tracked(cx, ring.table(), replica) {
            return Absences::default();
        }
        let old = self.old_partitions.iter().map(|old| old.0);
        let partitions = BTreeSet::from_iter(old.chain([ring.partition_id()]));
        let all = || {
            partitions
                .iter()
                .flat_map(|id| self.attestations.under(*id))
        };
        let mut refuters: BTreeMap<[u8; 16], Vec<NodeId>> = BTreeMap::new();
        for attestation in all() {
            for id in attestation.statement.refutes.iter().take(MAX_REFUTED) {
                refuters.entry(id.0).or_default().push(attestation.witness);
            }
        }
        Absences::tracked(all().filter_map(|attestation| {
            let refuters = refuters.get(&attestation.write.0).into_iter().flatten();
            Some(Gap {
                after: attestation.witness,
                before: attestation.statement.successor?,
                except: refuters.copied().chain([cx.id()]).collect(),
            })
        }))
    }
}

fn has_owned_records(replica: &Replica) -> bool {
    replica.owned_trie().len() > 0
}

/// Whether presence is tracked at all. Every node holds every attestation, so a sharded cluster
/// makes none until it has live records.
fn is_tracked(cx: &Context, table: &Table, replica: &Replica) -> bool {
    (!table.is_cluster_sharded(&cx.config) && has_owned_records(replica))
        || replica.holds(live_records_marker().as_bytes())
}

/// The node that the successor vouches for: its predecessor, if that lies in our gap.
fn vouched_id(cx: &Context, table: &Table) -> Option<NodeId> {
    let next = table.successor()?;
    (next.its_predecessor).filter(|id| id.is_between(cx.id(), next.id()))
}
