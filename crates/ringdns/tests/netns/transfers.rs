//! Knot, NSD and BIND as secondaries of a node, and BIND as its primary.

use std::path::Path;

use crate::clients::ask;
use crate::servers::{Server, interop_recipe, key_file};
use crate::support::network::Network;
use crate::support::{Node, assert_mentions, eventually, settle, succeeds, wait_until};

const EVERY_TYPE: &str = include_str!("../../../dns/testdata/every-type.zone");
/// Enough for a transfer of several messages.
const BULK: &str = "$GENERATE 1-600 bulk$ TXT ${0,100,d}\n";

/// A node with the key `xfr` and one section of the manual as its config, and the key's path.
fn node_with(network: &Network, section: &str) -> (Node, String) {
    let node = network.node(0);
    let key = node.file("xfr.key", key_file("xfr"));
    let config = node.file("ringdns.toml", interop_recipe(network, section));
    (
        node.with("--tsig-key-file", &key)
            .with("--config", config)
            .running(),
        key,
    )
}

fn scratch(node: &Node) -> &Path {
    node.data.parent().unwrap()
}

fn bind(network: &Network, node: &Node, heading: &str) -> Server {
    let options = format!(
        "options {{ directory {:?}; pid-file none; session-keyfile none; recursion no; \
         dnssec-validation no; notify explicit; notify-delay 0; check-names primary ignore; }};\ncontrols {{ }};\n",
        scratch(node)
    );
    let config = node.file("named.conf", options + &interop_recipe(network, heading));
    Server::start(
        network
            .command(1, "named")
            .args(["-f", "-n", "1", "-L", "named.log", "-c", &config])
            .current_dir(scratch(node)),
    )
}

fn knot(network: &Network, node: &Node) -> Server {
    let folder = scratch(node).display();
    let setup = format!(
        "server:\n  listen: 0.0.0.0@53\n  rundir: {folder}\n  udp-workers: 1\n  tcp-workers: 1\n\
             database:\n  storage: {folder}\ntemplate:\n  - id: default\n    storage: {folder}\n"
    );
    let config = node.file(
        "knot.conf",
        setup + &interop_recipe(network, "Knot as a secondary"),
    );
    Server::start(network.command(1, "knotd").args(["-c", &config]))
}

#[track_caller]
fn wait_for_answer(network: &Network, host: usize, question: &str, expected: &str) {
    eventually(question, || {
        let answer = ask(
            network,
            host,
            &format!("dig @127.0.0.1 +short +time=1 +tries=1 {question}"),
        );
        (answer == expected).then_some(()).ok_or(answer)
    });
}

/// The default SOA's refresh is far longer than a test waits, so only NOTIFY can pass this.
fn follows_a_node(start_secondary: impl FnOnce(&Network, &Node) -> Server) {
    let network = Network::new(2);
    let (node, _) = node_with(&network, "Transfers to secondaries");
    node.ok(&[
        "import",
        &node.file("bulk", format!("{BULK}web A 10.0.0.1\nold TXT x")),
    ]);
    let _secondary = start_secondary(&network, &node);
    wait_for_answer(&network, 1, "web.mesh.internal", "10.0.0.1");
    wait_for_answer(
        &network,
        1,
        "bulk600.mesh.internal TXT",
        &format!("\"{:0100}\"", 600),
    );

    node.ok(&["remove", "old"]);
    node.ok(&["set", "web", "A", "10.0.0.2"]);
    wait_for_answer(&network, 1, "web.mesh.internal", "10.0.0.2");
    wait_for_answer(&network, 1, "old.mesh.internal TXT", "");
    let log = node.log();
    assert_mentions(&log, &["sent the changes to mesh.internal."]);
    assert_eq!(
        log.matches("sent all of").count(),
        1,
        "a diff was rejected: {log}"
    );
}

#[test]
#[ignore = "needs root, iproute2, dig and knot"]
fn knot_follows_a_node() {
    follows_a_node(knot);
}

#[test]
#[ignore = "needs root, iproute2, dig and nsd"]
fn nsd_follows_a_node() {
    follows_a_node(|network, node| {
        let setup = format!(
            "server:\n username: \"\"\n pidfile: \"\"\n database: \"\"\n zonesdir: {0:?}\n xfrdir: {0:?}\n \
             zonelistfile: zone.list\n xfrdfile: xfrd.state\nremote-control:\n control-enable: no\n",
            scratch(node)
        );
        let config = node.file(
            "nsd.conf",
            setup + &interop_recipe(network, "NSD as a secondary"),
        );
        Server::start(network.command(1, "nsd").args(["-d", "-c", &config]))
    });
}

#[test]
#[ignore = "needs root, iproute2, dig and bind9"]
fn bind_follows_a_node() {
    follows_a_node(|network, node| bind(network, node, "BIND as a secondary"));
}

