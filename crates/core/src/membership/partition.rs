//! Agreeing on the partition id: the paper's `min` rule, with a version so that it can split too.
//!
//! Each connected part settles on an id that names its lowest node. Only the node at the ring's
//! wrap point, whose predecessor has a higher id, ever claims one, so there is no heartbeat. The id
//! never gates record exchange.

use std::net::SocketAddr;

use tracing::debug;

use super::table::Table;
use crate::context::Context;
use crate::event::Event;
use crate::record::NodeId;
use crate::wire::{Announcement, Contact, PartitionId};

/// The wait before the next claim doubles each time that one is overruled, up to 2^11 rounds.
const MAX_OVERRULED: u32 = 8;
/// A version further ahead than this was made up, and is no sign that the named node is alive.
const MAX_PLAUSIBLE_LEAD: u64 = 1 << 32;
/// For this long after a lost link, a dispute is pursued every round: neighbours are catching up.
const FRESH_DISPUTE_ROUNDS: u64 = 24;

/// This node's partition id, and what it knows of the node that the id names.
#[derive(Debug, Clone)]
pub(super) struct Partition {
    id: PartitionId,
    /// Where the named node is, unless it is this one.
    addr: Option<SocketAddr>,
    adopted_ms: u64,
    /// The named node has failed a check since the id was adopted.
    is_silent: bool,
    /// The lower node whose id this one last replaced with its own.
    deposed: Option<NodeId>,
    /// How often that node has taken the id back without ever answering us.
    overruled: u32,
    link_lost_ms: Option<u64>,
}

impl Partition {
    /// Starts at version 0. `addr` is where `lowest` is, unless it is this node.
    pub fn new(lowest: NodeId, addr: Option<SocketAddr>) -> Self {
        Self {
            id: PartitionId {
                version: 0,
                id: lowest,
            },
            addr,
            adopted_ms: 0,
            is_silent: false,
            deposed: None,
            overruled: 0,
            link_lost_ms: None,
        }
    }

    pub fn id(&self) -> PartitionId {
        self.id
    }

    pub fn announce(&self) -> Announcement {
        Announcement {
            partition: self.id,
            addr: self.addr.map(Into::into),
        }
    }

    /// The node that the id names, if that is another whose address is known.
    pub fn named(&self) -> Option<Contact> {
        let id = self.id.id;
        self.addr.map(|addr| Contact { id, addr })
    }

    pub fn note_silence(&mut self, node: NodeId) {
        self.is_silent |= node == self.id.id;
    }

    pub fn note_answer(&mut self, node: Contact) {
        if node.id == self.id.id {
            // The id may have come with no address at which to check it later.
            (self.is_silent, self.addr) = (false, self.addr.or(Some(node.addr)));
        }
        if self.deposed == Some(node.id) {
            (self.deposed, self.overruled) = (None, 0);
        }
    }

    /// Ends the back-off: the network has changed, so overruled claims say nothing about it.
    pub fn note_lost_link(&mut self, now_ms: u64) {
        (self.deposed, self.overruled) = (None, 0);
        self.link_lost_ms = Some(now_ms);
    }

    /// Adopts a peer's partition id if it beats ours. Returns whether it did.
    pub fn consider(&mut self, cx: &mut Context, teller: Contact, told: Announcement) -> bool {
        let theirs = told.partition;
        if !theirs.beats(self.id) {
            cx.request_trickle_reset();
            return false;
        }
        let addr = match theirs.id {
            id if id == cx.id() => None,
            id if id == teller.id => Some(teller.addr),
            _ => told.addr.and_then(|addr| addr.heard_from(teller.addr)),
        };
        if theirs.version.wrapping_sub(self.id.version) > MAX_PLAUSIBLE_LEAD {
            self.overruled = 0;
        } else if self.deposed == Some(theirs.id) {
            self.overruled = MAX_OVERRULED.min(self.overruled + 1);
        }
        self.adopt(cx, theirs, addr);
        true
    }

    fn adopt(&mut self, cx: &mut Context, id: PartitionId, addr: Option<SocketAddr>) {
        debug_assert!(id.beats(self.id), "a partition id only ever improves");
        debug!(old = ?self.id, new = ?id, "partition id changed");
        (self.id, self.addr) = (id, addr);
        self.adopted_ms = cx.now_ms();
        self.is_silent = addr.is_none();
        cx.emit(Event::LabelChanged(id));
        cx.request_trickle_reset();
    }

    /// Whether this node is the lowest that it can reach, while its partition id names another.
    pub fn is_disputed(&self, cx: &Context, table: &Table) -> bool {
        let is_wrap_point = table.predecessor().is_none_or(|peer| peer.id() > cx.id());
        is_wrap_point && self.id.id != cx.id()
    }

    /// Whether a link was lost so lately that a dispute should be pursued every round.
    pub fn is_dispute_fresh(&self, cx: &Context) -> bool {
        cx.is_recent(self.link_lost_ms, FRESH_DISPUTE_ROUNDS)
    }

