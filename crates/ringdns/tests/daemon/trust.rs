//! Grants, refusals and revocations.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use hickory_proto::op::ResponseCode;
use ringdns_core::{Administrator, NodeId};
use ringdns_node::api::SignedWrites;
use serde_json::json;

use crate::interop::claim;
use crate::support::admin::Admin;
use crate::support::doctor::diagnoses;
use crate::support::{Node, assert_mentions, exits_with, ringdns, settle, wait_until};

const NOTHING: [&str; 0] = [];

fn pair(admin: &Admin) -> (Node, Node) {
    let first = admin.govern(Node::new()).running();
    let second = admin.govern(Node::new()).joining(&first).running();
    (first, second)
}

fn restarted(mut node: Node, change: impl FnOnce(Node) -> Node) -> Node {
    if node.is_running() {
        node.stop();
    }
    change(node).running()
}

#[test]
fn the_private_key_is_private_and_no_other_key_stands_in_for_it() {
    let (admin, other) = (Admin::new(), Admin::new());
    let mode = fs::metadata(&admin.key_file).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    let again = exits_with(1, &mut ringdns(&["admin", "keygen", &admin.key_file]));
    assert_mentions(&again, &["already exists"]);

    let node = Node::new();
    let config = node.file(
        "ringdns.toml",
        format!("admin-key = '{}'", admin.public_key),
    );
    let node = node.with("--config", config).running();
    let id = node.status().id;
    let said = node.fails(&other.signing(&["grant", &id, "x"]));
    assert_mentions(&said, &["not the key of this node's administrator"]);
    let public = node.file("public", &admin.public_key);
    let said = node.fails(&["revoke", &id, "--admin-key-file", &public]);
    assert_mentions(&said, &["holds no administrator's private key"]);
    exits_with(2, &mut node.cli(&admin.signing(&["grant", "web", "x"])));
    exits_with(2, &mut Node::new().with("--admin-key", "00").serve());

    let forged = SignedWrites::new(&[Administrator::new(&[7; 32]).revoke(NodeId(1))]);
    let posted = node.http("POST", "/v1/grants", &json!(forged).to_string());
    assert_eq!(posted.unwrap().0, 403);
    assert_eq!(node.json(&["grants"])["revoked"], json!([]));
}

#[test]
fn a_node_writes_only_within_its_grants_and_its_quota() {
    let admin = Admin::new();
    let (first, second) = pair(&admin);
    let config = second.file("ringdns.toml", "[[allow-update]]\nfrom = '127.0.0.0/8'");
    let second = restarted(second, |node| node.with("--config", config));
    let id = second.status().id;
    assert_eq!(second.resolve("mesh.internal.", "SOA").len(), 1);
    let said = second.fails(&["set", "a.lab", "A", "10.0.0.1"]);
    assert_mentions(&said, &["a.lab.mesh.internal.", "no grant lets node", &id]);
    assert_eq!(claim(&second, "mesh.internal.", 1), [ResponseCode::Refused]);

    first.ok(&admin.signing(&["grant", &id, "lab", "--quota", "4KiB"]));
    settle([&first, &second]);
    second.ok(&["set", "a.lab", "A", "10.0.0.1"]);
    second.fails(&["set", "xlab", "A", "10.0.0.1"]);
    let large = vec!["x".repeat(250); 100].join(" ");
    let said = second.fails(&["set", "large.lab", "TXT", &large]);
    assert_mentions(&said, &["quota"]);
    let listed = second.ok(&["grants"]);
    assert_mentions(&listed, &[&id, "lab.mesh.internal.", "of 4096 bytes"]);

    admin.grant(&first, &second, "mesh.internal");
    second.ok(&["set", "large.lab", "TXT", &large]);
    assert_eq!(claim(&second, "mesh.internal.", 1), [ResponseCode::NoError]);
    settle([&first, &second]);
    assert_eq!(first.resolve("a.lab", "A"), ["10.0.0.1"]);
}

#[test]
fn a_node_that_ignores_the_rules_is_refused_and_reported_until_its_grant_comes() {
    let admin = Admin::new();
    let honest = admin.govern(Node::new()).running();
    let lawless = Node::new().joining(&honest).running();
    let id = lawless.status().id;
    lawless.ok(&["set", "early", "A", "10.0.0.1"]);
    wait_until("a refusal", || honest.status().trust.refusing.is_some());
    assert_mentions(&honest.log(), &["refused a write from a peer", &id]);
    assert_mentions(&honest.ok(&["status"]), &["early.mesh.internal.", &id]);
    assert_eq!(honest.resolve("early", "A"), NOTHING);

    honest.ok(&admin.signing(&["grant", &id, "early"]));
    wait_until("the write", || honest.resolve("early", "A") == ["10.0.0.1"]);
}

