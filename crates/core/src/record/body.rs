//! The byte format of a write: a CBOR body, then the writer's signature.
//!
//! Fields may be added at the end of any structure. Older nodes skip them, and relay them intact.

use std::collections::BTreeSet;

use minicbor::{Decode, Decoder, Encode};

use super::floor_scope::FloorScope;
use super::id::{Identity, NodeId, hash_prefix};
use super::name::check_wire;
use super::version_vector::{Dot, VersionEntry, VersionVector};

/// The largest write. Its version vector has room for about 20,000 writers of one name.
pub(crate) const MAX_WRITE_BYTES: usize = 1 << 20;
pub(super) const SIGNATURE_BYTES: usize = 64;

/// Why some bytes are not a write.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum WriteError {
    #[error("the write is malformed")]
    Malformed,
    #[error("the write is larger than 1 MiB")]
    TooLarge,
    #[error("the write's signature does not match")]
    BadSignature,
}

/// The part of a write that is signed.
#[derive(Encode, Decode)]
pub(crate) struct Body<'a> {
    /// The owner name, in wire form and lower case.
    #[cbor(b(0), with = "minicbor::bytes")]
    pub name: &'a [u8],
    #[n(1)]
    pub history: History,
    /// All of the name's records, as the writer left them. A tombstone has none.
    #[b(2)]
    pub rrsets: Vec<StoredRRset<'a>>,
    /// In an administrator's countersignature: the write that is to outlast its writer's
    /// revocation.
    #[cbor(b(3), with = "minicbor::bytes")]
    pub countersigned: Option<&'a [u8]>,
}

/// Who made a write, when, and what it had seen.
#[derive(Encode, Decode)]
pub(crate) struct History {
    #[cbor(n(0), with = "minicbor::bytes")]
    pub public_key: [u8; 32],
    #[n(1)]
    pub incarnation: u64,
    #[n(2)]
    pub stamp: u64,
    /// How often this incarnation has written the name, this time included.
    #[n(3)]
    pub writes: u64,
    /// The version vector, without the entry that the fields above make up.
    #[n(4)]
    pub seen: Vec<VersionEntry>,
    /// The highest SOA serial ever written to the name. Its presence makes the name an apex.
    #[n(5)]
    pub serial_base: Option<u32>,
    /// Under an administrator: the other nodes' writes to the name that it saw.
    #[n(6)]
    pub parents: Option<Vec<WriteId>>,
    /// Whether it carries a node record or a live record.
    #[n(7)]
    pub has_owned_values: Option<bool>,
    /// Under an administrator: how many entries at the end of `seen` are hearsay.
    ///
    /// Each is the dot of a value that was removed, and that the writer knew only from a third
    /// node's write. Nodes with an administrator read it as that one dot, so that a liar cannot make
    /// an honest write cover more. Other nodes read it as any entry.
    #[n(8)]
    pub hearsay: Option<usize>,
    /// Which incarnations the floors in `seen` stand for.
    #[n(9)]
    pub floor_scopes: Option<Vec<FloorScope>>,
}

/// A hash of a write's bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Encode, Decode)]
#[cbor(transparent)]
pub(crate) struct WriteId(#[cbor(with = "minicbor::bytes")] pub [u8; 16]);

#[derive(Encode, Decode)]
pub(crate) struct StoredRRset<'a> {
    #[n(0)]
    pub rtype: u16,
    #[n(1)]
    pub ttl: u32,
    #[b(2)]
    pub values: Vec<StoredValue<'a>>,
    /// Whether a user gave the TTL; `None` means that they did unless it is the default.
    #[n(3)]
    pub is_ttl_given: Option<bool>,
    /// The dot of the write that gave the TTL; `None` means that of the newest value.
    #[n(4)]
    pub ttl_dot: Option<Dot>,
}

#[derive(Encode, Decode)]
pub(crate) struct StoredValue<'a> {
    #[cbor(b(0), with = "minicbor::bytes")]
    pub rdata: &'a [u8],
    #[n(1)]
    pub origin: Origin,
    /// The dot of the write that added the value; `None` means this write.
    #[n(2)]
    pub dot: Option<Dot>,
    /// If `dot` is that of a write that adopted the value: the dot that it had before.
    #[n(3)]
    pub first_dot: Option<Dot>,
}

/// The kind of edit that added a value. Unknown numbers behave as `ADD`, and are carried along.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
#[cbor(transparent)]
pub(crate) struct Origin(u8);

impl Origin {
    pub const ADD: Self = Self(0);
    pub const SET: Self = Self(1);
    /// Stands in until a real value of its type exists.
    pub const PLACEHOLDER: Self = Self(2);
    pub const LIVE: Self = Self(3);
    pub const NODE: Self = Self(4);

