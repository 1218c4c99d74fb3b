//! Recovery does no harm: restoring, moving a folder to another cluster, and being killed.

use std::fs;
use std::process::Stdio;

use crate::support::doctor::diagnoses;
use crate::support::{Node, assert_mentions, ringdns, settle, succeeds, wait_until};

fn beside(node: &Node, name: &str) -> String {
    node.data.with_file_name(name).display().to_string()
}

fn new_key(node: &Node) -> String {
    node.file("new.key", succeeds(&mut ringdns(&["keygen"])))
}

/// Returns what the command said.
fn restore(node: &Node, args: &[&str]) -> String {
    let output = node.cli(&[&["restore"], args].concat()).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

fn registered(node: &Node) -> Vec<String> {
    let list = node.json(&["registrations"]);
    let names = list.as_array().unwrap().iter().map(|it| &it["name"]);
    names.map(|name| name.as_str().unwrap().into()).collect()
}

#[test]
fn a_restore_keeps_the_later_keys_and_registrations_of_the_folder_but_not_of_a_stranger() {
    let mut node = Node::new().without("--key-file").running();
    node.ok(&["register", "ended", "A", "192.0.2.1"]);
    let (file, old_id) = (beside(&node, "old.tar"), node.status().keys.newest);
    node.ok(&["backup", &file]);
    node.ok(&["deregister", "ended"]);
    node.ok(&["key", "add", &new_key(&node)]);
    node.ok(&["key", "retire"]);
    let new_id = node.status().keys.newest;
    node.kill();

    assert_mentions(
        &restore(&node, &[&file, "--force"]),
        &["stay retired", &new_id],
    );
    node.start();
    let keys = node.status().keys;
    assert_eq!((keys.newest, keys.old), (new_id, vec![]));
    assert!(registered(&node).is_empty() && node.resolve("ended", "A").is_empty());

    let mut stranger = Node::new().without("--key-file").running();
    stranger.stop();
    assert_mentions(
        &restore(&stranger, &[&file, "--force"]),
        &[&old_id, "--key-file"],
    );
    stranger.start();
    assert_eq!(stranger.status().keys.newest, old_id);
    assert_eq!(stranger.resolve("ended", "A"), ["192.0.2.1"]);
}

#[test]
fn a_node_whose_disk_died_learns_from_its_peers_what_has_ended_and_what_was_retired() {
    let peer = Node::started();
    let mut node = Node::new().joining(&peer).running();
    let (file, key) = (beside(&node, "old.tar"), new_key(&node));
    node.ok(&["register", "ended", "A", "192.0.2.1"]);
    node.ok(&["register", "kept", "A", "192.0.2.2"]);
    node.ok(&["key", "add", &key]);
    node.ok(&["backup", &file]);
    node.ok(&["deregister", "ended"]);
    peer.ok(&["key", "add", &key]);
    settle([&peer, &node]);
    peer.ok(&["key", "retire", "--force"]);
    node.kill();

    fs::remove_dir_all(&node.data).unwrap();
    restore(&node, &[&file]);
    node.start();
    wait_until("the node to know better", || {
        assert!(peer.resolve("ended", "A").is_empty());
        registered(&node) == ["kept.mesh.internal."] && node.status().keys.old.is_empty()
    });
    node.ok(&["register", "ended", "A", "192.0.2.1"]);
    node.kill();
    node.start();
    assert_eq!(node.resolve("ended", "A"), ["192.0.2.1"]);
    assert_eq!(peer.resolve("kept", "A"), ["192.0.2.2"]);
}

#[test]
fn a_folder_under_another_clusters_key_warns_and_then_joins_when_told_to() {
    let other = Node::new();
    let key = new_key(&other);
    let other = other.with("--key-file", &key).running();
    let mut spare = Node::new().joining(&other).running();
    spare.set_many("foreign", 2);
    wait_until("a rejection", || other.status().rejected_packets > 0);
    spare.stop();

    let mut spare = spare.with("--key-file", &key);
    let said = ["foreign-records", "2 names", "stop the node now"];
    diagnoses(spare.doctor(), &[], &said);
    spare.start();
    assert_mentions(&spare.log(), &said[1..]);
    assert_eq!(spare.json(&["status"])["foreign_records"]["names"], 2);
    assert_mentions(&spare.ok(&["status"]), &["never had"]);
    spare.ok(&["key", "add", &key]);
    assert_eq!(spare.json(&["status"])["foreign_records"]["held"], false);
    settle([&other, &spare]);
    diagnoses(spare.doctor(), &[], &said[..2]);
    let findings = other.doctor().output().unwrap().stdout;
    assert!(!String::from_utf8(findings).unwrap().contains("wrong key"));

    spare.stop();
    spare.start();
    assert!(spare.json(&["status"])["foreign_records"].is_null());
}

#[test]
fn crossed_keys_settle_on_one() {
    let (red, blue) = (Node::new(), Node::new());
    let (red_key, blue_key) = (new_key(&red), new_key(&blue));
    let red = red.with("--key-file", &red_key).running();
    let blue = blue.with("--key-file", &blue_key).joining(&red).running();
    red.ok(&["key", "add", &blue_key]);
    blue.ok(&["key", "add", &red_key]);
    settle([&red, &blue]);
    for node in [&red, &blue] {
        wait_until("the peer to answer", || {
            node.cli(&["key", "retire"])
                .output()
                .unwrap()
                .status
                .success()
        });
    }
    assert_eq!(red.json(&["key", "list"]), blue.json(&["key", "list"]));
    blue.ok(&["set", "after", "A", "192.0.2.1"]);
    settle([&red, &blue]);
}

#[test]
fn a_backup_that_is_killed_leaves_a_whole_file_or_none_and_nothing_else() {
    let mut node = Node::started();
    node.set_many("name", 3000);
    for is_running in [true, false] {
        if !is_running {
            node.kill();
        }
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("backup.tar");
        let mut backup = node.cli(&["backup", file.to_str().unwrap()]);
        let backup = backup.env("TMPDIR", folder.path()).stderr(Stdio::null());
        let mut backup = backup.spawn().unwrap();
        let entries = || fs::read_dir(folder.path()).unwrap().count();
        while entries() == 0 && backup.try_wait().unwrap().is_none() {}
        backup.kill().unwrap();
        backup.wait().unwrap();
        assert_eq!(entries(), 1);
        assert_mentions(
            &restore(&Node::new(), &[file.to_str().unwrap()]),
            &["3002 names"],
        );
    }
}
