//! Partition labels: the paper's `min`, made able to split.
//!
//! Each connected part settles on a label that names its lowest id. Only the node at the ring's
//! wrap point ever announces one, so there is no heartbeat. Labels never gate record exchange.

use std::net::SocketAddr;

use minicbor::{Decode, Encode};

use crate::ring::Peer;
use crate::wire::AnnouncedLabel;
use crate::{Contact, Event, Node, NodeId};

/// The wait before claiming the label again doubles with each rebuff, up to 2^11 rounds.
const MAX_REBUFFS: u32 = 8;
/// A label further ahead than this was made up, and is no sign that the node it names is alive.
const MAX_PLAUSIBLE_LEAD: u64 = 1 << 32;
/// For this long after a lost link, a dispute is pursued every round: witnesses are catching up.
const FRESH_DISPUTE_ROUNDS: u64 = 24;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
pub struct Label {
    #[n(0)]
    pub version: u64,
    #[n(1)]
    pub id: NodeId,
}

impl Label {
    /// The later version wins, then the lower id.
    ///
    /// Versions wrap as in RFC 1982, so that every label can be beaten, even a forged one.
    pub fn beats(self, other: Self) -> bool {
        const HALF: u64 = 1 << 63;
        match self.version.wrapping_sub(other.version) {
            0 => self.id < other.id,
            HALF => self.version > other.version,
            lead => lead < HALF,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Partition {
    label: Label,
    /// Where the named node is, unless it is this one.
    addr: Option<SocketAddr>,
    adopted_ms: u64,
    /// The named node has failed a check since the label was adopted.
    is_silent: bool,
    /// Whom we last took the label from, and how often it has taken it back without answering us.
    deposed: Option<NodeId>,
    rebuffs: u32,
    link_lost_ms: Option<u64>,
}

impl Partition {
    pub fn new(label: Label, addr: Option<SocketAddr>) -> Self {
        Self {
            label,
            addr,
            adopted_ms: 0,
            is_silent: false,
            deposed: None,
            rebuffs: 0,
            link_lost_ms: None,
        }
    }

    pub fn label(&self) -> Label {
        self.label
    }

    pub fn announce(&self) -> AnnouncedLabel {
        AnnouncedLabel {
            label: self.label,
            addr: self.addr.map(Into::into),
        }
    }

    pub fn named(&self) -> Option<Contact> {
        let id = self.label.id;
        self.addr.map(|addr| Contact { id, addr })
    }

    pub fn note_silence(&mut self, id: NodeId) {
        self.is_silent |= id == self.label.id;
    }

    pub fn note_answer(&mut self, id: NodeId) {
        self.is_silent &= id != self.label.id;
        if self.deposed == Some(id) {
            (self.deposed, self.rebuffs) = (None, 0);
        }
    }

    /// The network has changed, so earlier rebuffs say nothing about it.
    pub fn note_lost_link(&mut self, now_ms: u64) {
        (self.deposed, self.rebuffs) = (None, 0);
        self.link_lost_ms = Some(now_ms);
    }
}

impl Node {
    pub(crate) fn consider_label(&mut self, teller: Contact, announced: AnnouncedLabel) {
        let AnnouncedLabel { label, addr } = announced;
        if !label.beats(self.partition.label) {
            return self.hurry();
        }
        let addr = match label.id {
            id if id == self.id => None,
            id if id == teller.id => Some(teller.addr),
            _ => addr.and_then(|addr| addr.heard_from(teller.addr)),
        };
        if label.version.wrapping_sub(self.partition.label.version) > MAX_PLAUSIBLE_LEAD {
            self.partition.rebuffs = 0;
        } else if self.partition.deposed == Some(label.id) {
            self.partition.rebuffs = MAX_REBUFFS.min(self.partition.rebuffs + 1);
        }
        self.set_label(label, addr);
    }

    fn set_label(&mut self, label: Label, addr: Option<SocketAddr>) {
        self.partition.label = label;
        self.partition.addr = addr;
        self.partition.adopted_ms = self.now_ms;
        self.partition.is_silent = addr.is_none();
        self.emit(Event::LabelChanged(label));
        self.republish();
        self.hurry();
    }

    /// The lowest node that this one can reach, with a label that names another.
    fn disputes_label(&self) -> bool {
        let is_wrap_point = self.table.predecessor().is_none_or(|p| p.id() > self.id);
        is_wrap_point && self.partition.label.id != self.id
    }

    /// Claims the label if it names a higher id, or a node that nobody near can reach.
    ///
    /// Asking the named node also merges rings: if it answers, it is a better predecessor. So a
    /// second wrap point, in another ring or in one wound twice, cannot last.
    pub(crate) fn review_label(&mut self) {
        if !self.disputes_label() {
            return;
        }
        let Label { version, id } = self.partition.label;
        let named = self.partition.named();
        if let (Some(named), false) = (named, self.partition.is_silent) {
            self.check(named);
        }
        if id > self.id || (self.partition.is_silent && self.may_depose()) {
            if id < self.id {
                self.partition.deposed = Some(id);
            }
            let label = Label {
                version: version.wrapping_add(1),
                id: self.id,
            };
            self.set_label(label, None);
        }
    }

    /// Where links are not transitive, a lower node may be alive though it cannot answer us.
    /// Claiming the label from it would start a contest with no end.
    fn may_depose(&self) -> bool {
        let before = self.table.predecessor().and_then(|p| p.its_successor);
        let after = self.table.successor().and_then(|p| p.its_predecessor);
        let is_vouched_for = before.into_iter().chain(after).any(|id| id < self.id);
        let wait_rounds = match self.partition.rebuffs {
            0 => 0,
            rebuffs => 8 << rebuffs,
        };
        !is_vouched_for
            && self.now_ms >= self.partition.adopted_ms + self.config.rounds_ms(wait_rounds)
    }

    /// The label's share of a turn: keeps the evidence in a dispute fresh.
    pub(crate) fn pursue_label(&mut self) {
        if self.disputes_label() {
            let predecessor = self.table.predecessor().map(|peer: &Peer| peer.contact);
            for witness in predecessor.into_iter().chain(self.partition.named()) {
                self.check(witness);
            }
            self.review_label();
            if self.is_recent(self.partition.link_lost_ms, FRESH_DISPUTE_ROUNDS) {
                self.hurry();
            }
        }
    }
}
