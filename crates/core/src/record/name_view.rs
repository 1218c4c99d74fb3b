//! The result of resolving a name, as the rest of the program sees it.

use super::id::NodeId;
use super::name::Name;
use super::rrset::RRset;

/// The state of one name. Nodes that hold the same writes compute the same view.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NameView {
    pub name: Name,
    /// What is served, sorted by type. Empty once the name has been removed.
    pub rrsets: Vec<RRset>,
    /// Values that lost to a concurrent write, kept until the name is next written.
    pub losers: Vec<Loser>,
    /// How many writes the name has had. It only grows, also when the name is removed.
    pub revision: u64,
    /// The highest SOA serial ever written here; `None` if this was never an apex.
    ///
    /// A zone's serial is its apex's base plus the revisions of all names at or below it. Where that
    /// sum has fallen, nodes count from a higher base.
    pub serial_base: Option<u32>,
}

/// The losing side of a conflict.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Loser {
    pub rrset: RRset,
    pub writer: NodeId,
    /// Hybrid timestamp: milliseconds since 1970 if the writers' clocks were right.
    pub stamp: u64,
}

impl NameView {
    pub fn rrset(&self, rtype: u16) -> Option<&RRset> {
        self.rrsets.iter().find(|rrset| rrset.rtype == rtype)
    }
}
