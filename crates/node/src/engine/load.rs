//! From stored writes to a replica and a snapshot.

use ringdns_core::{Delta, Replica, Replicas, Write};
use ringdns_dns::Snapshot;

pub(crate) struct Loaded {
    pub(crate) replica: Replica,
    pub(super) sketch: Sketch,
}

/// An empty snapshot of the right kind, to be filled from the replica.
pub(super) struct Sketch(Snapshot);

impl Loaded {
    /// Also returns the writes that the store may delete.
    pub(crate) fn new(mut replica: Replica, writes: Vec<Write>, copies: Replicas) -> (Self, Delta) {
        let sketch = Sketch(match copies {
            Replicas::All => Snapshot::default(),
            Replicas::Count(_) => Snapshot::sharded(),
        });
        let mut delta = Delta::default();
        delta.dropped = replica.load(writes);
        (Self { replica, sketch }, delta)
    }

    pub(crate) fn merge(&mut self, writes: impl IntoIterator<Item = Write>) -> Delta {
        self.replica.merge(writes)
    }
}

impl Sketch {
    pub(super) fn finish(self, replica: &Replica) -> Snapshot {
        self.0.updated(replica.views())
    }
}
