//! All the writes that a node holds.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use super::index::{Entry, Index};
use super::keys::{Key, NAME_DIGITS, Prefix, name_key, write_key};
use super::resolve::Resolved;
use super::view::NameView;
use super::write::{Write, name_of};
use crate::Name;
use crate::name::suffixes;

/// Users can add no name beyond this, which is about 20 GB of memory. Peers' writes are taken up
/// to twice as many, so that full sides can still merge.
const MAX_WRITES: usize = 1 << 26;

/// For each name, the writes that no other write saw.
///
/// A clone costs nothing and shares structure, so other threads can read or draft on one.
#[derive(Clone, Default)]
pub struct Replica {
    index: Index,
    /// Names that have ever had an SOA. They decide where the names below them are placed.
    apexes: Arc<BTreeSet<Name>>,
}

/// How a replica changed. A store inserts `added` and deletes `dropped`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Delta {
    pub added: Vec<Write>,
    pub dropped: Vec<Write>,
}

impl Delta {
    pub fn is_empty(&self) -> bool {
        self.added.is_empty() && self.dropped.is_empty()
    }

    /// The distinct names touched.
    pub fn names(&self) -> Vec<Name> {
        let writes = self.added.iter().chain(&self.dropped);
        let mut names: Vec<Name> = writes.map(Write::name).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    pub(crate) fn append(&mut self, mut later: Self) {
        self.added.append(&mut later.added);
        self.dropped.append(&mut later.dropped);
    }

    /// Forgets writes that were added only to be replaced.
    pub(crate) fn compact(&mut self) {
        let dropped: BTreeSet<&Write> = self.dropped.iter().collect();
        self.added.retain(|write| !dropped.contains(write));
    }
}

impl Replica {
    pub fn new() -> Self {
        Self::default()
    }

    /// Unites the writes with those held, then drops every write that another saw.
    pub fn merge(&mut self, writes: impl IntoIterator<Item = Write>) -> Delta {
        let writes: Vec<Write> = writes.into_iter().collect();
        // Apexes come first, so that a zone's names are placed once.
        let new_apexes = writes.iter().filter(|write| write.marks_apex());
        self.set_apexes(new_apexes.map(Write::name).collect(), true);

        let mut delta = Delta::default();
        let mut touched_apexes = BTreeSet::new();
        for write in writes {
            touched_apexes.extend(self.apexes.get(write.name_wire()).cloned());
            self.merge_one(write, &mut delta);
        }
        // Only a dishonest write unmarks an apex, but keys must depend on the held writes alone.
        touched_apexes.retain(|name| !self.writes_to(name).any(Write::marks_apex));
        self.set_apexes(touched_apexes, false);
        delta.compact();
        delta
    }

    fn merge_one(&mut self, write: Write, delta: &mut Delta) {
        let first_key = name_key(write.name_wire(), &self.apexes);
        let mut clock = None;
        let mut replaced = Vec::new();
        for held in self.entries_of(write.name_wire(), first_key) {
            if held.write == write {
                return;
            }
            let clock = clock.get_or_insert_with(|| write.history().clock());
            let held_clock = held.write.history().clock();
            if held_clock.dominates(clock) {
                return;
            }
            if clock.dominates(&held_clock) {
                replaced.push(held.clone());
            }
        }
        if replaced.is_empty() && self.index.len() >= 2 * MAX_WRITES {
            return;
        }
        for entry in replaced {
            self.index.remove(&entry);
            delta.dropped.push(entry.write);
        }
        delta.added.push(write.clone());
        let key = write_key(first_key, write.as_bytes());
        self.index.insert(Entry { key, write });
    }

