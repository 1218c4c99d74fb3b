//! The live records that a node's registrations call for, and the changes that lead there.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::internal::rtype::{PTR, SRV, TXT};
use ringdns_core::{Change, Edit, Name, Owned, Record, Replica, comparable_rdata};

use super::instance::Instance;

/// The TXT data of a service that has nothing to say (RFC 6763 section 6.1).
const EMPTY_TXT: &[u8] = b"\0";

/// The live records that the node should have, given those that it `held` before. An instance whose
/// first check is under way stays as it is, and only one that `counts` is published.
pub(super) fn live_records(
    instances: &[Instance],
    counts: impl Fn(&Instance) -> bool + Clone,
    held: &[Record],
    replica: &Replica,
) -> Vec<Record> {
    let is_wanted = move |instance: &&Instance| match instance.is_healthy() {
        _ if !counts(instance) => false,
        Some(is_healthy) => is_healthy,
        None => held.iter().any(|record| instance.is_of(record)),
    };
    records_for(instances, is_wanted, replica)
}

/// The records of the instances that are wanted, and those that these imply.
pub(super) fn records_for(
    instances: &[Instance],
    is_wanted: impl Fn(&&Instance) -> bool + Clone,
    replica: &Replica,
) -> Vec<Record> {
    let wanted = instances.iter().filter(is_wanted);
    let mut records: Vec<Record> = wanted.clone().map(|it| it.record.clone()).collect();
    for instance in wanted.filter(|instance| instance.record.rtype == SRV) {
        let name = &instance.record.name;
        let served = replica.view(name).and_then(|view| view.rrset(TXT).cloned());
        let has_text = instances.iter().any(|it| it.matches(name, Some(TXT), None))
            || served.is_some_and(|text| text.rdatas != [EMPTY_TXT]);
        let mut implied = browsing_records(instance).unwrap_or_default();
        // An implied record that is also registered explicitly follows its own check.
        implied.retain(|record| !instances.iter().any(|it| it.is_of(record)));
        implied.retain(|record| record.rtype != TXT || !has_text);
        records.append(&mut implied);
    }
    records
}

/// The records by which a service browser finds an SRV record at
/// `<instance>.<_service>.<_tcp or _udp>.<domain>`
/// (RFC 6763 sections 4, 6, 9 and 11).
fn browsing_records(instance: &Instance) -> Option<Vec<Record>> {
    let Record { name, ttl, .. } = &instance.record;
    let labels: Vec<&[u8]> = name.labels().collect();
    let [_, [b'_', ..], b"_tcp" | b"_udp", domain @ ..] = &labels[..] else {
        return None;
    };
    let (service, apex) = (
        name.parent()?,
        Name::from_labels(domain.iter().copied()).ok()?,
    );
    let well_known = |first: &[u8]| {
        let labels = [first, b"_dns-sd", b"_udp"].into_iter();
        Name::from_labels(labels.chain(domain.iter().copied())).ok()
    };
    let records = [
        (name.clone(), TXT, EMPTY_TXT),
        (service.clone(), PTR, &instance.spelled_name),
        (well_known(b"_services")?, PTR, service.as_wire()),
        (well_known(b"b")?, PTR, apex.as_wire()),
        (well_known(b"lb")?, PTR, apex.as_wire()),
    ];
    let record = |(name, rtype, rdata): (Name, u16, &[u8])| Record {
        name,
        rtype,
        ttl: *ttl,
        rdata: rdata.to_vec(),
    };
    Some(records.map(record).into())
}

type Values = Vec<(u16, u32, Vec<u8>)>;

fn by_name(records: Vec<Record>) -> BTreeMap<Name, Values> {
    let mut names: BTreeMap<Name, Values> = BTreeMap::new();
    for record in records {
        let values = names.entry(record.name).or_default();
        values.push((record.rtype, record.ttl, record.rdata));
    }
    names
}

/// One change for each name at which what is held differs from what is wanted.
///
/// All values of a type share one TTL, so nodes that insisted on theirs would fight for ever. It
/// counts only at the names for which `ttl_counts`.
pub(super) fn changes(
    kind: Owned,
    held: Vec<Record>,
    wanted: Vec<Record>,
    ttl_counts: impl Fn(&Name) -> bool,
) -> Vec<Change> {
    let (held, mut wanted) = (by_name(held), by_name(wanted));
    for name in held.keys() {
        wanted.entry(name.clone()).or_default();
    }
    let comparable = |name: &Name, values: &Values| -> BTreeSet<_> {
        let comparable = |(rtype, ttl, rdata): &(u16, u32, Vec<u8>)| {
            let data = comparable_rdata(*rtype, rdata).into_owned();
            (*rtype, ttl_counts(name).then_some(*ttl), data)
        };
        values.iter().map(comparable).collect()
    };
    wanted.retain(|name, values| {
        held.get(name).map(|held| comparable(name, held)) != Some(comparable(name, values))
    });
    let change = |(name, values)| Change {
        name,
        edits: vec![Edit::Own { kind, values }],
    };
    wanted.into_iter().map(change).collect()
}

/// The change that gives a name just those live records that are `wanted` there.
pub(super) fn restatement(name: &Name, wanted: &[Record]) -> Change {
    let at_name = wanted.iter().filter(|record| record.name == *name);
    let values = at_name
        .map(|it| (it.rtype, it.ttl, it.rdata.clone()))
        .collect();
    let (name, kind) = (name.clone(), Owned::Live);
    let edits = vec![Edit::Own { kind, values }];
    Change { name, edits }
}

/// The records that some `Edit::Own` changes put in place.
pub(super) fn records_of(changes: impl IntoIterator<Item = Change>) -> Vec<Record> {
    let mut records = Vec::new();
    for Change { name, edits } in changes {
        for edit in edits {
            if let Edit::Own { values, .. } = edit {
                records.extend(values.into_iter().map(|(rtype, ttl, rdata)| Record {
                    name: name.clone(),
                    rtype,
                    ttl,
                    rdata,
                }));
            }
        }
    }
    records
}
