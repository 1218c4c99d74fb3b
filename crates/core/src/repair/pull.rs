//! The side of a repair that asks.

use std::collections::VecDeque;

use rand::{Rng, RngExt};

use super::outcome::{Outcome, Promises, Reason};
use super::window::Window;
use super::{MAX_LISTED_WRITES, entries_after, narrow, part_fingerprint, parts, write_fingerprint};
use crate::records::keys::{Key, Prefix};
use crate::records::places::Places;
use crate::records::scoped::Scoped;
use crate::records::write::MAX_WRITE_BYTES;
use crate::wire::{ATTEMPT_BITS, Compare, Compared, Message, Piece};
use crate::{Contact, Node, NodeId};

const MAX_PULLS: usize = 3;
/// A pull that loses no packet goes alone for this long.
const ALONE_ROUNDS: u64 = 4;
/// Leaves room in a list for the writes that come in before it is sent.
const MAX_GROUPED_WRITES: usize = MAX_LISTED_WRITES * 7 / 8;
const MAX_WAITING_FOR_ONE_PEER: usize = 4;
const MAX_WAITING_PULLS: usize = 32;
/// Ranges are taken depth first, so an honest peer leaves far fewer than this.
const MAX_PENDING_RANGES: usize = 8192;
const ATTEMPTS: usize = 7;
/// A pull that brings nothing for this many replies makes way for another peer.
const MAX_FRUITLESS_REPLIES: u32 = 20_000;

#[derive(Debug, Clone)]
struct Task {
    range: Prefix,
    only_parts: Option<u16>,
    after: Option<Key>,
    /// A large write, as far as it has come.
    partial: Option<(Key, Vec<u8>)>,
}

#[derive(Debug, Clone)]
struct Request {
    task: Task,
    nonce: u64,
    /// One time for each attempt.
    sent_ms: Vec<u64>,
    deadline_ms: u64,
}

#[derive(Debug, Clone)]
struct Pull {
    outcome: Outcome,
    pending: Vec<Task>,
    in_flight: Vec<Request>,
    window: Window,
    fruitless_replies: u32,
    alone_until_ms: Option<u64>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Repairs {
    pulls: Vec<Pull>,
    waiting: VecDeque<Outcome>,
    pub(super) promises: Promises,
}

impl Repairs {
    pub(super) fn outcomes(&mut self) -> impl Iterator<Item = &mut Outcome> {
        self.pulls.iter_mut().map(|pull| &mut pull.outcome)
    }

    pub fn next_deadline_ms(&self) -> Option<u64> {
        let requests = self.pulls.iter().flat_map(|pull| &pull.in_flight);
        requests.map(|request| request.deadline_ms).min()
    }
}

impl Task {
    fn new(range: Prefix) -> Self {
        Self {
            range,
            only_parts: None,
            after: None,
            partial: None,
        }
    }

    /// For some sixteenths of a range.
    fn of_parts(range: Prefix, bits: u16) -> Self {
        match parts(range, bits).next() {
            Some((only, part)) if only == bits => Self::new(part),
            _ => Self {
                only_parts: Some(bits),
                ..Self::new(range)
            },
        }
    }

    /// Adds a piece, and returns the write if that completes it. A bad piece skips the write.
    fn add_piece(&mut self, piece: Piece<'_>) -> Option<Vec<u8>> {
        let key = piece.of.0;
        let held = self.partial.take().filter(|(held, _)| *held == key);
        let mut bytes = held.map(|(_, bytes)| bytes).unwrap_or_default();
        let is_next = piece.offset as usize == bytes.len() && !piece.bytes.is_empty();
        bytes.extend_from_slice(piece.bytes);
        if is_next && bytes.len() < MAX_WRITE_BYTES.min(piece.total_bytes as usize) {
            self.partial = Some((key, bytes));
            return None;
        }
        self.after = Some(key);
        is_next.then_some(bytes)
    }
}

/// Gathers parts for as long as one request can list our writes in them. A scattered difference
/// would otherwise cost a request for each write.
fn group(index: Scoped<'_>, range: Prefix, wanted: u16) -> Vec<u16> {
    // Where we hold nothing, the peer may hold any amount.
    let is_new = index.summary(range).writes == 0;
    let (mut groups, mut listed) = (Vec::new(), 0);
    for (bit, part) in parts(range, wanted) {
        let writes = index.summary(part).writes;
        listed += writes;
        match groups.last_mut() {
            Some(bits) if !is_new && listed <= MAX_GROUPED_WRITES => *bits |= bit,
            _ => {
                groups.push(bit);
                listed = writes;
            }
        }
    }
    groups
}

impl Pull {
    /// Two pulls that start together mostly fetch the same writes.
    fn holds_up(&self, other: &Outcome) -> bool {
        self.alone_until_ms.is_some() && other.is_routine() && self.outcome.covers(other)
    }

