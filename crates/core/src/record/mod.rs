//! Signed writes, and the rules that resolve them into records.
//!
//! A [`Write`] is one node's complete state of one name, with a version vector of the writes that
//! it saw. A write with no values is a tombstone. Writes that did not see each other are siblings,
//! and [`Resolved`] works out what they serve together.
//!
//! This layer imports nothing else of the crate.

mod body;
mod cbor;
mod dhcid;
mod fixed;
mod floor_scope;
mod id;
mod name;
mod name_view;
mod reserved;
mod resolve;
mod rrset;
pub mod rtype;
mod shared_bytes;
mod siblings;
mod signing;
mod survivors;
#[cfg(test)]
pub(crate) mod testing;
mod ttl;
mod value;
mod version_vector;
mod write;

pub use body::WriteError;
pub(crate) use body::{
    Body, History, MAX_WRITE_BYTES, Origin, StoredRRset, StoredValue, WriteId, name_of,
};
pub(crate) use cbor::encode;
pub use fixed::placeholder_ns;
pub(crate) use fixed::{fixed_write, fixed_write_of};
pub(crate) use id::hash_prefix;
pub use id::{Identity, NodeId};
pub(crate) use name::suffixes;
pub use name::{Name, NameError};
pub use name_view::{Loser, NameView};
pub(crate) use reserved::{
    DEPARTURE, GAP, GRANT, KEPT, LATECOMERS, REVOCATION, ROSTER, SERIAL_FLOORS, attestation,
    attestation_name, attested_values, is_reserved, live_records_marker, reserved_name,
    reserved_value,
};
pub(crate) use resolve::Resolved;
pub use rrset::{RRset, Record, comparable_rdata, fitting_values, soa_serial};
pub(crate) use rrset::{clashes_with_cname, is_singleton};
pub(crate) use rtype::{A, AAAA, CNAME, SOA, TXT};
pub(crate) use siblings::Authority;
pub use signing::{Sequential, Verifier, Workers};
pub(crate) use signing::{Unsigned, VerifyEach};
pub(crate) use survivors::Survivor;
pub use ttl::{DEFAULT_TTL, TtlChoice};
pub(crate) use value::{Value, by_type, rrsets};
pub(crate) use version_vector::VersionVector;
pub use version_vector::{Dot, VersionEntry};
pub use write::Write;
