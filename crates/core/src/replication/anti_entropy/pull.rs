//! One pull: the requests that fetch what a peer has and this node lacks.

use rand::{Rng, RngExt};

use super::order::{CompletedPull, PullOrder, PullReason};
use super::ranges::parts;
use super::recent::{RecentWrites, follow_up, is_healing, pack_keys, time_apart_ms};
use super::task::{Task, Wanted, describe, group};
use crate::context::Context;
use crate::membership::Membership;
use crate::path::RequestWindow;
use crate::record::NodeId;
use crate::replica::{Prefix, RangeSet, Replica};
use crate::wire::{
    Compare, Compared, Message, SyncRequest, attempt_of, fingerprint, nonce_of, request_of,
};

/// A pull that loses no packet holds up others of the same scope for this long.
const ALONE_ROUNDS: u64 = 4;
/// A replica with fewer writes is walked in a few requests, so no short cut or waiting pays.
const SMALL_REPLICA_WRITES: usize = 256;
/// Ranges are taken depth first, so an honest peer leaves far fewer than this.
const MAX_PENDING_TASKS: usize = 8192;
const ATTEMPTS: usize = 7;
/// A pull that brings nothing for this many replies makes way for another peer.
const MAX_FRUITLESS_REPLIES: u32 = 20_000;

#[derive(Debug, Clone)]
struct Request {
    task: Task,
    id: u64,
    /// One time for each attempt.
    sent_ms: Vec<u64>,
    deadline_ms: u64,
}

/// Where a pull stands after a reply or a timeout.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum PullState {
    Running,
    /// It is running, but has just become so slow that others may start beside it.
    Slowed,
    Finished,
    /// The peer is silent, or leads it on without end.
    Abandoned,
}

#[derive(Debug, Clone)]
pub(super) struct Pull {
    order: PullOrder,
    pending: Vec<Task>,
    in_flight: Vec<Request>,
    window: RequestWindow,
    fruitless_replies: u32,
    alone_until_ms: Option<u64>,
    /// So far it has asked only for the peer's recent writes.
    is_short_cut: bool,
    /// Where the peer has said in every reply that it lacks nothing.
    known: Option<RangeSet>,
    /// Every write that the peer has in the scope will have been taken, or found out of date.
    is_whole: bool,
    /// The peer has offered a write that no grant allows.
    has_refused: bool,
}

impl Pull {
    /// Sends the first request.
    pub fn start(cx: &mut Context, ring: &Membership, replica: &Replica, order: PullOrder) -> Self {
        let is_large = replica.trie().len() >= SMALL_REPLICA_WRITES;
        let is_short_cut = is_large
            && order.is_routine()
            && order.scope == RangeSet::all()
            && is_healing(cx, ring.reconnector(), order.peer.id);
        let wanted = match is_short_cut {
            true => Wanted::Recent(0),
            false => Wanted::Range,
        };
        let mut pull = Self {
            pending: vec![Task::new(Prefix::ALL, wanted)],
            in_flight: Vec::new(),
            window: RequestWindow::new(ring.rtt_ms(order.peer.id)),
            fruitless_replies: 0,
            alone_until_ms: is_large.then(|| cx.after_rounds(ALONE_ROUNDS)),
            is_short_cut,
            known: Some(order.scope.clone()),
            is_whole: true,
            has_refused: false,
            order,
        };
        pull.fill_window(cx, ring, replica);
        pull
    }

    pub fn order(&self) -> &PullOrder {
        &self.order
    }

    pub fn deadline_ms(&self) -> Option<u64> {
        self.in_flight.iter().map(|it| it.deadline_ms).min()
    }

    /// Whether a reply with this nonce belongs to one of its requests.
    pub fn awaits(&self, nonce: u64) -> bool {
        self.in_flight.iter().any(|it| it.id == request_of(nonce))
    }

    /// Whether another pull should wait. Two that start together mostly fetch the same writes.
    pub fn holds_up(&self, other: &PullOrder) -> bool {
        self.alone_until_ms.is_some() && other.is_routine() && self.order.covers(other)
    }

    /// Notes that the replica may lack some of the peer's writes even when this pull ends.
    pub fn mark_incomplete(&mut self) {
        self.is_whole = false;
    }

