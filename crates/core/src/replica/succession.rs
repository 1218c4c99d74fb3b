//! Which writes replace which, with no administrator.

use std::collections::BTreeSet;

use crate::auth::Admission;
use crate::record::{Dot, History, VersionVector, Write};

/// Decides on a write that is not held. A name keeps the writes that no other write replaces.
pub(super) fn admit_by_version(write: &Write, held: &[&Write]) -> Admission {
    let mut replaced = Vec::new();
    let mut ours = None;
    for &other in held {
        let ours = ours.get_or_insert_with(|| Version::of(write));
        let theirs = Version::of(other);
        if theirs.replaces(ours) {
            return Admission::Obsolete;
        }
        if ours.replaces(&theirs) {
            replaced.push(other.clone());
        }
    }
    Admission::Admitted { replaced }
}

struct Version<'a> {
    write: &'a Write,
    history: History,
    vector: VersionVector,
}

impl<'a> Version<'a> {
    fn of(write: &'a Write) -> Self {
        let history = write.history();
        Self {
            write,
            vector: history.version_vector(),
            history,
        }
    }

    /// A write replaces those that it saw. Both exceptions come of an administrator on some nodes.
    fn replaces(&self, other: &Self) -> bool {
        // Other nodes' writes must vouch for its values, once this node too has an administrator.
        let needs_other =
            self.history.parents.is_some() && self.history.public_key != other.history.public_key;
        !needs_other && self.vector.dominates(&other.vector) && !self.undoes(other)
    }

    /// Whether it carries a value that `other` removes, and so has only heard of that write.
    ///
    /// A write under an administrator covers the writes that it saw, but not all that they removed.
    fn undoes(&self, other: &Self) -> bool {
        let (theirs, their_dot) = (other.values(), other.history.dot());
        let mut new = self.values().into_iter().filter(|it| !theirs.contains(it));
        new.any(|(_, dot, _)| dot != their_dot && other.vector.covers(dot))
    }

    /// The type, first dot and data of each value.
    fn values(&self) -> BTreeSet<(u16, Dot, &'a [u8])> {
        let (mut values, own_dot) = (BTreeSet::new(), self.history.dot());
        for rrset in self.write.body().rrsets {
            values.extend(rrset.values.iter().map(|value| {
                let dot = value.first_dot.or(value.dot).unwrap_or(own_dot);
                (rrset.rtype, dot, value.rdata)
            }));
        }
        values
    }
}
