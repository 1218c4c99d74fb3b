//! Stating the gap before the successor, and reading the statements of others.

use std::sync::Arc;

use minicbor::{Decode, Encode};

use crate::records::keys::Prefix;
use crate::records::reserved::{GAP, live_records_marker, reserved_name, stated};
use crate::records::write::WriteId;
use crate::ring::Peer;
use crate::{Draft, Edit, Event, Label, Node, NodeId, Write};

/// A node that has just started has yet to find its peers.
const START_ROUNDS: u64 = 12;
/// A witness gets this long to correct itself before it is contradicted. The wait doubles each
/// time, up to 2^10 rounds.
const REFUTE_ROUNDS: u64 = 4;
const MAX_REFUTE_DOUBLINGS: u32 = 8;
const MAX_REFUTED: usize = 16;
/// In a larger ring a split brings so many statements that they are left to gossip, which batches.
const MAX_NODES_FOR_PUSH: u64 = 128;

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

#[derive(Debug, Clone, PartialEq, Eq)]
struct Gap {
    after: NodeId,
    before: NodeId,
    except: Vec<NodeId>,
}

/// The stretches of the ring in which nobody is in reach.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Absences(Arc<Vec<Gap>>);

impl Absences {
    pub fn includes(&self, node: NodeId) -> bool {
        let skips =
            |gap: &Gap| node.is_between(gap.after, gap.before) && !gap.except.contains(&node);
        self.0.iter().any(skips)
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Reach {
    /// The label and successor at the last input, and since when they have stood.
    seen: Option<(Label, NodeId)>,
    stable_since_ms: u64,
    pub due_ms: Option<u64>,
    skipped_since_ms: Option<u64>,
    refutations: u32,
}

impl Node {
    fn tracks_reach(&self) -> bool {
        let has_all_owners = !self.is_sharded() && self.replica.owned_index().len() > 0;
        has_all_owners || self.replica.holds(live_records_marker().as_bytes())
    }

    pub(crate) fn successor_id(&self) -> NodeId {
        self.table.successor().map_or(self.id, Peer::id)
    }

    fn review_reach_at(&mut self, due_ms: u64) {
        self.reach.due_ms = Some(self.reach.due_ms.map_or(due_ms, |old| old.min(due_ms)));
    }

    /// Statements or owned records have come. The short delay gathers those that come together.
    pub(crate) fn review_reach_soon(&mut self) {
        if self.tracks_reach() {
            self.review_reach_at(self.now_ms + self.config.rounds_ms(1) / 8);
        }
    }

    pub(crate) fn note_ring_for_reach(&mut self) {
        let seen = Some((self.partition.label(), self.successor_id()));
        if self.reach.seen != seen {
            self.reach.seen = seen;
            self.reach.stable_since_ms = self.now_ms;
            self.reach.refutations = 0;
            self.review_reach_soon();
        }
    }

    /// Those that count: under our label, each at its writer's own name.
    fn statements(&self) -> Vec<(NodeId, WriteId, Statement)> {
        let common = self.replica.index().range(Prefix::of(0, 16).keys());
        let read = |write: &Write| {
            let statement: Statement = stated(write, GAP)?;
            let witness = write.dot().node;
            let counts = statement.label == self.partition.label()
                && write.name() == reserved_name(witness, "gap");
            counts.then(|| (witness, WriteId(write.id()), statement))
        };
        common.filter_map(|entry| read(&entry.write)).collect()
    }

    pub(crate) fn review_reach(&mut self) {
        self.reach.due_ms = None;
        let start_ms = self.started_ms + self.config.rounds_ms(START_ROUNDS);
        let stable_ms = self.reach.stable_since_ms + self.config.rounds_ms(1);
        match start_ms.max(stable_ms) {
            ready_ms if self.now_ms < ready_ms => self.review_reach_at(ready_ms),
            _ => self.restate(),
        }
        let statements = self.statements();
        let gap = |(witness, id, statement): &(NodeId, WriteId, Statement)| {
            let refuters = statements
                .iter()
                .filter(|(.., other)| other.refutes.contains(id));
            Some(Gap {
                after: *witness,
                before: statement.successor?,
                except: refuters.map(|(node, ..)| *node).chain([self.id]).collect(),
            })
        };
        let absences = Absences(Arc::new(statements.iter().filter_map(gap).collect()));
        let delta = self.replica.set_absences(absences);
        if !delta.is_empty() {
            self.emit(Event::Learned(delta));
        }
    }

    /// Writes this node's statement, if it is not what it should be.
    fn restate(&mut self) {
        let statements = self.statements();
        let (ours, others): (Vec<_>, Vec<_>) = statements.iter().partition(|s| s.0 == self.id);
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

        let statement = Statement {
            label: self.partition.label(),
            successor: self.plan_search().then(|| self.successor_id()),
            refutes,
        };
        let says_nothing = statement.successor.is_none() && statement.refutes.is_empty();
        if ours.len() <= 1 && stated.map_or(says_nothing, |stated| *stated == statement) {
            return;
        }
        let rdata = minicbor::to_vec(statement).expect("encoding into memory cannot fail");
        let edit = Edit::Set {
            rtype: GAP,
            ttl: None,
            rdatas: vec![rdata],
        };
        let name = reserved_name(self.id, "gap");
        let writes = Draft::reserved_write(&self.replica, &self.identity, &name, &edit);
        let added = self.merge_learned(writes.into_iter().collect());
        if self.table.estimated_nodes() <= MAX_NODES_FOR_PUSH {
            self.push_own(&added);
        }
    }

    fn may_refute(&mut self) -> bool {
        let since_ms = *self.reach.skipped_since_ms.get_or_insert(self.now_ms);
        let ready_ms = since_ms
            + self
                .config
                .rounds_ms(REFUTE_ROUNDS << self.reach.refutations);
        if self.now_ms < ready_ms {
            self.review_reach_at(ready_ms);
            return false;
        }
        self.reach.skipped_since_ms = None;
        self.reach.refutations = MAX_REFUTE_DOUBLINGS.min(self.reach.refutations + 1);
        true
    }
}
