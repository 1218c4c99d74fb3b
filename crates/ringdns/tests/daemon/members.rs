//! Node records, and `ringdns members`.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::admin::Admin;
use crate::support::{Node, assert_mentions, copy_folder, eventually, settle, wait_until};

fn named(name: &str) -> Node {
    Node::new().with("--name", name)
}

#[track_caller]
fn await_addresses(asked: &Node, label: &str, nodes: &[&Node]) {
    let mut expected = Vec::from_iter(nodes.iter().map(|node| node.ip.to_string()));
    expected.sort();
    eventually(label, || {
        match asked.resolve(&format!("{label}.node"), "A") {
            answers if answers == expected => Ok(()),
            answers => Err(answers),
        }
    });
}

fn column(node: &Node, field: &str) -> Value {
    let members = node.json(&["members"]);
    let members = members.as_array().unwrap().iter();
    members.map(|member| member[field].clone()).collect()
}

#[test]
fn members_shows_who_is_in_reach_and_a_node_record_outlasts_its_node() {
    let a = named("a").running();
    assert_eq!(a.resolve("a.node", "A"), [a.ip.to_string()]);
    let mut b = named("b").joining(&a).running();
    settle([&a, &b]);
    assert_eq!(column(&a, "name"), json!(["a", "b"]));
    assert_eq!(column(&a, "id"), json!([a.status().id, b.status().id]));
    b.kill();
    wait_until("b to be out of reach", || {
        column(&a, "in_reach") == json!([true, false])
    });
    assert_mentions(
        &a.ok(&["members"]),
        &["this node", "out of reach", &b.ip.to_string()],
    );
    await_addresses(&a, "b", &[&b]);
    b.start();
    wait_until("b to be back", || {
        column(&a, "in_reach") == json!([true, true])
    });
}

#[test]
fn a_restart_writes_nothing_unless_the_name_or_the_addresses_have_changed() {
    let mut node = named("old").running();
    let digest = node.status().digest;
    node.stop();
    node.start();
    assert_eq!(node.status().digest, digest);

    node.stop();
    let node = node
        .with("--name", "new")
        .with("--advertise", "127.0.0.9,::1")
        .running();
    assert_mentions(&node.fails(&["get", "old.node"]), &["old.node"]);
    assert_eq!(node.resolve("new.node", "A"), ["127.0.0.9"]);
    assert_eq!(node.resolve("new.node", "AAAA"), ["::1"]);
}

#[test]
fn a_node_record_is_no_part_of_a_zone_file_and_comes_back_when_removed() {
    let node = named("a").running();
    node.ok(&["set", "web", "A", "192.0.2.1"]);
    node.ok(&["register", "web", "A", "192.0.2.2"]);
    node.ok(&["register", "only-live", "A", "192.0.2.3"]);
    let export = node.ok(&["export"]);
    assert!(export.contains("192.0.2.1") && !export.contains("192.0.2.2"));
    assert!(!export.contains("a.node") && !export.contains("only-live"));
    node.ok(&["deregister", "web"]);
    let file = node.file("zone", node.ok(&["export"]));
    assert_eq!(node.json(&["import", &file, "--replace"])["writes"], 0);

    node.ok(&["set", "@", "NS", "a.node"]);
    assert_mentions(&node.ok(&["export"]), &[&node.ip.to_string()]);
    node.ok(&["remove", "a.node"]);
    await_addresses(&node, "a", &[&node]);
}

#[test]
fn two_nodes_with_one_name_are_reported_and_both_stay_reachable() {
    for replicas in ["all", "1"] {
        let twin = || named("pi").with("--replicas", replicas);
        let holder = named("other").with("--replicas", replicas).running();
        let (a, mut b) = (
            twin().joining(&holder).running(),
            twin().joining(&holder).running(),
        );
        for (node, other) in [(&a, &b), (&b, &a)] {
            await_addresses(&holder, &node.status().id, &[node]);
            wait_until("the report", || {
                node.status().namesakes == [other.status().id]
            });
            wait_until("the log line", || {
                node.log().contains("is also called pi.node")
            });
            assert_mentions(&node.ok(&["status"]), &["shares its name"]);
            assert_mentions(&node.ok(&["members"]), &["pi (shared)"]);
        }
        await_addresses(&holder, "pi", &[&a, &b]);

        b.stop();
        let b = b.with("--name", "rho").running();
        await_addresses(&holder, "pi", &[&a]);
        await_addresses(&holder, "rho", &[&b]);
        await_addresses(&holder, &a.status().id, &[]);
    }
}

