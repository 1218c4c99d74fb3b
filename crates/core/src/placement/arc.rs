//! The arc that a node holds.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::replica::Prefix;
use crate::replica::RangeSet;
use crate::replica::ScopedTrie;
use crate::replica::Summary;
use crate::ring::Peer;
use crate::wire::Share;
use crate::{Contact, Event, Name, Node, NodeId, Replicas, Write};

/// How many copies a full replica sees to before it leaves a cluster of its like.
const COPIES_WHEN_ALL_ARE_FULL: usize = 2;

#[derive(Debug, Clone)]
pub(crate) struct Placement {
    /// The sharded places that this node is a holder of.
    pub arc: RangeSet,
    /// Since when the predecessors have pointed to another arc without agreeing among themselves.
    unsettled_since_ms: Option<u64>,
    was_alone: bool,
    /// The zones as of the last input. A new one moves the names below it.
    apexes: Arc<BTreeSet<Name>>,
    pub is_leaving: bool,
    /// The last other replica count that was warned of.
    warned_of: u8,
}

impl Default for Placement {
    fn default() -> Self {
        Self {
            arc: RangeSet::sharded(),
            unsettled_since_ms: None,
            was_alone: true,
            apexes: Arc::default(),
            is_leaving: false,
            warned_of: 0,
        }
    }
}

impl Node {
    pub(crate) fn is_sharded(&self) -> bool {
        self.config.replicas != Replicas::All
    }

    /// The highest replica count among this node and its links, if any of them is sharded.
    pub(crate) fn sharded_copies(&self) -> Option<u8> {
        let shares = self.table.peers().iter().filter_map(|p| p.share.as_ref());
        let theirs = shares.map(|share| share.replicas).filter(|&n| n > 0);
        self.config.replicas.count().or_else(|| theirs.max())
    }

    /// A linked node that keeps another number of copies, and that number.
    pub fn other_replicas(&self) -> Option<(Contact, u8)> {
        let ours = self.config.replicas.count()?;
        self.table.peers().iter().find_map(|peer| {
            let theirs = peer.share.as_ref()?.replicas;
            (![0, ours].contains(&theirs)).then_some((peer.contact, theirs))
        })
    }

    /// How many holders a write should reach.
    pub(crate) fn copies(&self) -> usize {
        self.sharded_copies()
            .map_or(COPIES_WHEN_ALL_ARE_FULL, usize::from)
    }

    /// A full replica among sharded nodes.
    pub(crate) fn is_gateway(&self) -> bool {
        !self.is_sharded() && self.sharded_copies().is_some()
    }

    /// What pings say of this node. Nothing, in a cluster of full replicas.
    pub(crate) fn share(&self) -> Option<Share> {
        self.sharded_copies().map(|_| Share {
            arc: self.placement.arc.clone(),
            replicas: self.config.replicas.count().unwrap_or(0),
            has_history: self.knowledge.has_history(),
        })
    }

    /// What this node and a peer should both hold.
    pub(crate) fn overlap(&self, theirs: Option<&Share>) -> RangeSet {
        let ours = &self.placement.arc;
        let shared = theirs.map(|theirs| ours.intersection(&theirs.arc));
        shared.as_ref().unwrap_or(ours).union(&RangeSet::common())
    }

    /// In our arc, common to all, or a name that we keep anyway.
    pub(crate) fn is_ours_to_hold(&self, write: &Write) -> bool {
        !self.is_sharded() || {
            let name = write.name();
            write.declares_apex()
                || self.overlap(None).contains(self.replica.token(&name))
                || self.replica.writes_to(&name).next().is_some()
        }
    }

    pub(crate) fn scoped<'a>(&'a self, places: &'a RangeSet) -> ScopedTrie<'a> {
        let trie = self.replica.trie();
        ScopedTrie {
            trie,
            scope: places,
        }
    }

    pub(crate) fn held(&self, places: &RangeSet) -> Summary {
        self.scoped(places).summary(Prefix::ALL)
    }

