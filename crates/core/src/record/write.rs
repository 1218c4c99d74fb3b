//! The unit of replication: one signed, immutable state of one name.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use minicbor::{Decode, Decoder, Encode};

use super::rrset::{NS, SOA};
use super::shared_bytes::Slice;
use super::signing::{Unsigned, VerifyEach};
use super::simple::Simple;
use super::version_vector::{Dot, VersionEntry, VersionVector};
use crate::record::check_wire;
use crate::record::hash_prefix;
use crate::{Identity, Name, NodeId, Verifier};

/// Room for about 20,000 writers of one name.
pub(crate) const MAX_WRITE_BYTES: usize = 1 << 20;
pub(crate) const SIGNATURE_BYTES: usize = 64;

/// A write in its original bytes: a CBOR body, then the writer's signature.
///
/// It is stored and relayed as it is, so that signatures and unknown fields survive old nodes.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Write(Slice);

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

#[derive(Encode, Decode)]
pub(crate) struct Body<'a> {
    #[cbor(b(0), with = "minicbor::bytes")]
    pub name: &'a [u8],
    #[n(1)]
    pub history: History,
    #[b(2)]
    pub rrsets: Vec<StoredRRset<'a>>,
    /// In an administrator's write: a revoked node's write that stays in force.
    #[cbor(b(3), with = "minicbor::bytes")]
    pub kept: Option<&'a [u8]>,
}

#[derive(Encode, Decode)]
pub(crate) struct History {
    #[cbor(n(0), with = "minicbor::bytes")]
    pub public_key: [u8; 32],
    #[n(1)]
    pub incarnation: u64,
    #[n(2)]
    pub stamp: u64,
    /// How often this writer has written the name, this time included.
    #[n(3)]
    pub writes: u64,
    /// What it saw of other writers.
    #[n(4)]
    pub seen: Vec<VersionEntry>,
    #[n(5)]
    pub serial_base: Option<u32>,
    /// Under an administrator: the other nodes' writes to the name that it saw.
    #[n(6)]
    pub parents: Option<Vec<WriteId>>,
    /// It carries a node record or a live record.
    #[n(7)]
    pub has_owned_values: Option<bool>,
}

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
}

#[derive(Encode, Decode)]
pub(crate) struct StoredValue<'a> {
    #[cbor(b(0), with = "minicbor::bytes")]
    pub rdata: &'a [u8],
    #[n(1)]
    pub origin: Origin,
    /// The write that put the value there; `None` means this one.
    #[n(2)]
    pub birth: Option<Dot>,
}

/// How a value came to be. Numbers not known here behave as `ADD`, and are carried along.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
#[cbor(transparent)]
pub(crate) struct Origin(pub(crate) u8);

impl Origin {
    pub const ADD: Self = Self(0);
    pub const SET: Self = Self(1);
    /// Stands in until a real value of its type exists.
    pub const PLACEHOLDER: Self = Self(2);
    pub const LIVE: Self = Self(3);
    pub const NODE: Self = Self(4);

    pub fn is_owned(self) -> bool {
        matches!(self, Self::LIVE | Self::NODE)
    }
}

impl History {
    /// For a write that saw nothing, and whose bytes depend on its content alone.
    pub fn timeless(author: &Identity) -> Self {
        Self {
            public_key: author.public_key(),
            incarnation: 0,
            stamp: 0,
            writes: 1,
            seen: Vec::new(),
            serial_base: None,
            parents: None,
            has_owned_values: None,
        }
    }

    pub fn dot(&self) -> Dot {
        Dot {
            stamp: self.stamp,
            node: NodeId::of_public_key(&self.public_key),
            incarnation: self.incarnation,
        }
    }

    pub fn clock(&self) -> VersionVector {
        let mut clock = VersionVector::default();
        clock.join(self.seen.iter().copied());
        clock.join([VersionEntry {
            node: NodeId::of_public_key(&self.public_key),
            stamp: self.stamp,
            writes: self.writes,
            incarnation: Some(self.incarnation),
        }]);
        clock
    }
}

