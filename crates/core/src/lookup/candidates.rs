//! Whom a lookup asks next.

use super::{Hop, HopOutcome};
use crate::{Contact, NodeId};

const MAX_CANDIDATES: usize = 512;
const ATTEMPTS: u8 = 3;

/// In order of preference.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    Holder,
    Before,
    /// Follows the holders, so it is next in line if they are dead.
    Beyond,
}

#[derive(Debug, Clone)]
pub(super) struct Candidate {
    pub contact: Contact,
    pub standing: Standing,
    pub nonce: u64,
    pub attempts: u8,
    pub asked_ms: u64,
    pub outcome: HopOutcome,
    pub rtt_ms: Option<u64>,
    /// Its place in the path, once asked.
    pub order: Option<usize>,
    /// The version of its evidence, and as much as has come.
    pub partial: Option<(NodeId, Vec<u8>)>,
}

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

    pub fn add(&mut self, contact: Contact, standing: Standing, nonce: u64) {
        let is_full = self.all.len() >= MAX_CANDIDATES;
        match self.all.iter_mut().find(|known| known.contact == contact) {
            Some(known) => known.standing = known.standing.min(standing),
            None if is_full => {}
            None => self.all.push(Candidate {
                contact,
                standing,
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

    pub fn by_nonce(&mut self, nonce: u64) -> Option<&mut Candidate> {
        let is_open = |c: &&mut Candidate| c.nonce == nonce && c.outcome == HopOutcome::Silent;
        self.all.iter_mut().find(is_open)
    }

    pub fn reopen(&mut self, nonce: u64, new_nonce: u64) {
        if let Some(known) = self.all.iter_mut().find(|known| known.nonce == nonce) {
            (known.nonce, known.attempts, known.outcome) = (new_nonce, 0, HopOutcome::Silent);
            known.standing = Standing::Holder;
        }
    }

    /// A silent node is passed over for the next best, but only by a few: a lost datagram is
    /// likelier than a run of dead nodes, and going far back costs hops.
    pub fn next(&mut self) -> Option<&mut Candidate> {
        let point = self.point;
        // A gateway on the way may be unsure too, and that says nothing of the holders.
        let is_unsure =
            |c: &Candidate| c.outcome == HopOutcome::Unsure && c.standing == Standing::Holder;
        let was_unsure = self.all.iter().any(is_unsure);
        let asked = self.all.iter().filter(|c| c.order.is_some()).count();
        let mut open: Vec<&mut Candidate> = (self.all.iter_mut())
            .filter(|c| c.outcome == HopOutcome::Silent && c.attempts < ATTEMPTS)
            .filter(|c| !was_unsure || c.standing == Standing::Holder || c.partial.is_some())
            .collect();
        open.sort_by_key(|c| match c.standing {
            _ if c.partial.is_some() => (Standing::Holder, 0),
            Standing::Before => (c.standing, c.contact.id.distance_to(point)),
            _ => (c.standing, point.distance_to(c.contact.id)),
        });
        open.truncate(4);
        let best = open.into_iter().min_by_key(|c| c.attempts)?;
        best.order.get_or_insert(asked);
        Some(best)
    }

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
