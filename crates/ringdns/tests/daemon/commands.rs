//! What each command does, prints and refuses.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::{Node, assert_mentions, exits_with, ringdns, succeeds};

#[test]
fn set_add_and_remove_are_served_when_they_return() {
    let node = Node::started();
    let printed = node.ok(&["set", "web", "A", "10.0.0.1", "10.0.0.2", "--ttl", "5m"]);
    let lines =
        "web.mesh.internal.\t300\tIN\tA\t10.0.0.1\nweb.mesh.internal.\t300\tIN\tA\t10.0.0.2\n";
    assert_eq!(printed, lines);
    assert_eq!(node.ok(&["get", "web"]), lines);
    assert_eq!(node.resolve("web", "A"), ["10.0.0.1", "10.0.0.2"]);

    node.ok(&["add", "WEB.mesh.internal", "a", "10.0.0.3"]);
    node.ok(&["remove", "web.mesh.internal.", "A", "10.0.0.1"]);
    assert_eq!(node.resolve("web", "A"), ["10.0.0.2", "10.0.0.3"]);

    node.ok(&["set", "web", "A", "10.0.0.4"]);
    node.ok(&["add", "web", "AAAA", "fd00::4"]);
    let expected =
        json!([{"name": "web.mesh.internal.", "type": "A", "ttl": 300, "values": ["10.0.0.4"]}]);
    assert_eq!(node.json(&["get", "web", "A"]), expected);

    node.ok(&["remove", "web", "A"]);
    assert!(node.resolve("web", "A").is_empty());
    assert_eq!(node.resolve("web", "AAAA"), ["fd00::4"]);

    assert_eq!(node.json(&["remove", "web"])["writes"], 1);
    assert_eq!(node.json(&["remove", "web"])["writes"], 0);
    assert!(node.resolve("web", "AAAA").is_empty());
    assert_mentions(&node.fails(&["get", "web"]), &["web has no records"]);
}

#[test]
fn a_bad_name_or_value_is_named_and_changes_nothing() {
    let node = Node::started();
    node.ok(&["set", "web", "A", "10.0.0.1"]);
    let before = node.status().digest;
    let long_label = "x".repeat(64);
    let cases: [(&[&str], &str); 12] = [
        (&["set", "web", "A", "10.0.0.2", "10.0.0.256"], "10.0.0.256"),
        (&["add", "web", "MX", "mail"], "mail"),
        (&["add", "web", "MX", "10", "mail"], "one value: '10 mail'"),
        (&["add", "web", "AAA", "::1"], "AAA"),
        (&["add", "web", "CNAME", "other"], "web.mesh.internal."),
        (&["set", "alias", "CNAME", "one", "two"], "only one CNAME"),
        (&["set", "a..b", "A", "10.0.0.2"], "a..b"),
        (&["set", &long_label, "A", "10.0.0.2"], &long_label),
        (
            &["set", "a.example.", "A", "10.0.0.2"],
            "a.example. is in no zone",
        ),
        (&["remove", "a.example."], "a.example. is in no zone"),
        (&["remove", "web", "A", "ten"], "ten"),
        (&["remove", "mesh.internal"], "apex"),
    ];
    for (args, cause) in cases {
        assert_mentions(&node.fails(args), &[cause]);
    }
    assert_eq!(node.status().digest, before);
}

#[test]
fn wrong_usage_exits_with_2() {
    let cases: [(&[&str], &str); 7] = [
        (&[], "Usage"),
        (&["frobnicate"], "frobnicate"),
        (&["set", "web", "A"], "VALUE"),
        (&["set", "web", "A", "10.0.0.1", "--ttl", "soon"], "soon"),
        (&["serve", "--replicas", "0"], "from 1 to 8"),
        (&["serve", "--dns", "127.0.0.1"], "127.0.0.1"),
        (&["serve", "--join", "seed:port"], "seed:port"),
    ];
    for (args, cause) in cases {
        assert_mentions(&exits_with(2, &mut ringdns(args)), &[cause]);
    }
}

#[test]
fn with_no_node_running_the_error_says_how_to_start_one() {
    let mut node = Node::new();
    let advice = format!("ringdns serve --data {}", node.data.display());
    assert_mentions(&node.fails(&["status"]), &[&advice]);
    node.start();
    node.kill();
    assert_mentions(&node.fails(&["set", "a", "A", "10.0.0.1"]), &[&advice]);
}

