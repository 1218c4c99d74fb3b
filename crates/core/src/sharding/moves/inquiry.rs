//! Asking the holders of a former token whether they have handed a zone's names off.

use rand::Rng;

use crate::context::Context;
use crate::record::{Name, NodeId};
use crate::replica::{RangeSet, Token};
use crate::sharding::handoff::Holders;
use crate::wire::{Answer, Ask, Message};

const PATIENCE_ROUNDS: u64 = 8;

#[derive(Debug, Clone)]
pub(super) struct Inquiry {
    nonce: u64,
    /// The tokens that these holders hold.
    range: RangeSet,
    awaited: Vec<NodeId>,
    /// One of them covers the token, so it did have the names.
    is_covered: bool,
    is_moving: bool,
    deadline_ms: u64,
}

impl Inquiry {
    /// `question` is the apex, and whether it has come rather than gone.
    pub fn start(
        cx: &mut Context,
        question: (&Name, bool),
        token: Token,
        holders: &Holders,
        is_covered: bool,
    ) -> Self {
        let nonce = cx.rng.next_u64();
        for holder in &holders.others {
            let ask = Ask {
                nonce,
                token,
                name: Some(question.0.as_wire()),
                offset: 0,
                is_apex: Some(question.1),
            };
            cx.send(holder.addr, Message::Ask(ask));
        }
        Self {
            nonce,
            range: holders.range.union(&RangeSet::of([(token, token)])),
            awaited: holders.others.iter().map(|holder| holder.id).collect(),
            is_covered,
            is_moving: false,
            deadline_ms: cx.after_rounds(PATIENCE_ROUNDS),
        }
    }

    pub fn deadline_ms(&self) -> u64 {
        self.deadline_ms
    }

    /// Takes an answer, if it belongs to this inquiry. A holder of release 0.1.0 counts as done.
    pub fn handle_answer(&mut self, from: NodeId, answer: &Answer<'_>) {
        if answer.nonce == self.nonce {
            self.awaited.retain(|holder| *holder != from);
            self.is_covered |=
                answer.is_complete || (answer.is_holder && answer.is_moving.is_none());
            self.is_moving |= answer.is_moving == Some(true);
        }
    }

    /// The range, once all its holders have said that nothing is left to move from there.
    pub fn confirmed(&self) -> Option<&RangeSet> {
        (self.awaited.is_empty() && self.is_covered && !self.is_moving).then_some(&self.range)
    }

    pub fn has_failed(&self, cx: &Context) -> bool {
        self.awaited.is_empty() || self.deadline_ms <= cx.now_ms()
    }
}
