//! What a user asks of a name.

use crate::auth::Refusal;
use crate::record::{Name, Origin};

/// Edits to one owner name, applied in order. They become at most one write.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    pub name: Name,
    pub edits: Vec<Edit>,
}

/// One step of a [`Change`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Edit {
    /// Replaces the RRset. Without a TTL it keeps the RRset's, or takes the default.
    Set {
        rtype: u16,
        ttl: Option<u32>,
        rdatas: Vec<Vec<u8>>,
    },
    /// Adds to the RRset. A TTL applies to the whole RRset (RFC 2181 section 5.2).
    Add {
        rtype: u16,
        ttl: Option<u32>,
        rdatas: Vec<Vec<u8>>,
    },
    RemoveValue {
        rtype: u16,
        rdata: Vec<u8>,
    },
    RemoveType {
        rtype: u16,
    },
    RemoveAll,
    /// Makes these, as `(type, TTL, data)`, the author's own records of one kind at the name. Other
    /// nodes' records stay, even those with the same data.
    Own {
        kind: Owned,
        values: Vec<(u16, u32, Vec<u8>)>,
    },
}

/// Whether a user asked for the edits. If not, they only keep up the node's own records.
pub(super) fn is_by_user(edits: &[&Edit]) -> bool {
    edits.iter().any(|edit| !matches!(edit, Edit::Own { .. }))
}

/// The kinds of record that belong to the node that wrote them.
///
/// A node edits only its own, so any number of nodes can share a name. They are served only while
/// their owner is in reach, unless that would leave no answer at all.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owned {
    /// An instance of a service.
    Live,
    /// The node's own addresses; see [`Change::node_record`].
    Node,
}

impl Owned {
    pub(super) fn origin(self) -> Origin {
        match self {
            Self::Live => Origin::LIVE,
            Self::Node => Origin::NODE,
        }
    }
}

/// What to do with a change that leaves the served records as they are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Repeat {
    /// Write nothing. For imports and DNS UPDATE, whose clients repeat themselves by design. A
    /// change that removes a value and puts it back is written all the same.
    Skip,
    /// Write it anyway, so that it stands against a concurrent remove on another side of a split.
    Reassert,
}

/// A change that cannot be made, and the name that it concerns.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{name}: {cause}")]
pub struct ChangeError {
    pub name: Name,
    pub cause: Refusal,
}

impl Refusal {
    pub(super) fn at(self, name: Name) -> ChangeError {
        ChangeError { name, cause: self }
    }
}
