//! The attestations that a replica holds, decoded once and filed by partition id.

use std::collections::BTreeMap;

use minicbor::{Decode, Encode};

use crate::presence::orphans::KnownRecords;
use crate::record::{GAP, NodeId, Write, WriteId, attestation};
use crate::replica::{Delta, Replica};
use crate::wire::PartitionId;

/// What a node says of who is in reach.
#[derive(Debug, Clone, PartialEq, Eq, Encode, Decode)]
pub(crate) struct GapStatement {
    #[n(0)]
    pub(super) partition: PartitionId,
    /// The writer can reach no node between itself and this one.
    #[n(1)]
    pub(super) successor: Option<NodeId>,
    /// Attestations that skip the writer, which is here all the same.
    #[n(2)]
    pub(super) refutes: Vec<WriteId>,
    /// Only a sharded node says this.
    #[n(3)]
    pub(super) known: Option<KnownRecords>,
}

impl GapStatement {
    pub fn known(&self) -> Option<&KnownRecords> {
        self.known.as_ref()
    }
}

/// A statement, with who made it and in which write.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Attestation {
    pub witness: NodeId,
    pub write: WriteId,
    pub statement: GapStatement,
}

impl Attestation {
    fn read(write: &Write) -> Option<Self> {
        let (witness, statement) = attestation(write, GAP)?;
        Some(Self {
            witness,
            write: WriteId(write.id()),
            statement,
        })
    }

    pub fn skips(&self, node: NodeId) -> bool {
        (self.statement.successor).is_some_and(|next| node.is_between(self.witness, next))
    }
}

/// Has one entry for each attestation in the replica. Most are of partitions that are over.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Attestations(BTreeMap<PartitionId, BTreeMap<[u8; 16], Attestation>>);

impl Attestations {
    pub fn of(replica: &Replica) -> Self {
        let mut attestations = Self::default();
        attestations.add(replica.common_writes());
        attestations
    }

    /// Must be told of every change to the replica.
    pub fn update(&mut self, delta: &Delta) {
        for dropped in delta.dropped.iter().filter_map(Attestation::read) {
            let partition = dropped.statement.partition;
            let of_partition = self.0.entry(partition).or_default();
            of_partition.remove(&dropped.write.0);
            if of_partition.is_empty() {
                self.0.remove(&partition);
            }
        }
        self.add(&delta.added);
    }

    /// Those that were made under a partition id.
    pub fn under(&self, partition: PartitionId) -> impl Iterator<Item = &Attestation> {
        self.0
            .get(&partition)
            .into_iter()
            .flat_map(BTreeMap::values)
    }

    fn add<'a>(&mut self, writes: impl IntoIterator<Item = &'a Write>) {
        for added in writes.into_iter().filter_map(Attestation::read) {
            let of_partition = self.0.entry(added.statement.partition).or_default();
            of_partition.insert(added.write.0, added);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::testing::author;
    use crate::record::{attestation_name, encode};
    use crate::replica::{Draft, Edit};

    #[test]
    fn it_follows_the_replica_as_witnesses_change_their_statements() {
        let (mut replica, mut attestations) = (Replica::new(), Attestations::default());
        let partition = |version| PartitionId {
            version,
            id: NodeId(0),
        };
        for (witness, version) in [(1, 1), (2, 1), (3, 1), (1, 2), (1, 3), (2, 3)] {
            let (witness, partition) = (author(witness), partition(version));
            let statement = GapStatement {
                partition,
                successor: None,
                refutes: Vec::new(),
                known: None,
            };
            let edit = Edit::Set {
                rtype: GAP,
                ttl: None,
                rdatas: vec![encode(&statement)],
            };
            let name = attestation_name(witness.id());
            let write = Draft::reserved_write(&replica, &witness, &name, &edit);
            attestations.update(&replica.merge(write));
            assert_eq!(attestations, Attestations::of(&replica));
        }
        let counts = [1, 2, 3].map(|version| attestations.under(partition(version)).count());
        assert_eq!(counts, [1, 0, 2]);
    }
}
