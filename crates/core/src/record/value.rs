//! The values of a name, and the RRsets that they add up to.

use super::body::Origin;
use super::rrset::{RRset, comparable_rdata};
use super::version_vector::Dot;

/// The data of one record, with the dot of the write that added it.
///
/// Data that was added twice is two values. Values sort by type, and then oldest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Value<'a> {
    pub rtype: u16,
    pub dot: Dot,
    pub rdata: &'a [u8],
    pub origin: Origin,
    pub ttl: u32,
}

impl<'a> Value<'a> {
    /// What makes it this value, whichever write carries it. Sorted values are in this order.
    pub fn identity(&self) -> (u16, Dot, &'a [u8]) {
        (self.rtype, self.dot, self.rdata)
    }
}

/// Splits sorted values into one non-empty run for each type.
pub(crate) fn by_type<'v, 'a>(values: &'v [Value<'a>]) -> impl Iterator<Item = &'v [Value<'a>]> {
    debug_assert!(values.is_sorted_by_key(|value| value.rtype));
    values.chunk_by(|a, b| a.rtype == b.rtype)
}

/// The RRsets of sorted values.
pub(crate) fn rrsets(values: &[Value<'_>]) -> Vec<RRset> {
    by_type(values).map(rrset).collect()
}

/// The RRset of a non-empty run of one type.
///
/// The newest value decides the TTL, and the letter case of data that was added twice.
pub(super) fn rrset(values: &[Value<'_>]) -> RRset {
    let Value { rtype, ttl, .. } = values[values.len() - 1];
    let mut rdatas: Vec<Vec<u8>> = values.iter().rev().map(|v| v.rdata.to_vec()).collect();
    rdatas.sort_by(|a, b| comparable_rdata(rtype, a).cmp(&comparable_rdata(rtype, b)));
    rdatas.dedup_by(|a, b| comparable_rdata(rtype, a) == comparable_rdata(rtype, b));
    rdatas.sort();
    RRset { rtype, ttl, rdatas }
}
