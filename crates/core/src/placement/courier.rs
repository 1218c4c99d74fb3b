//! Getting writes to their holders: new writes, hand-over, republishing, and leaving.
//!
//! All are one errand. The courier finds the holders of a place and nudges each to pull their
//! stretch of the ring from us, by ordinary repair. Once every one has it on disk, we drop what we
//! have no reason to keep. A gateway also pulls the stretch from them.

use rand::Rng;

use super::gateways::Gateways;
use crate::lookup::{Goal, Holders};
use crate::replica::Key;
use crate::replica::{RangeSet, Token, token_of};
use crate::ring::SUCCESSORS;
use crate::wire::{Message, Nudge, Receipt};
use crate::{Contact, Event, Node, Replica, Write};

const MAX_ERRANDS: usize = 3;
/// Beyond this many separate places to visit, the whole ring is visited.
const MAX_DUE_RANGES: usize = 1024;
const NUDGE_GAP_ROUNDS: u64 = 3;
const NUDGES: u8 = 5;
/// Losses this close together have one cause.
const SPLIT_ROUNDS: u64 = 8;
/// How many earlier writers of a name are told that their copy is out of date.
const MAX_TOLD_WRITERS: usize = 8;

#[derive(Debug, Clone)]
struct Errand {
    receipt: u64,
    stretch: RangeSet,
    /// What any holder has confirmed. `stretch` shrinks to what all have.
    taken: RangeSet,
    /// The holders that have yet to confirm.
    awaited: Vec<Contact>,
    /// What we held at the start. A receipt covers nothing later.
    held: Replica,
    nudges: u8,
    deadline_ms: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Courier {
    due: RangeSet,
    /// Places whose errand failed. They are due again at the next turn.
    postponed: RangeSet,
    /// The place whose holders are being looked up.
    seeking: Option<Token>,
    errands: Vec<Errand>,
    /// Where the round of due places, and the slow round of all places, have got to.
    cursor: Token,
    patrol: Token,
    pub gateways: Gateways,
    last_loss_ms: Option<u64>,
    has_left: bool,
}

impl Courier {
    pub fn next_deadline_ms(&self) -> Option<u64> {
        self.errands.iter().map(|errand| errand.deadline_ms).min()
    }

    pub fn visit(&mut self, places: &RangeSet) {
        self.due = self.due.union(places);
        if self.due.ranges().len() > MAX_DUE_RANGES {
            self.due = RangeSet::sharded();
        }
    }

    /// A receipt counts only if our arc has stood still since we asked. Otherwise two nodes could
    /// each drop a write on the word of the other.
    pub fn note_new_arc(&mut self, given_up: &RangeSet) {
        self.visit(given_up);
        for errand in std::mem::take(&mut self.errands) {
            self.visit(&errand.stretch);
        }
    }

    /// A holder that is still pulling needs no nudge, however long the transfer takes.
    pub fn note_pull_by(&mut self, peer: Contact, is_gateway: bool) {
        for errand in &mut self.errands {
            if errand.awaited.iter().any(|holder| holder.id == peer.id) {
                errand.nudges = errand.nudges.min(1);
            }
        }
        if is_gateway {
            self.gateways.note_pull_by(peer);
        }
    }

    pub fn note_unreachable(&mut self, peer: Contact) {
        self.gateways.forget(peer);
    }

    fn postpone(&mut self, places: &RangeSet) {
        self.postponed = self.postponed.union(places);
        if self.postponed.ranges().len() > MAX_DUE_RANGES {
            self.postponed = RangeSet::sharded();
        }
    }
}

impl Node {
    /// Steps out of the ring and hands over everything. `Event::Left` says when that is done; it
    /// never is while no other node is in reach. Nothing is dropped here.
    pub fn leave(&mut self, now_ms: u64) {
        self.advance(now_ms);
        self.placement.is_leaving = true;
        if self.is_sharded() {
            self.set_arc(RangeSet::default());
        }
        self.courier.visit(&RangeSet::sharded());
        // The common writes may be all there is, and they too must be left with somebody.
        self.courier.due = self.courier.due.union(&RangeSet::common());
        self.announce_leaving();
        self.review_placement();
    }

    /// Whether `Event::Left` has come.
    pub fn has_left(&self) -> bool {
        self.courier.has_left
    }

    fn has_errands(&self) -> bool {
        self.placement.is_leaving || self.share().is_some()
    }

