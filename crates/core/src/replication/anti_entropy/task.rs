//! One thing that a pull still has to ask for.

use super::ranges::{
    MAX_LISTED_WRITES, entries_after, narrow, part_fingerprint, parts, write_fingerprint,
};
use crate::record::MAX_WRITE_BYTES;
use crate::replica::{Key, Prefix, ScopedTrie};
use crate::wire::{Assembler, Assembly, Fragment};

/// Leaves room in a list for the writes that come in before it is sent.
const MAX_GROUPED_WRITES: usize = MAX_LISTED_WRITES * 7 / 8;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Wanted {
    /// All of the range.
    Range,
    /// One bit for each sixteenth of the range.
    Parts(u16),
    /// The writes with these keys, which are sorted.
    Keys(Vec<Key>),
    /// The keys of the peer's recent writes, after skipping so many.
    Recent(u32),
}

#[derive(Debug, Clone)]
pub(super) struct Task {
    pub range: Prefix,
    pub wanted: Wanted,
    /// Keys up to this one have been dealt with.
    pub after: Option<Key>,
    /// A large write, as far as it has come.
    pub partial: Option<Assembler>,
}

impl Task {
    pub fn new(range: Prefix, wanted: Wanted) -> Self {
        Self {
            range,
            wanted,
            after: None,
            partial: None,
        }
    }

    pub fn of_parts(range: Prefix, bits: u16) -> Self {
        match parts(range, bits).next() {
            Some((only, part)) if only == bits => Self::new(part, Wanted::Range),
            _ => Self::new(range, Wanted::Parts(bits)),
        }
    }

    pub fn only_parts(&self) -> Option<u16> {
        match self.wanted {
            Wanted::Parts(bits) => Some(bits),
            _ => None,
        }
    }

    /// Adds a fragment, and returns the write if that completes it. A bad one skips the write.
    pub fn add_fragment(&mut self, fragment: Fragment<'_>) -> Option<Vec<u8>> {
        let new = || Assembler::in_order(MAX_WRITE_BYTES);
        let whole = match self.partial.get_or_insert_with(new).add(fragment) {
            Assembly::Incomplete => return None,
            Assembly::Complete(bytes) => Some(bytes),
            Assembly::Rejected => None,
        };
        (self.after, self.partial) = (Some(fragment.of.0), None);
        whole
    }
}

/// What we hold of a task's range: the fingerprints of some range's parts, or else of each write.
/// A request for recent writes has them too, since a node that does not know that field takes it
/// for one about the whole range.
pub(super) fn describe(trie: ScopedTrie<'_>, task: &Task, salt: u64) -> (Option<Prefix>, Vec<u8>) {
    let Task { range, after, .. } = *task;
    let may_split = match task.wanted {
        Wanted::Keys(_) => return (None, Vec::new()),
        Wanted::Parts(_) => false,
        Wanted::Range | Wanted::Recent(_) => after.is_none() && task.partial.is_none(),
    };
    if may_split && trie.summary(range).writes > MAX_LISTED_WRITES && !range.is_single_key() {
        let range = narrow(trie, range, |_| true);
        let fingerprint = |part| part_fingerprint(salt, trie, part).to_be_bytes();
        return (
            Some(range),
            range.children().flat_map(fingerprint).collect(),
        );
    }
    let entries = entries_after(trie, range, task.only_parts(), after).take(MAX_LISTED_WRITES);
    let fingerprint = |entry| write_fingerprint(salt, entry).to_be_bytes();
    (None, entries.flat_map(fingerprint).collect())
}

/// Gathers parts for as long as one request can list our writes in them. A scattered difference
/// would otherwise cost a request for each write.
pub(super) fn group(trie: ScopedTrie<'_>, range: Prefix, wanted: u16) -> Vec<u16> {
    // Where we hold nothing, the peer may hold any amount.
    let is_new = trie.summary(range).writes == 0;
    let (mut groups, mut listed) = (Vec::new(), 0);
    for (bit, part) in parts(range, wanted) {
        let writes = trie.summary(part).writes;
        listed += writes;
        match groups.last_mut() {
            Some(bits) if !is_new && listed <= MAX_GROUPED_WRITES => *bits |= bit,
            _ => {
                groups.push(bit);
                listed = writes;
            }
        }
    }
    groups
}
