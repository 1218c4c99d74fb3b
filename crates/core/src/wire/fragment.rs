//! Cutting bytes that do not fit a datagram into fragments, and putting them together again.

use std::collections::BTreeMap;

use minicbor::{Decode, Encode};

use crate::record::NodeId;

const FRAGMENT_BYTES: usize = 1008;

/// A part of a large write, or of a lookup's evidence.
#[derive(Debug, Clone, Copy, Encode, Decode)]
pub(crate) struct Fragment<'a> {
    /// Identifies the whole: a write's key in anti-entropy, and otherwise a hash.
    #[n(0)]
    pub of: NodeId,
    #[n(1)]
    pub total_bytes: u32,
    #[n(2)]
    pub offset: u32,
    #[cbor(b(3), with = "minicbor::bytes")]
    pub bytes: &'a [u8],
}

impl<'a> Fragment<'a> {
    /// The largest fragment of `whole` that starts at `offset`.
    pub fn cut(of: u128, whole: &'a [u8], offset: usize) -> Self {
        let rest = whole.get(offset..).unwrap_or_default();
        Self {
            of: NodeId(of),
            total_bytes: whole.len() as u32,
            offset: offset as u32,
            bytes: &rest[..rest.len().min(FRAGMENT_BYTES)],
        }
    }
}

/// The result of adding a fragment.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Assembly {
    /// All bytes have come. Nothing has verified them yet.
    Complete(Vec<u8>),
    Incomplete,
    /// The fragment is empty, does not fit what has come, or exceeds a limit. It was ignored.
    Rejected,
}

/// Puts one whole together at a time. A fragment of another whole makes it start again.
#[derive(Debug, Clone)]
pub(crate) struct Assembler {
    max_bytes: usize,
    max_early: usize,
    of: NodeId,
    /// The whole from its start, up to the first missing byte.
    bytes: Vec<u8>,
    /// Fragments that came before an earlier one, by offset.
    early: BTreeMap<u32, Vec<u8>>,
}

impl Assembler {
    /// For fragments that are sent unasked, of which `max_early` may overtake an earlier one.
    pub fn new(max_bytes: usize, max_early: usize) -> Self {
        Self {
            max_bytes,
            max_early,
            of: NodeId(0),
            bytes: Vec::new(),
            early: BTreeMap::new(),
        }
    }

    /// For fragments that are asked for one by one.
    pub fn in_order(max_bytes: usize) -> Self {
        Self::new(max_bytes, 0)
    }

    /// The whole that is being put together.
    pub fn of(&self) -> NodeId {
        self.of
    }

    /// The offset of the first missing byte.
    pub fn next_offset(&self) -> u32 {
        self.bytes.len() as u32
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty() && self.early.is_empty()
    }

    pub fn add(&mut self, fragment: Fragment<'_>) -> Assembly {
        if std::mem::replace(&mut self.of, fragment.of) != fragment.of {
            self.take();
        }
        let total_bytes = fragment.total_bytes as usize;
        if total_bytes > self.max_bytes || fragment.bytes.is_empty() {
            return Assembly::Rejected;
        }
        if fragment.offset > self.next_offset() && self.early.len() < self.max_early {
            self.early.insert(fragment.offset, fragment.bytes.to_vec());
            return Assembly::Incomplete;
        }
        if fragment.offset != self.next_offset() {
            return Assembly::Rejected;
        }
        self.bytes.extend_from_slice(fragment.bytes);
        while let Some(next) = self.early.remove(&self.next_offset()) {
            self.bytes.extend(next);
        }
        match self.bytes.len() < total_bytes {
            true => Assembly::Incomplete,
            false => Assembly::Complete(self.take()),
        }
    }

    fn take(&mut self) -> Vec<u8> {
        self.early.clear();
        std::mem::take(&mut self.bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn whole() -> Vec<u8> {
        (0..3000_u32).map(|n| n as u8).collect()
    }

    fn nth(of: u128, whole: &[u8], index: usize) -> Fragment<'_> {
        Fragment::cut(of, whole, index * FRAGMENT_BYTES)
    }

    #[test]
    fn fragments_in_any_order_make_the_whole() {
        let whole = whole();
        for [first, second, last] in [[0, 1, 2], [2, 1, 0], [1, 2, 0], [0, 2, 1]] {
            let mut assembler = Assembler::new(3000, 2);
            assert_eq!(assembler.add(nth(7, &whole, first)), Assembly::Incomplete);
            assert_eq!(assembler.add(nth(7, &whole, second)), Assembly::Incomplete);
            assert_eq!(
                assembler.add(nth(7, &whole, last)),
                Assembly::Complete(whole.clone())
            );
            assert!(assembler.is_empty());
        }
    }

    #[test]
    fn a_fragment_that_does_not_fit_changes_nothing() {
        let (whole, mut assembler) = (whole(), Assembler::in_order(3000));
        assembler.add(nth(7, &whole, 0));
        let too_large = Fragment {
            total_bytes: 3001,
            ..nth(7, &whole, 1)
        };
        let empty = Fragment {
            bytes: &[],
            ..nth(7, &whole, 1)
        };
        for misfit in [nth(7, &whole, 0), nth(7, &whole, 2), too_large, empty] {
            assert_eq!(assembler.add(misfit), Assembly::Rejected);
            assert_eq!(assembler.next_offset() as usize, FRAGMENT_BYTES);
        }
    }

    #[test]
    fn a_fragment_of_another_whole_starts_again() {
        let (whole, mut assembler) = (whole(), Assembler::in_order(3000));
        assembler.add(nth(7, &whole, 0));
        assert_eq!(assembler.add(nth(8, &whole, 1)), Assembly::Rejected);
        assert_eq!((assembler.of(), assembler.next_offset()), (NodeId(8), 0));
    }
}
