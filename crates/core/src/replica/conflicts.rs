//! Everything that a merge can hide or undo, for an operator to settle.
//!
//! Writes to different names say nothing of which saw which. So hidden records are listed however
//! they came to be hidden, all in one conflict at the name that hides them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::landmarks::{Landmarks, Occlusion, hides};
use super::view::Viewer;
use crate::record::rtype::{A, AAAA, DHCID, DNAME, DS, NS, SOA};
use crate::record::{
    Loser, Name, Resolved, TtlChoice, Value, Write, by_type, comparable_rdata, fitting_values,
    is_reserved, rrsets,
};

/// The most records in one RRset that BIND takes, unless `max-records-per-type` is raised.
pub const BIND_RECORDS_PER_TYPE: usize = 100;

/// A name that needs an operator's decision.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Conflict {
    pub name: Name,
    /// Never empty.
    pub reasons: Vec<Reason>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reason {
    /// Values lost to concurrent ones.
    Lost(Vec<Loser>),
    /// A TTL lost to a concurrent one.
    LostTtl(TtlChoice),
    /// The name keeps these records out of every answer. The newest come first.
    Hides(Occlusion, Vec<Hidden>),
    /// Each side removed the NS records of this apex that the other kept.
    NoNs,
    /// One side delegated the name and the other made it a zone, so queries are not referred.
    Undelegated,
    /// This target of the name's NS records has lost its address.
    NoAddress(Name),
    /// The RRset of this type does not fit one message.
    TooLarge(u16),
    /// The RRset of this type has more than [`BIND_RECORDS_PER_TYPE`] values, as no side's had.
    TooMany(u16),
    /// The name has several DHCIDs, so no client can renew it.
    SeveralClients,
}

/// The RRsets at one name that are in no answer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hidden {
    pub name: Name,
    pub rtypes: Vec<u16>,
    /// The stamp of the newest of their values.
    pub stamp: u64,
}

impl Conflict {
    /// Whether this conflict accounts for a value that is not served.
    pub fn lists(&self, name: &Name, rtype: u16, rdata: &[u8]) -> bool {
        let is_same =
            |other: &Vec<u8>| comparable_rdata(rtype, other) == comparable_rdata(rtype, rdata);
        let has_value =
            |Loser { rrset, .. }: &Loser| rrset.rtype == rtype && rrset.rdatas.iter().any(is_same);
        let has_rrset = |hidden: &Hidden| hidden.name == *name && hidden.rtypes.contains(&rtype);
        self.reasons.iter().any(|reason| match reason {
            Reason::Lost(losers) => self.name == *name && losers.iter().any(has_value),
            Reason::Hides(_, hidden) => hidden.iter().any(has_rrset),
            Reason::TooLarge(large) => self.name == *name && *large == rtype,
            _ => false,
        })
    }
}

/// See `Replica::all_conflicts`.
pub(super) fn all_conflicts(viewer: Viewer<'_>) -> Vec<Conflict> {
    let mut found: Vec<(Name, Reason)> = Vec::new();
    let mut landmarks = Landmarks::default();
    for writes in user_names(viewer).filter(|writes| !is_plain(writes)) {
        let (name, resolved) = (writes[0].name(), resolve(viewer, &writes));
        landmarks.note(&name, &resolved);
        let reasons = reasons_within(&name, &writes, &resolved);
        found.extend(reasons.into_iter().map(|reason| (name.clone(), reason)));
    }
    found.extend(hidden_records(viewer, &landmarks));
    found.extend(servers_without_address(viewer, &landmarks));

    found.sort_by(|(a, _), (b, _)| a.canonical_cmp(b));
    let mut conflicts: Vec<Conflict> = Vec::new();
    for (name, reason) in found {
        match conflicts.last_mut().filter(|last| last.name == name) {
            Some(last) => last.reasons.push(reason),
            None => conflicts.push(Conflict {
                name,
                reasons: vec![reason],
            }),
        }
    }
    conflicts
}

/// The writes of each name that is not reserved.
fn user_names(viewer: Viewer<'_>) -> impl Iterator<Item = Vec<&Write>> {
    let names = viewer.writes.by_name();
    names.filter(|writes| !is_reserved(writes[0].name_wire()))
}

