//! This build takes over the data folders and backups of the released one.

use std::fs;
use std::net::TcpListener;

use serde_json::{Value, json};

use crate::cluster::{Cluster, Expected, Mode, await_answer, await_conflict};
use crate::support::{Node, RINGDNS, command, eventually, settle, succeeds};
use crate::{in_every_mode, released};

const NODES: usize = 4;
/// A node that is granted a name and revoked, and never runs.
const REVOKED: &str = "0123456789abcdef0123456789abcdef";

in_every_mode!(take_over_a_cluster);

/// Three of four released nodes are upgraded, each in another way. They are cut off meanwhile, so
/// no peer can supply what an upgrade lost.
fn take_over_a_cluster(mode: Mode) {
    let mut cluster = Cluster::start(mode, &[released().as_str(); NODES]);
    let service = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut expected = Expected::default();
    let doomed = write_records(&cluster, &service, &mut expected);
    rotate_keys(&cluster);
    revoke_a_node(&cluster);
    make_conflicts(&cluster, &mut expected);

    // From here on, a node's writes and tombstones are in its folder alone.
    isolate_all(&cluster);
    let upgrades = [after_a_clean_stop, after_a_crash, from_a_backup];
    for (index, upgrade) in upgrades.into_iter().enumerate() {
        let (node, last) = (&mut cluster.nodes[index], format!("last{index}"));
        node.ok(&["remove", &doomed[index]]);
        expected.set(&doomed[index], &[]);
        node.ok(&["set", &last, "A", "10.0.0.4"]);
        expected.set(&last, &["10.0.0.4"]);

        let before = state_of(node);
        upgrade(node);
        await_state(node, &before);
        await_answer(node, &last, &["10.0.0.4"]);
    }

    cluster.heal();
    cluster.await_answers(&expected);
    // The upgraded nodes can still write, and the administrator's key file still signs.
    for (index, node) in cluster.nodes.iter().enumerate() {
        let last = format!("last{index}");
        node.ok(&["set", &last, "A", "10.0.0.5"]);
        expected.set(&last, &["10.0.0.5"]);
    }
    if let Some(admin) = &cluster.admin {
        admin.grant(&cluster.nodes[0], &cluster.nodes[NODES - 1], "lab");
    }
    cluster.await_answers(&expected);
}

#[test]
#[ignore = "needs the released build: run .ci/released"]
fn a_backup_brings_the_cluster_key_that_the_node_made() {
    let mut node = Node::new().without("--key-file");
    node.program = released();
    node.start();
    node.ok(&["set", "a", "A", "10.0.0.1"]);
    let key = fs::read(node.data.join("cluster.key")).unwrap();
    let before = state_of(&node);
    from_a_backup(&mut node);
    await_state(&node, &before);

    let mut peer = Node::new().joining(&node);
    peer.program = released();
    let key_file = peer.file("cluster.key", key);
    let peer = peer.with("--key-file", key_file).running();
    settle([&node, &peer]);
    assert_eq!(peer.resolve("a", "A"), ["10.0.0.1"]);
}

fn after_a_clean_stop(node: &mut Node) {
    node.stop();
    node.program = RINGDNS.into();
    node.start();
}

fn after_a_crash(node: &mut Node) {
    node.kill();
    let log = fs::metadata(node.data.join("store.db-wal")).unwrap();
    assert!(log.len() > 0, "the last commits must be in the log");
    node.program = RINGDNS.into();
    node.start();
}

fn from_a_backup(node: &mut Node) {
    let backup = node.data.with_file_name("backup.tar").display().to_string();
    node.ok(&["backup", &backup]);
    node.kill();
    fs::remove_dir_all(&node.data).unwrap();
    node.program = RINGDNS.into();
    node.ok(&["restore", &backup]);
    node.start();
}

/// All that a node shows of what its data folder holds.
fn state_of(node: &Node) -> Value {
    let (status, grants) = (node.status(), node.json(&["grants"]));
    let grant_fields = ["node", "name", "quota_bytes", "revoked"];
    let registration_fields = [
        "name",
        "type",
        "value",
        "ttl",
        "check",
        "interval_ms",
        "health",
    ];
    json!({
        "id": status.id,
        "zones": status.zones,
        "keys": [status.keys.newest, status.keys.old],
        "token": fs::read_to_string(node.data.join("http.token")).unwrap(),
        "records": node.ok(&["export", "--local"]),
        "conflicts": only(&node.json(&["conflicts", "--local"]), &["name", "served", "losers"]),
        "members": only(&node.json(&["members"]), &["id", "name", "addresses"]),
        "registrations": only(&node.json(&["registrations"]), &registration_fields),
        "admin_key": grants["admin_key"],
        "grants": only(&grants["grants"], &grant_fields),
        "revoked": grants["revoked"],
        "placement": [status.placement.held, status.placement.unknown],
    })
}

