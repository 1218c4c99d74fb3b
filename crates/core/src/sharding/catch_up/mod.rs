//! Catching up: whether this node has what its cluster had when the two last met.
//!
//! A node *lags* from a start with seeds or remembered peers, and from meeting a peer that has far
//! more than it. It denies nothing until it has finished a pull from a peer that was complete, or
//! until it is plain that there is nothing to fetch. Writes that spread through a ring that stands
//! never make a node lag.
//!
//! It pulls the common token first, since zones and grants decide what all other writes mean. In a
//! sharded cluster that is all: the other tokens are the business of `coverage`.

mod behind;

use tracing::debug;

use behind::{Behind, Source};

use super::coverage::has_user_writes;
use crate::context::Context;
use crate::membership::{Membership, PingReply};
use crate::record::Write;
use crate::replica::{RangeSet, Replica};
use crate::replication::{PullOrder, PullReason};
use crate::wire::{Contact, Lag};

/// How long a node that has just started waits for its peers before it answers by itself.
pub(super) const REJOIN_ROUNDS: u64 = 8;
/// A peer with this many more writes is far ahead. Fewer may just be on their way.
const FAR_AHEAD_WRITES: u64 = 32;
/// A catch-up has stalled once it has brought nothing for this long, or for the longer time if it
/// has proved that writes are missing and its source still answers pings.
const STALL_ROUNDS: u64 = 32;
const LINKED_STALL_ROUNDS: u64 = 240;
/// After a claim to be far ahead that no writes bore out, such claims are ignored for this long.
const DISTRUST_ROUNDS: u64 = 2400;

/// Whether this node lags, and how its catch-up is going.
#[derive(Debug, Clone, Default)]
pub(super) struct CatchUp {
    behind: Option<Behind>,
    deadline_ms: Option<u64>,
    /// When a peer's claim last came to nothing.
    misled_ms: Option<u64>,
}

impl CatchUp {
    /// What pings tell peers. `None` unless this node lags.
    pub fn lag(&self) -> Option<Lag> {
        self.behind.as_ref().map(|behind| Lag {
            expected_writes: u64::from(behind.is_certain) * behind.lag.expected_writes,
            ..behind.lag
        })
    }

    /// The lag, if it must outlast a restart.
    pub fn certain_lag(&self) -> Option<Lag> {
        let behind = self.behind.as_ref();
        behind.filter(|it| it.is_certain).map(|it| it.lag)
    }

    pub fn is_behind(&self) -> bool {
        self.behind.is_some()
    }

    pub fn has_zones(&self) -> bool {
        self.behind.as_ref().is_none_or(|it| it.lag.has_zones)
    }

    /// Whether a node that was complete has only a peer's word that it is no longer.
    pub fn is_only_told(&self) -> bool {
        (self.behind.as_ref()).is_some_and(|it| !it.is_start && !it.is_certain)
    }

    /// Whether it will know more in a moment: if anything is missing, or what the zones are.
    pub fn is_settling(&self, ring: &Membership) -> bool {
        let awaits_zones = |it: &Behind| !it.lag.has_zones && it.has_linked_source(ring);
        (self.behind.as_ref()).is_some_and(|it| !it.is_certain || awaits_zones(it))
    }

    /// The peer that is being fetched from, if it can answer for every name.
    pub fn complete_source(&self) -> Option<Contact> {
        let source = self.behind.as_ref()?.source?;
        source.lag.is_none().then_some(source.contact)
    }

    pub fn deadline_ms(&self) -> Option<u64> {
        self.deadline_ms
    }

    /// Notes, at a start, that there are other nodes to hear from.
    pub fn start(&mut self, cx: &Context, replica: &Replica) {
        if self.behind.is_none() {
            self.behind = Some(Behind::new(cx, replica, true));
            self.deadline_ms = Some(cx.now_ms());
        }
    }

    /// Goes on with the last run's `certain_lag`.
    pub fn resume(&mut self, cx: &Context, replica: &Replica, lag: Lag) {
        self.start(cx, replica);
        if let Some(behind) = &mut self.behind {
            (behind.lag, behind.is_certain) = (lag, true);
        }
    }

    pub fn finish(&mut self, cx: &mut Context) {
        self.deadline_ms = None;
        if self.behind.take().is_some() {
            debug!("caught up");
            cx.request_trickle_reset();
        }
    }

    /// Takes what an ack showed of a peer's data. Returns the next pull from that peer.
    pub fn note_reply(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        reply: &PingReply,
    ) -> Option<PullOrder> {
        let held = count(replica);
        let peer = Source {
            contact: reply.peer,
            writes: reply.writes.unwrap_or(replica.trie().len() as u64),
            lag: reply.lag,
        };
        let is_sharded = ring.table().is_cluster_sharded(&cx.config);
        if self.behind.is_none() && self.is_ahead(cx, replica, reply, &peer, is_sharded) {
            debug!(peer = ?peer.contact, writes = peer.claim(), "a new peer is ahead");
            self.behind = Some(Behind::new(cx, replica, false));
        }
        let behind = self.behind.as_mut()?;
        if reply.was_alone {
            (behind.since_ms, behind.progress_ms) = (cx.now_ms(), cx.now_ms());
        }
        // A link's count goes up with every write, so only its first says what was missed.
        let its_lag = peer.lag.map_or(0, |lag| lag.expected_writes);
        match (is_sharded, reply.is_new_link) {
            (false, true) => behind.expect(cx, peer.claim(), held),
            (false, false) if !behind.is_certain => behind.expect(cx, its_lag, held),
            _ => {}
        }
        behind.consider(cx, ring, peer);
        match &reply.agreed {
            Some(agreed) => self.note_level(cx, ring, replica, peer.contact, agreed),
            None => self.order(cx, ring, peer.contact),
        }
    }

