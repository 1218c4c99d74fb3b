//! The side of a repair that asks.

use std::collections::VecDeque;

use rand::{Rng, RngExt};

use super::news::pack_keys;
use super::outcome::{Outcome, Promises, Reason};
use super::parts;
use super::task::{Task, Wanted, describe, group};
use super::window::Window;
use crate::replica::Prefix;
use crate::replica::RangeSet;
use crate::wire::{ATTEMPT_BITS, Compare, Compared, Message};
use crate::{Contact, Node, NodeId};

const MAX_PULLS: usize = 3;
/// A pull that loses no packet goes alone for this long.
const ALONE_ROUNDS: u64 = 4;
const MAX_WAITING_FOR_ONE_PEER: usize = 4;
const MAX_WAITING_PULLS: usize = 32;
/// Ranges are taken depth first, so an honest peer leaves far fewer than this.
const MAX_PENDING_RANGES: usize = 8192;
const ATTEMPTS: usize = 7;
/// A pull that brings nothing for this many replies makes way for another peer.
const MAX_FRUITLESS_REPLIES: u32 = 20_000;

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
    /// So far it has asked only for the peer's latest writes.
    is_after_news: bool,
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
    pub(crate) fn start_repair(&mut self, peer: Contact, scope: RangeSet, reason: Reason) {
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
        let is_after_news =
            outcome.is_routine() && self.should_ask_for_news(peer.id, &outcome.scope);
        let wanted = match is_after_news {
            true => Wanted::News(0),
            false => Wanted::Range,
        };
        self.continue_pull(Pull {
            outcome,
            is_after_news,
            pending: vec![Task::new(Prefix::ALL, wanted)],
            in_flight: Vec::new(),
            window: Window::new(self.peer(peer.id).map_or(0, |peer| peer.rtt_ms)),
            fruitless_replies: 0,
            alone_until_ms: (!self.is_quick_to_walk())
                .then(|| self.now_ms + self.config.rounds_ms(ALONE_ROUNDS)),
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
        let (task, scope) = (&request.task, &pull.outcome.scope);
        let (parts_of, fingerprints) = describe(self.scoped(scope), task, nonce);
        let keys = match &task.wanted {
            Wanted::Keys(keys) => Some(pack_keys(
                keys.iter().copied().filter(|&key| Some(key) > task.after),
            )),
            _ => None,
        };
        let resume = task.partial.as_ref();
        let compare = Compare {
            nonce,
            range: task.range,
            fingerprints: &fingerprints,
            parts_of,
            after: task.after.map(NodeId),
            resume: resume.map(|(key, bytes)| (NodeId(*key), bytes.len() as u32)),
            scope: (*scope != RangeSet::all()).then(|| scope.clone()),
            is_gateway: self.is_gateway().then_some(true),
            only_parts: task.only_parts(),
            only_keys: keys.as_deref(),
            news: match task.wanted {
                Wanted::News(skipped) => Some((self.time_apart_ms(), skipped)),
                _ => None,
            },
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
        if let Wanted::News(skipped) = task.wanted {
            match reply.news {
                Some(keys) => pull.pending.extend(self.follow_up_news(keys, skipped)),
                None => (task.wanted, pull.is_after_news) = (Wanted::Range, false),
            }
        }
        let (range, earlier) = (task.range, task.after);
        let assembled = reply.cargo.piece.and_then(|piece| task.add_piece(piece));
        if reply.cargo.piece.is_none() {
            (task.after, task.partial) = (reply.after.map(|key| key.0), None);
        }
        if task.partial.is_some() || task.after > earlier {
            pull.pending.push(task);
        } else if let Some((parts_of, wanted)) = reply.look_into.filter(|l| range.includes(l.0)) {
            let may_group = reply.takes_groups == Some(true);
            self.queue_parts(&mut pull, parts_of, wanted, may_group);
        }

        let whole = reply.cargo.writes.iter().map(|bytes| &***bytes);
        let learned = self.learn_pulled(&mut pull.outcome, whole.chain(assembled.as_deref()));
        pull.outcome.note_known(reply.known.as_ref());
        pull.fruitless_replies += 1;
        if learned > 0 {
            pull.fruitless_replies = 0;
            if pull.is_after_news {
                self.note_news_learned();
            }
            self.hurry();
        }
        if pull.is_after_news && pull.pending.is_empty() && pull.in_flight.is_empty() {
            self.end_news(&mut pull, reply);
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

    fn end_news(&mut self, pull: &mut Pull, last_reply: &Compared<'_>) {
        let differs = self.differs_from(last_reply, &pull.outcome.scope);
        if differs && self.may_put_off_walk() {
            pull.outcome.cut_short();
            return self.hurry();
        }

        pull.is_after_news = false;
        pull.pending
            .extend(differs.then(|| Task::new(Prefix::ALL, Wanted::Range)));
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
