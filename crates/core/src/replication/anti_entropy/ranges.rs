//! Describing ranges of keys: what both sides of a pull must do alike.

use crate::replica::{Key, Prefix, ScopedTrie, TrieEntry};
use crate::wire::{Fingerprint, fingerprint};

/// Up to this many writes in a range are listed one by one.
pub(super) const MAX_LISTED_WRITES: usize = 64;

pub(super) fn write_fingerprint(salt: u64, entry: &TrieEntry) -> Fingerprint {
    fingerprint(salt, entry.write.as_bytes())
}

pub(super) fn part_fingerprint(salt: u64, trie: ScopedTrie<'_>, part: Prefix) -> Fingerprint {
    fingerprint(salt, &trie.summary(part).hash)
}

/// Those sixteenths of a range whose bits are set, each with its bit.
pub(super) fn parts(range: Prefix, bits: u16) -> impl Iterator<Item = (u16, Prefix)> {
    let all = range.children().enumerate();
    let all = all.map(|(digit, part)| (1 << digit, part));
    all.filter(move |(bit, _)| bits & bit != 0)
}

/// The writes of a range, or of some of its parts, that follow the key `after`.
pub(super) fn entries_after(
    trie: ScopedTrie<'_>,
    range: Prefix,
    only_parts: Option<u16>,
    after: Option<Key>,
) -> impl Iterator<Item = &TrieEntry> {
    let whole = only_parts.is_none().then_some(range);
    let chosen = parts(range, only_parts.unwrap_or(0)).map(|(_, part)| part);
    let ranges = whole.into_iter().chain(chosen).map(Prefix::keys);
    let ahead = ranges.filter(move |keys| Some(*keys.end()) > after);
    ahead
        .flat_map(move |keys| trie.range(after.unwrap_or(0).max(*keys.start())..=*keys.end()))
        .skip_while(move |entry| Some(entry.key) <= after)
}

/// Narrows a range for as long as one sixteenth of it has all its writes, and `may_enter` agrees.
/// Names that share a token would otherwise cost a round trip for each digit of it.
pub(super) fn narrow(
    trie: ScopedTrie<'_>,
    mut range: Prefix,
    may_enter: impl Fn(Prefix) -> bool,
) -> Prefix {
    let writes = trie.summary(range).writes;
    let has_all = |part: &Prefix| !part.is_single_key() && trie.summary(*part).writes == writes;
    while let Some(part) = range
        .children()
        .filter(|part| may_enter(*part))
        .find(has_all)
    {
        range = part;
    }
    range
}
