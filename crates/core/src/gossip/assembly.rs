//! Putting pushed writes together from pieces that come in any order.

use std::collections::{BTreeMap, VecDeque};

use crate::NodeId;
use crate::wire::Piece;

/// A larger write is not pushed, but left to repair.
pub(super) const MAX_PUSHED_WRITE_BYTES: usize = 16 << 10;
const MAX_ASSEMBLIES: usize = 16;
const MAX_PIECES: usize = 32;

#[derive(Debug, Clone, Default)]
pub(super) struct Assemblies(VecDeque<(NodeId, BTreeMap<u32, Vec<u8>>)>);

impl Assemblies {
    /// Returns the write's bytes once it has all of them. They are still to be verified.
    pub fn add(&mut self, piece: Piece<'_>) -> Option<Vec<u8>> {
        let total_bytes = piece.total_bytes as usize;
        let index = self.0.iter().position(|(of, _)| *of == piece.of);
        let held = index.and_then(|index| self.0.remove(index));
        let mut pieces = held.map(|(_, pieces)| pieces).unwrap_or_default();
        if total_bytes > MAX_PUSHED_WRITE_BYTES || pieces.len() >= MAX_PIECES {
            return None;
        }
        pieces.insert(piece.offset, piece.bytes.to_vec());
        if pieces.values().map(Vec::len).sum::<usize>() >= total_bytes {
            return Some(pieces.into_values().flatten().collect());
        }
        if self.0.len() >= MAX_ASSEMBLIES {
            self.0.pop_front();
        }
        self.0.push_back((piece.of, pieces));
        None
    }
}
