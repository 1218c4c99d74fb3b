//! What a node holds, as far as pings tell peers of it.

use super::table::Table;
use crate::config::Config;
use crate::replica::{RangeSet, Replica};
use crate::wire::{Lag, Share};

/// Read-only access to the node's data, of which each ping carries a fingerprint.
#[derive(Clone, Copy)]
pub(crate) struct Holdings<'a> {
    pub replica: &'a Replica,
    /// The token ranges that this node is a holder of.
    pub ranges: &'a RangeSet,
    /// Whether it knows that users have written names somewhere in a sharded cluster.
    pub has_history: bool,
    /// Whether it does not know all of its ranges.
    pub lacks_ranges: bool,
    pub lag: Option<Lag>,
}

impl Holdings<'_> {
    /// The token ranges that both this node and a peer should hold, the common token included.
    pub fn overlap(&self, theirs: Option<&Share>) -> RangeSet {
        let shared = theirs.map(|theirs| self.ranges.intersection(&theirs.ranges));
        let shared = shared.as_ref().unwrap_or(self.ranges);
        shared.union(&RangeSet::common())
    }

    /// This node's share, for a ping or its reply. `None` in a cluster of full replicas, unless
    /// that was sharded and this node has yet to gather all names.
    pub(super) fn share(&self, config: &Config, table: &Table) -> Option<Share> {
        (table.is_cluster_sharded(config) || self.lacks_ranges).then(|| Share {
            ranges: self.ranges.clone(),
            replicas: config.replicas.count().unwrap_or(0),
            has_history: self.has_history,
        })
    }
}
