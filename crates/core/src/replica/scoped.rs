//! A Merkle trie seen through a range set, for two nodes that share only some tokens.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::{Mutex, PoisonError};

use super::key::{Key, Prefix};
use super::range_set::RangeSet;
use super::state::Replica;
use super::summary::{LEAF_WRITES, Summary};
use super::trie::{MerkleTrie, TrieEntry};

/// Enough for the overlaps with all of a node's links.
const RECENT_SUMMARIES: usize = 32;

/// Behaves as a trie with only the writes in `scope` would, hashes included.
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
                Summary::of_leaf(self.range(prefix.keys()).map(|entry| &entry.write))
            }
            Some(_) => Summary::of_branch(prefix.children().map(|part| self.summary(part))),
        }
    }
}

/// The summaries that were last worked out, each with its scope and the hash of the whole trie.
///
/// The writes at the ends of a scope would otherwise be hashed again for every ping.
#[derive(Default)]
pub(super) struct RecentSummaries(Mutex<VecDeque<([u8; 32], RangeSet, Summary)>>);

impl Clone for RecentSummaries {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Replica {
    /// The trie of the writes in some token ranges.
    pub(crate) fn scoped<'a>(&'a self, scope: &'a RangeSet) -> ScopedTrie<'a> {
        let trie = self.trie();
        ScopedTrie { trie, scope }
    }

    /// The count and hash of the writes in some token ranges.
    pub(crate) fn summary(&self, scope: &RangeSet) -> Summary {
        let whole = self.trie().summary(Prefix::ALL);
        if *scope == RangeSet::all() {
            return whole;
        }
        let mut recent = (self.summaries.0.lock()).unwrap_or_else(PoisonError::into_inner);
        if let Some(found) = recent
            .iter()
            .find(|it| it.0 == whole.hash && it.1 == *scope)
        {
            return found.2;
        }
        let summary = self.scoped(scope).summary(Prefix::ALL);
        recent.truncate(RECENT_SUMMARIES - 1);
        recent.push_front((whole.hash, scope.clone(), summary));
        summary
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::testing::{author, write};
    use crate::replica::key::{Token, token_of};

    #[test]
    fn it_hashes_as_a_trie_of_just_those_writes_does() {
        let scope = RangeSet::of([(1, Token::MAX / 3), (Token::MAX / 7 * 6, Token::MAX)]);
        let (mut whole, mut part) = (MerkleTrie::default(), MerkleTrie::default());
        let writer = author(1);
        for n in 0..600 {
            let entry = TrieEntry::zoneless(&write(&writer, &format!("h{n}"), 1));
            if scope.contains(token_of(entry.key)) {
                part.insert(entry.clone());
            }
            whole.insert(entry);
        }
        assert!((LEAF_WRITES + 1..whole.len()).contains(&part.len()));
        let (trie, scope) = (&whole, &scope);
        for prefix in Prefix::ALL.children().chain([Prefix::ALL]) {
            let summary = ScopedTrie { trie, scope }.summary(prefix);
            assert_eq!(summary, part.summary(prefix));
        }
    }
}
