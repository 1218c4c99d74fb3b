//! Writes in key order, in a Merkle trie whose copies share structure.

use std::hint::black_box;
use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};
use std::vec;

use super::key::{Key, NAME_DIGITS, Prefix, digit_after};

use crate::record::Write;

/// A range with more writes than this hashes its sixteen parts; otherwise the writes themselves.
/// The shape depends on the content alone, so equal sets have equal hashes.
pub(crate) const LEAF_WRITES: usize = 32;

/// Packed, because aligning the key would add a fifth to its size.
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
    /// The order of an index.
    fn rank(&self) -> (Key, &Write) {
        (self.key, &self.write)
    }

    /// Equal for the writes of one name.
    pub fn name_bits(&self) -> Key {
        self.key >> 32
    }

    fn bytes(&self) -> u64 {
        self.write.as_bytes().len() as u64
    }
}

/// The size and hash of the writes in a range.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Summary {
    pub writes: usize,
    pub hash: [u8; 32],
}

#[derive(Clone, Default)]
pub(crate) struct MerkleTrie(Arc<Trie>);

#[derive(Clone, Default)]
struct Trie {
    writes: usize,
    bytes: u64,
    hash: OnceLock<[u8; 32]>,
    live_names: OnceLock<usize>,
    shape: Shape,
}

#[derive(Clone)]
enum Shape {
    Leaf(Vec<TrieEntry>),
    Branch(Box<[Option<Arc<Trie>>; 16]>),
}

impl Default for Shape {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl MerkleTrie {
    /// The entries must be distinct.
    pub fn from_sorted(entries: Vec<TrieEntry>) -> Self {
        let count = entries.len();
        Self(Trie::take_from(&mut entries.into_iter(), count, 0))
    }

    pub fn len(&self) -> usize {
        self.0.writes
    }

    /// The entry must not be present.
    pub fn insert(&mut self, entry: TrieEntry) {
        Arc::make_mut(&mut self.0).insert(entry, 0);
    }

    /// The entry must be present.
    pub fn remove(&mut self, entry: &TrieEntry) {
        Arc::make_mut(&mut self.0).remove(entry, 0);
    }

    /// Gives each leaf that starts in the range one block for its writes, and no spare room.
    pub fn tidy(&mut self, range: Prefix) {
        Trie::tidy(&mut self.0, Prefix::ALL, range);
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

    pub fn summary(&self, prefix: Prefix) -> Summary {
        match self.descend(prefix) {
            None => Summary::default(),
            Some((trie, digits)) if digits == prefix.digits() => trie.summary(),
            Some(_) => summarise_writes(self.range(prefix.keys())),
        }
    }

    /// Counts are cached, so `is_live` must be the same at every call.
    pub fn count_names(&self, is_live: &dyn Fn(Vec<&Write>) -> bool) -> usize {
        self.0.live_names(Prefix::ALL, is_live)
    }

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

    /// The deepest subtrie that holds all of the range, and its depth.
    fn descend(&self, prefix: Prefix) -> Option<(&Trie, u8)> {
        let (mut trie, mut digits) = (&*self.0, 0);
        while let (Shape::Branch(children), true) = (&trie.shape, digits < prefix.digits()) {
            trie = children[digit_after(*prefix.keys().start(), digits)].as_ref()?;
            digits += 1;
        }
        Some((trie, digits))
    }
}

impl Trie {
    /// Of the next `writes` entries, whose keys share their first `digits`.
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

