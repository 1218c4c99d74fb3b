//! A Merkle trie of writes in key order, with one hex digit of the key to a level.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};
use std::vec;

use super::key::{Key, NAME_DIGITS, Prefix, digit_after, zoneless_key};
use super::summary::{LEAF_WRITES, Summary};
use crate::record::Write;

/// A write under its key. Packed, because aligning the key would add a fifth to its size.
#[repr(Rust, packed(8))]
pub(crate) struct TrieEntry {
    pub key: Key,
    pub write: Write,
}

impl Clone for TrieEntry {
    fn clone(&self) -> Self {
        let (key, write) = (self.key, self.write.clone());
        Self { key, write }
    }
}

impl TrieEntry {
    /// The write under a key that does not depend on which zones exist.
    pub(super) fn zoneless(write: &Write) -> Self {
        let (key, write) = (zoneless_key(write), write.clone());
        Self { key, write }
    }

    /// What entries are sorted by. Two writes can have one key.
    fn order(&self) -> (Key, &Write) {
        (self.key, &self.write)
    }

    /// The part of the key that is equal for all writes to one name.
    pub fn name_bits(&self) -> Key {
        self.key >> 32
    }

    fn bytes(&self) -> u64 {
        self.write.size_bytes()
    }
}

/// A set of entries with a hash for every prefix.
///
/// It is persistent: a clone is cheap, and a change copies only the path to the changed leaf.
#[derive(Clone, Default)]
pub(crate) struct MerkleTrie(Arc<Subtrie>);

#[derive(Clone, Default)]
struct Subtrie {
    writes: usize,
    bytes: u64,
    /// Worked out when first asked for, as is the count below.
    hash: OnceLock<[u8; 32]>,
    counted_names: OnceLock<usize>,
    shape: Shape,
}

#[derive(Clone)]
enum Shape {
    Leaf(Vec<TrieEntry>),
    Branch(Box<[Option<Arc<Subtrie>>; 16]>),
}

impl Default for Shape {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl MerkleTrie {
    /// Builds a trie in one pass from distinct entries in order.
    pub(super) fn from_sorted(entries: Vec<TrieEntry>) -> Self {
        debug_assert!(entries.is_sorted_by(|a, b| a.order() < b.order()));
        let count = entries.len();
        Self(Subtrie::take_from(&mut entries.into_iter(), count, 0))
    }

    pub fn len(&self) -> usize {
        self.0.writes
    }

    /// Adds an entry that is not present.
    pub(super) fn insert(&mut self, entry: TrieEntry) {
        debug_assert!(!self.contains(&entry), "{:?} is held", entry.write);
        Arc::make_mut(&mut self.0).insert(entry, 0);
    }

    /// Removes an entry that is present.
    pub(super) fn remove(&mut self, entry: &TrieEntry) {
        debug_assert!(self.contains(entry), "{:?} is not held", entry.write);
        Arc::make_mut(&mut self.0).remove(entry, 0);
    }

    /// Frees spare memory in each leaf that starts in the range, and packs its writes into one
    /// block.
    pub(super) fn compact(&mut self, range: Prefix) {
        Subtrie::compact(&mut self.0, Prefix::ALL, range);
    }

    pub fn range(&self, keys: RangeInclusive<Key>) -> Entries<'_> {
        let shared_digits = (keys.start() ^ keys.end()).leading_zeros() / 4;
        let around = Prefix::of(*keys.start(), shared_digits as u8);
        let mut entries = Entries {
            keys,
            leaf: &[],
            pending: Vec::new(),
        };
        if let Some((trie, digits)) = self.descend(around) {
            entries.open(trie, Prefix::of(*around.keys().start(), digits));
        }
        entries
    }

    /// The writes under a prefix, in key order.
    pub fn writes(&self, prefix: Prefix) -> impl Iterator<Item = &Write> {
        self.range(prefix.keys()).map(|entry| &entry.write)
    }

    pub fn summary(&self, prefix: Prefix) -> Summary {
        match self.descend(prefix) {
            None => Summary::default(),
            Some((trie, digits)) if digits == prefix.digits() => trie.summary(),
            Some(_) => Summary::of_leaf(self.writes(prefix)),
        }
    }