#[test]
fn a_revocation_keeps_or_discards_earlier_writes_and_undoes_later_ones() {
    for (flags, early) in [(&[][..], &["10.0.0.2"][..]), (&["--discard"], &[])] {
        let admin = Admin::new();
        let (mut honest, mut stolen) = pair(&admin);
        let id = stolen.status().id;
        admin.grant(&honest, &honest, "@");
        admin.grant(&honest, &stolen, "@");
        honest.ok(&["set", "gateway", "A", "10.0.0.1"]);
        stolen.ok(&["set", "early", "A", "10.0.0.2"]);
        settle([&honest, &stolen]);
        stolen.stop();
        let revoked = honest.json(&admin.signing(&[&["revoke", &id], flags].concat()));
        assert_eq!(revoked["kept"] == 0, early.is_empty());
        assert_eq!(honest.resolve("early", "A"), early);
        honest.kill();

        stolen.start();
        for name in ["gateway", "early", "late"] {
            stolen.ok(&["set", name, "A", "10.6.6.6"]);
        }
        honest.start();
        settle([&honest, &stolen]);
        for node in [&honest, &stolen] {
            assert_eq!(node.resolve("gateway", "A"), ["10.0.0.1"]);
            assert_eq!(node.resolve("early", "A"), early);
            assert_eq!(node.resolve("late", "A"), NOTHING);
        }
        assert_mentions(&stolen.fails(&["remove", "gateway"]), &["revoked"]);
        let said = honest.fails(&admin.signing(&["grant", &id, "@"]));
        assert_mentions(&said, &["revoked for good"]);
        assert_mentions(&honest.ok(&["grants"]), &[&format!("{id}  revoked")]);
    }
}

#[test]
fn a_node_with_a_share_of_the_names_does_not_pretend_to_keep_all() {
    let admin = Admin::new();
    let sharded = || admin.govern(Node::new()).with("--replicas", "1");
    let first = sharded().running();
    let second = sharded().joining(&first).running();
    admin.grant(&first, &second, "@");
    wait_until("a share", || {
        !first.cli(&["list"]).output().unwrap().status.success()
    });
    let id = second.status().id;
    let said = first.fails(&admin.signing(&["revoke", &id]));
    assert_mentions(&said, &["nothing was revoked", "--keep-partial"]);
    first.ok(&admin.signing(&["revoke", &id, "--keep-partial"]));
    wait_until("the revocation", || second.status().trust.revoked);
}

#[test]
fn an_administrator_is_turned_on_node_by_node_with_no_gap_in_the_answers() {
    let admin = Admin::new();
    let first = Node::started();
    let second = Node::new().joining(&first).running();
    first.ok(&["add", "pool", "A", "10.0.0.1"]);
    settle([&first, &second]);
    second.ok(&["add", "pool", "A", "10.0.0.2"]);
    first.ok(&["set", "web", "A", "10.0.0.3"]);
    settle([&first, &second]);

    let writers = first.json(&["grants"])["ungranted"].clone();
    assert_eq!(writers.as_array().unwrap().len(), 2);
    for writer in writers.as_array().unwrap() {
        first.ok(&admin.signing(&["grant", writer["node"].as_str().unwrap(), "@"]));
    }
    settle([&first, &second]);
    let nodes = [first, second].map(|node| {
        let node = restarted(node, |node| admin.govern(node));
        assert_eq!(node.resolve("pool", "A"), ["10.0.0.1", "10.0.0.2"]);
        assert_eq!(node.resolve("web", "A"), ["10.0.0.3"]);
        node
    });
    nodes[0].ok(&["remove", "pool", "A", "10.0.0.2"]);
    settle(&nodes);
    assert_eq!(nodes[1].resolve("pool", "A"), ["10.0.0.1"]);
}

