//! What the node has in memory and not yet on disk.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::{Contact, Delta, Name, Replica, Write};

use crate::history::History;

type WriteId = [u8; 16];

/// Changes that wait for a commit. A write that is superseded while it waits is forgotten, so
/// however long the disk stays full, this is never larger than the replica and the store together.
#[derive(Debug, Clone, Default)]
pub struct Backlog {
    added: BTreeMap<WriteId, Write>,
    dropped: BTreeSet<WriteId>,
    /// The peers to try at the next start.
    pub contacts: Option<Vec<Contact>>,
    /// The token ranges of which a sharded node has all the data, as the core encodes them.
    pub coverage: Option<Vec<u8>>,
    /// The nodes among which a sharded node searches when it is cut off.
    pub address_book: Option<Vec<Contact>>,
    pub history: Option<History>,
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        let has_state =
            self.contacts.is_some() || self.coverage.is_some() || self.address_book.is_some();
        self.added.is_empty() && self.dropped.is_empty() && !has_state && self.history.is_none()
    }

    pub fn note(&mut self, delta: &Delta) {
        let added = delta.added.iter().map(|write| (write.id(), write.clone()));
        self.added.extend(added);
        for write in &delta.dropped {
            self.note_dropped(write.id());
        }
    }

    /// Forgets the writes that came during a commit to these names, and that it has replaced.
    pub fn note_committed(&mut self, names: &[Name], replica: &Replica) {
        debug_assert!(names.is_sorted());
        self.added.retain(|_, write| {
            let name = write.name();
            names.binary_search(&name).is_err() || replica.writes_to(&name).any(|it| it == write)
        });
    }

    /// Takes in a backlog that was gathered after this one.
    pub fn append(&mut self, later: Self) {
        for id in later.dropped {
            self.note_dropped(id);
        }
        self.added.extend(later.added);
        self.coverage = later.coverage.or(self.coverage.take());
        self.address_book = later.address_book.or(self.address_book.take());
        self.history = later.history.or(self.history.take());
        self.contacts = later.contacts.or(self.contacts.take());
    }

    fn note_dropped(&mut self, id: WriteId) {
        if self.added.remove(&id).is_none() {
            self.dropped.insert(id);
        }
    }

    /// The writes to insert, by id.
    pub fn added(&self) -> impl Iterator<Item = (WriteId, &Write)> {
        self.added.iter().map(|(id, write)| (*id, write))
    }

    /// The ids of the writes to delete. Delete them first: a write that was handed off may have
    /// come back, and is then in both lists.
    pub fn dropped(&self) -> impl Iterator<Item = WriteId> {
        self.dropped.iter().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_a_commit_has_replaced_is_not_stored_after_it() {
        let names = ["a", "b", "c"].map(|it| Name::from_dotted(it).unwrap());
        let [replaced, held, other] = names.each_ref().map(Write::zone_genesis);
        let (mut backlog, mut replica) = (Backlog::default(), Replica::new());
        backlog.note(&Replica::new().merge([replaced, held.clone(), other.clone()]));
        replica.merge([held.clone()]);
        backlog.note_committed(&names[..2], &replica);
        let left = BTreeSet::from_iter(backlog.added().map(|(_, write)| write.clone()));
        assert_eq!(left, [held, other].into());
    }
}