    /// Whether a complete node has met a peer that it must catch up with.
    fn is_ahead(
        &self,
        cx: &Context,
        replica: &Replica,
        reply: &PingReply,
        peer: &Source,
        is_sharded: bool,
    ) -> bool {
        if !reply.is_new_link || (reply.writes.is_none() && peer.lag.is_none()) {
            return false;
        }
        let held = count(replica);
        let is_equal = peer.lag.is_none() && (is_sharded || 2 * peer.writes >= held);
        let has_more = || peer.claim() > held && !(is_sharded && has_user_writes(replica));
        let is_far_ahead = !is_sharded && peer.claim() >= held + FAR_AHEAD_WRITES;
        (reply.was_alone && (is_equal || has_more()))
            || (is_far_ahead && !cx.is_recent(self.misled_ms, DISTRUST_ROUNDS))
    }

    fn order(&self, cx: &Context, ring: &Membership, peer: Contact) -> Option<PullOrder> {
        let behind = self.behind.as_ref()?;
        behind.source.filter(|it| it.contact == peer)?;
        let scope = behind.next_scope(ring.table().is_cluster_sharded(&cx.config))?;
        Some(PullOrder::new(peer, scope, PullReason::Join))
    }

    /// Notes that this node holds all that a peer holds in `scope`. Returns the next pull.
    pub fn note_level(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        peer: Contact,
        scope: &RangeSet,
    ) -> Option<PullOrder> {
        let behind = self.behind.as_mut()?;
        let source = behind.source.filter(|it| it.contact == peer)?;
        // It may have lost its store during the pull. Its next ack will tell.
        let is_short = *scope == RangeSet::all() && behind.held(replica) < source.writes;
        if is_short && behind.doubted.replace(peer) != Some(peer) {
            return None;
        }
        behind.lag.has_zones |= source.has_zones();
        let is_done = if ring.table().is_cluster_sharded(&cx.config) {
            source.lag.is_none() || (source.has_zones() && !behind.is_certain)
        } else {
            behind.is_level |= *scope == RangeSet::all() && behind.is_enough(&source);
            // A peer with no records may be a newcomer that has given up on its seeds.
            let is_cluster = || ring.reconnector().have_all_answered() || has_user_writes(replica);
            behind.is_level && source.lag.is_none() && is_cluster()
        };
        if is_done {
            self.finish(cx);
        }
        self.order(cx, ring, peer).filter(|it| it.scope != *scope)
    }

    pub fn note_own(&mut self, writes: &[Write]) {
        if let Some(behind) = &mut self.behind {
            behind.own_writes += writes.iter().filter(|it| it.has_user_data()).count() as u64;
        }
    }

    /// Notes that a pull has brought so many new writes.
    pub fn note_fetched(&mut self, cx: &Context, replica: &Replica, writes: usize) {
        let Some(behind) = self.behind.as_mut().filter(|_| writes > 0) else {
            return;
        };
        behind.progress_ms = cx.now_ms();
        behind.fetched_writes += writes as u64;
        if behind.fetched_writes >= FAR_AHEAD_WRITES && behind.source.is_some() {
            behind.is_certain |= behind.lag.expected_writes > count(replica);
        }
    }

    /// Ends a catch-up that has waited for long enough.
    pub fn review(&mut self, cx: &mut Context, ring: &Membership, replica: &Replica) {
        let Some(behind) = &mut self.behind else {
            return;
        };
        behind.note_released(replica);
        self.deadline_ms = behind.deadline_ms(cx, ring, replica);
        if self.deadline_ms.is_some_and(|at_ms| at_ms <= cx.now_ms()) {
            let is_far_behind = behind.lag.expected_writes >= count(replica) + FAR_AHEAD_WRITES;
            if is_far_behind && behind.fetched_writes < FAR_AHEAD_WRITES {
                self.misled_ms = Some(cx.now_ms());
            }
            self.finish(cx);
        }
    }

    /// Whom to ping at a gossip tick: the source, and one link in rotation that may be a better one.
    pub fn gossip_targets(&self, cx: &mut Context, ring: &Membership, tick: usize) -> Vec<Contact> {
        let Some(behind) = &self.behind else {
            return Vec::new();
        };
        if cx.is_recent(behind.progress_ms, STALL_ROUNDS) {
            cx.request_trickle_reset();
        }
        let peers = ring.table().peers();
        let next = tick.checked_rem(peers.len()).map(|at| peers[at].contact);
        let source = behind.source.filter(|_| behind.has_linked_source(ring));
        Vec::from_iter(source.map(|it| it.contact).into_iter().chain(next))
    }
}

/// How many writes need not be fetched. A peer with no administrator counts the quarantined ones too.
fn count(replica: &Replica) -> u64 {
    (replica.trie().len() + replica.quarantined_writes()) as u64
}
