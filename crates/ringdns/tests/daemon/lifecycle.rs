//! Settings, starting and stopping.

use std::fs;
use std::net::{TcpListener, UdpSocket};
use std::os::unix::fs::PermissionsExt;

use crate::support::{Node, assert_mentions, exits_with, ringdns, succeeds};

#[test]
fn flags_override_variables_which_override_the_file() {
    let node = Node::new().without("--name");
    let config = node.file(
        "ringdns.toml",
        "name = 'file'\nzone = 'file.test'\nreplicas = 'all'",
    );
    let mut node = node.with("--config", config);
    let mut start = |variables: &[(&str, &str)], flags: &[&str]| {
        let mut serve = node.serve();
        serve.envs(variables.iter().copied()).args(flags);
        node.try_start(serve).unwrap();
        let status = node.status();
        node.stop();
        format!("{} {}", status.name, status.zones[0])
    };
    let variables = [
        ("RINGDNS_NAME", "variable"),
        ("RINGDNS_ZONE", "v.test,w.test"),
    ];
    assert_eq!(start(&[], &[]), "file file.test.");
    let empty = ["RINGDNS_NAME", "RINGDNS_ZONE", "RINGDNS_JOIN"].map(|name| (name, ""));
    assert_eq!(start(&empty, &[]), "file file.test.");
    assert_eq!(start(&variables, &[]), "variable v.test.");
    assert_eq!(start(&variables, &["--name", "flag"]), "flag v.test.");
}

#[test]
fn an_unknown_config_key_stops_the_start() {
    let node = Node::new();
    let config = node.file("ringdns.toml", "zoen = 'a.test'");
    let mut node = node.with("--config", &config);
    assert_mentions(&node.refuses_to_start(), &[&config, "zoen", "line 1"]);
    assert!(!node.data.exists());
}

#[test]
fn the_default_data_folder_is_the_users_and_is_private() {
    let mut node = Node::new();
    let home = node.data.clone();
    node.data = home.join(".local/share/ringdns");
    let at_home = |args: &[&str]| {
        let mut command = ringdns(args);
        command.env("HOME", &home).env_remove("XDG_DATA_HOME");
        command
    };
    let mut serve = at_home(&["serve", "--no-discovery"]);
    serve.args([
        "--dns",
        "127.0.0.1:0",
        "--peer",
        "127.0.0.1:0",
        "--http",
        "127.0.0.1:0",
    ]);
    node.try_start(serve).unwrap();
    succeeds(&mut at_home(&["set", "a", "A", "10.0.0.1"]));
    succeeds(ringdns(&["get", "a"]).env("RINGDNS_DATA", &node.data));

    assert_eq!(node.resolve("a", "A"), ["10.0.0.1"]);
    let listen = node.status().listen;
    assert!(listen.peer.port() != 0 && listen.http.unwrap().port() != 0);

    assert_eq!(
        node.data.metadata().unwrap().permissions().mode() & 0o777,
        0o700
    );
    for file in fs::read_dir(&node.data).unwrap().map(Result::unwrap) {
        assert_eq!(
            file.metadata().unwrap().permissions().mode() & 0o777,
            0o600,
            "{file:?}"
        );
    }
    for secret in ["cluster.key", "node.key"] {
        let key = fs::read_to_string(node.data.join(secret)).unwrap();
        assert!(!node.log().contains(key.trim()));
    }
}

#[test]
fn a_second_daemon_on_one_folder_is_refused() {
    let first = Node::started();
    let mut second = Node::new();
    second.data = first.data.clone();
    second.spawn(second.serve());
    assert_eq!(second.wait_for_exit().code(), Some(1));
    assert_mentions(
        &second.log(),
        &["already running", first.data.to_str().unwrap()],
    );
    first.ok(&["set", "a", "A", "10.0.0.1"]);
}

#[test]
fn a_data_folder_may_have_a_long_path() {
    let mut node = Node::new();
    node.data = node
        .data
        .join("long path ".repeat(20))
        .join("x".repeat(200));
    node.start();
    node.ok(&["set", "a", "A", "10.0.0.1"]);
    assert_eq!(node.resolve("a", "A"), ["10.0.0.1"]);
}

#[test]
fn either_signal_stops_a_node_cleanly() {
    let mut node = Node::started();
    let id = node.status().id;
    for signal in ["TERM", "INT"] {
        node.ok(&["add", "a", "TXT", signal]);
        node.signal(signal);
        assert!(node.wait_for_exit().success());
        assert!(!node.data.join("control.sock").exists());
        assert!(!node.data.join("store.db-wal").exists());
        node.start();
        assert_eq!(node.status().id, id);
    }
    assert_eq!(node.resolve("a", "TXT"), ["INT", "TERM"]);
}

#[test]
fn a_port_that_was_asked_for_and_is_taken_is_named() {
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
    let (udp, tcp) = (udp.local_addr().unwrap(), tcp.local_addr().unwrap());
    for (flag, taken) in [
        ("--dns", udp),
        ("--dns", tcp),
        ("--peer", udp),
        ("--http", tcp),
    ] {
        let said = Node::new().with(flag, taken).refuses_to_start();
        assert_mentions(&said, &[&taken.to_string()]);
    }
}

#[test]
fn a_start_that_fails_publishes_no_record() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let failing = Node::new().with("--name", "failing");
    let mut failing = failing.with("--http", taken.local_addr().unwrap());
    failing.refuses_to_start();
    let node = failing.with("--http", "127.0.0.1:0");
    let node = node.with("--name", "working").running();
    // A record that was written and then withdrawn would have raised the serial.
    let fresh = Node::started();
    assert_eq!(
        node.json(&["get", "@", "SOA"]),
        fresh.json(&["get", "@", "SOA"])
    );
}

#[test]
fn a_missing_key_file_is_not_made_up() {
    let node = Node::new();
    let missing = format!("{}.missing", node.file("key", ""));
    let said = node.with("--key-file", &missing).refuses_to_start();
    assert_mentions(&said, &[&missing, "ringdns keygen"]);
}

#[test]
fn a_bad_value_is_blamed_on_the_variable_that_it_came_from() {
    let node = Node::new();
    let mut serve = node.serve();
    let refusal = exits_with(2, serve.env("RINGDNS_REPLICAS", "many"));
    assert_mentions(&refusal, &["RINGDNS_REPLICAS"]);
    let overridden = exits_with(2, serve.args(["--replicas", "few"]));
    assert!(!overridden.contains("RINGDNS_"), "{overridden}");
}
