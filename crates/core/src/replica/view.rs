//! From the held writes to what is served.
//!
//! A view is the resolution of a name's writes, less the owned records that should not be served:
//! those of a node that lost a name conflict, and those of a node that is out of reach.

use super::absences::Absences;
use super::claims::winners;
use super::write_set::WriteSet;
use crate::auth::Policy;
use crate::record::{
    Name, NameView, Origin, Resolved, Value, Write, by_type, hash_prefix, is_reserved,
};

/// How much each revocation adds to an apex's revision. A revocation takes writes away, and
/// this makes up for them in all but the largest cases, with no need for a serial floor.
const REVISIONS_FOR_A_REVOCATION: u64 = 1 << 20;

/// The parts of a replica that its views depend on.
#[derive(Clone, Copy)]
pub(super) struct Viewer<'a> {
    pub writes: &'a WriteSet,
    pub policy: Option<&'a Policy>,
    pub absences: &'a Absences,
    /// Whether to leave out all node records and live records.
    pub hides_owned: bool,
}

impl<'a> Viewer<'a> {
    pub fn resolve(self, name: &Name) -> Resolved<'a> {
        Resolved::of(self.writes.at_name(name.as_wire()), self.policy)
    }

    pub fn view(self, name: &Name) -> Option<NameView> {
        self.view_of(self.writes.at_name(name.as_wire()))
    }

    /// Whether the name has anything to serve.
    pub fn has_records(self, name: &Name) -> bool {
        self.view(name).is_some_and(|view| !view.rrsets.is_empty())
    }

    /// The view of one name's writes. `None` if there are none, or the name is reserved.
    pub fn view_of(self, writes: Vec<&Write>) -> Option<NameView> {
        let (name, resolved) = self.with_all_in_reach(writes)?;
        Some(self.finish(name, resolved))
    }

    /// As `view_of`, with a checksum of what would be served if every node were in reach.
    pub fn checksummed_view_of(self, writes: Vec<&Write>) -> Option<(NameView, u32)> {
        let (name, resolved) = self.with_all_in_reach(writes)?;
        let checksum = checksum(&name, &resolved.served);
        Some((self.finish(name, resolved), checksum))
    }

    fn with_all_in_reach<'w>(self, writes: Vec<&'w Write>) -> Option<(Name, Resolved<'w>)> {
        let name = writes.first()?.name();
        if is_reserved(name.as_wire()) {
            return None;
        }
        let mut resolved = Resolved::of(writes, self.policy);
        if self.hides_owned {
            resolved.served.retain(|value| !value.origin.is_owned());
        }
        self.drop_losing_claims(&name, &mut resolved.served);
        Some((name, resolved))
    }

    fn finish(self, name: Name, resolved: Resolved<'_>) -> NameView {
        let served = without_absent_owners(resolved.served, self.absences);
        let mut view = Resolved { served, ..resolved }.view(name);
        if let (Some(policy), Some(_)) = (self.policy, view.serial_base) {
            let allowance = policy.revoked().len() as u64 * REVISIONS_FOR_A_REVOCATION;
            view.revision = view.revision.wrapping_add(allowance);
        }
        view
    }

    /// Under an administrator, leaves out the node records of those who lose a name conflict.
    fn drop_losing_claims(self, name: &Name, served: &mut Vec<Value<'_>>) {
        let Some(policy) = self.policy else { return };
        let claimant = |value: &Value| (value.origin == Origin::NODE).then_some(value.dot.node);
        let claimants = served.iter().filter_map(claimant).collect();
        let winners = winners(self.writes, policy, name, claimants);
        served.retain(|value| claimant(value).is_none_or(|node| winners.contains(&node)));
    }
}

/// A short hash of a name's values, or 0 if it has none.
fn checksum(name: &Name, values: &[Value<'_>]) -> u32 {
    if values.is_empty() {
        return 0;
    }
    let mut hasher = blake3::Hasher::new();
    hasher.update(name.as_wire());
    for value in values {
        let length = value.rdata.len() as u64;
        let head = u64::from(value.rtype) << 48 | u64::from(value.ttl) << 16 | length;
        hasher.update(&head.to_be_bytes()).update(value.rdata);
    }
    u32::from_be_bytes(hash_prefix(hasher.finalize().as_bytes()))
}

/// Leaves out the values whose owners are out of reach, unless that would empty an RRset.
///
/// Node records are judged across types: while one node at the name is in reach, an absent node's
/// addresses are left out even if they are the only ones of their family.
fn without_absent_owners<'v>(mut served: Vec<Value<'v>>, absences: &Absences) -> Vec<Value<'v>> {
    let is_present = |value: &Value| !value.origin.is_owned() || !absences.includes(value.dot.node);
    if served.iter().all(is_present) {
        return served;
    }
    let is_node_record = |value: &Value| value.origin == Origin::NODE;
    if served.iter().any(|it| is_node_record(it) && is_present(it)) {
        served.retain(|value| !is_node_record(value) || is_present(value));
    }
    let mut kept = Vec::new();
    for values in by_type(&served) {
        let is_any_present = values.iter().any(is_present);
        kept.extend(values.iter().filter(|it| !is_any_present || is_present(it)));
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::{A, AAAA, Dot, NodeId};
    use crate::replica::absences::Gap;

    /// Which of the values, given as type and owner, are served while node 2 is out of reach.
    fn served(origin: Origin, values: &[(u16, u128)]) -> Vec<(u16, u128)> {
        let absences = Absences::tracked([Gap {
            after: NodeId(1),
            before: NodeId(3),
            except: Vec::new(),
        }]);
        let value = |&(rtype, owner): &(u16, u128)| Value {
            rtype,
            dot: Dot {
                stamp: 1,
                node: NodeId(owner),
                incarnation: 1,
            },
            rdata: &[],
            origin,
            ttl: 60,
        };
        let kept = without_absent_owners(values.iter().map(value).collect(), &absences);
        kept.iter().map(|it| (it.rtype, it.dot.node.0)).collect()
    }

    #[test]
    fn an_absent_owners_values_are_served_only_for_want_of_others() {
        let values = [(A, 1), (A, 2), (AAAA, 2)];
        assert_eq!(served(Origin::ADD, &values), values);
        assert_eq!(served(Origin::LIVE, &values), [(A, 1), (AAAA, 2)]);
        assert_eq!(served(Origin::NODE, &values), [(A, 1)]);
        assert_eq!(served(Origin::NODE, &values[1..]), values[1..]);
    }
}
