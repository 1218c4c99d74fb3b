//! Each writer's writes, and how many of them are kept.
//!
//! Under an administrator a write replaces only its own writer's earlier ones. What others wrote
//! stays beneath it, unserved, and comes back if it is revoked.
//!
//! A writer that floods is cut off in the same place on every node, or they would never agree. Its
//! writes are ranked, by a hash of the name and then newest first, and a write can only ever push
//! out writes of lower rank. So two nodes always agree at least down to the highest write in which
//! they differ, and one exchange settles that write too.

use std::cmp::Reverse;

use std::ops::RangeInclusive;

use crate::replica::{Key, NAME_DIGITS, Prefix, write_key, zoneless_key};
use crate::replica::{MerkleTrie, TrieEntry};
use crate::{NodeId, Write};

/// Only clones and restored backups give one node concurrent writes to a name.
const MAX_CONCURRENT_WRITES: usize = 16;
const WRITER_DIGITS: u8 = 16;

#[derive(Clone, Default)]
pub(crate) struct Ledger(MerkleTrie);

pub(crate) enum Verdict {
    Refuse,
    OverQuota,
    /// Keep it, in place of these.
    Replace(Vec<Write>),
}

fn entry(write: &Write) -> TrieEntry {
    let writer = write.dot().node.0 >> 64 << 64;
    let name = zoneless_key(write.name_wire()) & Key::from(u64::MAX);
    TrieEntry {
        key: write_key(writer | name, write.as_bytes()),
        write: write.clone(),
    }
}

fn keys_of(node: NodeId) -> RangeInclusive<Key> {
    Prefix::of(node.0, WRITER_DIGITS).keys()
}

/// Lower is better.
fn rank(entry: &TrieEntry) -> (Key, Reverse<u64>, &Write) {
    (
        entry.key >> 32,
        Reverse(entry.write.dot().stamp),
        &entry.write,
    )
}

fn size(write: &Write) -> u64 {
    write.as_bytes().len() as u64
}

fn supersedes(later: &Write, earlier: &Write) -> bool {
    later.name_wire() == earlier.name_wire()
        && later.dot().stamp > earlier.dot().stamp
        && later.history().clock().covers(earlier.dot())
}

impl Ledger {
    pub fn insert(&mut self, write: &Write) {
        self.0.insert(entry(write));
    }

    pub fn remove(&mut self, write: &Write) {
        self.0.remove(&entry(write));
    }

    pub fn writes_by(&self, node: NodeId) -> impl Iterator<Item = &Write> {
        let writes = self.0.range(keys_of(node)).map(|entry| &entry.write);
        writes.filter(move |write| write.dot().node == node)
    }

    pub fn used_bytes(&self, node: NodeId) -> u64 {
        self.0.bytes_in(keys_of(node))
    }

    /// Decides on a write that is not held. Afterwards, drop `overflow` until there is none.
    pub fn judge(&self, write: &Write, quota_bytes: u64) -> Verdict {
        let new = entry(write);
        let name = Prefix::of(new.key, NAME_DIGITS).keys();
        let mut rivals: Vec<&TrieEntry> = self.0.range(name.clone()).collect();
        rivals.sort_by_key(|rival| rank(rival));
        let (better, worse) = rivals.split_at(rivals.partition_point(|r| rank(r) < rank(&new)));

        let first_key = *keys_of(write.dot().node).start();
        let before_bytes = self.0.bytes_in(first_key..=*name.end()) - self.0.bytes_in(name);
        let better_bytes: u64 = better.iter().map(|rival| size(&rival.write)).sum();
        if better.len() >= MAX_CONCURRENT_WRITES
            || better.iter().any(|rival| supersedes(&rival.write, write))
        {
            return Verdict::Refuse;
        }
        if before_bytes + better_bytes + size(write) > quota_bytes {
            return Verdict::OverQuota;
        }
        let (mut replaced, concurrent): (Vec<&TrieEntry>, Vec<&TrieEntry>) = worse
            .iter()
            .partition(|rival| supersedes(write, &rival.write));
        replaced.extend(
            concurrent
                .into_iter()
                .skip(MAX_CONCURRENT_WRITES - 1 - better.len()),
        );
        Verdict::Replace(
            replaced
                .into_iter()
                .map(|rival| rival.write.clone())
                .collect(),
        )
    }

    /// The writer's lowest write, if it is over its quota.
    pub fn overflow(&self, node: NodeId, quota_bytes: u64) -> Option<Write> {
        if self.used_bytes(node) <= quota_bytes {
            return None;
        }
        let last_name = Prefix::of(
            self.0.last_key(Prefix::of(node.0, WRITER_DIGITS))?,
            NAME_DIGITS,
        );
        let lowest = self
            .0
            .range(last_name.keys())
            .max_by_key(|entry| rank(entry));
        lowest.map(|entry| entry.write.clone())
    }
}
