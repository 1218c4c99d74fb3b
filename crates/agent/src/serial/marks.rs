//! Which serial a view serves for each zone.

use std::collections::BTreeMap;
use std::sync::Arc;

use ringdns_core::internal::SerialFloors;
use ringdns_core::{Change, Name, Replica};
use ringdns_dns::Snapshot;
use ringdns_dns::internal::SerialMark;

use super::forced;

/// The most zones, ended ones included, whose serials a node remembers.
pub const MAX_SERIAL_MARKS: usize = 1 << 20;
/// Serials that differ by a multiple of this look the same.
const SERIAL_SPACE: u64 = 1 << 32;

/// The state of the serials in one view. The marks themselves are in its snapshot.
#[derive(Debug, Clone)]
pub struct Serials {
    floors: Arc<SerialFloors>,
    is_sharded: bool,
    /// Whether the node holds all names. If not, a low count says nothing of the cluster's.
    is_whole: bool,
    /// The zones that are ahead, each with the floor that would bring its count level.
    ahead: Arc<BTreeMap<Name, u64>>,
    marked_zones: usize,
    new_marks: Vec<(Name, SerialMark)>,
}

impl Serials {
    /// Marks every zone of a node's first snapshot, going on from the marks of its last run.
    pub(crate) fn first(
        snapshot: Snapshot,
        replica: &Replica,
        is_sharded: bool,
        stored: &[(Name, SerialMark)],
    ) -> (Self, Snapshot) {
        let mut serials = Self {
            floors: Arc::new(SerialFloors::of(replica)),
            is_sharded,
            is_whole: !is_sharded && snapshot.is_complete(),
            ahead: Arc::default(),
            marked_zones: stored.len(),
            new_marks: Vec::new(),
        };
        let snapshot = snapshot.with_serial_marks(stored);
        (snapshot.zones()).for_each(|apex| serials.review(&snapshot, apex));
        let snapshot = snapshot.with_serial_marks(&serials.new_marks);
        (serials, snapshot)
    }

    /// The state for `snapshot`, which was made from `older` by changing `names`. The caller is to
    /// give it the [`new_marks`](Self::new_marks).
    pub(crate) fn next(
        &self,
        snapshot: &Snapshot,
        older: &Snapshot,
        names: &[Name],
        replica: &Replica,
    ) -> Self {
        let mut next = Self {
            floors: Arc::clone(&self.floors),
            is_whole: !self.is_sharded && snapshot.is_complete(),
            ahead: Arc::clone(&self.ahead),
            new_marks: Vec::new(),
            ..*self
        };
        let mut concerns_all = next.is_whole != self.is_whole;
        if !self.floors.is_current(replica) {
            next.floors = Arc::new(SerialFloors::of(replica));
            concerns_all |= !next.floors.has_same_floors(&self.floors);
        }
        match snapshot.zones_changed_by(names, older) {
            Some(zones) if !concerns_all => zones.iter().for_each(|it| next.review(snapshot, it)),
            _ => {
                next.ahead = Arc::default();
                snapshot.zones().for_each(|it| next.review(snapshot, it));
            }
        }
        next
    }

    /// The marks that this view changes. Write them to disk before it is served.
    pub fn new_marks(&self) -> &[(Name, SerialMark)] {
        &self.new_marks
    }

    /// Whether a zone is served with more than its count. The stored writes could not give that
    /// serial again, so the marks must then be synced too.
    pub fn is_ahead(&self) -> bool {
        !self.ahead.is_empty()
    }

    /// The floors that the node should attest, if there are any.
    pub(super) fn wanted_floors(&self) -> Option<&Arc<BTreeMap<Name, u64>>> {
        (self.is_whole && self.is_ahead()).then_some(&self.ahead)
    }

    /// A warning for each zone whose serial would step back with these changes.
    pub(crate) fn warnings(&self, snapshot: &Snapshot, changes: &[Change]) -> Vec<String> {
        forced::warnings(snapshot, &self.floors, changes)
    }

    fn review(&mut self, snapshot: &Snapshot, apex: &Name) {
        let Some(sums) = snapshot.zone_sums(apex) else {
            return;
        };
        let revisions = u64::from(sums.revisions);
        let count = SerialMark {
            serial: self.floors.floor(apex).max(sums.base.into()) + revisions,
            checksum: sums.checksum,
        };
        let last = snapshot.serial_mark(apex);
        let mark = match last {
            Some(last) => next_mark(last, count, self.is_whole),
            None if self.marked_zones >= MAX_SERIAL_MARKS => return,
            None => count,
        };
        if last != Some(mark) {
            self.marked_zones += usize::from(last.is_none());
            self.new_marks.push((apex.clone(), mark));
            last.inspect(|last| forced::log_step_back(apex, last.serial, mark.serial));
        }
        let floor = (mark.serial > count.serial).then(|| mark.serial - revisions);
        if floor != self.ahead.get(apex).copied() {
            let ahead = Arc::make_mut(&mut self.ahead);
            match floor {
                Some(floor) => ahead.insert(apex.clone(), floor),
                None => ahead.remove(apex),
            };
        }
    }
}

/// The mark that follows `last`: the count if that is higher, and otherwise one more if the zone
/// has changed.
///
/// A node that lacks names gives no transfers, so it leaves the checksum as it is. If it catches up
/// to just what it had, its serial need not move.
fn next_mark(last: SerialMark, count: SerialMark, is_whole: bool) -> SerialMark {
    let Some(lead) = last.serial.checked_sub(count.serial) else {
        return count;
    };
    // Whole turns are dropped, so that nothing is left of a liar's huge floor once it is revoked.
    let serial = count.serial + lead % SERIAL_SPACE;
    match is_whole && last.checksum != count.checksum {
        true => SerialMark {
            serial: serial + 1,
            ..count
        },
        false => SerialMark { serial, ..last },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next(last: (u64, u32), count: (u64, u32), is_whole: bool) -> (u64, u32) {
        let [last, count] = [last, count].map(|(serial, checksum)| SerialMark { serial, checksum });
        let next = next_mark(last, count, is_whole);
        (next.serial, next.checksum)
    }

    #[test]
    fn a_mark_follows_a_rising_count_and_otherwise_steps_with_the_content() {
        assert_eq!(next((10, 1), (12, 2), true), (12, 2));
        assert_eq!(next((10, 1), (10, 1), true), (10, 1));
        assert_eq!(next((10, 1), (10, 2), true), (11, 2));
        assert_eq!(next((10, 1), (4, 1), true), (10, 1));
        assert_eq!(next((10, 1), (4, 2), true), (11, 2));
    }

    #[test]
    fn a_node_that_lacks_names_only_holds_its_serial() {
        assert_eq!(next((10, 1), (4, 2), false), (10, 1));
        assert_eq!(next((10, 1), (12, 2), false), (12, 2));
    }

    #[test]
    fn a_huge_lead_shrinks_to_one_that_looks_the_same() {
        let (serial, _) = next((u64::MAX, 1), (4, 1), true);
        assert_eq!(serial, u32::MAX.into());
    }
}
