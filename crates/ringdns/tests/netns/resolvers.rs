//! Resolvers in front of a node, set up by the recipes in the manual, and one behind it.

use crate::clients::ask;
use crate::servers::{Server, recipe};
use crate::support::network::Network;
use crate::support::{Node, assert_mentions, eventually};

const MANUAL: &str = include_str!(concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../docs/guides/forwarding.md"
));

/// A node on its default address, as the recipes have it.
fn node_behind(network: &Network) -> Node {
    let node = network.node(0).without("--dns");
    let node = node
        .with("--zone", "mesh.internal,10.in-addr.arpa")
        .running();
    node.ok(&["set", "web.a.b", "A", "10.1.2.3"]);
    node.ok(&["set", "*.apps", "CNAME", "web.a.b"]);
    node
}

fn resolves_the_mesh(network: &Network) {
    let dig = |question| ask(network, 0, &format!("dig @127.0.0.1 {question}"));
    eventually("the resolver to answer", || {
        let answer = dig("+short web.a.b.mesh.internal");
        (answer == "10.1.2.3").then_some(()).ok_or(answer)
    });
    assert_eq!(
        dig("+short x.y.apps.mesh.internal"),
        "web.a.b.mesh.internal. 10.1.2.3"
    );
    assert_eq!(dig("+short -x 10.1.2.3"), "web.a.b.mesh.internal.");
    assert_mentions(
        &dig("web.a.b.mesh.internal AAAA"),
        &["NOERROR", "ANSWER: 0", "IN SOA"],
    );
    assert_mentions(&dig("none.b.mesh.internal"), &["NXDOMAIN"]);
}

#[test]
#[ignore = "needs root, iproute2, dig and unbound"]
fn unbound_resolves_through_a_node_with_strict_name_minimisation() {
    let network = Network::new(1);
    let node = node_behind(&network);
    // Strict minimisation fails on a wrong NXDOMAIN for an empty non-terminal, where the default
    // would try the full name. Random letter case must be echoed.
    let for_the_test = "server:\n username: \"\"\n chroot: \"\"\n pidfile: \"\"\n use-syslog: no\n \
        qname-minimisation: yes\n qname-minimisation-strict: yes\n use-caps-for-id: yes\n";
    let file = node.file(
        "unbound.conf",
        [for_the_test, recipe(MANUAL, "Unbound")].concat(),
    );
    let _unbound = Server::start(network.command(0, "unbound").args(["-d", "-c", &file]));
    resolves_the_mesh(&network);
}

fn dnsmasq(network: &Network, host: usize, file: &str) -> Server {
    let mut dnsmasq = network.command(host, "dnsmasq");
    dnsmasq.args([
        "--no-daemon",
        "--no-resolv",
        "--no-hosts",
        "--stop-dns-rebind",
    ]);
    Server::start(dnsmasq.arg(format!("--conf-file={file}")))
}

#[test]
#[ignore = "needs root, iproute2, dig and dnsmasq"]
fn dnsmasq_resolves_through_a_node() {
    let network = Network::new(1);
    let node = node_behind(&network);
    let _dnsmasq = dnsmasq(
        &network,
        0,
        &node.file("dnsmasq.conf", recipe(MANUAL, "dnsmasq")),
    );
    resolves_the_mesh(&network);
}

#[test]
#[ignore = "needs root, iproute2, nftables, dig and dnsmasq"]
fn a_node_forwards_for_allowed_clients_and_outlasts_its_uplink() {
    let (server, uplink, friend, stranger) = (0, 1, 2, 3);
    let network = Network::new(4);
    let node = network.node(server).with("--forward", network.ipv4(uplink));
    let node = node.with("--forward-allow", network.ipv4(friend)).running();
    node.ok(&["set", "portal", "CNAME", "www.example.org."]);
    let file = node.file("dnsmasq.conf", "host-record=www.example.org,192.0.2.7,1\n");
    let _dnsmasq = dnsmasq(&network, uplink, &file);
    let dig = |host, name| ask(&network, host, &format!("dig @{} {name}", node.ip));
    let until = |name, phrase: &str| {
        eventually(phrase, || {
            let reply = dig(friend, name);
            if reply.contains(phrase) {
                Ok(reply)
            } else {
                Err(reply)
            }
        })
    };

    let chased = until("portal.mesh.internal", "IN A 192.0.2.7");
    assert_mentions(&chased, &["rd ra;", "IN CNAME www.example.org."]);
    assert_mentions(
        &dig(stranger, "www.example.org"),
        &["REFUSED", "flags: qr rd;"],
    );
    assert_mentions(
        &dig(stranger, "portal.mesh.internal"),
        &["NOERROR", "ANSWER: 1,"],
    );

    network.split(&[[server, friend]]);
    let stale = until("www.example.org", "EDE: 3 (Stale Answer)");
    assert_mentions(&stale, &["www.example.org. 30 IN A 192.0.2.7"]);
}
