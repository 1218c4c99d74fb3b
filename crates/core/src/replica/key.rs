//! The keys by which writes are ordered, and ranges of them.
//!
//! | bits | content |
//! |---|---|
//! | 64 | the token, which decides which nodes hold the name |
//! | 32 | a hash of the name |
//! | 32 | a part of the write's signature |
//!
//! Names that a DNS answer must consider together share their token.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use minicbor::{Decode, Encode};

use crate::record::{Name, NodeId, Write, hash_prefix, is_reserved, suffixes};

pub(crate) type Key = u128;

/// A name's position on the ring: the top half of its key.
pub type Token = u64;

/// The token of what every node holds: apexes, their wildcards, and the reserved names.
pub(super) const COMMON_TOKEN: Token = 0;

/// Lengths in hex digits: of a key's token, of the part that identifies the name, and of all of it.
const TOKEN_DIGITS: u8 = 16;
pub(super) const NAME_DIGITS: u8 = 24;
const KEY_DIGITS: u8 = 32;

pub(crate) fn token_of(key: Key) -> Token {
    (key >> 64) as Token
}

/// The point on the ring of node ids whose successors hold a token.
pub(crate) fn point_of(token: Token) -> NodeId {
    NodeId(Key::from(token) << 64)
}

/// The first key of a name.
///
/// Its token is [`COMMON_TOKEN`], or else the hash of the name cut to one label below its closest
/// apex. A name in no zone is hashed whole.
pub(crate) fn name_key(name: &[u8], apexes: &BTreeSet<Name>) -> Key {
    let hash = |wire: &[u8]| u128::from_be_bytes(hash_prefix(blake3::hash(wire).as_bytes()));
    let own = hash(name);
    let apex_depth = suffixes(name).position(|suffix| apexes.contains(suffix));
    let cut = match apex_depth {
        _ if is_reserved(name) => None,
        None => Some(name),
        Some(0) => None,
        Some(depth) => suffixes(name).nth(depth - 1),
    };
    let token = match cut {
        None | Some([1, b'*', ..]) => COMMON_TOKEN.into(),
        Some(cut) if cut == name => (own >> 64).max(1),
        Some(cut) => (hash(cut) >> 64).max(1),
    };
    token << 64 | own & 0xffff_ffff << 32
}

/// The key that a write would have if there were no zones. It stays put when zones come and go.
pub(super) fn zoneless_key(write: &Write) -> Key {
    write_key(
        name_key(write.name_wire(), &BTreeSet::new()),
        write.as_bytes(),
    )
}

/// The key of a write, from its name's first key. Part of the signature serves as a free hash.
pub(super) fn write_key(name_key: Key, write: &[u8]) -> Key {
    let signature = write
        .last_chunk::<64>()
        .and_then(|bytes| bytes.first_chunk());
    name_key | Key::from(signature.copied().map_or(0, u32::from_be_bytes))
}

/// All keys that begin with some hex digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Prefix {
    #[n(0)]
    digits: u8,
    #[n(1)]
    key: NodeId,
}

impl Prefix {
    pub const ALL: Self = Self {
        digits: 0,
        key: NodeId(0),
    };

    /// The keys that share their first `digits` with `key`.
    pub fn of(key: Key, digits: u8) -> Self {
        Self {
            digits,
            key: NodeId(key),
        }
    }

    /// The keys of all names at a token.
    pub(super) fn of_token(token: Token) -> Self {
        Self::of(point_of(token).0, TOKEN_DIGITS)
    }

    /// The keys of all writes to the name that `key` belongs to.
    pub fn of_name(key: Key) -> Self {
        Self::of(key, NAME_DIGITS)
    }

    /// How many digits are fixed. A peer may have sent more than a key has.
    pub fn digits(self) -> u8 {
        self.digits.min(KEY_DIGITS)
    }

    pub fn is_single_key(self) -> bool {
        self.digits() == KEY_DIGITS
    }

    pub fn keys(self) -> RangeInclusive<Key> {
        let free = Key::MAX.checked_shr(4 * u32::from(self.digits()));
        let free = free.unwrap_or(0);
        self.key.0 & !free..=self.key.0 | free
    }

    /// Whether `other` is this range or a part of it.
    pub fn includes(self, other: Self) -> bool {
        self.digits() <= other.digits() && self.keys().contains(&other.key.0)
    }

    /// The sixteen equal parts of the range; none for a single key.
    pub fn children(self) -> impl Iterator<Item = Self> {
        let parts = if self.is_single_key() { 0 } else { 16 };
        (0..parts).map(move |digit: Key| {
            let shift = 4 * u32::from(KEY_DIGITS - 1 - self.digits());
            Self::of(self.keys().start() | digit << shift, self.digits() + 1)
        })
    }
}

/// The digit of `key` that follows its first `digits`.
pub(super) fn digit_after(key: Key, digits: u8) -> usize {
    (key << (4 * u32::from(digits)) >> 124) as usize
}
