//! A persistent map from names to bytes: a hash trie whose leaves are packed pages.
//!
//! A page holds tens of entries in one allocation, so a name costs five bytes of index and a
//! lookup misses the cache about twice. A change copies one page and the branches above it.
//! The hash is SipHash with a random key, so nobody can choose names that collide.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::hint::black_box;
use std::sync::Arc;

const FANOUT_BITS: u32 = 4;
const FANOUT: usize = 1 << FANOUT_BITS;
/// Branches use the hash from the top; its lowest byte is the tag inside a page.
const MAX_DEPTH: u32 = (u64::BITS - u8::BITS) / FANOUT_BITS;
const PAGE_ENTRIES: usize = 64;
/// A larger page is split, so that a change to a small entry never copies a large neighbour.
const PAGE_BYTES: usize = 8192;

const CACHE_LINE_BYTES: usize = 64;

#[derive(Clone, Default)]
pub(super) struct Table {
    root: Node,
    hasher: RandomState,
}

#[derive(Clone)]
enum Node {
    Branch(Arc<[Node; FANOUT]>),
    Leaf(Arc<[u8]>),
}

impl Default for Node {
    fn default() -> Self {
        Self::Leaf(Arc::default())
    }
}

/// A key's length, the key, and the value.
#[derive(Clone, Copy)]
struct Item<'a>(&'a [u8]);

impl<'a> Item<'a> {
    fn key(self) -> &'a [u8] {
        &self.0[1..=usize::from(self.0[0])]
    }

    fn value(self) -> &'a [u8] {
        &self.0[1 + usize::from(self.0[0])..]
    }
}

/// A count, a tag for each item, the offset at which each item ends, and the items.
#[derive(Clone, Copy, Default)]
struct Page<'a> {
    tags: &'a [u8],
    ends: &'a [[u8; 4]],
    items: &'a [u8],
}

impl<'a> Page<'a> {
    fn open(bytes: &'a [u8]) -> Self {
        let Some((&count, rest)) = bytes.split_first() else {
            return Self::default();
        };
        let (tags, rest) = rest.split_at(count.into());
        let (ends, items) = rest.split_at(4 * tags.len());
        let (ends, _) = ends.as_chunks();
        Self { tags, ends, items }
    }

    fn item(self, index: usize) -> Item<'a> {
        let end_of = |index: usize| u32::from_ne_bytes(self.ends[index]) as usize;
        Item(&self.items[index.checked_sub(1).map_or(0, end_of)..end_of(index)])
    }

    fn position(self, hash: u64, key: &[u8]) -> Option<usize> {
        (0..self.tags.len()).find(|&at| self.tags[at] == hash as u8 && self.item(at).key() == key)
    }

    fn tagged_items(self) -> impl Iterator<Item = (u8, Item<'a>)> + Clone {
        (0..self.tags.len()).map(move |at| (self.tags[at], self.item(at)))
    }
}

fn slot(hash: u64, depth: u32) -> usize {
    (hash << (depth * FANOUT_BITS) >> (u64::BITS - FANOUT_BITS)) as usize
}

/// The input of [`Table::rewrite`]: keys, each with a payload for the rewriting function. Of two
/// equal keys the later counts.
#[derive(Default)]
pub(super) struct Rewrites {
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

#[derive(Clone, Copy)]
struct Span {
    hash: u64,
    start: usize,
    end: usize,
}

impl Rewrites {
    pub(super) fn push(&mut self, key: &[u8], write_payload: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        push_key(&mut self.bytes, key);
        write_payload(&mut self.bytes);
        let end = self.bytes.len();
        let hash = 0;
        self.spans.push(Span { hash, start, end });
    }
}

fn push_key(bytes: &mut Vec<u8>, key: &[u8]) {
    bytes.push(u8::try_from(key.len()).expect("keys are names"));
    bytes.extend_from_slice(key);
}

/// One key of a [`Rewrites`], and what the table held for it.
pub(super) struct Rewrite<'a> {
    pub key: &'a [u8],
    pub payload: &'a [u8],
    pub old: Option<&'a [u8]>,
}

impl Table {
    pub(super) fn get(&self, key: &[u8]) -> Option<(&[u8], &[u8])> {
        let hash = self.hash(key);
        let (mut node, mut depth) = (&self.root, 0);
        loop {
            match node {
                Node::Branch(children) => node = &children[slot(hash, depth)],
                Node::Leaf(bytes) => {
                    let page = Page::open(bytes);
                    let item = page.item(page.position(hash, key)?);
                    return Some((item.key(), item.value()));
                }
            }
            depth += 1;
        }
    }

