//! Several daemons together.

use std::io::ErrorKind;
use std::net::UdpSocket;

use crate::support::{Node, PATIENCE, assert_mentions, copy_folder, settle, wait_until};

#[test]
fn a_write_on_any_node_is_served_by_all() {
    let a = Node::started();
    a.set_many("early", 500);
    let b = Node::new().joining(&a).running();
    let c = Node::new().joining(&b).joining(&a).running();
    settle([&a, &b, &c]);
    assert_eq!(c.resolve("early499", "TXT"), ["x"]);

    c.ok(&["set", "late", "A", "10.0.0.1"]);
    b.ok(&["remove", "early0"]);
    settle([&a, &b, &c]);
    assert_eq!(a.resolve("late", "A"), ["10.0.0.1"]);
    assert!(a.resolve("early0", "TXT").is_empty());
    assert_eq!(
        a.resolve("mesh.internal.", "SOA"),
        c.resolve("mesh.internal.", "SOA")
    );
    assert_eq!(a.ok(&["conflicts"]), "");
}

#[test]
fn a_seed_that_is_down_is_retried_and_one_that_is_the_node_itself_is_harmless() {
    let mut seed = Node::new();
    let node = Node::new().joining(&seed);
    let own_address = format!("{}:17653", node.ip);
    let node = node.and("--join", own_address).running();
    node.ok(&["set", "a", "A", "10.0.0.1"]);
    seed.start();
    settle([&seed, &node]);
    assert_eq!(seed.resolve("a", "A"), ["10.0.0.1"]);
    assert_eq!(node.status().clashes, []);
}

#[test]
fn a_seed_may_be_a_host_name() {
    let seed = Node::new().with("--peer", "127.0.0.1:0").running();
    let name = format!("localhost:{}", seed.status().listen.peer.port());
    let node = Node::new().with("--join", name).running();
    settle([&seed, &node]);
}

#[test]
fn restarted_nodes_find_each_other_with_no_seed() {
    let mut seed = Node::started();
    let [mut a, mut b] = [(); 2].map(|()| Node::new().joining(&seed).running());
    seed.ok(&["set", "learned", "A", "10.0.0.1"]);
    settle([&seed, &a, &b]);
    a.stop();
    b.stop();
    seed.kill();

    let a = a.without("--join").running();
    assert_eq!(a.resolve("learned", "A"), ["10.0.0.1"]);
    a.ok(&["set", "new", "A", "10.0.0.2"]);
    let b = b.without("--join").running();
    settle([&a, &b]);
    assert_eq!(b.resolve("new", "A"), ["10.0.0.2"]);
}

#[test]
fn set_against_set_has_one_winner_and_a_listed_loser() {
    let (a, mut b) = (Node::started(), Node::started());
    a.ok(&["set", "x", "A", "10.0.0.1"]);
    b.ok(&["set", "x", "A", "10.0.0.2"]);
    b.stop();
    let b = b.joining(&a).running();
    settle([&a, &b]);

    let conflicts = a.json(&["conflicts"]);
    assert_eq!(conflicts, b.json(&["conflicts"]));
    assert_eq!(conflicts[0]["name"], "x.mesh.internal.");
    assert_eq!(conflicts[0]["losers"][0]["values"][0], "10.0.0.1");
    assert_eq!(conflicts[0]["losers"][0]["writer"], a.status().id);
    assert_eq!(a.resolve("x", "A"), ["10.0.0.2"]);
    assert_mentions(
        &b.ok(&["conflicts"]),
        &["served  A 10.0.0.2", "lost    A 10.0.0.1"],
    );

    a.ok(&["set", "x", "A", "10.0.0.2"]);
    settle([&a, &b]);
    assert_eq!(b.ok(&["conflicts"]), "");
}

