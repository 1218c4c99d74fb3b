//! What the table holds for one name, and its packed form.

use ringdns_core::{NameView, RRset};

use crate::text;
use crate::wire::{self, A, AAAA, Cursor, DNAME, NS, NameFields, SOA, SOA_NUMBERS_BYTES, TXT};

// Flags spare a walk towards the apex from reading each ancestor's records.
const HAS_SOA: u8 = 1;
const HAS_NS: u8 = 2;
const HAS_DNAME: u8 = 4;
// These say which parts the packed form has.
const HAS_CLAIMS: u8 = 8;
const HAS_BELOW: u8 = 16;

/// Sums over many names. They wrap, so a difference is a tally too, and serials wrap anyway.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Tally {
    pub revisions: u32,
    pub live_names: u32,
}

impl Tally {
    pub(super) fn add(&mut self, other: Self) {
        self.revisions = self.revisions.wrapping_add(other.revisions);
        self.live_names = self.live_names.wrapping_add(other.live_names);
    }

    pub(super) fn minus(self, other: Self) -> Self {
        Self {
            revisions: self.revisions.wrapping_sub(other.revisions),
            live_names: self.live_names.wrapping_sub(other.live_names),
        }
    }

    pub(super) fn encode(self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.revisions.to_be_bytes());
        out.extend_from_slice(&self.live_names.to_be_bytes());
    }

    pub(super) fn decode(bytes: &mut Cursor) -> Option<Self> {
        Some(Self {
            revisions: bytes.u32()?,
            live_names: bytes.u32()?,
        })
    }
}

/// A name that has records, had some, or has such names below it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Entry<'a> {
    pub name: &'a [u8],
    flags: u8,
    revision: u32,
    /// All names strictly below this one: it gives empty non-terminals and serials.
    pub(super) below: Tally,
    /// At a reverse name, the owners of that address: see [`super::reverse`].
    pub(super) claims: &'a [u8],
    /// For each RRset: type, TTL, length, and values that each follow their length.
    /// An SOA holds the serial's base.
    pub(super) sets: &'a [u8],
}

impl<'a> Entry<'a> {
    /// A missing value is an entry with nothing in it.
    pub(super) fn decode(name: &'a [u8], value: Option<&'a [u8]>) -> Self {
        let decoded = value.and_then(|value| {
            let mut bytes = Cursor(value);
            let (flags, revision) = (bytes.u8()?, bytes.u32()?);
            let below = match flags & HAS_BELOW {
                0 => Tally::default(),
                _ => Tally::decode(&mut bytes)?,
            };
            let claims_bytes = match flags & HAS_CLAIMS {
                0 => 0,
                _ => bytes.u32()?,
            };
            Some(Self {
                name,
                flags: flags & !(HAS_CLAIMS | HAS_BELOW),
                revision,
                below,
                claims: bytes.take(claims_bytes as usize)?,
                sets: bytes.0,
            })
        });
        decoded.unwrap_or(Self {
            name,
            ..Self::default()
        })
    }

    /// Writes nothing if there is nothing to remember.
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        if self.own_tally() != Tally::default() || self.below != Tally::default() {
            self.encode_head(out);
            out.extend_from_slice(self.sets);
        }
    }

    fn encode_head(&self, out: &mut Vec<u8>) {
        let has_claims = !self.claims.is_empty();
        let has_below = self.below != Tally::default();
        let parts = (u8::from(has_claims) * HAS_CLAIMS) | (u8::from(has_below) * HAS_BELOW);
        out.push(self.flags | parts);
        out.extend_from_slice(&self.revision.to_be_bytes());
        if has_below {
            self.below.encode(out);
        }
        if has_claims {
            out.extend_from_slice(&(self.claims.len() as u32).to_be_bytes());
            out.extend_from_slice(self.claims);
        }
    }

    /// Writes the entry of a name on its own. Values that no client could read are left out.
    pub(super) fn encode_view(view: &NameView, out: &mut Vec<u8>) {
        let flags_at = out.len();
        let head = Self {
            revision: view.revision as u32,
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
    pub(super) fn own_tally(&self) -> Tally {
        Tally {
            revisions: self.revision,
            live_names: u32::from(!self.sets.is_empty() || !self.claims.is_empty()),
        }
    }

    /// RFC 4592 section 2.2.2: a name exists if it or a descendant owns a record.
    pub(super) fn exists(&self) -> bool {
        self.own_tally().live_names != 0 || self.below.live_names != 0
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

    /// The SOA as served: its serial has grown with every write at or below this name.
    pub(crate) fn soa(&self) -> Option<Soa<'a>> {
        let set = self.set(SOA)?;
        let (names, &numbers) = set.values().next()?.split_last_chunk()?;
        let ttl = set.ttl;
        let mut soa = Soa {
            ttl,
            names,
            numbers,
        };
        let writes = self.revision.wrapping_add(self.below.revisions);
        let serial = soa.serial().wrapping_add(writes);
        soa.numbers[..4].copy_from_slice(&serial.to_be_bytes());
        Some(soa)
    }
}

/// Returns whether any value was fit to serve.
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

/// An RRset in place. It is never empty, and its values have their type's shape.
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

    /// RFC 2308 section 3.
    pub(crate) fn negative_ttl(&self) -> u32 {
        let minimum = u32::from_be_bytes(self.numbers.as_chunks().0[4]);
        self.ttl.min(minimum)
    }
}
