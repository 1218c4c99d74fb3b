//! A node that has a new id withdraws the live records that it had under the old one.
//!
//! It does so once, in the writes that publish them anew. If the old id is still running elsewhere
//! with the same registration, as after a clone, that node writes its record again.

use ringdns_core::internal::Roster;
use ringdns_core::{Name, NodeId, Owned, Record, Replica, Write};

use super::registrations::Registrations;
use super::wanted;

#[derive(Debug, Clone)]
pub(crate) struct Takeover {
    pub(super) former: NodeId,
    /// The former id's records that this node's registrations account for.
    pub(super) records: Vec<Record>,
    /// The writes at their names, which a sharded node may now hand off and drop.
    pub(super) writes: Vec<Write>,
}

impl Takeover {
    /// `None` if there is nothing to withdraw.
    pub fn of<T>(former: NodeId, list: &Registrations<T>, replica: &Replica) -> Option<Self> {
        // A further node that is made from a backup leaves the original's records alone.
        if list.provenance().is_some_and(|it| it.node == former) {
            return None;
        }
        let possible = wanted::records_for(list.instances(), |_| true, replica);
        let possible = Vec::from_iter(possible.iter().map(Roster::hash));
        let mut records = replica.owned_by(former, Owned::Live);
        records.retain(|record| possible.contains(&Roster::hash(record)));
        let mut names = Vec::<&Name>::from_iter(records.iter().map(|record| &record.name));
        names.dedup();
        let writes = names.into_iter().flat_map(|name| replica.writes_to(name));
        let writes = writes.cloned().collect();
        (!records.is_empty()).then_some(Self {
            former,
            records,
            writes,
        })
    }
}
