//! Writing again what a floor took from this node without having seen it.
//!
//! A floor's scope can be too wide: release 0.1.0 states none, and the filter can err. The node
//! itself knows better, for its present incarnation: that is not one of its old ones.

use std::collections::{BTreeMap, BTreeSet};

use tracing::warn;

use super::basis::Basis;
use super::change::Repeat;
use super::compose::compose_on;
use super::state::Replica;
use crate::record::{Dot, Identity, Name, NodeId, Survivor, Value, VersionVector, Write};

/// No shorter write has room for a floor and the entries above it.
const LEAST_BYTES_WITH_A_FLOOR: u64 = 600;

/// A name at which a merge is about to bring one of this node's floors and its writes together.
pub(crate) struct Exposure {
    name: Name,
    /// The writes that were held before the merge.
    held: Vec<Write>,
    /// The node's own new writes, which were drafted before it had the floor.
    published: Vec<Write>,
}

impl Exposure {
    /// Call it before merging `incoming`, which are this node's own writes if `are_own`.
    pub fn all(replica: &Replica, own: &Identity, incoming: &[Write], are_own: bool) -> Vec<Self> {
        let has_floor = |write: &Write| has_floor_of(own.id(), write);
        let mut exposures = BTreeMap::new();
        for write in incoming {
            let is_exposed = match are_own {
                true => !has_floor(write) && replica.writes_to(&write.name()).any(has_floor),
                false => has_floor(write) && !replica.holds(write.as_bytes()),
            };
            if is_exposed {
                let exposure = exposures.entry(write.name()).or_insert_with(|| Self {
                    name: write.name(),
                    held: replica.writes_to(&write.name()).cloned().collect(),
                    published: Vec::new(),
                });
                exposure.published.extend(are_own.then(|| write.clone()));
            }
        }
        exposures.into_values().collect()
    }

    /// After the merge: the write that puts things right, if one is needed.
    ///
    /// It is made as a `new_incarnation`, since a draft may be using the node's own.
    pub fn rescue(
        &self,
        replica: &Replica,
        own: &Identity,
        new_incarnation: impl FnOnce() -> u64,
    ) -> Option<Write> {
        let mut writes = Vec::from_iter(replica.writes_to(&self.name));
        let mut new = writes.clone();
        new.retain(|write| !self.held.contains(write));
        let survivors = Survivor::all_of(&writes, replica.policy());
        let survivors = BTreeSet::from_iter(survivors.iter().map(|it| it.value.identity()));
        let is_present = |dot: Dot| (dot.node, dot.incarnation) == (own.id(), own.incarnation());
        let (held, now) = (
            Decoded::all(&self.held),
            Decoded::all(writes.iter().copied()),
        );
        let new = Decoded::all(new);

        let (mut rescued, mut is_needed, mut gone) = (Vec::new(), false, 0);
        for value in self.values_of(own.id(), replica) {
            let is_floored = |it: &Decoded| it.is_below_floor(value.dot) && !it.carries(&value);
            let is_removed =
                |it: &Decoded| it.vector.covers_exactly(value.dot) && !it.carries(&value);
            if survivors.contains(&value.identity()) {
                // It is outside the floor's scope, which nodes of release 0.1.0 ignore.
                is_needed |= new.iter().any(is_floored);
            } else if now.iter().any(is_floored) && !now.iter().any(is_removed) {
                match is_present(value.dot) {
                    true => rescued.push(value),
                    false => {
                        gone += usize::from(!held.iter().any(|it| it.is_below_floor(value.dot)))
                    }
                }
            }
        }
        if gone > 0 {
            warn!(
                "{gone} values that this node wrote at {} in earlier runs are gone, since more \
                 than 32 other runs under its id have written that name. That is as it should be \
                 if its data was old; if not, check the name",
                self.name
            );
        }
        // What a write removed would be lost with it.
        let was_dropped_unseen = |write: &&Write| {
            let dot = write.dot();
            is_present(dot)
                && now.iter().any(|it| it.is_below_floor(dot))
                && !now.iter().any(|it| it.vector.covers_exactly(dot))
        };
        let before = self.held.iter().chain(&self.published);
        let dropped = Vec::from_iter(before.filter(was_dropped_unseen));
        if !is_needed && rescued.is_empty() && dropped.is_empty() {
            return None;
        }
        writes.extend(dropped);
        let author = own.with_incarnation(new_incarnation());
        let mut basis = Basis::of(replica, own.id(), &self.name, &writes, &[]).ok()?;
        basis.rescued = Some(rescued);
        let (unsigned, _) = compose_on(basis, &author, &None, 0, &[], Repeat::Skip).ok()??;
        Some(unsigned.sign(&author))
    }

