//! Who keeps a node name that several nodes claim, under an administrator.
//!
//! No timestamp can say who was first, since a liar backdates. But the nodes that knew the name
//! before can: each states whom it saw come late, and the claimant with the fewest such witnesses
//! is served. Nothing is written until a name is contested.

use std::collections::{BTreeSet, VecDeque};

use crate::name::suffixes;
use crate::records::reserved::{LATECOMERS, testimony, testimony_name};
use crate::{Name, Node, NodeId, Owned, Replica, Write};

/// Claims that come this close together may only have been delivered out of order.
const SAME_TIME_ROUNDS: u64 = 8;
const MAX_LATECOMERS: usize = 64;
const MAX_FRESH_CLAIMS: usize = 4096;

/// The claims that this node has only just heard of, oldest first.
#[derive(Debug, Clone, Default)]
pub(crate) struct FreshClaims(VecDeque<(u64, Name, NodeId)>);

/// Names and who claimed them, before some writes were merged.
pub(crate) type Claims = Vec<(Name, BTreeSet<NodeId>)>;

/// The witness, and those whom it saw claim a name that was taken.
pub(crate) fn accusation(write: &Write) -> Option<(NodeId, Vec<NodeId>)> {
    let (witness, mut latecomers): (_, Vec<NodeId>) = testimony(write, LATECOMERS)?;
    latecomers.truncate(MAX_LATECOMERS);
    (!latecomers.is_empty()).then_some((witness, latecomers))
}

/// It goes by the name, because a liar can leave out the mark of owned values.
fn is_to_a_node_name(write: &Write) -> bool {
    suffixes(write.name_wire())
        .nth(1)
        .is_some_and(|parent| parent.starts_with(b"\x04node"))
}

impl Replica {
    /// Those of a name's claimants whose addresses are served: the ones with a grant of exactly
    /// that name, if any, and of those the ones with the fewest witnesses against them.
    pub(crate) fn rightful(&self, name: &Name, claimants: BTreeSet<NodeId>) -> BTreeSet<NodeId> {
        let Some(policy) = self.policy().filter(|_| claimants.len() > 1) else {
            return claimants;
        };
        // A set, so that a witness counts once however many writes it makes.
        let mut accused = BTreeSet::new();
        for (witness, latecomers) in self.common_writes().filter_map(accusation) {
            accused.extend(latecomers.into_iter().map(|node| (node, witness)));
        }
        let rank = |node: NodeId| {
            let witnesses = accused.range((node, NodeId(0))..=(node, NodeId(u128::MAX)));
            (!policy.is_granted_exactly(node, name), witnesses.count())
        };
        let best = claimants.iter().copied().map(rank).min();
        let rightful = claimants.into_iter();
        rightful.filter(|node| Some(rank(*node)) == best).collect()
    }

    /// The names that several nodes claim, with their claimants.
    pub(crate) fn contests(&self) -> impl Iterator<Item = (Name, BTreeSet<NodeId>)> {
        let names = self.names_with_owners();
        let names = names.filter(|name| self.writes_to(name).nth(1).is_some());
        let claims = names.map(|name| (self.owners(&name, Owned::Node), name));
        claims.filter_map(|(owners, name)| (owners.len() > 1).then_some((name, owners)))
    }

    /// Who claims the node names that these writes are about to change.
    pub(crate) fn claims_before(&self, writes: &[Write]) -> Claims {
        if self.policy().is_none() {
            return Claims::new();
        }
        let concerned = writes.iter().filter(|write| is_to_a_node_name(write));
        let names: BTreeSet<Name> = concerned.map(Write::name).collect();
        let claims = |name: Name| (name.clone(), self.owners(&name, Owned::Node));
        names.into_iter().map(claims).collect()
    }

    fn latecomers_of(&self, witness: NodeId) -> Vec<NodeId> {
        let name = testimony_name(witness);
        let own = self.writes_to(&name).filter_map(accusation);
        own.max_by_key(|(_, latecomers)| latecomers.len())
            .map_or(Vec::new(), |(_, latecomers)| latecomers)
    }
}

impl Node {
    /// Testifies against whoever has just claimed a name that this node knew as another's, and
    /// takes back what it said of nodes that contest no name any more.
    pub(crate) fn witness_claims(&mut self, before: Claims, has_dropped_claims: bool) {
        if self.replica.policy().is_none() || (before.is_empty() && !has_dropped_claims) {
            return;
        }
        let accused = self.note_claims(before);
        let stated = self.replica.latecomers_of(self.id);
        let mut latecomers = stated.clone();
        // A sharded node may have handed the contested name on.
        if !latecomers.is_empty() && self.sharded_copies().is_none() {
            let contests = self.replica.contests();
            let contestants: BTreeSet<NodeId> = contests.flat_map(|(_, nodes)| nodes).collect();
            latecomers.retain(|node| contestants.contains(node));
        }
        for node in accused {
            if !latecomers.contains(&node) {
                latecomers.push(node);
            }
        }
        latecomers.drain(..latecomers.len().saturating_sub(MAX_LATECOMERS));
        if latecomers != stated {
            self.testify(LATECOMERS, &latecomers);
        }
    }

    /// Returns the nodes that came late.
    fn note_claims(&mut self, before: Claims) -> Vec<NodeId> {
        let (now_ms, patience_ms) = (self.now_ms, self.config.rounds_ms(SAME_TIME_ROUNDS));
        let fresh = &mut self.fresh_claims.0;
        fresh.drain(..fresh.partition_point(|(at_ms, ..)| at_ms + patience_ms <= now_ms));
        let mut latecomers = Vec::new();
        for (name, earlier) in before {
            let claimants = &self.replica.owners(&name, Owned::Node);
            let is_fresh = |node| fresh.iter().any(|it| (&it.1, it.2) == (&name, node));
            let mut incumbents = earlier.intersection(claimants);
            let is_taken = incumbents.any(|&node| !is_fresh(node));
            for &node in claimants.difference(&earlier) {
                latecomers.extend(is_taken.then_some(node));
                fresh.push_back((now_ms, name.clone(), node));
            }
        }
        fresh.drain(..fresh.len().saturating_sub(MAX_FRESH_CLAIMS));
        latecomers
    }
}
