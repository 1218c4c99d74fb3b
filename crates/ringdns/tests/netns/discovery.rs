//! Nodes with no `--join`.

use std::fs::File;
use std::process::Stdio;

use crate::support::network::Network;
use crate::support::{Node, assert_mentions, settle, wait_until};

fn unseeded(network: &Network, host: usize) -> Node {
    network
        .node(host)
        .discovering()
        .with("--name", format!("secret{host}"))
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn clusters_that_never_met_merge_when_they_come_in_range() {
    let network = Network::new(6);
    network.split(&[[0, 1, 2], [3, 4, 5]]);
    let nodes = Vec::from_iter((0..6).map(|host| unseeded(&network, host).running()));
    for (side, value) in nodes.chunks(3).zip(["192.0.2.1", "192.0.2.2"]) {
        side[0].ok(&["add", "both", "A", value]);
        settle(side);
    }
    network.heal();
    settle(&nodes);
    assert_eq!(nodes[5].resolve("both", "A"), ["192.0.2.1", "192.0.2.2"]);
    assert_eq!(nodes[5].resolve("secret0.node", "A"), ["10.77.0.1"]);
    assert_eq!(nodes[5].resolve("secret0.node", "AAAA"), ["fd77::1"]);
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn a_node_that_starts_with_no_address_joins_and_publishes_each_that_it_gets() {
    let network = Network::new(2);
    network.configure(1, "address flush dev eth0\nlink set eth0 down");
    let (early, other) = (
        unseeded(&network, 1).running(),
        unseeded(&network, 0).running(),
    );
    network.configure(1, "link set eth0 addrgenmode none\nlink set eth0 up");
    for address in ["10.77.0.201", "10.77.0.202"] {
        network.configure(
            1,
            &format!("address flush dev eth0\naddress add {address}/24 dev eth0"),
        );
        wait_until(address, || other.resolve("secret1.node", "A") == [address]);
        settle([&early, &other]);
    }
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn a_node_may_name_an_address_that_its_host_gets_only_later() {
    let network = Network::new(2);
    network.configure(1, "address flush dev eth0");
    let mut early = unseeded(&network, 1);
    for (flag, port) in [("--peer", 7000), ("--dns", 53), ("--http", 80)] {
        early = early.with(flag, format!("10.77.0.2:{port}"));
    }
    let (early, other) = (early.running(), unseeded(&network, 0).running());
    assert_mentions(&early.log(), &["no address 10.77.0.2"]);
    network.configure(1, "address add 10.77.0.2/24 dev eth0");
    settle([&early, &other]);
    wait_until("the record", || {
        early.resolve("secret1.node", "A") == ["10.77.0.2"]
    });
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn link_local_ipv6_addresses_are_enough() {
    let network = Network::new(3);
    for host in 0..3 {
        network.configure(host, "address flush dev eth0 scope global");
    }
    let nodes = Vec::from_iter((0..3).map(|host| unseeded(&network, host).running()));
    settle(&nodes);
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn nodes_on_one_hosts_loopback_find_each_other() {
    let network = Network::new(1);
    let node = |n: u8| {
        let node = unseeded(&network, 0).with("--name", format!("n{n}"));
        let node = node.with("--peer", format!("127.0.0.{n}:700{n}"));
        node.with("--dns", format!("127.0.0.{n}:53")).running()
    };
    settle(&[node(1), node(2)]);
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn a_cloned_disk_is_found_out_with_no_seed() {
    let network = Network::new(2);
    let (mut original, copy) = (unseeded(&network, 0).running(), unseeded(&network, 1));
    original.stop();
    crate::support::copy_folder(&original.data, &copy.data);
    settle(&[original.running(), copy.running()]);
}

#[test]
#[ignore = "needs root, iproute2, nftables, dig and tcpdump"]
fn beacons_give_nothing_away_and_draw_no_ping_from_another_cluster() {
    let network = Network::new(4);
    let silent = network.node(3).running();
    let (capture, said) = (silent.file("capture", ""), silent.file("said", ""));
    let mut tcpdump = network.command(3, "timeout");
    tcpdump.args("150 tcpdump -i eth0 -U -w - udp port 5353".split(' '));
    tcpdump.stdout(File::create(&capture).unwrap());
    tcpdump
        .stderr(File::create(&said).unwrap())
        .stdin(Stdio::null());
    let mut tcpdump = tcpdump.spawn().unwrap();
    wait_until("tcpdump", || {
        std::fs::read_to_string(&said)
            .unwrap()
            .contains("listening")
    });

    let ours = [0, 1].map(|host| unseeded(&network, host).running());
    let stranger = unseeded(&network, 2).without("--key-file").running();
    settle(&ours);
    for node in [&ours[0], &stranger] {
        wait_until("the other cluster to be heard", || {
            node.status().discovery.unwrap().other_key_at.is_some()
        });
    }
    let texts = || beacons(&std::fs::read(&capture).unwrap());
    wait_until("a dozen beacons", || texts().len() >= 12);
    let stop = format!("kill {}", tcpdump.id());
    crate::support::succeeds(std::process::Command::new("sh").args(["-c", &stop]));
    tcpdump.wait().unwrap();

    for status in [&ours[0], &stranger, &silent].map(Node::status) {
        assert_eq!(status.rejected_packets, 0);
    }
    assert_eq!(silent.status().successor, silent.status().id);
    let air = std::fs::read(&capture).unwrap();
    let id = ours[0].status().id;
    let id_bytes = u128::from_str_radix(&id, 16).unwrap().to_be_bytes();
    for secret in [&b"secret"[..], b"mesh", id.as_bytes(), &id_bytes] {
        assert!(!air.windows(secret.len()).any(|bytes| bytes == secret));
    }
    let texts = texts();
    let runs = Vec::from_iter(texts.iter().flat_map(|text| text.windows(8)));
    let distinct = std::collections::BTreeSet::from_iter(&runs);
    assert_eq!(
        distinct.len(),
        runs.len(),
        "two beacons have something in common"
    );
}

/// The TXT value of each announcement in a capture file, as a second decoder reads it.
fn beacons(capture: &[u8]) -> Vec<Vec<u8>> {
    let starts =
        (0..capture.len()).filter(|&at| capture[at..].starts_with(b"\0\0\x84\0\0\0\0\x04"));
    let messages =
        starts.filter_map(|at| hickory_proto::op::Message::from_vec(&capture[at..]).ok());
    let text = |message: hickory_proto::op::Message| match &message.answers[1].data {
        hickory_proto::rr::RData::TXT(text) => text.txt_data[0].to_vec(),
        other => panic!("{other:?}"),
    };
    messages.map(text).collect()
}