    /// Lets other pulls start beside one that is slow. Says whether that is news.
    fn make_room(&mut self, now_ms: u64) -> bool {
        let is_slow = |until_ms: &mut u64| *until_ms <= now_ms;
        self.alone_until_ms.take_if(is_slow).is_some()
    }
}

impl Node {
    pub(crate) fn start_repair(&mut self, peer: Contact, scope: Places, reason: Reason) {
        self.start_pull(Outcome::new(peer, scope, reason));
    }

    fn start_pull(&mut self, outcome: Outcome) {
        let repairs = &mut self.repairs;
        let running = repairs.pulls.iter().map(|pull| &pull.outcome);
        if running
            .chain(&repairs.waiting)
            .any(|other| other.serves(&outcome))
        {
            return;
        }
        // No one peer, however slow or dishonest, may take up all the room.
        let is_same_peer = |other: &&Outcome| other.peer.addr == outcome.peer.addr;
        let is_busy = repairs
            .pulls
            .iter()
            .any(|pull| is_same_peer(&&pull.outcome) || pull.holds_up(&outcome));
        if is_busy || repairs.pulls.len() >= MAX_PULLS {
            let is_in_turn =
                repairs.waiting.iter().filter(is_same_peer).count() < MAX_WAITING_FOR_ONE_PEER;
            if is_in_turn && repairs.waiting.len() < MAX_WAITING_PULLS {
                repairs.waiting.push_back(outcome);
            }
            return;
        }
        let peer = outcome.peer;
        self.continue_pull(Pull {
            outcome,
            pending: vec![Task::new(Prefix::ALL)],
            in_flight: Vec::new(),
            window: Window::new(self.peer(peer.id).map_or(0, |peer| peer.rtt_ms)),
            fruitless_replies: 0,
            alone_until_ms: Some(self.now_ms + self.config.rounds_ms(ALONE_ROUNDS)),
        });
    }

    fn continue_pull(&mut self, mut pull: Pull) {
        while pull.in_flight.len() < pull.window.requests() {
            let Some(task) = pull.pending.pop() else {
                break;
            };
            let request = Request {
                task,
                nonce: self.rng.next_u64() & !ATTEMPT_BITS,
                sent_ms: Vec::new(),
                deadline_ms: 0,
            };
            self.send_request(&mut pull, request);
        }
        self.repairs.pulls.push(pull);
    }

    fn start_waiting_pull(&mut self) {
        for outcome in std::mem::take(&mut self.repairs.waiting) {
            self.start_pull(outcome);
        }
    }

    fn send_request(&mut self, pull: &mut Pull, mut request: Request) {
        let nonce = request.nonce | request.sent_ms.len() as u64;
        let Task {
            range,
            only_parts,
            after,
            ref partial,
        } = request.task;
        let scope = &pull.outcome.scope;
        let index = self.scoped(scope);
        let is_fresh = only_parts.is_none() && after.is_none() && partial.is_none();
        let is_large = index.summary(range).writes > MAX_LISTED_WRITES;
        let parts_of = (is_fresh && is_large && !range.is_single_key())
            .then(|| narrow(index, range, |_| true));
        let fingerprints: Vec<u8> = match parts_of {
            Some(range) => range
                .children()
                .flat_map(|part| part_fingerprint(nonce, index, part).to_be_bytes())
                .collect(),
            None => entries_after(index, range, only_parts, after)
                .take(MAX_LISTED_WRITES)
                .flat_map(|entry| write_fingerprint(nonce, entry).to_be_bytes())
                .collect(),
        };
        let resume = partial.as_ref();
        let compare = Compare {
            nonce,
            range,
            fingerprints: &fingerprints,
            parts_of,
            after: after.map(NodeId),
            resume: resume.map(|(key, bytes)| (NodeId(*key), bytes.len() as u32)),
            scope: (*scope != Places::all()).then(|| scope.clone()),
            is_gateway: self.is_gateway().then_some(true),
            only_parts,
        };
        self.send(pull.outcome.peer.addr, Message::Compare(compare));
        request.sent_ms.push(self.now_ms);
        request.deadline_ms = self.now_ms + pull.window.timeout_ms(&self.config);
        pull.in_flight.push(request);
    }

    /// Takes out the pull and the request that a reply belongs to.
    fn take_request(&mut self, nonce: u64) -> Option<(Pull, Request)> {
        let is_it = |request: &Request| request.nonce == nonce & !ATTEMPT_BITS;
        let mut pulls = self.repairs.pulls.iter().enumerate();
        let (pull, request) =
            pulls.find_map(|(at, pull)| Some((at, pull.in_flight.iter().position(is_it)?)))?;
        let mut pull = self.repairs.pulls.swap_remove(pull);
        let request = pull.in_flight.swap_remove(request);
        Some((pull, request))
    }

