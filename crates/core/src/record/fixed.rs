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
    let body = Body {
        name: name.as_wire(),
        history: History::fixed(author),
        rrsets: vec![one_value(rtype, 0, rdata, Origin::ADD)],
        countersigned: None,
    };
    Write::sign(&body, author).expect("one small record is far below the size limit")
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
            |rtype, rdata| one_value(rtype, PLACEHOLDER_TTL, rdata, Origin::PLACEHOLDER);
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

fn one_value(rtype: u16, ttl: u32, rdata: &[u8], origin: Origin) -> StoredRRset<'_> {
    let values = vec![StoredValue {
        rdata,
        origin,
        dot: None,
        first_dot: None,
    }];
    StoredRRset {
        rtype,
        ttl,
        values,
        is_ttl_given: None,
        ttl_dot: None,
    }
}
