//! The part of an index that two nodes both hold.

use std::ops::RangeInclusive;

use super::index::{Entry, Index, LEAF_WRITES, Summary, summarise_parts, summarise_writes};
use super::keys::{Key, Prefix};
use super::places::Places;

/// Behaves as an index that had only the writes at `places` would, hashes included.
#[derive(Clone, Copy)]
pub(crate) struct Scoped<'a> {
    pub index: &'a Index,
    pub places: &'a Places,
}

impl<'a> Scoped<'a> {
    pub fn range(self, keys: RangeInclusive<Key>) -> impl Iterator<Item = &'a Entry> {
        let ranges = self.places.keys(keys);
        ranges.flat_map(move |keys| self.index.range(keys))
    }

    pub fn summary(self, prefix: Prefix) -> Summary {
        match self.places.keys(prefix.keys()).next() {
            None => Summary::default(),
            Some(keys) if keys == prefix.keys() => self.index.summary(prefix),
            Some(_) if self.range(prefix.keys()).nth(LEAF_WRITES).is_none() => {
                summarise_writes(self.range(prefix.keys()))
            }
            Some(_) => summarise_parts(prefix.children().map(|part| self.summary(part))),
        }
    }
}