    /// How many names have writes that pass a test. Results are cached, so the test must be the
    /// same at every call.
    pub(super) fn count_names(&self, counts: &dyn Fn(Vec<&Write>) -> bool) -> usize {
        self.0.counted_names(Prefix::ALL, counts)
    }

    /// The total size of the writes in a range.
    pub fn bytes_in(&self, keys: RangeInclusive<Key>) -> u64 {
        self.0.bytes_in(Prefix::ALL, &keys)
    }

    pub fn last_key(&self, prefix: Prefix) -> Option<Key> {
        let (mut trie, _) = self.descend(prefix)?;
        loop {
            match &trie.shape {
                Shape::Branch(children) => trie = children.iter().flatten().next_back()?,
                Shape::Leaf(entries) => {
                    let mut keys = entries.iter().map(|entry| entry.key);
                    return keys.rfind(|key| prefix.keys().contains(key));
                }
            }
        }
    }

    fn contains(&self, entry: &TrieEntry) -> bool {
        let mut same_key = self.range(entry.key..=entry.key);
        same_key.any(|held| held.write == entry.write)
    }

    /// The deepest subtrie that holds all of the range, and its depth.
    fn descend(&self, prefix: Prefix) -> Option<(&Subtrie, u8)> {
        let (mut trie, mut digits) = (&*self.0, 0);
        while let (Shape::Branch(children), true) = (&trie.shape, digits < prefix.digits()) {
            trie = children[digit_after(*prefix.keys().start(), digits)].as_ref()?;
            digits += 1;
        }
        Some((trie, digits))
    }
}

impl Subtrie {
    /// Builds a subtrie of the next `writes` entries, whose keys share their first `digits`.
    fn take_from(sorted: &mut vec::IntoIter<TrieEntry>, writes: usize, digits: u8) -> Arc<Self> {
        let is_leaf = writes <= LEAF_WRITES || Prefix::of(0, digits).is_single_key();
        let (bytes, shape) = if is_leaf {
            let entries: Vec<TrieEntry> = sorted.take(writes).collect();
            (
                entries.iter().map(TrieEntry::bytes).sum(),
                Shape::Leaf(entries),
            )
        } else {
            let mut left = writes;
            let children: [_; 16] = std::array::from_fn(|digit| {
                let is_here = |entry: &TrieEntry| digit_after(entry.key, digits) == digit;
                let count = sorted.as_slice()[..left].partition_point(is_here);
                left -= count;
                (count > 0).then(|| Self::take_from(sorted, count, digits + 1))
            });
            let bytes = children.iter().flatten().map(|child| child.bytes).sum();
            (bytes, Shape::Branch(Box::new(children)))
        };
        Arc::new(Self {
            writes,
            bytes,
            shape,
            ..Self::default()
        })
    }

    fn compact(trie: &mut Arc<Self>, at: Prefix, range: Prefix) {
        let starts_in_range = range.keys().contains(at.keys().start());
        if !starts_in_range && !at.includes(range) {
            return;
        }
        match &mut Arc::make_mut(trie).shape {
            Shape::Branch(children) => {
                for (child, at) in children.iter_mut().zip(at.children()) {
                    child.iter_mut().for_each(|it| Self::compact(it, at, range));
                }
            }
            Shape::Leaf(entries) if starts_in_range => {
                entries.shrink_to_fit();
                Write::pack(&mut Vec::from_iter(
                    entries.iter_mut().map(|it| &mut it.write),
                ));
            }
            Shape::Leaf(_) => {}
        }
    }

    fn forget_caches(&mut self) {
        self.hash.take();
        self.counted_names.take();
    }

    fn insert(&mut self, entry: TrieEntry, digits: u8) {
        self.forget_caches();
        self.writes += 1;
        self.bytes += entry.bytes();
        match &mut self.shape {
            Shape::Branch(children) => insert_below(children, entry, digits),
            Shape::Leaf(entries) => {
                let is_deepest = Prefix::of(entry.key, digits).is_single_key();
                let position = entries.partition_point(|held| held.order() < entry.order());
                // Leaves are most of the trie's memory, so they grow by four instead of doubling.
                entries.reserve_exact(usize::from(entries.len() == entries.capacity()) * 4);
                entries.insert(position, entry);
                if entries.len() > LEAF_WRITES && !is_deepest {
                    let mut children = Box::default();
                    for entry in entries.drain(..) {
                        insert_below(&mut children, entry, digits);
                    }
                    self.shape = Shape::Branch(children);
                }
            }
        }
    }