#[test]
fn stored_writes_wait_on_disk_for_their_grant_and_a_forgotten_flag_is_reported() {
    let admin = Admin::new();
    let node = Node::started();
    let id = node.status().id;
    node.set_many("n", 300);
    let node = restarted(node, |node| admin.govern(node));
    assert_mentions(&node.log(), &["300 stored writes have no grant"]);
    assert_eq!(node.resolve("n0", "TXT"), NOTHING);

    let mut grant = node.cli(&admin.signing(&["grant", &id, "@", "--quota", "1KiB"]));
    let said = String::from_utf8(grant.output().unwrap().stderr).unwrap();
    assert_mentions(&said, &["over its quota"]);
    let node = restarted(node, |node| node);
    let waiting = &node.json(&["grants"])["ungranted"][0];
    assert!((1..300).contains(&waiting["writes"].as_u64().unwrap()));
    diagnoses(node.cli(&["doctor"]), &[], &["quarantined"]);
    admin.grant(&node, &node, "@");
    assert_eq!(node.ok(&["list"]).matches("\"x\"").count(), 300);
    assert_eq!(node.ok(&["grants"]).lines().count(), 1);

    let node = restarted(node, |node| node.without("--admin-key"));
    for said in [node.log(), node.ok(&["status"])] {
        assert_mentions(&said, &["now runs without", "admin.pub"]);
    }
    fs::remove_file(node.data.join("admin.pub")).unwrap();
    assert_eq!(restarted(node, |node| node).status().trust.lapse, None);
}

#[test]
fn slips_with_ids_and_keys_are_pointed_out_and_no_secret_is_repeated() {
    let admin = Admin::new();
    let node = admin.govern(Node::new()).running();
    let noted = |args: &[&str]| {
        let output = node.cli(&admin.signing(args)).output().unwrap();
        assert!(output.status.success());
        String::from_utf8_lossy(&output.stderr).contains("has not heard of")
    };
    let id = node.status().id;
    assert!(noted(&["revoke", &"1".repeat(32)]) && noted(&["grant", &"2".repeat(32), "x"]));
    assert!(!noted(&["grant", &id, "x"]) && !noted(&["grant", &id, "y", "--quota", "1234"]));
    assert!(!node.ok(&["grants"]).contains("of 1234 bytes"));

    let public = node.file("public", &admin.public_key);
    assert_mentions(&node.fails(&["key", "add", &public]), &["no secret"]);
    let private = fs::read_to_string(&admin.key_file).unwrap();
    let said = exits_with(2, &mut Node::new().with("--admin-key", &private).serve());
    assert!(said.contains("not the public key") && !said.contains(private.trim()));
}

#[test]
fn a_dry_run_has_the_grants_and_the_quota_of_its_node() {
    let admin = Admin::new();
    let node = admin.govern(Node::new()).running();
    let id = node.status().id;
    node.ok(&admin.signing(&["grant", &id, "lab", "--quota", "1KiB"]));
    let digest = node.status().digest;
    let file = |records: &str| {
        node.file(
            "zone",
            format!("$ORIGIN mesh.internal.\n$TTL 60\n{records}"),
        )
    };
    let said = node.ok(&["import", "--dry-run", &file("a.lab A 192.0.2.1")]);
    assert_mentions(&said, &["a.lab.mesh.internal."]);
    let said = node.fails(&["import", "--dry-run", &file("other A 192.0.2.1")]);
    assert_mentions(&said, &["no grant lets node", &id]);
    let said = node.fails(&[
        "import",
        "--dry-run",
        &file("$GENERATE 1-200 h$.lab A 192.0.2.$"),
    ]);
    assert_mentions(&said, &["quota", &id]);
    assert_eq!(node.status().digest, digest);
}

#[test]
fn a_lost_nodes_records_are_kept_with_no_grant_and_outlast_each_administrator() {
    let [first, second, third] = [(); 3].map(|()| Admin::new());
    let node = Node::started();
    let mut lost = Node::new().joining(&node).running();
    let id = lost.status().id;
    lost.ok(&["set", "clinic", "A", "192.0.2.7"]);
    settle([&node, &lost]);
    lost.stop();
    let revoke = |node: &Node, admin: &Admin| {
        assert_eq!(node.json(&admin.signing(&["revoke", &id]))["kept"], 1);
        assert_eq!(node.resolve("clinic", "A"), ["192.0.2.7"]);
    };
    let replace =
        |node, admin: &Admin| restarted(node, |it| admin.govern(it.without("--admin-key")));

    revoke(&node, &first);
    let node = replace(node, &first);
    assert_eq!(node.resolve("clinic", "A"), ["192.0.2.7"]);

    let node = replace(node, &second);
    assert_mentions(&node.ok(&["grants"]), &[&format!("{id}  ungranted  1")]);
    revoke(&node, &second);

    let node = restarted(node, |node| node.without("--admin-key"));
    assert_eq!(node.resolve("clinic", "A"), ["192.0.2.7"]);
    revoke(&node, &third);
    assert_eq!(replace(node, &third).resolve("clinic", "A"), ["192.0.2.7"]);
}