    /// Takes note of what a confirmed peer says that it holds.
    pub(crate) fn note_share(&mut self, contact: Contact, share: Option<&Share>) {
        if let Some(peer) = self.peer_mut(contact.id) {
            peer.share = share.cloned();
        }
        let Some(share) = share else {
            return;
        };
        if share.has_history {
            self.join_history();
        }
        let differs = |ours| ![0, ours, self.placement.warned_of].contains(&share.replicas);
        if self.config.replicas.count().is_some_and(differs) {
            self.placement.warned_of = share.replicas;
            self.emit(Event::ReplicasDiffer {
                peer: contact,
                theirs: share.replicas,
            });
        }
    }

    /// The arc that the table implies, and whether the predecessors' own pointers agree with it.
    fn implied_arc(&self, copies: usize) -> (RangeSet, bool) {
        let before: Vec<&Peer> = self.table.predecessors().take(copies).collect();
        let is_linked = |pair: &[&Peer]| pair[0].its_predecessor == Some(pair[1].id());
        let names_us = |pointer: Option<NodeId>| pointer == Some(self.id);
        let is_chain = before.windows(2).all(is_linked)
            && before.first().is_none_or(|p| names_us(p.its_successor));
        match before.get(copies - 1) {
            Some(last) => (RangeSet::arc(last.id(), self.id), is_chain),
            None => {
                let is_closed = before.last().is_none_or(|p| names_us(p.its_predecessor));
                (RangeSet::sharded(), is_chain && is_closed)
            }
        }
    }

    /// Follows the ring, but not through the states that it passes while it mends: just after a
    /// join or a split the predecessors seem far away, and the arc would draw in half the names.
    pub(crate) fn review_arc(&mut self) {
        let is_alone = self.table.peers().is_empty();
        let was_alone = std::mem::replace(&mut self.placement.was_alone, is_alone);
        if is_alone {
            self.knowledge.keep_current(&RangeSet::default());
        }
        if !Arc::ptr_eq(&self.placement.apexes, self.replica.apexes()) {
            self.placement.apexes = Arc::clone(self.replica.apexes());
            self.republish();
        }
        if !self.is_sharded() || self.placement.is_leaving {
            return;
        }
        let (arc, is_settled) = self.implied_arc(self.copies());
        let since_ms = *self.placement.unsettled_since_ms.get_or_insert(self.now_ms);
        // Where links are not transitive, the pointers may never agree.
        let is_overdue = self.now_ms >= since_ms + self.config.rounds_ms(self.idle_rounds());
        if is_settled || is_overdue || (arc == self.placement.arc && !was_alone) {
            self.placement.unsettled_since_ms = None;
            self.set_arc(arc);
        } else if was_alone {
            self.set_arc(RangeSet::default());
        }
    }

    pub(crate) fn assume_arc(&mut self) {
        if self.is_sharded() {
            self.placement.arc = self.implied_arc(self.copies()).0;
            self.placement.was_alone = self.table.peers().is_empty();
        }
        self.placement.apexes = Arc::clone(self.replica.apexes());
    }

    pub(crate) fn set_arc(&mut self, arc: RangeSet) {
        if arc != self.placement.arc {
            let changed = self.placement.arc.without(&arc);
            self.placement.arc = arc;
            self.knowledge.keep_current(&self.placement.arc);
            self.courier.note_new_arc(&changed);
            if !changed.is_empty() {
                self.abandon_receipts();
            }
            self.hurry();
        }
    }

    /// The arc's share of a turn. The predecessors mark its end, and hold copies of parts of it.
    pub(crate) fn check_predecessors(&mut self, turn: usize) {
        if !self.is_sharded() {
            return;
        }
        let before: Vec<Contact> = self.table.predecessors().map(|p| p.contact).collect();
        let is_unsettled = self.placement.unsettled_since_ms.is_some();
        for (index, contact) in before.iter().enumerate() {
            if is_unsettled || index == turn % before.len() {
                self.check(*contact);
            }
        }
    }
}
