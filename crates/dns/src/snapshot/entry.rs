//! What the table holds for one name, and its packed form.

use ringdns_core::{NameView, RRset};

use super::SerialMark;
use crate::text;
use crate::wire::{self, A, AAAA, Cursor, DNAME, NS, NameFields, SOA, SOA_NUMBERS_BYTES, TXT};

// With these flags, a walk towards the apex need not read each ancestor's records.
const HAS_SOA: u8 = 1;
const HAS_NS: u8 = 2;
const HAS_DNAME: u8 = 4;
// These say which parts the packed form has.
const HAS_PTRS: u8 = 8;
const HAS_BELOW: u8 = 16;
const HAS_MARK: u8 = 32;

/// Sums over many names. They wrap, as serials do, so the type can also hold a negative difference.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Totals {
    pub revisions: u32,
    pub checksum: u32,
    pub names_with_data: u32,
}

impl Totals {
    pub(super) fn add(&mut self, other: Self) {
        self.revisions = self.revisions.wrapping_add(other.revisions);
        self.checksum = self.checksum.wrapping_add(other.checksum);
        self.names_with_data = self.names_with_data.wrapping_add(other.names_with_data);
    }

    pub(super) fn minus(self, other: Self) -> Self {
        Self {
            revisions: self.revisions.wrapping_sub(other.revisions),
            checksum: self.checksum.wrapping_sub(other.checksum),
            names_with_data: self.names_with_data.wrapping_sub(other.names_with_data),
        }
    }

    pub(super) fn encode(self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.revisions.to_be_bytes());
        out.extend_from_slice(&self.checksum.to_be_bytes());
        out.extend_from_slice(&self.names_with_data.to_be_bytes());
    }

    pub(super) fn decode(bytes: &mut Cursor) -> Option<Self> {
        Some(Self {
            revisions: bytes.u32()?,
            checksum: bytes.u32()?,
            names_with_data: bytes.u32()?,
        })
    }
}

/// A name that has records, had some, or has such names below it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Entry<'a> {
    pub name: &'a [u8],
    flags: u8,
    revision: u32,
    checksum: u32,
    /// At a name that is or was an apex, a packed [`SerialMark`].
    pub(super) mark: Option<&'a [u8; SerialMark::BYTES]>,
    /// Sums over all names strictly below this one, for finding empty non-terminals and serials.
    pub(super) below: Totals,
    /// At a reverse name, the owners of that address: see [`super::reverse`].
    pub(super) ptrs: &'a [u8],
    /// For each RRset: type, TTL, length, and values that each follow their length.
    /// An SOA holds the serial's base.
    pub(super) sets: &'a [u8],
}

impl<'a> Entry<'a> {
    /// Unpacks a table's value. No value gives an empty entry.
    pub(super) fn decode(name: &'a [u8], value: Option<&'a [u8]>) -> Self {
        let decoded = value.and_then(|value| {
            let mut bytes = Cursor(value);
            let (flags, revision, checksum) = (bytes.u8()?, bytes.u32()?, bytes.u32()?);
            let mark = match flags & HAS_MARK {
                0 => None,
                _ => bytes.take(SerialMark::BYTES)?.first_chunk(),
            };
            let below = match flags & HAS_BELOW {
                0 => Totals::default(),
                _ => Totals::decode(&mut bytes)?,
            };
            let ptrs_bytes = match flags & HAS_PTRS {
                0 => 0,
                _ => bytes.u32()?,
            };
            Some(Self {
                name,
                flags: flags & !(HAS_PTRS | HAS_BELOW | HAS_MARK),
                revision,
                checksum,
                mark,
                below,
                ptrs: bytes.take(ptrs_bytes as usize)?,
                sets: bytes.0,
            })
        });
        decoded.unwrap_or(Self {
            name,
            ..Self::default()
        })
    }

