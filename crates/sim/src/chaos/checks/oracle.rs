//! What a name should hold, worked out from the history of edits alone.
//!
//! It shares no code with the core, and has no version vectors: each edit lists every edit that it
//! saw. The core's writes serve only as tokens that say which edits have reached a node.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::{Change, Edit, Identity, NodeId, Replica, Write};

use crate::records::{self, A, address};

/// An edit to one name's addresses. No value is ever put twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Op {
    Add(u32),
    Set(u32),
    RemoveValue(u32),
    RemoveAll,
}

impl Op {
    pub fn change(self, label: &str) -> Change {
        match self {
            Self::Add(value) => records::add(label, value),
            Self::Set(value) => records::set(label, value),
            Self::RemoveAll => records::remove(label),
            Self::RemoveValue(value) => {
                let (rtype, rdata) = (A, address(value));
                records::change(label, Edit::RemoveValue { rtype, rdata })
            }
        }
    }

    fn value_put(self) -> Option<u32> {
        match self {
            Self::Add(value) | Self::Set(value) => Some(value),
            Self::RemoveValue(_) | Self::RemoveAll => None,
        }
    }
}

/// Some of a name's edits, by their places in its history.
pub type Edits = BTreeSet<usize>;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Entry {
    op: Op,
    saw: Edits,
    /// The edits whose values this one took away.
    ended: Edits,
    /// Of two concurrent sets, the greater wins: timestamp, then writer.
    rank: (u64, NodeId, u64),
}

/// The history of one name.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Oracle {
    label: String,
    entries: Vec<Entry>,
    tokens: BTreeMap<Write, usize>,
}

impl Oracle {
    pub fn new(label: &str) -> Self {
        Self {
            label: label.into(),
            entries: Vec::new(),
            tokens: BTreeMap::new(),
        }
    }

    pub fn label(&self) -> &str {
        &self.label
    }

    pub fn edits(&self) -> usize {
        self.entries.len()
    }

    /// The edits that these writes stand for, with all that those saw.
    pub fn known<'a>(&self, writes: impl IntoIterator<Item = &'a Write>) -> Edits {
        let edits = writes
            .into_iter()
            .filter_map(|write| self.tokens.get(write));
        let with_past = |&edit: &usize| self.entries[edit].saw.iter().copied().chain([edit]);
        edits.flat_map(with_past).collect()
    }

    pub fn known_to(&self, replica: &Replica) -> Edits {
        self.known(replica.writes_to(&records::name(&self.label)))
    }

    /// The edits whose values are served, and those that lost a conflict.
    fn outcome(&self, known: &Edits) -> (Edits, Edits) {
        let ended = known.iter().flat_map(|&edit| &self.entries[edit].ended);
        let ended: Edits = ended.copied().collect();
        let alive = known.difference(&ended).copied();
        let alive = alive.filter(|&edit| self.entries[edit].op.value_put().is_some());
        let is_set = |edit: &usize| matches!(self.entries[*edit].op, Op::Set(_));
        let sets = alive.clone().filter(is_set);
        let winner = sets.max_by_key(|&edit| self.entries[edit].rank);
        alive.partition(|edit| !is_set(edit) || Some(*edit) == winner)
    }

    /// Notes an edit by a node that knew `saw`, and the write that the core made of it, if any.
    pub fn record(
        &mut self,
        op: Op,
        saw: Edits,
        author: &Identity,
        wall_ms: u64,
        write: Option<Write>,
    ) -> Result<(), String> {
        let (served, mut ended) = self.outcome(&saw);
        ended.extend(served.into_iter().filter(|&edit| match op {
            Op::Add(_) => false,
            Op::Set(_) | Op::RemoveAll => true,
            Op::RemoveValue(value) => self.entries[edit].op.value_put() == Some(value),
        }));
        let Some(write) = write else {
            let changes_nothing = ended.is_empty() && op.value_put().is_none();
            let complaint = || format!("{op:?} on {} made no write", self.label);
            return changes_nothing.then_some(()).ok_or_else(complaint);
        };
        let latest = saw.iter().map(|&edit| self.entries[edit].rank.0).max();
        let stamp = wall_ms.max(latest.unwrap_or(0) + 1);
        self.tokens.insert(write, self.entries.len());
        self.entries.push(Entry {
            op,
            saw,
            ended,
            rank: (stamp, author.id(), author.incarnation()),
        });
        Ok(())
    }

    /// Checks what a replica serves, and lists as conflicts, against the edits that it knows.
    pub fn judge(&self, replica: &Replica) -> Result<Edits, String> {
        let known = self.known_to(replica);
        let values = |edits: Edits| -> BTreeSet<u32> {
            let ops = edits.into_iter().map(|edit| self.entries[edit].op);
            ops.filter_map(Op::value_put).collect()
        };
        let (served, lost) = self.outcome(&known);
        let expected = (values(served), values(lost));

        let mut found = (BTreeSet::new(), BTreeSet::new());
        if let Some(view) = replica.view(&records::name(&self.label)) {
            let served = view.rrset(A).map(|rrset| records::numbers(&rrset.rdatas));
            found.0.extend(served.into_iter().flatten());
            let losers = view.losers.iter().map(|loser| &loser.rrset.rdatas);
            found
                .1
                .extend(losers.flat_map(|rdatas| records::numbers(rdatas)));
        }
        if found == expected {
            return Ok(known);
        }
        let label = &self.label;
        Err(format!(
            "{label} has (served, lost) {found:?}, but the model says {expected:?}"
        ))
    }
}