/// Some fields of each object in a list. A later release may add others.
fn only(list: &Value, fields: &[&str]) -> Vec<Vec<Value>> {
    let pick = |item: &Value| {
        let field = |&name: &&str| item.get(name).expect(name).clone();
        fields.iter().map(field).collect()
    };
    list.as_array().unwrap().iter().map(pick).collect()
}

#[track_caller]
fn await_state(node: &Node, before: &Value) {
    eventually(&format!("the state {before}"), || {
        let now = state_of(node);
        (now == *before).then_some(()).ok_or(now.to_string())
    });
}

/// Has each node write and register. Returns a name of each, for it to remove later.
fn write_records(cluster: &Cluster, service: &TcpListener, expected: &mut Expected) -> Vec<String> {
    let check = format!("tcp:{}", service.local_addr().unwrap());
    let mut doomed = Vec::new();
    for (index, node) in cluster.nodes.iter().enumerate() {
        let [host, live, gone] = ["host", "live", "doomed"].map(|it| format!("{it}{index}"));
        node.set_many(&format!("bulk{index}-"), 25);
        node.ok(&["set", &host, "A", "10.0.0.1", "10.0.0.2", "--ttl", "1h"]);
        node.ok(&["add", &host, "MX", &format!("10 {host}")]);
        node.ok(&["set", &format!("*.{host}"), "CNAME", &host]);
        expected.set(&host, &["10.0.0.1", "10.0.0.2"]);

        let checked = [
            "--check",
            &check,
            "--interval-ms",
            "600000",
            "--timeout-ms",
            "60000",
        ];
        node.ok(&[
            &["register", &live, "A", "10.0.0.3", "--ttl", "7"],
            &checked[..],
        ]
        .concat());
        expected.set(&live, &["10.0.0.3"]);

        node.ok(&["set", &gone, "A", "10.0.0.1"]);
        expected.set(&gone, &["10.0.0.1"]);
        doomed.push(gone);
    }
    cluster.await_answers(expected);
    doomed
}

/// Leaves each keyring with a newest key and an old one. That of `--key-file` is retired.
fn rotate_keys(cluster: &Cluster) {
    let add_a_key = || {
        let key = succeeds(command(None, &released()).arg("keygen"));
        for node in &cluster.nodes {
            node.ok(&["key", "add", &node.file("new.key", &key)]);
        }
    };
    add_a_key();
    for node in &cluster.nodes {
        node.ok(&["key", "retire", "--force"]);
    }
    add_a_key();
    cluster.settle();
}

fn revoke_a_node(cluster: &Cluster) {
    let Some(admin) = &cluster.admin else { return };
    cluster.nodes[0].ok(&admin.signing(&["grant", REVOKED, "lost", "--quota", "4096"]));
    cluster.nodes[0].ok(&admin.signing(&["revoke", REVOKED, "--discard"]));
    for node in &cluster.nodes {
        eventually("the revocation to arrive", || {
            let grants = node.json(&["grants"]);
            (grants["revoked"] == json!([REVOKED]))
                .then_some(())
                .ok_or(grants)
        });
    }
}

/// Gives each node a conflict with its successor, at a name that both hold.
fn make_conflicts(cluster: &Cluster, expected: &mut Expected) {
    let ring = cluster.ring();
    let label = |index| ring.label(&format!("contested{index}-"), |holders| holders[0] == index);
    let labels: Vec<_> = (0..NODES).map(label).collect();
    isolate_all(cluster);
    for label in &labels {
        for (holder, value) in ring
            .holders(label)
            .into_iter()
            .zip(["10.1.0.1", "10.1.0.2"])
        {
            cluster.nodes[holder].ok(&["set", label, "A", value]);
        }
        expected.set(label, &["10.1.0.2"]);
    }
    cluster.heal();
    for label in &labels {
        for holder in ring.holders(label) {
            await_conflict(&cluster.nodes[holder], label, "10.1.0.1");
        }
    }
    cluster.await_answers(expected);
}

fn isolate_all(cluster: &Cluster) {
    cluster.split(&Vec::from_iter((0..NODES).map(|node| vec![node])));
}
