//! A zone's serial across restarts and restores, and the warnings where it must step back.

use hickory_proto::rr::RData;

use crate::support::admin::Admin;
use crate::support::{Node, assert_mentions, settle, wait_until};

const ADVICE: [&str; 2] = ["rndc retransfer", "knotc zone-retransfer"];

fn serial(node: &Node) -> u32 {
    match &node.query("mesh.internal.", "SOA").answers[0].data {
        RData::SOA(soa) => soa.serial,
        other => panic!("{other} is no SOA"),
    }
}

/// What a command that succeeds says beside its output.
fn notes(node: &Node, args: &[&str]) -> String {
    let output = node.cli(args).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn the_serial_holds_when_killed_nodes_start_under_an_administrator() {
    let first = Node::started();
    let second = Node::new().joining(&first).running();
    first.set_many("web", 20);
    settle([&first, &second]);
    let (before, admin) = (serial(&second), Admin::new());

    let nodes = [first, second].map(|mut node| {
        node.kill();
        admin.govern(node).running()
    });
    assert!(nodes.iter().all(|node| serial(node) >= before));
    // The records are gone until they are granted, which is a change.
    wait_until("a rise", || nodes.iter().all(|node| serial(node) > before));
    let newcomer = admin.govern(Node::new()).joining(&nodes[0]).running();
    wait_until("one serial", || {
        nodes.iter().all(|node| serial(node) == serial(&newcomer))
    });
}

#[test]
fn a_restore_goes_on_from_the_folders_serial_or_says_what_secondaries_need() {
    let mut node = Node::started();
    let backup = node.data.with_file_name("old.tar").display().to_string();
    node.ok(&["backup", &backup]);
    node.set_many("web", 20);
    let before = serial(&node);
    node.stop();

    assert!(!notes(&node, &["restore", &backup, "--force"]).contains("serial"));
    node.start();
    let restored = serial(&node);
    node.ok(&["set", "new", "A", "10.0.0.1"]);
    assert!(before < restored && restored < serial(&node));

    assert_mentions(&notes(&Node::new(), &["restore", &backup]), &ADVICE);
    // A folder that began anew remembers only serials of its own.
    let mut fresh = Node::started();
    fresh.stop();
    assert_mentions(&notes(&fresh, &["restore", &backup, "--force"]), &ADVICE);
}

#[test]
fn a_written_serial_that_reads_as_a_step_back_draws_warnings() {
    let node = Node::started();
    let file = |serial: u32| {
        let soa = format!("mesh.internal. 60 SOA ns admin {serial} 3600 600 86400 60\n");
        node.file("zone", format!("$ORIGIN mesh.internal.\n{soa}"))
    };
    for harmless in [2000, 1000] {
        assert!(!notes(&node, &["import", &file(harmless)]).contains("serial"));
    }
    let (file, served) = (file(2_612_200_700), serial(&node).to_string());
    let phrases = [&["mesh.internal.", &served, "2612200700"], &ADVICE[..]].concat();
    let dry_run = node.json(&["import", &file, "--dry-run"]);
    assert_mentions(dry_run["warnings"][0].as_str().unwrap(), &phrases);
    assert!(!node.log().contains("serial of"));
    assert_mentions(&notes(&node, &["import", &file]), &phrases);
    assert_mentions(&node.log(), &["WARN", "the serial of mesh.internal."]);

    let other = Node::started();
    let set = [
        "set",
        "mesh.internal.",
        "SOA",
        "ns admin 2612200700 1 1 1 1",
    ];
    assert_mentions(&notes(&other, &set), &ADVICE);
}
