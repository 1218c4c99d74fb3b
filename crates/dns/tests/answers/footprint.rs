//! What answering and updating ask of the allocator. These are counts, so load does not move them.

use allocation_counter::measure;
use ringdns_core::{NameView, RRset};
use ringdns_dns::{CookieSecret, MAX_UDP_REPLY_BYTES, Query, Reply, ReplyOptions, Transport};

use crate::support::{SOA, name, query, view, with_opt, zone};

fn host(number: u32) -> NameView {
    let mut view = view(&name(&format!("host-{number:07}.mesh.example")), 1);
    view.rrsets.push(RRset {
        rtype: 1,
        ttl: 300,
        rdatas: vec![(10 << 24 | number).to_be_bytes().into()],
    });
    view
}

#[test]
fn no_kind_of_answer_allocates() {
    let large: String = (0..200).map(|n| format!("large A 192.0.2.{n}\n")).collect();
    let zone = zone(&format!(
        "{large}in-addr.arpa. {SOA}\nwww A 192.0.2.1\n*.w CNAME www\nd DNAME w\nsub NS ns.sub\n\
         ns.sub A 192.0.2.2\n@ MX 1 www\nout CNAME far."
    ));
    let questions = [
        "www.example A",
        "www.example AAAA",
        "none.example A",
        "x.d.example A",
        "x.sub.example A",
        "example MX",
        "example SOA",
        "large.example A",
        "1.2.0.192.in-addr.arpa PTR",
        "out.example A",
        "other A",
    ];
    let cookie = [0, 10, 0, 8, 1, 2, 3, 4, 5, 6, 7, 8];
    let secret = CookieSecret::new([7; 16]);
    let mut buffer = Vec::with_capacity(MAX_UDP_REPLY_BYTES);
    for question in questions {
        let message = with_opt(query(question), 4096, 0, &cookie);
        let used = measure(|| {
            zone.prefetch([&message[..], &[], &[0xff; 40]]);
            let query = Query::parse(&message).unwrap();
            let options = ReplyOptions {
                cookie: secret.exchange(&query, [127, 0, 0, 1].into(), 0),
                ..Transport::Udp.into()
            };
            let mut reply = Reply::new(&query, options, &mut buffer);
            zone.answer(&mut reply);
            reply.finish();
        });
        assert_eq!(used.count_total, 0, "{question}");
        assert!(buffer.len() > message.len(), "{question}");
    }
}

#[test]
fn a_name_is_small_and_a_write_does_not_copy_the_zone() {
    // Pages are emptiest just after they split, as they have at 20,000 names.
    for names in [2_000, 20_000, 80_000] {
        let mut snapshot = zone("");
        let built = measure(|| snapshot = snapshot.updated((0..names).map(host)));
        let bytes_per_name = built.bytes_current / i64::from(names);
        let written = measure(|| drop(snapshot.updated([host(names)])));
        println!(
            "{names} names: {bytes_per_name} bytes each, {} a write",
            written.bytes_total
        );
        assert!(bytes_per_name < 80);
        assert!(written.bytes_total < 64 << 10);
    }
}
