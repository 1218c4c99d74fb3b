//! What must hold of each node by itself: always of its view, and of the rest once faults end.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ringdns_core::internal::rtype::AAAA;
use ringdns_core::{Owned, Record, Replica, Replicas};
use ringdns_dns::Snapshot;

use crate::network::Branch;
use crate::records::{self, A};
use crate::{HostIndex, Network};

/// The published snapshot, which was built step by step, equals one built afresh from its replica.
pub(in crate::chaos) fn snapshot_is_fresh(
    network: &mut Network,
    host: HostIndex,
) -> Result<(), String> {
    let empty = match network.host(host).config.replicas {
        Replicas::All => Snapshot::default(),
        Replicas::Count(_) => Snapshot::sharded(),
    };
    let view = network.view(host);
    let fresh = empty.updated_with_checksums(view.replica.checksummed_views());
    let published = &view.snapshot;
    let serials = |it: &Snapshot| Vec::from_iter(it.zones().map(|zone| it.zone_sums(zone)));
    match published.names_changed_since(&fresh).first() {
        Some(name) => Err(format!("node {host}'s snapshot is stale at {name}")),
        None if serials(published) != serials(&fresh) => Err(format!(
            "node {host}'s snapshot is stale in a zone's serial"
        )),
        None => Ok(()),
    }
}

/// The disk and the view have all that the node has in memory, and no error is left standing.
pub(in crate::chaos) fn has_caught_up(
    network: &mut Network,
    host: HostIndex,
) -> Result<(), String> {
    let (machine, digest) = (network.host(host), network.node(host).replica().digest());
    let mut stored = machine.blank.clone();
    stored.load(machine.disk.writes.iter().cloned().collect());
    // A quarantined write stays on disk, even when what kept it out has been handed off.
    let mut held = network.node(host).replica().writes();
    let has_only_more =
        stored.policy().is_some() && held.all(|it| machine.disk.writes.contains(it));
    drop(held);
    if stored.digest() != digest && !has_only_more {
        return Err(format!(
            "node {host}'s disk has not caught up with its memory"
        ));
    }
    let view = network.view(host);
    match &view.status.store_error {
        Some(error) => Err(format!("node {host} still reports: {error}")),
        None if view.replica.digest() != digest => Err(format!(
            "node {host}'s view has not caught up with its memory"
        )),
        None => Ok(()),
    }
}

/// `replica` has the host's node record, with its present address and no other, and serves it.
pub(in crate::chaos) fn node_record_is_right(
    network: &Network,
    host: HostIndex,
    replica: &Replica,
) -> Result<(), String> {
    let (machine, mut name) = (network.host(host), records::node_name(host));
    // Under an administrator the name stays with the node that this machine ran before a wipe.
    if replica.policy().is_some() && machine.has_given_up_name {
        let by_id = records::name(&format!("{}.node", machine.id()));
        if replica.owners(&by_id, Owned::Node).contains(&machine.id()) {
            name = by_id;
        }
    }
    let expected = match machine.addr().ip() {
        IpAddr::V4(ip) => (A, ip.octets().to_vec()),
        IpAddr::V6(ip) => (AAAA, ip.octets().to_vec()),
    };
    let mut owned = replica.owned_by(machine.id(), Owned::Node);
    owned.retain(|record| record.name == name && [A, AAAA].contains(&record.rtype));
    // Two starts of one node may both have written the address.
    owned.dedup();
    match &owned[..] {
        [only] if (only.rtype, only.rdata.clone()) == expected && serves(replica, only) => Ok(()),
        _ => Err(format!("node {host}'s node record is wrong: {owned:?}")),
    }
}

/// `replica` has, and serves, just those of the host's stored registrations whose checks pass.
pub(in crate::chaos) fn instances_are_right(
    network: &mut Network,
    host: HostIndex,
    replica: &Replica,
) -> Result<(), String> {
    let machine = network.host(host);
    let (healthy, failing): (Vec<_>, Vec<_>) = machine.registrations().iter().partition(|it| {
        let mut checks = it.check.iter();
        checks.all(|check| machine.health_of(check).is_ok())
    });
    let value = |record: &Record| (record.name.clone(), record.rdata.clone());
    let expected: BTreeSet<_> = healthy.iter().map(|it| value(&it.record)).collect();
    let owned = replica.owned_by(machine.id(), Owned::Live);
    let served = owned.iter().filter(|record| serves(replica, record));
    let found: BTreeSet<_> = served.map(value).collect();
    if found != expected {
        return Err(format!(
            "node {host}'s instances are wrong: {found:?} are served, not {expected:?}"
        ));
    }
    let reached = [
        (!healthy.is_empty()).then_some(Branch::InstanceServed),
        (!failing.is_empty()).then_some(Branch::InstanceWithheld),
    ];
    network.probe.reached.extend(reached.into_iter().flatten());
    Ok(())
}

fn serves(replica: &Replica, record: &Record) -> bool {
    let view = replica.view(&record.name);
    let rrset = view.as_ref().and_then(|view| view.rrset(record.rtype));
    rrset.is_some_and(|rrset| rrset.rdatas.contains(&record.rdata))
}
