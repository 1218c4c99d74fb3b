//! Whom a lookup asks next.

use super::answer::MAX_EVIDENCE_BYTES;
use crate::event::{Hop, HopOutcome};
use crate::record::NodeId;
use crate::wire::{Assembler, Assembly, Contact, Fragment};

const MAX_CANDIDATES: usize = 512;
const ATTEMPTS: u8 = 3;
/// How many of the best candidates take turns while they stay silent.
const SHORT_LIST: usize = 4;

/// Where a node lies relative to the token, in order of preference.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// A complete full replica that this node is fetching from, wherever it lies.
    Source,
    Holder,
    Before,
    /// Follows the holders, so it is next in line if they are dead.
    Beyond,
}

#[derive(Debug, Clone)]
pub(super) struct Candidate {
    pub contact: Contact,
    pub rank: Rank,
    pub nonce: u64,
    pub attempts: u8,
    pub asked_ms: u64,
    pub outcome: HopOutcome,
    pub rtt_ms: Option<u64>,
    /// Its position in the path, once asked.
    order: Option<usize>,
    /// Its evidence, as far as it has come.
    partial: Option<Assembler>,
}

impl Candidate {
    /// How many bytes of its evidence have come.
    pub fn offset(&self) -> u32 {
        self.partial.as_ref().map_or(0, Assembler::next_offset)
    }

    /// Returns its evidence once all of it has come. If that changes meanwhile, it starts again.
    pub fn add_evidence(&mut self, fragment: Option<Fragment<'_>>) -> Option<Vec<u8>> {
        let new = || Assembler::in_order(MAX_EVIDENCE_BYTES);
        let whole = match fragment.map(|it| self.partial.get_or_insert_with(new).add(it)) {
            Some(Assembly::Incomplete | Assembly::Rejected) => return None,
            Some(Assembly::Complete(bytes)) => bytes,
            None => Vec::new(),
        };
        self.partial = None;
        Some(whole)
    }
}

/// The nodes that a lookup has heard of.
#[derive(Debug, Clone)]
pub(super) struct Candidates {
    point: NodeId,
    all: Vec<Candidate>,
}

impl Candidates {
    pub fn new(point: NodeId) -> Self {
        Self {
            point,
            all: Vec::new(),
        }
    }

    pub fn add(&mut self, contact: Contact, rank: Rank, nonce: u64) {
        let is_full = self.all.len() >= MAX_CANDIDATES;
        match self.all.iter_mut().find(|known| known.contact == contact) {
            Some(known) => known.rank = known.rank.min(rank),
            None if is_full => {}
            None => self.all.push(Candidate {
                contact,
                rank,
                nonce,
                attempts: 0,
                asked_ms: 0,
                outcome: HopOutcome::Silent,
                rtt_ms: None,
                order: None,
                partial: None,
            }),
        }
    }

    /// The candidate that still owes the answer with this nonce.
    pub fn by_nonce(&mut self, nonce: u64) -> Option<&mut Candidate> {
        let is_open = |c: &&mut Candidate| c.nonce == nonce && c.outcome == HopOutcome::Silent;
        self.all.iter_mut().find(is_open)
    }

    /// Lets a holder that has answered be asked again.
    pub fn reopen(&mut self, nonce: u64, new_nonce: u64) {
        if let Some(known) = self.all.iter_mut().find(|known| known.nonce == nonce) {
            (known.nonce, known.attempts, known.outcome) = (new_nonce, 0, HopOutcome::Silent);
            known.rank = Rank::Holder;
        }
    }

    /// Picks the node to ask.
    ///
    /// A silent node is passed over for the next best, but only by a few: a lost datagram is
    /// likelier than a run of dead nodes, and going far back costs hops.
    pub fn next(&mut self) -> Option<&mut Candidate> {
        let point = self.point;
        // A gateway on the way may be unsure too, and that says nothing of the holders.
        let is_unsure = |c: &Candidate| c.outcome == HopOutcome::Unsure && c.rank == Rank::Holder;
        let was_unsure = self.all.iter().any(is_unsure);
        let asked = self.all.iter().filter(|c| c.order.is_some()).count();
        let mut open: Vec<&mut Candidate> = (self.all.iter_mut())
            .filter(|c| c.outcome == HopOutcome::Silent && c.attempts < ATTEMPTS)
            .filter(|c| !was_unsure || c.rank <= Rank::Holder || c.partial.is_some())
            .collect();
        open.sort_by_key(|c| match c.rank {
            _ if c.partial.is_some() => (Rank::Source, 0),
            Rank::Before => (c.rank, c.contact.id.distance_to(point)),
            _ => (c.rank, point.distance_to(c.contact.id)),
        });
        open.truncate(SHORT_LIST);
        let best = open.into_iter().min_by_key(|c| c.attempts)?;
        best.order.get_or_insert(asked);
        Some(best)
    }

    /// The nodes that were asked, in order.
    pub fn path(&self) -> Vec<Hop> {
        let mut asked: Vec<&Candidate> = self.all.iter().filter(|c| c.order.is_some()).collect();
        asked.sort_by_key(|candidate| candidate.order);
        let hop = |candidate: &Candidate| Hop {
            contact: candidate.contact,
            outcome: candidate.outcome,
            rtt_ms: candidate.rtt_ms,
        };
        asked.into_iter().map(hop).collect()
    }
}
