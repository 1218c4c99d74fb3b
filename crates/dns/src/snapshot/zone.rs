//! One zone's records, as other servers get them.
//!
//! A merge can put together what no zone file may hold, and BIND or Knot would then refuse the whole
//! zone. Those records are left out.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::internal::{fitting_values, placeholder_ns};
use ringdns_core::{Name, RRset, Record};

use super::{Entry, Found, Set, Side, Snapshot, served_values, stored_name};
use crate::wire::{self, A, AAAA, DNAME, DS, NS, SOA};
use crate::zonefile;

/// Why a record is left out of its zone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Omission {
    BelowDname,
    DelegatedDname,
    WildcardNs,
    ApexDs,
    TooLarge,
    /// From exports only: secondaries take such a record, but BIND loads no file that has one.
    ServerWithoutAddress,
}

impl Omission {
    fn text(self) -> &'static str {
        match self {
            Self::BelowDname => "nothing may lie below a DNAME",
            Self::DelegatedDname => "a DNAME may not lie at or below a delegation",
            Self::WildcardNs => "a wildcard may have no NS",
            Self::ApexDs => "the DS of an apex belongs in the parent zone",
            Self::TooLarge => "a record set must fit one message",
            Self::ServerWithoutAddress => "a name server inside the zone must have an address",
        }
    }
}

/// What stands between a zone's apex and a name.
#[derive(Clone, Copy)]
enum Diversion {
    Cut,
    Dname,
}

pub(crate) struct Zone<'a> {
    snapshot: &'a Snapshot,
    apex: &'a Name,
    top: Entry<'a>,
    /// The name servers of the zones that are served directly below it.
    glue: BTreeSet<Vec<u8>>,
}

impl Snapshot {
    /// What a transfer of the zone holds: its SOA, then the rest in no fixed order. Zones served
    /// below it appear as delegations with glue. Records for which other servers would refuse the
    /// zone are left out. Reads every name of every zone.
    pub fn records<'a>(&'a self, apex: &'a Name) -> impl Iterator<Item = Record> + 'a {
        let all = self.zone(apex).into_iter().flat_map(Zone::judged_records);
        all.filter_map(|(record, omission)| omission.is_none().then_some(record))
    }

    /// The records for a zone file, with the SOA first, and comments that give those left out.
    #[doc(hidden)]
    pub fn exported(&self, apex: &Name) -> (Vec<Record>, String) {
        let is_apex_ns = |record: &Record| record.rtype == NS && record.name == *apex;
        let (mut records, mut left_out) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for (record, mut omission) in self.zone(apex).into_iter().flat_map(Zone::judged_records) {
            if is_apex_ns(&record) && self.lacks_address(apex, &record.rdata) {
                omission = Some(Omission::ServerWithoutAddress);
            }
            match omission {
                None => records.push(record),
                Some(omission) => left_out.entry(omission).or_default().push(record),
            }
        }
        if !records.is_empty() && !records.iter().any(is_apex_ns) {
            records.extend(records_of(apex.clone(), placeholder_ns()));
        }
        let mut comments = String::new();
        for (omission, records) in left_out {
            comments.extend(["; Left out, since ", omission.text(), ":\n"]);
            let text = zonefile::export(records);
            comments.extend(text.lines().flat_map(|line| ["; ", line, "\n"]));
        }
        (records, comments)
    }

    pub(crate) fn zone<'a>(&'a self, apex: &'a Name) -> Option<Zone<'a>> {
        let top = self.entry(apex.as_wire()).filter(Entry::is_apex)?;
        let children =
            (self.zones()).filter(|child| self.apex_above(child.as_wire()) == Some(apex));
        let glue = children
            .filter_map(|child| self.entry(child.as_wire())?.set(NS))
            .flat_map(|servers| servers.values().map(<[u8]>::to_ascii_lowercase))
            .collect();
        Some(Zone {
            snapshot: self,
            apex,
            top,
            glue,
        })
    }

    /// Whether a host is known to lie in the zone itself, and to have no address there.
    fn lacks_address(&self, apex: &Name, host: &[u8]) -> bool {
        let location = self.locate(&host.to_ascii_lowercase(), Side::Child);
        let inside = location.filter(|it| self.is_complete() && it.apex.name == apex.as_wire());
        inside.is_some_and(|location| match location.found {
            Found::Data(entry) => entry.set(A).or(entry.set(AAAA)).is_none(),
            Found::Delegation(_) => false,
            Found::Dname(_) | Found::Nothing => true,
        })
    }