    fn remove(&mut self, entry: &TrieEntry, digits: u8) {
        self.forget_caches();
        self.writes -= 1;
        self.bytes -= entry.bytes();
        match &mut self.shape {
            Shape::Leaf(entries) => entries.retain(|held| held.order() != entry.order()),
            Shape::Branch(children) => {
                let slot = &mut children[digit_after(entry.key, digits)];
                if let Some(child) = slot {
                    Arc::make_mut(child).remove(entry, digits + 1);
                }
                slot.take_if(|child| child.writes == 0);
                if self.writes <= LEAF_WRITES {
                    let entries = self.entries(Prefix::of(entry.key, digits));
                    self.shape = Shape::Leaf(entries.cloned().collect());
                }
            }
        }
    }

    fn entries(&self, at: Prefix) -> Entries<'_> {
        Entries {
            keys: at.keys(),
            leaf: &[],
            pending: vec![(self, at)],
        }
    }

    fn summary(&self) -> Summary {
        let hash = self.hash.get_or_init(|| match &self.shape {
            Shape::Leaf(entries) => Summary::of_leaf(entries.iter().map(|entry| &entry.write)).hash,
            Shape::Branch(children) => {
                let summary = |child: &Option<Arc<Self>>| child.as_deref().map(Self::summary);
                Summary::of_branch(children.iter().map(|c| summary(c).unwrap_or_default())).hash
            }
        });
        Summary {
            writes: self.writes,
            hash: *hash,
        }
    }

    fn bytes_in(&self, at: Prefix, keys: &RangeInclusive<Key>) -> u64 {
        let (first, last) = at.keys().into_inner();
        match &self.shape {
            _ if keys.contains(&first) && keys.contains(&last) => self.bytes,
            _ if last < *keys.start() || *keys.end() < first => 0,
            Shape::Leaf(entries) => entries
                .iter()
                .filter(|e| keys.contains(&{ e.key }))
                .map(TrieEntry::bytes)
                .sum(),
            Shape::Branch(children) => {
                let parts = children.iter().zip(at.children());
                parts
                    .filter_map(|(child, at)| Some(child.as_ref()?.bytes_in(at, keys)))
                    .sum()
            }
        }
    }

    fn counted_names(&self, at: Prefix, counts: &dyn Fn(Vec<&Write>) -> bool) -> usize {
        *self.counted_names.get_or_init(|| match &self.shape {
            Shape::Branch(children) if at.digits() < NAME_DIGITS => {
                let parts = children.iter().zip(at.children());
                parts
                    .filter_map(|(child, at)| Some(child.as_ref()?.counted_names(at, counts)))
                    .sum()
            }
            _ => {
                let names = self.entries(at).by_name();
                names.map(|writes| usize::from(counts(writes))).sum()
            }
        })
    }
}

fn insert_below(children: &mut [Option<Arc<Subtrie>>; 16], entry: TrieEntry, digits: u8) {
    let child = children[digit_after(entry.key, digits)].get_or_insert_default();
    Arc::make_mut(child).insert(entry, digits + 1);
}

/// The entries of a key range, in order.
pub(crate) struct Entries<'a> {
    keys: RangeInclusive<Key>,
    leaf: &'a [TrieEntry],
    /// Subtries still to visit, the next one last.
    pending: Vec<(&'a Subtrie, Prefix)>,
}

impl<'a> Entries<'a> {
    /// Makes a leaf the current one, or queues those children of a branch that are in range.
    fn open(&mut self, trie: &'a Subtrie, at: Prefix) {
        let (first, last) = (*self.keys.start(), *self.keys.end());
        match &trie.shape {
            Shape::Leaf(entries) => {
                let entries = &entries[entries.partition_point(|entry| entry.key < first)..];
                self.leaf = &entries[..entries.partition_point(|entry| entry.key <= last)];
            }
            Shape::Branch(children) => {
                let visited = self.pending.len();
                for (child, at) in children.iter().zip(at.children()) {
                    let overlaps = *at.keys().start() <= last && first <= *at.keys().end();
                    if let (Some(child), true) = (child, overlaps) {
                        self.pending.push((child, at));
                    }
                }
                self.pending[visited..].reverse();
            }
        }
    }

