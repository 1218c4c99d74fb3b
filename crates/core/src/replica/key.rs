//! The key space that writes are ordered by, and ranges of it.
//!
//! A write's key has 64 bits for its name's place on the ring, 32 for the name and 32 for the
//! write. Names that one holder must decide together share their place.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use minicbor::{Decode, Encode};

use crate::record::hash_prefix;
use crate::record::is_reserved;
use crate::record::suffixes;
use crate::{Name, NodeId};

pub(crate) type Key = u128;

/// How many hex digits of a key tell names apart.
pub(crate) const NAME_DIGITS: u8 = 24;
const KEY_DIGITS: u8 = 32;

/// The first key of a name.
///
/// Its place is the hash of the name cut to one label below the closest apex. An apex, its
/// wildcard and the reserved names have place 0, which every node holds.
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
    let place = match cut {
        None | Some([1, b'*', ..]) => 0,
        Some(cut) if cut == name => (own >> 64).max(1),
        Some(cut) => (hash(cut) >> 64).max(1),
    };
    place << 64 | own & 0xffff_ffff << 32
}

/// A first key that does not move when zones come and go.
pub(crate) fn zoneless_key(name: &[u8]) -> Key {
    name_key(name, &BTreeSet::new())
}

/// The end of a write's signature is as good as a hash here, and costs nothing.
pub(crate) fn write_key(name_key: Key, write: &[u8]) -> Key {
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

    pub fn of(key: Key, digits: u8) -> Self {
        Self {
            digits,
            key: NodeId(key),
        }
    }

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
pub(crate) fn digit_after(key: Key, digits: u8) -> usize {
    (key << (4 * u32::from(digits)) >> 124) as usize
}
