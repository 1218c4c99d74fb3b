//! One catch-up: what is missing, whom to fetch it from, and when to stop waiting.

use tracing::debug;

use super::{FAR_AHEAD_WRITES, LINKED_STALL_ROUNDS, REJOIN_ROUNDS, STALL_ROUNDS, count};
use crate::context::Context;
use crate::membership::Membership;
use crate::replica::{RangeSet, Replica};
use crate::sharding::coverage::has_user_writes;
use crate::wire::{Contact, Lag};

/// A peer, and what its last ack said of its data.
#[derive(Debug, Clone, Copy)]
pub(super) struct Source {
    pub contact: Contact,
    pub writes: u64,
    pub lag: Option<Lag>,
}

impl Source {
    /// How many writes it held when it was last complete.
    fn whole_writes(&self) -> u64 {
        self.lag.map_or(self.writes, |lag| lag.whole_writes)
    }

    /// The most writes that it has held, or knows another node to hold.
    pub fn claim(&self) -> u64 {
        let expected = self.lag.map_or(0, |lag| lag.expected_writes);
        self.whole_writes().max(expected)
    }

    pub fn has_zones(&self) -> bool {
        self.lag.is_none_or(|lag| lag.has_zones)
    }
}

/// A catch-up that is under way.
#[derive(Debug, Clone)]
pub(super) struct Behind {
    pub lag: Lag,
    /// Writes are missing for certain, so the lag outlasts a restart and the loss of its source.
    pub is_certain: bool,
    /// It began with the run, and not by meeting a peer.
    pub is_start: bool,
    pub source: Option<Source>,
    /// It has all that a source had, and waits only for peers that have yet to answer.
    pub is_level: bool,
    /// The last source whose pull brought fewer writes than it had claimed.
    pub doubted: Option<Contact>,
    pub fetched_writes: u64,
    /// What users have written here meanwhile. It makes up for nothing that is missing.
    pub own_writes: u64,
    quarantined_writes: usize,
    /// When it began, or when a node that was alone got its first link.
    pub since_ms: u64,
    pub progress_ms: u64,
}

impl Behind {
    pub fn new(cx: &Context, replica: &Replica, is_start: bool) -> Self {
        let lag = Lag {
            whole_writes: u64::from(has_user_writes(replica)) * replica.trie().len() as u64,
            expected_writes: 0,
            has_zones: false,
        };
        Self {
            lag,
            is_certain: false,
            is_start,
            source: None,
            is_level: false,
            doubted: None,
            fetched_writes: 0,
            own_writes: 0,
            quarantined_writes: replica.quarantined_writes(),
            since_ms: cx.now_ms(),
            progress_ms: cx.now_ms(),
        }
    }

    /// Counts the writes that grants have released from quarantine among those that it had.
    pub fn note_released(&mut self, replica: &Replica) {
        let now = replica.quarantined_writes();
        let before = std::mem::replace(&mut self.quarantined_writes, now);
        self.lag.whole_writes += before.saturating_sub(now) as u64;
    }

    pub fn held(&self, replica: &Replica) -> u64 {
        count(replica).saturating_sub(self.own_writes)
    }

    /// Takes a peer's word that so many writes exist, if that is more than `held`.
    pub fn expect(&mut self, cx: &Context, writes: u64, held: u64) {
        if writes <= held.max(self.lag.expected_writes) {
            return;
        }
        let was_plausible = self.source.is_some_and(|it| self.is_enough(&it));
        self.lag.expected_writes = writes;
        if !(was_plausible && self.source.is_some_and(|it| self.is_enough(&it))) {
            (self.lag.has_zones, self.is_level) = (false, false);
            self.progress_ms = cx.now_ms();
        }
        let is_far = writes >= held + FAR_AHEAD_WRITES;
        self.is_certain |= self.lag.whole_writes == 0 || (self.is_start && is_far);
    }

    /// Whether a peer has been complete with about as many writes as any has claimed.
    pub fn is_enough(&self, peer: &Source) -> bool {
        let expected = self.lag.expected_writes;
        peer.whole_writes() >= (expected - FAR_AHEAD_WRITES.min(expected / 8)).max(1)
    }

