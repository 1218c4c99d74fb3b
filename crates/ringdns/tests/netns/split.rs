//! A cluster that is cut into three, and comes together again.

use crate::support::network::{Network, on, scatter};
use crate::support::{Node, settle, succeeds};

const NODES: usize = 16;

/// The addresses of all `names`, each as `LABEL ADDRESS`, in sorted order.
fn dig(network: &Network, host: usize, names: &[String]) -> Vec<String> {
    let mut dig = network.command(host, "dig");
    dig.args(["-r", "@127.0.0.1", "+noall", "+answer", "+tries=10"]);
    dig.args(names.iter().map(|name| format!("{name}.mesh.internal")));
    let answer = |line: &str| {
        let label = line.split('.').next().unwrap();
        format!("{label} {}", line.split_whitespace().last().unwrap())
    };
    let mut answers: Vec<_> = succeeds(&mut dig).lines().map(answer).collect();
    answers.sort();
    answers
}

/// Writes in the way that tells side `side` from the others. Later sides write later.
fn write_apart(side: usize, nodes: &[&Node]) {
    let value = format!("10.2.0.{side}");
    nodes[0].ok(&["add", "pool", "A", &value]);
    nodes[1].ok(&["set", "contested", "A", &value]);
    nodes[2].ok(&["set", &format!("new{side}"), "A", &value]);
    nodes[3].ok(&["remove", &format!("old{side}")]);
}

/// What a node must answer once it has heard from `sides`, which are in order.
fn expected_after(sides: &[usize]) -> Vec<String> {
    let kept = (0..NODES).filter(|old| !sides.contains(old));
    let mut answers: Vec<_> = kept.map(|old| format!("old{old} 10.1.0.{old}")).collect();
    answers.push("pool 10.1.0.100".into());
    for side in sides {
        answers.push(format!("pool 10.2.0.{side}"));
        answers.push(format!("new{side} 10.2.0.{side}"));
    }
    answers.push(match sides.last() {
        Some(latest) => format!("contested 10.2.0.{latest}"),
        None => "contested 10.1.0.100".into(),
    });
    answers.sort();
    answers
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn sixteen_nodes_serve_through_a_three_way_split_and_merge() {
    let network = Network::new(NODES);
    let mut nodes = network.cluster();
    for (host, node) in nodes.iter().enumerate() {
        node.ok(&["set", &format!("old{host}"), "A", &format!("10.1.0.{host}")]);
    }
    nodes[0].ok(&["add", "pool", "A", "10.1.0.100"]);
    nodes[0].ok(&["set", "contested", "A", "10.1.0.100"]);

    let mut names: Vec<_> = (0..NODES).map(|old| format!("old{old}")).collect();
    names.extend(["pool", "contested", "new0", "new1", "new2"].map(String::from));
    let check = |nodes: &[Node], hosts: &[usize], heard_from: &[usize]| {
        settle(on(nodes, hosts));
        for &host in hosts.iter().filter(|&&host| nodes[host].is_running()) {
            assert_eq!(
                dig(&network, host, &names),
                expected_after(heard_from),
                "host {host}"
            );
        }
    };
    let everyone: Vec<_> = (0..NODES).collect();
    check(&nodes, &everyone, &[]);

    let sides: [_; 3] = scatter(&nodes);
    println!("the sides are {sides:?}");
    network.split(&sides);
    for (side, hosts) in sides.iter().enumerate() {
        check(&nodes, hosts, &[]);
        write_apart(side, &on(&nodes, hosts).collect::<Vec<_>>());
        check(&nodes, hosts, &[side]);
    }

    nodes[0].kill();
    let first_two = sides[..2].concat();
    network.split(&[&first_two, &sides[2]]);
    check(&nodes, &first_two, &[0, 1]);
    check(&nodes, &sides[2], &[2]);

    network.heal();
    check(&nodes, &everyone, &[0, 1, 2]);
    for node in on(&nodes, &everyone) {
        let conflicts = node.json(&["conflicts"]);
        assert_eq!(conflicts.as_array().unwrap().len(), 1, "{conflicts}");
        assert_eq!(conflicts[0]["name"], "contested.mesh.internal.");
        let losers = conflicts[0]["losers"].as_array().unwrap();
        let mut lost: Vec<_> = losers
            .iter()
            .map(|loser| loser["values"][0].as_str().unwrap())
            .collect();
        lost.sort_unstable();
        assert_eq!(lost, ["10.2.0.0", "10.2.0.1"]);
    }
}