impl Write {
    /// Takes a write from the network, checking its form and its signature.
    pub fn verified(bytes: &[u8]) -> Result<Self, WriteError> {
        VerifyEach::default().verify(bytes)
    }

    /// They must parse.
    pub(crate) fn of_sound_bytes(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }

    /// Takes a write whose signature was checked before it was stored.
    pub fn from_store(bytes: &[u8]) -> Result<Self, WriteError> {
        parse(bytes).map(|_| Self(bytes.into()))
    }

    /// As `from_store`, for a part of a block that it then shares. That saves a sixth of a write's
    /// memory, but the block stays for as long as any of its writes does.
    pub fn from_block(block: &Arc<[u8]>, part: Range<usize>) -> Result<Self, WriteError> {
        let bytes = Slice::of(block, part).ok_or(WriteError::Malformed)?;
        let signed = bytes.split_last_chunk::<SIGNATURE_BYTES>();
        let simple = signed.and_then(|(body, _)| Simple::of(body));
        let is_plainly_sound = bytes.len() <= usize::from(u16::MAX)
            && simple.is_some_and(|simple| is_canonical(simple.name));
        if !is_plainly_sound {
            parse(&bytes)?;
        }
        Ok(Self(bytes))
    }

    /// Moves the writes into one block that they share.
    pub(crate) fn pack(writes: &mut [&mut Self]) {
        let bytes = writes.iter().map(|write| write.as_bytes());
        let (block, mut start) = (bytes.collect::<Vec<_>>().concat().into(), 0);
        for write in writes {
            let end = start + write.0.len();
            if let Some(slice) = Slice::of(&block, start..end) {
                write.0 = slice;
            }
            start = end;
        }
    }

    /// Creates a zone with a placeholder SOA and NS.
    ///
    /// Every node makes the very same bytes, so any number of them can create one zone without a
    /// conflict, and the apex does not collect a write from each.
    pub fn zone_genesis(apex: &Name) -> Self {
        const SERVER: &[u8] = b"\x09localhost\0";
        const MAILBOX: &[u8] = b"\x06nobody\x07invalid\0";
        // Serial, refresh, retry, expire, and a short life for negative answers.
        let timers = [1_u32, 3600, 600, 2_419_200, 10].map(u32::to_be_bytes);
        let soa = [SERVER, MAILBOX, timers.as_flattened()].concat();
        let placeholder = |rtype, rdata| StoredRRset {
            rtype,
            ttl: 3600,
            values: vec![StoredValue {
                rdata,
                origin: Origin::PLACEHOLDER,
                birth: None,
            }],
        };
        let nobody = Identity::nobody();
        let body = Body {
            name: apex.as_wire(),
            history: History {
                serial_base: Some(1),
                ..History::timeless(&nobody)
            },
            kept: None,
            rrsets: vec![placeholder(NS, SERVER), placeholder(SOA, &soa)],
        };
        Self::sign(&body, &nobody).expect("two short records are far below the size limit")
    }

