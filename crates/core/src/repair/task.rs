//! One thing that a pull still has to ask for.

use super::{MAX_LISTED_WRITES, entries_after, narrow, part_fingerprint, parts, write_fingerprint};
use crate::record::MAX_WRITE_BYTES;
use crate::replica::ScopedTrie;
use crate::replica::{Key, Prefix};
use crate::wire::Piece;

/// Leaves room in a list for the writes that come in before it is sent.
const MAX_GROUPED_WRITES: usize = MAX_LISTED_WRITES * 7 / 8;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Wanted {
    Range,
    /// One bit for each sixteenth of the range.
    Parts(u16),
    /// In order.
    Keys(Vec<Key>),
    /// The keys of the peer's latest writes, but for so many.
    News(u32),
}

#[derive(Debug, Clone)]
pub(super) struct Task {
    pub range: Prefix,
    pub wanted: Wanted,
    pub after: Option<Key>,
    /// A large write, as far as it has come.
    pub partial: Option<(Key, Vec<u8>)>,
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

    /// Adds a piece, and returns the write if that completes it. A bad piece skips the write.
    pub fn add_piece(&mut self, piece: Piece<'_>) -> Option<Vec<u8>> {
        let key = piece.of.0;
        let held = self.partial.take().filter(|(held, _)| *held == key);
        let mut bytes = held.map(|(_, bytes)| bytes).unwrap_or_default();
        let is_next = piece.offset as usize == bytes.len() && !piece.bytes.is_empty();
        bytes.extend_from_slice(piece.bytes);
        if is_next && bytes.len() < MAX_WRITE_BYTES.min(piece.total_bytes as usize) {
            self.partial = Some((key, bytes));
            return None;
        }
        self.after = Some(key);
        is_next.then_some(bytes)
    }
}

/// What we hold of a task's range: the fingerprints of some range's parts, or else of each write.
/// A request for news has them too, since an older node takes it for one about the whole range.
pub(super) fn describe(index: ScopedTrie<'_>, task: &Task, salt: u64) -> (Option<Prefix>, Vec<u8>) {
    let Task { range, after, .. } = *task;
    let may_split = match task.wanted {
        Wanted::Keys(_) => return (None, Vec::new()),
        Wanted::Parts(_) => false,
        Wanted::Range | Wanted::News(_) => after.is_none() && task.partial.is_none(),
    };
    if may_split && index.summary(range).writes > MAX_LISTED_WRITES && !range.is_single_key() {
        let range = narrow(index, range, |_| true);
        let fingerprint = |part| part_fingerprint(salt, index, part).to_be_bytes();
        return (
            Some(range),
            range.children().flat_map(fingerprint).collect(),
        );
    }
    let entries = entries_after(index, range, task.only_parts(), after).take(MAX_LISTED_WRITES);
    let fingerprint = |entry| write_fingerprint(salt, entry).to_be_bytes();
    (None, entries.flat_map(fingerprint).collect())
}

/// Gathers parts for as long as one request can list our writes in them. A scattered difference
/// would otherwise cost a request for each write.
pub(super) fn group(index: ScopedTrie<'_>, range: Prefix, wanted: u16) -> Vec<u16> {
    // Where we hold nothing, the peer may hold any amount.
    let is_new = index.summary(range).writes == 0;
    let (mut groups, mut listed) = (Vec::new(), 0);
    for (bit, part) in parts(range, wanted) {
        let writes = index.summary(part).writes;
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
