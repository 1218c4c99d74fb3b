//! The side of a lookup that asks.

use rand::Rng;

use super::answer::{MAX_EVIDENCE_BYTES, Referral, unpack};
use super::candidates::{Candidate, Candidates, Standing};
use super::{HopOutcome, Lookup};
use crate::replica::{RangeSet, Token, point_of, token_of};
use crate::wire::{Answer, Ask, Message, Piece, WireContact};
use crate::{Contact, Event, Name, Node, NodeId, Write};

/// Beyond this many, a lookup of a name ends at once with what this node holds.
const MAX_LOOKUPS: usize = 1024;
/// A lookup ends after this many waits without any reply, or this many questions in all.
const PATIENCE_WAITS: u8 = 10;
const MAX_QUESTIONS: u16 = 4500;
const MAX_CORRECTIONS: u8 = 4;
const MAX_LISTED_CONTACTS: usize = 8;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Goal {
    Evidence(Name),
    /// For the courier.
    Holders(Token),
    /// Finds a node, to give it a write.
    Writer(NodeId, Write),
}

/// The holders of the stretch of ring between two neighbouring nodes.
#[derive(Debug, Clone)]
pub(crate) struct Holders {
    pub stretch: RangeSet,
    pub others: Vec<Contact>,
    pub includes_us: bool,
}

#[derive(Debug, Clone)]
struct Walk {
    goal: Goal,
    place: Token,
    candidates: Candidates,
    evidence: Vec<Write>,
    waits: u8,
    corrections: u8,
    questions: u16,
    slowest_rtt_ms: u64,
    /// Whom we wait for, and until when.
    asked: Option<Contact>,
    deadline_ms: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Lookups(Vec<Walk>);

impl Lookups {
    pub fn next_deadline_ms(&self) -> Option<u64> {
        self.0.iter().map(|walk| walk.deadline_ms).min()
    }
}

impl Node {
    /// Finds what the ring holds for a name. One `Event::LookedUp` follows, for this call and for
    /// all others that name it before then.
    pub fn lookup(&mut self, now_ms: u64, name: Name) {
        self.advance(now_ms);
        self.start_lookup(Goal::Evidence(name));
    }

    pub(crate) fn start_lookup(&mut self, goal: Goal) {
        if self.lookups.0.iter().any(|walk| walk.goal == goal) {
            return;
        }
        let place = match &goal {
            Goal::Evidence(name) => self.replica.token(name),
            Goal::Holders(place) => *place,
            Goal::Writer(id, _) => token_of(id.0),
        };
        let walk = Walk {
            goal,
            place,
            candidates: Candidates::new(point_of(place)),
            evidence: Vec::new(),
            waits: 0,
            corrections: 0,
            questions: 0,
            slowest_rtt_ms: self.table.successor().map_or(0, |peer| peer.rtt_ms),
            asked: None,
            deadline_ms: 0,
        };
        match walk.goal {
            Goal::Evidence(_) if place == 0 || self.answerable().contains(place) => {
                self.finish(walk, true);
            }
            Goal::Evidence(_) | Goal::Writer(..) if self.lookups.0.len() >= MAX_LOOKUPS => {
                self.finish(walk, false);
            }
            _ => self.follow(walk, None, self.referral(place)),
        }
    }

    /// Goes on from what a node, or with no `teller` our own table, says of the way.
    fn follow(&mut self, mut walk: Walk, teller: Option<Contact>, referral: Referral) {
        let Referral { closer, following } = referral;
        if closer.is_empty() && !matches!(walk.goal, Goal::Evidence(_)) {
            return self.arrive(&walk, teller, &following);
        }
        let mut candidates: Vec<_> = closer.into_iter().map(|c| (c, Standing::Before)).collect();
        if matches!(walk.goal, Goal::Evidence(_)) {
            let (holders, beyond) = following.split_at(following.len().min(self.copies()));
            candidates.extend(holders.iter().map(|&holder| (holder, Standing::Holder)));
            candidates.extend(beyond.iter().map(|&other| (other, Standing::Beyond)));
        }
        for (contact, standing) in candidates {
            if contact.id != self.id {
                walk.candidates.add(contact, standing, self.rng.next_u64());
            }
        }
        self.ask_next(walk);
    }