    /// Sends our own new writes towards their holders. Returns those that every node holds.
    pub(crate) fn dispatch(&mut self, writes: Vec<Write>) -> Vec<Write> {
        let place = |write: &Write| self.replica.token(&write.name());
        if !self.has_errands() {
            return writes;
        }
        let (common, sharded): (Vec<_>, Vec<_>) = writes.into_iter().partition(|w| place(w) == 0);
        let places = RangeSet::of(sharded.iter().map(place).map(|place| (place, place)));
        self.knowledge.may_found |= sharded.iter().any(Write::has_user_data);
        self.courier.visit(&places);
        // A writer keeps its names for good. Unless told, it would serve an old state in a split.
        for write in sharded.iter().take(MAX_TOLD_WRITERS) {
            let mut writers: Vec<_> = write.version_vector().iter().map(|m| m.node).collect();
            writers.dedup();
            writers.retain(|writer| *writer != self.id);
            for writer in writers.into_iter().take(MAX_TOLD_WRITERS) {
                self.start_lookup(Goal::Writer(writer, write.clone()));
            }
        }
        self.inform_gateways(&sharded);
        common
    }

    /// Writes that were on their way when the arc shrank must move on.
    pub(crate) fn note_surplus(&mut self, writes: &[Write]) {
        let places = writes.iter().map(|write| self.replica.token(&write.name()));
        let places = RangeSet::of(places.map(|place| (place, place)));
        self.courier.visit(&places.without(&self.overlap(None)));
    }

    /// The ring may be another now, so the writes kept here may be missing from it.
    pub(crate) fn republish(&mut self) {
        if self.has_errands() {
            self.courier.visit(&RangeSet::sharded());
        }
    }

    /// One lost link is churn, which the holders mend among themselves. Several at once are a split.
    pub(crate) fn note_loss(&mut self) {
        let last_ms = self.courier.last_loss_ms.replace(self.now_ms);
        let is_split = last_ms
            .is_some_and(|last_ms| self.now_ms < last_ms + self.config.rounds_ms(SPLIT_ROUNDS));
        if is_split || self.table.peers().len() <= SUCCESSORS {
            self.republish();
        }
    }

    /// The courier's share of a turn: retries, and one step of an endless patrol.
    pub(crate) fn patrol(&mut self) {
        if !self.has_errands() {
            return;
        }
        let postponed = std::mem::take(&mut self.courier.postponed);
        self.courier.visit(&postponed);
        let outside = match self.is_sharded() {
            true => RangeSet::sharded().without(&self.placement.arc),
            false => RangeSet::sharded(),
        };
        let next = self.next_business(&outside, self.courier.patrol);
        self.courier.patrol = next.unwrap_or(0);
        self.courier
            .visit(&RangeSet::of(next.map(|place| (place, place))));
        if self.is_gateway() {
            self.courier
                .visit(&RangeSet::sharded().without(&self.answerable()));
        }
        self.nudge_gateways();
    }

    /// The first of `places`, going round from `from`, where we have something to hand over.
    fn next_business(&self, places: &RangeSet, from: Token) -> Option<Token> {
        let surplus = match self.knowledge.known() {
            _ if self.is_gateway() => places.clone(),
            Some(known) => places.intersection(known).without(&self.placement.arc),
            None => RangeSet::default(),
        };
        [(from, Token::MAX), (0, from)]
            .into_iter()
            .find_map(|(first, last)| {
                let keys = Key::from(first) << 64..=Key::from(last) << 64 | Key::from(Token::MAX);
                let write = self.scoped(places).range(keys).next();
                let known = surplus.within(first, last).next().map(|(place, _)| place);
                known
                    .into_iter()
                    .chain(write.map(|w| token_of(w.key)))
                    .min()
            })
    }

    pub(crate) fn run_errands(&mut self) {
        let has_room =
            |courier: &Courier| courier.seeking.is_none() && courier.errands.len() < MAX_ERRANDS;
        while has_room(&self.courier) && !self.courier.due.is_empty() {
            self.courier.seeking = self.next_business(&self.courier.due, self.courier.cursor);
            match self.courier.seeking {
                Some(place) => self.start_lookup(Goal::Holders(place)),
                None => self.courier.due = RangeSet::default(),
            }
        }
        let courier = &mut self.courier;
        let is_idle = courier.errands.is_empty() && courier.seeking.is_none();
        if self.placement.is_leaving && is_idle && courier.postponed.is_empty() && !courier.has_left
        {
            courier.has_left = true;
            self.emit(Event::Left);
        }
    }

