//! Checking the names that a writer keeps outside its token ranges against their holders.
//!
//! A writer that is away for long misses the pushes of changes to them. Its hand-offs do not show
//! that, since a holder may have the writer's last write beside the one that removes its values. So
//! now and then a hand-off lists some of them, and the holder names those to look up again.

use std::collections::BTreeSet;

use crate::record::{Name, Write};
use crate::replica::{Key, Prefix, RangeSet, Replica};
use crate::replication::MAX_PUSHED_WRITE_BYTES;

/// As many as fit in a sync request.
const MAX_LISTED_NAMES: usize = 56;
/// The part of a key that tells the writes to one name apart.
const WRITE_BITS: Key = u32::MAX as Key;

/// Where the checks have got to.
#[derive(Debug, Clone, Default)]
pub(super) struct KeptNames {
    is_due: bool,
    /// The token ranges that have had their turn. They get another once no other range wants one.
    listed: RangeSet,
    /// Where to go on, in each token range that has too many names for one list.
    resume_at: BTreeSet<Key>,
}

/// The key of a name, with the sum of its writes' own bits in their place.
fn summary(replica: &Replica, key: Key) -> Key {
    let keys = replica
        .trie()
        .range(Prefix::of_name(key).keys())
        .map(|it| it.key);
    key & !WRITE_BITS | keys.fold(0, Key::wrapping_add) & WRITE_BITS
}

fn unpack(list: &[u8]) -> impl Iterator<Item = Key> {
    let keys = list.as_chunks().0.iter().take(MAX_LISTED_NAMES);
    keys.copied().map(Key::from_be_bytes)
}

fn pack(keys: impl Iterator<Item = Key>) -> Option<Vec<u8>> {
    Some(Vec::from_iter(keys.flat_map(Key::to_be_bytes))).filter(|list| !list.is_empty())
}

impl KeptNames {
    /// Allows one more list. If the last was not wanted, a new round begins on the toss of a coin:
    /// rounds of one length could miss a range for ever that is visited only now and then.
    pub fn tick(&mut self, is_heads: bool) {
        if std::mem::replace(&mut self.is_due, true) && is_heads {
            self.listed = RangeSet::default();
        }
    }

    /// The summaries of the next names in some ranges, if a list is due. Node records and live
    /// records are left out, since only their owners change them.
    pub fn list(&mut self, replica: &Replica, ranges: &RangeSet) -> Option<Vec<u8>> {
        if !self.is_due || self.listed.includes(ranges) {
            return None;
        }
        let all = ranges.keys(0..=Key::MAX);
        let resumes = all.flat_map(|keys| self.resume_at.range(keys).copied());
        let resumes = Vec::from_iter(resumes);
        resumes.iter().for_each(|it| _ = self.resume_at.remove(it));
        let from = resumes.first().copied().unwrap_or(0);
        let entries = replica.scoped(ranges).range(from..=Key::MAX);
        let mut names = BTreeSet::new();
        let counts = |write: &Write| write.has_ordinary_values() || write.is_countersignature();
        for entry in entries.filter(|it| counts(&it.write)) {
            names.insert(entry.key & !WRITE_BITS);
            if names.len() > MAX_LISTED_NAMES {
                self.resume_at.extend(names.pop_last());
                break;
            }
        }
        self.is_due = names.is_empty();
        self.listed = self.listed.union(ranges);
        pack(names.into_iter().map(|key| summary(replica, key)))
    }
}

/// A holder's reply: the listed names at which it has other writes, and the hand-off itself will
/// not mend that. It does where there is just one write, which can be pushed.
pub(super) fn outdated(replica: &Replica, list: &[u8]) -> Option<Vec<u8>> {
    pack(unpack(list).filter(|&key| {
        let writes = replica
            .trie()
            .range(Prefix::of_name(key).keys())
            .map(|it| &it.write);
        let is_missed = |(place, write): (usize, &Write)| {
            place > 0 || write.as_bytes().len() > MAX_PUSHED_WRITE_BYTES
        };
        writes.enumerate().any(is_missed) && summary(replica, key) != key
    }))
}

/// The kept names that a holder's reply speaks of, unless they have changed since.
pub(crate) fn names_in(replica: &Replica, reply: &[u8]) -> BTreeSet<Name> {
    let unchanged = unpack(reply).filter(|&key| summary(replica, key) == key);
    let entries = unchanged.flat_map(|key| replica.trie().range(Prefix::of_name(key).keys()));
    entries.map(|it| it.write.name()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::testing::{author, write_with};
    use crate::wire::{MAX_PAYLOAD_BYTES, Message, Packet, SyncRequest};

    fn by(node: u8, index: usize) -> Write {
        write_with(&author(node), &format!("n{index}"), 1, |_| {})
    }

    #[test]
    fn the_longest_list_fits_a_datagram() {
        let top = |n: u64| u64::MAX - 4 * n;
        let request = SyncRequest {
            // An arc that wraps, the token that was looked up, and the common token.
            scope: Some(RangeSet::of((0..4).map(|n| (top(n) - 1, top(n))))),
            receipt: Some(u64::MAX),
            kept: pack([Key::MAX; MAX_LISTED_NAMES].into_iter()),
        };
        let (from, message) = (author(1).id(), Message::SyncRequest(request));
        assert!(minicbor::to_vec(Packet { from, message }).unwrap().len() <= MAX_PAYLOAD_BYTES);
    }

    #[test]
    fn lists_go_round_all_names_and_show_just_those_that_differ() {
        let (mut writer, mut kept) = (Replica::new(), KeptNames::default());
        writer.merge((0..150).map(|index| by(1, index)));
        let mut holder = writer.clone();
        let changed = [3, 70, 149].map(|index| by(2, index));
        holder.merge(changed.clone());
        let mut found = BTreeSet::new();
        for _ in 0..3 {
            assert_eq!(kept.list(&writer, &RangeSet::all()), None);
            kept.tick(true);
            kept.tick(true);
            let list = kept.list(&writer, &RangeSet::all()).unwrap();
            found.extend(names_in(
                &writer,
                &outdated(&holder, &list).unwrap_or_default(),
            ));
        }
        assert_eq!(found, changed.iter().map(Write::name).collect());
    }
}
