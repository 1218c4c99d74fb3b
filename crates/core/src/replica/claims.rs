//! Who is served at a node name that several nodes claim, under an administrator.

use std::collections::BTreeSet;

use minicbor::{Decode, Encode};

use super::state::Replica;
use crate::record::{LATECOMERS, Name, NodeId, Write, attestation, attestation_name, suffixes};

pub(crate) const MAX_ACCUSATIONS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Accusation {
    #[n(0)]
    pub latecomer: NodeId,
    /// Whose name it claimed. `None` is anybody's.
    #[n(1)]
    pub owner: Option<NodeId>,
}

/// Names, and who claims each.
pub(crate) type Claims = Vec<(Name, BTreeSet<NodeId>)>;

/// The witness and what it says, unless that is nothing.
pub(crate) fn accusations(write: &Write) -> Option<(NodeId, Vec<Accusation>)> {
    let (witness, mut accusations): (_, Vec<Accusation>) = attestation(write, LATECOMERS)?;
    accusations.truncate(MAX_ACCUSATIONS);
    (!accusations.is_empty()).then_some((witness, accusations))
}

/// It goes by the name, because a liar can leave out the mark of owned values.
fn is_to_a_node_name(write: &Write) -> bool {
    let parent = suffixes(write.name_wire()).nth(1);
    parent.is_some_and(|parent| parent.starts_with(b"\x04node"))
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
    pub(crate) fn claimants(&self, name: &Name) -> BTreeSet<NodeId> {
        let claims = self.writes_to(name).filter(|it| it.has_own_node_record());
        claims.map(|write| write.dot().node).collect()
    }

    /// The names that several nodes claim.
    pub(crate) fn name_conflicts(&self) -> Claims {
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

    pub(crate) fn accusations_by(&self, witness: NodeId) -> Vec<Accusation> {
        let own = self.writes_to(&attestation_name(witness));
        let lists = own.filter_map(accusations).map(|(_, list)| list);
        lists.max_by_key(Vec::len).unwrap_or_default()
    }
}