#[test]
fn a_node_with_another_key_gets_no_reply_and_no_data() {
    let member = Node::started();
    member.ok(&["set", "secret", "A", "10.0.0.1"]);
    let alone = member.status();

    // Takes a node's first packet to the member, and returns the socket that a reply would reach.
    let relay_greeting_of = |node: Node| {
        let [seed, relay] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        seed.set_read_timeout(Some(PATIENCE)).unwrap();
        let _node = node.with("--join", seed.local_addr().unwrap()).running();
        let mut packet = [0; 2000];
        let length = seed.recv(&mut packet).unwrap();
        relay.send_to(&packet[..length], alone.listen.peer).unwrap();
        relay
    };
    let stranger_relay = relay_greeting_of(Node::new().without("--key-file"));
    for junk in [&[][..], &[1], &[1; 41], &[0xff; 9000]] {
        stranger_relay.send_to(junk, alone.listen.peer).unwrap();
    }
    wait_until("all five to be rejected", || {
        member.status().rejected_packets == 5
    });

    // Packets are handled in order, so a reply to the stranger would have come before this one.
    let friend_relay = relay_greeting_of(Node::new());
    friend_relay.set_read_timeout(Some(PATIENCE)).unwrap();
    friend_relay.recv(&mut [0; 2000]).unwrap();
    stranger_relay.set_nonblocking(true).unwrap();
    assert_eq!(
        stranger_relay.recv(&mut [0; 2000]).unwrap_err().kind(),
        ErrorKind::WouldBlock
    );

    let stranger = Node::new().without("--key-file").joining(&member).running();
    stranger.ok(&["set", "planted", "A", "10.0.0.2"]);
    wait_until("the stranger to have tried twice", || {
        member.status().rejected_packets >= 7
    });
    assert!(stranger.resolve("secret", "A").is_empty());
    assert_eq!(member.status().digest, alone.digest);
    assert_mentions(&member.log(), &["another cluster key"]);
}

#[test]
fn a_copied_data_folder_loses_no_write_and_the_clash_is_reported_and_resolved() {
    let mut original = Node::started();
    original.ok(&["add", "x", "A", "10.0.0.1"]);
    let shared_id = original.status().id;
    original.stop();
    let mut copy = Node::new();
    copy_folder(&original.data, &copy.data);

    original.start();
    copy.start();
    original.ok(&["add", "x", "A", "10.0.0.2"]);
    copy.ok(&["add", "x", "A", "10.0.0.3"]);
    copy.stop();
    let mut nodes = [copy.joining(&original).running(), original];
    settle(&nodes);
    for node in &nodes {
        assert_eq!(node.resolve("x", "A"), ["10.0.0.1", "10.0.0.2", "10.0.0.3"]);
    }

    nodes.sort_by_key(|node| node.status().id == shared_id);
    let [renamed, kept] = &mut nodes;
    assert_eq!(kept.status().id, shared_id);
    let status = renamed.status();
    assert!(status.clashes[0].gave_way && status.clashes[0].id == shared_id);
    assert_mentions(&renamed.log(), &["identity clash", &status.id]);
    renamed.kill();
    renamed.start();
    assert_eq!(renamed.status().id, status.id);
}

#[test]
fn a_write_on_a_restored_backup_survives() {
    let mut peer = Node::started();
    let mut node = Node::new().joining(&peer).running();
    node.ok(&["add", "x", "A", "10.0.0.1"]);
    node.ok(&["add", "gone", "A", "10.0.0.1"]);
    node.stop();
    let backup = tempfile::tempdir().unwrap();
    copy_folder(&node.data, backup.path());

    node.start();
    node.ok(&["add", "x", "A", "10.0.0.2"]);
    node.ok(&["remove", "gone"]);
    settle([&peer, &node]);
    peer.stop();
    node.stop();

    copy_folder(backup.path(), &node.data);
    node.start();
    node.ok(&["add", "x", "A", "10.0.0.3"]);
    peer.start();
    settle([&peer, &node]);
    assert_eq!(peer.resolve("x", "A"), ["10.0.0.1", "10.0.0.2", "10.0.0.3"]);
    assert!(node.resolve("gone", "A").is_empty());
    assert_eq!(node.status().clashes, []);
}

#[test]
fn nodes_peer_and_answer_over_ipv6() {
    if let Err(error) = UdpSocket::bind("[::1]:0") {
        return println!("this machine has no IPv6 loopback: {error}");
    }
    let on_ipv6 = || {
        Node::new()
            .with("--peer", "[::1]:0")
            .with("--dns", "[::1]:0")
    };
    let a = on_ipv6().running();
    let b = on_ipv6().with("--join", a.status().listen.peer).running();
    a.ok(&["set", "six", "AAAA", "fd00::6"]);
    settle([&a, &b]);
    assert_eq!(b.resolve("six", "AAAA"), ["fd00::6"]);
}
