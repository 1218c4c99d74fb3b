//! Serial floors: attestations that a zone's serial is to be counted from a higher base.
//!
//! A serial is a base plus a count of writes, and both fall when writes stop counting. A node that
//! has served more attests a floor under the base, which brings all other nodes up to its serial.
//! The highest floor counts. So it does no harm if many nodes attest at once, or if a base that was
//! voided comes back.

use std::collections::BTreeMap;

use super::draft::ATTESTATION_RESERVE_BYTES;
use super::key::{COMMON_TOKEN, Prefix};
use super::state::Replica;
use super::summary::Summary;
use crate::record::{
    Name, NodeId, SERIAL_FLOORS, Write, attestation, attestation_name, hash_prefix,
};

/// The most zones in one node's attestation, which must fit an RRset.
const MAX_FLOORS: usize = 3000;
/// So many floors fit the part of a quota that is kept for attestations.
const RESERVED_FLOORS: usize = 16;
/// The most that one floor takes in an attestation.
const FLOOR_BYTES: u64 = 19;
/// A higher floor is ignored, so that no serial overflows.
const HIGHEST_FLOOR: u64 = 1 << 62;

/// A hash of an apex's name.
type ZoneId = u64;

/// The highest floor that any node attests for each zone.
#[derive(Debug, Clone)]
pub struct SerialFloors {
    by_zone: BTreeMap<ZoneId, u64>,
    /// Of the writes that they were read from.
    source: Summary,
}

impl SerialFloors {
    /// Reads the writes that every node holds.
    pub fn of(replica: &Replica) -> Self {
        Self {
            by_zone: highest(replica.common_writes()),
            source: source(replica),
        }
    }

    /// Whether `of` would read the same writes from this replica.
    pub fn is_current(&self, replica: &Replica) -> bool {
        self.source == source(replica)
    }

    pub fn has_same_floors(&self, other: &Self) -> bool {
        self.by_zone == other.by_zone
    }

    /// A zone's floor, or 0 if it has none.
    pub fn floor(&self, apex: &Name) -> u64 {
        self.by_zone.get(&zone_id(apex)).copied().unwrap_or(0)
    }
}

/// What a node is to attest so that the `wanted` floors hold, as far as there is room for them.
/// `None` if that would raise none.
pub(crate) fn raised_floors(
    replica: &Replica,
    witness: NodeId,
    wanted: &BTreeMap<Name, u64>,
) -> Option<Vec<(ZoneId, u64)>> {
    let all = highest(replica.common_writes());
    let mut own = highest(replica.writes_to(&attestation_name(witness)));
    let limit = MAX_FLOORS.min(own.len().saturating_add(room(replica, witness)));
    let limit = limit.max(RESERVED_FLOORS);
    own.retain(|zone, floor| all.get(zone) == Some(floor));

    let mut has_raised = false;
    for (apex, &floor) in wanted {
        let zone = zone_id(apex);
        let is_higher = floor <= HIGHEST_FLOOR && all.get(&zone).is_none_or(|it| *it < floor);
        if is_higher && (own.len() < limit || own.contains_key(&zone)) {
            own.insert(zone, floor);
            has_raised = true;
        }
    }
    has_raised.then(|| own.into_iter().take(MAX_FLOORS).collect())
}

/// How many more floors a node's quota takes, without pushing out a write that was acknowledged.
fn room(replica: &Replica, witness: NodeId) -> usize {
    replica.policy().map_or(MAX_FLOORS, |policy| {
        let taken_bytes = replica.used_bytes(witness) + ATTESTATION_RESERVE_BYTES;
        let free_bytes = policy.quota_bytes(witness).saturating_sub(taken_bytes);
        usize::try_from(free_bytes / FLOOR_BYTES).unwrap_or(MAX_FLOORS)
    })
}

fn highest<'a>(writes: impl Iterator<Item = &'a Write>) -> BTreeMap<ZoneId, u64> {
    let mut by_zone = BTreeMap::new();
    let lists = writes.filter_map(|it| attestation::<Vec<(ZoneId, u64)>>(it, SERIAL_FLOORS));
    let floors = lists.flat_map(|(_, list)| list.into_iter().take(MAX_FLOORS));
    for (zone, floor) in floors.filter(|(_, floor)| *floor <= HIGHEST_FLOOR) {
        let held = by_zone.entry(zone).or_default();
        *held = floor.max(*held);
    }
    by_zone
}

fn source(replica: &Replica) -> Summary {
    replica.trie().summary(Prefix::of_token(COMMON_TOKEN))
}

fn zone_id(apex: &Name) -> ZoneId {
    u64::from_be_bytes(hash_prefix(blake3::hash(apex.as_wire()).as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auth::Administrator;
    use crate::record::encode;
    use crate::record::testing::{author, name};
    use crate::replica::{Draft, Edit};

    /// Has a node attest what it must. Returns whether it wrote.
    fn attest(replica: &mut Replica, by: u8, wanted: &BTreeMap<Name, u64>) -> bool {
        let witness = author(by);
        let Some(floors) = raised_floors(replica, witness.id(), wanted) else {
            return false;
        };
        let (rtype, ttl, rdatas) = (SERIAL_FLOORS, None, vec![encode(&floors)]);
        let (at, edit) = (
            attestation_name(witness.id()),
            Edit::Set { rtype, ttl, rdatas },
        );
        let write = Draft::reserved_write(replica, &witness, &at, &edit);
        assert_eq!(replica.merge(write).added.len(), 1);
        true
    }

    #[test]
    fn the_highest_floor_counts_and_only_a_higher_one_is_attested() {
        let mut replica = Replica::new();
        let before = SerialFloors::of(&replica);
        let steps = [(1, "a", 7), (2, "a", 7), (2, "a", 9), (2, "b", 3)];
        let steps = steps.into_iter().chain([(1, "b", u64::MAX)]);
        let wrote =
            steps.map(|(by, zone, to)| attest(&mut replica, by, &[(name(zone), to)].into()));
        assert_eq!(Vec::from_iter(wrote), [true, false, true, true, false]);

        let floors = SerialFloors::of(&replica);
        assert_eq!(["a", "b", "c"].map(|it| floors.floor(&name(it))), [9, 3, 0]);
        assert!(floors.is_current(&replica) && !before.is_current(&replica));
    }

    #[test]
    fn nodes_share_out_more_zones_than_one_attestation_or_quota_takes() {
        let admin_key = Administrator::new(&[99; 32]).public_key();
        let wanted: BTreeMap<_, _> = (0..4000)
            .map(|n| (name(&format!("z{n}")), 1 << 40))
            .collect();
        for (mut replica, needed) in [(Replica::new(), 2), (Replica::governed(admin_key, &[]), 7)] {
            let writers = (1..20).filter(|by| attest(&mut replica, *by, &wanted));
            assert_eq!(writers.count(), needed);
            let floors = SerialFloors::of(&replica);
            assert!(wanted.iter().all(|(apex, it)| floors.floor(apex) == *it));
        }
    }
}
