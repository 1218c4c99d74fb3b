//! The roster: the registrations that a node still had when it last ended one.
//!
//! A failing check withdraws a live record just as `deregister` does. So a node that is restored
//! from a backup reads its own later rosters to learn which of its registrations have ended.

use minicbor::{Decode, Encode};

use crate::record::{
    NodeId, ROSTER, Record, Write, attested_values, comparable_rdata, hash_prefix, is_reserved,
};
use crate::replica::Replica;

/// Stands for one registration among those of its node.
pub type RecordHash = [u8; 4];

/// What the rest of an attestation is taken to need of its writer's quota.
const OTHER_ATTESTATION_BYTES: u64 = 2 << 10;

#[derive(Debug, Clone, PartialEq, Eq, Encode, Decode)]
pub struct Roster {
    /// One more than that of any roster that the node had seen of its own.
    #[n(0)]
    generation: u64,
    /// The hashes, end to end.
    #[cbor(n(1), with = "minicbor::bytes")]
    hashes: Vec<u8>,
}

impl Roster {
    /// The hash of a registration's record, whatever its TTL.
    pub fn hash(record: &Record) -> RecordHash {
        let data = comparable_rdata(record.rtype, &record.rdata);
        let parts = [record.name.as_wire(), &record.rtype.to_be_bytes(), &data];
        hash_prefix(blake3::hash(&parts.concat()).as_bytes())
    }

    /// Whether the write is an attestation by one of the nodes.
    pub fn may_be_in(write: &Write, mut nodes: impl Iterator<Item = NodeId>) -> bool {
        is_reserved(write.name_wire()) && {
            let witness = write.dot().node;
            nodes.any(|node| node == witness)
        }
    }

    /// A node's rosters: several, if it has run from several copies of its folder.
    pub fn all_of(node: NodeId, replica: &Replica) -> Vec<Self> {
        attested_values(replica.attestations_by(node), ROSTER)
    }

    /// The highest generation of a node's rosters, or 0 if it has none.
    pub fn latest_generation(node: NodeId, replica: &Replica) -> u64 {
        let rosters = Self::all_of(node, replica).into_iter();
        rosters.map(|it| it.generation).max().unwrap_or(0)
    }

    /// Whether a registration that stood at `generation` has ended since.
    pub fn has_ended(&self, hash: RecordHash, generation: u64) -> bool {
        self.generation > generation && !self.hashes.as_chunks().0.contains(&hash)
    }

    /// The node's next roster. `None` if its quota has no room for it.
    pub(crate) fn next(node: NodeId, replica: &Replica, standing: &[RecordHash]) -> Option<Self> {
        let hashes = standing.concat();
        let fits = fits_quota(node, replica, hashes.len());
        let generation = Self::latest_generation(node, replica).saturating_add(1);
        fits.then_some(Self { generation, hashes })
    }
}

/// Whether a node can attest this much more without pushing an acknowledged write out of its quota.
pub(super) fn fits_quota(node: NodeId, replica: &Replica, bytes: usize) -> bool {
    let needed_bytes = replica.used_bytes(node) + bytes as u64 + OTHER_ATTESTATION_BYTES;
    (replica.policy()).is_none_or(|policy| needed_bytes <= policy.quota_bytes(node))
}
