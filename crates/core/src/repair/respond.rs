//! The stateless side of a repair.

use super::news::unpack_keys;
use super::{entries_after, narrow, part_fingerprint, parts, write_fingerprint};
use crate::replica::Prefix;
use crate::replica::RangeSet;
use crate::replica::ScopedTrie;
use crate::replica::TrieEntry;
use crate::wire::{
    CARGO_BYTES, CARGO_ITEM_OVERHEAD_BYTES, Cargo, Compare, Compared, Fingerprint, MAX_SENT_RANGES,
    Message, Piece, fingerprint,
};
use crate::{Contact, Node, NodeId};

/// A range with this many more writes than the asker lists is split, so that its parts can be
/// pulled side by side.
const MAX_WRITES_IN_SEQUENCE: usize = 96;

impl Node {
    pub(crate) fn handle_compare(&mut self, from: Contact, compare: &Compare<'_>) {
        let replica = self.replica.clone();
        let all = RangeSet::all();
        let places = compare.scope.as_ref().unwrap_or(&all);
        let index = ScopedTrie {
            trie: replica.trie(),
            scope: places,
        };
        self.courier
            .note_pull_by(from, compare.is_gateway == Some(true) && self.is_sharded());
        let known = self.teachable(compare.is_gateway == Some(true));
        let (theirs, _) = compare.fingerprints.as_chunks();
        let theirs: Vec<Fingerprint> = theirs.iter().copied().map(u64::from_be_bytes).collect();
        let mut reply = Compared {
            nonce: compare.nonce,
            fingerprint: fingerprint(compare.nonce, &index.summary(Prefix::ALL).hash),
            cargo: Cargo::default(),
            after: None,
            look_into: None,
            known: known.map(|known| known.intersection(places).at_most(MAX_SENT_RANGES)),
            takes_groups: None,
            news: None,
        };
        let is_fresh = compare.after.is_none() && compare.resume.is_none();
        let count = |range| index.summary(range).writes;
        let writes = match compare.only_parts {
            Some(bits) => parts(compare.range, bits)
                .map(|(_, part)| count(part))
                .sum(),
            None => count(compare.range),
        };
        let is_large = is_fresh && writes > MAX_WRITES_IN_SEQUENCE + theirs.len();
        let news = (compare.news).map(|(within_ms, skipped)| self.latest_keys(within_ms, skipped));
        let after = compare.after.map(|key| key.0);
        if let Some(keys) = &news {
            // An empty list spares a node that has it all from reading on.
            let is_same =
                compare.parts_of.is_some() && differing_parts(index, compare, &theirs).1 == 0;
            reply.news = Some(if is_same { &[] } else { keys });
        } else if let Some(keys) = compare.only_keys {
            let keys = unpack_keys(keys).filter(|key| Some(*key) > after);
            fill(
                &mut reply,
                keys.flat_map(|key| index.range(key..=key)),
                compare,
            );
        } else if let Some(bits) = compare.only_parts.filter(|_| is_large) {
            reply.look_into = Some((compare.range, bits));
        } else if compare.parts_of.is_some() || (is_large && !compare.range.is_single_key()) {
            reply.look_into = Some(differing_parts(index, compare, &theirs));
            reply.takes_groups = Some(true);
        } else {
            let entries = entries_after(index, compare.range, compare.only_parts, after);
            let is_missing =
                |it: &&TrieEntry| !theirs.contains(&write_fingerprint(compare.nonce, it));
            fill(&mut reply, entries.filter(is_missing), compare);
        }
        self.send(from.addr, Message::Compared(reply));
    }
}

fn differing_parts(
    index: ScopedTrie<'_>,
    compare: &Compare<'_>,
    theirs: &[Fingerprint],
) -> (Prefix, u16) {
    let leads_to_theirs = |part: Prefix| compare.parts_of.is_none_or(|their| part.includes(their));
    let range = narrow(index, compare.range, leads_to_theirs);
    let comparable = match compare.parts_of {
        Some(their) if their.keys() == range.keys() => theirs,
        _ => &[],
    };
    let mut differing = 0;
    for (digit, part) in range.children().enumerate() {
        let is_same = |their: &Fingerprint| *their == part_fingerprint(compare.nonce, index, part);
        if index.summary(part).writes > 0 && !comparable.get(digit).is_some_and(is_same) {
            differing |= 1 << digit;
        }
    }
    (range, differing)
}

/// Fills one datagram, and notes the last key dealt with if more writes follow.
fn fill<'a>(
    reply: &mut Compared<'a>,
    entries: impl Iterator<Item = &'a TrieEntry>,
    compare: &Compare<'_>,
) {
    let (mut room_bytes, mut last) = (CARGO_BYTES, None);
    for entry in entries {
        let bytes = entry.write.as_bytes();
        if let Some(left) = room_bytes.checked_sub(bytes.len() + CARGO_ITEM_OVERHEAD_BYTES) {
            reply.cargo.writes.push(bytes.into());
            (room_bytes, last) = (left, Some(NodeId(entry.key)));
            continue;
        }
        if last.is_none() {
            let resume = compare.resume.filter(|(key, _)| key.0 == entry.key);
            let offset = resume.map_or(0, |(_, offset)| offset as usize);
            reply.cargo.piece = Some(Piece::cut(entry.key, bytes, offset));
        }
        reply.after = last;
        return;
    }
}
