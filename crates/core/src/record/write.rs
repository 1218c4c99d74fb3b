//! The unit of replication: one signed, immutable state of one name.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::body::{
    Body, History, Origin, WriteError, WriteId, has_countersigned_field, history_of, name_of, parse,
};
use super::id::NodeId;
use super::name::Name;
use super::shared_bytes::SharedBytes;
use super::version_vector::{Dot, VersionEntry};

const VALIDATED: &str = "a Write is only ever made from bytes that parse";

/// A write in its original bytes: a CBOR body, then the writer's signature.
///
/// It is stored and relayed as it is, so that signatures and unknown fields survive old nodes.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Write(SharedBytes);

impl Write {
    /// Builds a write from bytes that the caller has just encoded or validated.
    pub(super) fn from_valid_bytes(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }

    /// Takes a write whose signature was checked before it was stored. Only its form is checked.
    pub fn from_store(bytes: &[u8]) -> Result<Self, WriteError> {
        parse(bytes).map(|_| Self(bytes.into()))
    }

    /// As `from_store`, but shares `block` instead of copying `part` of it. That saves a sixth of a
    /// write's memory, but the block stays allocated for as long as any of its writes does.
    pub fn from_block(block: &Arc<[u8]>, part: Range<usize>) -> Result<Self, WriteError> {
        let bytes = SharedBytes::of(block, part).ok_or(WriteError::Malformed)?;
        parse(&bytes)?;
        Ok(Self(bytes))
    }

    /// Copies the writes into one new block that they share, and lets go of their old blocks.
    pub(crate) fn pack(writes: &mut [&mut Self]) {
        let bytes = writes.iter().map(|write| write.as_bytes());
        let (block, mut start) = (bytes.collect::<Vec<_>>().concat().into(), 0);
        for write in writes {
            let end = start + write.0.len();
            if let Some(bytes) = SharedBytes::of(&block, start..end) {
                write.0 = bytes;
            }
            start = end;
        }
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Its length, which is what it counts for in a quota.
    pub(crate) fn size_bytes(&self) -> u64 {
        self.0.len() as u64
    }

    /// A hash of the bytes, for use as a key in a store.
    pub fn id(&self) -> [u8; 16] {
        Self::id_of(&self.0)
    }

    /// The id that these bytes would have as a write.
    pub fn id_of(bytes: &[u8]) -> [u8; 16] {
        WriteId::of(bytes).0
    }

    /// The owner name.
    pub fn name(&self) -> Name {
        Name::from_wire(self.name_wire()).expect(VALIDATED)
    }

    /// Who wrote it, and when.
    pub fn dot(&self) -> Dot {
        self.history().dot()
    }

    /// The version vector: every write to the name that this one saw, and itself.
    pub fn version_vector(&self) -> Vec<VersionEntry> {
        self.history().version_vector().entries().collect()
    }

    /// Whether the name has, or once had, an SOA.
    pub(crate) fn declares_apex(&self) -> bool {
        self.history().serial_base.is_some()
    }

    /// Whether it saw any write to its name but those of its own incarnation.
    pub(crate) fn has_seen_others(&self) -> bool {
        !self.history().seen.is_empty()
    }

    /// Whether it wraps another write, as `Administrator::keep` does.
    pub(crate) fn is_countersignature(&self) -> bool {
        self.body().countersigned.is_some()
    }

    /// The write inside a countersignature. Its own signature is unchecked.
    pub(crate) fn countersigned_write(&self) -> Option<Self> {
        let body = has_countersigned_field(&self.0).then(|| self.body())?;
        let (bytes, _) = body.countersigned_write()?;
        Some(Self(bytes.into()))
    }

    /// Whether it says that it carries a node record or a live record. A liar may not say so.
    pub(crate) fn has_owned_values(&self) -> bool {
        self.history().has_owned_values == Some(true)
    }

    /// Whether it carries anything but node records.
    pub(crate) fn has_user_data(&self) -> bool {
        self.body().values().any(|it| it.origin != Origin::NODE)
    }

    /// Whether it carries its own writer's node record, whatever `has_owned_values` says.
    pub(crate) fn has_own_node_record(&self) -> bool {
        let (body, writer) = (self.body(), self.dot().node);
        let mut values = body.values();
        values.any(|it| it.origin == Origin::NODE && it.dot.is_none_or(|dot| dot.node == writer))
    }

    pub(crate) fn has_live_values(&self) -> bool {
        self.has_owned_values() && self.body().values().any(|it| it.origin == Origin::LIVE)
    }

    /// Whether it has values that are neither node records nor live records.
    pub(crate) fn has_ordinary_values(&self) -> bool {
        self.body().values().any(|it| !it.origin.is_owned())
    }

    /// Whether it carries a live record, or a node record, of this node.
    pub(crate) fn has_values_of(&self, owner: NodeId, origin: Origin) -> bool {
        self.owned_dots(origin).iter().any(|dot| dot.node == owner)
    }

    /// The dots of the live records, or the node records, that it carries.
    pub(crate) fn owned_dots(&self, origin: Origin) -> BTreeSet<Dot> {
        if !self.has_owned_values() {
            return BTreeSet::new();
        }
        let (body, own_dot) = (self.body(), self.dot());
        let owned = body.values().filter(|it| it.origin == origin);
        owned.map(|it| it.dot.unwrap_or(own_dot)).collect()
    }

    /// The type, first dot and data of each value, as it states them.
    pub(crate) fn carried_values(&self) -> BTreeSet<(u16, Dot, &[u8])> {
        let body = self.body();
        let (mut values, own_dot) = (BTreeSet::new(), body.history.dot());
        for rrset in body.rrsets {
            values.extend(rrset.values.iter().map(|value| {
                let dot = value.first_dot.or(value.dot).unwrap_or(own_dot);
                (rrset.rtype, dot, value.rdata)
            }));
        }
        values
    }

    pub(crate) fn name_wire(&self) -> &[u8] {
        name_of(&self.0).expect(VALIDATED)
    }

    pub(crate) fn history(&self) -> History {
        history_of(&self.0).expect(VALIDATED)
    }

    pub(crate) fn body(&self) -> Body<'_> {
        minicbor::decode(&self.0).expect(VALIDATED)
    }
}

impl fmt::Debug for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Dot { node, stamp, .. } = self.dot();
        write!(f, "Write({} by {node:?} at {stamp})", self.name())
    }
}
