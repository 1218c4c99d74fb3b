//! Commands and UPDATE on nodes that do not hold the name.

use super::*;
use crate::support::assert_mentions;
use crate::support::shards::{Ring, await_placed};

#[test]
fn writes_build_on_what_other_nodes_hold() {
    let nodes = cluster_of([(); 4].map(|()| allowing_updates(member("1"))));
    let label = Ring::of(&nodes, 1).label("n", |holders| holders == [0]);
    let await_held = |count: usize| {
        settle_shards(&nodes);
        eventually("the holder to have the write", || {
            let held = nodes[0].trace(&label).records;
            let values = held.iter().map(|set| set.values.len()).sum::<usize>();
            (values == count).then_some(()).ok_or(held)
        });
    };
    nodes[0].ok(&["add", &label, "A", "10.0.0.1", "10.0.0.2"]);
    await_held(2);
    assert_mentions(&nodes[1].ok(&["get", &label]), &["10.0.0.1", "10.0.0.2"]);
    nodes[1].ok(&["remove", &label, "A", "10.0.0.1"]);
    await_held(1);

    // "The name is not in use" fails with YXDOMAIN, and "it is" lets a deletion through.
    let delete = [(label.as_str(), 255, 1, &[][..])];
    assert_eq!(update(&nodes[2], &[(&label, 254, 255, &[])], &delete), 6);
    assert_eq!(update(&nodes[2], &[(&label, 255, 255, &[])], &delete), 0);
    await_held(0);

    let file = nodes[3].file("zone", format!("{label} 60 A 10.0.0.3\n"));
    assert_eq!(nodes[3].json(&["import", &file])["writes"], 1);
    await_held(1);
    assert_eq!(nodes[1].json(&["import", &file])["writes"], 0);
    assert_eq!(
        nodes[0].json(&["conflicts", "--local"]),
        serde_json::json!([])
    );

    let trace = nodes[2].ok(&["trace", &label]);
    assert_mentions(&trace, &[&nodes[0].status().id, "answered", "10.0.0.3"]);
}

#[test]
fn whole_zone_commands_are_complete_on_a_gateway_and_refused_elsewhere() {
    let mut nodes = cluster(&["2"; 4]);
    nodes[0].set_many("early", 40);
    nodes.push(member("all").joining(&nodes[0]).running());
    settle_shards(&nodes);
    nodes[0].set_many("late", 300);
    await_placed(
        &nodes,
        2,
        &[labels("early", 40), labels("late", 300)].concat(),
        &[0, 4],
    );
    settle_shards(&nodes);
    assert_eq!(nodes[4].ok(&["list"]).matches("TXT\t\"x").count(), 340);
    assert_eq!(nodes[4].ok(&["export"]).matches("TXT").count(), 340);
    nodes[4].ok(&["conflicts"]);

    for command in ["list", "export", "conflicts"] {
        assert_mentions(&nodes[1].fails(&[command]), &["--replicas all", "--local"]);
        nodes[1].ok(&[command, "--local"]);
    }
    let file = nodes[1].file("zone", "a 60 A 10.0.0.1\n");
    assert_mentions(
        &nodes[1].fails(&["import", "--replace", &file]),
        &["--replicas all"],
    );
    assert_mentions(
        &nodes[1].ok(&["status"]),
        &["replicas     2", "% of the ring"],
    );

    nodes[4].ok(&["set", "from-gateway", "A", "10.0.0.1"]);
    await_placed(&nodes, 2, &["from-gateway".into()], &[4]);
}

#[test]
fn only_a_gateway_serves_transfers() {
    let nodes = cluster_of(["1", "all"].map(|count| {
        let node = member(count);
        let config = node.file("ringdns.toml", "[[allow-transfer]]\nfrom = '127.0.0.0/8'\n");
        node.with("--config", config)
    }));
    let ixfr = b"\0\x07\0\0\0\x01\0\0\0\x01\0\0\x04mesh\x08internal\0\0\xfb\0\x01\
        \xc0\x0c\0\x06\0\x01\0\0\0\0\0\x16\0\0";
    let ixfr = [&ixfr[..], &[0; 20]].concat();
    assert_eq!(send(&nodes[1], &ixfr)[3] & 0xf, 0);
    assert_eq!(send(&nodes[0], &ixfr)[3] & 0xf, 5);
    assert_mentions(
        &nodes[0].log(),
        &["a transfer needs a node with `--replicas all`"],
    );

    let node = member("3");
    let config = node.file("ringdns.toml", "[[notify]]\nto = '127.0.0.1:9'\n");
    let refusal = node.with("--config", config).refuses_to_start();
    assert_mentions(&refusal, &["[[notify]]", "replicas"]);
}

#[test]
fn nodes_that_disagree_on_the_count_warn_and_lose_nothing() {
    let nodes = cluster(&["1", "3", "2", "3"]);
    nodes[0].set_many("n", 20);
    for (node, label) in nodes.iter().cycle().zip(labels("n", 20)) {
        eventually("the name", || {
            (ask(node, &label, "TXT").values() == ["x"])
                .then_some(())
                .ok_or(&label)
        });
    }
    assert_mentions(&nodes[0].ok(&["status"]), &["another node has --replicas"]);
    assert_mentions(&nodes[0].log(), &["WARN", "has --replicas"]);
}

#[test]
fn a_full_replica_traces_and_leaves_too() {
    let mut nodes = vec![Node::started()];
    nodes[0].ok(&["set", "a", "A", "10.0.0.1"]);
    assert_mentions(
        &nodes[0].ok(&["trace", "a"]),
        &["this node holds it", "10.0.0.1"],
    );
    assert_mentions(&nodes[0].fails(&["leave"]), &["no other node is in reach"]);

    nodes.push(Node::new().joining(&nodes[0]).running());
    crate::support::settle(&nodes);
    nodes[0].ok(&["set", "b", "A", "10.0.0.2"]);
    nodes[0].ok(&["leave"]);
    assert!(nodes[0].wait_for_exit().success());
    nodes[1].kill();
    nodes[1].start();
    assert_eq!(nodes[1].resolve("b", "A"), ["10.0.0.2"]);
}
