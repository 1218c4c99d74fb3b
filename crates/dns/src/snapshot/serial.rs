//! What a zone's serial is made of, and the mark that says which serial is served.
//!
//! A zone with no mark serves its base plus its revisions. A node marks every zone that it serves,
//! so that it can keep the serial from falling.

use std::collections::BTreeSet;
use std::sync::Arc;

use ringdns_core::Name;

use super::Snapshot;
use super::entry::Entry;
use super::table::Rewrites;
use crate::wire;

/// The serial that a zone is served with, and what the zone held when it got that serial.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SerialMark {
    /// It does not wrap. The SOA shows its low 32 bits.
    pub serial: u64,
    pub checksum: u32,
}

impl SerialMark {
    pub const BYTES: usize = 12;

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..8].copy_from_slice(&self.serial.to_be_bytes());
        bytes[8..].copy_from_slice(&self.checksum.to_be_bytes());
        bytes
    }

    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        let [serial @ .., a, b, c, d] = *bytes;
        Self {
            serial: u64::from_be_bytes(serial),
            checksum: u32::from_be_bytes([a, b, c, d]),
        }
    }
}

/// What the names at and below an apex add up to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ZoneSums {
    /// The highest serial that was written at the apex.
    pub base: u32,
    pub revisions: u32,
    /// It changes with what a transfer holds, except when only who is in reach has changed.
    pub checksum: u32,
}

impl Snapshot {
    /// `None` if the name is no apex.
    #[doc(hidden)]
    pub fn zone_sums(&self, apex: &Name) -> Option<ZoneSums> {
        let entry = self.entry(apex.as_wire())?;
        let mut totals = entry.own_totals();
        totals.add(entry.below);
        Some(ZoneSums {
            base: entry.stored_soa()?.serial(),
            revisions: totals.revisions,
            checksum: totals.checksum,
        })
    }

    /// The mark of a zone. It outlasts the zone, which may be made again.
    #[doc(hidden)]
    pub fn serial_mark(&self, apex: &Name) -> Option<SerialMark> {
        self.entry(apex.as_wire())?.mark.map(SerialMark::from_bytes)
    }

    /// This snapshot with new marks. A marked zone keeps its serial until it is marked again.
    #[doc(hidden)]
    #[must_use]
    pub fn with_serial_marks(mut self, marks: &[(Name, SerialMark)]) -> Self {
        let mut rewrites = Rewrites::default();
        for (apex, mark) in marks {
            rewrites.push(apex.as_wire(), |out| out.extend(mark.to_bytes()));
        }
        self.table.rewrite(rewrites, |change, out| {
            let mut entry = Entry::decode(change.key, change.old);
            entry.mark = change.payload.first_chunk();
            entry.encode(out);
        });
        self
    }

    /// The zones whose sums may differ from those in `older`, from which this snapshot was made by
    /// changing `names`. `None` stands for all zones.
    #[doc(hidden)]
    pub fn zones_changed_by(&self, names: &[Name], older: &Self) -> Option<BTreeSet<&Name>> {
        let is_search_cheaper = names.len() < self.zones.len();
        (is_search_cheaper && Arc::ptr_eq(&self.zones, &older.zones)).then(|| {
            let ancestors = names.iter().flat_map(|name| wire::suffixes(name.as_wire()));
            ancestors.filter_map(|name| self.zones.get(name)).collect()
        })
    }

    /// How far the served serial is ahead of the zone's base plus its revisions.
    pub(crate) fn serial_lead(&self, apex: &Name) -> Option<u32> {
        let sums = self.zone_sums(apex)?;
        let counted = sums.base.wrapping_add(sums.revisions);
        Some(self.serial(apex)?.wrapping_sub(counted))
    }
}
