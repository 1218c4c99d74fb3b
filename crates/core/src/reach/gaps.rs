//! Stating the gap before the successor, and reading the statements of others.

use std::collections::BTreeMap;

use minicbor::{Decode, Encode};

use crate::record::WriteId;
use crate::record::{GAP, attestation, live_records_marker};
use crate::replica::{Absences, Gap};
use crate::ring::Peer;
use crate::{Event, Label, Node, NodeId, Write};

/// A node that has just started has yet to find its peers.
const START_ROUNDS: u64 = 12;
/// A witness gets this long to correct itself before it is contradicted. The wait doubles each
/// time, up to 2^10 rounds.
const REFUTE_ROUNDS: u64 = 4;
const MAX_REFUTE_DOUBLINGS: u32 = 8;
const MAX_REFUTED: usize = 16;
/// Statements under a label that has just given way still count for this long, or absent nodes
/// would be back in the answers until their witnesses had spoken again.
const OLD_LABEL_ROUNDS: u64 = 4;
const MAX_OLD_LABELS: usize = 4;

#[derive(Debug, Clone, PartialEq, Eq, Encode, Decode)]
struct Statement {
    #[n(0)]
    label: Label,
    /// The writer can reach no node between itself and this one.
    #[n(1)]
    successor: Option<NodeId>,
    /// Statements that skip the writer, which is here all the same.
    #[n(2)]
    refutes: Vec<WriteId>,
}

/// A statement, with its writer and its write.
type Testimony = (NodeId, WriteId, Statement);