    /// The names whose share of a transfer may differ in `older`, where zones do not nest: those
    /// whose records differ, and those below a DNAME or a cut that came or went.
    pub(crate) fn names_affected_since(&self, older: &Self) -> BTreeSet<Name> {
        let mut names = BTreeSet::from_iter(self.names_changed_since(older));
        let diverts_anew = |name: &&Name| {
            let [now, then] = [self, older].map(|it| it.entry(name.as_wire()).unwrap_or_default());
            (now.has_dname(), now.has_ns()) != (then.has_dname(), then.has_ns())
                && now.below.names_with_data != 0
        };
        let tops = BTreeSet::from_iter(names.iter().filter(diverts_anew).cloned());
        if !tops.is_empty() {
            let is_below = |entry: &Entry| wire::suffixes(entry.name).any(|it| tops.contains(it));
            let below = self.entries().filter(is_below);
            names.extend(below.map(|entry| stored_name(entry.name)));
        }
        names
    }
}

impl<'a> Zone<'a> {
    /// What a transfer holds at one name, apart from an SOA.
    pub fn records_at(&self, name: &Name) -> Vec<Record> {
        let entry = self.snapshot.entry(name.as_wire()).unwrap_or_default();
        let judged = self.judged_at(entry).into_iter();
        Vec::from_iter(judged.filter_map(|(record, omission)| omission.is_none().then_some(record)))
    }

    pub fn soa(&self) -> impl Iterator<Item = Record> + use<'a> {
        let (top, soa) = (self.top, self.top.set(SOA));
        soa.into_iter()
            .flat_map(move |set| served_records(top, set))
    }

    /// All of the zone's records, the SOA first, each with the reason to leave it out.
    fn judged_records(self) -> impl Iterator<Item = (Record, Option<Omission>)> + 'a {
        let (soa, entries) = (self.soa(), self.snapshot.entries());
        let rest = entries.flat_map(move |entry| self.judged_at(entry));
        soa.map(|record| (record, None)).chain(rest)
    }

    fn judged_at(&self, entry: Entry<'a>) -> Vec<(Record, Option<Omission>)> {
        let mut judged = Vec::new();
        if !wire::is_within(entry.name, self.apex.as_wire()) {
            return judged;
        }
        for set in entry.sets().filter(|set| self.holds(entry, set.rtype)) {
            let (omission, fitting) = (
                self.omission(entry, set.rtype),
                fitting_values(set.values()),
            );
            judged.extend(
                served_records(entry, set)
                    .enumerate()
                    .map(|(index, record)| {
                        let excess = (index >= fitting).then_some(Omission::TooLarge);
                        (record, omission.or(excess))
                    }),
            );
        }
        judged
    }

    /// Whether an RRset at or below the apex is this zone's, and no SOA.
    fn holds(&self, entry: Entry<'_>, rtype: u16) -> bool {
        let parent = || self.snapshot.apex_above(entry.name);
        match rtype {
            SOA => false,
            A | AAAA if self.glue.contains(entry.name) => true,
            NS | DS if entry.is_apex() && parent() == Some(self.apex) => true,
            DS if entry.is_apex() && parent().is_some() => false,
            _ => self.snapshot.nearest_apex(entry.name) == Some(self.apex),
        }
    }

    /// Data below a cut stays, though it is not answered (RFC 5936 section 3.5).
    fn omission(&self, entry: Entry<'_>, rtype: u16) -> Option<Omission> {
        let is_top = entry.name == self.top.name;
        match (self.diversion(entry), rtype) {
            (Some(Diversion::Dname), _) => Some(Omission::BelowDname),
            (Some(Diversion::Cut), DNAME) => Some(Omission::DelegatedDname),
            (_, NS) if !is_top && entry.name.starts_with(b"\x01*") => Some(Omission::WildcardNs),
            (_, DS) if is_top => Some(Omission::ApexDs),
            _ => None,
        }
    }

    /// Of the cuts at or above an entry and the DNAMEs above it, the one nearest the apex.
    fn diversion(&self, entry: Entry<'_>) -> Option<Diversion> {
        let is_below_apex = |name: &&[u8]| name.len() > self.top.name.len();
        if !is_below_apex(&entry.name) {
            return None;
        }
        if self.top.has_dname() {
            return Some(Diversion::Dname);
        }
        let is_cut = |entry: Entry| entry.has_ns() || entry.is_apex();
        let ancestors = wire::suffixes(entry.name).skip(1).take_while(is_below_apex);
        let above = ancestors.filter_map(|name| match self.snapshot.entry(name)? {
            ancestor if is_cut(ancestor) => Some(Diversion::Cut),
            ancestor => ancestor.has_dname().then_some(Diversion::Dname),
        });
        above.last().or(is_cut(entry).then_some(Diversion::Cut))
    }
}

fn served_records<'a>(entry: Entry<'a>, set: Set<'a>) -> impl Iterator<Item = Record> + use<'a> {
    served_values(&entry, set).map(move |rdata| Record {
        name: stored_name(entry.name),
        rtype: set.rtype,
        ttl: set.ttl,
        rdata,
    })
}

fn records_of(name: Name, RRset { rtype, ttl, rdatas }: RRset) -> impl Iterator<Item = Record> {
    rdatas.into_iter().map(move |rdata| Record {
        name: name.clone(),
        rtype,
        ttl,
        rdata,
    })
}
