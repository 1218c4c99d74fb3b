//! Where a node knows that a name is absent, and where it merely does not have it.
//!
//! The first node of a cluster to hold a user's write knows the whole ring. From then on knowledge
//! moves only with the data: a node learns a place by finishing a pull from one that knows it, and
//! forgets it when it hands the place over. An arc whose holders are all out of reach is unknown.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::repair::Reason;
use crate::replica::name_key;
use crate::replica::{RangeSet, Token, token_of};
use crate::ring::Peer;
use crate::{Contact, Event, Name, Node, NodeId};

const MAX_KNOWN_RANGES: usize = 256;
/// How long a node that has met only newcomers waits for its other seeds and lost links.
const FOUNDING_ROUNDS: u64 = 8;
/// How long a node that has just started waits for its peers before it speaks for itself.
const REJOIN_ROUNDS: u64 = 8;

#[derive(Debug, Clone, Default)]
pub(crate) struct Knowledge {
    /// `None` until this node hears of any user's write: then every name is truly absent.
    known: Option<RangeSet>,
    /// It holds users' writes that did not come from a cluster with a history.
    pub may_found: bool,
    linked_since_ms: Option<u64>,
    /// The host has seeds, but no address for them yet.
    expects_seeds: bool,
    /// Where this node has caught up with those who stood in for it. Knowledge from before an
    /// absence says nothing of the names that were written meanwhile.
    current: RangeSet,
    /// It has held the same as a successor in a cluster of full replicas.
    was_full_replica: bool,
}

impl Knowledge {
    pub fn has_history(&self) -> bool {
        self.known.is_some()
    }

    pub fn known(&self) -> Option<&RangeSet> {
        self.known.as_ref()
    }

    pub fn keep_current(&mut self, places: &RangeSet) {
        self.current = self.current.intersection(places);
    }
}

/// Which names a node can answer from its own replica, absent ones included.
///
/// It belongs with the replica of the same moment. Checking a name allocates nothing.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Coverage {
    apexes: Arc<BTreeSet<Name>>,
    held: RangeSet,
    answerable: RangeSet,
}

impl Coverage {
    /// Whether the node holds and knows the whole ring.
    pub fn is_complete(&self) -> bool {
        self.answerable.ranges() == [(1, Token::MAX)]
    }

    /// `name` is in lower-case wire form.
    pub fn answers(&self, name: &[u8]) -> bool {
        self.is_complete() || {
            let place = token_of(name_key(name, &self.apexes));
            place == 0 || self.answerable.contains(place)
        }
    }

    /// The places that this node is a holder of, as inclusive ranges.
    pub fn held(&self) -> Vec<(Token, Token)> {
        self.held.ranges().to_vec()
    }

    /// The part of those whose data it has yet to get.
    pub fn unknown(&self) -> Vec<(Token, Token)> {
        self.held.without(&self.answerable).ranges().to_vec()
    }
}

impl Node {
    pub fn coverage(&self) -> Coverage {
        Coverage {
            apexes: Arc::clone(self.replica.apexes()),
            held: self.placement.arc.clone(),
            answerable: self.answerable(),
        }
    }

    /// Takes back what the last `Event::KnowledgeChanged` gave. Call it before any other input.
    /// Bytes that cannot be read mean that nothing is known.
    pub fn restore_knowledge(&mut self, stored: &[u8]) {
        self.knowledge.known = Some(minicbor::decode(stored).unwrap_or_default());
    }

    /// Says that there is a cluster to join, though the names of its seeds have yet to resolve.
    pub fn expect_seeds(&mut self) {
        self.knowledge.expects_seeds = true;
    }

    /// Whether anything suggests that there are other nodes.
    fn awaits_cluster(&self) -> bool {
        !self.lost.has_only_own_seeds() || (self.knowledge.expects_seeds && !self.lost.has_seeds())
    }

    /// Declares that whatever no node in reach holds is lost for good, so that its names are
    /// absent. This node tells the whole ring. Data that does return is merged as ever.
    pub fn accept_loss(&mut self, now_ms: u64) {
        self.advance(now_ms);
        if self.share().is_some() || self.knowledge.has_history() {
            self.know_everything();
        }
        self.review_placement();
    }

    pub(crate) fn answerable(&self) -> RangeSet {
        let (arc, knowledge) = (&self.placement.arc, &self.knowledge);
        let known = knowledge
            .known()
            .map_or(arc.clone(), |known| known.intersection(arc));
        let is_alone = self.table.peers().is_empty();
        if !self.is_sharded() && !knowledge.has_history() {
            return known;
        } else if !is_alone {
            return known.intersection(&knowledge.current);
        }
        let has_waited = self.now_ms >= self.started_ms + self.config.rounds_ms(REJOIN_ROUNDS);
        match !self.awaits_cluster() || (has_waited && knowledge.has_history()) {
            true => known,
            false => RangeSet::default(),
        }
    }

    /// The successor held our whole arc while we were not there, so it has the last word on it.
    pub(crate) fn catch_up_with(&mut self, peer: Contact) {
        let is_successor = self
            .table
            .successor()
            .is_some_and(|next| next.contact == peer);
        let is_behind = !self.knowledge.current.includes(&self.placement.arc);
        let has_to = self.is_sharded() || (self.knowledge.has_history() && !self.is_gateway());
        if has_to && is_successor && is_behind {
            self.start_repair(peer, self.overlap(None), Reason::CatchUp);
        }
    }