    /// Notes that a write was refused. That counts as taking it only if this pull also brings the
    /// peer's grants, and the peer will not drop the write on our word.
    ///
    /// A peer with no administrator may have let it replace a granted write, at the `unknown` tokens.
    pub fn note_refusal(&mut self, unknown: &RangeSet) {
        self.known = self.known.take().map(|known| known.without(unknown));
        let is_hand_off = matches!(self.order.reason, PullReason::HandOff(_));
        self.has_refused = true;
        self.is_whole &= !is_hand_off && self.order.scope.includes(&RangeSet::common());
    }

    /// Notes a new grant, which may allow a write that was refused.
    pub fn note_grant(&mut self) {
        self.is_whole &= !self.has_refused;
    }

    fn fill_window(&mut self, cx: &mut Context, ring: &Membership, replica: &Replica) {
        while self.in_flight.len() < self.window.requests()
            && let Some(task) = self.pending.pop()
        {
            let request = Request {
                task,
                id: request_of(cx.rng.next_u64()),
                sent_ms: Vec::new(),
                deadline_ms: 0,
            };
            self.send(cx, ring, replica, request);
        }
        debug_assert!(!self.in_flight.is_empty(), "a running pull has a deadline");
    }

    fn send(&mut self, cx: &mut Context, ring: &Membership, replica: &Replica, mut it: Request) {
        let nonce = nonce_of(it.id, it.sent_ms.len() as u8);
        let (task, scope) = (&it.task, &self.order.scope);
        let (parts_of, fingerprints) = describe(replica.scoped(scope), task, nonce);
        let (mut keys, mut recent) = (None, None);
        match &task.wanted {
            Wanted::Keys(all) => {
                let rest = all.iter().copied().filter(|&key| Some(key) > task.after);
                keys = Some(pack_keys(rest));
            }
            Wanted::Recent(skip) => recent = Some((time_apart_ms(cx, ring.reconnector()), *skip)),
            Wanted::Range | Wanted::Parts(_) => {}
        }
        let compare = Compare {
            nonce,
            range: task.range,
            fingerprints: &fingerprints,
            parts_of,
            after: task.after.map(NodeId),
            resume: (task.partial.as_ref()).map(|write| (write.of(), write.next_offset())),
            scope: (*scope != RangeSet::all()).then(|| scope.clone()),
            is_gateway: ring.table().is_gateway(&cx.config).then_some(true),
            only_parts: task.only_parts(),
            only_keys: keys.as_deref(),
            recent,
        };
        cx.send(self.order.peer.addr, Message::Compare(compare));
        it.sent_ms.push(cx.now_ms());
        it.deadline_ms = cx.now_ms() + self.window.timeout_ms(&cx.config);
        self.in_flight.push(it);
    }

    /// Closes the request that a reply belongs to, and queues the tasks that follow from it.
    /// Returns the large write that the reply completes, if it does.
    pub fn read_reply(
        &mut self,
        cx: &mut Context,
        replica: &Replica,
        reply: &Compared<'_>,
    ) -> Option<Vec<u8>> {
        let is_it = |request: &Request| request.id == request_of(reply.nonce);
        let index = self.in_flight.iter().position(is_it)?;
        let request = self.in_flight.swap_remove(index);
        if let Some(&sent_ms) = request.sent_ms.get(usize::from(attempt_of(reply.nonce))) {
            self.window.note_reply(sent_ms, cx.now_ms());
        }
        let known = self.known.as_ref().zip(reply.known.as_ref());
        self.known = known.map(|(so_far, now)| so_far.intersection(now));

        let mut task = request.task;
        if let Wanted::Recent(skipped) = task.wanted {
            match reply.recent {
                Some(keys) => self.pending.extend(follow_up(replica, keys, skipped)),
                None => (task.wanted, self.is_short_cut) = (Wanted::Range, false),
            }
        }
        let (range, earlier, fragment) = (task.range, task.after, reply.payload.fragment);
        let assembled = fragment.and_then(|fragment| task.add_fragment(fragment));
        if fragment.is_none() {
            (task.after, task.partial) = (reply.after.map(|key| key.0), None);
        }
        if task.partial.is_some() || task.after > earlier {
            self.pending.push(task);
        } else if let Some((range, bits)) = reply.look_into.filter(|it| range.includes(it.0)) {
            let groups = match reply.takes_groups {
                Some(true) => group(replica.scoped(&self.order.scope), range, bits),
                _ => parts(range, bits).map(|(bit, _)| bit).collect(),
            };
            self.queue_parts(cx, range, groups);
        }
        assembled
    }