    pub fn has_linked_source(&self, ring: &Membership) -> bool {
        self.source.is_some_and(|it| ring.is_linked(it.contact.id))
    }

    fn stall_ms(&self, cx: &Context, ring: &Membership) -> u64 {
        let has_enough = self.source.is_some_and(|it| self.is_enough(&it));
        let rounds = match self.is_certain && has_enough && self.has_linked_source(ring) {
            true => LINKED_STALL_ROUNDS,
            false => STALL_ROUNDS,
        };
        self.progress_ms + cx.config.rounds_ms(rounds)
    }

    /// Fetches from this peer from now on, if it is better than the present source.
    pub fn consider(&mut self, cx: &Context, ring: &Membership, peer: Source) {
        let is_sharded = ring.table().is_cluster_sharded(&cx.config);
        let has_stalled = self.stall_ms(cx, ring) <= cx.now_ms();
        let is_same = self.source.is_some_and(|it| it.contact == peer.contact);
        if has_stalled && peer.lag.is_none() && !self.is_enough(&peer) {
            debug!(peer = ?peer.contact, "settling for a smaller cluster");
            (self.lag.expected_writes, self.progress_ms) = (peer.writes, cx.now_ms());
            self.source = None;
        }
        let rank = |it: &Source| match is_sharded {
            true => (it.has_zones(), it.lag.is_none()),
            false => (self.is_enough(it), it.has_zones()),
        };
        let present = (self.source).filter(|_| self.has_linked_source(ring));
        let is_better = match present.map(|it| rank(&it)) {
            _ if is_same => true,
            Some(old) => rank(&peer) > old || (has_stalled && rank(&peer) == old),
            None => rank(&peer) > (false, false),
        };
        if is_better {
            self.source = Some(peer);
        }
    }

    /// What to pull from the source next.
    pub fn next_scope(&self, is_sharded: bool) -> Option<RangeSet> {
        let source = self.source.as_ref()?;
        if source.has_zones() && (is_sharded || !self.lag.has_zones) {
            return Some(RangeSet::common());
        }
        (!is_sharded && !self.is_level && self.is_enough(source)).then(RangeSet::all)
    }

    /// When the catch-up ends if nothing more happens. `None` if this node is stranded until then.
    pub fn deadline_ms(&self, cx: &Context, ring: &Membership, replica: &Replica) -> Option<u64> {
        let (lost, held) = (ring.reconnector(), self.held(replica));
        let is_alone = ring.table().is_empty();
        let is_sharded = ring.table().is_cluster_sharded(&cx.config);
        let is_pulling = self.has_linked_source(ring) && self.next_scope(is_sharded).is_some();
        if self.is_level || !(self.is_certain || is_pulling || self.lag.expected_writes > held) {
            let is_own_seed = is_alone && lost.has_seeds() && !lost.knows_of_others();
            // A seed's name may have taken a while to resolve.
            let since_ms = self.since_ms.max(u64::from(is_alone) * lost.last_loss_ms());
            let rounds = u64::from(self.is_start && !is_own_seed) * REJOIN_ROUNDS;
            return Some(since_ms + cx.config.rounds_ms(rounds));
        }
        // A node that had most of what it has now is a complete one on its side of a split.
        let was_complete = 2 * self.lag.whole_writes >= held && !self.is_stranded_part(held);
        // Later writes count too, so the count is no proof. A peer would show what it still lacks.
        let has_enough = held >= self.lag.expected_writes && !is_alone;
        let gives_up = !self.is_certain || was_complete || has_enough;
        gives_up.then(|| self.stall_ms(cx, ring))
    }

    /// Whether writes have come that bear out a claim of more than twice what this node had.
    fn is_stranded_part(&self, held: u64) -> bool {
        let whole = self.lag.whole_writes;
        held >= whole + FAR_AHEAD_WRITES && self.lag.expected_writes > 2 * whole
    }
}
