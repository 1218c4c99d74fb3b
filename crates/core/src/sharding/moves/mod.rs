//! Moves: the names below a child zone change their tokens when its apex comes or goes.
//!
//! Their new holders cover the new tokens, yet lack the names until those are handed off. So from
//! learning of such a change, a node denies no name below the apex until the holders of the former
//! tokens have said that they have nothing left to hand off.

mod inquiry;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tracing::debug;

use inquiry::Inquiry;

use super::handoff::Holders;
use crate::context::Context;
use crate::record::{Name, NodeId, hash_prefix, suffixes};
use crate::replica::{Key, RangeSet, Replica, Token, name_key, token_of};
use crate::wire::Answer;

/// How many moves are asked about at once.
const MAX_INQUIRIES: usize = 8;
/// The pause between inquiries doubles up to this.
const LONGEST_PAUSE_ROUNDS: u64 = 16;

#[derive(Debug, Clone)]
enum Stage {
    Due(u64),
    Locating(Token),
    Asking(Inquiry),
}

#[derive(Debug, Clone)]
struct Move {
    /// The one token that the names had, if the apex is new. If it is void, they had many.
    former: Option<Token>,
    /// The former tokens whose holders have yet to say that they are done.
    awaited: RangeSet,
    /// The tokens of the names that this node has yet to hand off.
    unsent: RangeSet,
    stage: Stage,
    pause_rounds: u64,
}

impl Move {
    fn pause(&mut self, cx: &Context) {
        self.stage = Stage::Due(cx.after_rounds(self.pause_rounds));
        self.pause_rounds = LONGEST_PAUSE_ROUNDS.min(2 * self.pause_rounds);
    }

    fn is_active(&self) -> bool {
        !matches!(self.stage, Stage::Due(_))
    }

    /// Ends an inquiry that has all its answers, or has run out of time.
    fn review(&mut self, cx: &Context) {
        let Stage::Asking(inquiry) = &self.stage else {
            return;
        };
        if let Some(range) = inquiry.confirmed() {
            self.awaited = self.awaited.without(range);
            (self.stage, self.pause_rounds) = (Stage::Due(cx.now_ms()), 1);
        } else if inquiry.has_failed(cx) {
            self.pause(cx);
        }
    }
}

/// The moves that are under way, by apex.
#[derive(Debug, Clone, Default)]
pub(super) struct Moves {
    moves: BTreeMap<Name, Move>,
    /// The apexes below which nothing may be denied.
    unsettled: Arc<BTreeSet<Name>>,
    /// The zones as of the last input, and their `child_zones_hash`.
    zones: Option<(Arc<BTreeSet<Name>>, Option<u64>)>,
}

impl Moves {
    /// The hash of the child zones that the moves take account of, once it has seen the zones.
    pub fn zones_hash(&self) -> Option<Option<u64>> {
        self.zones.as_ref().map(|(_, hash)| *hash)
    }

    /// Takes note of the zones. Unless they are as last time, returns the apexes that have come or
    /// gone. The first time, those are judged by the hash and the moves that the last run `stored`.
    pub fn note_zones(
        &mut self,
        apexes: &Arc<BTreeSet<Name>>,
        stored: (Option<u64>, &[Name]),
    ) -> Option<BTreeSet<Name>> {
        if (self.zones.as_ref()).is_some_and(|(seen, _)| Arc::ptr_eq(seen, apexes)) {
            return None;
        }
        let hash = child_zones_hash(apexes);
        Some(match self.zones.replace((Arc::clone(apexes), hash)) {
            Some((seen, _)) => &*seen ^ &**apexes,
            None => {
                let unseen = apexes.iter().filter(|_| hash != stored.0);
                unseen.chain(stored.1).cloned().collect()
            }
        })
    }

    pub fn unsettled(&self) -> &Arc<BTreeSet<Name>> {
        &self.unsettled
    }

    pub fn apexes(&self) -> impl Iterator<Item = &Name> {
        self.moves.keys()
    }

