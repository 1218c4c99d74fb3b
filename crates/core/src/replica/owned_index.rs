//! An index of the writes that carry node records or live records.
//!
//! They are few, and are all read again whenever a node goes out of reach or comes back.

use super::key::{Prefix, zoneless_key};
use super::trie::{MerkleTrie, TrieEntry};
use crate::record::{Name, Write};

/// Is told of every write that a replica gains or loses, and keeps those with owned values.
#[derive(Clone, Default)]
pub(super) struct OwnedIndex {
    trie: MerkleTrie,
    /// Whether a write may remove owned values while the write that added them stays held, as it
    /// may under an administrator.
    keeps_overwritten: bool,
    /// If so, how many other writes came or went at the indexed names.
    other_changes: u64,
}

impl OwnedIndex {
    /// The index of a replica that has an administrator.
    pub fn governed() -> Self {
        Self {
            keeps_overwritten: true,
            ..Self::default()
        }
    }

    pub fn insert(&mut self, write: &Write) {
        match write.has_owned_values() {
            true => self.trie.insert(TrieEntry::zoneless(write)),
            false => self.count_other_change(write),
        }
    }

    pub fn remove(&mut self, write: &Write) {
        match write.has_owned_values() {
            true => self.trie.remove(&TrieEntry::zoneless(write)),
            false => self.count_other_change(write),
        }
    }

    pub fn trie(&self) -> &MerkleTrie {
        &self.trie
    }

    /// The distinct names of the indexed writes.
    pub fn names(&self) -> impl Iterator<Item = Name> {
        let names = self.trie.range(Prefix::ALL.keys()).by_name();
        names.map(|writes| writes[0].name())
    }

    /// Changes whenever a name with owned values does.
    pub fn digest(&self) -> [u8; 32] {
        let hash = self.trie.summary(Prefix::ALL).hash;
        match self.other_changes {
            0 => hash,
            count => blake3::keyed_hash(&hash, &count.to_be_bytes()).into(),
        }
    }

    pub fn compact(&mut self, range: Prefix) {
        self.trie.compact(range);
    }

    fn count_other_change(&mut self, write: &Write) {
        if self.keeps_overwritten {
            let mut at_name = self.trie.writes(Prefix::of_name(zoneless_key(write)));
            self.other_changes += u64::from(at_name.next().is_some());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::testing::{author, name, node_record, write};

    #[test]
    fn the_digest_follows_every_write_to_an_owned_name_and_no_other() {
        let mut index = OwnedIndex::governed();
        let mut changes_digest = |write: Write| {
            let before = index.digest();
            index.insert(&write);
            index.digest() != before
        };
        assert!(changes_digest(node_record(&author(1), "a")));
        assert!(changes_digest(write(&author(2), "a", 2)));
        assert!(!changes_digest(write(&author(2), "b", 2)));
        assert!(index.names().eq([name("a")]));
    }
}