    /// What users had added through this node before the merge. Its own records it keeps up anyway.
    fn values_of(&self, node: NodeId, replica: &Replica) -> BTreeSet<Value<'_>> {
        let mut survivors = Survivor::all_of(&Vec::from_iter(&self.held), replica.policy());
        for write in &self.published {
            let added = Survivor::all_of(&[write], replica.policy()).into_iter();
            survivors.extend(added.filter(|it| it.first_dot == write.dot()));
        }
        let values = survivors.into_iter().filter(|it| it.is_vouched_for);
        let values = values.map(|it| it.value);
        (values.filter(|it| it.dot.node == node && !it.origin.is_owned())).collect()
    }
}

/// What one write covers and carries.
struct Decoded<'a> {
    vector: VersionVector,
    values: BTreeSet<(u16, Dot, &'a [u8])>,
}

impl<'a> Decoded<'a> {
    fn all(writes: impl IntoIterator<Item = &'a Write>) -> Vec<Self> {
        let of = |write: &'a Write| Self {
            vector: write.history().version_vector(),
            values: write.carried_values(),
        };
        writes.into_iter().map(of).collect()
    }

    fn is_below_floor(&self, dot: Dot) -> bool {
        self.vector.folded_until(dot.node) >= Some(dot.stamp)
    }

    fn carries(&self, value: &Value<'_>) -> bool {
        self.values.contains(&value.identity())
    }
}

fn has_floor_of(node: NodeId, write: &Write) -> bool {
    write.size_bytes() >= LEAST_BYTES_WITH_A_FLOOR
        && (write.history().version_vector().folded_until(node)).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::testing::{author, name, write_with};
    use crate::record::{A, Origin, TXT, VersionEntry};
    use crate::replica::{Change, Draft, Edit};

    /// A write as release 0.1.0 makes it after many runs, with a floor that has no scope.
    fn unscoped_floor() -> Write {
        let own = author(1).with_incarnation(200);
        let entry = |stamp, incarnation| VersionEntry {
            node: own.id(),
            stamp,
            writes: 1,
            incarnation,
        };
        write_with(&own, "x", 200, |body| {
            body.rrsets[0].values[0].origin = Origin::SET;
            let exact = (101..=132).map(|n| entry(n, Some(n)));
            body.history.seen = exact.chain([entry(100, None)]).collect();
        })
    }

    fn drafted(replica: &Replica, rtype: u16) -> Vec<Write> {
        let (ttl, rdatas) = (None, vec![b"new".to_vec()]);
        let (name, edits) = (name("x"), vec![Edit::Set { rtype, ttl, rdatas }]);
        let mut draft = Draft::new(replica.clone());
        (draft.apply(&author(1), 5, &[Change { name, edits }], Repeat::Skip)).unwrap();
        draft.finish().added
    }

    /// Merges as a node does. Returns how many writes the rescue took.
    fn merge(replica: &mut Replica, own: &Identity, writes: Vec<Write>, are_own: bool) -> usize {
        let exposures = Exposure::all(replica, own, &writes, are_own);
        replica.merge(writes);
        let rescue = exposures
            .first()
            .and_then(|it| it.rescue(replica, own, || 77));
        rescue.map_or(0, |write| 1 + merge(replica, own, vec![write], false))
    }

    #[test]
    fn a_floor_with_no_scope_takes_nothing_from_the_present_incarnation_in_either_order() {
        for is_floor_first in [false, true] {
            let (mut replica, own) = (Replica::new(), author(1));
            let mut steps = [
                (drafted(&replica, TXT), true),
                (vec![unscoped_floor()], false),
            ];
            steps.rotate_left(usize::from(is_floor_first));
            let rescues = steps.map(|(writes, are_own)| merge(&mut replica, &own, writes, are_own));
            assert_eq!(rescues, [0, 1]);
            let view = replica.view(&name("x")).unwrap();
            assert_eq!(view.rrset(TXT).unwrap().rdatas, [b"new"]);
            assert!(view.rrset(A).is_some());
            assert_eq!(merge(&mut replica, &own, vec![unscoped_floor()], false), 0);
        }
    }

    #[test]
    fn a_set_that_is_written_again_conflicts_with_the_one_that_it_did_not_see() {
        let mut replica = Replica::new();
        replica.merge(drafted(&replica, A));
        merge(&mut replica, &author(1), vec![unscoped_floor()], false);
        let conflicts = replica.conflicts();
        assert_eq!(conflicts[0].rrset(A).unwrap().rdatas, [b"new"]);
        assert_eq!(conflicts[0].losers[0].rrset.rdatas, [[192, 0, 2, 1]]);
    }

    #[test]
    fn what_an_earlier_incarnation_wrote_is_not_written_again() {
        let mut replica = Replica::new();
        replica.merge(drafted(&replica, TXT));
        let restarted = author(1).with_incarnation(2);
        assert_eq!(
            merge(&mut replica, &restarted, vec![unscoped_floor()], false),
            0
        );
        assert!(replica.view(&name("x")).unwrap().rrset(TXT).is_none());
    }
}