    /// Queues groups of a range's parts in random order, so that pulls from several peers seldom
    /// fetch the same writes. But the lowest part comes first: it has the apexes, which decide the
    /// keys of all other names.
    fn queue_parts(&mut self, cx: &mut Context, range: Prefix, mut groups: Vec<u16>) {
        let has_apexes = *range.keys().start() == 0 && groups.first().is_some_and(|g| g & 1 != 0);
        let rest = &mut groups[usize::from(has_apexes)..];
        rest.rotate_left(cx.rng.random_range(0..=rest.len()));
        let tasks = groups.into_iter().map(|bits| Task::of_parts(range, bits));
        self.pending.extend(tasks.rev());
    }

    /// Notes whether the last reply brought any write that was new.
    pub fn note_progress(&mut self, cx: &mut Context, recent: &mut RecentWrites, has_new: bool) {
        self.fruitless_replies += 1;
        if has_new {
            self.fruitless_replies = 0;
            if self.is_short_cut {
                recent.note_fetched(cx);
            }
            cx.request_trickle_reset();
        }
    }

    /// Goes on after a reply whose writes have been merged.
    pub fn advance(
        &mut self,
        cx: &mut Context,
        ring: &Membership,
        replica: &Replica,
        recent: &RecentWrites,
        reply: &Compared<'_>,
    ) -> PullState {
        if self.is_short_cut && self.is_idle() && self.differs(replica, reply) {
            if recent.are_still_spreading(cx) {
                self.mark_incomplete();
                cx.request_trickle_reset();
            } else {
                self.is_short_cut = false;
                self.pending.push(Task::new(Prefix::ALL, Wanted::Range));
            }
        }
        if self.is_idle() {
            return PullState::Finished;
        }
        if self.pending.len() > MAX_PENDING_TASKS || self.fruitless_replies > MAX_FRUITLESS_REPLIES
        {
            return PullState::Abandoned;
        }
        self.fill_window(cx, ring, replica);
        match (self.alone_until_ms).take_if(|until_ms| *until_ms <= cx.now_ms()) {
            Some(_) => PullState::Slowed,
            None => PullState::Running,
        }
    }

    fn is_idle(&self) -> bool {
        self.pending.is_empty() && self.in_flight.is_empty()
    }

    /// Whether the peer's writes in the scope, as of this reply, are other than ours.
    fn differs(&self, replica: &Replica, reply: &Compared<'_>) -> bool {
        fingerprint(reply.nonce, &replica.summary(&self.order.scope).hash) != reply.fingerprint
    }

    /// Ends a finished pull. If the two still differ, the peer is asked to pull in turn.
    pub fn finish(
        self,
        cx: &mut Context,
        replica: &Replica,
        last_reply: &Compared<'_>,
    ) -> Option<CompletedPull> {
        debug_assert!(self.is_idle());
        if self.order.reason == PullReason::Mismatch && self.differs(replica, last_reply) {
            let scope = &self.order.scope;
            let request = SyncRequest {
                scope: (*scope != RangeSet::all()).then(|| scope.clone()),
                receipt: None,
                kept: None,
            };
            cx.send(self.order.peer.addr, Message::SyncRequest(request));
        }
        self.is_whole.then_some(CompletedPull {
            order: self.order,
            known: self.known,
        })
    }

    /// Resends the overdue requests, as far as the shrunken window allows.
    pub fn resend(&mut self, cx: &mut Context, ring: &Membership, replica: &Replica) -> PullState {
        let now_ms = cx.now_ms();
        let is_due = |request: &mut Request| request.deadline_ms <= now_ms;
        let due: Vec<Request> = self.in_flight.extract_if(.., is_due).collect();
        if due.iter().any(|request| request.sent_ms.len() >= ATTEMPTS) {
            return PullState::Abandoned;
        }
        let has_slowed = !due.is_empty() && self.alone_until_ms.take().is_some();
        for request in due {
            let sent_ms = request.sent_ms.last().copied().unwrap_or(now_ms);
            let is_repeated = request.sent_ms.len() > 1;
            self.window.note_timeout(sent_ms, now_ms, is_repeated);
            if self.in_flight.len() < self.window.requests() {
                self.send(cx, ring, replica, request);
            } else {
                self.pending.push(request.task);
            }
        }
        match has_slowed {
            true => PullState::Slowed,
            false => PullState::Running,
        }
    }
}