/// Merges writes that are legal on each side, and together make a zone that is not.
fn follows_a_merge(start_secondary: impl FnOnce(&Network, &Node) -> Server) {
    let network = Network::new(3);
    let (node, _) = node_with(&network, "Transfers to secondaries");
    let other = network.node(2).joining(&node).running();
    let import = |node: &Node, text: &str| node.ok(&["import", &node.file("records", text)]);
    import(
        &node,
        "@ NS one.example.\n@ NS two.example.\nns A 10.0.0.1\n",
    );
    node.ok(&["set", "pc.old", "A", "10.0.0.1"]);
    settle([&node, &other]);
    let _secondary = start_secondary(&network, &node);
    wait_for_answer(&network, 1, "pc.old.mesh.internal", "10.0.0.1");

    network.split(&[&[0, 1][..], &[2]]);
    node.ok(&["remove", "@", "NS", "one.example."]);
    other.ok(&["remove", "@", "NS", "two.example."]);
    import(&node, "new.old TXT x\nlab NS ns.example.\n");
    other.ok(&["remove", "pc.old"]);
    import(&other, "old DNAME example.\nlab DNAME example.\n");
    for (side, node) in [&node, &other].into_iter().enumerate() {
        let value = format!("{side:0250} ").repeat(160);
        node.ok(&["add", "big", "TXT", value.trim_end()]);
    }
    network.heal();
    settle([&node, &other]);
    assert_mentions(
        &node.ok(&["conflicts"]),
        &["every NS", "DNAME hides", "delegation hides", "do not fit"],
    );
    wait_for_answer(&network, 1, "mesh.internal NS", "localhost.");

    // Diffs bring hidden names back and take them away again.
    node.ok(&["remove", "old"]);
    wait_for_answer(&network, 1, "new.old.mesh.internal TXT", "\"x\"");
    node.ok(&["set", "old", "DNAME", "example."]);
    wait_for_answer(&network, 1, "old.mesh.internal DNAME", "example.");
    assert_mentions(&node.log(), &["sent the changes to mesh.internal."]);

    node.ok(&["set", "@", "NS", "ns"]);
    node.ok(&["remove", "ns"]);
    let export = node.file("export", node.ok(&["export"]));
    let check = |program, flags: &[&str]| {
        succeeds(
            network
                .command(0, program)
                .args(flags)
                .args(["mesh.internal", &export]),
        )
    };
    check("named-checkzone", &["-i", "local"]);
    check("kzonecheck", &["-o"]);
}

#[test]
#[ignore = "needs root, iproute2, nftables, dig, knot, knot-dnssecutils and bind9-utils"]
fn knot_follows_a_merge() {
    follows_a_merge(knot);
}

#[test]
#[ignore = "needs root, iproute2, nftables, dig, bind9, knot-dnssecutils and bind9-utils"]
fn bind_follows_a_merge() {
    follows_a_merge(|network, node| bind(network, node, "BIND as a secondary"));
}

#[test]
#[ignore = "needs root, iproute2, dig and bind9"]
fn the_cluster_follows_bind_and_keeps_the_zone_without_it() {
    let network = Network::new(3);
    let (mut follower, _) = node_with(&network, "Following a primary");
    let other = network.node(2).joining(&follower).running();
    let write_zone = |serial: u32, records: &str| {
        let apex = format!("$TTL 60\n@ SOA ns admin {serial} 1h 1 2 60\n NS ns\nns A 10.0.0.53\n");
        follower.file("office.example.zone", format!("{apex}{BULK}{records}\n"));
    };
    write_zone(2024010100, "web A 10.0.0.1\n MX 1 Mail\nold TXT x");
    let primary = bind(&network, &follower, "BIND as the primary");
    wait_for_answer(
        &network,
        2,
        "web.office.example MX",
        "1 Mail.office.example.",
    );

    // BIND loads a file again only if its time of change is past that of the last load.
    wait_until("the change to arrive", || {
        write_zone(2024010101, "web CNAME ns");
        assert!(primary.signal("HUP"));
        other.resolve("web.office.example.", "CNAME") == ["ns.office.example."]
    });
    settle([&follower, &other]);
    assert!(other.resolve("old.office.example.", "TXT").is_empty());
    wait_until("the log", || {
        follower
            .log()
            .contains("fetched the changes to office.example. at serial 2024010101")
    });
    assert_eq!(follower.log().matches("fetched all of").count(), 1);

    drop(primary);
    follower.stop();
    let failures = follower.log().matches("cannot fetch").count();
    follower.start();
    wait_until("a failed fetch", || {
        follower.log().matches("cannot fetch").count() > failures
    });
    for node in [&follower, &other] {
        assert_eq!(node.resolve("ns.office.example.", "A"), ["10.0.0.53"]);
    }
}

#[test]
#[ignore = "needs root, iproute2, dig and bind9-utils"]
fn transfers_verify_and_bind_reads_the_export_as_it_read_the_original() {
    let network = Network::new(1);
    let node = network.node(0);
    let key = node.file("xfr.key", key_file("xfr"));
    let node = node.with("--tsig-key-file", &key).running();
    let original = node.file("original", format!("{EVERY_TYPE}{BULK}"));
    node.ok(&["import", &original]);

    let export = node.ok(&["export", "example.org"]);
    let compiled = |file: &str| {
        succeeds(network.command(0, "named-checkzone").args([
            "-q",
            "-i",
            "local",
            "-D",
            "-o",
            "-",
            "example.org",
            file,
        ]))
    };
    assert_eq!(compiled(&node.file("export", &export)), compiled(&original));
    let own_zone = node.file("own", node.ok(&["export"]));
    succeeds(
        network
            .command(0, "named-checkzone")
            .args(["mesh.internal", &own_zone]),
    );

    assert_mentions(
        &ask(&network, 0, "dig @127.0.0.1 example.org AXFR"),
        &["Transfer failed"],
    );
    let transfer = succeeds(network.command(0, "dig").args([
        "-r",
        "-k",
        &key,
        "@127.0.0.1",
        "example.org",
        "AXFR",
    ]));
    assert!(
        transfer.matches("ANY\tTSIG").count() > 3 && !transfer.contains("verify"),
        "{transfer}"
    );
    // Only the SOA differs, by its served serial.
    let report = node.json(&[
        "import",
        &node.file("axfr", transfer),
        "--replace",
        "--dry-run",
    ]);
    assert_eq!(
        (&report["added"], &report["preview"][0]["type"]),
        (&1.into(), &"SOA".into())
    );
}
