//! The stateless side of a repair.

use super::{entries_after, narrow, part_fingerprint, parts, write_fingerprint};
use crate::records::index::Entry;
use crate::records::keys::{Key, Prefix};
use crate::records::places::Places;
use crate::records::scoped::Scoped;
use crate::wire::{
    CARGO_BYTES, CARGO_ITEM_OVERHEAD_BYTES, Cargo, Compare, Compared, Fingerprint, MAX_SENT_RANGES,
    Message, Piece, fingerprint,
};
use crate::{Contact, Node, NodeId};

/// A range with this many more writes than the asker lists is split, so that its parts can be pulled side by side.
const MAX_WRITES_IN_SEQUENCE: usize = 96;

impl Node {
    pub(crate) fn handle_compare(&mut self, from: Contact, compare: &Compare<'_>) {
        let replica = self.replica.clone();
        let all = Places::all();
        let places = compare.scope.as_ref().unwrap_or(&all);
        let index = Scoped {
            index: replica.index(),
            places,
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
        if let Some(bits) = compare.only_parts.filter(|_| is_large) {
            reply.look_into = Some((compare.range, bits));
        } else if compare.parts_of.is_some() || (is_large && !compare.range.is_single_key()) {
            reply.look_into = Some(differing_parts(index, compare, &theirs));
            reply.takes_groups = Some(true);
        } else {
            let (cargo, after) = missing_writes(index, compare, &theirs);
            (reply.cargo, reply.after) = (cargo, after.map(NodeId));
        }
        self.send(from.addr, Message::Compared(reply));
    }
}

fn differing_parts(
    index: Scoped<'_>,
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

/// Fills one datagram. Also returns the last key dealt with, unless the range is finished.
fn missing_writes<'a>(
    index: Scoped<'a>,
    compare: &Compare<'_>,
    theirs: &[Fingerprint],
) -> (Cargo<'a>, Option<Key>) {
    let mut cargo = Cargo::default();
    let mut room_bytes = CARGO_BYTES;
    let mut after = compare.after.map(|key| key.0);
    let is_missing = |entry: &&Entry| !theirs.contains(&write_fingerprint(compare.nonce, entry));
    for entry in entries_after(index, compare.range, compare.only_parts, after).filter(is_missing) {
        let bytes = entry.write.as_bytes();
        if let Some(left) = room_bytes.checked_sub(bytes.len() + CARGO_ITEM_OVERHEAD_BYTES) {
            cargo.writes.push(bytes.into());
            room_bytes = left;
            after = Some(entry.key);
            continue;
        }
        if cargo.writes.is_empty() {
            let resume = compare.resume.filter(|(key, _)| key.0 == entry.key);
            let offset = resume.map_or(0, |(_, offset)| offset as usize);
            cargo.piece = Some(Piece::cut(entry.key, bytes, offset));
            after = None;
        }
        return (cargo, after);
    }
    (cargo, None)
}
