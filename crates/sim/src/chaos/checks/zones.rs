//! What secondaries need of a zone: that it is legal, and that its serial never falls.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::internal::rtype::{CNAME, DNAME, NS, SOA};
use ringdns_core::{Name, Record};
use ringdns_dns::Snapshot;

use crate::HostIndex;
use crate::chaos::messages::DHCID;

/// Each zone, as a transfer has it, keeps the rules by which BIND and Knot refuse to load one.
pub fn are_legal(host: HostIndex, snapshot: &Snapshot) -> Result<(), String> {
    snapshot.zones().try_for_each(|apex| {
        let fault = first_fault(apex, snapshot.records(apex));
        fault.map_or(Ok(()), |fault| {
            Err(format!("illegal zone: node {host}'s {apex} has {fault}"))
        })
    })
}

fn first_fault(apex: &Name, records: impl Iterator<Item = Record>) -> Option<String> {
    let mut names: BTreeMap<Name, Vec<u16>> = BTreeMap::new();
    for record in records {
        names.entry(record.name).or_default().push(record.rtype);
    }
    let redirected = names.iter().filter(|(_, types)| types.contains(&DNAME));
    let redirected: BTreeSet<&Name> = redirected.map(|(name, _)| name).collect();
    names.iter().find_map(|(name, types)| {
        let count = |rtype| types.iter().filter(|it| **it == rtype).count();
        let is_below = |top: &&Name| name != *top && name.is_within(top);
        let fault = if count(SOA) != usize::from(name == apex) {
            "a wrong number of SOAs"
        } else if name == apex && count(NS) == 0 {
            "no NS"
        } else if count(CNAME) > 0 && types.len() > 1 {
            "a CNAME beside other data"
        } else if count(DNAME) > 1 || count(DHCID) > 1 {
            "two records of a type that allows one"
        } else if name != apex && count(DNAME) > 0 && count(NS) > 0 {
            "a DNAME beside a delegation"
        } else if redirected.iter().any(is_below) {
            "data below a DNAME"
        } else {
            return None;
        };
        Some(format!("{fault} at {name}"))
    })
}

/// The serial that each node last showed for each zone.
#[derive(Default)]
pub struct Serials(BTreeMap<HostIndex, BTreeMap<Name, u32>>);

impl Serials {
    pub fn check(&mut self, host: HostIndex, snapshot: &Snapshot) -> Result<(), String> {
        let shown = self.0.entry(host).or_default();
        for (apex, now) in serials(snapshot) {
            let before = shown.insert(apex.clone(), now).unwrap_or(now);
            // RFC 1982 section 3.2.
            if now.wrapping_sub(before) >= 1 << 31 {
                return Err(format!(
                    "serial fell: node {host}'s {apex} went from {before} to {now}"
                ));
            }
        }
        Ok(())
    }

    /// The host may start again from a lower serial.
    pub fn forget(&mut self, host: HostIndex) {
        self.0.remove(&host);
    }
}

pub fn serials(snapshot: &Snapshot) -> impl Iterator<Item = (&Name, u32)> {
    (snapshot.zones()).filter_map(|apex| Some((apex, snapshot.serial(apex)?)))
}