    /// Reads what [`Table::get`] will read for these hashes, one step for all of them at a time,
    /// so that their cache misses overlap instead of following one another.
    pub(super) fn prefetch<const N: usize>(&self, hashes: &[u64]) {
        let mut nodes = [&self.root; N];
        for depth in 0.. {
            let mut descended = false;
            for (node, &hash) in nodes.iter_mut().zip(hashes) {
                if let Node::Branch(children) = node {
                    (*node, descended) = (&children[slot(hash, depth)], true);
                }
            }
            if !descended {
                break;
            }
        }
        let mut wanted = nodes.map(|node| match node {
            Node::Leaf(bytes) => &bytes[..],
            Node::Branch(_) => &[],
        });
        let wanted = &mut wanted[..hashes.len()];
        // Three cache lines hold a typical page's index, and two hold a typical item.
        touch(wanted, 3 * CACHE_LINE_BYTES);
        for (bytes, &hash) in wanted.iter_mut().zip(hashes) {
            let page = Page::open(bytes);
            let at = page.tags.iter().position(|&tag| tag == hash as u8);
            *bytes = at.map_or(&[], |at| page.item(at).0);
        }
        touch(wanted, 2 * CACHE_LINE_BYTES);
    }

    /// Keys and values, in no fixed order.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        items_below(&self.root).map(|item| (item.key(), item.value()))
    }

    /// The keys, some twice, of all pages that the two tables do not share.
    pub(super) fn unshared_keys<'a>(&'a self, other: &'a Self) -> Vec<&'a [u8]> {
        let mut keys = Vec::new();
        let mut pairs = vec![(&self.root, &other.root)];
        while let Some(pair) = pairs.pop() {
            match pair {
                (Node::Leaf(ours), Node::Leaf(theirs)) if Arc::ptr_eq(ours, theirs) => {}
                (Node::Branch(ours), Node::Branch(theirs)) => {
                    if !Arc::ptr_eq(ours, theirs) {
                        pairs.extend(ours.iter().zip(theirs.iter()));
                    }
                }
                (ours, theirs) => {
                    keys.extend(items_below(ours).chain(items_below(theirs)).map(Item::key));
                }
            }
        }
        keys
    }

    /// Calls `rewrite` once for each key. It appends the new value, or nothing to remove the key.
    pub(super) fn rewrite(
        &mut self,
        rewrites: Rewrites,
        rewrite: impl FnMut(Rewrite, &mut Vec<u8>),
    ) {
        let Rewrites { bytes, mut spans } = rewrites;
        let key = |span: &Span| Item(&bytes[span.start..span.end]).key();
        for span in &mut spans {
            span.hash = self.hash(key(span));
        }
        spans.sort_unstable_by_key(|span| span.hash);
        for same_hash in spans.chunk_by_mut(|a, b| a.hash == b.hash) {
            same_hash.sort_unstable_by_key(|span| (key(span), usize::MAX - span.start));
        }
        spans.dedup_by(|a, b| a.hash == b.hash && key(a) == key(b));
        let mut merger = Merger {
            table: self,
            rewrites: &bytes,
            rewrite,
            fresh: Vec::new(),
            packed: Vec::new(),
        };
        self.root = merger.merge(&self.root, 0, &spans);
    }

    pub(super) fn hash(&self, key: &[u8]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(key);
        hasher.finish()
    }
}

/// Brings the start of each slice into the cache.
fn touch(slices: &[&[u8]], bytes: usize) {
    let mut sum = 0;
    for slice in slices.iter().filter(|slice| !slice.is_empty()) {
        for offset in (0..bytes).step_by(CACHE_LINE_BYTES) {
            sum ^= slice[offset.min(slice.len() - 1)];
        }
    }
    black_box(sum);
}

fn items_below(node: &Node) -> impl Iterator<Item = Item<'_>> {
    let mut pending = vec![node];
    let pages = std::iter::from_fn(move || {
        loop {
            match pending.pop()? {
                Node::Branch(children) => pending.extend(children.iter()),
                Node::Leaf(bytes) => return Some(Page::open(bytes)),
            }
        }
    });
    pages.flat_map(Page::tagged_items).map(|(_, item)| item)
}

struct Merger<'a, F> {
    table: &'a Table,
    rewrites: &'a [u8],
    rewrite: F,
    /// Scratch space, kept from page to page.
    fresh: Vec<u8>,
    packed: Vec<u8>,
}

