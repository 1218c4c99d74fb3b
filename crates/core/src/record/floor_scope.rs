//! Which of a node's incarnations a floor stands for.
//!
//! A timestamp alone would also cover the writes of a lost store's successor, a restored backup or a
//! clone, if their clock was behind. No list of incarnations would stay bounded, so this is a Bloom
//! filter. It has every incarnation that was folded, so nothing that was removed can come back.

use minicbor::{Decode, Encode};

use super::id::{NodeId, hash_prefix};
use super::version_vector::Dot;

/// The filter wrongly has an incarnation once in 200,000 times after 100 have been folded, once in
/// 450 after 500, and once in 45 after 1,000.
const FILTER_BYTES: usize = 1024;
const BITS_OF_AN_INCARNATION: usize = 4;

#[derive(Debug, Clone, Encode, Decode)]
pub(crate) struct FloorScope {
    #[n(0)]
    pub node: NodeId,
    /// Up to this stamp it stands for every incarnation, as a floor with no scope does.
    #[n(1)]
    all_until: u64,
    /// Bytes that are missing count as zero, and further ones are ignored.
    #[cbor(n(2), with = "minicbor::bytes")]
    filter: Vec<u8>,
}

impl FloorScope {
    /// The scope of a floor that states none.
    pub fn all_until(node: NodeId, stamp: u64) -> Self {
        Self {
            node,
            all_until: stamp,
            filter: Vec::new(),
        }
    }

    pub fn with(mut self, incarnations: impl Iterator<Item = u64>) -> Self {
        self.filter.resize(FILTER_BYTES, 0);
        for (index, bit) in incarnations.flat_map(bits_of) {
            self.filter[index] |= bit;
        }
        self
    }

    pub fn join(&self, other: &Self) -> Self {
        let byte = |index| self.byte(index) | other.byte(index);
        Self {
            node: self.node,
            all_until: self.all_until.max(other.all_until),
            filter: (0..FILTER_BYTES).map(byte).collect(),
        }
    }

    /// Whether a floor with this scope covers a dot that is below it.
    pub fn has(&self, dot: Dot) -> bool {
        dot.stamp <= self.all_until
            || bits_of(dot.incarnation).all(|(index, bit)| self.byte(index) & bit != 0)
    }

    /// Whether it has all that `other` has up to a stamp.
    pub fn includes(&self, other: &Self, stamp: u64) -> bool {
        stamp <= self.all_until
            || (other.all_until <= self.all_until
                && (0..FILTER_BYTES).all(|index| other.byte(index) & !self.byte(index) == 0))
    }

    fn byte(&self, index: usize) -> u8 {
        self.filter.get(index).copied().unwrap_or(0)
    }
}

/// An incarnation's bits in the filter, each as a byte's index and a mask.
fn bits_of(incarnation: u64) -> impl Iterator<Item = (usize, u8)> {
    let hash = blake3::hash(&incarnation.to_be_bytes());
    let hash: [u8; 2 * BITS_OF_AN_INCARNATION] = hash_prefix(hash.as_bytes());
    (0..BITS_OF_AN_INCARNATION).map(move |n| {
        let bit = usize::from(u16::from_be_bytes([hash[2 * n], hash[2 * n + 1]]));
        (bit / 8 % FILTER_BYTES, 1 << (bit % 8))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_has_all_that_were_folded_and_few_others() {
        let node = NodeId(1);
        let scope = FloorScope::all_until(node, 0).with(0..500);
        let has = |&incarnation: &u64| {
            scope.has(Dot {
                stamp: 1,
                node,
                incarnation,
            })
        };
        assert_eq!((0..500).filter(has).count(), 500);
        assert!((500..45_500).filter(has).count() < 150);
    }
}