    fn tidy(trie: &mut Arc<Self>, at: Prefix, range: Prefix) {
        let starts_in_range = range.keys().contains(at.keys().start());
        if !starts_in_range && !at.includes(range) {
            return;
        }
        match &mut Arc::make_mut(trie).shape {
            Shape::Branch(children) => {
                for (child, at) in children.iter_mut().zip(at.children()) {
                    child.iter_mut().for_each(|it| Self::tidy(it, at, range));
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

    /// A leaf's writes may lie anywhere in memory. Reading a byte of each lets the waits overlap.
    fn prefetch(&self) {
        if let Shape::Leaf(entries) = &self.shape {
            let bytes = entries.iter().map(|entry| entry.write.as_bytes());
            black_box(
                bytes
                    .flat_map(|it| it.iter().step_by(64).take(3))
                    .fold(0, |a, b| a ^ b),
            );
        }
    }

    fn forget_caches(&mut self) {
        self.hash.take();
        self.live_names.take();
    }

    fn insert(&mut self, entry: TrieEntry, digits: u8) {
        self.forget_caches();
        self.writes += 1;
        self.bytes += entry.bytes();
        match &mut self.shape {
            Shape::Branch(children) => insert_below(children, entry, digits),
            Shape::Leaf(entries) => {
                let is_deepest = Prefix::of(entry.key, digits).is_single_key();
                let place = entries.partition_point(|held| held.rank() < entry.rank());
                // Leaves are most of the index, so they do not double as a `Vec` would.
                entries.reserve_exact(usize::from(entries.len() == entries.capacity()) * 4);
                entries.insert(place, entry);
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
            Shape::Leaf(entries) => entries.retain(|held| held.rank() != entry.rank()),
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
            Shape::Leaf(entries) => {
                self.prefetch();
                summarise_writes(entries).hash
            }
            Shape::Branch(children) => {
                let summary = |child: &Option<Arc<Self>>| child.as_deref().map(Self::summary);
                summarise_parts(children.iter().map(|c| summary(c).unwrap_or_default())).hash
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

    fn live_names(&self, at: Prefix, is_live: &dyn Fn(Vec<&Write>) -> bool) -> usize {
        *self.live_names.get_or_init(|| match &self.shape {
            Shape::Branch(children) if at.digits() < NAME_DIGITS => {
                let parts = children.iter().zip(at.children());
                parts
                    .filter_map(|(child, at)| Some(child.as_ref()?.live_names(at, is_live)))
                    .sum()
            }
            _ => {
                self.prefetch();
                let names = self.entries(at).by_name();
                names.map(|writes| usize::from(is_live(writes))).sum()
            }
        })
    }
}

fn insert_below(children: &mut [Option<Arc<Trie>>; 16], entry: TrieEntry, digits: u8) {
    let child = children[digit_after(entry.key, digits)].get_or_insert_default();
    Arc::make_mut(child).insert(entry, digits + 1);
}

pub(crate) fn summarise_writes<'a>(entries: impl IntoIterator<Item = &'a TrieEntry>) -> Summary {
    let (mut writes, mut hasher) = (0, blake3::Hasher::new());
    hasher.update(b"L");
    for TrieEntry { write, .. } in entries {
        hasher.update(&(write.as_bytes().len() as u32).to_be_bytes());
        hasher.update(write.as_bytes());
        writes += 1;
    }
    finish(writes, &hasher)
}

pub(crate) fn summarise_parts(parts: impl IntoIterator<Item = Summary>) -> Summary {
    let (mut writes, mut hasher) = (0, blake3::Hasher::new());
    hasher.update(b"B");
    for part in parts {
        hasher.update(&part.hash);
        writes += part.writes;
    }
    finish(writes, &hasher)
}

fn finish(writes: usize, hasher: &blake3::Hasher) -> Summary {
    match writes {
        0 => Summary::default(),
        _ => Summary {
            writes,
            hash: hasher.finalize().into(),
        },
    }
}

/// The entries of a key range, in order.
pub(crate) struct Entries<'a> {
    keys: RangeInclusive<Key>,
    leaf: &'a [TrieEntry],
    /// Subtries still to visit, the next one last.
    pending: Vec<(&'a Trie, Prefix)>,
}

impl<'a> Entries<'a> {
    fn open(&mut self, trie: &'a Trie, at: Prefix) {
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
    use crate::replica::zoneless_key;
    use crate::{Name, Write};

    #[test]
    fn tidying_moves_every_write_and_changes_none() {
        for count in [1, 40, 2000] {
            let mut index = MerkleTrie::default();
            for n in 0..count {
                let write = Write::zone_genesis(&Name::from_dotted(&format!("z{n}")).unwrap());
                let key = zoneless_key(write.name_wire());
                index.insert(TrieEntry { key, write });
            }
            let before = index.clone();
            (0..256).for_each(|part| index.tidy(Prefix::of(part << 120, 2)));

            let [old, new] = [&before, &index].map(|it| it.range(Prefix::ALL.keys()));
            let is_moved_copy = |(old, new): &(&TrieEntry, &TrieEntry)| {
                let [old_at, new_at] = [old, new].map(|it| it.write.as_bytes().as_ptr());
                old.rank() == new.rank() && old_at != new_at
            };
            assert_eq!(old.zip(new).filter(is_moved_copy).count(), count);
            assert_eq!(index.summary(Prefix::ALL), before.summary(Prefix::ALL));
        }
    }
}
