//! Names under `ringdns.invalid.`, where the cluster keeps data about itself.
//!
//! That data is in writes like any other, so it spreads and merges in the same way. Every node
//! holds it, and it is never served or listed.

use std::fmt::Display;
use std::sync::LazyLock;

use minicbor::Decode;

use super::fixed::fixed_write;
use super::id::{Identity, NodeId};
use super::name::{Name, suffixes};
use super::write::Write;

const ROOT: &[u8] = b"\x07ringdns\x07invalid\0";

// Record types from the private range (RFC 6895 section 3.1). Their data is CBOR.

/// The administrator lets a node write a subtree.
pub(crate) const GRANT: u16 = 65280;
/// The administrator voids a node's writes.
pub(crate) const REVOCATION: u16 = 65281;
/// A node attests that it can reach no node between itself and its successor.
pub(crate) const GAP: u16 = 65282;
/// See [`live_records_marker`].
const LIVE_RECORDS_IN_USE: u16 = 65283;
/// A node attests that others claimed a node name that was already taken.
pub(crate) const LATECOMERS: u16 = 65284;
/// A node attests that zones' serials are to be counted from higher bases.
pub(crate) const SERIAL_FLOORS: u16 = 65285;
/// Beside a revocation: the writes that it keeps. The data is their ids, and no CBOR.
pub(crate) const KEPT: u16 = 65286;
/// A node attests which registrations it still has.
pub(crate) const ROSTER: u16 = 65290;
/// A node attests that it has left the cluster, or is back.
pub(crate) const DEPARTURE: u16 = 65291;

pub(crate) fn is_reserved(name: &[u8]) -> bool {
    name.ends_with(ROOT) && suffixes(name).any(|suffix| suffix == ROOT)
}

/// `<label>.<kind>.ringdns.invalid.`
pub(crate) fn reserved_name(label: impl Display, kind: &str) -> Name {
    let name = Name::from_dotted(&format!("{label}.{kind}.ringdns.invalid"));
    name.expect("labels here are words or ids")
}

/// The write that says that the cluster has live records.
///
/// Sharded nodes cannot see all records, and track who is in reach only once they hold this.
pub(crate) fn live_records_marker() -> &'static Write {
    static MARKER: LazyLock<Write> = LazyLock::new(|| {
        let name = reserved_name("in-use", "live");
        fixed_write(&Identity::nobody(), &name, LIVE_RECORDS_IN_USE, &[])
    });
    &MARKER
}

/// Decodes a write's value of one type, if the write is to a reserved name.
pub(crate) fn reserved_value<'a, T: Decode<'a, ()>>(write: &'a Write, rtype: u16) -> Option<T> {
    if !is_reserved(write.name_wire()) {
        return None;
    }
    let rrsets = write.body().rrsets;
    let rrset = rrsets.into_iter().find(|rrset| rrset.rtype == rtype)?;
    minicbor::decode(rrset.values.first()?.rdata).ok()
}

/// The one reserved name that a node may write. It keeps its attestations there, one a type.
pub(crate) fn attestation_name(witness: NodeId) -> Name {
    reserved_name(witness, "gap")
}

/// The writer and its attestation of one type, if the write is to that writer's attestation name.
pub(crate) fn attestation<'a, T: Decode<'a, ()>>(
    write: &'a Write,
    rtype: u16,
) -> Option<(NodeId, T)> {
    let value = reserved_value(write, rtype)?;
    let witness = write.dot().node;
    (write.name() == attestation_name(witness)).then_some((witness, value))
}

/// Every value of one type in some attestations. Concurrent ones may have left several in a write.
pub(crate) fn attested_values<'a, T: Decode<'a, ()>>(
    attestations: impl Iterator<Item = &'a Write>,
    rtype: u16,
) -> Vec<T> {
    let rrsets = attestations.flat_map(|write| write.body().rrsets);
    let values = (rrsets.filter(|it| it.rtype == rtype)).flat_map(|it| it.values);
    (values.filter_map(|it| minicbor::decode(it.rdata).ok())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::encode;
    use crate::record::testing::author;

    #[test]
    fn a_node_attests_only_at_its_own_name() {
        let (witness, other) = (author(1), author(2));
        let at = attestation_name(witness.id());
        let [own, forged] = [&witness, &other].map(|by| fixed_write(by, &at, GAP, &encode(&7_u8)));
        assert_eq!(attestation(&own, GAP), Some((witness.id(), 7_u8)));
        assert_eq!(attestation::<u8>(&own, LATECOMERS), None);
        assert_eq!(attestation::<u8>(&forged, GAP), None);
    }
}
