//! The held writes, each under the key that its name and the known zones give it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::key::{Key, Prefix, Token, name_key, token_of, write_key};
use super::trie::{MerkleTrie, TrieEntry};
use crate::record::{Name, Write, name_of, suffixes};

/// A set of writes that can be searched by name and by token. A clone is cheap.
///
/// It has no opinion on which writes should be held: that is the business of a merge.
#[derive(Clone, Default)]
pub(super) struct WriteSet {
    trie: MerkleTrie,
    /// The names that have, or once had, an SOA. They decide the tokens of the names below them.
    apexes: Arc<BTreeSet<Name>>,
}

impl WriteSet {
    /// Builds a set in one pass, with at most one write of each name. Also returns the others.
    pub fn with_one_of_each_name(apexes: BTreeSet<Name>, writes: Vec<Write>) -> (Self, Vec<Write>) {
        let mut set = Self {
            trie: MerkleTrie::default(),
            apexes: Arc::new(apexes),
        };
        let mut entries = Vec::from_iter(writes.into_iter().map(|write| set.entry(write)));
        entries.sort_unstable_by_key(|entry| entry.key);
        let mut others = Vec::new();
        entries.dedup_by(|next, kept| {
            let is_same_name = next.name_bits() == kept.name_bits();
            others.extend(is_same_name.then(|| next.write.clone()));
            is_same_name
        });
        set.trie = MerkleTrie::from_sorted(entries);
        (set, others)
    }

    pub fn trie(&self) -> &MerkleTrie {
        &self.trie
    }

    pub fn apexes(&self) -> &Arc<BTreeSet<Name>> {
        &self.apexes
    }

    pub fn len(&self) -> usize {
        self.trie.len()
    }

    pub fn token(&self, name: &Name) -> Token {
        token_of(name_key(name.as_wire(), &self.apexes))
    }

    /// The key of a write, given as its name and its bytes.
    pub fn key_of(&self, name: &[u8], write: &[u8]) -> Key {
        write_key(name_key(name, &self.apexes), write)
    }

    /// Whether these very bytes are held. They need not be a write.
    pub fn holds(&self, bytes: &[u8]) -> bool {
        name_of(bytes).is_some_and(|name| {
            let key = self.key_of(name, bytes);
            let mut entries = self.trie.range(key..=key);
            entries.any(|entry| entry.write.as_bytes() == bytes)
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Write> {
        self.trie.writes(Prefix::ALL)
    }

    /// The writes of each name in turn.
    pub fn by_name(&self) -> impl Iterator<Item = Vec<&Write>> {
        self.trie.range(Prefix::ALL.keys()).by_name()
    }

    pub fn at_token(&self, token: Token) -> impl Iterator<Item = &Write> {
        self.trie.writes(Prefix::of_token(token))
    }

    /// The writes to a name in wire form.
    pub fn at_name(&self, name: &[u8]) -> Vec<&Write> {
        let keys = Prefix::of_name(name_key(name, &self.apexes));
        let writes = self.trie.writes(keys);
        writes.filter(|write| write.name_wire() == name).collect()
    }

    /// Adds a write that is not held.
    pub fn insert(&mut self, write: Write) {
        self.trie.insert(self.entry(write));
    }

    /// Removes a write that is held.
    pub fn remove(&mut self, write: &Write) {
        self.trie.remove(&self.entry(write.clone()));
    }

    pub fn add_apexes(&mut self, mut names: BTreeSet<Name>) {
        names.retain(|name| !self.apexes.contains(name));
        self.toggle_apexes(&names);
    }

    pub fn remove_apexes(&mut self, mut names: BTreeSet<Name>) {
        names.retain(|name| self.apexes.contains(name));
        self.toggle_apexes(&names);
    }

    pub fn compact(&mut self, range: Prefix) {
        self.trie.compact(range);
    }

    /// Turns the names into apexes or back, and moves the writes at and below them to their new
    /// keys.
    fn toggle_apexes(&mut self, names: &BTreeSet<Name>) {
        if names.is_empty() {
            return;
        }
        self.apexes = Arc::new(&*self.apexes ^ names);
        let is_affected =
            |entry: &&TrieEntry| suffixes(entry.write.name_wire()).any(|name| names.contains(name));
        let all = self.trie.range(Prefix::ALL.keys());
        for entry in Vec::from_iter(all.filter(is_affected).cloned()) {
            self.trie.remove(&entry);
            self.insert(entry.write);
        }
    }

    fn entry(&self, write: Write) -> TrieEntry {
        let key = self.key_of(write.name_wire(), write.as_bytes());
        TrieEntry { key, write }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::testing::{author, name, write};

    #[test]
    fn writes_move_when_their_zone_comes_and_goes() {
        let mut set = WriteSet::default();
        let writes = ["z", "*.z", "a.z", "b.a.z"].map(|owner| write(&author(1), owner, 1));
        writes.iter().for_each(|write| set.insert(write.clone()));
        let before = set.clone();
        let at = |set: &WriteSet, token| BTreeSet::from_iter(set.at_token(token).cloned());

        set.add_apexes([name("z")].into());
        let [apex, wildcard, child, grandchild] = writes.clone();
        assert_eq!(at(&set, 0), [apex, wildcard].into());
        assert_eq!(
            at(&set, set.token(&name("a.z"))),
            [child, grandchild].into()
        );
        assert!(writes.iter().all(|write| set.holds(write.as_bytes())));

        set.remove_apexes([name("z"), name("never.an.apex")].into());
        assert!(set.apexes().is_empty());
        assert!(set.iter().eq(before.iter()));
    }

    #[test]
    fn building_in_one_pass_hands_back_a_second_write_to_a_name() {
        let writes = [(1, "a"), (2, "a"), (1, "b")].map(|(by, at)| write(&author(by), at, 1));
        let (set, others) = WriteSet::with_one_of_each_name(BTreeSet::new(), writes.into());
        assert_eq!(set.len(), 2);
        assert_eq!(Vec::from_iter(others.iter().map(Write::name)), [name("a")]);
        assert!(!set.holds(others[0].as_bytes()));
    }
}