    /// The node to check in a dispute: the named one, until it has failed a check.
    ///
    /// The check also merges rings: if the node answers, it is a better predecessor. So a second
    /// wrap point, in another ring or in one wound twice, cannot last.
    pub fn suspect(&self, cx: &Context, table: &Table) -> Option<Contact> {
        let is_open = self.is_disputed(cx, table) && !self.is_silent;
        self.named().filter(|_| is_open)
    }

    /// Claims a disputed id if it names a higher node, or one that nobody near can reach. Returns
    /// whether it did.
    pub fn claim(&mut self, cx: &mut Context, table: &Table) -> bool {
        let PartitionId { version, id: named } = self.id;
        let may_claim = self.is_disputed(cx, table)
            && (named > cx.id() || (self.is_silent && self.may_depose(cx, table)));
        if may_claim {
            if named < cx.id() {
                self.deposed = Some(named);
            }
            let ours = PartitionId {
                version: version.wrapping_add(1),
                id: cx.id(),
            };
            self.adopt(cx, ours, None);
        }
        may_claim
    }

    /// Whether a silent lower node may be taken for gone. Where links are not transitive, it may be
    /// alive though it cannot answer us, and a claim would start a contest with no end.
    fn may_depose(&self, cx: &Context, table: &Table) -> bool {
        let before = table.predecessor().and_then(|peer| peer.its_successor);
        let after = table.successor().and_then(|peer| peer.its_predecessor);
        let is_vouched_for = before.into_iter().chain(after).any(|id| id < cx.id());
        let wait_rounds = match self.overruled {
            0 => 0,
            times => 8 << times,
        };
        !is_vouched_for && !cx.is_recent(self.adopted_ms, wait_rounds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{contact, context, id};
    use crate::membership::peer::Peer;

    fn partition_id(version: u64, node: u8) -> PartitionId {
        PartitionId {
            version,
            id: id(node),
        }
    }

    fn announcement(version: u64, node: u8) -> Announcement {
        Announcement {
            partition: partition_id(version, node),
            addr: None,
        }
    }

    /// Node 5, with these peers, under an id that names another node.
    fn node_five(named: u8, peers: &[u8]) -> (Context, Table, Partition) {
        let mut table = Table::new(id(5), 1);
        for &peer in peers {
            table.insert(Peer::new(contact(peer), partition_id(0, named), 0));
        }
        (
            context(5),
            table,
            Partition::new(id(named), Some(contact(named).addr)),
        )
    }

    #[test]
    fn only_a_better_id_is_adopted() {
        let (mut cx, _, mut partition) = node_five(3, &[]);
        assert!(!partition.consider(&mut cx, contact(4), announcement(0, 4)));
        assert!(partition.consider(&mut cx, contact(1), announcement(0, 1)));
        assert_eq!(partition.named(), Some(contact(1)));
        assert_eq!(cx.events(), [Event::LabelChanged(partition_id(0, 1))]);
    }

    #[test]
    fn only_the_lowest_node_claims_an_id_that_names_a_higher_one() {
        let (mut cx, table, mut partition) = node_five(9, &[2, 9]);
        assert!(!partition.claim(&mut cx, &table));
        let (mut cx, table, mut partition) = node_five(9, &[7, 9]);
        assert!(partition.claim(&mut cx, &table));
        assert_eq!(partition.id(), partition_id(1, 5));
    }

    #[test]
    fn a_lower_node_is_deposed_once_it_is_silent_and_no_neighbour_vouches_for_it() {
        let (mut cx, mut table, mut partition) = node_five(1, &[7, 9]);
        assert_eq!(partition.suspect(&cx, &table), Some(contact(1)));
        assert!(!partition.claim(&mut cx, &table));
        partition.note_silence(id(1));
        table.get_mut(id(9)).unwrap().its_successor = Some(id(1));
        assert!(!partition.claim(&mut cx, &table));
        table.get_mut(id(9)).unwrap().its_successor = Some(id(5));
        assert!(partition.claim(&mut cx, &table));
    }

    #[test]
    fn a_node_that_was_named_with_no_address_is_checked_where_it_answered() {
        let (mut cx, table, mut partition) = node_five(3, &[7]);
        partition.consider(&mut cx, contact(7), announcement(1, 1));
        partition.note_answer(contact(1));
        assert_eq!(partition.suspect(&cx, &table), Some(contact(1)));
    }

    #[test]
    fn each_overruled_claim_doubles_the_wait_for_the_next() {
        let (mut cx, table, mut partition) = node_five(1, &[7]);
        let waits = [2, 4, 6, 8].map(|version| {
            partition.note_silence(id(1));
            let mut rounds = 0;
            while !partition.claim(&mut cx, &table) && rounds < 100 {
                cx.pass_rounds(1);
                rounds += 1;
            }
            partition.consider(&mut cx, contact(1), announcement(version, 1));
            rounds
        });
        assert_eq!(waits, [0, 16, 32, 64]);
    }
}
