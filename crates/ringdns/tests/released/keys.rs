//! Released nodes take part in changes of the cluster key.

use crate::released;
use crate::support::{Node, assert_mentions, ringdns, settle, succeeds, wait_until};

fn of_release(mut node: Node) -> Node {
    node.program = released();
    node.running()
}

fn new_key(node: &Node, name: &str) -> String {
    node.file(name, succeeds(&mut ringdns(&["keygen"])))
}

fn retire(node: &Node) {
    let retire = || node.cli(&["key", "retire"]).output().unwrap();
    wait_until("the keys to be retired", || retire().status.success());
}

#[test]
#[ignore = "needs the released build: run .ci/released"]
fn a_rotation_passes_though_a_released_node_has_left_and_a_released_one_can_read_the_keyring() {
    let mut gone = of_release(Node::new());
    let mut ours = Node::new().joining(&gone).running();
    let theirs = of_release(Node::new().joining(&ours));
    settle([&gone, &ours, &theirs]);
    gone.ok(&["leave"]);
    gone.wait_for_exit();
    let key = new_key(&ours, "new.key");
    let added = [&ours, &theirs].map(|node| node.json(&["key", "add", &key])["newest"].clone());
    retire(&ours);
    theirs.ok(&["key", "retire", "--force"]);

    ours.stop();
    let ours = of_release(ours);
    ours.ok(&["set", "after", "A", "10.0.0.1"]);
    settle([&ours, &theirs]);
    assert_eq!(ours.status().keys.newest, added[0]);
}

#[test]
#[ignore = "needs the released build: run .ci/released"]
fn keys_that_are_crossed_with_a_released_node_are_not_retired_until_both_agree() {
    let ours = Node::started();
    let theirs = of_release(Node::new().joining(&ours));
    settle([&ours, &theirs]);
    let (red, blue) = (new_key(&ours, "red.key"), new_key(&ours, "blue.key"));
    for (node, keys) in [(&ours, [&red, &blue]), (&theirs, [&blue, &red])] {
        keys.iter()
            .for_each(|key| drop(node.ok(&["key", "add", key])));
    }
    let refusal = ours.fails(&["key", "retire"]);
    assert_mentions(&refusal, &["would keep another", "key add"]);
    theirs.ok(&["key", "add", &blue]);
    [&ours, &theirs].into_iter().for_each(retire);
    ours.ok(&["set", "after", "A", "10.0.0.1"]);
    settle([&ours, &theirs]);
}