    pub(crate) fn start_errand(&mut self, place: Token, holders: Option<Holders>) {
        let found = holders.as_ref().map(|holders| holders.stretch.clone());
        let stretch = found
            .unwrap_or_default()
            .union(&RangeSet::of([(place, place)]));
        let last = stretch
            .within(place, Token::MAX)
            .next()
            .map_or(place, |(_, last)| last);
        self.courier.seeking = None;
        self.courier.cursor = last.wrapping_add(1);
        if stretch.contains(self.courier.patrol) {
            self.courier.patrol = self.courier.cursor;
        }
        self.courier.due = self.courier.due.without(&stretch);

        let Some(holders) = holders else {
            // The places that follow would fail too. Try again next turn, from somewhere else.
            let rest = std::mem::take(&mut self.courier.due);
            self.courier.cursor = self.rng.next_u64();
            return self.courier.postpone(&rest.union(&stretch));
        };
        // A node that has only just started may name too few holders.
        let others = holders.others.len();
        let is_usable = match (self.placement.is_leaving, holders.includes_us) {
            (true, _) => others >= self.table.peers().len().clamp(1, self.copies()),
            (false, true) => self.placement.arc.includes(&holders.stretch),
            (false, false) => others >= self.copies(),
        };
        if !is_usable {
            return self.courier.postpone(&stretch);
        }
        if self.is_gateway() {
            self.fetch_stretch(&stretch, &holders.others);
        }
        if !holders.others.is_empty() {
            let errand = Errand {
                receipt: self.rng.next_u64(),
                stretch,
                taken: RangeSet::default(),
                awaited: holders.others,
                held: self.replica.clone(),
                nudges: 0,
                deadline_ms: 0,
            };
            self.nudge_holders(errand);
        }
    }

    fn nudge_holders(&mut self, mut errand: Errand) {
        for holder in &errand.awaited {
            let nudge = Nudge {
                scope: Some(errand.stretch.clone()),
                receipt: Some(errand.receipt),
            };
            self.send(holder.addr, Message::Nudge(nudge));
        }
        errand.nudges += 1;
        errand.deadline_ms = self.now_ms + self.config.rounds_ms(NUDGE_GAP_ROUNDS);
        self.courier.errands.push(errand);
    }

    pub(crate) fn expire_errands(&mut self) {
        let now_ms = self.now_ms;
        let is_due = |errand: &mut Errand| errand.deadline_ms <= now_ms;
        for errand in self
            .courier
            .errands
            .extract_if(.., is_due)
            .collect::<Vec<_>>()
        {
            match errand.nudges {
                ..NUDGES => self.nudge_holders(errand),
                _ => self.courier.postpone(&errand.stretch),
            }
        }
    }

    pub(crate) fn handle_receipt(&mut self, from: Contact, receipt: &Receipt) {
        let errands = &mut self.courier.errands;
        let Some(index) = errands.iter().position(|e| e.receipt == receipt.nonce) else {
            return;
        };
        let errand = &mut errands[index];
        let Some(holder) = errand
            .awaited
            .iter()
            .position(|holder| holder.id == from.id)
        else {
            return;
        };
        errand.awaited.swap_remove(holder);
        // The holder's arc is not what we were told. It may be later; we keep our copy meanwhile.
        let declined = errand.stretch.without(&receipt.places);
        errand.stretch = errand.stretch.intersection(&receipt.places);
        errand.taken = errand.taken.union(&receipt.places);
        let finished = errand
            .awaited
            .is_empty()
            .then(|| errands.swap_remove(index));
        self.courier.postpone(&declined);
        if let (Some(errand), false) = (finished, self.placement.is_leaving) {
            self.drop_handed_over(&errand);
        }
    }

    /// A name that this node has ever written stays: it must resolve on the writer's side of any
    /// split, and the writer's next write to it must know its last.
    fn drop_handed_over(&mut self, errand: &Errand) {
        let surplus = errand.stretch.without(&self.placement.arc);
        let surplus = surplus.intersection(&RangeSet::sharded());
        // Even if we must keep the copies, new writes no longer come here.
        self.forget_knowledge(&errand.taken.without(&self.placement.arc));
        let is_ours = |w: &&Write| w.version_vector().iter().any(|mark| mark.node == self.id);
        let mut dropped = Vec::new();
        for keys in surplus.keys(0..=Key::MAX) {
            for writes in self.replica.trie().range(keys).by_name() {
                let is_confirmed = writes.iter().all(|w| errand.held.holds(w.as_bytes()));
                if is_confirmed && !writes.iter().any(is_ours) {
                    dropped.extend(writes.into_iter().cloned());
                }
            }
        }
        let delta = self.replica.evict(dropped);
        if !delta.is_empty() {
            self.emit(Event::Learned(delta));
        }
    }
}
