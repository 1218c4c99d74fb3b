//! Witnessing name conflicts: several nodes claim one node name, under an administrator.
//!
//! No timestamp can say who was first, since a liar backdates. But the nodes that knew the name
//! before can: each attests to whom it saw come late, and the claimant with the fewest such
//! witnesses is served. Nothing is written until there is a conflict.

use std::collections::{BTreeSet, VecDeque};

use tracing::debug;

use crate::context::Context;
use crate::membership::Table;
use crate::record::{Name, NodeId};
use crate::replica::{Accusation, Claims, MAX_ACCUSATIONS, Replica};

/// Claims that come this close together may only have been delivered out of order.
const SAME_TIME_ROUNDS: u64 = 8;
/// Beyond this a node counts as late everywhere, so that one liar cannot fill the list.
const MAX_ACCUSATIONS_OF_ONE_NODE: usize = 3;
const MAX_FRESH_CLAIMS: usize = 4096;

/// Watches the claims to node names, to tell which came late.
#[derive(Debug, Clone, Default)]
pub(crate) struct NameConflicts {
    /// The claims that this node has only just heard of, each with its time, the oldest first.
    fresh: VecDeque<(u64, Name, NodeId)>,
}

impl NameConflicts {
    /// Reviews this node's accusations after a merge, and returns them if they have changed.
    /// `before` is who claimed the merged names until then.
    ///
    /// It accuses whoever has just claimed a name that it knew as another's, and takes back what it
    /// said of nodes that are in no conflict any more.
    pub fn witness(
        &mut self,
        cx: &Context,
        table: &Table,
        replica: &Replica,
        before: Claims,
        has_dropped_claims: bool,
    ) -> Option<Vec<Accusation>> {
        if replica.policy().is_none() || (before.is_empty() && !has_dropped_claims) {
            return None;
        }
        let stated = replica.accusations_by(cx.id());
        let mut list = stated.clone();
        // In a sharded cluster, this node may have handed the name off while the conflict goes on.
        if !list.is_empty() && !table.is_cluster_sharded(&cx.config) {
            let conflicts = replica.name_conflicts().into_iter();
            let claimants: BTreeSet<NodeId> = conflicts.flat_map(|(_, nodes)| nodes).collect();
            list.retain(|it| claimants.contains(&it.latecomer));
        }
        for accusation in self.find_latecomers(cx, replica, before) {
            debug!(?accusation, "a node name was claimed late");
            add_accusation(&mut list, accusation);
        }
        debug_assert!(list.len() <= MAX_ACCUSATIONS);
        (list != stated).then_some(list)
    }

    fn find_latecomers(
        &mut self,
        cx: &Context,
        replica: &Replica,
        before: Claims,
    ) -> Vec<Accusation> {
        let fresh = &mut self.fresh;
        fresh.drain(..fresh.partition_point(|it| !cx.is_recent(it.0, SAME_TIME_ROUNDS)));
        let mut accusations = Vec::new();
        for (name, earlier) in before {
            let claimants = replica.claimants(&name);
            let is_fresh = |node| fresh.iter().any(|it| (it.2, &it.1) == (node, &name));
            let staying = earlier.intersection(&claimants);
            let owners = staying.filter(|id| !is_fresh(**id));
            let owners: Vec<_> = owners.take(MAX_ACCUSATIONS_OF_ONE_NODE + 1).collect();
            for &latecomer in claimants.difference(&earlier) {
                let owners = owners.iter().map(|id| Some(**id));
                accusations.extend(owners.map(|owner| Accusation { latecomer, owner }));
                fresh.push_back((cx.now_ms(), name.clone(), latecomer));
            }
        }
        fresh.drain(..fresh.len().saturating_sub(MAX_FRESH_CLAIMS));
        accusations
    }
}

/// Adds an accusation unless the list implies it. A full list drops its oldest.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auth::Administrator;
    use crate::context::testing::{context, id};
    use crate::record::testing::{author, name, node_record};

    /// Two nodes claim one name, so many rounds apart. Returns what a witness says, and the two
    /// ids.
    fn witness_claims(rounds_apart: u64) -> (Option<Vec<Accusation>>, [NodeId; 2]) {
        let mut replica =
            Replica::governed(Administrator::new(&[9; 32]).public_key(), &[name("zone")]);
        let mut cx = context(0);
        let (mut conflicts, mut said) = (NameConflicts::default(), None);
        let ids = [1, 2].map(|secret| {
            let author = author(secret);
            let writes = [node_record(&author, "a.node.zone")];
            let before = replica.claims_before(&writes);
            replica.merge(writes);
            said = conflicts.witness(&cx, &Table::new(cx.id(), 1), &replica, before, false);
            cx.pass_rounds(rounds_apart);
            author.id()
        });
        (said, ids)
    }

    #[test]
    fn a_claim_is_late_only_if_the_first_had_been_known_for_a_while() {
        assert_eq!(witness_claims(SAME_TIME_ROUNDS - 1).0, None);
        let (said, [owner, latecomer]) = witness_claims(SAME_TIME_ROUNDS);
        assert_eq!(
            said,
            Some(vec![Accusation {
                latecomer,
                owner: Some(owner)
            }])
        );
    }

    #[test]
    fn a_node_that_is_late_at_many_names_takes_one_entry() {
        let (mut list, latecomer) = (Vec::new(), id(1));
        for owner in (2..100).map(|number| Some(id(number))) {
            add_accusation(&mut list, Accusation { latecomer, owner });
        }
        assert_eq!(
            list,
            [Accusation {
                latecomer,
                owner: None
            }]
        );
    }
}
