//! Upstream answers, from the wire to the client.

use std::time::Duration;

use ringdns_dns::{Fetched, Query, Reply, Transport, Unusable, UpstreamQuestion};

use crate::support::{Response, SOA, name, query, with_edns, zone};

const ID: u16 = 77;

fn question(owner: &str, qtype: u16) -> UpstreamQuestion {
    UpstreamQuestion {
        name: name(owner),
        qtype,
        dnssec_ok: false,
        checking_disabled: false,
    }
}

fn upstream_reply(question: &UpstreamQuestion) -> Vec<u8> {
    let upstream = zone(&format!(
        "far. {SOA}\nwww.far. 999999 CNAME mail.far.\nmail.far. MX 5 host.far.\n\
         host.far. A 192.0.2.1\nsub.far. NS ns.other."
    ));
    upstream
        .respond(&question.message(ID, true), Transport::Udp, 0)
        .unwrap()
}

/// The reply of a node that serves `example.` and forwards the rest.
fn forward(asked: &str, complete: impl FnOnce(&mut Reply, &Fetched)) -> Response {
    let (message, mut buffer) = (with_edns(query(asked)), Vec::new());
    let query = Query::parse(&message).unwrap();
    let mut reply = Reply::new(&query, Transport::Udp.into(), &mut buffer);
    let unresolved = zone("alias CNAME www.far.").answer(&mut reply).unwrap();
    let question = UpstreamQuestion::new(&unresolved, &reply);
    complete(
        &mut reply,
        &question.read_reply(ID, &upstream_reply(&question)).unwrap(),
    );
    reply.finish();
    Response::decode(buffer)
}

#[test]
fn a_local_chain_goes_on_with_capped_and_aged_upstream_records() {
    let response = forward("alias.example MX", |reply, fetched| {
        assert_eq!(fetched.lifetime(), Duration::from_secs(300));
        reply.relay(fetched, Duration::from_secs(100));
    });
    let expected = [
        "alias.example. 300 CNAME www.far.",
        "www.far. 86300 CNAME mail.far.",
        "mail.far. 200 MX 5 host.far.",
    ];
    assert_eq!(response.answer, expected);
    assert!(response.additional.is_empty());
}

#[test]
fn a_stale_answer_says_so() {
    let response = forward("none.far A", |reply, fetched| {
        assert_eq!(fetched.lifetime(), Duration::from_secs(60));
        reply.relay_stale(fetched);
    });
    assert_eq!(response.status, "NXDOMAIN");
    assert!(response.authority[0].starts_with("far. 30 SOA ns.other. admin.other. "));
    assert!(response.ends_with_extended_error(19));
}

#[test]
fn replies_that_answer_nothing_are_told_apart() {
    let read = |asked: UpstreamQuestion| asked.read_reply(ID, &upstream_reply(&asked));
    assert_eq!(read(question("x.sub.far", 1)), Err(Unusable::Referral));
    assert_eq!(read(question("other", 1)), Err(Unusable::Failed(5)));
    let asked = question("host.far", 1);
    let good = upstream_reply(&asked);
    for (other, id) in [
        (question("www.far", 1), ID),
        (question("host.far", 2), ID),
        (asked.clone(), 1),
    ] {
        assert_eq!(other.read_reply(id, &good), Err(Unusable::Unrelated));
    }
    assert_eq!(
        asked.read_reply(ID, &asked.message(ID, true)),
        Err(Unusable::Unrelated)
    );
    assert_eq!(
        asked.read_reply(ID, &good[..good.len() - 1]),
        Err(Unusable::Malformed)
    );
    let (mut looped, owner_at) = (good, asked.message(ID, false).len());
    looped[owner_at + 1] = owner_at as u8;
    assert_eq!(asked.read_reply(ID, &looped), Err(Unusable::Malformed));
}