    /// `teller` is the last node before the place, so its successors are the holders.
    fn arrive(&mut self, walk: &Walk, teller: Option<Contact>, following: &[Contact]) {
        if let Goal::Writer(id, write) = &walk.goal {
            if let Some(&writer) = following.iter().find(|contact| contact.id == *id) {
                self.push_directly(writer, std::slice::from_ref(write));
            }
            return;
        }
        let teller_id = teller.map_or(self.id, |teller| teller.id);
        let ring = following.iter().map(|&holder| Some(holder)).chain([teller]);
        let is_us = |holder: &Option<Contact>| holder.is_none_or(|it| it.id == self.id);
        let ring = ring.filter(|holder| !(self.placement.is_leaving && is_us(holder)));
        let holders: Vec<Option<Contact>> = ring.take(self.copies()).collect();
        let others = holders
            .iter()
            .flatten()
            .filter(|holder| holder.id != self.id);
        let others: Vec<Contact> = others.copied().collect();
        let holders = Holders {
            stretch: RangeSet::arc(teller_id, following.first().map_or(teller_id, |c| c.id)),
            includes_us: others.len() < holders.len(),
            others,
        };
        self.start_errand(walk.place, Some(holders));
    }

    fn ask_next(&mut self, mut walk: Walk) {
        let has_patience = walk.waits < PATIENCE_WAITS && walk.questions < MAX_QUESTIONS;
        let Some(next) = walk.candidates.next().filter(|_| has_patience) else {
            return self.finish(walk, false);
        };
        next.attempts += 1;
        next.asked_ms = self.now_ms;
        let ask = Ask {
            nonce: next.nonce,
            place: walk.place,
            name: match &walk.goal {
                Goal::Evidence(name) => Some(name.as_wire()),
                Goal::Holders(_) | Goal::Writer(..) => None,
            },
            offset: next
                .partial
                .as_ref()
                .map_or(0, |(_, bytes)| bytes.len() as u32),
        };
        let contact = next.contact;
        self.send(contact.addr, Message::Ask(ask));
        let rtt_ms = self.peer(contact.id).map_or(0, |peer| peer.rtt_ms);
        walk.deadline_ms = self.now_ms + self.config.resend_ms(rtt_ms.max(walk.slowest_rtt_ms));
        walk.asked = Some(contact);
        walk.questions += 1;
        self.lookups.0.push(walk);
    }

    pub(crate) fn expire_lookups(&mut self) {
        let now_ms = self.now_ms;
        let is_due = |walk: &mut Walk| walk.deadline_ms <= now_ms;
        for mut walk in self.lookups.0.extract_if(.., is_due).collect::<Vec<_>>() {
            if let Some(link) = walk.asked.filter(|asked| self.peer(asked.id).is_some()) {
                self.check(link);
            }
            walk.waits += 1;
            self.ask_next(walk);
        }
    }

    pub(crate) fn handle_answer(&mut self, from: Contact, answer: &Answer<'_>) {
        let is_it = |walk: &mut Walk| walk.candidates.by_nonce(answer.nonce).is_some();
        let Some(index) = self.lookups.0.iter_mut().position(is_it) else {
            return;
        };
        let mut walk = self.lookups.0.swap_remove(index);
        let Some(candidate) = walk.candidates.by_nonce(answer.nonce) else {
            return;
        };
        let rtt_ms = *candidate
            .rtt_ms
            .get_or_insert(self.now_ms - candidate.asked_ms);
        let teller = Contact {
            id: from.id,
            addr: candidate.contact.addr,
        };
        let packed = add_piece(candidate, answer.evidence);
        match packed {
            None => (candidate.nonce, candidate.attempts) = (self.rng.next_u64(), 0),
            Some(_) if answer.is_complete => candidate.outcome = HopOutcome::Answered,
            Some(_) if answer.is_holder => candidate.outcome = HopOutcome::Unsure,
            Some(_) => candidate.outcome = HopOutcome::Referred,
        }
        if !matches!(walk.goal, Goal::Evidence(_)) {
            candidate.outcome = HopOutcome::Referred;
        }
        walk.slowest_rtt_ms = walk.slowest_rtt_ms.max(rtt_ms);
        walk.waits = 0;

        let shown = unpack(packed.as_deref().unwrap_or_default());
        let shown: Vec<_> = shown.map(|it| self.config.verifier.verify(it)).collect();
        let is_genuine = shown.iter().all(Result::is_ok);
        let shown: Vec<Write> = shown.into_iter().flatten().collect();
        let removals = self.removals_unknown_to(&shown);
        walk.evidence.extend(shown);
        walk.evidence.sort_unstable();
        walk.evidence.dedup();
        let held_bytes: usize = walk.evidence.iter().map(|w| w.as_bytes().len()).sum();
        let is_complete = answer.is_complete && packed.is_some() && is_genuine;
        if is_complete && !removals.is_empty() {
            return self.correct(walk, teller, answer.nonce, &removals);
        }
        if is_complete || held_bytes > MAX_EVIDENCE_BYTES {
            return self.finish(walk, is_complete);
        }
        let contacts = |listed: &[WireContact]| {
            let listed = listed.iter().take(MAX_LISTED_CONTACTS);
            listed.filter_map(|c| c.heard_from(teller.addr)).collect()
        };
        let referral = Referral {
            closer: contacts(&answer.closer),
            following: contacts(&answer.following),
        };
        self.follow(walk, Some(teller), referral);
    }