#[test]
fn a_clone_that_takes_a_new_id_publishes_under_it() {
    let mut original = named("original").running();
    original.stop();
    let copy = named("copy").joining(&original);
    copy_folder(&original.data, &copy.data);
    original.start();
    let copy = copy.running();
    eventually("each name to have its own node", || {
        let ids = json!([copy.status().id, original.status().id]);
        let found = (column(&original, "id"), column(&original, "name"));
        (found == (ids, json!(["copy", "original"])))
            .then_some(())
            .ok_or(found)
    });
    await_addresses(&copy, "original", &[&original]);
    await_addresses(&original, "copy", &[&copy]);
}

#[test]
fn a_node_that_leaves_takes_its_records_along() {
    let a = named("a").running();
    let b = named("b").joining(&a).running();
    b.ok(&["register", "svc", "A", "192.0.2.1"]);
    settle([&a, &b]);
    b.ok(&["leave"]);
    wait_until("b to be gone", || column(&a, "name") == json!(["a"]));
    assert!(a.resolve("svc", "A").is_empty());
    wait_until("a to have lost its link", || {
        a.status().successor == a.status().id
    });
    let found = String::from_utf8(a.cli(&["doctor"]).output().unwrap().stdout).unwrap();
    assert!(
        !found.contains("closed-port") && !found.contains("no node listens"),
        "{found}"
    );
}

#[test]
fn a_stop_ends_a_leave_that_cannot_finish() {
    // With this profile, b takes long to notice that it is alone.
    let a = named("a").with("--profile", "radio").running();
    let mut b = named("b").with("--profile", "radio").joining(&a).running();
    settle([&a, &b]);
    a.signal("STOP");
    let leave = b.cli(&["leave"]).stderr(Stdio::piped()).spawn().unwrap();
    wait_until("b to withdraw its record", || {
        b.resolve("b.node", "A").is_empty()
    });
    b.stop();
    let output = leave.wait_with_output().unwrap();
    assert!(!output.status.success());
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["is stopping"]);
}

#[test]
fn a_sharded_node_says_that_it_cannot_know_all_members() {
    let node = Node::new().with("--replicas", "2").running();
    let output = node.cli(&["members"]).output().unwrap();
    assert_mentions(&String::from_utf8_lossy(&output.stdout), &["this node"]);
    assert_mentions(
        &String::from_utf8_lossy(&output.stderr),
        &["may not know every node"],
    );
}

#[test]
fn nodes_with_the_radio_profile_form_a_cluster() {
    let a = Node::new().with("--profile", "radio").running();
    let b = Node::new().joining(&a);
    let config = b.file("ringdns.toml", "profile = 'radio'");
    let b = b.with("--config", config).running();
    settle([&a, &b]);
}

#[test]
fn under_an_administrator_node_records_need_no_grant_and_live_records_do() {
    let admin = Admin::new();
    let a = admin.govern(named("a")).running();
    let b = admin.govern(named("b")).joining(&a).running();
    await_addresses(&a, "b", &[&b]);
    let register = ["register", "svc", "A", "192.0.2.1"];
    assert_mentions(&a.fails(&register), &["no grant"]);
    a.ok(&admin.signing(&["grant", &a.status().id, "svc"]));
    a.ok(&register);
    wait_until("the instance", || b.resolve("svc", "A") == ["192.0.2.1"]);
}

#[test]
fn under_an_administrator_a_newcomer_cannot_take_a_name_and_is_reached_by_its_id() {
    for replicas in ["all", "3"] {
        let admin = Admin::new();
        let node = |name| admin.govern(named(name)).with("--replicas", replicas);
        let mut owner = node("pi").running();
        let mut witness = node("witness").joining(&owner).running();
        settle([&owner, &witness]);
        // What a node finds on its disk, it has known for long.
        for node in [&mut owner, &mut witness] {
            node.stop();
            node.start();
        }
        let newcomer = node("pi").joining(&owner).running();
        for (node, other) in [(&owner, &newcomer), (&newcomer, &owner)] {
            await_addresses(other, &node.status().id, &[node]);
        }
        await_addresses(&owner, "pi", &[&owner]);
        await_addresses(&newcomer, "pi", &[&owner]);

        owner.ok(&admin.signing(&["grant", &newcomer.status().id, "pi.node"]));
        await_addresses(&owner, "pi", &[&newcomer]);
        await_addresses(&newcomer, "pi", &[&newcomer]);
    }
}

#[test]
fn under_an_administrator_too_a_node_writes_its_removed_records_again() {
    let admin = Admin::new();
    let a = admin.govern(named("a")).running();
    let b = admin.govern(named("b")).joining(&a).running();
    admin.grant(&a, &a, "@");
    admin.grant(&a, &b, "svc");
    b.ok(&["register", "svc", "A", "192.0.2.1"]);
    settle([&a, &b]);
    a.ok(&["remove", "b.node"]);
    await_addresses(&a, "b", &[&b]);
    a.ok(&["remove", "svc"]);
    wait_until("the instance", || a.resolve("svc", "A") == ["192.0.2.1"]);
}
