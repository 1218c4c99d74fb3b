//! The snapshot alone, with no socket: `cargo bench -p ringdns-dns --bench snapshot`.

use std::hint::black_box;
use std::time::Instant;

use ringdns_core::{Name, NameView, RRset, Replica, Write};
use ringdns_dns::{Query, Reply, Snapshot, Transport};

const QUERIES: u32 = 1_000_000;
const WRITES: u32 = 10_000;

fn host_name(number: u32) -> Name {
    Name::from_dotted(&format!("host{number}.mesh.internal")).unwrap()
}

fn host(number: u32) -> NameView {
    NameView {
        name: host_name(number),
        rrsets: vec![RRset {
            rtype: 1,
            ttl: 300,
            rdatas: vec![number.to_be_bytes().into()],
        }],
        losers: Vec::new(),
        revision: 1,
        serial_base: None,
    }
}

/// Queries for scattered names, a tenth of which do not exist.
fn queries(names: u32) -> Vec<Vec<u8>> {
    let query = |index: u32| {
        let name = host_name(index.wrapping_mul(2_654_435_761) % (names + names / 9));
        [
            b"\0\0\0\0\0\x01\0\0\0\0\0\0",
            name.as_wire(),
            b"\0\x01\0\x01",
        ]
        .concat()
    };
    (0..QUERIES).map(query).collect()
}

fn main() {
    let mut replica = Replica::new();
    replica.merge([Write::zone_genesis(
        &Name::from_dotted("mesh.internal").unwrap(),
    )]);
    let empty_zone = Snapshot::default().updated(replica.views());
    for names in [100_000, 1_000_000] {
        let views: Vec<_> = (0..names).map(host).collect();
        let started = Instant::now();
        let mut snapshot = empty_zone.updated(views);
        let build = started.elapsed();

        let (messages, mut buffer) = (queries(names), Vec::new());
        let started = Instant::now();
        for message in &messages {
            let query = Query::parse(message).unwrap();
            let mut reply = Reply::new(&query, Transport::Udp.into(), &mut buffer);
            snapshot.answer(&mut reply);
            black_box(reply.finish());
        }
        let answer = started.elapsed() / QUERIES;

        let started = Instant::now();
        for number in names..names + WRITES {
            snapshot = snapshot.updated([host(number)]);
        }
        let write = started.elapsed() / WRITES;
        println!(
            "{names} names: build {build:.0?}, one answer {answer:.0?}, one write {write:.1?}"
        );
    }
}
