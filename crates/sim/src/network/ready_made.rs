//! The records that the nodes of a settled ring hold when it starts.

use std::collections::BTreeSet;
use std::sync::Arc;

use ringdns_core::{Draft, Repeat, Replica, Replicas, Write};

use super::{HostIndex, Network};
use crate::field::node_record;
use crate::records;

/// A node's replica, and the same writes as its disk holds them.
pub(super) type Holdings = (Replica, Arc<BTreeSet<Write>>);

fn holdings_of(replica: Replica) -> Holdings {
    let stored = Arc::new(replica.writes().cloned().collect());
    (replica, stored)
}

impl Network {
    /// For each of `ring`, which is in the order of the ids: `given`, the zone, and the node records
    /// that the host wrote or is a holder of. Full replicas all share one copy.
    pub(super) fn ready_made_records(&self, ring: &[HostIndex], given: &Replica) -> Vec<Holdings> {
        let mut common = given.clone();
        common.merge([Write::zone_genesis(&records::zone())]);
        if !self.has_node_records {
            return vec![holdings_of(common); ring.len()];
        }
        let copies = |place: usize| match self.hosts[ring[place]].config.replicas {
            Replicas::All => None,
            Replicas::Count(count) => Some(usize::from(count)),
        };
        let (mut all, mut shares) = (common.clone(), vec![Vec::new(); ring.len()]);
        for (writer, &host) in ring.iter().enumerate() {
            let mut draft = Draft::new(common.clone());
            let (author, record) = (self.hosts[host].identity(), [node_record(self, host)]);
            // Where an administrator's policy refuses the record, the node has none.
            _ = draft.apply(author, self.wall_ms(host), &record, Repeat::Skip);
            let writes = draft.finish().added;
            let token = u128::from(common.token(&record[0].name));
            let first = ring.partition_point(|&host| self.hosts[host].id().0 >> 64 < token);
            for step in 0..ring.len().min(Replicas::MAX.into()) {
                let place = (first + step) % ring.len();
                if copies(place).is_some_and(|copies| step < copies) {
                    shares[place].extend(writes.iter().cloned());
                }
            }
            shares[writer].extend(writes.iter().cloned());
            all.merge(writes);
        }
        let all = holdings_of(all);
        let holdings = |(place, share): (usize, Vec<Write>)| match copies(place) {
            None => all.clone(),
            Some(_) => {
                let mut replica = common.clone();
                replica.merge(share);
                holdings_of(replica)
            }
        };
        shares.into_iter().enumerate().map(holdings).collect()
    }
}
