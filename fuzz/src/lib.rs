//! What the fuzz targets share.

pub mod cluster;

use std::sync::LazyLock;

use domain::base::Message;
use domain::base::name::ParsedName;
use domain::rdata::AllRecordData;
use ringdns_core::{Change, Draft, Edit, Identity, Name, Repeat, Replica, Write};
use ringdns_dns::{Snapshot, Transport, zonefile};

const ZONE: &[u8] = include_bytes!("../seeds/zone_file/lookups.zone");

/// The records of `ZONE`, as two writers on the two sides of a split made them.
pub static WRITES: LazyLock<[Vec<Write>; 2]> = LazyLock::new(|| {
    let records = zonefile::parse("zone", ZONE, &Name::root()).unwrap();
    [1, 2].map(|writer| {
        let (identity, mut draft) = (Identity::new(&[writer; 32], 1), Draft::new(Replica::new()));
        for record in records.iter().step_by(writer.into()) {
            let edits = vec![Edit::Add {
                rtype: record.rtype,
                ttl: Some(record.ttl),
                rdatas: vec![record.rdata.clone()],
            }];
            let name = record.name.clone();
            draft
                .apply(&identity, 0, &[Change { name, edits }], Repeat::Skip)
                .unwrap();
        }
        draft.finish().added
    })
});

pub fn replica_of(writes: &[Write]) -> Replica {
    let mut replica = Replica::new();
    replica.merge(writes.to_vec());
    replica
}

pub fn snapshot_of(replica: &Replica) -> Snapshot {
    Snapshot::default().updated(replica.views())
}

/// Where to cut, how many bytes, and what to put there. Damaging real messages reaches states
/// that bytes from nowhere would not.
pub type Splice<'a> = (u16, u8, &'a [u8]);

pub fn spliced(original: &[u8], splices: &[Splice]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for &(at, removed, inserted) in splices {
        let start = usize::from(at) % (bytes.len() + 1);
        let end = bytes.len().min(start + usize::from(removed));
        bytes.splice(start..end, inserted.iter().copied());
    }
    bytes
}

/// Has another decoder read a reply to its last byte. `with_data` includes each record's data.
pub fn assert_readable(reply: &[u8], with_data: bool) {
    let message = Message::from_slice(reply).unwrap();
    let mut section = message.answer().unwrap();
    loop {
        for record in section.by_ref().map(Result::unwrap).filter(|_| with_data) {
            record
                .to_any_record::<AllRecordData<_, ParsedName<_>>>()
                .unwrap();
        }
        let end = section.pos();
        match section.next_section().unwrap() {
            Some(next) => section = next,
            None => return assert_eq!(end, reply.len()),
        }
    }
}

/// Whatever a replica holds must be fit to serve.
pub fn assert_servable(replica: &Replica) {
    let snapshot = snapshot_of(replica);
    for view in replica.views() {
        for qtype in view.rrsets.iter().map(|rrset| rrset.rtype).chain([255]) {
            let header = b"\0\0\0\0\0\x01\0\0\0\0\0\0";
            let query = [header, view.name.as_wire(), &qtype.to_be_bytes(), &[0, 1]].concat();
            assert_readable(&snapshot.respond(&query, Transport::Udp, 0).unwrap(), false);
        }
    }
    for apex in snapshot.zones() {
        assert_eq!(snapshot.records(apex).next().unwrap().rtype, 6);
    }
}