    pub(crate) fn sign(body: &Body<'_>, author: &Identity) -> Result<Self, WriteError> {
        Ok(Unsigned::new(body)?.sign(author))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// A hash of the bytes, for use as a key in a store.
    pub fn id(&self) -> [u8; 16] {
        Self::id_of(&self.0)
    }

    /// The id that these bytes would have as a write.
    pub fn id_of(bytes: &[u8]) -> [u8; 16] {
        id_of(bytes).0
    }

    pub fn name(&self) -> Name {
        Name::from_wire(self.name_wire()).expect(PARSED)
    }

    pub fn dot(&self) -> Dot {
        self.history().dot()
    }

    /// The version vector: every write to the name that this one saw, and itself.
    pub fn version_vector(&self) -> Vec<VersionEntry> {
        self.history().clock().marks().collect()
    }

    /// Whether the name has, or once had, an SOA.
    pub(crate) fn declares_apex(&self) -> bool {
        self.simple().is_none() && self.history().serial_base.is_some()
    }

    /// Whether it wraps another write, as `Administrator::keep` does.
    pub(crate) fn is_countersignature(&self) -> bool {
        self.body().kept.is_some()
    }

    pub(crate) fn has_owned_values(&self) -> bool {
        self.simple().is_none() && self.history().has_owned_values == Some(true)
    }

    /// Whether it carries anything but node records.
    pub(crate) fn has_user_data(&self) -> bool {
        let rrsets = self.body().rrsets;
        rrsets
            .iter()
            .flat_map(|rrset| &rrset.values)
            .any(|value| value.origin != Origin::NODE)
    }

    /// Whether it carries its own writer's node record, whatever its marks say.
    pub(crate) fn has_own_node_record(&self) -> bool {
        let (rrsets, writer) = (self.body().rrsets, self.dot().node);
        let mut values = rrsets.iter().flat_map(|rrset| &rrset.values);
        values.any(|it| it.origin == Origin::NODE && it.birth.is_none_or(|dot| dot.node == writer))
    }

    pub(crate) fn has_live_values(&self) -> bool {
        self.has_owned_values() && {
            let rrsets = self.body().rrsets;
            rrsets
                .iter()
                .flat_map(|rrset| &rrset.values)
                .any(|value| value.origin == Origin::LIVE)
        }
    }

    pub(crate) fn simple(&self) -> Option<Simple<'_>> {
        Simple::of(&self.0)
    }

    pub(crate) fn name_wire(&self) -> &[u8] {
        name_of(&self.0).expect(PARSED)
    }

    pub(crate) fn history(&self) -> History {
        let mut decoder = Decoder::new(&self.0);
        let name = decoder.array().and_then(|_| decoder.bytes());
        name.and_then(|_| decoder.decode()).expect(PARSED)
    }

    pub(crate) fn body(&self) -> Body<'_> {
        minicbor::decode(&self.0).expect(PARSED)
    }
}

const PARSED: &str = "a Write is only ever made from bytes that parse";

/// The owner name of bytes that may or may not be a write.
pub(crate) fn name_of(bytes: &[u8]) -> Option<&[u8]> {
    let mut decoder = Decoder::new(bytes);
    decoder.array().and_then(|_| decoder.bytes()).ok()
}

pub(crate) fn id_of(bytes: &[u8]) -> WriteId {
    WriteId(hash_prefix(blake3::hash(bytes).as_bytes()))
}

/// The bytes and body of the write that another keeps in force.
pub(crate) fn parse_kept<'a>(outer: &Body<'a>) -> Option<(&'a [u8], Body<'a>)> {
    let bytes = outer.kept?;
    let (body, ..) = parse(bytes).ok()?;
    (body.name == outer.name).then_some((bytes, body))
}

fn is_canonical(name: &[u8]) -> bool {
    check_wire(name).is_ok() && !name.iter().any(u8::is_ascii_uppercase)
}

pub(crate) fn parse(bytes: &[u8]) -> Result<(Body<'_>, &[u8], &[u8; SIGNATURE_BYTES]), WriteError> {
    if bytes.len() > MAX_WRITE_BYTES {
        return Err(WriteError::TooLarge);
    }
    let (signed, signature) = bytes.split_last_chunk().ok_or(WriteError::Malformed)?;
    let body: Body = minicbor::decode(signed).map_err(|_| WriteError::Malformed)?;
    let name_is_canonical = name_of(signed) == Some(body.name) && is_canonical(body.name);
    let mut values = body.rrsets.iter().flat_map(|rrset| &rrset.values);
    if name_is_canonical && values.all(|value| value.rdata.len() <= usize::from(u16::MAX)) {
        Ok((body, signed, signature))
    } else {
        Err(WriteError::Malformed)
    }
}

impl fmt::Debug for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Dot { node, stamp, .. } = self.dot();
        write!(f, "Write({} by {node:?} at {stamp})", self.name())
    }
}
