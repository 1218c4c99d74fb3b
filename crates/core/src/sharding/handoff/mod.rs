//! Hand-off: getting writes to their holders.
//!
//! New writes, a change of ownership, republishing after a split, and leaving all work alike.
//! Tokens are marked as due. For the next one at which this node has anything, it looks the holders
//! up and starts a transfer: each holder is asked to pull that range by anti-entropy, and to send a
//! receipt once it is on disk. With all the receipts, the node may drop its own copies.

#[cfg(test)]
mod tests;

use rand::Rng;
use tracing::debug;

use super::lookup::Location;
use crate::context::Context;
use crate::membership::Table;
use crate::record::{NodeId, Write};
use crate::replica::{Key, RangeSet, Replica, Token, token_of};
use crate::wire::{Contact, Message, Receipt, SyncRequest};

const MAX_TRANSFERS: usize = 3;
/// Beyond this many separate ranges, the whole ring is due.
const MAX_DUE_RANGES: usize = 1024;
const REQUEST_GAP_ROUNDS: u64 = 3;
/// A transfer is postponed after this many sync requests that a holder did nothing about.
const MAX_REQUESTS: u8 = 5;

/// What this node has to hand off.
pub(super) struct Inventory<'a> {
    pub replica: &'a Replica,
    /// Tokens to visit even where this node has no write, since their holders must learn that.
    pub surplus: RangeSet,
}

impl Inventory<'_> {
    /// The first token of `among` that has anything, going round the ring from `from`.
    fn first(&self, among: &RangeSet, from: Token) -> Option<Token> {
        let surplus = among.intersection(&self.surplus);
        let first_within = |(first, last): (Token, Token)| {
            let keys = Key::from(first) << 64..=Key::from(last) << 64 | Key::from(Token::MAX);
            let write = self.replica.scoped(among).range(keys).next();
            let known = surplus.within(first, last).next().map(|(token, _)| token);
            let written = write.map(|entry| token_of(entry.key));
            known.into_iter().chain(written).min()
        };
        first_within((from, Token::MAX)).or_else(|| first_within((0, from)))
    }
}

/// The holders of the token range between two neighbouring nodes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Holders {
    pub(super) range: RangeSet,
    /// All but this node.
    pub(super) others: Vec<Contact>,
    includes_us: bool,
}

impl Holders {
    /// The first nodes after a location. A node that is leaving does not count itself.
    pub(super) fn at(cx: &Context, table: &Table, location: &Location, is_leaving: bool) -> Self {
        let before = location.before.map_or(cx.id(), |before| before.id);
        let next = location.following.first().map_or(before, |next| next.id);
        // In a small ring the holders go round to the node before. `None` stands for this node.
        let following = location.following.iter().copied().map(Some);
        let ring = following.chain([location.before]);
        let ring = ring.map(|node| node.filter(|node| node.id != cx.id()));
        let ring = ring.filter(|node| node.is_some() || !is_leaving);
        let holders: Vec<Option<Contact>> = ring.take(copies(cx, table, is_leaving)).collect();
        Self {
            range: RangeSet::arc(before, next),
            includes_us: holders.contains(&None),
            others: holders.into_iter().flatten().collect(),
        }
    }

    /// Whether the list can be relied on. A node that has only just started may name too few.
    pub(super) fn are_plausible(
        &self,
        cx: &Context,
        table: &Table,
        held: &RangeSet,
        is_leaving: bool,
    ) -> bool {
        let copies = copies(cx, table, is_leaving);
        match (is_leaving, self.includes_us) {
            (true, _) => self.others.len() >= table.peers().len().clamp(1, copies),
            (false, true) => held.includes(&self.range),
            (false, false) => self.others.len() >= copies,
        }
    }
}

/// The hand-off of one token range to its holders.
#[derive(Debug, Clone)]
pub(super) struct Transfer {
    nonce: u64,
    /// It shrinks to what all holders so far have confirmed.
    range: RangeSet,
    /// What any holder has confirmed, which is all of it if this node is one.
    taken: RangeSet,
    /// The holders that have yet to confirm.
    awaited: Vec<Contact>,
    /// The replica at the start. A receipt covers nothing later.
    offered: Replica,
    /// The ranges that were known at the start. A holder may have pulled before any later one was.
    known: RangeSet,
    requests: u8,
    deadline_ms: u64,
}

