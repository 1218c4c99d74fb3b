//! Record data as the core sees it: opaque, apart from the few rules that merging needs.

use std::borrow::Cow;

use super::name::Name;
use super::rtype::{CNAME, DNAME, NSEC, RRSIG, SOA};

/// The largest RRset. It must fit one DNS message, with its question and a TSIG record.
const MAX_RRSET_BYTES: usize = 64_000;
/// What a record takes in a message beside its data, with its owner name compressed.
const RECORD_OVERHEAD_BYTES: usize = 12;

/// One record of class IN. `rdata` is in wire form, with no compressed names.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Record {
    pub name: Name,
    pub rtype: u16,
    pub ttl: u32,
    pub rdata: Vec<u8>,
}

/// The records of one type at one name. `rdatas` is sorted, distinct and never empty.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct RRset {
    pub rtype: u16,
    pub ttl: u32,
    pub rdatas: Vec<Vec<u8>>,
}

/// The form in which two values are compared: names inside the data ignore letter case
/// (RFC 4343), but are stored and served as written.
pub fn comparable_rdata(rtype: u16, rdata: &[u8]) -> Cow<'_, [u8]> {
    let names = match rtype {
        // NS, MD, MF, CNAME, MB, MG, MR, PTR, MINFO, RP, DNAME
        2..=5 | 7..=9 | 12 | 14 | 17 | DNAME => 0..rdata.len(),
        // MX, AFSDB, RT, PX, KX
        15 | 18 | 21 | 26 | 36 => 2..rdata.len(),
        // SRV
        33 => 6..rdata.len(),
        SOA => 0..rdata.len().saturating_sub(20),
        _ => 0..0,
    };
    match rdata.get(names.clone()) {
        Some(text) if text.iter().any(u8::is_ascii_uppercase) => {
            let mut lowered = rdata.to_vec();
            lowered[names].make_ascii_lowercase();
            Cow::Owned(lowered)
        }
        _ => Cow::Borrowed(rdata),
    }
}

/// How many of an RRset's values, from the first, fit the largest RRset.
pub fn fitting_values(rdatas: impl IntoIterator<Item = impl AsRef<[u8]>>) -> usize {
    let mut bytes = 0;
    let fitting = rdatas.into_iter().take_while(|rdata| {
        bytes += rdata.as_ref().len() + RECORD_OVERHEAD_BYTES;
        bytes <= MAX_RRSET_BYTES
    });
    fitting.count()
}

/// Types of which a name holds at most one record.
pub(crate) fn is_singleton(rtype: u16) -> bool {
    matches!(rtype, CNAME | SOA | DNAME)
}

/// Whether a type may not share a name with a CNAME (RFC 2181 section 10.1, RFC 4035 section 2.5).
pub(crate) fn clashes_with_cname(rtype: u16) -> bool {
    !matches!(rtype, CNAME | RRSIG | NSEC)
}

/// The serial of an SOA record: the first of the five numbers that end its data.
pub fn soa_serial(rdata: &[u8]) -> Option<u32> {
    let numbers = rdata.last_chunk::<20>()?;
    numbers.first_chunk().copied().map(u32::from_be_bytes)
}
