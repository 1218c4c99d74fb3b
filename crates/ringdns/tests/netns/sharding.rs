//! A sharded cluster that is cut in two, and comes together again.

use crate::support::network::{Network, on};
use crate::support::shards::{Ring, await_placed, settle_shards, settle_side};
use crate::support::{Node, assert_mentions, eventually, succeeds};

const NODES: usize = 12;
const COPIES: usize = 3;

/// The response code and the sorted addresses, as dig shows them.
fn dig(network: &Network, host: usize, label: &str) -> (String, Vec<String>) {
    let mut dig = network.command(host, "dig");
    dig.args([
        "-r",
        "@127.0.0.1",
        "+noall",
        "+answer",
        "+comments",
        "+tries=10",
    ]);
    let output = succeeds(dig.arg(format!("{label}.mesh.internal")));
    let (_, status) = output.split_once("status: ").unwrap();
    let answers = output.lines().filter(|line| line.starts_with(label));
    let addresses = answers.filter_map(|line| line.split_whitespace().last());
    let mut addresses: Vec<_> = addresses.map(String::from).collect();
    addresses.sort();
    (status.split(',').next().unwrap().into(), addresses)
}

#[track_caller]
fn await_answer(network: &Network, hosts: &[usize], label: &str, rcode: &str, values: &[&str]) {
    for &host in hosts {
        eventually(label, || match dig(network, host, label) {
            (got, addresses) if got == rcode && addresses == values => Ok(()),
            other => Err((host, other)),
        });
    }
}

#[test]
#[ignore = "needs root, iproute2, nftables and dig"]
fn twelve_sharded_nodes_serve_through_a_split_and_merge() {
    let network = Network::new(NODES);
    let mut nodes: Vec<Node> = Vec::new();
    for host in 0..NODES {
        let node = network.node(host).with("--replicas", COPIES);
        nodes.push(nodes.iter().take(1).fold(node, Node::joining).running());
    }
    settle_shards(&nodes);

    // Each side is half of the ring, so some names have no holder on the other.
    let ring = Ring::of(&nodes, COPIES);
    let everyone = ring.members();
    let (east, west) = everyone.split_at(NODES / 2);
    let in_west = |holders: &[usize]| holders.iter().all(|holder| west.contains(holder));
    let on_both = |holders: &[usize]| east.contains(&holders[0]) && west.contains(&holders[2]);
    let [kept, far, fresh] = ["kept", "far", "fresh"].map(|it| ring.label(it, in_west));
    let [pool, contested, doomed] =
        ["pool", "contested", "doomed"].map(|it| ring.label(it, on_both));
    let bulk: Vec<String> = (0..120).map(|n| format!("bulk{n}")).collect();
    nodes[east[1]].set_many("bulk", bulk.len());
    nodes[west[0]].ok(&["set", &far, "A", "10.1.0.1"]);
    for label in [&kept, &pool, &contested, &doomed] {
        nodes[east[0]].ok(&["set", label, "A", "10.1.0.1"]);
    }
    let old = [&kept, &pool, &contested, &doomed].map(String::clone);
    await_placed(&nodes, COPIES, &old, &[east[0]]);
    await_placed(&nodes, COPIES, &bulk, &[east[1]]);
    await_placed(&nodes, COPIES, std::slice::from_ref(&far), &[west[0]]);
    settle_shards(&nodes);

    network.split(&[east, west]);
    assert_eq!(dig(&network, east[2], &far).0, "SERVFAIL");
    settle_side(on(&nodes, east));
    settle_side(on(&nodes, west));
    await_answer(&network, &everyone, &kept, "NOERROR", &["10.1.0.1"]);
    await_answer(&network, west, &far, "NOERROR", &["10.1.0.1"]);
    for &host in east {
        assert_eq!(dig(&network, host, &far).0, "SERVFAIL");
    }
    assert_mentions(
        &nodes[east[2]].fails(&["remove", &far]),
        &["nothing was changed"],
    );

    for (side, value) in [(east, "10.2.0.1"), (west, "10.2.0.2")] {
        await_answer(&network, &side[2..3], &contested, "NOERROR", &["10.1.0.1"]);
        nodes[side[2]].ok(&["add", &pool, "A", value]);
        nodes[side[2]].ok(&["set", &contested, "A", value]);
        await_answer(&network, side, &pool, "NOERROR", &["10.1.0.1", value]);
        await_answer(&network, side, &contested, "NOERROR", &[value]);
    }
    nodes[east[3]].ok(&["set", &fresh, "A", "10.2.0.1"]);
    nodes[west[3]].ok(&["remove", &doomed]);
    await_answer(&network, east, &fresh, "NOERROR", &["10.2.0.1"]);
    await_answer(&network, west, &doomed, "NXDOMAIN", &[]);

    network.heal();
    settle_shards(&nodes);
    await_placed(&nodes, COPIES, &bulk, &[east[1]]);
    await_answer(&network, &everyone, &far, "NOERROR", &["10.1.0.1"]);
    await_answer(&network, &everyone, &fresh, "NOERROR", &["10.2.0.1"]);
    await_answer(
        &network,
        &everyone,
        &pool,
        "NOERROR",
        &["10.1.0.1", "10.2.0.1", "10.2.0.2"],
    );
    await_answer(&network, &everyone, &contested, "NOERROR", &["10.2.0.2"]);
    await_answer(&network, &everyone, &doomed, "NXDOMAIN", &[]);
    let conflicts = nodes[ring.holders(&contested)[0]].json(&["conflicts", "--local"]);
    assert_eq!(conflicts[0]["losers"][0]["values"][0], "10.2.0.1");
}