    /// Marks or unmarks apexes, and moves the names whose place that changes.
    fn set_apexes(&mut self, mut names: BTreeSet<Name>, are_apexes: bool) {
        names.retain(|name| self.apexes.contains(name) != are_apexes);
        if names.is_empty() {
            return;
        }
        self.apexes = Arc::new(&*self.apexes ^ &names);
        let is_affected =
            |entry: &&Entry| suffixes(entry.write.name_wire()).any(|name| names.contains(name));
        let all = self.index.range(Prefix::ALL.keys());
        for entry in all.filter(is_affected).cloned().collect::<Vec<_>>() {
            self.index.remove(&entry);
            let key = self.key_of(entry.write.name_wire(), entry.write.as_bytes());
            self.index.insert(Entry { key, ..entry });
        }
    }

    fn key_of(&self, name: &[u8], write: &[u8]) -> Key {
        write_key(name_key(name, &self.apexes), write)
    }

    fn entries_of(&self, name: &[u8], first_key: Key) -> impl Iterator<Item = &Entry> {
        let entries = self.index.range(Prefix::of(first_key, NAME_DIGITS).keys());
        entries.filter(move |entry| entry.write.name_wire() == name)
    }

    /// The concurrent writes that make up a name; more than one after a split.
    pub fn writes_to<'a>(&'a self, name: &Name) -> impl Iterator<Item = &'a Write> + use<'a> {
        let first_key = name_key(name.as_wire(), &self.apexes);
        let entries = self.entries_of(name.as_wire(), first_key);
        entries
            .map(|entry| &entry.write)
            .collect::<Vec<_>>()
            .into_iter()
    }

    pub fn writes(&self) -> impl Iterator<Item = &Write> {
        let entries = self.index.range(Prefix::ALL.keys());
        entries.map(|entry| &entry.write)
    }

    /// `None` if no write to the name is held. A removed name has a view with no RRsets.
    pub fn view(&self, name: &Name) -> Option<NameView> {
        let mut writes = self.writes_to(name).peekable();
        writes.peek()?;
        Some(Resolved::of(writes).view(name.clone()))
    }

    /// Every name, removed ones too, in no useful order.
    pub fn views(&self) -> impl Iterator<Item = NameView> {
        self.index.range(Prefix::ALL.keys()).by_name().map(view_of)
    }

    /// The names that have a losing write, in zone-file order.
    pub fn conflicts(&self) -> Vec<NameView> {
        let names = self.index.range(Prefix::ALL.keys()).by_name();
        let concurrent = names.filter(|writes| writes.len() > 1).map(view_of);
        let mut views: Vec<_> = concurrent.filter(|view| !view.losers.is_empty()).collect();
        views.sort_by(|a, b| a.name.canonical_cmp(&b.name));
        views
    }

    /// Equal on replicas that hold the same writes.
    pub fn digest(&self) -> String {
        hex::encode(self.index.summary(Prefix::ALL).hash)
    }

    /// How many names have records.
    pub fn live_names(&self) -> usize {
        self.index.live_names()
    }

    /// Whether these very bytes are held, so that they need no second signature check.
    pub(crate) fn holds(&self, bytes: &[u8]) -> bool {
        name_of(bytes).is_some_and(|name| {
            let key = self.key_of(name, bytes);
            let mut entries = self.index.range(key..=key);
            entries.any(|entry| entry.write.as_bytes() == bytes)
        })
    }

    pub(crate) fn is_full(&self) -> bool {
        self.index.len() >= MAX_WRITES
    }

    /// Forgets writes that other nodes hold now.
    pub(crate) fn evict(&mut self, mut writes: Vec<Write>) -> Delta {
        writes.retain(|write| self.holds(write.as_bytes()));
        for write in &writes {
            let key = self.key_of(write.name_wire(), write.as_bytes());
            let write = write.clone();
            self.index.remove(&Entry { key, write });
        }
        Delta {
            added: Vec::new(),
            dropped: writes,
        }
    }

    pub(crate) fn apexes(&self) -> &Arc<BTreeSet<Name>> {
        &self.apexes
    }

    pub(crate) fn index(&self) -> &Index {
        &self.index
    }
}

fn view_of(writes: Vec<&Write>) -> NameView {
    Resolved::of(writes.iter().copied()).view(writes[0].name())
}

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.writes()).finish()
    }
}
