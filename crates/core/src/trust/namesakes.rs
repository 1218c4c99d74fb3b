//! Who keeps a node name that several nodes claim, under an administrator.
//!
//! No timestamp can say who was first, since a liar backdates. But the nodes that knew the name
//! before can: each states whom it saw come late, and the claimant with the fewest such witnesses
//! is served. Nothing is written until a name is contested.

use std::collections::{BTreeSet, VecDeque};

use crate::Node;
use crate::record::{LATECOMERS, Name, NodeId};
use crate::replica::{Accusation, Claims, MAX_ACCUSATIONS};

/// Claims that come this close together may only have been delivered out of order.
const SAME_TIME_ROUNDS: u64 = 8;
/// Beyond this a node counts as late everywhere, so that one liar cannot fill the list.
const MAX_ACCUSATIONS_OF_ONE_NODE: usize = 3;
const MAX_FRESH_CLAIMS: usize = 4096;

/// The claims that this node has only just heard of, oldest first.
#[derive(Debug, Clone, Default)]
pub(crate) struct FreshClaims(VecDeque<(u64, Name, NodeId)>);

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
            let name_conflicts = self.replica.name_conflicts().into_iter();
            let contestants: BTreeSet<NodeId> =
                name_conflicts.flat_map(|(_, nodes)| nodes).collect();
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