    /// Packs the entry. An empty one gives no bytes, which removes it from the table.
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let has_totals = self.own_totals() != Totals::default() || self.below != Totals::default();
        if has_totals || self.mark.is_some() {
            self.encode_head(out);
            out.extend_from_slice(self.sets);
        }
    }

    fn encode_head(&self, out: &mut Vec<u8>) {
        let has_ptrs = !self.ptrs.is_empty();
        let has_below = self.below != Totals::default();
        let parts = (u8::from(has_ptrs) * HAS_PTRS)
            | (u8::from(has_below) * HAS_BELOW)
            | (u8::from(self.mark.is_some()) * HAS_MARK);
        out.push(self.flags | parts);
        out.extend_from_slice(&self.revision.to_be_bytes());
        out.extend_from_slice(&self.checksum.to_be_bytes());
        if let Some(mark) = self.mark {
            out.extend_from_slice(mark);
        }
        if has_below {
            self.below.encode(out);
        }
        if has_ptrs {
            out.extend_from_slice(&(self.ptrs.len() as u32).to_be_bytes());
            out.extend_from_slice(self.ptrs);
        }
    }

    /// Packs a view as an entry with no `below`, `ptrs` or `mark`, and no malformed values.
    pub(super) fn encode_view(view: &NameView, checksum: u32, out: &mut Vec<u8>) {
        let flags_at = out.len();
        let head = Self {
            revision: view.revision as u32,
            checksum,
            ..Self::default()
        };
        head.encode_head(out);
        for rrset in &view.rrsets {
            if encode_set(rrset, view.serial_base, out) {
                out[flags_at] |= match rrset.rtype {
                    SOA => HAS_SOA,
                    NS => HAS_NS,
                    DNAME => HAS_DNAME,
                    _ => 0,
                };
            }
        }
    }

    /// What this name adds to its ancestors' `below`.
    pub(super) fn own_totals(&self) -> Totals {
        Totals {
            revisions: self.revision,
            checksum: self.checksum,
            names_with_data: u32::from(!self.sets.is_empty() || !self.ptrs.is_empty()),
        }
    }

    /// RFC 4592 section 2.2.2: a name exists if it or a descendant owns a record.
    pub(super) fn exists(&self) -> bool {
        self.own_totals().names_with_data != 0 || self.below.names_with_data != 0
    }

    pub(super) fn is_apex(&self) -> bool {
        self.flags & HAS_SOA != 0
    }

    pub(super) fn has_ns(&self) -> bool {
        self.flags & HAS_NS != 0
    }

    pub(super) fn has_dname(&self) -> bool {
        self.flags & HAS_DNAME != 0
    }

    pub(crate) fn sets(&self) -> impl Iterator<Item = Set<'a>> + use<'a> {
        let mut bytes = Cursor(self.sets);
        std::iter::from_fn(move || {
            let (rtype, ttl, length) = (bytes.u16()?, bytes.u32()?, bytes.u32()?);
            let values = bytes.take(length as usize)?;
            Some(Set { rtype, ttl, values })
        })
    }

    pub(crate) fn set(&self, rtype: u16) -> Option<Set<'a>> {
        self.sets().find(|set| set.rtype == rtype)
    }

    /// The SOA with the serial's base.
    pub(super) fn stored_soa(&self) -> Option<Soa<'a>> {
        let set = self.set(SOA)?;
        let (names, &numbers) = set.values().next()?.split_last_chunk()?;
        let ttl = set.ttl;
        Some(Soa {
            ttl,
            names,
            numbers,
        })
    }

    /// The SOA as served. With no mark, its serial has grown with every write at or below it.
    pub(crate) fn soa(&self) -> Option<Soa<'a>> {
        let mut soa = self.stored_soa()?;
        let writes = self.revision.wrapping_add(self.below.revisions);
        let serial = match self.mark {
            Some(mark) => SerialMark::from_bytes(mark).serial as u32,
            None => soa.serial().wrapping_add(writes),
        };
        soa.numbers[..4].copy_from_slice(&serial.to_be_bytes());
        Some(soa)
    }
}

/// Packs the well-formed values of an RRset, and returns whether there were any.
fn encode_set(rrset: &RRset, serial_base: Option<u32>, out: &mut Vec<u8>) -> bool {
    let start = out.len();
    out.extend_from_slice(&rrset.rtype.to_be_bytes());
    // RFC 2181 section 8: clients read a larger TTL as zero.
    out.extend_from_slice(&rrset.ttl.min(i32::MAX as u32).to_be_bytes());
    out.extend_from_slice(&[0; 4]);
    let values_at = out.len();
    for rdata in &rrset.rdatas {
        if is_well_formed(rrset.rtype, rdata) {
            out.extend_from_slice(&(rdata.len() as u16).to_be_bytes());
            out.extend_from_slice(rdata);
            if let (SOA, Some(base)) = (rrset.rtype, serial_base) {
                let serial_at = out.len() - SOA_NUMBERS_BYTES;
                out[serial_at..][..4].copy_from_slice(&base.to_be_bytes());
            }
        }
    }
    let length = (out.len() - values_at) as u32;
    out[values_at - 4..values_at].copy_from_slice(&length.to_be_bytes());
    if length == 0 {
        out.truncate(start);
    }
    length != 0
}

fn is_well_formed(rtype: u16, rdata: &[u8]) -> bool {
    // The full check goes through text, which is too slow for the types that come in millions.
    let shape_says_all = matches!(rtype, A | AAAA | TXT) || NameFields::of(rtype).is_some();
    wire::is_servable(rtype, rdata) && (shape_says_all || text::check_rdata(rtype, rdata).is_ok())
}

/// An RRset, borrowed from an entry. It is never empty, and its values are well formed.
#[derive(Clone, Copy)]
pub(crate) struct Set<'a> {
    pub rtype: u16,
    pub ttl: u32,
    values: &'a [u8],
}

impl<'a> Set<'a> {
    pub(crate) fn values(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let mut bytes = Cursor(self.values);
        std::iter::from_fn(move || bytes.sized())
    }
}

pub(crate) struct Soa<'a> {
    pub ttl: u32,
    pub names: &'a [u8],
    pub numbers: [u8; SOA_NUMBERS_BYTES],
}

impl Soa<'_> {
    pub(crate) fn serial(&self) -> u32 {
        u32::from_be_bytes(self.numbers.as_chunks().0[0])
    }

    /// How long a negative answer may be cached (RFC 2308 section 3).
    pub(crate) fn negative_ttl(&self) -> u32 {
        let minimum = u32::from_be_bytes(self.numbers.as_chunks().0[4]);
        self.ttl.min(minimum)
    }
}
