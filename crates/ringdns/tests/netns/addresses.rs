//! Nodes on hosts whose addresses are several, late or changing.

use crate::support::network::Network;
use crate::support::{assert_mentions, settle, succeeds, wait_until};

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn peer_replies_leave_from_the_address_that_was_asked() {
    for (second, prefix, family) in [("10.77.0.200", 24, "ip"), ("fd77::200", 64, "ip6")] {
        let network = Network::new(2);
        // A deprecated address is never chosen as a source, unless the sender insists.
        let options = if family == "ip6" {
            "nodad preferred_lft 0"
        } else {
            ""
        };
        network.configure(
            0,
            &format!("address add {second}/{prefix} dev eth0 {options}"),
        );
        network.filter(&format!(
            "iifname port0 {family} saddr != {second} udp sport 7653 drop"
        ));
        let seed = network.node(0).running();
        let node = network.node(1).with("--join", second).running();
        seed.ok(&["set", "a", "A", "10.0.0.1"]);
        settle([&seed, &node]);
        assert_eq!(node.resolve("a", "A"), ["10.0.0.1"]);
    }
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn a_node_joins_once_it_has_an_address_and_again_when_that_changes() {
    let network = Network::new(2);
    network.configure(1, "address flush dev eth0");
    let seed = network.node(0).running();
    let node = network.node(1).joining(&seed).running();
    for address in ["10.77.0.201", "10.77.0.202"] {
        network.configure(1, "address flush dev eth0");
        node.ok(&["set", "roamer", "A", address]);
        network.configure(1, &format!("address add {address}/24 dev eth0"));
        settle([&seed, &node]);
        assert_eq!(seed.resolve("roamer", "A"), [address]);
    }
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn large_records_cross_links_that_carry_neither_big_packets_nor_fragments() {
    let network = Network::new(3);
    network.filter(
        "ip length > 1280 drop\nip frag-off & 0x3fff != 0 drop\n\
         ip6 length > 1240 drop\nexthdr frag exists drop",
    );
    let seed = network.node(0).running();
    let over_ipv4 = network
        .node(1)
        .with("--peer", "0.0.0.0:7653")
        .joining(&seed)
        .running();
    let over_ipv6 = network.node(2).with("--join", network.ipv6(0)).running();
    let values: Vec<_> = (0..20).map(|n| format!("{n:0200}")).collect();
    succeeds(over_ipv4.cli(&["set", "big", "TXT"]).args(&values));
    wait_until("the records to cross both links", || {
        over_ipv6.status().digest == over_ipv4.status().digest
    });
    assert_eq!(over_ipv6.resolve("big", "TXT").len(), values.len());
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn the_defaults_serve_on_loopback_and_leave_room_for_a_second_node() {
    let network = Network::new(1);
    let first = network
        .node(0)
        .without("--dns")
        .without("--key-file")
        .running();
    first.ok(&["set", "web", "A", "192.0.2.1"]);
    let mut dig = network.command(0, "dig");
    dig.args([
        "-r",
        "+short",
        "@127.0.0.1",
        "-p",
        "5300",
        "web.mesh.internal",
    ]);
    assert_eq!(succeeds(&mut dig), "192.0.2.1\n");
    let listen = first.status().listen;
    assert_eq!(listen.dns, ["127.0.0.1:5300".parse().unwrap()]);
    assert_eq!(listen.peer, "[::]:7653".parse().unwrap());
    assert_eq!(listen.http, "127.0.0.1:8053".parse().ok());

    let key = first.data.join("cluster.key");
    let second = network
        .node(0)
        .with("--peer", "127.0.0.1:7654")
        .with("--key-file", key.display());
    let second = second.with("--join", "127.0.0.1").running();
    assert_eq!(second.status().listen.http, None);
    assert_mentions(&second.log(), &["127.0.0.1:8053", "--http"]);
    settle([&first, &second]);
}
