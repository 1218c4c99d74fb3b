//! Live records through a split.

use crate::support::network::{Network, on};
use crate::support::{Node, eventually, settle};

#[track_caller]
fn await_answers<'a>(nodes: impl Iterator<Item = &'a Node>, name: &str, expected: &[&str]) {
    for node in nodes {
        eventually(name, || match node.resolve(name, "A") {
            answers if answers == expected => Ok(()),
            answers => Err(answers),
        });
    }
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn each_side_answers_with_the_instances_in_its_reach() {
    let network = Network::new(6);
    let nodes = network.cluster();
    let all = ["192.0.2.1", "192.0.2.2", "192.0.2.3"];
    for (node, value) in nodes.iter().zip(all) {
        node.ok(&["register", "svc", "A", value]);
        node.ok(&["add", "plain", "A", value]);
    }
    settle(&nodes);
    let sides = [[0, 1], [2, 3], [4, 5]];
    network.split(&sides);
    await_answers(on(&nodes, &sides[0]), "svc", &all[..2]);
    await_answers(on(&nodes, &sides[1]), "svc", &all[2..]);
    eventually("the third side to know that it is apart", || {
        let members = nodes[4].ok(&["members"]);
        (members.matches("out of reach").count() == 4)
            .then_some(())
            .ok_or(members)
    });
    assert_eq!(nodes[4].resolve("svc", "A"), all);
    assert!(nodes.iter().all(|node| node.resolve("plain", "A") == all));
    network.heal();
    await_answers(nodes.iter(), "svc", &all);
}