    /// Answers an inquiry: whether names below an apex that has come, or gone, may yet leave here.
    pub fn is_moving(&self, replica: &Replica, apex: &Name, has_come: bool) -> bool {
        replica.apexes().contains(apex) != has_come
            || self.moves.get(apex).is_some_and(|it| !it.unsent.is_empty())
    }

    /// The former tokens of the names that this node has yet to hand off.
    pub fn tokens_being_left(&self) -> RangeSet {
        let left = self.moves.values().filter(|it| !it.unsent.is_empty());
        RangeSet::of(left.filter_map(|it| Some((it.former?, it.former?))))
    }

    /// The tokens that this node must not make known to another. That node would say too early
    /// that nothing is left at a former token, or deny the names that have yet to reach a new one.
    ///
    /// Once left, a child zone's former token is never withheld, since moves wait for it.
    pub fn withheld(&self) -> RangeSet {
        let (Some((apexes, _)), false) = (&self.zones, self.unsettled.is_empty()) else {
            return self.tokens_being_left();
        };
        let as_range = |apex| token_in_parent(apex, apexes).map(|token| (token, token));
        let awaiting = match self.unsettled.is_disjoint(apexes) {
            true => RangeSet::of(self.unsettled.iter().filter_map(as_range)),
            false => RangeSet::sharded(),
        };
        let former = RangeSet::of(apexes.iter().filter_map(as_range));
        awaiting.without(&former).union(&self.tokens_being_left())
    }

    /// Where a name lay before the move that it is part of.
    pub fn former_token(&self, name: &Name) -> Option<Token> {
        let apexes = suffixes(name.as_wire()).filter(|it| self.unsettled.contains(*it));
        self.moves.get(apexes.last()?)?.former
    }

    pub fn deadline_ms(&self) -> Option<u64> {
        let has_room = self.has_room();
        let waiting = self.moves.values().filter(|it| !it.awaited.is_empty());
        let deadlines_ms = waiting.filter_map(|it| match &it.stage {
            Stage::Due(at_ms) => has_room.then_some(*at_ms),
            Stage::Locating(_) => None,
            Stage::Asking(inquiry) => Some(inquiry.deadline_ms()),
        });
        deadlines_ms.min()
    }

    fn has_room(&self) -> bool {
        self.moves.values().filter(|it| it.is_active()).count() < MAX_INQUIRIES
    }

    /// Starts the moves of apexes that have come or gone. A node that has every name waits for
    /// none, and one that is not to hold the names of a void apex does not wait for those.
    /// Returns the tokens to hand off.
    pub fn start(
        &mut self,
        cx: &Context,
        replica: &Replica,
        changed: BTreeSet<Name>,
        held: &RangeSet,
        is_complete: bool,
    ) -> RangeSet {
        let apexes = replica.apexes();
        let with_token = |apex| Some((token_in_parent(&apex, apexes)?, apex));
        let mut started = BTreeMap::new();
        for (token, apex) in changed.into_iter().filter_map(with_token) {
            let former = apexes.contains(&apex).then_some(token);
            let in_parent = RangeSet::of([(token, token)]);
            let awaited = match former {
                _ if is_complete => RangeSet::default(),
                Some(_) => in_parent,
                None if held.contains(token) => RangeSet::sharded().without(&in_parent),
                None => RangeSet::default(),
            };
            started.insert(apex, (former, awaited, Vec::new()));
        }
        if started.is_empty() {
            return RangeSet::default();
        }
        for entry in replica.scoped(&RangeSet::sharded()).range(0..=Key::MAX) {
            for apex in suffixes(entry.write.name_wire()) {
                if let Some((.., tokens)) = started.get_mut(apex) {
                    tokens.push((token_of(entry.key), token_of(entry.key)));
                }
            }
        }
        let due = RangeSet::of(started.values().flat_map(|it| &it.2).copied());
        for (apex, (former, awaited, tokens)) in started {
            debug!(%apex, names = tokens.len(), "names are moving");
            let new = Move {
                former,
                awaited,
                unsent: RangeSet::of(tokens),
                stage: Stage::Due(cx.now_ms()),
                pause_rounds: 1,
            };
            self.moves.insert(apex, new);
        }
        self.tidy();
        due
    }