    /// Whether the value belongs to the node that added it.
    pub fn is_owned(self) -> bool {
        matches!(self, Self::LIVE | Self::NODE)
    }
}

impl WriteId {
    pub(super) fn of(bytes: &[u8]) -> Self {
        Self(hash_prefix(blake3::hash(bytes).as_bytes()))
    }
}

impl History {
    /// The history of a write that saw nothing, and is the same whenever its author makes it.
    pub fn fixed(author: &Identity) -> Self {
        Self {
            public_key: author.public_key(),
            incarnation: 0,
            stamp: 0,
            writes: 1,
            seen: Vec::new(),
            serial_base: None,
            parents: None,
            has_owned_values: None,
            hearsay: None,
            floor_scopes: None,
        }
    }

    pub fn dot(&self) -> Dot {
        Dot {
            stamp: self.stamp,
            node: NodeId::of_public_key(&self.public_key),
            incarnation: self.incarnation,
        }
    }

    /// Covers the write itself and all that it claims to have seen.
    pub fn version_vector(&self) -> VersionVector {
        self.vector_of(&self.seen)
    }

    /// The version vector without its hearsay, and the dots of the hearsay.
    pub fn split_hearsay(&self) -> (VersionVector, BTreeSet<Dot>) {
        let first = self.seen.len().saturating_sub(self.hearsay.unwrap_or(0));
        let (seen, hearsay) = self.seen.split_at(first);
        let dots = hearsay.iter().filter_map(VersionEntry::last_dot);
        (self.vector_of(seen), dots.collect())
    }

    fn vector_of(&self, seen: &[VersionEntry]) -> VersionVector {
        let own = VersionEntry {
            node: NodeId::of_public_key(&self.public_key),
            stamp: self.stamp,
            writes: self.writes,
            incarnation: Some(self.incarnation),
        };
        let scopes = self.floor_scopes.as_deref().unwrap_or_default();
        VersionVector::new(seen.iter().copied().chain([own]), scopes)
    }
}

impl<'a> Body<'a> {
    /// The values of all types.
    pub fn values(&self) -> impl Iterator<Item = &StoredValue<'a>> {
        self.rrsets.iter().flat_map(|rrset| &rrset.values)
    }

    /// The bytes and body of the write that this one countersigns, if that is to the same name.
    pub(super) fn countersigned_write(&self) -> Option<(&'a [u8], Self)> {
        let bytes = self.countersigned?;
        let body = parse(bytes).ok()?.body;
        (body.name == self.name).then_some((bytes, body))
    }
}

/// A well-formed write, whose signature is still unchecked.
pub(super) struct Parsed<'a> {
    pub body: Body<'a>,
    /// The bytes that the signature is over.
    pub signed: &'a [u8],
    pub signature: &'a [u8; SIGNATURE_BYTES],
}

/// Checks that bytes from anywhere have the form of a write.
pub(super) fn parse(bytes: &[u8]) -> Result<Parsed<'_>, WriteError> {
    if bytes.len() > MAX_WRITE_BYTES {
        return Err(WriteError::TooLarge);
    }
    let (signed, signature) = bytes.split_last_chunk().ok_or(WriteError::Malformed)?;
    let body: Body = minicbor::decode(signed).map_err(|_| WriteError::Malformed)?;
    let is_name_canonical = name_of(signed) == Some(body.name)
        && check_wire(body.name).is_ok()
        && !body.name.iter().any(u8::is_ascii_uppercase);
    let fits_a_record = |value: &StoredValue| value.rdata.len() <= usize::from(u16::MAX);
    if !is_name_canonical || !body.values().all(fits_a_record) {
        return Err(WriteError::Malformed);
    }
    Ok(Parsed {
        body,
        signed,
        signature,
    })
}

/// Decodes only the owner name of bytes that may be a write.
pub(crate) fn name_of(bytes: &[u8]) -> Option<&[u8]> {
    let mut decoder = Decoder::new(bytes);
    decoder.array().and_then(|_| decoder.bytes()).ok()
}

/// Whether bytes that may be a write have room for a countersigned one. It decodes no field.
pub(super) fn has_countersigned_field(bytes: &[u8]) -> bool {
    !matches!(Decoder::new(bytes).array(), Ok(Some(..=3)))
}

/// Decodes the history of bytes that may be a write, and not the records after it.
pub(super) fn history_of(bytes: &[u8]) -> Option<History> {
    let mut decoder = Decoder::new(bytes);
    let name = decoder.array().and_then(|_| decoder.bytes());
    name.and_then(|_| decoder.decode()).ok()
}
