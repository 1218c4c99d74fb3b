//! Fixed writes: those whose bytes depend only on their author and their content.
//!
//! Making one twice gives the same write, so it needs no clock or earlier state, and cannot
//! conflict with itself.

use super::body::{Body, History, Origin, StoredRRset, StoredValue};
use super::id::Identity;
use super::name::Name;
use super::rrset::RRset;
use super::rtype::{NS, SOA};
use super::write::Write;

const PLACEHOLDER_SERVER: &[u8] = b"\x09localhost\0";
const PLACEHOLDER_TTL: u32 = 3600;

/// The NS of a zone that has no other.
pub fn placeholder_ns() -> RRset {
    RRset {
        rtype: NS,
        ttl: PLACEHOLDER_TTL,
        rdatas: vec![PLACEHOLDER_SERVER.to_vec()],
    }
}

/// A fixed write of one small record.
pub(crate) fn fixed_write(author: &Identity, name: &Name, rtype: u16, rdata: &[u8]) -> Write {
    fixed_write_of(author, name, &[(rtype, rdata)])
}

/// A fixed write of records that are given as type and data, and that take well under 1 MiB.
pub(crate) fn fixed_write_of(author: &Identity, name: &Name, records: &[(u16, &[u8])]) -> Write {
    let rrset = |run| rrset_of(run, 0, Origin::ADD);
    let body = Body {
        name: name.as_wire(),
        history: History::fixed(author),
        rrsets: records.chunk_by(|a, b| a.0 == b.0).map(rrset).collect(),
        countersigned: None,
    };
    Write::sign(&body, author).expect("the records are below the size limit")
}

impl Write {
    /// Creates a zone with a placeholder SOA and NS.
    ///
    /// Every node makes the very same bytes, so any number of them can create one zone without a
    /// conflict, and the apex does not collect a write from each.
    pub fn zone_genesis(apex: &Name) -> Self {
        const MAILBOX: &[u8] = b"\x06nobody\x07invalid\0";
        // Serial, refresh, retry, expire, and a short life for negative answers.
        let timers = [1_u32, 3600, 600, 2_419_200, 10].map(u32::to_be_bytes);
        let soa = [PLACEHOLDER_SERVER, MAILBOX, timers.as_flattened()].concat();
        let placeholder =
            |rtype, rdata| rrset_of(&[(rtype, rdata)], PLACEHOLDER_TTL, Origin::PLACEHOLDER);
        let nobody = Identity::nobody();
        let body = Body {
            name: apex.as_wire(),
            history: History {
                serial_base: Some(1),
                ..History::fixed(&nobody)
            },
            rrsets: vec![placeholder(NS, PLACEHOLDER_SERVER), placeholder(SOA, &soa)],
            countersigned: None,
        };
        Self::sign(&body, &nobody).expect("two short records are far below the size limit")
    }
}

/// The RRset of a non-empty run of one type.
fn rrset_of<'a>(records: &[(u16, &'a [u8])], ttl: u32, origin: Origin) -> StoredRRset<'a> {
    let value = |&(_, rdata): &(u16, &'a [u8])| StoredValue {
        rdata,
        origin,
        dot: None,
        first_dot: None,
    };
    StoredRRset {
        rtype: records[0].0,
        ttl,
        values: records.iter().map(value).collect(),
        is_ttl_given: None,
        ttl_dot: None,
    }
}
