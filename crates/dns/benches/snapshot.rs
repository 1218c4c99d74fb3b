//! The snapshot alone, with no socket: `cargo bench -p ringdns-dns --bench snapshot`.

use std::hint::black_box;
use std::time::Duration;

use ringdns_core::{Name, NameView, RRset, Replica, Write};
use ringdns_dns::{Query, Reply, Snapshot, Transport};

const QUERIES: u32 = 1_000_000;
const WRITES: u32 = 10_000;

/// Time on a core, which other programs disturb less than they do the clock.
fn cpu_time() -> Duration {
    let fields = std::fs::read_to_string("/proc/thread-self/schedstat").expect("this needs Linux");
    Duration::from_nanos(fields.split(' ').next().unwrap().parse().unwrap())
}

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

/// The time for each answer, when a worker receives `batch` messages at once.
fn answer_ns(snapshot: &Snapshot, messages: &[Vec<u8>], batch: usize) -> u128 {
    let (mut buffer, started) = (Vec::new(), cpu_time());
    for messages in messages.chunks(batch) {
        if batch > 1 {
            snapshot.prefetch(messages.iter().map(Vec::as_slice));
        }
        for message in messages {
            let query = Query::parse(message).unwrap();
            let mut reply = Reply::new(&query, Transport::Udp.into(), &mut buffer);
            snapshot.answer(&mut reply);
            black_box(reply.finish());
        }
    }
    (cpu_time() - started).as_nanos() / messages.len() as u128
}

fn main() {
    let mut replica = Replica::new();
    replica.merge([Write::zone_genesis(
        &Name::from_dotted("mesh.internal").unwrap(),
    )]);
    let empty_zone = Snapshot::default().updated(replica.views());
    for names in [100_000, 1_000_000] {
        let views: Vec<_> = (0..names).map(host).collect();
        let started = cpu_time();
        let mut snapshot = empty_zone.updated(views);
        let build = cpu_time() - started;

        let messages = queries(names);
        let [alone, batched] = [1, 32].map(|batch| answer_ns(&snapshot, &messages, batch));

        let started = cpu_time();
        for number in names..names + WRITES {
            snapshot = snapshot.updated([host(number)]);
        }
        let write = (cpu_time() - started) / WRITES;
        println!(
            "{names} names: build {build:.2?}, one write {write:.1?}, \
             one answer {alone} ns alone and {batched} ns in a batch"
        );
    }
}
