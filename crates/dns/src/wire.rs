//! Type numbers and uncompressed names as byte slices, for code that may not allocate.

use std::ops::Range;

pub(crate) use ringdns_core::internal::rtype::{
    A, AAAA, CNAME, DHCID, DNAME, DS, MX, NS, PTR, SOA, SRV, TXT,
};

pub(crate) const OPT: u16 = 41;
pub(crate) const TKEY: u16 = 249;
pub(crate) const TSIG: u16 = 250;
pub(crate) const IXFR: u16 = 251;
pub(crate) const AXFR: u16 = 252;
pub(crate) const MAILB: u16 = 253;
pub(crate) const MAILA: u16 = 254;
pub(crate) const ANY: u16 = 255;

pub(crate) const CLASS_IN: u16 = 1;
pub(crate) const CLASS_ANY: u16 = 255;

/// The longest name (RFC 1035 section 2.3.4).
pub(crate) const MAX_NAME_BYTES: usize = 255;
/// An SOA ends in serial, refresh, retry, expire and minimum.
pub(crate) const SOA_NUMBERS_BYTES: usize = 20;

/// A valid name, then each of its ancestors up to the root.
pub(crate) fn suffixes(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(name), |suffix| parent(suffix))
}

pub(crate) fn parent(name: &[u8]) -> Option<&[u8]> {
    match *name.first()? {
        0 => None,
        length => name.get(1 + usize::from(length)..),
    }
}

/// Whether `name` is `ancestor` or lies below it. Letter case is compared exactly.
pub(crate) fn is_within(name: &[u8], ancestor: &[u8]) -> bool {
    name.ends_with(ancestor) && suffixes(name).any(|suffix| suffix.len() == ancestor.len())
}

/// The valid, uncompressed name with which `bytes` starts.
pub(crate) fn leading_name(bytes: &[u8]) -> Option<&[u8]> {
    let mut at = 0;
    while at < MAX_NAME_BYTES {
        match *bytes.get(at)? {
            0 => return Some(&bytes[..=at]),
            length @ 1..64 => at += 1 + usize::from(length),
            _ => return None,
        }
    }
    None
}

/// Where the names lie in a type's data: `count` of them in a row, after `offset` bytes.
#[derive(Clone, Copy)]
pub(crate) struct NameFields {
    pub offset: usize,
    pub count: usize,
    pub trailing_bytes: usize,
}

impl NameFields {
    pub(crate) fn of(rtype: u16) -> Option<Self> {
        let (offset, count, trailing_bytes) = match rtype {
            // NS, MD, MF, CNAME, MB, MG, MR
            2..=5 | 7..=9 | PTR | DNAME => (0, 1, 0),
            SOA => (0, 2, SOA_NUMBERS_BYTES),
            // MINFO, RP
            14 | 17 => (0, 2, 0),
            // AFSDB, RT, KX
            MX | 18 | 21 | 36 => (2, 1, 0),
            // PX
            26 => (2, 2, 0),
            SRV => (6, 1, 0),
            _ => return None,
        };
        Some(Self {
            offset,
            count,
            trailing_bytes,
        })
    }

    /// The bytes that the names take up, if the data has exactly this shape.
    pub(crate) fn span(self, rdata: &[u8]) -> Option<Range<usize>> {
        let mut end = self.offset;
        for _ in 0..self.count {
            end += leading_name(rdata.get(end..)?)?.len();
        }
        (end + self.trailing_bytes == rdata.len()).then_some(self.offset..end)
    }
}

/// Whether a record can be sent without making the whole reply unreadable.
pub(crate) fn is_servable(rtype: u16, rdata: &[u8]) -> bool {
    if rdata.len() > usize::from(u16::MAX) {
        return false;
    }
    match rtype {
        // RFC 6895 section 3.1: these types are never data.
        0 | OPT | 128..=255 => false,
        A => rdata.len() == 4,
        AAAA => rdata.len() == 16,
        TXT => is_character_strings(rdata),
        _ => NameFields::of(rtype).is_none_or(|names| names.span(rdata).is_some()),
    }
}

fn is_character_strings(rdata: &[u8]) -> bool {
    let mut at = 0;
    while let Some(&length) = rdata.get(at) {
        at += 1 + usize::from(length);
    }
    at == rdata.len() && at > 0
}

/// A name on the stack.
#[derive(Clone)]
pub(crate) struct NameBuf {
    bytes: [u8; MAX_NAME_BYTES],
    length: u8,
}

impl NameBuf {
    /// `labels` followed by the name `suffix`; `None` if that is too long.
    pub(crate) fn joined(labels: &[u8], suffix: &[u8]) -> Option<Self> {
        let length = u8::try_from(labels.len() + suffix.len()).ok()?;
        let mut bytes = [0; MAX_NAME_BYTES];
        bytes[..labels.len()].copy_from_slice(labels);
        bytes[labels.len()..usize::from(length)].copy_from_slice(suffix);
        Some(Self { bytes, length })
    }

    pub(crate) fn lowercase(name: &[u8]) -> Self {
        let mut copy = Self::joined(&[], name).expect("a valid name fits in 255 bytes");
        // Label lengths are below 64, so they are not letters.
        copy.bytes[..name.len()].make_ascii_lowercase();
        copy
    }
}

impl std::ops::Deref for NameBuf {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..usize::from(self.length)]
    }
}

/// Reads big-endian fields from the front of a slice.
#[derive(Clone, Copy)]
pub(crate) struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    pub(crate) fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    pub(crate) fn u8(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub(crate) fn u16(&mut self) -> Option<u16> {
        self.take(2)?.try_into().ok().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Option<u32> {
        self.take(4)?.try_into().ok().map(u32::from_be_bytes)
    }

    /// Bytes that follow their 16-bit length.
    pub(crate) fn sized(&mut self) -> Option<&'a [u8]> {
        let length = self.u16()?;
        self.take(length.into())
    }

    /// An uncompressed name.
    pub(crate) fn name(&mut self) -> Option<&'a [u8]> {
        self.take(leading_name(self.0)?.len())
    }
}
