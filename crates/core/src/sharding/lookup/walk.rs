//! One lookup's walk round the ring.

use rand::Rng;

use super::answer::{MAX_EVIDENCE_BYTES, Referral, unpack};
use super::candidates::{Candidates, Rank};
use crate::auth::Refusal;
use crate::context::Context;
use crate::event::{Hop, HopOutcome, Lookup};
use crate::membership::Membership;
use crate::path::resend_ms;
use crate::record::{Name, NodeId, Write};
use crate::replica::{Replica, Token, point_of, token_of};
use crate::replication::Verified;
use crate::wire::{Answer, Ask, Contact, Message};

/// A lookup ends after this many waits in a row without a reply, or this many questions in all.
const MAX_WAITS: u8 = 10;
const MAX_QUESTIONS: u16 = 4500;
const MAX_CORRECTIONS: u8 = 4;

/// What a lookup is for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Goal {
    /// The writes that decide the answer for a name.
    Evidence(Name),
    /// The holders of a token, for a hand-off.
    Holders(Token),
    /// The same, to ask whether the names that have left the token are handed off.
    FormerHolders(Token),
    /// The address of an earlier writer of a name.
    Writer(NodeId),
}

/// Where else a name may be found than with its holders.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Leads {
    /// A complete full replica, which is asked first.
    pub source: Option<Contact>,
    /// The token that the name is moving from, whose holders are asked last.
    pub former: Option<Token>,
}

/// What an answer means for a walk.
pub(super) enum Reading {
    /// Go on by what this node said of the way.
    Referred(Contact, Referral),
    /// A holder shows names as live that these writes of ours remove.
    Outdated(Contact, Vec<Write>),
    /// The walk is over.
    Done { is_complete: bool },
}

#[derive(Debug, Clone)]
pub(crate) struct Walk {
    goal: Goal,
    token: Token,
    candidates: Candidates,
    /// Where to look next for a name that is moving, if its holders are unsure.
    former: Option<Token>,
    /// The nodes that were asked before the walk turned there.
    earlier_path: Option<Vec<Hop>>,
    evidence: Vec<Write>,
    waits: u8,
    corrections: u8,
    questions: u16,
    slowest_rtt_ms: u64,
    /// Whom we wait for, and until when.
    asked: Option<Contact>,
    deadline_ms: u64,
}

impl Walk {
    pub(super) fn new(ring: &Membership, replica: &Replica, goal: Goal) -> Self {
        let token = match &goal {
            Goal::Evidence(name) => replica.token(name),
            Goal::Holders(token) | Goal::FormerHolders(token) => *token,
            Goal::Writer(id) => token_of(id.0),
        };
        Self {
            goal,
            token,
            candidates: Candidates::new(point_of(token)),
            former: None,
            earlier_path: None,
            evidence: Vec::new(),
            waits: 0,
            corrections: 0,
            questions: 0,
            slowest_rtt_ms: ring.table().successor().map_or(0, |peer| peer.rtt.ms()),
            asked: None,
            deadline_ms: 0,
        }
    }

    pub(super) fn goal(&self) -> &Goal {
        &self.goal
    }

    pub(super) fn token(&self) -> Token {
        self.token
    }

    pub(super) fn deadline_ms(&self) -> u64 {
        self.deadline_ms
    }

    /// The name, if the goal is evidence and not just the way to a token.
    pub(super) fn name(&self) -> Option<&Name> {
        match &self.goal {
            Goal::Evidence(name) => Some(name),
            Goal::Holders(_) | Goal::FormerHolders(_) | Goal::Writer(_) => None,
        }
    }

    /// Whether an answer with this nonce belongs to it.
    pub(super) fn awaits(&mut self, nonce: u64) -> bool {
        self.candidates.by_nonce(nonce).is_some()
    }

    /// The link that should be checked, if this walk is overdue because a link is silent.
    pub fn suspect(&self, ring: &Membership) -> Option<Contact> {
        self.asked.filter(|asked| ring.is_linked(asked.id))
    }

    pub(super) fn note_silence(&mut self) {
        self.waits += 1;
    }

    pub(super) fn take_leads(&mut self, cx: &mut Context, leads: Leads) {
        self.former = leads.former;
        if let Some(source) = leads.source {
            self.candidates.add(source, Rank::Source, cx.rng.next_u64());
        }
    }

    /// Goes on towards the name's former token. Returns false if it has none, or has been there.
    pub(super) fn turn_to_former(&mut self) -> bool {
        let Some(token) = self.former.take() else {
            return false;
        };
        self.earlier_path = Some(self.candidates.path());
        (self.token, self.waits) = (token, 0);
        self.candidates = Candidates::new(point_of(token));
        true
    }

    /// Adds the nodes of a referral to the candidates.
    pub(super) fn consider(&mut self, cx: &mut Context, ring: &Membership, referral: &Referral) {
        let copies = ring.table().copies(&cx.config);
        let closer = referral.closer.iter().map(|node| (node, Rank::Before));
        let following = referral.following.iter().enumerate();
        let following = following.map(|(index, node)| match index < copies {
            true => (node, Rank::Holder),
            false => (node, Rank::Beyond),
        });
        let wants_evidence = self.name().is_some();
        for (&node, rank) in closer.chain(following.filter(|_| wants_evidence)) {
            if node.id != cx.id() {
                self.candidates.add(node, rank, cx.rng.next_u64());
            }
        }
    }