    pub(crate) fn handle_compared(&mut self, reply: &Compared<'_>) {
        let Some((mut pull, request)) = self.take_request(reply.nonce) else {
            return;
        };
        if let Some(&sent_ms) = request.sent_ms.get((reply.nonce & ATTEMPT_BITS) as usize) {
            pull.window.note_reply(sent_ms, self.now_ms);
        }
        let mut task = request.task;
        let (range, earlier) = (task.range, task.after);
        let assembled = reply.cargo.piece.and_then(|piece| task.add_piece(piece));
        if reply.cargo.piece.is_none() {
            (task.after, task.partial) = (reply.after.map(|key| key.0), None);
        }
        if task.partial.is_some() || task.after > earlier {
            pull.pending.push(task);
        } else if let Some((parts_of, wanted)) = reply.look_into.filter(|l| range.includes(l.0)) {
            self.queue_parts(
                &mut pull,
                parts_of,
                wanted,
                reply.takes_groups == Some(true),
            );
        }

        let whole = reply.cargo.writes.iter().map(|bytes| &***bytes);
        let learned = self.learn_pulled(&mut pull.outcome, whole.chain(assembled.as_deref()));
        pull.outcome.note_known(reply.known.as_ref());
        pull.fruitless_replies += 1;
        if learned > 0 {
            pull.fruitless_replies = 0;
            self.hurry();
        }
        let is_done = pull.pending.is_empty() && pull.in_flight.is_empty();
        let is_abusive = pull.pending.len() > MAX_PENDING_RANGES
            || pull.fruitless_replies > MAX_FRUITLESS_REPLIES;
        if !is_done && !is_abusive {
            let has_made_room = pull.make_room(self.now_ms);
            self.continue_pull(pull);
            if !has_made_room {
                return;
            }
        } else if is_done {
            self.finish_pull(pull.outcome, reply);
        }
        self.start_waiting_pull();
    }

    /// The order is random, so that pulls from several peers seldom fetch the same writes. But the
    /// lowest part comes first: it has the apexes, which decide the keys of all other names.
    fn queue_parts(&mut self, pull: &mut Pull, range: Prefix, wanted: u16, may_group: bool) {
        let mut groups = match may_group {
            true => group(self.scoped(&pull.outcome.scope), range, wanted),
            false => parts(range, wanted).map(|(bit, _)| bit).collect(),
        };
        let has_apexes = *range.keys().start() == 0 && groups.first().is_some_and(|g| g & 1 != 0);
        let rest = &mut groups[usize::from(has_apexes)..];
        rest.rotate_left(self.rng.random_range(0..=rest.len()));
        let tasks = groups.into_iter().map(|bits| Task::of_parts(range, bits));
        pull.pending.extend(tasks.rev());
    }

    pub(crate) fn expire_repairs(&mut self) {
        let now_ms = self.now_ms;
        let (mut is_any_abandoned, mut has_made_room) = (false, false);
        for mut pull in std::mem::take(&mut self.repairs.pulls) {
            let is_due = |request: &mut Request| request.deadline_ms <= now_ms;
            let due: Vec<Request> = pull.in_flight.extract_if(.., is_due).collect();
            if due.iter().any(|request| request.sent_ms.len() >= ATTEMPTS) {
                is_any_abandoned = true;
                continue;
            }
            has_made_room |= !due.is_empty() && pull.make_room(u64::MAX);
            for request in due {
                let sent_ms = request.sent_ms.last().copied().unwrap_or(now_ms);
                let is_repeated = request.sent_ms.len() > 1;
                pull.window.note_timeout(sent_ms, now_ms, is_repeated);
                if pull.in_flight.len() < pull.window.requests() {
                    self.send_request(&mut pull, request);
                } else {
                    pull.pending.push(request.task);
                }
            }
            self.repairs.pulls.push(pull);
        }
        // Those that wait may have gone the same way. Any that still answer will differ again.
        if is_any_abandoned {
            self.repairs.waiting.clear();
        } else if has_made_room {
            self.start_waiting_pull();
        }
    }

    /// A lost peer must not keep the others waiting while its pull backs off.
    pub(crate) fn abandon_pulls_from(&mut self, peer: Contact) {
        self.repairs.pulls.retain(|pull| pull.outcome.peer != peer);
        self.repairs.waiting.retain(|outcome| outcome.peer != peer);
        self.start_waiting_pull();
    }
}
