//! Any bytes as a query get silence, or a readable reply that fits.
#![no_main]

use std::sync::LazyLock;

use ringdns_dns::{
    CookieSecret, MAX_UDP_REPLY_BYTES, Query, Reply, ReplyOptions, Snapshot, Transport,
};
use ringdns_fuzz::{WRITES, assert_readable, replica_of, snapshot_of};

static SNAPSHOT: LazyLock<Snapshot> = LazyLock::new(|| snapshot_of(&replica_of(&WRITES[0])));

libfuzzer_sys::fuzz_target!(|message: &[u8]| {
    SNAPSHOT.prefetch([message]);
    let Some(query) = Query::parse(message) else {
        return;
    };
    let cookie = CookieSecret::new([0; 16]).exchange(&query, [127, 0, 0, 1].into(), 0);
    for (transport, limit) in [
        (Transport::Udp, MAX_UDP_REPLY_BYTES),
        (Transport::Tcp, 65535),
    ] {
        let (options, mut bytes) = (
            ReplyOptions {
                cookie,
                ..transport.into()
            },
            Vec::new(),
        );
        let mut reply = Reply::new(&query, options, &mut bytes);
        if let Some(unresolved) = SNAPSHOT.answer(&mut reply) {
            assert_eq!(SNAPSHOT.zone_of(&unresolved.name()), None);
        }
        reply.finish();
        assert!(bytes.len() <= limit);
        assert_eq!(bytes[..2], message[..2]);
        assert!(
            Query::parse(&bytes).is_none(),
            "a reply must not get a reply"
        );
        assert_readable(&bytes, true);
    }
});
