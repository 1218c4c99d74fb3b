//! Telling a name's earlier writers of new writes to it.
//!
//! A writer keeps its names for good, so unless it is told it would serve an old state in a split.
//! Each writer is looked up once, and is then pushed all that it is owed, one burst at a time.

use std::collections::{BTreeMap, BTreeSet};

use tracing::debug;

use crate::context::Context;
use crate::record::{Name, NodeId, Write};
use crate::replica::{Delta, Replica, Token};
use crate::wire::Contact;

/// Beyond either limit, a writer hears of a change only when it next hands the name off.
const MAX_WRITERS: usize = 1024;
const MAX_OWED_WRITES: usize = 1 << 20;
/// A service's instances come and go all the time, so only this many of their owners are told.
const MAX_TOLD_OWNERS: usize = 8;
/// How many writers are looked up or pushed to at once.
const MAX_ACTIVE: usize = 8;
const BURST_BYTES: usize = 8 << 10;
/// The pause doubles after each failure up to this. A writer is given up after so many failures.
const LONGEST_PAUSE_ROUNDS: u64 = 32;
const MAX_FAILURES: u32 = 24;

/// A name, and the node and run that wrote it. A run's later write makes its earlier one needless.
type Slot = (Name, NodeId, u64);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Due(u64),
    Locating,
    Pushing(Contact),
}

#[derive(Debug, Clone)]
struct Owed {
    stage: Stage,
    waiting: BTreeMap<Slot, Write>,
    /// The burst that has yet to be acknowledged.
    sent: Vec<(Slot, Write)>,
    failures: u32,
}

/// What the router has to do next for a writer.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Delivery {
    /// Look it up, and pass the result to `note_located`.
    Locate(NodeId),
    Push(Contact, Vec<Write>),
}

/// The writes that earlier writers have yet to get.
#[derive(Debug, Clone, Default)]
pub(crate) struct EarlierWriters {
    owed: BTreeMap<NodeId, Owed>,
    writes: usize,
}

impl EarlierWriters {
    pub fn deadline_ms(&self) -> Option<u64> {
        let due_ms = self.owed.values().filter_map(|owed| match owed.stage {
            Stage::Due(at_ms) => Some(at_ms),
            Stage::Locating | Stage::Pushing(_) => None,
        });
        due_ms.min().filter(|_| self.active() < MAX_ACTIVE)
    }

    fn active(&self) -> usize {
        let is_active = |owed: &&Owed| !matches!(owed.stage, Stage::Due(_));
        self.owed.values().filter(is_active).count()
    }

    /// Owes the new writes to all others who have written their names, if they pass a test of token
    /// and author.
    pub fn note_change(
        &mut self,
        cx: &Context,
        replica: &Replica,
        delta: &Delta,
        is_announced: impl Fn(Token, NodeId) -> bool,
    ) {
        let dropped = delta.dropped.iter().filter(|it| it.has_ordinary_values());
        let had_ordinary_values = BTreeSet::from_iter(dropped.map(Write::name_wire));
        for write in &delta.added {
            let (name, author) = (write.name(), write.dot().node);
            if !is_announced(replica.token(&name), author) {
                continue;
            }
            let listed = write.version_vector().into_iter().map(|it| it.node);
            let siblings = replica.writes_to(&name).map(|it| it.dot().node);
            let mut writers = BTreeSet::from_iter(listed.chain(siblings));
            writers.retain(|writer| ![author, cx.id()].contains(writer));
            let is_service = writers.len() > MAX_TOLD_OWNERS
                && write.has_owned_values()
                && !had_ordinary_values.contains(write.name_wire())
                && !replica.writes_to(&name).any(Write::has_ordinary_values);
            let told = if is_service {
                MAX_TOLD_OWNERS
            } else {
                usize::MAX
            };
            for writer in writers.into_iter().take(told) {
                self.owe(cx, writer, write);
            }
        }
    }

    pub fn owe(&mut self, cx: &Context, writer: NodeId, write: &Write) {
        let slot = (write.name(), write.dot().node, write.dot().incarnation);
        let has_room = self.owed.len() < MAX_WRITERS || self.owed.contains_key(&writer);
        if !has_room || self.writes >= MAX_OWED_WRITES {
            return debug!(%writer, "too much is owed to earlier writers");
        }
        let owed = self.owed.entry(writer).or_insert_with(|| Owed {
            stage: Stage::Due(cx.now_ms()),
            waiting: BTreeMap::new(),
            sent: Vec::new(),
            failures: 0,
        });
        self.writes += usize::from(owed.waiting.insert(slot, write.clone()).is_none());
    }

