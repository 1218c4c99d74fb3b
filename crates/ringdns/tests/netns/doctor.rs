//! `ringdns doctor` on hosts and links that are broken in one way each.

use std::process::Command;

use crate::support::doctor::diagnoses;
use crate::support::network::Network;
use crate::support::{Node, settle, succeeds};

/// Gives a host a firewall with one chain, on the `input` or the `output` hook.
fn firewall(network: &Network, host: usize, hook: &str, rules: &str) {
    let chain = format!("chain guard {{ type filter hook {hook} priority 0; {rules}; }}");
    let script = format!("flush ruleset; table inet host {{ {chain}; }}");
    succeeds(network.command(host, "nft").arg(script));
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_port_that_this_host_blocks_is_named_with_or_without_a_node() {
    let network = Network::new(2);
    let seed = network.node(0).running();
    let mut node = network.node(1).joining(&seed);
    for is_running in [false, true] {
        if is_running {
            node.start();
        }
        firewall(&network, 1, "input", "udp dport 7653 drop");
        let phrases = ["not the peer port 7653", "ufw allow 7653/udp"];
        diagnoses(node.doctor(), &["blocked-port"], &phrases);
        firewall(&network, 1, "output", "udp dport 7653 drop");
        diagnoses(node.doctor(), &["blocked-port"], &["Allow outgoing UDP"]);
    }
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_firewall_that_admits_only_replies_is_named() {
    let network = Network::new(2);
    let nodes = network.cluster();
    diagnoses(nodes[1].doctor(), &[], &["both ways"]);
    firewall(&network, 1, "input", "ct state new udp dport 7653 drop");
    diagnoses(
        nodes[1].doctor(),
        &["one-way"],
        &["only replies", "Allow UDP port 7653"],
    );
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_link_that_carries_one_direction_is_named_at_the_end_that_hears() {
    let network = Network::new(2);
    network.filter("iifname port0 meta l4proto udp drop");
    let nodes = network.cluster();
    diagnoses(
        nodes[0].doctor(),
        &["one-way"],
        &["from 10.77.0.2:7653 arrive"],
    );
    diagnoses(
        nodes[1].doctor(),
        &["no-answer"],
        &["7653 is blocked", "doctor` there"],
    );
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_small_mtu_is_measured_and_one_that_fragments_is_only_a_warning() {
    let network = Network::new(2);
    let seed = network.node(0).running();
    let mut node = network.node(1).joining(&seed);
    network.filter("ip length > 1000 drop");
    diagnoses(
        node.doctor(),
        &["small-mtu"],
        &["packets of 969 bytes", "mtu 1280"],
    );
    node.start();
    network.filter("iifname port0 ip length > 576 drop");
    diagnoses(node.doctor(), &["small-mtu"], &["packets of 569 bytes"]);

    network.heal();
    for host in [0, 1] {
        network.configure(host, "link set eth0 mtu 576");
    }
    diagnoses(node.doctor(), &[], &["eth0 carries 576 bytes"]);
}

#[test]
#[ignore = "needs root, iproute2 and dnsmasq"]
fn the_holder_of_port_53_is_named() {
    let network = Network::new(1);
    let mut dnsmasq = network.command(0, "dnsmasq");
    dnsmasq.args(["--no-daemon", "--conf-file=/dev/null", "--no-resolv"]);
    let mut holder = network.node(0);
    holder.spawn(dnsmasq);
    crate::support::wait_until("dnsmasq to listen", || holder.log().contains("started"));
    let phrases = [&format!("dnsmasq (process {})", holder.pid()), "port=0"];

    let node = network.node(0);
    diagnoses(node.doctor(), &["port-taken"], &phrases);
    let elsewhere = node.without("--dns").running();
    diagnoses(elsewhere.doctor(), &[], &phrases);
}

fn in_1970(mut command: Command) -> Command {
    command
        .env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
        .env("FAKETIME", "@1970-01-02 00:00:00")
        .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    command
}

#[test]
#[ignore = "needs libfaketime"]
fn an_unset_clock_is_named_on_its_host_and_by_its_peers() {
    let seed = Node::started();
    let mut node = Node::new().joining(&seed);
    let phrases = ["the year is 1970", "date -s"];
    diagnoses(in_1970(node.doctor()), &["unset-clock"], &phrases);

    node.try_start(in_1970(node.serve())).unwrap();
    settle([&seed, &node]);
    diagnoses(node.doctor(), &["unset-clock"], &phrases);
    diagnoses(seed.doctor(), &[], &["clock-skew", "is not set"]);
}

#[test]
#[ignore = "needs root and iproute2"]
fn discovery_lets_both_nodes_name_a_wrong_key() {
    let network = Network::new(2);
    let first = network.node(0).discovering().running();
    let key = first.file("other.key", "ab".repeat(32));
    let second = network
        .node(1)
        .discovering()
        .with("--key-file", key)
        .running();
    diagnoses(
        first.doctor(),
        &["wrong-key"],
        &["with another cluster key"],
    );
    diagnoses(
        second.doctor(),
        &["wrong-key"],
        &["with another cluster key"],
    );
}

#[test]
#[ignore = "needs root and iproute2"]
fn an_address_that_the_host_lacks_is_named() {
    let network = Network::new(1);
    let node = network.node(0).with("--dns", "10.77.0.200:53");
    diagnoses(node.doctor(), &["bad-address"], &["10.77.0.200:53"]);
    let node = node.running();
    diagnoses(node.doctor(), &["bad-address"], &["10.77.0.200:53"]);
    network.configure(0, "address add 10.77.0.200/24 dev eth0");
    diagnoses(node.doctor(), &[], &["is running"]);
}
