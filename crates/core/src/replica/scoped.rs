//! The part of an index that two nodes both hold.

use std::ops::RangeInclusive;

use super::key::{Key, Prefix};
use super::range_set::RangeSet;
use super::trie::{LEAF_WRITES, MerkleTrie, Summary, TrieEntry, summarise_parts, summarise_writes};

/// Behaves as an index that had only the writes at `places` would, hashes included.
#[derive(Clone, Copy)]
pub(crate) struct ScopedTrie<'a> {
    pub trie: &'a MerkleTrie,
    pub scope: &'a RangeSet,
}

impl<'a> ScopedTrie<'a> {
    pub fn range(self, keys: RangeInclusive<Key>) -> impl Iterator<Item = &'a TrieEntry> {
        let ranges = self.scope.keys(keys);
        ranges.flat_map(move |keys| self.trie.range(keys))
    }

    pub fn summary(self, prefix: Prefix) -> Summary {
        match self.scope.keys(prefix.keys()).next() {
            None => Summary::default(),
            Some(keys) if keys == prefix.keys() => self.trie.summary(prefix),
            Some(_) if self.range(prefix.keys()).nth(LEAF_WRITES).is_none() => {
                summarise_writes(self.range(prefix.keys()))
            }
            Some(_) => summarise_parts(prefix.children().map(|part| self.summary(part))),
        }
    }
}
