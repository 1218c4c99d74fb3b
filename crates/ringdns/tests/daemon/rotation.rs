//! Changing the cluster key of running nodes, and keeping secrets.

use std::fs;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::admin::Admin;
use crate::support::{Node, assert_mentions, exchange, ringdns, settle, succeeds, wait_until};

fn new_key(node: &Node) -> String {
    node.file("new.key", succeeds(&mut ringdns(&["keygen"])))
}

fn behind(node: &Node) -> Vec<String> {
    let keys = node.json(&["key", "list"]);
    let peers = keys["behind"].as_array().unwrap().iter();
    let address = |peer: &serde_json::Value| peer["address"].as_str().unwrap().into();
    peers.map(address).collect()
}

#[test]
fn the_key_changes_under_a_running_cluster_and_the_old_one_stays_retired() {
    let mut first = Node::started();
    let second = Node::new().joining(&first).running();
    let stolen = Node::new().joining(&first).running();
    settle([&first, &second, &stolen]);
    let (key, old_id) = (new_key(&first), first.status().keys.newest);
    let stolen_address = stolen.status().listen.peer.to_string();

    first.ok(&["key", "add", &key]);
    first.stop();
    first.start();
    first.ok(&["set", "during", "A", "10.0.0.1"]);
    settle([&first, &second, &stolen]);
    assert_eq!(behind(&first).len(), 2);
    second.ok(&["key", "add", &key]);
    for node in [&first, &second] {
        wait_until("one peer behind", || behind(node) == [&*stolen_address]);
        let shown = format!("{stolen_address} last used {old_id}");
        assert_mentions(&node.ok(&["status"]), &[&shown]);
        let said = node.fails(&["key", "retire"]);
        assert_mentions(&said, &[&stolen_address, "--force"]);
    }
    for node in [&first, &second] {
        assert_eq!(node.json(&["key", "retire", "--force"])["old"], json!([]));
    }

    first.kill();
    first.start();
    assert_mentions(&first.log(), &["holds a retired key"]);
    stolen.ok(&["set", "intruder", "A", "10.6.6.6"]);
    second.ok(&["set", "after", "A", "10.0.0.2"]);
    settle([&first, &second]);
    settle([&stolen]);
    wait_until("a rejection", || first.status().rejected_packets > 0);
    assert!(first.resolve("intruder", "A").is_empty());
    assert!(stolen.resolve("after", "A").is_empty());
    assert_eq!(first.resolve("after", "A"), ["10.0.0.2"]);
}

#[test]
fn secrets_stay_in_private_files() {
    let admin = Admin::new();
    let node = admin.govern(Node::new().without("--key-file"));
    let node = node.with("--log", "debug").running();
    let read = |path: &dyn AsRef<std::path::Path>| fs::read_to_string(path).unwrap();
    let (own_key, key) = (node.data.join("cluster.key"), new_key(&node));
    let node_key = node.data.join("node.key");
    let secrets = [
        read(&admin.key_file),
        read(&own_key),
        read(&key),
        read(&node_key),
    ];

    let id = node.status().id;
    let mut shown = node.ok(&["key", "add", &key]);
    shown += &node.ok(&["status", "--json"]);
    shown += &node.ok(&["key", "retire"]);
    shown += &node.ok(&admin.signing(&["grant", &id, "@"]));
    shown += &node.ok(&admin.signing(&["revoke", &id]));
    shown += &node.fails(&["key", "add", &admin.key_file]);
    shown += &node.fails(&["revoke", &id, "--admin-key-file", &key]);
    let misshapen = json!(secrets[2]).to_string();
    shown += &node.http("POST", "/v1/keys", &misshapen).unwrap().1;
    shown += &fs::read_to_string(format!("/proc/{}/cmdline", node.pid())).unwrap_or_default();
    shown += &node.log();
    let ends = secrets
        .each_ref()
        .map(|text| &text[text.len() - 17..][..16]);
    for end in ends {
        assert!(!shown.contains(end), "{end} is in: {shown}");
    }

    assert_eq!(read(&own_key), read(&key), "new nodes copy this file");
    for entry in fs::read_dir(&node.data).unwrap().map(Result::unwrap) {
        let mode = entry.metadata().unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600, "{entry:?}");
        let held = fs::read(entry.path()).unwrap_or_default();
        assert!(!String::from_utf8_lossy(&held).contains(ends[0]));
    }
    let http = TcpStream::connect(node.status().listen.http.unwrap()).unwrap();
    assert_ne!(exchange(http, "GET", "/v1/keys", "").unwrap().0, 200);
}

#[test]
fn an_address_that_a_peer_only_advertises_does_not_hold_up_retiring() {
    let advertising = |spare| Node::new().with("--advertise", spare);
    let mut first = advertising("127.0.0.250").running();
    let mut second = advertising("127.0.0.251").joining(&first).running();
    settle([&first, &second]);
    let key = new_key(&first);
    second.ok(&["key", "add", &key]);
    first.ok(&["key", "add", &key]);
    // A node that is alone tries the addresses in the node records that it holds.
    second.kill();
    first.stop();
    first.start();
    wait_until("both addresses to be tried", || behind(&first).len() == 2);
    second.start();
    wait_until("nobody to be behind", || behind(&first).is_empty());
    first.ok(&["key", "retire"]);
}
