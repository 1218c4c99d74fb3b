//! The names that decide how the names below them are answered: apexes, delegations and DNAMEs.

use std::collections::{BTreeMap, BTreeSet};

use crate::record::rtype::{A, AAAA, DNAME, DS, NS, NSEC, RRSIG, SOA};
use crate::record::{Name, Origin, Resolved, Value, suffixes};

/// Why records that are held are in no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Occlusion {
    /// They lie below a DNAME (RFC 6672 section 2.4).
    Dname,
    /// They lie at or below a delegation, and are no part of it.
    Delegation,
    /// No name at or above them has an SOA.
    NoZone,
}

/// The name that hides another, and how. For `NoZone` it is the apex of the zone that ended, or
/// the root if there never was one.
pub(super) type Occluder<'a> = (&'a [u8], Occlusion);

struct Landmark {
    is_apex: bool,
    was_apex: bool,
    has_dname: bool,
    /// The targets of its NS records.
    servers: Vec<Vec<u8>>,
}

#[derive(Default)]
pub(super) struct Landmarks(BTreeMap<Name, Landmark>);

impl Landmarks {
    /// Takes note of a name, if it is a landmark.
    pub fn note(&mut self, name: &Name, resolved: &Resolved<'_>) {
        let of_type = |rtype| resolved.served.iter().filter(move |it| it.rtype == rtype);
        let mark = Landmark {
            is_apex: of_type(SOA).next().is_some(),
            was_apex: resolved.serial_base.is_some(),
            has_dname: of_type(DNAME).next().is_some(),
            servers: Vec::from_iter(of_type(NS).map(|it| it.rdata.to_ascii_lowercase())),
        };
        if mark.is_apex || mark.was_apex || mark.has_dname || !mark.servers.is_empty() {
            self.0.insert(name.clone(), mark);
        }
    }

    /// What a query for the name meets before it gets there. The one nearest the apex counts.
    pub fn occluder<'a>(&self, name: &'a [u8]) -> Option<Occluder<'a>> {
        self.walk_up(name, 0)
    }

    /// What hides the DS of an apex, which the parent zone answers for if there is one.
    pub fn occluder_of_ds<'a>(&self, apex: &'a [u8]) -> Option<Occluder<'a>> {
        self.walk_up(apex, 1)
            .filter(|(_, by)| *by != Occlusion::NoZone)
    }

    pub fn is_apex(&self, name: &[u8]) -> bool {
        self.0.get(name).is_some_and(|mark| mark.is_apex)
    }

    fn walk_up<'a>(&self, name: &'a [u8], skipped_labels: usize) -> Option<Occluder<'a>> {
        let (mut found, mut ended) = (None, None);
        for at in suffixes(name).skip(skipped_labels) {
            let Some(mark) = self.0.get(at) else { continue };
            if mark.has_dname && at != name {
                found = Some((at, Occlusion::Dname));
            }
            if mark.is_apex {
                return found;
            }
            if !mark.servers.is_empty() {
                found = Some((at, Occlusion::Delegation));
            }
            ended = ended.or(mark.was_apex.then_some(at));
        }
        Some((ended.unwrap_or(b"\0"), Occlusion::NoZone))
    }

    /// The owner and the target of each NS record that is answered.
    pub fn servers(&self) -> impl Iterator<Item = (&Name, &[u8])> {
        let answered = self.0.iter().filter(|(name, _)| {
            let found = self.occluder(name.as_wire());
            found.is_none_or(|it| it == (name.as_wire(), Occlusion::Delegation))
        });
        answered.flat_map(|(name, mark)| mark.servers.iter().map(move |it| (name, &it[..])))
    }
}

/// Whether an occluder keeps a value at `name` out of every answer. A delegation lets through its
/// own records, and the addresses of the name servers in `glue`.
pub(super) fn hides(
    (at, occlusion): Occluder<'_>,
    name: &[u8],
    value: &Value<'_>,
    glue: &BTreeSet<&[u8]>,
) -> bool {
    let is_part_of_delegation = match value.rtype {
        NS | DS | NSEC | RRSIG => at == name,
        A | AAAA => glue.contains(name),
        _ => false,
    };
    value.origin != Origin::PLACEHOLDER
        && !(occlusion == Occlusion::Delegation && is_part_of_delegation)
}
