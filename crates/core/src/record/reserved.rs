//! Names under `ringdns.invalid.`, where the cluster keeps data about itself.
//!
//! They are writes like any other, so they spread and merge in the same way. Every node holds
//! them, and they are never served or listed.

use std::fmt::Display;

use minicbor::Decode;

use super::write::{Body, History, Origin, StoredRRset, StoredValue, Write};
use crate::record::suffixes;
use crate::{Identity, Name, NodeId};

const ROOT: &[u8] = b"\x07ringdns\x07invalid\0";

/// Record types from the private range (RFC 6895 section 3.1). Their data is CBOR.
pub(crate) const GRANT: u16 = 65280;
pub(crate) const REVOCATION: u16 = 65281;
pub(crate) const GAP: u16 = 65282;
pub(crate) const LIVE_RECORDS_IN_USE: u16 = 65283;
pub(crate) const LATECOMERS: u16 = 65284;

pub(crate) fn is_reserved(name: &[u8]) -> bool {
    name.ends_with(ROOT) && suffixes(name).any(|suffix| suffix == ROOT)
}

pub(crate) fn reserved_name(label: impl Display, kind: &str) -> Name {
    let name = Name::from_dotted(&format!("{label}.{kind}.ringdns.invalid"));
    name.expect("labels here are words or ids")
}

/// A write that states one thing for good. The same author always makes the same bytes of it.
pub(crate) fn fixed_write(author: &Identity, name: &Name, rtype: u16, rdata: &[u8]) -> Write {
    let value = StoredValue {
        rdata,
        origin: Origin::ADD,
        birth: None,
    };
    let body = Body {
        name: name.as_wire(),
        history: History::timeless(author),
        rrsets: vec![StoredRRset {
            rtype,
            ttl: 0,
            values: vec![value],
        }],
        kept: None,
    };
    Write::sign(&body, author).expect("a fact is far below the size limit")
}

/// Tells sharded nodes, which cannot see all records, that reach is worth keeping track of.
pub(crate) fn live_records_marker() -> &'static Write {
    static MARKER: std::sync::LazyLock<Write> = std::sync::LazyLock::new(|| {
        let name = reserved_name("in-use", "live");
        fixed_write(&Identity::nobody(), &name, LIVE_RECORDS_IN_USE, &[])
    });
    &MARKER
}

/// What a write states with one type, if it is to a reserved name.
pub(crate) fn stated<'a, T: Decode<'a, ()>>(write: &'a Write, rtype: u16) -> Option<T> {
    if !is_reserved(write.name_wire()) {
        return None;
    }
    let rrset = write
        .body()
        .rrsets
        .into_iter()
        .find(|rrset| rrset.rtype == rtype)?;
    minicbor::decode(rrset.values.first()?.rdata).ok()
}

/// The one reserved name that a node may write. It keeps a type there for each kind of statement.
pub(crate) fn attestation_name(witness: NodeId) -> Name {
    reserved_name(witness, "gap")
}

/// What a write states with one type, and its writer, if it is to that writer's own name.
pub(crate) fn attestation<'a, T: Decode<'a, ()>>(
    write: &'a Write,
    rtype: u16,
) -> Option<(NodeId, T)> {
    let statement = stated(write, rtype)?;
    let witness = write.dot().node;
    (write.name() == attestation_name(witness)).then_some((witness, statement))
}