impl Transfer {
    /// The ranges that some holder has taken over, and has learned from this node.
    pub fn taught(&self) -> RangeSet {
        self.taken.intersection(&self.known)
    }

    /// The replica at the start, and the ranges of it that some holder has taken.
    pub fn taken(&self) -> (&Replica, &RangeSet) {
        (&self.offered, &self.taken)
    }

    /// The writes outside the `held` ranges that all holders have confirmed.
    ///
    /// A name that this node has ever written stays: it must resolve on the writer's side of any
    /// split, and the writer's next write to it must know its last.
    pub fn droppable(&self, id: NodeId, replica: &Replica, held: &RangeSet) -> Vec<Write> {
        debug_assert!(self.awaited.is_empty(), "a holder has not confirmed");
        let surplus = self.range.without(held).intersection(&RangeSet::sharded());
        let is_ours = |write: &Write| write.version_vector().iter().any(|it| it.node == id);
        let is_droppable = |write: &&Write| self.offered.holds(write.as_bytes()) && !is_ours(write);
        let ranges = surplus.keys(0..=Key::MAX);
        let names = ranges.flat_map(|keys| replica.trie().range(keys).by_name());
        let names = names.filter(|writes| writes.iter().all(is_droppable));
        names.flatten().cloned().collect()
    }
}

/// The tokens that are due to be handed off, and the transfers under way.
#[derive(Debug, Clone, Default)]
pub(super) struct HandOff {
    due: RangeSet,
    /// Tokens whose transfer failed. They are due again at the next gossip tick.
    postponed: RangeSet,
    /// The holders of a token are being looked up.
    is_locating: bool,
    transfers: Vec<Transfer>,
    /// Where the round of the due tokens has got to.
    cursor: Token,
    /// Where the background scan, the slow round of all tokens, has got to.
    scan_cursor: Token,
}

impl HandOff {
    pub fn deadline_ms(&self) -> Option<u64> {
        self.transfers.iter().map(|it| it.deadline_ms).min()
    }

    /// Whether nothing is under way or postponed.
    pub fn is_idle(&self) -> bool {
        self.transfers.is_empty() && !self.is_locating && self.postponed.is_empty()
    }

    /// Whether every token that was due has been dealt with.
    pub fn is_done(&self) -> bool {
        self.is_idle() && self.due.is_empty()
    }

    /// Whether `next_token` has due tokens to choose from, and room for another transfer.
    pub fn is_ready(&self) -> bool {
        !self.due.is_empty() && !self.is_locating && self.transfers.len() < MAX_TRANSFERS
    }

    /// Marks tokens as due.
    pub fn schedule(&mut self, tokens: &RangeSet) {
        add_bounded(&mut self.due, tokens);
    }

    pub fn postpone(&mut self, tokens: &RangeSet) {
        add_bounded(&mut self.postponed, tokens);
    }

    /// Starts all transfers again. A receipt counts only if our ranges and the names' tokens have
    /// stood still since we asked. Otherwise two nodes could each drop a write on the word of the
    /// other, or we could drop one that lay elsewhere when the holder pulled.
    pub fn restart(&mut self) {
        for transfer in std::mem::take(&mut self.transfers) {
            self.schedule(&transfer.range);
        }
    }

    /// The work of a gossip tick: retries what was postponed, and takes one step of the background
    /// scan through `scanned`.
    pub fn tick(&mut self, inventory: &Inventory, scanned: &RangeSet) {
        let postponed = std::mem::take(&mut self.postponed);
        self.schedule(&postponed);
        let next = inventory.first(scanned, self.scan_cursor);
        self.scan_cursor = next.unwrap_or(0);
        self.schedule(&RangeSet::of(next.map(|token| (token, token))));
    }

    /// The next due token at which there is anything to hand off. Look its holders up, and then
    /// call `take_range` or `give_up`.
    pub fn next_token(&mut self, inventory: &Inventory) -> Option<Token> {
        debug_assert!(self.is_ready());
        let next = inventory.first(&self.due, self.cursor);
        self.is_locating = next.is_some();
        if next.is_none() {
            self.due = RangeSet::default();
        }
        next
    }

    /// Ends the lookup of a token, which lies in `range`. Returns the range with the token added,
    /// and notes that it is no longer due.
    pub fn take_range(&mut self, token: Token, range: &RangeSet) -> RangeSet {
        debug_assert!(self.is_locating);
        let range = range.union(&RangeSet::of([(token, token)]));
        let past = |from| {
            let rest = range.within(from, Token::MAX).next();
            rest.map_or(from, |(_, last)| last).wrapping_add(1)
        };
        self.is_locating = false;
        self.cursor = past(token);
        if range.contains(self.scan_cursor) {
            self.scan_cursor = past(self.scan_cursor);
        }
        self.due = self.due.without(&range);
        range
    }

