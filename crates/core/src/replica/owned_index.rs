//! An index of the writes that carry node records or live records, and of who owns those.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use rpds::RedBlackTreeMapSync;

use super::key::{Prefix, zoneless_key};
use super::trie::{MerkleTrie, TrieEntry};
use crate::record::{Name, NodeId, Write};

/// Is told of every write that a replica gains or loses, and keeps those with owned values.
#[derive(Clone, Default)]
pub(super) struct OwnedIndex {
    trie: MerkleTrie,
    /// For each owner and name, how many held writes carry its values there. `None` is never
    /// stored: it is the lower bound in a search for an owner's names.
    by_owner: RedBlackTreeMapSync<(NodeId, Option<Name>), usize>,
    /// Whether there is an administrator.
    is_governed: bool,
    /// How many other writes came or went at the indexed names. Such a write may remove owned values
    /// while the write that carries them stays held.
    other_changes: u64,
}

impl OwnedIndex {
    /// The index of a replica that has an administrator.
    pub fn governed() -> Self {
        Self {
            is_governed: true,
            ..Self::default()
        }
    }

    pub fn insert(&mut self, write: &Write) {
        for owner in self.owners_in(write) {
            let key = (owner, Some(write.name()));
            let writes = self.by_owner.get(&key).map_or(1, |writes| writes + 1);
            self.by_owner.insert_mut(key, writes);
        }
        match write.has_owned_values() {
            true => self.trie.insert(TrieEntry::zoneless(write)),
            false => self.count_other_change(write),
        }
    }

    pub fn remove(&mut self, write: &Write) {
        for owner in self.owners_in(write) {
            let key = (owner, Some(write.name()));
            match self.by_owner.get(&key) {
                Some(&writes @ 2..) => self.by_owner.insert_mut(key, writes - 1),
                _ => _ = self.by_owner.remove_mut(&key),
            }
        }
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

    /// The names at which the nodes in these ranges have, or lately had, values of their own.
    pub fn names_of(&self, owners: &[RangeInclusive<NodeId>]) -> BTreeSet<&Name> {
        let mut names = BTreeSet::new();
        for ids in owners {
            let entries = self.by_owner.range((*ids.start(), None)..);
            let entries = entries.take_while(|((owner, _), _)| ids.contains(owner));
            names.extend(entries.filter_map(|((_, name), _)| name.as_ref()));
        }
        names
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

    /// The nodes whose owned values may be served on the strength of this write.
    fn owners_in(&self, write: &Write) -> BTreeSet<NodeId> {
        // Under an administrator a write may lie about what it carries.
        if !self.is_governed && !write.has_owned_values() {
            return BTreeSet::new();
        }
        let body = write.body();
        let writer = body.history.dot().node;
        let owned = body.values().filter(|value| value.origin.is_owned());
        // It also vouches for no values but its writer's.
        let stated = owned.map(|it| it.first_dot.or(it.dot).filter(|_| !self.is_governed));
        stated.map(|dot| dot.map_or(writer, |it| it.node)).collect()
    }

    fn count_other_change(&mut self, write: &Write) {
        let mut at_name = self.trie.writes(Prefix::of_name(zoneless_key(write)));
        self.other_changes += u64::from(at_name.next().is_some());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::Identity;
    use crate::record::testing::{author, name, node_record, write};

    #[test]
    fn the_digest_follows_every_write_to_an_owned_name_and_no_other() {
        for mut index in [OwnedIndex::governed(), OwnedIndex::default()] {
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

    #[test]
    fn a_name_is_listed_under_its_owner_until_the_last_write_there_has_gone() {
        let (mut index, owner) = (OwnedIndex::default(), author(1));
        let restarted = Identity::new(&[1; 32], 77);
        let writes = [&owner, &restarted].map(|by| node_record(by, "a"));
        writes.iter().for_each(|write| index.insert(write));
        index.insert(&node_record(&author(2), "b"));
        index.insert(&write(&owner, "c", 1));
        let ids = [owner.id()..=owner.id()];
        for write in &writes {
            assert_eq!(index.names_of(&ids), [&name("a")].into());
            index.remove(write);
        }
        assert!(index.names_of(&ids).is_empty());
    }
}
