//! Node identities and positions on the ring.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use ed25519_dalek::{Signer, SigningKey};

/// A node's id and position on the ring: a hash of its public key. Prints as 32 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u128);

impl NodeId {
    pub(crate) fn of_public_key(key: &[u8; 32]) -> Self {
        let hash = blake3::derive_key("ringdns 1 node id", key);
        Self(u128::from_be_bytes(hash_prefix(&hash)))
    }

    /// The id of [`Identity::nobody`].
    pub(crate) fn nobody() -> Self {
        static ID: LazyLock<NodeId> = LazyLock::new(|| Identity::nobody().id());
        *ID
    }

    /// How far `other` lies clockwise from here.
    pub fn distance_to(self, other: Self) -> u128 {
        other.0.wrapping_sub(self.0)
    }

    /// Whether this lies strictly inside the clockwise arc. Equal ends mean the whole ring.
    pub(crate) fn is_between(self, after: Self, before: Self) -> bool {
        self != after && (after == before || after.distance_to(self) < after.distance_to(before))
    }

    /// The ids that are [between](Self::is_between) two others, as at most two ranges.
    pub(crate) fn ranges_between(
        after: Self,
        before: Self,
    ) -> impl Iterator<Item = RangeInclusive<Self>> {
        let (first, last) = (after.0.checked_add(1), before.0.checked_sub(1));
        let ends = match after < before {
            true => [first.zip(last), None],
            false => [first.zip(Some(u128::MAX)), Some(0).zip(last)],
        };
        let ranges = ends.into_iter().flatten().map(|(a, b)| Self(a)..=Self(b));
        ranges.filter(|ids| !ids.is_empty())
    }

    /// The position `distance` further clockwise.
    pub(crate) fn plus(self, distance: u128) -> Self {
        Self(self.0.wrapping_add(distance))
    }
}

/// The first `N` bytes of a hash.
pub(crate) fn hash_prefix<const N: usize>(hash: &[u8; 32]) -> [u8; N] {
    std::array::from_fn(|index| hash[index])
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0 >> 96)
    }
}

impl std::str::FromStr for NodeId {
    type Err = hex::FromHexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        hex::FromHex::from_hex(text).map(|bytes| Self(u128::from_be_bytes(bytes)))
    }
}

impl<C> minicbor::Encode<C> for NodeId {
    fn encode<W: minicbor::encode::Write>(
        &self,
        encoder: &mut minicbor::Encoder<W>,
        _: &mut C,
    ) -> Result<(), minicbor::encode::Error<W::Error>> {
        encoder.bytes(&self.0.to_be_bytes())?.ok()
    }
}

impl<C> minicbor::Decode<'_, C> for NodeId {
    fn decode(
        decoder: &mut minicbor::Decoder<'_>,
        _: &mut C,
    ) -> Result<Self, minicbor::decode::Error> {
        let bytes = decoder.bytes()?.try_into();
        let bytes = bytes.map_err(|_| minicbor::decode::Error::message("an id has 16 bytes"))?;
        Ok(Self(u128::from_be_bytes(bytes)))
    }
}

/// A node's signing key, and its incarnation: a random number drawn at each start.
///
/// The incarnation keeps a cloned disk or a restored backup from reusing a dot.
#[derive(Clone)]
pub struct Identity {
    key: SigningKey,
    id: NodeId,
    incarnation: u64,
}

impl Identity {
    /// The same node as another writer, whose dots cannot clash with this one's.
    pub(crate) fn with_incarnation(&self, incarnation: u64) -> Self {
        Self {
            incarnation,
            ..self.clone()
        }
    }

    /// `secret` is kept on disk. `incarnation` must be random, and new at every start.
    pub fn new(secret: &[u8; 32], incarnation: u64) -> Self {
        let key = SigningKey::from_bytes(secret);
        let id = NodeId::of_public_key(key.verifying_key().as_bytes());
        Self {
            key,
            id,
            incarnation,
        }
    }

    /// A publicly known key. It signs the fixed writes that every node must be able to make.
    pub(crate) fn nobody() -> Self {
        Self::new(&[0; 32], 0)
    }

    pub fn id(&self) -> NodeId {
        self.id
    }

    pub fn incarnation(&self) -> u64 {
        self.incarnation
    }

    pub(crate) fn public_key(&self) -> [u8; 32] {
        self.key.verifying_key().to_bytes()
    }

    pub(crate) fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.key.sign(message).to_bytes()
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Identity({:?})", self.id)
    }
}
