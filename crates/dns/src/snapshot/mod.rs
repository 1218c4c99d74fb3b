//! Everything that a node serves at one moment.

mod entry;
mod partial;
mod reverse;
mod serial;
mod table;
mod update;
mod zone;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use ringdns_core::{Name, RRset};

pub(crate) use self::entry::{Entry, Set, Soa};
use self::partial::Partial;
pub use self::partial::{Certainty, Lacking};
pub use self::serial::{SerialMark, ZoneSums};
use self::table::Table;
pub(crate) use self::zone::Zone;
use crate::message::HEADER_BYTES;
use crate::wire::{self, NameBuf, SOA};

const PREFETCH_NAMES: usize = 32;

/// An immutable index of all names, made for answering. Clones and updates share its memory.
///
/// Names are not filed under zones. A name belongs to the nearest SOA at or above it, whenever
/// that arrives, and is not served while there is none.
#[derive(Clone, Default)]
pub struct Snapshot {
    table: Table,
    zones: Arc<BTreeSet<Name>>,
    reverse_zones: Arc<BTreeSet<Name>>,
    is_sharded: bool,
    /// `None` if every name is here.
    partial: Option<Arc<Partial>>,
}

/// A name's zone, and what was found for it there (RFC 1034 section 4.3.2, step 3).
pub(crate) struct Location<'a> {
    pub apex: Entry<'a>,
    pub found: Found<'a>,
}

pub(crate) enum Found<'a> {
    /// The name itself, or the wildcard that stands in for it.
    Data(Entry<'a>),
    Delegation(Entry<'a>),
    Dname(Entry<'a>),
    Nothing,
}

/// Which zone answers for a name that is itself a zone cut.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Child,
    /// For DS records (RFC 4035 section 3.1.4.1).
    Parent,
}

impl Snapshot {
    /// The apex of every zone.
    pub fn zones(&self) -> impl Iterator<Item = &Name> {
        self.zones.iter()
    }

    /// The nearest apex at or above `name`.
    pub fn zone_of(&self, name: &Name) -> Option<&Name> {
        self.nearest_apex(name.as_wire())
    }

    /// The serial that is served for a zone.
    pub fn serial(&self, apex: &Name) -> Option<u32> {
        Some(self.entry(apex.as_wire())?.soa()?.serial())
    }

    /// The records written at exactly this name, an SOA with its served serial.
    pub fn rrsets(&self, name: &Name) -> Vec<RRset> {
        let entry = self.entry(name.as_wire()).unwrap_or_default();
        let rrset = |set: Set| RRset {
            rtype: set.rtype,
            ttl: set.ttl,
            rdatas: served_values(&entry, set).collect(),
        };
        entry.sets().map(rrset).collect()
    }

    /// The names whose records differ in `older`, ignoring served serials. If this snapshot was
    /// made from that one, the cost is proportional to the difference.
    pub fn names_changed_since(&self, older: &Self) -> Vec<Name> {
        let mut names = self.table.unshared_keys(&older.table);
        names.sort_unstable();
        names.dedup();
        names.retain(|name| {
            let [now, then] = [self, older].map(|version| version.entry(name).unwrap_or_default());
            now.sets != then.sets
        });
        names.into_iter().map(stored_name).collect()
    }

    /// Makes answering up to 32 messages faster, by fetching their names' entries from memory
    /// side by side. It has no other effect, and does not allocate.
    pub fn prefetch<'m>(&self, messages: impl IntoIterator<Item = &'m [u8]>) {
        let question = |message: &'m [u8]| wire::leading_name(message.get(HEADER_BYTES..)?);
        let (mut hashes, mut count) = ([0; PREFETCH_NAMES], 0);
        for name in messages
            .into_iter()
            .filter_map(question)
            .take(PREFETCH_NAMES)
        {
            hashes[count] = self.table.hash(&NameBuf::lowercase(name));
            count += 1;
        }
        self.table.prefetch::<PREFETCH_NAMES>(&hashes[..count]);
    }

    /// Walks from a lower-case name up to its apex; `None` if it lies in no zone.
    pub(crate) fn locate(&self, name: &[u8], side: Side) -> Option<Location<'_>> {
        let mut closest = None;
        // The cut or DNAME nearest the apex hides all below it, so later finds replace earlier.
        let mut diversion = None;
        for entry in wire::suffixes(name).filter_map(|suffix| self.existing(suffix)) {
            let closest = *closest.get_or_insert(entry);
            let is_ancestor = entry.name.len() < name.len();
            if is_ancestor && entry.has_dname() {
                diversion = Some(Found::Dname(entry));
            }
            if !is_ancestor && side == Side::Parent {
                continue;
            }
            if entry.is_apex() {
                let found = diversion.unwrap_or_else(|| self.match_below(closest, name));
                return Some(Location { apex: entry, found });
            }
            if entry.has_ns() {
                diversion = Some(Found::Delegation(entry));
            }
        }
        None
    }

    /// Finds the name itself, or else the wildcard of its closest encloser (RFC 4592 section
    /// 3.3.1).
    fn match_below<'a>(&'a self, closest_encloser: Entry<'a>, name: &[u8]) -> Found<'a> {
        if closest_encloser.name.len() == name.len() {
            return Found::Data(closest_encloser);
        }
        NameBuf::joined(b"\x01*", closest_encloser.name)
            .and_then(|wildcard| self.existing(&wildcard))
            .map_or(Found::Nothing, Found::Data)
    }

    /// For the entry of a reverse name: the served names that have its address, with their TTLs.
    pub(crate) fn address_owners<'a>(
        &'a self,
        entry: &Entry<'a>,
    ) -> impl Iterator<Item = (&'a [u8], u32)> + Clone + use<'a> {
        reverse::ptrs(entry.ptrs).filter(|(owner, _)| self.nearest_apex(owner).is_some())
    }

    /// Hashes a name with a secret key, so that nobody can choose names that collide.
    pub(crate) fn fingerprint(&self, name: &[u8]) -> u64 {
        self.table.hash(name)
    }

    pub(crate) fn entry(&self, name: &[u8]) -> Option<Entry<'_>> {
        let (name, value) = self.table.get(name)?;
        Some(Entry::decode(name, Some(value)))
    }

    fn existing(&self, name: &[u8]) -> Option<Entry<'_>> {
        let held = self.entry(name).filter(Entry::exists);
        held.or_else(|| self.presumed(name))
    }

    fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let decode = |(name, value)| Entry::decode(name, Some(value));
        self.table.iter().map(decode)
    }

    fn nearest_apex(&self, name: &[u8]) -> Option<&Name> {
        wire::suffixes(name).find_map(|suffix| self.zones.get(suffix))
    }

    fn apex_above(&self, name: &[u8]) -> Option<&Name> {
        self.nearest_apex(wire::parent(name)?)
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("zones", &self.zones)
            .finish_non_exhaustive()
    }
}

fn stored_name(wire: &[u8]) -> Name {
    Name::from_wire(wire).expect("only valid names are stored")
}

fn served_values<'a>(entry: &Entry<'a>, set: Set<'a>) -> impl Iterator<Item = Vec<u8>> + use<'a> {
    let soa = (set.rtype == SOA).then(|| entry.soa()).flatten();
    set.values().map(move |rdata| match &soa {
        Some(soa) => [soa.names, &soa.numbers].concat(),
        None => rdata.to_vec(),
    })
}
