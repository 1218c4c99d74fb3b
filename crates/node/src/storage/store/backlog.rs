//! What is in memory and not yet on disk.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::{Contact, Delta, Write};

type WriteId = [u8; 16];

/// Changes that wait for a commit. A write that is superseded while it waits is forgotten, so
/// however long the disk stays full, this is never larger than the replica and the store together.
#[derive(Default)]
pub(crate) struct Backlog {
    added: BTreeMap<WriteId, Write>,
    /// Deleted before `added` is inserted: a write that was handed over may come back.
    dropped: BTreeSet<WriteId>,
    pub(crate) peers: Option<Vec<Contact>>,
    pub(crate) knowledge: Option<Vec<u8>>,
    pub(crate) address_book: Option<Vec<Contact>>,
}

impl Backlog {
    pub(crate) fn is_empty(&self) -> bool {
        let has_state =
            self.peers.is_some() || self.knowledge.is_some() || self.address_book.is_some();
        self.added.is_empty() && self.dropped.is_empty() && !has_state
    }

    pub(crate) fn note(&mut self, delta: Delta) {
        let added = delta.added.into_iter().map(|write| (write.id(), write));
        self.added.extend(added);
        for write in delta.dropped {
            self.note_dropped(write.id());
        }
    }

    /// Takes in a backlog that was gathered after this one.
    pub(crate) fn append(&mut self, later: Self) {
        for id in later.dropped {
            self.note_dropped(id);
        }
        self.added.extend(later.added);
        self.knowledge = later.knowledge.or(self.knowledge.take());
        self.address_book = later.address_book.or(self.address_book.take());
        self.peers = later.peers.or(self.peers.take());
    }

    fn note_dropped(&mut self, id: WriteId) {
        if self.added.remove(&id).is_none() {
            self.dropped.insert(id);
        }
    }

    pub(super) fn added(&self) -> impl Iterator<Item = (WriteId, &Write)> {
        self.added.iter().map(|(id, write)| (*id, write))
    }

    pub(super) fn dropped(&self) -> impl Iterator<Item = WriteId> {
        self.dropped.iter().copied()
    }
}