    /// A finished pull counts only where the peer was in a position to have the latest. Just after a
    /// start the table is sparse, and the peer that was picked may be no holder at all.
    pub(crate) fn note_caught_up(
        &mut self,
        peer: Contact,
        scope: &RangeSet,
        known: Option<RangeSet>,
    ) {
        let is_young = self.is_recent(Some(self.started_ms), self.idle_rounds());
        let skips_another = |next: &Peer| {
            let before = next.its_predecessor;
            is_young && before.is_some_and(|id| id.is_between(self.id, next.id()))
        };
        let stood_in = (self.table.successor())
            .is_some_and(|next| next.contact == peer && !skips_another(next));
        let vouched = match (self.is_gateway(), stood_in) {
            (false, true) => self.placement.arc.clone(),
            (false, false) => return,
            (true, _) => {
                let before = self
                    .table
                    .predecessor()
                    .filter(|p| stood_in && (!is_young || p.its_successor == Some(self.id)));
                let own = before.map(|before| RangeSet::arc(before.id(), self.id));
                known.unwrap_or_default().union(&own.unwrap_or_default())
            }
        };
        let current = self.knowledge.current.union(&scope.intersection(&vouched));
        self.knowledge.current = current.at_most(MAX_KNOWN_RANGES);
    }

    pub(crate) fn join_history(&mut self) {
        if !self.knowledge.has_history() {
            let has_all = self.knowledge.was_full_replica && self.has_user_writes();
            self.set_known(if has_all {
                RangeSet::sharded()
            } else {
                RangeSet::default()
            });
        }
    }

    pub(crate) fn assume_knowledge(&mut self) {
        if self.is_sharded() {
            self.knowledge.current = self.placement.arc.clone();
            self.set_known(self.placement.arc.clone());
        }
    }

    fn know_everything(&mut self) {
        self.set_known(RangeSet::sharded());
        self.courier.visit(&RangeSet::sharded());
    }

    /// What this node can teach. A full replica among its like has everything.
    pub(crate) fn teachable(&self, asker_is_gateway: bool) -> Option<RangeSet> {
        match self.share() {
            Some(_) => self.knowledge.known.clone(),
            None => (asker_is_gateway && self.knowledge.was_full_replica).then(RangeSet::sharded),
        }
    }

    pub(crate) fn gain_knowledge(&mut self, places: &RangeSet) {
        self.join_history();
        let known = self.knowledge.known.clone().unwrap_or_default();
        self.set_known(known.union(places));
    }

    pub(crate) fn forget_knowledge(&mut self, places: &RangeSet) {
        if let Some(known) = &self.knowledge.known {
            self.set_known(known.without(places));
        }
    }

    fn set_known(&mut self, known: RangeSet) {
        let known = known.intersection(&RangeSet::sharded());
        let known = known.at_most(MAX_KNOWN_RANGES);
        if self.knowledge.known.as_ref() != Some(&known) {
            let stored = crate::wire::encode(&known);
            self.knowledge.known = Some(known);
            self.emit(Event::KnowledgeChanged(stored));
            self.hurry();
        }
    }

    /// Whether a peer with a history could teach us something about these places.
    pub(crate) fn lacks_knowledge(&self, places: &RangeSet) -> bool {
        let sharded = places.intersection(&RangeSet::sharded());
        self.knowledge
            .known()
            .is_some_and(|known| !known.includes(&sharded))
    }

    /// We hold all that the peer holds of `places`.
    pub(crate) fn note_agreement(&mut self, peer: NodeId, places: &RangeSet) {
        let Some(successor) = self.table.successor().filter(|next| next.id() == peer) else {
            return;
        };
        if !places.includes(&self.overlap(successor.share.as_ref())) {
            return;
        }
        let is_among_full_replicas = successor.share.is_none() && self.share().is_none();
        if is_among_full_replicas {
            self.knowledge.was_full_replica = true;
            self.knowledge.current = RangeSet::sharded();
            if self.knowledge.has_history() {
                self.set_known(RangeSet::sharded());
            }
        }
    }

    /// Starts a cluster's history, if this node has users' writes and its peers have none to join.
    ///
    /// A lone node never does. It needs none, and could later vouch for a real cluster's lost arcs.
    pub(crate) fn consider_founding(&mut self) {
        if self.knowledge.has_history() || self.sharded_copies().is_none() {
            return;
        }
        let is_alone = self.table.peers().is_empty();
        let since_ms = self.knowledge.linked_since_ms.unwrap_or(self.now_ms);
        self.knowledge.linked_since_ms = (!is_alone).then_some(since_ms);
        let has_waited = self.lost.have_all_answered()
            || self.now_ms >= since_ms + self.config.rounds_ms(FOUNDING_ROUNDS);
        let has_data = || self.knowledge.may_found || (self.is_gateway() && self.has_user_writes());
        if !is_alone && has_waited && has_data() {
            if self.is_gateway() {
                self.knowledge.current = RangeSet::sharded();
            }
            self.know_everything();
        }
    }

    pub(crate) fn has_user_writes(&self) -> bool {
        let sharded = RangeSet::sharded();
        let mut entries = self.scoped(&sharded).range(0..=u128::MAX);
        entries.any(|entry| entry.write.has_user_data())
    }
}
