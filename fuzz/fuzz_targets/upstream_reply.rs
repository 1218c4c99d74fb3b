//! Any bytes from an upstream resolver are turned down, or relayed in a readable reply.
#![no_main]

use ringdns_core::Name;
use ringdns_dns::{MAX_UDP_REPLY_BYTES, Query, Reply, Transport, UpstreamQuestion};
use ringdns_fuzz::assert_readable;

libfuzzer_sys::fuzz_target!(|message: &[u8]| {
    let question = UpstreamQuestion {
        name: Name::from_dotted("a.z").unwrap(),
        qtype: 15,
        dnssec_ok: false,
        checking_disabled: false,
    };
    let Ok(fetched) = question.read_reply(0, message) else {
        return;
    };
    let (asked, mut bytes) = (question.message(0, true), Vec::new());
    let query = Query::parse(&asked).unwrap();
    let mut reply = Reply::new(&query, Transport::Udp.into(), &mut bytes);
    reply.relay_stale(&fetched);
    reply.finish();
    assert!(bytes.len() <= MAX_UDP_REPLY_BYTES);
    assert_readable(&bytes, false);
});