    /// Asks the best candidate. Returns false if there is none, or patience has run out.
    pub(super) fn ask_next(&mut self, cx: &mut Context, ring: &Membership) -> bool {
        let has_patience = self.waits < MAX_WAITS && self.questions < MAX_QUESTIONS;
        let Some(next) = self.candidates.next().filter(|_| has_patience) else {
            return false;
        };
        next.attempts += 1;
        next.asked_ms = cx.now_ms();
        let contact = next.contact;
        let ask = Ask {
            nonce: next.nonce,
            offset: next.offset(),
            token: self.token,
            name: self.name().map(Name::as_wire),
            is_apex: None,
        };
        cx.send(contact.addr, Message::Ask(ask));
        let rtt_ms = ring.rtt_ms(contact.id).max(self.slowest_rtt_ms);
        self.deadline_ms = cx.now_ms() + resend_ms(&cx.config, rtt_ms);
        self.asked = Some(contact);
        self.questions += 1;
        true
    }

    /// Takes in an answer and its evidence. `None` if the walk does not await it.
    pub(super) fn read(
        &mut self,
        cx: &mut Context,
        replica: &Replica,
        from: NodeId,
        answer: &Answer<'_>,
    ) -> Option<Reading> {
        let wants_evidence = self.name().is_some();
        let candidate = self.candidates.by_nonce(answer.nonce)?;
        let waited_ms = cx.now_ms() - candidate.asked_ms;
        let rtt_ms = *candidate.rtt_ms.get_or_insert(waited_ms);
        let teller = Contact {
            id: from,
            addr: candidate.contact.addr,
        };
        let packed = candidate.add_evidence(answer.evidence);
        if packed.is_none() {
            (candidate.nonce, candidate.attempts) = (cx.rng.next_u64(), 0);
        }
        candidate.outcome = match packed {
            _ if !wants_evidence => HopOutcome::Referred,
            None => HopOutcome::Silent,
            Some(_) if answer.is_complete => HopOutcome::Answered,
            Some(_) if answer.is_holder => HopOutcome::Unsure,
            Some(_) => HopOutcome::Referred,
        };
        self.slowest_rtt_ms = self.slowest_rtt_ms.max(rtt_ms);
        self.waits = 0;

        let shown = Verified::of(&cx.config, unpack(packed.as_deref().unwrap_or_default()));
        let is_complete = answer.is_complete && packed.is_some() && shown.is_genuine;
        let removals = removals_missing_from(replica, &shown.writes);
        add_distinct(&mut self.evidence, shown.writes);
        let held_bytes: usize = self.evidence.iter().map(|it| it.as_bytes().len()).sum();
        Some(if is_complete && !removals.is_empty() {
            self.corrections += 1;
            match self.corrections {
                ..=MAX_CORRECTIONS => Reading::Outdated(teller, removals),
                _ => Reading::Done { is_complete: false },
            }
        } else if is_complete || held_bytes > MAX_EVIDENCE_BYTES {
            Reading::Done { is_complete }
        } else {
            Reading::Referred(teller, Referral::from_answer(teller, answer))
        })
    }

    /// Lets the holder that answered with this nonce be asked again.
    pub(super) fn reopen(&mut self, cx: &mut Context, nonce: u64) {
        self.candidates.reopen(nonce, cx.rng.next_u64());
    }

    /// What the walk has found. `None` if it was not after evidence.
    pub(super) fn into_finding(self, is_complete: bool) -> Option<Finding> {
        let Goal::Evidence(name) = self.goal else {
            return None;
        };
        Some(Finding(Lookup {
            name,
            writes: self.evidence,
            // A former holder cannot speak for what has been written at the new token.
            is_complete: is_complete && self.earlier_path.is_none(),
            path: [
                self.earlier_path.unwrap_or_default(),
                self.candidates.path(),
            ]
            .concat(),
        }))
    }
}

/// The evidence that other nodes gave for a name.
#[derive(Debug)]
pub(crate) struct Finding(Lookup);

impl Finding {
    /// The writes to names that the replica keeps too, which it should merge.
    pub fn updates_for(&self, replica: &Replica) -> Vec<Write> {
        let is_kept = |write: &&Write| replica.writes_to(&write.name()).next().is_some();
        self.0.writes.iter().filter(is_kept).cloned().collect()
    }

    /// Adds the replica's own evidence. The lookup is incomplete if a holder knows of a grant that
    /// has yet to come here.
    pub fn into_lookup(self, replica: &Replica) -> Lookup {
        let mut lookup = self.0;
        if let Some(policy) = replica.policy() {
            let lacks_grant = |it| matches!(policy.permission_for(it), Err(Refusal::NotGranted(_)));
            lookup.is_complete &= !lookup.writes.iter().any(lacks_grant);
        }
        let names = lookup.writes.iter().map(Write::name);
        let own = names.flat_map(|name| replica.writes_to(&name)).cloned();
        let own = own.chain(replica.evidence(&lookup.name)).collect();
        add_distinct(&mut lookup.writes, own);
        lookup
    }
}

fn add_distinct(writes: &mut Vec<Write>, more: Vec<Write>) {
    writes.extend(more);
    writes.sort_unstable();
    writes.dedup();
}

/// Our writes that remove a name which a holder shows as live. Its evidence stops at such a name,
/// so it does not say whether the answer is now NODATA, a wildcard or NXDOMAIN.
fn removals_missing_from(replica: &Replica, shown: &[Write]) -> Vec<Write> {
    let held = shown.iter().flat_map(|it| replica.writes_to(&it.name()));
    let mut missing: Vec<Write> = held.filter(|it| !shown.contains(it)).cloned().collect();
    if !missing.is_empty() {
        let mut merged = replica.clone();
        merged.merge(shown.iter().cloned());
        missing.retain(|it| merged.holds(it.as_bytes()) && !merged.has_records(&it.name()));
    }
    missing
}
