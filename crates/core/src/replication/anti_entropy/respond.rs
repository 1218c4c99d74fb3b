//! The side of a pull that answers. It keeps no state.

use super::ranges::{entries_after, narrow, part_fingerprint, parts, write_fingerprint};
use super::recent::{RecentWrites, unpack_keys};
use crate::context::Context;
use crate::record::NodeId;
use crate::replica::{Prefix, RangeSet, Replica, ScopedTrie, TrieEntry};
use crate::wire::{
    Compare, Compared, Contact, Fingerprint, Fragment, MAX_SENT_RANGES, Message,
    WRITE_OVERHEAD_BYTES, WRITES_BYTES, fingerprint,
};

/// A range with this many more writes than the asker lists is split, so that its parts can be
/// pulled side by side.
const MAX_WRITES_IN_SEQUENCE: usize = 96;

/// Replies with the writes that the asker lacks, or with the parts of its range that differ.
pub(super) fn respond(
    cx: &mut Context,
    replica: &Replica,
    recent: &RecentWrites,
    from: Contact,
    compare: &Compare<'_>,
    known: Option<RangeSet>,
) {
    let all = RangeSet::all();
    let scope = compare.scope.as_ref().unwrap_or(&all);
    let trie = replica.scoped(scope);
    let (theirs, _) = compare.fingerprints.as_chunks();
    let theirs: Vec<Fingerprint> = theirs.iter().copied().map(u64::from_be_bytes).collect();
    let mut reply = Compared {
        nonce: compare.nonce,
        fingerprint: fingerprint(compare.nonce, &replica.summary(scope).hash),
        known: known.map(|known| known.intersection(scope).at_most(MAX_SENT_RANGES)),
        ..Compared::default()
    };
    let is_fresh = compare.after.is_none() && compare.resume.is_none();
    let count = |range| trie.summary(range).writes;
    let writes = match compare.only_parts {
        Some(bits) => parts(compare.range, bits).map(|it| count(it.1)).sum(),
        None => count(compare.range),
    };
    let is_large = is_fresh && writes > MAX_WRITES_IN_SEQUENCE + theirs.len();
    let recent_keys = (compare.recent).map(|(within_ms, skip)| recent.keys(cx, within_ms, skip));
    let after = compare.after.map(|key| key.0);
    if let Some(keys) = &recent_keys {
        // If the asker has all our writes, an empty list saves it from asking for more keys.
        let is_same = compare.parts_of.is_some() && differing_parts(trie, compare, &theirs).1 == 0;
        reply.recent = Some(if is_same { &[] } else { keys });
    } else if let Some(keys) = compare.only_keys {
        let keys = unpack_keys(keys).filter(|key| Some(*key) > after);
        let entries = keys.flat_map(|key| trie.range(key..=key));
        fill(&mut reply, entries, compare);
    } else if let Some(bits) = compare.only_parts.filter(|_| is_large) {
        reply.look_into = Some((compare.range, bits));
    } else if compare.parts_of.is_some() || (is_large && !compare.range.is_single_key()) {
        reply.look_into = Some(differing_parts(trie, compare, &theirs));
        reply.takes_groups = Some(true);
    } else {
        let entries = entries_after(trie, compare.range, compare.only_parts, after);
        let is_missing = |it: &&TrieEntry| !theirs.contains(&write_fingerprint(compare.nonce, it));
        fill(&mut reply, entries.filter(is_missing), compare);
    }
    cx.send(from.addr, Message::Compared(reply));
}

/// A range, and one bit for each sixteenth of it in which we may have writes that the asker lacks.
fn differing_parts(
    trie: ScopedTrie<'_>,
    compare: &Compare<'_>,
    theirs: &[Fingerprint],
) -> (Prefix, u16) {
    let leads_to_theirs = |part: Prefix| compare.parts_of.is_none_or(|their| part.includes(their));
    let range = narrow(trie, compare.range, leads_to_theirs);
    let comparable = match compare.parts_of {
        Some(their) if their.keys() == range.keys() => theirs,
        _ => &[],
    };
    let mut differing = 0;
    for (digit, part) in range.children().enumerate() {
        let is_same = |their: &Fingerprint| *their == part_fingerprint(compare.nonce, trie, part);
        if trie.summary(part).writes > 0 && !comparable.get(digit).is_some_and(is_same) {
            differing |= 1 << digit;
        }
    }
    (range, differing)
}

/// Fills one datagram, and notes the last key dealt with if more writes follow.
///
/// A name's writes go together if they fit, since one of them may remove what another has.
fn fill<'a>(
    reply: &mut Compared<'a>,
    entries: impl Iterator<Item = &'a TrieEntry>,
    compare: &Compare<'_>,
) {
    let (mut room_bytes, mut last) = (WRITES_BYTES, None);
    // The last key of the last whole name, and how many writes there are up to it.
    let mut whole = None;
    for entry in entries {
        if last.is_some_and(|NodeId(key)| !Prefix::of_name(key).keys().contains(&{ entry.key })) {
            whole = Some((last, reply.payload.writes.len()));
        }
        let bytes = entry.write.as_bytes();
        if let Some(left) = room_bytes.checked_sub(bytes.len() + WRITE_OVERHEAD_BYTES) {
            reply.payload.writes.push(bytes.into());
            (room_bytes, last) = (left, Some(NodeId(entry.key)));
            continue;
        }
        if last.is_none() {
            let resume = compare.resume.filter(|(key, _)| key.0 == entry.key);
            let offset = resume.map_or(0, |(_, offset)| offset as usize);
            reply.payload.fragment = Some(Fragment::cut(entry.key, bytes, offset));
        }
        let (after, writes) = whole.unwrap_or((last, reply.payload.writes.len()));
        reply.payload.writes.truncate(writes);
        reply.after = after;
        return;
    }
}
