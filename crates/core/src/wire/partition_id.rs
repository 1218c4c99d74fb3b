//! The id that the nodes of one connected part of the network agree on.

use minicbor::{Decode, Encode};

use crate::record::NodeId;

/// Names a partition by its lowest node id. The version lets a partition split as well as merge.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
pub struct PartitionId {
    #[n(0)]
    pub version: u64,
    #[n(1)]
    pub id: NodeId,
}

impl PartitionId {
    /// The later version wins, then the lower id.
    ///
    /// Versions wrap as in RFC 1982, so that every partition id can be beaten, even a forged one.
    pub fn beats(self, other: Self) -> bool {
        const HALF: u64 = 1 << 63;
        match self.version.wrapping_sub(other.version) {
            0 => self.id < other.id,
            HALF => self.version > other.version,
            lead => lead < HALF,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(version: u64, node: u128) -> PartitionId {
        PartitionId {
            version,
            id: NodeId(node),
        }
    }

    #[test]
    fn of_two_different_ids_exactly_one_wins() {
        let winners_first = [
            (id(1, 9), id(0, 1)),
            (id(4, 1), id(4, 2)),
            (id(0, 9), id(u64::MAX, 1)),
            (id(1 << 63, 9), id(0, 1)),
        ];
        for (winner, loser) in winners_first {
            assert!(winner.beats(loser) && !loser.beats(winner) && !winner.beats(winner));
        }
    }
}