impl<F: FnMut(Rewrite, &mut Vec<u8>)> Merger<'_, F> {
    /// `spans` are sorted by hash and all belong below `node`.
    fn merge(&mut self, node: &Node, depth: u32, mut spans: &[Span]) -> Node {
        match node {
            _ if spans.is_empty() => node.clone(),
            Node::Branch(children) => Node::Branch(Arc::new(std::array::from_fn(|index| {
                let count = spans.partition_point(|span| slot(span.hash, depth) == index);
                let (here, later) = spans.split_at(count);
                spans = later;
                self.merge(&children[index], depth + 1, here)
            }))),
            Node::Leaf(bytes) if spans.len() > PAGE_ENTRIES && depth < MAX_DEPTH => {
                let items: Vec<_> = Page::open(bytes).tagged_items().collect();
                let branch = self.split(&items, depth);
                self.merge(&branch, depth, spans)
            }
            Node::Leaf(bytes) => self.merge_page(Page::open(bytes), depth, spans),
        }
    }

    fn merge_page(&mut self, page: Page, depth: u32, spans: &[Span]) -> Node {
        let mut fresh = std::mem::take(&mut self.fresh);
        fresh.clear();
        let mut replaced = [false; 1 << u8::BITS];
        let mut written = Vec::with_capacity(spans.len());
        // The inputs for one page are scattered in memory. Touching all first overlaps the misses.
        let ends = spans.iter().flat_map(|span| [span.start, span.end - 1]);
        black_box(ends.fold(0, |sum, at| sum ^ self.rewrites[at]));
        for span in spans {
            let staged = Item(&self.rewrites[span.start..span.end]);
            let (key, payload) = (staged.key(), staged.value());
            let old = page.position(span.hash, key).map(|at| {
                replaced[at] = true;
                page.item(at).value()
            });
            let start = fresh.len();
            push_key(&mut fresh, key);
            (self.rewrite)(Rewrite { key, payload, old }, &mut fresh);
            if !Item(&fresh[start..]).value().is_empty() {
                written.push((span.hash as u8, start..fresh.len()));
            }
        }
        let mut items = Vec::with_capacity(page.tags.len() + written.len());
        let kept = page.tagged_items().zip(&replaced);
        items.extend(kept.filter(|(_, gone)| !**gone).map(|(item, _)| item));
        items.extend(written.into_iter().map(|(tag, at)| (tag, Item(&fresh[at]))));
        let node = self.pack(&items, depth);
        self.fresh = fresh;
        node
    }

    fn pack(&mut self, items: &[(u8, Item)], depth: u32) -> Node {
        if items.is_empty() {
            return Node::default();
        }
        let bytes: usize = items.iter().map(|(_, item)| item.0.len()).sum();
        let too_full = items.len() > PAGE_ENTRIES || (bytes > PAGE_BYTES && items.len() > 1);
        if too_full && depth < MAX_DEPTH {
            return self.split(items, depth);
        }
        let page = &mut self.packed;
        page.clear();
        page.push(u8::try_from(items.len()).expect("256 keyed hashes do not share 56 bits"));
        page.extend(items.iter().map(|(tag, _)| tag));
        let mut end = 0;
        for (_, item) in items {
            end += item.0.len() as u32;
            page.extend_from_slice(&end.to_ne_bytes());
        }
        for (_, item) in items {
            page.extend_from_slice(item.0);
        }
        Node::Leaf(page.as_slice().into())
    }

    fn split(&mut self, items: &[(u8, Item)], depth: u32) -> Node {
        let mut groups: [Vec<_>; FANOUT] = Default::default();
        for &(tag, item) in items {
            groups[slot(self.table.hash(item.key()), depth)].push((tag, item));
        }
        Node::Branch(Arc::new(groups.map(|group| self.pack(&group, depth + 1))))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    fn value_lengths() -> impl Strategy<Value = usize> {
        prop_oneof![20 => 0..4usize, 1 => Just(PAGE_BYTES)]
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(32))]

        #[test]
        fn behaves_as_a_map_and_leaves_old_versions_alone(
            batches in prop::collection::vec(
                prop::collection::vec((0..600u16, value_lengths(), any::<u8>()), 0..300),
                1..6,
            )
        ) {
            let mut versions = vec![(Table::default(), BTreeMap::new())];
            for edits in batches {
                let (mut table, before) = versions.last().unwrap().clone();
                let mut model = before.clone();
                let mut rewrites = Rewrites::default();
                for (key, length, byte) in edits {
                    rewrites.push(&key.to_be_bytes(), |out| out.extend(vec![byte; length]));
                    model.insert(key.to_be_bytes().to_vec(), vec![byte; length]);
                }
                model.retain(|_, value| !value.is_empty());
                table.rewrite(rewrites, |change, out| {
                    assert_eq!(change.old, before.get(change.key).map(Vec::as_slice));
                    out.extend_from_slice(change.payload);
                });
                versions.push((table, model));
            }
            for (table, model) in versions {
                prop_assert_eq!(table.iter().count(), model.len());
                for key in (0..600u16).map(u16::to_be_bytes) {
                    let expected = model.get(&key[..]).map(Vec::as_slice);
                    prop_assert_eq!(table.get(&key).map(|(_, value)| value), expected);
                }
            }
        }
    }
}
