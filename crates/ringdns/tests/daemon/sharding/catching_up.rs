//! A full replica that has yet to fetch the names looks them up, as a sharded node does.

use super::{ask, await_reply, await_values, send, update};
use crate::support::relay::Relay;
use crate::support::{Node, assert_mentions, eventually};

const IXFR: &[u8] = b"\0\x07\0\0\0\x01\0\0\0\x01\0\0\x04mesh\x08internal\0\0\xfb\0\x01\
    \xc0\x0c\0\x06\0\x01\0\0\0\0\0\x16\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";
const REVERSE_NAME: &str = "1.0.0.10.in-addr.arpa.";

fn rcode(node: &Node, name: &str, rtype: &str) -> u16 {
    node.query(name, rtype).metadata.response_code.into()
}

#[test]
fn a_newcomer_denies_nothing_and_refuses_what_needs_the_whole_until_it_has_it() {
    let rules =
        "[[allow-update]]\nfrom = '127.0.0.0/8'\n[[allow-transfer]]\nfrom = '127.0.0.0/8'\n";
    let new = Node::new();
    let config = new.file("ringdns.toml", rules);
    let (relay, nodes) = Relay::between(vec![Node::new(), new.with("--config", config)]);
    let [old, mut new] = <[Node; 2]>::try_from(nodes).ok().unwrap();
    let old = old.running();
    old.set_many("n", 1000);
    old.ok(&["set", "web", "A", "10.0.0.1"]);
    old.ok(&[
        "set",
        "10.in-addr.arpa.",
        "SOA",
        "ns admin 1 3600 600 86400 60",
    ]);
    let readiness = |node: &Node| node.http("GET", "/readyz", "").unwrap().0;

    // Pings, zones and lookups pass, but no datagram that is full of writes.
    relay.limit_size(900);
    new.start();
    await_values(&new, "web", "A", &["10.0.0.1"]);
    await_reply(&new, "absent", "A", |reply| reply.rcode == "NXDOMAIN");
    assert_ne!(rcode(&new, REVERSE_NAME, "PTR"), 3);
    assert_eq!(rcode(&new, "elsewhere.example.", "A"), 5);
    assert_eq!((readiness(&old), readiness(&new)), (200, 503));
    assert!(!new.status().placement.complete);
    let metrics = new.http("GET", "/metrics", "").unwrap().1;
    assert_mentions(&metrics, &["ringdns_complete 0"]);
    assert_eq!(send(&new, IXFR)[3] & 0xf, 5);
    for command in ["list", "export", "conflicts", "watch"] {
        assert_mentions(&new.fails(&[command]), &["yet to fetch"]);
    }

    relay.split(&[vec![0], vec![1]]);
    new.stop();
    new.start();
    new.ok(&["set", "own", "A", "10.0.0.2"]);
    assert_eq!(ask(&new, "own", "A").values(), ["10.0.0.2"]);
    assert_eq!(ask(&new, "never-seen", "A").rcode, "SERVFAIL");
    let (txt_exists, delete_txt) = ([("own", 255, 16, &[][..])], [("own", 255, 16, &[][..])]);
    assert_eq!(update(&new, &txt_exists, &[]), 2);
    assert_eq!(update(&new, &[], &delete_txt), 2);
    assert_eq!(readiness(&new), 503);

    relay.limit_size(usize::MAX);
    relay.heal();
    eventually("readiness", || {
        (readiness(&new) == 200).then_some(()).ok_or("503")
    });
    assert_mentions(&new.ok(&["export"]), &["n999", "own"]);
    assert_eq!(new.resolve(REVERSE_NAME, "PTR"), ["web.mesh.internal."]);
    assert_eq!(send(&new, IXFR)[3] & 0xf, 0);
}

#[test]
fn a_node_whose_seed_is_dead_holds_a_query_back_until_it_can_deny_the_name() {
    let node = Node::new().joining(&Node::new()).running();
    assert_eq!(ask(&node, "absent", "A").rcode, "NXDOMAIN");
    assert_eq!(node.http("GET", "/readyz", "").unwrap().0, 200);
}
