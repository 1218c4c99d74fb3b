//! Name conflicts: who is served at a node name that several nodes claim, under an administrator.
//!
//! A node claims a name by putting its node record there. Timestamps cannot say who was first,
//! since a liar backdates. So the nodes that knew the name before attest to who came late, and the
//! claimant with the fewest such witnesses wins. This file only reads those attestations.

use std::collections::BTreeSet;

use minicbor::{Decode, Encode};

use super::key::COMMON_TOKEN;
use super::owned_index::OwnedIndex;
use super::write_set::WriteSet;
use crate::auth::Policy;
use crate::record::{LATECOMERS, Name, NodeId, Write, attestation, attestation_name, suffixes};

/// How many accusations of one witness count.
pub(crate) const MAX_ACCUSATIONS: usize = 64;

/// A witness's statement that a node claimed a name that was already taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Accusation {
    #[n(0)]
    pub latecomer: NodeId,
    /// The node that had the name. `None` makes the accusation hold at every name.
    #[n(1)]
    pub owner: Option<NodeId>,
}

/// Names, and who claims each.
pub(crate) type Claims = Vec<(Name, BTreeSet<NodeId>)>;

/// The witness and its accusations, if the write carries any.
pub(super) fn accusations(write: &Write) -> Option<(NodeId, Vec<Accusation>)> {
    let (witness, mut accusations): (_, Vec<Accusation>) = attestation(write, LATECOMERS)?;
    accusations.truncate(MAX_ACCUSATIONS);
    (!accusations.is_empty()).then_some((witness, accusations))
}

/// A witness's accusations. If it has concurrent writes, the longest list.
pub(super) fn accusations_by(writes: &WriteSet, witness: NodeId) -> Vec<Accusation> {
    let own = writes.at_name(attestation_name(witness).as_wire());
    let lists = own.into_iter().filter_map(accusations).map(|(_, it)| it);
    lists.max_by_key(Vec::len).unwrap_or_default()
}

/// The claimants whose node records are served: those with a grant of exactly that name, if any,
/// and of those the ones with the fewest witnesses against them.
pub(super) fn winners(
    writes: &WriteSet,
    policy: &Policy,
    name: &Name,
    claimants: BTreeSet<NodeId>,
) -> BTreeSet<NodeId> {
    if claimants.len() <= 1 {
        return claimants;
    }
    // A set, so that a witness counts once however much it says.
    let mut accused = BTreeSet::new();
    for (witness, accusations) in writes.at_token(COMMON_TOKEN).filter_map(accusations) {
        let applies = |it: &&Accusation| it.owner.is_none_or(|id| claimants.contains(&id));
        let relevant = accusations.iter().filter(applies);
        accused.extend(relevant.map(|it| (it.latecomer, witness)));
    }
    let rank = |node: NodeId| {
        let witnesses = accused.range((node, NodeId(0))..=(node, NodeId(u128::MAX)));
        (!policy.is_granted_exactly(node, name), witnesses.count())
    };
    let best = claimants.iter().copied().map(rank).min();
    let claimants = claimants.into_iter();
    claimants.filter(|node| Some(rank(*node)) == best).collect()
}

/// The nodes that claim a name.
///
/// A claim counts even if another node's write has removed it, as its owner will only make it
/// again.
pub(super) fn claimants(writes: &WriteSet, name: &Name) -> BTreeSet<NodeId> {
    let held = writes.at_name(name.as_wire()).into_iter();
    let claims = held.filter(|write| write.has_own_node_record());
    claims.map(|write| write.dot().node).collect()
}

/// The names that several nodes claim.
pub(super) fn name_conflicts(writes: &WriteSet, owned: &OwnedIndex) -> Claims {
    let has_siblings = |name: &Name| writes.at_name(name.as_wire()).len() > 1;
    let mut claims = claims_at(writes, owned.names().filter(has_siblings));
    claims.retain(|(_, nodes)| nodes.len() > 1);
    claims
}

/// The present claims to the node names that `incoming` is about to change.
pub(super) fn claims_before(writes: &WriteSet, incoming: &[Write]) -> Claims {
    // This goes by the name, because a liar's write can deny that it has owned values.
    let is_to_a_node_name = |write: &&Write| {
        let parent = suffixes(write.name_wire()).nth(1);
        parent.is_some_and(|parent| parent.starts_with(b"\x04node"))
    };
    let names = incoming.iter().filter(is_to_a_node_name).map(Write::name);
    claims_at(writes, BTreeSet::from_iter(names))
}

fn claims_at(writes: &WriteSet, names: impl IntoIterator<Item = Name>) -> Claims {
    let claims = |name: Name| (name.clone(), claimants(writes, &name));
    names.into_iter().map(claims).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auth::Administrator;
    use crate::record::testing::{author, name};
    use crate::record::{encode, fixed_write};

    #[test]
    fn witnesses_decide_a_conflict_unless_a_grant_does() {
        let (admin, at) = (Administrator::new(&[99; 32]), name("a.node.z"));
        let mut policy = Policy::new(admin.public_key(), &[name("z")]);
        let mut writes = WriteSet::default();
        let (first, latecomer, witness) = (author(1).id(), author(2).id(), author(3));
        let both = || BTreeSet::from([first, latecomer]);
        assert_eq!(winners(&writes, &policy, &at, both()), both());

        let owner = Some(first);
        let list = encode(&vec![Accusation { latecomer, owner }]);
        let witness_name = attestation_name(witness.id());
        writes.insert(fixed_write(&witness, &witness_name, LATECOMERS, &list));
        assert_eq!(winners(&writes, &policy, &at, both()), [first].into());

        let grant = policy.change_in(&admin.grant(latecomer, &at, 0));
        policy.apply(&grant.unwrap());
        assert_eq!(winners(&writes, &policy, &at, both()), [latecomer].into());
    }
}
