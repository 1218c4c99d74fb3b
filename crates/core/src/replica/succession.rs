//! Which writes replace which, with no administrator.

use crate::auth::Admission;
use crate::record::{History, VersionVector, Write};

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

    /// A write replaces those that it saw. The exceptions all come of having had an administrator.
    fn replaces(&self, other: &Version<'_>) -> bool {
        // Other nodes' writes must vouch for its values, once this node too has an administrator.
        let needs_other =
            self.history.parents.is_some() && self.history.public_key != other.history.public_key;
        !needs_other
            && self.vector.dominates(&other.vector)
            && !self.undoes(other)
            // All countersignatures have one dot, so covering that shows nothing.
            && (other.write.countersigned_write()).is_none_or(|it| self.replaces(&Version::of(&it)))
    }

    /// Whether it carries a value that `other` removes, and so has only heard of that write.
    ///
    /// A write under an administrator covers the writes that it saw, but not all that they removed.
    fn undoes(&self, other: &Version<'_>) -> bool {
        let (theirs, their_dot) = (other.write.carried_values(), other.history.dot());
        let mut new = self
            .write
            .carried_values()
            .into_iter()
            .filter(|it| !theirs.contains(it));
        new.any(|(_, dot, _)| dot != their_dot && other.vector.covers(dot))
    }
}
