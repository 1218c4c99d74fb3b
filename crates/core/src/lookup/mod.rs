//! Looking a name up round the ring.
//!
//! The asker walks the fingers itself, so it can step round a dead node at once and knows the path.

mod answer;
mod candidates;
mod walk;

pub(crate) use walk::{Goal, Holders, Lookups};

use crate::{Contact, Name, Replica, Write};

/// What `Node::lookup` found.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lookup {
    pub name: Name,
    /// The evidence for the name from all who had any, this node included; see
    /// `Replica::evidence`. Merge it into a copy of this node's replica to read it.
    pub writes: Vec<Write>,
    /// A holder that knows the name's arc answered. If not, absence from `writes` means nothing.
    pub is_complete: bool,
    /// Every node asked, in order. Empty if this node is itself such a holder.
    pub path: Vec<Hop>,
}

impl Lookup {
    /// Whether the replica has a write that the lookup did not see, to a name that it rests on.
    pub fn is_outdated_by(&self, replica: &Replica) -> bool {
        let names = self.writes.iter().map(Write::name);
        let held = names.flat_map(|name| replica.writes_to(&name));
        let unseen: Vec<&Write> = held.filter(|held| !self.writes.contains(held)).collect();
        !unseen.is_empty() && {
            let mut merged = replica.clone();
            merged.merge(self.writes.iter().cloned());
            unseen.iter().any(|write| merged.holds(write.as_bytes()))
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hop {
    pub contact: Contact,
    pub outcome: HopOutcome,
    pub rtt_ms: Option<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum HopOutcome {
    Silent,
    /// It named nodes nearer to the name.
    Referred,
    /// It should hold the name, but does not have the arc's data.
    Unsure,
    Answered,
}