fn absences(testimonies: &[Testimony], reader: NodeId) -> Absences {
    let mut refuters: BTreeMap<[u8; 16], Vec<NodeId>> = BTreeMap::new();
    for (node, _, statement) in testimonies {
        for id in statement.refutes.iter().take(MAX_REFUTED) {
            refuters.entry(id.0).or_default().push(*node);
        }
    }
    let gap = |(witness, id, statement): &Testimony| {
        let refuters = refuters.get(&id.0).into_iter().flatten();
        Some(Gap {
            after: *witness,
            before: statement.successor?,
            except: refuters.copied().chain([reader]).collect(),
        })
    };
    Absences::tracked(testimonies.iter().filter_map(gap))
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Reach {
    /// The label, the successor, and the node that it vouched for, at the last input.
    seen: Option<(Label, NodeId, Option<NodeId>)>,
    /// Whom it vouched for when this node's statement was last reviewed.
    vouched: Option<NodeId>,
    /// Since when the first two have stood, with no new statement.
    stable_since_ms: u64,
    /// Each with the time until which it counts.
    old_labels: Vec<(Label, u64)>,
    pub due_ms: Option<u64>,
    skipped_since_ms: Option<u64>,
    refutations: u32,
}

impl Node {
    fn has_owned_records(&self) -> bool {
        self.replica.owned_trie().len() > 0
    }

    /// Every node holds every statement, so a sharded cluster makes none until it has a use for them.
    fn tracks_reach(&self) -> bool {
        (self.sharded_copies().is_none() && self.has_owned_records())
            || self.replica.holds(live_records_marker().as_bytes())
    }

    pub(crate) fn successor_id(&self) -> NodeId {
        self.table.successor().map_or(self.id, Peer::id)
    }

    /// The successor's predecessor, if it lies in our gap.
    fn vouched_id(&self) -> Option<NodeId> {
        let next = self.table.successor()?;
        next.its_predecessor
            .filter(|id| id.is_between(self.id, next.id()))
    }

    /// While a ring is still mending, the successor knows of nodes in between that may well answer.
    fn does_successor_agree(&self) -> bool {
        self.vouched_id().is_none_or(|id| self.lost.contains(id))
    }

    fn review_reach_at(&mut self, due_ms: u64) {
        self.reach.due_ms = Some(self.reach.due_ms.map_or(due_ms, |old| old.min(due_ms)));
    }

    /// Says whether that time has come, and arranges another review if it has not.
    fn has_waited_until(&mut self, ready_ms: u64) -> bool {
        if self.now_ms < ready_ms {
            self.review_reach_at(ready_ms);
        }
        self.now_ms >= ready_ms
    }

    /// Statements or owned records have come. The short delay gathers those that come together.
    pub(crate) fn review_reach_soon(&mut self) {
        if self.has_owned_records() || self.tracks_reach() {
            self.review_reach_at(self.now_ms + self.config.rounds_ms(1) / 8);
        }
    }

    pub(crate) fn note_ring_for_reach(&mut self) {
        let (label, successor) = (self.partition.label(), self.successor_id());
        let seen = Some((label, successor, self.vouched_id()));
        let earlier = std::mem::replace(&mut self.reach.seen, seen);
        if earlier == seen {
            return;
        }
        self.review_reach_soon();
        let (reach, now_ms) = (&mut self.reach, self.now_ms);
        if earlier.is_none_or(|(old, next, _)| (old, next) != (label, successor)) {
            (reach.stable_since_ms, reach.refutations) = (now_ms, 0);
        }
        if let Some((old, ..)) = earlier.filter(|(old, ..)| *old != label && reach.due_ms.is_some())
        {
            let until_ms = now_ms + self.config.rounds_ms(OLD_LABEL_ROUNDS);
            reach.old_labels.insert(0, (old, until_ms));
            reach.old_labels.truncate(MAX_OLD_LABELS);
        }
    }

    /// The statements under some labels, each at its writer's own name.
    fn testimonies(&self, counts: impl Fn(Label) -> bool) -> Vec<Testimony> {
        let read = |write: &Write| {
            let (witness, statement): (_, Statement) = attestation(write, GAP)?;
            counts(statement.label).then(|| (witness, WriteId(write.id()), statement))
        };
        self.replica.common_writes().filter_map(read).collect()
    }

    pub(crate) fn review_reach(&mut self) {
        self.reach.due_ms = None;
        let is_tracked = self.tracks_reach();
        let start_ms = self.started_ms + self.config.rounds_ms(START_ROUNDS);
        let stable_ms = self.reach.stable_since_ms + self.config.rounds_ms(1);
        if !self.placement.is_leaving && self.has_waited_until(start_ms.max(stable_ms)) {
            self.open_book();
            self.plan_search();
            // Where links are not transitive, the successor may never agree.
            let overdue_ms = stable_ms + self.config.rounds_ms(self.idle_rounds());
            if is_tracked && (self.does_successor_agree() || self.has_waited_until(overdue_ms)) {
                self.restate();
            }
        }

        let now_ms = self.now_ms;
        self.reach
            .old_labels
            .retain(|(_, until_ms)| now_ms < *until_ms);
        if let Some(&(_, until_ms)) = self.reach.old_labels.last() {
            self.review_reach_at(until_ms);
        }
        let counts = |label| {
            label == self.partition.label()
                || self.reach.old_labels.iter().any(|old| old.0 == label)
        };
        let absences = is_tracked.then(|| absences(&self.testimonies(counts), self.id));
        let delta = self.replica.set_absences(absences.unwrap_or_default());
        if !delta.is_empty() {
            self.emit(Event::Learned(delta));
        }
    }

    /// Writes this node's statement, if it is not what it should be.
    fn restate(&mut self) {
        let label = self.partition.label();
        let testimonies = self.testimonies(|theirs| theirs == label);
        let (ours, others): (Vec<_>, Vec<_>) = testimonies.iter().partition(|s| s.0 == self.id);
        let stated = ours.first().map(|(.., statement)| statement);
        let skipping = others.iter().filter(|(witness, _, statement)| {
            statement
                .successor
                .is_some_and(|next| self.id.is_between(*witness, next))
        });
        let mut refutes: Vec<WriteId> = skipping.map(|(_, id, _)| *id).take(MAX_REFUTED).collect();
        let refuted = stated.map_or(&[][..], |statement| &statement.refutes);
        if refutes.iter().all(|id| refuted.contains(id)) {
            self.reach.skipped_since_ms = None;
            refutes = refuted.to_vec();
        } else if !self.may_refute() {
            refutes = refuted.to_vec();
        }

        // A sharded node cannot tell whether it skips anybody.
        let has_gap = self.is_sharded() || self.search.skips_an_owner;
        let statement = Statement {
            label,
            successor: has_gap.then(|| self.successor_id()),
            refutes,
        };
        let says_nothing = statement.successor.is_none() && statement.refutes.is_empty();
        let is_stated = stated.map_or(says_nothing, |stated| *stated == statement);
        // A refutation would outlive its writer, so it is asked for again once that may have died.
        let vouched = self.vouched_id();
        let doubted =
            std::mem::replace(&mut self.reach.vouched, vouched).filter(|id| Some(*id) != vouched);
        let is_refutation_stale = others.iter().any(|(refuter, _, theirs)| {
            Some(*refuter) == doubted && ours.iter().any(|(_, id, _)| theirs.refutes.contains(id))
        });
        if ours.len() <= 1 && is_stated && !is_refutation_stale {
            return;
        }
        // Two clones would otherwise overwrite each other as fast as packets travel.
        self.reach.stable_since_ms = self.now_ms;
        self.testify(GAP, &statement);
    }

    fn may_refute(&mut self) -> bool {
        let since_ms = *self.reach.skipped_since_ms.get_or_insert(self.now_ms);
        let wait_rounds = REFUTE_ROUNDS << self.reach.refutations;
        if !self.has_waited_until(since_ms + self.config.rounds_ms(wait_rounds)) {
            return false;
        }
        self.reach.skipped_since_ms = None;
        self.reach.refutations = MAX_REFUTE_DOUBLINGS.min(self.reach.refutations + 1);
        true
    }
}
