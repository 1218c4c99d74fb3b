//! What a node stores of its coverage: the bytes of `Event::KnowledgeChanged`.
//!
//! They are a CBOR list of the known token ranges, which is all that release 0.1.0 reads, and then
//! `Notes`, unless those are the default.

use minicbor::bytes::ByteVec;
use minicbor::{Decode, Decoder, Encode};

use super::moves::Moves;
use crate::record::{Name, encode};
use crate::replica::RangeSet;
use crate::wire::Lag;

#[derive(Debug, Default, PartialEq, Eq, Encode, Decode)]
struct Notes {
    /// The cluster has no history, so the list says only whether this node is complete.
    #[n(0)]
    lacks_history: bool,
    #[n(1)]
    lag: Option<Lag>,
    #[n(2)]
    zones_hash: Option<u64>,
    #[n(3)]
    moving: Option<Vec<ByteVec>>,
}

/// What must outlast a restart. The default is the state of a node that has stored nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct StoredCoverage {
    /// The known ranges, if the cluster has a history.
    pub known: Option<RangeSet>,
    /// A catch-up that has not finished.
    pub lag: Option<Lag>,
    /// The hash of the child zones that `moving` takes account of.
    pub zones_hash: Option<u64>,
    /// The apexes whose names are moving.
    pub moving: Vec<Name>,
}

impl StoredCoverage {
    /// Takes in the present state. Returns the bytes to store, if that has changed.
    pub fn update(
        &mut self,
        known: Option<&RangeSet>,
        lag: Option<Lag>,
        moves: &Moves,
    ) -> Option<Vec<u8>> {
        let mut has_changed = (known, lag) != (self.known.as_ref(), self.lag);
        if let Some(hash) = moves.zones_hash()
            && (hash != self.zones_hash || !moves.apexes().eq(&self.moving))
        {
            (self.zones_hash, has_changed) = (hash, true);
            self.moving = moves.apexes().cloned().collect();
        }
        has_changed.then(|| {
            (self.known, self.lag) = (known.cloned(), lag);
            self.encode()
        })
    }

    fn encode(&self) -> Vec<u8> {
        let mut bytes = match (&self.known, self.lag) {
            (Some(known), _) => encode(known),
            (None, Some(_)) => encode(&RangeSet::default()),
            (None, None) => encode(&RangeSet::sharded()),
        };
        let wire = |apex: &Name| apex.as_wire().to_vec().into();
        let notes = Notes {
            lacks_history: self.known.is_none(),
            lag: self.lag,
            zones_hash: self.zones_hash,
            moving: (!self.moving.is_empty()).then(|| self.moving.iter().map(wire).collect()),
        };
        if notes != Notes::default() {
            bytes.extend(encode(&notes));
        }
        bytes
    }

    /// Bytes that cannot be read mean that no range is known.
    pub fn decode(bytes: &[u8]) -> Self {
        let mut decoder = Decoder::new(bytes);
        let known: RangeSet = decoder.decode().unwrap_or_default();
        let notes: Notes = decoder.decode().unwrap_or_default();
        let moving = notes.moving.iter().flatten();
        Self {
            known: (!notes.lacks_history).then_some(known),
            lag: notes.lag,
            zones_hash: notes.zones_hash,
            moving: moving.filter_map(|it| Name::from_wire(it).ok()).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::arc;

    #[test]
    fn the_first_release_reads_only_what_the_node_is_sure_of() {
        let lag = Some(Lag {
            whole_writes: 0,
            expected_writes: 900,
            has_zones: true,
        });
        for (known, lag, read) in [
            (Some(arc(1, 2)), None, arc(1, 2)),
            (None, lag, RangeSet::default()),
            (None, None, RangeSet::sharded()),
        ] {
            let stored = StoredCoverage {
                known,
                lag,
                zones_hash: Some(7),
                moving: vec![Name::root()],
            };
            let bytes = stored.encode();
            assert_eq!(minicbor::decode::<RangeSet>(&bytes).unwrap(), read);
            assert_eq!(StoredCoverage::decode(&bytes), stored);
        }
    }

    #[test]
    fn a_bare_list_is_a_history_and_so_are_damaged_bytes() {
        let known = |bytes: &[u8]| StoredCoverage::decode(bytes).known;
        assert_eq!(known(&encode(&arc(1, 2))), Some(arc(1, 2)));
        assert_eq!(known(&[0xff, 1]), Some(RangeSet::default()));
    }
}
