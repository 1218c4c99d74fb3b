//! Other protocols, to compare with. They run in lock-step rounds, and are not part of the product.

mod chord;
mod printed;
mod random;

use std::collections::BTreeMap;
use std::sync::Arc;

use ringdns_core::{NodeId, SEAL_OVERHEAD_BYTES};

pub use chord::Chord;
pub use printed::Printed;
pub use random::RandomGossip;

use crate::{HostIndex, Tally};

/// Baselines have no wire format. Sizes are worked out as if they had ours, over IPv4.
const ENVELOPE_BYTES: usize = 28 + SEAL_OVERHEAD_BYTES + ID_BYTES;
const ID_BYTES: usize = 16;
const COUNTER_BYTES: usize = 8;

/// Whether a packet from one node arrives at another.
pub type Delivers<'a> = &'a mut dyn FnMut(HostIndex, HostIndex) -> bool;

/// A way of spreading version vectors.
pub trait Gossip {
    /// Counts one more write by this node.
    fn write(&mut self, node: HostIndex);
    /// A node that is not active sends and receives nothing.
    fn set_active(&mut self, node: HostIndex, is_active: bool);
    fn round(&mut self, delivers: Delivers<'_>) -> Tally;
    fn vector(&self, node: HostIndex) -> &VersionVector;
}

/// The number of writes seen from each node. Equal vectors come to share their memory.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct VersionVector(Arc<BTreeMap<HostIndex, u64>>);

impl VersionVector {
    pub fn get(&self, writer: HostIndex) -> u64 {
        self.0.get(&writer).copied().unwrap_or(0)
    }

    fn bump(&mut self, writer: HostIndex) {
        *Arc::make_mut(&mut self.0).entry(writer).or_default() += 1;
    }

    fn is_shared_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    fn covers(&self, other: &Self) -> bool {
        self.is_shared_with(other) || other.0.iter().all(|(&by, &seen)| self.get(by) >= seen)
    }

    /// The element-wise maximum.
    fn merge(&mut self, other: &Self) {
        if other.covers(self) {
            self.clone_from(other);
        } else if !self.covers(other) {
            for (&writer, &theirs) in other.0.iter() {
                let ours = Arc::make_mut(&mut self.0).entry(writer).or_default();
                *ours = theirs.max(*ours);
            }
        }
    }

    fn size_bytes(&self) -> usize {
        self.0.len() * (ID_BYTES + COUNTER_BYTES)
    }
}

/// A node's distinct fingers among sorted ids, the successor first.
fn true_fingers(ids: &[NodeId], node: usize) -> Vec<usize> {
    let first_from = |target| ids.partition_point(|id| id.0 < target) % ids.len();
    let gap = ids[node].distance_to(ids[(node + 1) % ids.len()]);
    let octaves = gap.checked_ilog2().unwrap_or(u128::BITS)..u128::BITS;
    let fingers = octaves.map(|octave| first_from(ids[node].0.wrapping_add(1 << octave)));
    let mut fingers: Vec<usize> = fingers.filter(|&finger| finger != node).collect();
    fingers.dedup();
    fingers
}
