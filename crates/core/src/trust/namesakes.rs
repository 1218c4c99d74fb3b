//! Who keeps a node name that several nodes claim, under an administrator.
//!
//! No timestamp can say who was first, since a liar backdates. But the nodes that knew the name
//! before can: each states whom it saw come late, and the claimant with the fewest such witnesses
//! is served. Nothing is written until a name is contested.

use std::collections::{BTreeSet, VecDeque};

use minicbor::{Decode, Encode};

use crate::name::suffixes;
use crate::records::reserved::{LATECOMERS, testimony, testimony_name};
use crate::{Name, Node, NodeId, Replica, Write};

/// Claims that come this close together may only have been delivered out of order.
const SAME_TIME_ROUNDS: u64 = 8;
const MAX_ACCUSATIONS: usize = 64;
/// Beyond this a node counts as late everywhere, so that one liar cannot fill the list.
const MAX_ACCUSATIONS_OF_ONE_NODE: usize = 3;
const MAX_FRESH_CLAIMS: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Accusation {
    #[n(0)]
    latecomer: NodeId,
    /// Whose name it claimed. `None` is anybody's.
    #[n(1)]
    owner: Option<NodeId>,
}

/// The claims that this node has only just heard of, oldest first.
#[derive(Debug, Clone, Default)]
pub(crate) struct FreshClaims(VecDeque<(u64, Name, NodeId)>);

/// Names, and who claims each.
pub(crate) type Claims = Vec<(Name, BTreeSet<NodeId>)>;

/// The witness and what it says, unless that is nothing.
pub(crate) fn accusations(write: &Write) -> Option<(NodeId, Vec<Accusation>)> {
    let (witness, mut accusations): (_, Vec<Accusation>) = testimony(write, LATECOMERS)?;
    accusations.truncate(MAX_ACCUSATIONS);
    (!accusations.is_empty()).then_some((witness, accusations))
}

/// It goes by the name, because a liar can leave out the mark of owned values.
fn is_to_a_node_name(write: &Write) -> bool {
    let parent = suffixes(write.name_wire()).nth(1);
    parent.is_some_and(|parent| parent.starts_with(b"\x04node"))
}

fn add_accusation(list: &mut Vec<Accusation>, mut new: Accusation) {
    let is_of_it = |old: &Accusation| old.latecomer == new.latecomer;
    let earlier = list.iter().filter(|old| is_of_it(old));
    if (earlier.clone()).any(|old| old.owner.is_none() || old.owner == new.owner) {
        return;
    }
    if earlier.count() >= MAX_ACCUSATIONS_OF_ONE_NODE {
        list.retain(|old| !is_of_it(old));
        new.owner = None;
    }
    list.drain(..list.len().saturating_sub(MAX_ACCUSATIONS - 1));
    list.push(new);
}

impl Replica {
    /// Those of a name's claimants whose addresses are served: the ones with a grant of exactly
    /// that name, if any, and of those the ones with the fewest witnesses against them.
    pub(crate) fn rightful(&self, name: &Name, claimants: BTreeSet<NodeId>) -> BTreeSet<NodeId> {
        let Some(policy) = self.policy().filter(|_| claimants.len() > 1) else {
            return claimants;
        };
        // A set, so that a witness counts once however much it says.
        let mut accused = BTreeSet::new();
        for (witness, accusations) in self.common_writes().filter_map(accusations) {
            let applies = |it: &&Accusation| it.owner.is_none_or(|id| claimants.contains(&id));
            let relevant = accusations.iter().filter(applies);
            accused.extend(relevant.map(|it| (it.latecomer, witness)));
        }
        let rank = |node: NodeId| {
            let witnesses = accused.range((node, NodeId(0))..=(node, NodeId(u128::MAX)));
            (!policy.is_granted_exactly(node, name), witnesses.count())
        };
        let best = claimants.iter().copied().map(rank).min();
        let rightful = claimants.into_iter();
        rightful.filter(|node| Some(rank(*node)) == best).collect()
    }

    /// A claim stands even while another's write hides it, as its owner will only make it again.
    fn claimants(&self, name: &Name) -> BTreeSet<NodeId> {
        let claims = self.writes_to(name).filter(|it| it.has_own_node_record());
        claims.map(|write| write.dot().node).collect()
    }

    /// The names that several nodes claim.
    pub(crate) fn contests(&self) -> Claims {
        let names = self.names_with_owners();
        let names = names.filter(|name| self.writes_to(name).nth(1).is_some());
        let claims = names.map(|name| (name.clone(), self.claimants(&name)));
        claims.filter(|(_, nodes)| nodes.len() > 1).collect()
    }

    /// The node names that these writes are about to change.
    pub(crate) fn claims_before(&self, writes: &[Write]) -> Claims {
        if self.policy().is_none() {
            return Claims::new();
        }
        let concerned = writes.iter().filter(|write| is_to_a_node_name(write));
        let names: BTreeSet<Name> = concerned.map(Write::name).collect();
        let claims = |name: Name| (name.clone(), self.claimants(&name));
        names.into_iter().map(claims).collect()
    }

    fn accusations_by(&self, witness: NodeId) -> Vec<Accusation> {
        let own = self.writes_to(&testimony_name(witness));
        let lists = own.filter_map(accusations).map(|(_, list)| list);
        lists.max_by_key(Vec::len).unwrap_or_default()
    }
}

impl Node {
    /// Testifies against whoever has just claimed a name that this node knew as another's, and
    /// takes back what it said of nodes that contest no name any more.
    pub(crate) fn witness_claims(&mut self, before: Claims, has_dropped_claims: bool) {
        if self.replica.policy().is_none() || (before.is_empty() && !has_dropped_claims) {
            return;
        }
        let stated = self.replica.accusations_by(self.id);
        let mut list = stated.clone();
        // A sharded node may have handed the contested name on.
        if !list.is_empty() && self.sharded_copies().is_none() {
            let contests = self.replica.contests().into_iter();
            let contestants: BTreeSet<NodeId> = contests.flat_map(|(_, nodes)| nodes).collect();
            list.retain(|it| contestants.contains(&it.latecomer));
        }
        for accusation in self.note_claims(before) {
            add_accusation(&mut list, accusation);
        }
        if list != stated {
            self.testify(LATECOMERS, &list);
        }
    }

    fn note_claims(&mut self, before: Claims) -> Vec<Accusation> {
        let (now_ms, patience_ms) = (self.now_ms, self.config.rounds_ms(SAME_TIME_ROUNDS));
        let fresh = &mut self.fresh_claims.0;
        fresh.drain(..fresh.partition_point(|(at_ms, ..)| at_ms + patience_ms <= now_ms));
        let mut accusations = Vec::new();
        for (name, earlier) in before {
            let claimants = self.replica.claimants(&name);
            let is_fresh = |node| fresh.iter().any(|it| (it.2, &it.1) == (node, &name));
            let owners = earlier
                .intersection(&claimants)
                .filter(|id| !is_fresh(**id));
            let owners: Vec<_> = owners.take(MAX_ACCUSATIONS_OF_ONE_NODE + 1).collect();
            for &latecomer in claimants.difference(&earlier) {
                let owners = owners.iter().map(|id| Some(**id));
                accusations.extend(owners.map(|owner| Accusation { latecomer, owner }));
                fresh.push_back((now_ms, name.clone(), latecomer));
            }
        }
        fresh.drain(..fresh.len().saturating_sub(MAX_FRESH_CLAIMS));
        accusations
    }
}
