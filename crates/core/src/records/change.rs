//! What a user asks of a name.

use crate::Name;

/// Edits to one owner name, applied in order. They become at most one write.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    pub name: Name,
    pub edits: Vec<Edit>,
}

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
}

/// What to do with a change that leaves the served records as they are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Repeat {
    /// Write nothing. For imports and DNS UPDATE, whose clients repeat themselves by design.
    Skip,
    /// Write it anyway, so that it stands against a concurrent remove on another side of a split.
    Reassert,
}