    /// Our writes that end a name which a holder shows as live. Its evidence stops at such a name,
    /// so it does not say whether the answer is now NODATA, a wildcard or NXDOMAIN.
    fn removals_unknown_to(&self, shown: &[Write]) -> Vec<Write> {
        let held = shown
            .iter()
            .flat_map(|it| self.replica.writes_to(&it.name()));
        let mut unknown: Vec<Write> = held.filter(|it| !shown.contains(it)).cloned().collect();
        if !unknown.is_empty() {
            let mut merged = self.replica.clone();
            merged.merge(shown.iter().cloned());
            unknown.retain(|it| merged.holds(it.as_bytes()) && !merged.has_records(&it.name()));
        }
        unknown
    }

    /// Gives the holder the writes, and asks it again.
    fn correct(&mut self, mut walk: Walk, holder: Contact, nonce: u64, writes: &[Write]) {
        walk.corrections += 1;
        if walk.corrections > MAX_CORRECTIONS {
            return self.finish(walk, false);
        }
        self.push_directly(holder, writes);
        walk.candidates.reopen(nonce, self.rng.next_u64());
        self.ask_next(walk);
    }

    fn finish(&mut self, mut walk: Walk, is_complete: bool) {
        match walk.goal {
            Goal::Holders(place) => self.start_errand(place, None),
            Goal::Writer(..) => {}
            Goal::Evidence(name) => {
                let is_held = |w: &&Write| self.replica.writes_to(&w.name()).next().is_some();
                self.merge_learned(walk.evidence.iter().filter(is_held).cloned().collect());
                let names = walk.evidence.iter().map(Write::name);
                let own = names
                    .flat_map(|name| self.replica.writes_to(&name))
                    .cloned();
                let own: Vec<Write> = own.chain(self.replica.evidence(&name)).collect();
                walk.evidence.extend(own);
                walk.evidence.sort_unstable();
                walk.evidence.dedup();
                self.emit(Event::LookedUp(Lookup {
                    name,
                    writes: walk.evidence,
                    is_complete,
                    path: walk.candidates.path(),
                }));
            }
        }
    }
}

/// Returns the candidate's evidence once all of it has come. If that changes meanwhile, the
/// transfer starts again.
fn add_piece(candidate: &mut Candidate, piece: Option<Piece<'_>>) -> Option<Vec<u8>> {
    let held = candidate.partial.take();
    let Some(piece) = piece else {
        return Some(Vec::new());
    };
    let held = held.filter(|(version, _)| *version == piece.of);
    let mut bytes = held.map(|(_, bytes)| bytes).unwrap_or_default();
    if piece.offset as usize == bytes.len() && bytes.len() < MAX_EVIDENCE_BYTES {
        bytes.extend_from_slice(piece.bytes);
    }
    if bytes.len() >= piece.total_bytes as usize {
        return Some(bytes);
    }
    candidate.partial = Some((piece.of, bytes));
    None
}
