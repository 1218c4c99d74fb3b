//! The hashes of the Merkle trie. Peers compare them, so they are part of the wire format.

use crate::record::Write;

/// A range with at most this many writes is a leaf, and hashes the writes themselves. A larger one
/// is a branch, and hashes its sixteen parts.
///
/// The shape thus depends on the content alone, so equal sets have equal hashes.
pub(super) const LEAF_WRITES: usize = 32;

/// The number and hash of the writes in a range. An empty range has a hash of zeros.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Summary {
    pub writes: usize,
    pub hash: [u8; 32],
}

impl Summary {
    pub(super) fn of_leaf<'a>(writes: impl IntoIterator<Item = &'a Write>) -> Self {
        let (mut count, mut hasher) = (0, blake3::Hasher::new());
        hasher.update(b"L");
        for write in writes {
            hasher.update(&(write.as_bytes().len() as u32).to_be_bytes());
            hasher.update(write.as_bytes());
            count += 1;
        }
        Self::finish(count, &hasher)
    }

    pub(super) fn of_branch(parts: impl IntoIterator<Item = Self>) -> Self {
        let (mut count, mut hasher) = (0, blake3::Hasher::new());
        hasher.update(b"B");
        for part in parts {
            hasher.update(&part.hash);
            count += part.writes;
        }
        Self::finish(count, &hasher)
    }

    fn finish(writes: usize, hasher: &blake3::Hasher) -> Self {
        match writes {
            0 => Self::default(),
            _ => Self {
                writes,
                hash: hasher.finalize().into(),
            },
        }
    }
}