    /// The next step. `is_awaited` says whether a node has yet to acknowledge a push.
    pub fn next(&mut self, cx: &Context, is_awaited: impl Fn(Contact) -> bool) -> Option<Delivery> {
        self.owed.retain(|_, owed| {
            if matches!(owed.stage, Stage::Pushing(to) if !is_awaited(to)) {
                self.writes -= std::mem::take(&mut owed.sent).len();
            }
            !owed.waiting.is_empty() || !owed.sent.is_empty()
        });
        let has_room = self.active() < MAX_ACTIVE;
        self.owed
            .iter_mut()
            .find_map(|(id, owed)| match owed.stage {
                Stage::Due(at_ms) if has_room && at_ms <= cx.now_ms() => {
                    owed.stage = Stage::Locating;
                    Some(Delivery::Locate(*id))
                }
                Stage::Pushing(to) if !is_awaited(to) => {
                    Some(Delivery::Push(to, owed.take_burst()))
                }
                _ => None,
            })
    }

    pub fn note_located(&mut self, cx: &Context, writer: NodeId, found: Option<Contact>) {
        match (self.owed.get_mut(&writer), found) {
            (Some(owed), Some(contact)) => owed.stage = Stage::Pushing(contact),
            _ => self.postpone(cx, writer),
        }
    }

    /// Notes that a node never acknowledged a push.
    pub fn note_unreachable(&mut self, cx: &Context, node: Contact) {
        if (self.owed.get(&node.id)).is_some_and(|owed| owed.stage == Stage::Pushing(node)) {
            self.postpone(cx, node.id);
        }
    }

    fn postpone(&mut self, cx: &Context, writer: NodeId) {
        let Some(mut owed) = self.owed.remove(&writer) else {
            return;
        };
        for (slot, write) in std::mem::take(&mut owed.sent) {
            self.writes -= usize::from(owed.waiting.contains_key(&slot));
            owed.waiting.entry(slot).or_insert(write);
        }
        if owed.failures >= MAX_FAILURES {
            debug!(%writer, "giving up on an earlier writer");
            self.writes -= owed.waiting.len();
            return;
        }
        owed.stage = Stage::Due(cx.after_rounds(LONGEST_PAUSE_ROUNDS.min(1 << owed.failures)));
        owed.failures += 1;
        self.owed.insert(writer, owed);
    }

    /// Pushes at once to a writer that was out of reach, and has just answered a ping.
    pub fn note_answer(&mut self, node: Contact) {
        let owed = self.owed.get_mut(&node.id);
        if let Some(owed) = owed.filter(|it| matches!(it.stage, Stage::Due(_))) {
            owed.stage = Stage::Pushing(node);
        }
    }
}

impl Owed {
    fn take_burst(&mut self) -> Vec<Write> {
        let mut bytes = 0;
        while let Some(next) = self.waiting.first_entry() {
            bytes += next.get().as_bytes().len();
            if bytes > BURST_BYTES && !self.sent.is_empty() {
                break;
            }
            self.sent.push(next.remove_entry());
        }
        self.sent.iter().map(|(_, write)| write.clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{contact, context};
    use crate::record::testing::{author, write};

    /// Owes one writer a later write to each of 300 names.
    fn owing(cx: &Context) -> (EarlierWriters, Contact) {
        let by = |node| (0..300).map(move |n| write(&author(node), &format!("n{n}"), 1));
        let (mut replica, mut writers) = (Replica::new(), EarlierWriters::default());
        replica.merge(by(1));
        let delta = replica.merge(by(2));
        writers.note_change(cx, &replica, &delta, |_, _| true);
        let (id, addr) = (author(1).id(), contact(1).addr);
        (writers, Contact { id, addr })
    }

    #[test]
    fn a_writer_is_looked_up_once_and_a_burst_that_was_lost_is_sent_again() {
        let mut cx = context(0);
        let ((mut writers, to), mut received) = (owing(&cx), BTreeSet::new());
        for is_lost in [true, false] {
            assert_eq!(writers.next(&cx, |_| false), Some(Delivery::Locate(to.id)));
            writers.note_located(&cx, to.id, Some(to));
            while let Some(Delivery::Push(_, burst)) = writers.next(&cx, |_| false) {
                assert_eq!(writers.next(&cx, |_| true), None);
                match is_lost {
                    true => writers.note_unreachable(&cx, to),
                    false => received.extend(burst),
                }
            }
            cx.pass_rounds(1);
        }
        assert_eq!((received.len(), writers.writes), (300, 0));
        assert_eq!(writers.deadline_ms(), None);
    }

    #[test]
    fn a_writer_that_is_never_found_is_given_up() {
        let mut cx = context(0);
        let ((mut writers, to), mut tries) = (owing(&cx), 0);
        while let Some(at_ms) = writers.deadline_ms() {
            cx.advance(at_ms);
            assert_eq!(writers.next(&cx, |_| false), Some(Delivery::Locate(to.id)));
            writers.note_located(&cx, to.id, None);
            tries += 1;
        }
        assert_eq!((tries, writers.writes), (MAX_FAILURES + 1, 0));
    }
}
