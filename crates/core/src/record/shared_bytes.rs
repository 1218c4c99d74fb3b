//! Bytes that may share one allocation with others.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::{Deref, Range};
use std::sync::Arc;

/// A part of a reference-counted block. It compares and hashes by that part alone.
#[derive(Clone)]
pub(super) struct SharedBytes {
    block: Arc<[u8]>,
    part: Range<u32>,
}

impl SharedBytes {
    /// `None` if the part does not lie in the block's first 4 GiB.
    pub fn of(block: &Arc<[u8]>, part: Range<usize>) -> Option<Self> {
        block.get(part.clone())?;
        Some(Self {
            block: Arc::clone(block),
            part: part.start.try_into().ok()?..part.end.try_into().ok()?,
        })
    }
}

impl From<&[u8]> for SharedBytes {
    fn from(bytes: &[u8]) -> Self {
        Self {
            block: bytes.into(),
            part: 0..bytes.len().try_into().expect("a write has at most 1 MiB"),
        }
    }
}

impl Deref for SharedBytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.block[self.part.start as usize..self.part.end as usize]
    }
}

impl PartialEq for SharedBytes {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for SharedBytes {}

impl PartialOrd for SharedBytes {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for SharedBytes {
    fn cmp(&self, other: &Self) -> Ordering {
        (**self).cmp(&**other)
    }
}

impl Hash for SharedBytes {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}
