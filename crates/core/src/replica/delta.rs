//! What a merge changed.

use std::collections::BTreeSet;

use super::change::ChangeError;
use crate::auth::Refusal;
use crate::record::{Name, Write, is_reserved};

/// How a replica changed. A store inserts `added` and deletes `dropped`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Delta {
    pub added: Vec<Write>,
    pub dropped: Vec<Write>,
    /// Names whose view may differ though their writes do not.
    pub(crate) also_changed: Vec<Name>,
    /// Whether who is in reach has changed, though perhaps no view has.
    pub(crate) has_new_absences: bool,
    /// The first write that the policy refused.
    pub(crate) refused: Option<ChangeError>,
}

impl Delta {
    pub fn is_empty(&self) -> bool {
        self.added.is_empty()
            && self.dropped.is_empty()
            && self.also_changed.is_empty()
            && !self.has_new_absences
    }

    /// The distinct names whose view may have changed, or gone.
    pub fn names(&self) -> Vec<Name> {
        let written = self.added.iter().chain(&self.dropped).map(Write::name);
        let names = written.chain(self.also_changed.iter().cloned());
        let mut names: Vec<Name> = names.filter(|name| !is_reserved(name.as_wire())).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Adds the changes of a later delta, but not its refusal.
    pub(crate) fn append(&mut self, mut later: Self) {
        self.added.append(&mut later.added);
        self.dropped.append(&mut later.dropped);
        self.also_changed.append(&mut later.also_changed);
        self.has_new_absences |= later.has_new_absences;
    }

    pub(super) fn refuse(&mut self, write: &Write, cause: Refusal) {
        self.refused.get_or_insert_with(|| cause.at(write.name()));
    }

    /// Takes out of `added` the writes that were dropped again.
    pub(super) fn drop_transient(&mut self) {
        let dropped: BTreeSet<&Write> = self.dropped.iter().collect();
        self.added.retain(|write| !dropped.contains(write));
    }
}