#[test]
fn list_and_export_are_sorted_and_keep_to_their_zone() {
    let node = Node::new()
        .with("--zone", "one.test")
        .and("--zone", "two.test")
        .running();
    node.ok(&["set", "z", "TXT", r#""a \"quoted\" word; and more""#]);
    node.ok(&["set", "a", "MX", "10 z"]);
    node.ok(&["set", "b.two.test", "A", "10.0.0.1"]);
    let owners = |text: String| -> Vec<String> {
        let records = text.lines().filter(|line| !line.starts_with(['$', ';']));
        let mut owners: Vec<_> = records
            .filter_map(|line| line.split_whitespace().next())
            .collect();
        owners.dedup();
        owners.into_iter().map(String::from).collect()
    };
    let one = ["one.test.", "a.one.test.", "z.one.test."];
    let two = ["two.test.", "b.two.test."];
    let own = format!("{}.node.one.test.", node.status().name);
    let all = [&one[..2], &[own.as_str()], &one[2..], &two].concat();
    assert_eq!(owners(node.ok(&["list"])), all);
    assert_eq!(owners(node.ok(&["list", "two.test"])), two);
    assert_eq!(owners(node.ok(&["export", "two.test."])), two);

    let export = node.ok(&["export"]);
    assert_mentions(
        &export,
        &["10 z.one.test.", r#""a \"quoted\" word; and more""#, "SOA"],
    );
    assert_eq!(node.json(&["export"]), export);
    assert_eq!(owners(export), one);
    assert_mentions(
        &node.fails(&["list", "three.test"]),
        &["three.test. is not a zone"],
    );
}

#[test]
fn an_soa_makes_a_zone_and_its_removal_ends_it() {
    let mut node = Node::started();
    node.ok(&[
        "set",
        "lab.test.",
        "SOA",
        "ns.lab.test. root.lab.test. 1 60 60 600 5",
    ]);
    node.ok(&["set", "pc.lab.test", "A", "10.0.0.1"]);
    assert_eq!(node.resolve("pc.lab.test.", "A"), ["10.0.0.1"]);
    node.ok(&["remove", "lab.test", "SOA"]);
    assert!(node.resolve("pc.lab.test.", "A").is_empty());
    assert_eq!(node.json(&["remove", "pc.lab.test."])["writes"], 1);

    node.ok(&["remove", "@", "SOA"]);
    assert!(node.status().zones.is_empty());
    node.stop();
    node.start();
    assert_eq!(node.status().zones, ["mesh.internal."]);
}

#[test]
fn a_lone_node_is_its_own_ring() {
    let node = Node::new().with("--name", "Alpha").running();
    node.ok(&["set", "a", "A", "10.0.0.1"]);
    node.ok(&["set", "b", "A", "10.0.0.1"]);
    node.ok(&["remove", "b"]);
    let status = node.json(&["status"]);
    let id = status["id"].as_str().unwrap();
    assert!(id.len() == 32 && id.bytes().all(|byte| b"0123456789abcdef".contains(&byte)));
    for field in ["partition", "successor", "predecessor"] {
        assert_eq!(status[field], id);
    }
    assert_eq!(status["names"], 3, "the apex, a, and the node record");
    assert_mentions(
        &node.ok(&["status"]),
        &[id, "alpha", status["digest"].as_str().unwrap()],
    );
    assert_eq!(node.json(&["conflicts"]), json!([]));
}

#[test]
fn keygen_makes_private_keys_and_replaces_none() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("key");
    assert_eq!(succeeds(ringdns(&["keygen"]).arg(&file)), "");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let key = fs::read_to_string(&file).unwrap();
    assert_mentions(
        &exits_with(1, ringdns(&["keygen"]).arg(&file)),
        &["already exists"],
    );
    assert_eq!(fs::read_to_string(&file).unwrap(), key);

    let printed = succeeds(&mut ringdns(&["keygen"]));
    assert_eq!((printed.len(), key.len()), (65, 65));
    assert_ne!(printed, key);
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let node = Node::started();
    for args in [&["list"][..], &["export"], &["status", "--json"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(exits_with(0, node.cli(args).stdout(writer)), "");
    }
}
