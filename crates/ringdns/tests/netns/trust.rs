//! Grants, a revocation and a change of the cluster key, all across a split.

use crate::support::admin::Admin;
use crate::support::network::{Network, on};
use crate::support::{Node, assert_mentions, ringdns, settle, succeeds, wait_until};

const NEAR: [usize; 2] = [0, 1];
const FAR: [usize; 3] = [2, 3, 4];
const STOLEN: usize = 4;

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn a_stolen_node_is_revoked_and_shut_out_while_one_side_is_cut_off() {
    let (network, admin) = (Network::new(5), Admin::new());
    let mut nodes = vec![admin.govern(network.node(0)).running()];
    for host in 1..5 {
        let node = admin.govern(network.node(host));
        nodes.push(node.joining(&nodes[0]).running());
    }
    let answers = |node: &Node| {
        ["gateway", "early", "late", "x.far"].map(|name| node.resolve(name, "A").join(" "))
    };
    admin.grant(&nodes[0], &nodes[0], "@");
    admin.grant(&nodes[0], &nodes[STOLEN], "@");
    nodes[0].ok(&["set", "gateway", "A", "10.1.0.1"]);
    nodes[STOLEN].ok(&["set", "early", "A", "10.1.0.2"]);
    settle(&nodes);

    network.split(&[&NEAR[..], &FAR]);
    settle(on(&nodes, &NEAR));
    settle(on(&nodes, &FAR));
    // The near side learns of the theft. It revokes, and moves to a new key.
    nodes[1].ok(&admin.signing(&["revoke", &nodes[STOLEN].status().id]));
    let key = nodes[0].file("new.key", succeeds(&mut ringdns(&["keygen"])));
    for node in on(&nodes, &NEAR) {
        node.ok(&["key", "add", &key]);
    }
    let said = nodes[0].fails(&["key", "retire"]);
    assert_mentions(&said, &[&nodes[2].ip.to_string()]);

    // The far side knows nothing of that. It takes a grant, and the thief's writes.
    let write = ["set", "x.far", "A", "10.1.0.3"];
    assert_mentions(&nodes[2].fails(&write), &["no grant"]);
    admin.grant(&nodes[3], &nodes[2], "far");
    nodes[2].ok(&write);
    nodes[STOLEN].ok(&["remove", "gateway"]);
    nodes[STOLEN].ok(&["set", "early", "A", "10.6.6.6"]);
    nodes[STOLEN].ok(&["set", "late", "A", "10.6.6.6"]);
    settle(on(&nodes, &FAR));
    assert_eq!(answers(&nodes[3]), ["", "10.6.6.6", "10.6.6.6", "10.1.0.3"]);

    nodes[1].kill();
    nodes[1].start();
    network.heal();
    settle(&nodes);
    for node in &nodes {
        assert_eq!(answers(node), ["10.1.0.1", "10.1.0.2", "", "10.1.0.3"]);
    }

    // Now the old key is retired while node 3, which lacks the new one, is away.
    network.split(&[&[0, 1, 2, STOLEN][..], &[3]]);
    nodes[2].ok(&["key", "add", &key]);
    for node in &nodes[..3] {
        node.ok(&["key", "retire", "--force"]);
    }
    nodes[0].ok(&["set", "late", "A", "10.1.0.4"]);
    network.heal();
    settle(&nodes[..3]);
    settle(&nodes[3..]);
    nodes[3].ok(&["key", "add", &key]);
    nodes[3].ok(&["key", "retire", "--force"]);
    settle(&nodes[..STOLEN]);
    settle(&nodes[STOLEN..]);
    assert_eq!(nodes[3].resolve("late", "A"), ["10.1.0.4"]);
    nodes[0].ok(&["set", "unseen", "A", "10.1.0.5"]);
    wait_until("the write", || !nodes[3].resolve("unseen", "A").is_empty());
    assert!(nodes[STOLEN].resolve("unseen", "A").is_empty());
}