    /// The writes of each name in turn. Different names can share a key, though hardly ever do.
    pub fn by_name(self) -> impl Iterator<Item = Vec<&'a Write>> {
        let mut entries = self.peekable();
        let mut same_key: Vec<&Write> = Vec::new();
        std::iter::from_fn(move || {
            if same_key.is_empty() {
                let bits = entries.peek()?.name_bits();
                while let Some(entry) = entries.next_if(|entry| entry.name_bits() == bits) {
                    same_key.push(&entry.write);
                }
            }
            let name = same_key[0].name_wire();
            let writes = same_key.extract_if(.., |write| write.name_wire() == name);
            Some(writes.collect())
        })
    }
}

impl<'a> Iterator for Entries<'a> {
    type Item = &'a TrieEntry;

    fn next(&mut self) -> Option<&'a TrieEntry> {
        while self.leaf.is_empty() {
            let (trie, at) = self.pending.pop()?;
            self.open(trie, at);
        }
        self.leaf.split_off_first()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::testing::{author, write};

    fn entries(count: usize) -> Vec<TrieEntry> {
        let writer = author(1);
        let entry = |n| TrieEntry::zoneless(&write(&writer, &format!("h{n}"), 1));
        (0..count).map(entry).collect()
    }

    fn trie(entries: &[TrieEntry]) -> MerkleTrie {
        let mut trie = MerkleTrie::default();
        entries.iter().for_each(|entry| trie.insert(entry.clone()));
        trie
    }

    #[test]
    fn the_hash_depends_on_the_content_and_not_on_how_it_came_about() {
        let all = entries(700);
        let whole = trie(&all);
        let whole_summary = whole.summary(Prefix::ALL);
        for count in [0, 1, LEAF_WRITES, LEAF_WRITES + 1, 600] {
            let mut shrunk = whole.clone();
            all[count..].iter().for_each(|entry| shrunk.remove(entry));
            let mut sorted = all[..count].to_vec();
            sorted.sort_by_key(|entry| entry.key);

            let expected = trie(&all[..count]).summary(Prefix::ALL);
            assert_eq!(expected.writes, count);
            for trie in [shrunk, MerkleTrie::from_sorted(sorted)] {
                assert_eq!(trie.summary(Prefix::ALL), expected);
            }
        }
        assert_eq!(whole.summary(Prefix::ALL), whole_summary);
    }

    #[test]
    fn a_range_has_the_keys_and_bytes_between_its_ends() {
        let mut all = entries(700);
        let trie = trie(&all);
        all.sort_by_key(|entry| entry.key);
        let (part, keys) = (&all[100..=500], all[100].key..=all[500].key);
        let found = trie.range(keys.clone()).map(TrieEntry::order);
        assert!(found.eq(part.iter().map(TrieEntry::order)));
        let bytes: u64 = part.iter().map(TrieEntry::bytes).sum();
        assert_eq!(trie.bytes_in(keys), bytes);
    }

    #[test]
    fn compaction_moves_every_write_and_changes_none() {
        for count in [1, 40, 2000] {
            let mut trie = trie(&entries(count));
            let before = trie.clone();
            (0..256).for_each(|part| trie.compact(Prefix::of(part << 120, 2)));

            let [old, new] = [&before, &trie].map(|it| it.range(Prefix::ALL.keys()));
            let is_moved_copy = |(old, new): &(&TrieEntry, &TrieEntry)| {
                let [old_at, new_at] = [old, new].map(|it| it.write.as_bytes().as_ptr());
                old.order() == new.order() && old_at != new_at
            };
            assert_eq!(old.zip(new).filter(is_moved_copy).count(), count);
            assert_eq!(trie.summary(Prefix::ALL), before.summary(Prefix::ALL));
        }
    }
}
