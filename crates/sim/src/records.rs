//! Short ways to write and read address records in `mesh.internal`, for runs and tests.

use std::net::Ipv4Addr;

use ringdns_core::internal::VersionEntry;
use ringdns_core::{Change, Dot, Edit, Name, Node};

use crate::HostIndex;

pub const A: u16 = 1;

pub fn zone() -> Name {
    Name::from_dotted("mesh.internal.").expect("this is a valid name")
}

/// # Panics
/// If the label makes no valid name.
pub fn name(label: &str) -> Name {
    let name = Name::from_dotted(&format!("{label}.mesh.internal."));
    name.unwrap_or_else(|error| panic!("{label}: {error}"))
}

/// Where a host's node publishes its node record.
pub(crate) fn node_name(host: HostIndex) -> Name {
    name(&format!("host-{host}.node"))
}

/// The data of an A record that stands for a number.
pub fn address(value: u32) -> Vec<u8> {
    Ipv4Addr::from_bits(value).octets().to_vec()
}

pub fn change(label: &str, edit: Edit) -> Change {
    Change {
        name: name(label),
        edits: vec![edit],
    }
}

pub fn set(label: &str, value: u32) -> Change {
    let (rtype, ttl, rdatas) = (A, None, vec![address(value)]);
    change(label, Edit::Set { rtype, ttl, rdatas })
}

pub fn add(label: &str, value: u32) -> Change {
    let (rtype, ttl, rdatas) = (A, None, vec![address(value)]);
    change(label, Edit::Add { rtype, ttl, rdatas })
}

pub fn remove(label: &str) -> Change {
    change(label, Edit::RemoveAll)
}

/// The numbers that a node serves at a name, in order.
pub fn values(node: &Node, label: &str) -> Vec<u32> {
    let view = node.replica().view(&name(label));
    let rrset = view.as_ref().and_then(|view| view.rrset(A));
    rrset.map_or(Vec::new(), |rrset| numbers(&rrset.rdatas))
}

pub(crate) fn numbers(rdatas: &[Vec<u8>]) -> Vec<u32> {
    let octets = rdatas.iter().filter_map(|rdata| rdata.first_chunk());
    octets.copied().map(u32::from_be_bytes).collect()
}

/// Whether a write with this version vector saw the write with this dot, or is that write.
pub(crate) fn covers(vector: &[VersionEntry], dot: Dot) -> bool {
    vector.iter().any(|entry| {
        let is_same_start = entry.incarnation.is_none_or(|it| it == dot.incarnation);
        entry.node == dot.node && is_same_start && entry.stamp >= dot.stamp
    })
}
