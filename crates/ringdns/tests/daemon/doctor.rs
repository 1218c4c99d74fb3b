//! `ringdns doctor` and `ringdns config check`, as far as they need no network of their own.

use std::fs;
use std::net::{TcpListener, UdpSocket};

use crate::support::doctor::diagnoses;
use crate::support::{
    Node, assert_mentions, copy_folder, exits_with, ringdns, settle, succeeds, wait_until,
};

#[test]
fn a_sound_cluster_has_no_problem_with_or_without_the_node_running() {
    let seed = Node::started();
    let mut node = Node::new().joining(&seed).running();
    settle([&seed, &node]);
    let answers = format!("{}:17653 answers", seed.ip);
    diagnoses(node.cli(&["doctor"]), &[], &["is running", &answers]);

    node.stop();
    let node = node.without("--join");
    let listing = || fs::read_dir(&node.data).unwrap().count();
    let (files, store) = (listing(), fs::read(node.data.join("store.db")).unwrap());
    diagnoses(node.doctor(), &[], &["not-running", &answers]);
    assert_eq!(listing(), files);
    assert!(fs::read(node.data.join("store.db")).unwrap() == store);
}

#[test]
fn a_wrong_key_is_named_and_draws_no_reply() {
    let seed = Node::started();
    let mut node = Node::new().joining(&seed);
    let key = node.file("other.key", "ab".repeat(32));
    node = node.with("--key-file", key);
    diagnoses(node.doctor(), &["no-answer"], &["another cluster key"]);
    assert!(!node.data.exists());

    node.start();
    let named = format!("the node at {} seals", node.ip);
    let cure = [&named, "--key-file", &seed.status().keys.newest];
    diagnoses(seed.doctor(), &["wrong-key"], &cure);
    assert_eq!(node.status().rejected_packets, 0, "the seed replied");

    let keyless = Node::new().joining(&seed).without("--key-file");
    diagnoses(keyless.doctor(), &["wrong-key"], &["has no cluster key"]);
}

#[test]
fn a_seed_that_is_down_is_not_taken_for_a_wrong_key() {
    let node = Node::new().joining(&Node::new()).running();
    diagnoses(node.doctor(), &["closed-port"], &["no node listens"]);
    let output = node.doctor().output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert_mentions(&text, &["PROBLEM ", "cure:  Start ringdns"]);
}

#[test]
fn a_clone_is_named_before_it_starts_and_after_it_has_given_way() {
    let mut original = Node::started();
    original.stop();
    let mut clone = Node::new().joining(&original);
    copy_folder(&original.data, &clone.data);
    original.start();
    let id = original.status().id;
    diagnoses(clone.doctor(), &["cloned-identity"], &[&id, "node.key"]);

    clone.start();
    wait_until("a new id", || clone.status().id != id);
    diagnoses(
        clone.doctor(),
        &[],
        &["cloned-identity", "this node took a new id"],
    );
}

#[test]
fn a_node_that_is_its_own_seed_is_no_clone() {
    let node = Node::new();
    let own_address = format!("{}:17653", node.ip);
    let mut node = node.with("--join", own_address);
    node.start();
    diagnoses(node.doctor(), &[], &["is this node"]);
    node.stop();
    diagnoses(node.doctor(), &[], &["is this node"]);
}

#[test]
fn what_keeps_a_node_from_starting_is_named() {
    let mut node = Node::started();
    node.stop();
    fs::write(node.data.join("store.db"), "junk").unwrap();
    let _dns = TcpListener::bind((node.ip, 15300)).unwrap();
    let _peer = UdpSocket::bind((node.ip, 17653)).unwrap();
    let store = format!("{}/store.db is damaged", node.data.display());
    let us = format!(
        "(process {}) listens on {}:15300",
        std::process::id(),
        node.ip
    );
    let codes = ["unreadable-file", "port-taken", "port-taken"];
    diagnoses(node.doctor(), &codes, &[&store, &us]);
}

#[test]
fn config_check_finds_what_a_start_would_and_changes_nothing() {
    let node = Node::new();
    let check = |text: &str| ringdns(&["config", "check", &node.file("ringdns.toml", text)]);
    let sound = "data = 'data'\nkey-file = 'shared.key'\ndns = ['0.0.0.0:53', '[::]:53']";
    assert_mentions(&succeeds(&mut check(sound)), &["ringdns.toml is valid"]);
    assert!(!node.data.exists());
    for (text, cause) in [
        ("\njion = 'a'", "line 2"),
        ("zone = []", "at least one zone"),
        ("key-file = 'missing.key'", "missing.key"),
        ("tsig-key-file = 'shared.key'", "not a TSIG key file"),
        (
            "[[allow-update]]\nkey = 'dhcp'",
            "no --tsig-key-file defines",
        ),
        ("forward = '127.0.0.1:5300'", "is this node"),
        ("dns = ['0.0.0.0:53', '127.0.0.1:53']", "same port"),
    ] {
        assert_mentions(&exits_with(1, &mut check(text)), &[cause]);
    }
    exits_with(1, check(sound).env("RINGDNS_KEY_FILE", "missing.key"));
}
