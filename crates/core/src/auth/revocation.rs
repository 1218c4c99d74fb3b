//! Revocations, and the writes that they keep.
//!
//! A kept write reaches a node twice: as its id in the revocation, and later or sooner whole, in a
//! countersignature. The id keeps it in force meanwhile. Nodes of release 0.1.0 ignore the ids.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::record::{
    Identity, KEPT, NodeId, REVOCATION, Write, WriteId, encode, fixed_write_of, hash_prefix,
    reserved_name, reserved_value,
};

/// The most ids in one write, which they fill by half. A revocation that keeps more is in parts.
const IDS_IN_A_PART: usize = 32_768;
/// The most ids in one record.
const IDS_IN_A_RECORD: usize = 4000;

/// A revocation, or one part of it. It voids the node's writes whose ids are in its range, except
/// those that a revocation keeps.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Revocation {
    pub node: NodeId,
    first: u128,
    last: u128,
    /// Sorted.
    kept: Arc<[u128]>,
}

impl Revocation {
    /// The parts of a revocation that keeps some writes. Their ranges cover all ids.
    pub(super) fn parts(node: NodeId, kept: &[Write]) -> Vec<Self> {
        let mut ids = Vec::from_iter(kept.iter().map(|write| u128::from_be_bytes(write.id())));
        ids.sort_unstable();
        Self::parts_of(node, &ids, IDS_IN_A_PART)
    }

    fn parts_of(node: NodeId, ids: &[u128], length: usize) -> Vec<Self> {
        let part = |(index, kept): (usize, &[u128])| Self {
            node,
            first: if index == 0 { 0 } else { kept[0] },
            last: (ids.get((index + 1) * length)).map_or(u128::MAX, |next| next.saturating_sub(1)),
            kept: kept.into(),
        };
        ids.chunks(length).enumerate().map(part).collect()
    }

    /// The revocation in a write, whoever signed it.
    pub(super) fn read(write: &Write) -> Option<Self> {
        let node = reserved_value(write, REVOCATION)?;
        let rrsets = write.body().rrsets;
        let values = (rrsets.iter().filter(|it| it.rtype == KEPT)).flat_map(|it| &it.values);
        let ids = values.flat_map(|value| value.rdata.as_chunks().0);
        let mut ids = ids.copied().map(u128::from_be_bytes);
        let (first, last) = ids.next().zip(ids.next()).unwrap_or((0, u128::MAX));
        let mut kept = Vec::from_iter(ids);
        kept.sort_unstable();
        Some(Self {
            node,
            first,
            last,
            kept: kept.into(),
        })
    }

    pub(super) fn sign(&self, admin: &Identity) -> Write {
        let ids = [self.first, self.last].into_iter();
        let ids = ids.chain(self.kept.iter().copied());
        let bytes = Vec::from_iter(ids.flat_map(u128::to_be_bytes));
        let node = encode(&self.node);
        let mut records = vec![(REVOCATION, &node[..])];
        records.extend((bytes.chunks(IDS_IN_A_RECORD * size_of::<u128>())).map(|it| (KEPT, it)));
        let part = hex::encode(hash_prefix::<16>(blake3::hash(&bytes).as_bytes()));
        let name = reserved_name(format_args!("{part}.{}", self.node), "revoked");
        fixed_write_of(admin, &name, &records)
    }

    pub(super) fn applies_to(&self, write: WriteId) -> bool {
        self.range().contains(&u128::from_be_bytes(write.0))
    }

    pub(super) fn keeps(&self, write: WriteId) -> bool {
        (self.kept.binary_search(&u128::from_be_bytes(write.0))).is_ok()
    }

    fn range(&self) -> RangeInclusive<u128> {
        self.first..=self.last
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::testing::author;

    #[test]
    fn each_id_is_judged_by_one_part() {
        let kept = [10, 20, 30, 40, 50];
        let parts = Revocation::parts_of(NodeId(1), &kept, 2);
        for number in (0..60).chain([u128::MAX]) {
            let id = WriteId(number.to_be_bytes());
            let judges = parts.iter().filter(|part| part.applies_to(id));
            let verdicts = Vec::from_iter(judges.map(|part| part.keeps(id)));
            assert_eq!(verdicts, [kept.contains(&number)], "{number}");
        }
    }

    #[test]
    fn the_largest_part_fits_a_write_and_reads_back() {
        let ids = Vec::from_iter(0..=IDS_IN_A_PART as u128);
        let parts = Revocation::parts_of(NodeId(1), &ids, IDS_IN_A_PART);
        assert_eq!(parts.len(), 2);
        for part in parts {
            let write = Write::verified(part.sign(&author(9)).as_bytes()).unwrap();
            assert_eq!(Revocation::read(&write), Some(part));
        }
    }
}
