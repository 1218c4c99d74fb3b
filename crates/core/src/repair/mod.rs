//! Repair: range-based set reconciliation, so that cost follows the difference and not the data.
//!
//! A node pulls what it lacks. It describes a range of keys, and the peer replies with the missing
//! writes or with the parts of the range that differ. The peer keeps no state, and every write
//! received is kept, so a repair that is cut short resumes where it stopped.

mod news;
mod outcome;
mod pull;
mod respond;
mod task;
mod window;

pub(crate) use news::News;
pub(crate) use outcome::Reason;
pub(crate) use pull::Repairs;

use crate::replica::ScopedTrie;
use crate::replica::TrieEntry;
use crate::replica::{Key, Prefix};
use crate::wire::{Fingerprint, fingerprint};

/// Up to this many writes in a range are listed one by one.
const MAX_LISTED_WRITES: usize = 64;

fn write_fingerprint(salt: u64, entry: &TrieEntry) -> Fingerprint {
    fingerprint(salt, entry.write.as_bytes())
}

fn part_fingerprint(salt: u64, index: ScopedTrie<'_>, part: Prefix) -> Fingerprint {
    fingerprint(salt, &index.summary(part).hash)
}

/// Those sixteenths of a range whose bits are set, each with its bit.
fn parts(range: Prefix, bits: u16) -> impl Iterator<Item = (u16, Prefix)> {
    let all = range.children().enumerate();
    let all = all.map(|(digit, part)| (1 << digit, part));
    all.filter(move |(bit, _)| bits & bit != 0)
}

/// The writes of a range, or of some of its parts, that follow the key `after`.
fn entries_after(
    index: ScopedTrie<'_>,
    range: Prefix,
    only_parts: Option<u16>,
    after: Option<Key>,
) -> impl Iterator<Item = &TrieEntry> {
    let whole = only_parts.is_none().then_some(range);
    let chosen = parts(range, only_parts.unwrap_or(0)).map(|(_, part)| part);
    let ranges = whole.into_iter().chain(chosen).map(Prefix::keys);
    let ahead = ranges.filter(move |keys| Some(*keys.end()) > after);
    ahead
        .flat_map(move |keys| index.range(after.unwrap_or(0).max(*keys.start())..=*keys.end()))
        .skip_while(move |entry| Some(entry.key) <= after)
}

/// Narrows a range for as long as one sixteenth of it has all its writes, and `may_enter` agrees.
/// Names that share a place would otherwise cost a round trip for each digit of it.
fn narrow(index: ScopedTrie<'_>, mut range: Prefix, may_enter: impl Fn(Prefix) -> bool) -> Prefix {
    let writes = index.summary(range).writes;
    let has_all = |part: &Prefix| !part.is_single_key() && index.summary(*part).writes == writes;
    while let Some(part) = range
        .children()
        .filter(|part| may_enter(*part))
        .find(has_all)
    {
        range = part;
    }
    range
}

#[cfg(test)]
mod tests;