    fn tidy(&mut self) {
        (self.moves).retain(|_, it| !it.awaited.is_empty() || !it.unsent.is_empty());
        let unsettled = || self.moves.iter().filter(|(_, it)| !it.awaited.is_empty());
        if !unsettled().map(|(apex, _)| apex).eq(self.unsettled.iter()) {
            self.unsettled = Arc::new(unsettled().map(|(apex, _)| apex.clone()).collect());
        }
    }

    /// Notes that holders have taken a range of `offered`. Returns the former tokens of the moves
    /// that this node has now done its part in.
    pub fn note_handed_off(&mut self, offered: &Replica, range: &RangeSet) -> RangeSet {
        let before = self.tokens_being_left();
        for (apex, it) in &mut self.moves {
            if offered.apexes().contains(apex) == it.former.is_some() {
                it.unsent = it.unsent.without(range);
            }
        }
        self.tidy();
        before.without(&self.tokens_being_left())
    }

    /// The tokens of names that were to be handed off, at which this node no longer has anything.
    pub fn emptied(&self, replica: &Replica) -> RangeSet {
        let unsent = self.moves.values().flat_map(|it| it.unsent.ranges());
        RangeSet::of(unsent.copied().filter(|&range| {
            let scope = RangeSet::of([range]);
            replica.scoped(&scope).range(0..=Key::MAX).next().is_none()
        }))
    }

    /// Ends overdue inquiries. Returns a token whose holders should be looked up now, for `ask`.
    pub fn next_token(&mut self, cx: &Context) -> Option<Token> {
        self.moves.values_mut().for_each(|it| it.review(cx));
        self.tidy();
        if !self.has_room() {
            return None;
        }
        self.moves.values_mut().find_map(|it| {
            let &(token, _) = it.awaited.ranges().first()?;
            let is_due = matches!(it.stage, Stage::Due(at_ms) if at_ms <= cx.now_ms());
            is_due.then(|| it.stage = Stage::Locating(token))?;
            Some(token)
        })
    }

    /// Asks a token's holders, if they were found. `covers` says whether this node covers it.
    pub fn ask(&mut self, cx: &mut Context, token: Token, holders: Option<&Holders>, covers: bool) {
        for (apex, it) in &mut self.moves {
            if !matches!(it.stage, Stage::Locating(located) if located == token) {
                continue;
            }
            match holders.filter(|_| !covers || it.unsent.is_empty()) {
                Some(holders) => {
                    let question = (apex, it.former.is_some());
                    it.stage = Stage::Asking(Inquiry::start(cx, question, token, holders, covers));
                }
                None => it.pause(cx),
            }
        }
    }

    pub fn handle_answer(&mut self, from: NodeId, answer: &Answer<'_>) {
        for it in self.moves.values_mut() {
            if let Stage::Asking(inquiry) = &mut it.stage {
                inquiry.handle_answer(from, answer);
            }
        }
    }
}

/// The token that an apex, and all below it, would have as names of its parent zone.
fn token_in_parent(apex: &Name, apexes: &BTreeSet<Name>) -> Option<Token> {
    let parent = suffixes(apex.as_wire())
        .skip(1)
        .find_map(|it| apexes.get(it))?;
    let token = token_of(name_key(apex.as_wire(), &[parent.clone()].into()));
    (token != 0).then_some(token)
}

/// The apexes that have a parent zone.
pub(super) fn child_zones(apexes: &BTreeSet<Name>) -> impl Iterator<Item = &Name> {
    (apexes.iter()).filter(|it| token_in_parent(it, apexes).is_some())
}

/// A hash of those. `None` if there are none.
fn child_zones_hash(apexes: &BTreeSet<Name>) -> Option<u64> {
    let wire = Vec::from_iter(child_zones(apexes).flat_map(Name::as_wire).copied());
    (!wire.is_empty()).then(|| u64::from_be_bytes(hash_prefix(blake3::hash(&wire).as_bytes())))
}