fn resolve<'a>(viewer: Viewer<'a>, writes: &[&'a Write]) -> Resolved<'a> {
    Resolved::of(writes.iter().copied(), viewer.policy)
}

/// Whether a name is, even unresolved, clearly no landmark and has no conflict of its own.
fn is_plain(writes: &[&Write]) -> bool {
    let [only] = writes else { return false };
    let body = only.body();
    let mut rrsets = body.rrsets.iter();
    body.countersigned.is_none()
        && body.history.serial_base.is_none()
        && rrsets.all(|it| it.values.len() == 1 && !matches!(it.rtype, NS | SOA | DNAME))
}

/// What the writes to one name have done to each other.
fn reasons_within(name: &Name, writes: &[&Write], resolved: &Resolved<'_>) -> Vec<Reason> {
    let mut reasons = Vec::new();
    if !resolved.lost.is_empty() {
        reasons.push(Reason::Lost(resolved.view(name.clone()).losers));
    }
    reasons.extend(resolved.lost_ttls.iter().copied().map(Reason::LostTtl));
    // For each write that carries a type, how many values it has of it.
    let carried = |rtype| {
        let rrsets = writes.iter().flat_map(|write| write.body().rrsets);
        let of_type = rrsets.filter(move |rrset| rrset.rtype == rtype);
        of_type.map(|rrset| rrset.values.len())
    };
    if resolved.lacks_ns() && carried(NS).count() > 1 {
        reasons.push(Reason::NoNs);
    }
    if is_undelegated(writes, resolved) {
        reasons.push(Reason::Undelegated);
    }
    for (values, rrset) in by_type(&resolved.served).zip(rrsets(&resolved.served)) {
        let (rtype, count) = (rrset.rtype, rrset.rdatas.len());
        if fitting_values(&rrset.rdatas) < count {
            reasons.push(Reason::TooLarge(rtype));
        } else if count > BIND_RECORDS_PER_TYPE
            && carried(rtype).all(|count| count <= BIND_RECORDS_PER_TYPE)
            // Any number of nodes may share a name with their own records.
            && !values.iter().any(|value| value.origin.is_owned())
        {
            reasons.push(Reason::TooMany(rtype));
        }
        if rtype == DHCID && count > 1 {
            reasons.push(Reason::SeveralClients);
        }
    }
    reasons
}

/// Whether an apex has NS records from a write that knew of no zone there, and that no other saw.
fn is_undelegated(writes: &[&Write], resolved: &Resolved<'_>) -> bool {
    let is_unseen = |write: &Write| {
        let mut others = writes.iter().filter(|other| **other != write);
        others.all(|other| !other.history().version_vector().covers(write.dot()))
    };
    let delegates = |write: &Write| {
        !write.declares_apex() && write.body().rrsets.iter().any(|it| it.rtype == NS)
    };
    resolved.served.iter().any(|value| value.rtype == SOA)
        && writes.iter().any(|it| delegates(it) && is_unseen(it))
}

/// One reason for each name that hides records. It resolves only the names that are hidden.
fn hidden_records(viewer: Viewer<'_>, landmarks: &Landmarks) -> Vec<(Name, Reason)> {
    let glue = BTreeSet::from_iter(landmarks.servers().map(|(_, server)| server));
    let mut by_occluder: BTreeMap<_, Vec<Hidden>> = BTreeMap::new();
    for writes in user_names(viewer) {
        let name = writes[0].name_wire();
        let is_apex = landmarks.is_apex(name);
        let occluder = match is_apex {
            true => landmarks.occluder_of_ds(name),
            false => landmarks.occluder(name),
        };
        let Some(occluder) = occluder else { continue };
        let mut values = resolve(viewer, &writes).served;
        values.retain(|it| (!is_apex || it.rtype == DS) && hides(occluder, name, it, &glue));
        if let Some(stamp) = values.iter().map(|value| value.dot.stamp).max() {
            by_occluder.entry(occluder).or_default().push(Hidden {
                name: writes[0].name(),
                rtypes: by_type(&values).map(|values| values[0].rtype).collect(),
                stamp,
            });
        }
    }
    let reasons = by_occluder
        .into_iter()
        .filter_map(|((at, occlusion), mut hidden)| {
            hidden.sort_by_key(|it| Reverse(it.stamp));
            Some((Name::from_wire(at).ok()?, Reason::Hides(occlusion, hidden)))
        });
    reasons.collect()
}

/// The name servers whose address only this cluster can give, and that it no longer gives.
///
/// A server whose name has no write here is passed over: a sharded node may just not hold it.
fn servers_without_address(viewer: Viewer<'_>, landmarks: &Landmarks) -> Vec<(Name, Reason)> {
    let has_lost_address = |owner: &Name, server: &[u8]| {
        let writes = viewer.writes.at_name(server);
        let is_address = |value: &Value| matches!(value.rtype, A | AAAA);
        let has_none =
            || !writes.is_empty() && !resolve(viewer, &writes).served.iter().any(is_address);
        match landmarks.occluder(server) {
            None => has_none(),
            Some((cut, Occlusion::Delegation)) => cut == owner.as_wire() && has_none(),
            Some((_, Occlusion::Dname)) => true,
            Some((_, Occlusion::NoZone)) => false,
        }
    };
    let servers = BTreeSet::from_iter(landmarks.servers()).into_iter();
    let reasons = servers.filter_map(|(owner, server)| {
        let name = Name::from_wire(server).ok()?;
        has_lost_address(owner, server).then(|| (owner.clone(), Reason::NoAddress(name)))
    });
    reasons.collect()
}