    /// Ends a lookup that failed. The tokens that follow would fail too, so all are postponed, and
    /// the next try starts somewhere else.
    pub fn give_up(&mut self, cx: &mut Context, token: Token) {
        debug!(token, "hand-off postponed: no holders found");
        let failed = self.take_range(token, &RangeSet::default());
        let rest = std::mem::take(&mut self.due);
        self.cursor = cx.rng.next_u64();
        self.postpone(&rest.union(&failed));
    }

    /// Starts a transfer of what this node now holds and knows in the holders' range.
    pub fn start(
        &mut self,
        cx: &mut Context,
        replica: &Replica,
        known: RangeSet,
        holders: Holders,
        kept: Option<Vec<u8>>,
    ) {
        debug_assert!(self.transfers.len() < MAX_TRANSFERS);
        debug!(range = ?holders.range.ranges(), to = ?holders.others, "transfer started");
        let transfer = Transfer {
            nonce: cx.rng.next_u64(),
            taken: match holders.includes_us {
                true => holders.range.clone(),
                false => RangeSet::default(),
            },
            range: holders.range,
            awaited: holders.others,
            offered: replica.clone(),
            known,
            requests: 0,
            deadline_ms: 0,
        };
        self.request_pulls(cx, transfer, kept);
    }

    /// The list of `kept` names goes to the first holder.
    fn request_pulls(
        &mut self,
        cx: &mut Context,
        mut transfer: Transfer,
        mut kept: Option<Vec<u8>>,
    ) {
        for holder in &transfer.awaited {
            let request = SyncRequest {
                scope: Some(transfer.range.clone()),
                receipt: Some(transfer.nonce),
                kept: kept.take(),
            };
            cx.send(holder.addr, Message::SyncRequest(request));
        }
        transfer.requests += 1;
        transfer.deadline_ms = cx.after_rounds(REQUEST_GAP_ROUNDS);
        self.transfers.push(transfer);
    }

    /// Asks again for overdue receipts, or postpones their transfers.
    pub fn resend(&mut self, cx: &mut Context) {
        let is_due = |transfer: &mut Transfer| transfer.deadline_ms <= cx.now_ms();
        for transfer in self.transfers.extract_if(.., is_due).collect::<Vec<_>>() {
            match transfer.requests {
                ..MAX_REQUESTS => self.request_pulls(cx, transfer, None),
                _ => self.postpone(&transfer.range),
            }
        }
    }

    /// Keeps a transfer alive while a holder is pulling, however long that takes.
    pub fn note_pull_by(&mut self, peer: NodeId) {
        for transfer in &mut self.transfers {
            if transfer.awaited.iter().any(|holder| holder.id == peer) {
                transfer.requests = transfer.requests.min(1);
            }
        }
    }

    /// Takes a holder's receipt. Returns the transfer if that was the last one missing.
    pub fn handle_receipt(&mut self, from: NodeId, receipt: &Receipt) -> Option<Transfer> {
        let transfers = &mut self.transfers;
        let index = transfers.iter().position(|it| it.nonce == receipt.nonce)?;
        let transfer = &mut transfers[index];
        let holder = transfer.awaited.iter().position(|it| it.id == from)?;
        transfer.awaited.swap_remove(holder);
        // The holder's ranges are not what we were told. We keep our copy, and try again later.
        let declined = transfer.range.without(&receipt.ranges);
        transfer.range = transfer.range.intersection(&receipt.ranges);
        transfer.taken = transfer.taken.union(&receipt.ranges);
        let is_finished = transfer.awaited.is_empty();
        self.postpone(&declined);
        is_finished.then(|| self.transfers.swap_remove(index))
    }
}

fn copies(cx: &Context, table: &Table, is_leaving: bool) -> usize {
    match is_leaving {
        true => table.fewest_copies(&cx.config),
        false => table.copies(&cx.config),
    }
}

fn add_bounded(set: &mut RangeSet, tokens: &RangeSet) {
    *set = set.union(tokens);
    if set.ranges().len() > MAX_DUE_RANGES {
        *set = RangeSet::sharded();
    }
}
