//! `ringdns register`, health checks and DNS-SD.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use crate::support::{Node, assert_mentions, eventually, settle, wait_until};

#[track_caller]
fn await_answers(node: &Node, name: &str, expected: &[&str]) {
    eventually(name, || match node.resolve(name, "A") {
        answers if answers == expected => Ok(()),
        answers => Err(answers),
    });
}

/// Registers with a check that a busy machine does not fail.
fn register(node: &Node, value: &str, check: &str) -> serde_json::Value {
    let timing = ["--interval-ms", "100", "--timeout-ms", "30000"];
    node.json(
        &[
            &["register", "svc", "A", value, "--check", check],
            &timing[..],
        ]
        .concat(),
    )
}

/// A web server that answers with the status in the returned cell, and its URL.
fn web_server() -> (Arc<AtomicU16>, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!(
        "http://localhost:{}/health",
        listener.local_addr().unwrap().port()
    );
    let status = Arc::new(AtomicU16::new(200));
    let shared = Arc::clone(&status);
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
            let is_right = head.first().is_some_and(|it| it == "GET /health HTTP/1.1");
            let status = if is_right {
                shared.load(Ordering::Relaxed)
            } else {
                404
            };
            let _ = write!(stream, "HTTP/1.1 {status} X\r\n\r\n");
        }
    });
    (status, url)
}

#[test]
fn an_instance_leaves_the_answer_everywhere_while_its_check_fails() {
    let a = Node::started();
    let b = Node::new().joining(&a).running();
    let service = TcpListener::bind((a.ip, 0)).unwrap();
    let (status, url) = web_server();
    let check = format!("tcp:{}", service.local_addr().unwrap());
    assert_eq!(register(&a, "192.0.2.1", &check)["health"], "passing");
    assert_eq!(a.resolve("svc", "A"), ["192.0.2.1"]);
    register(&b, "192.0.2.2", &url);
    await_answers(&a, "svc", &["192.0.2.1", "192.0.2.2"]);

    status.store(503, Ordering::Relaxed);
    await_answers(&a, "svc", &["192.0.2.1"]);
    assert_mentions(&b.ok(&["registrations"]), &["failing", "HTTP status 503"]);
    status.store(204, Ordering::Relaxed);
    drop(service);
    await_answers(&a, "svc", &["192.0.2.2"]);
    await_answers(&b, "svc", &["192.0.2.2"]);

    assert_eq!(
        a.json(&["deregister", "svc", "A", "192.0.2.2"]),
        serde_json::json!([])
    );
    b.ok(&["deregister", "svc", "A", "192.0.2.2"]);
    assert!(b.resolve("svc", "A").is_empty());
    await_answers(&a, "svc", &[]);
}

#[test]
fn a_server_that_never_answers_fails_its_check() {
    let (node, silent) = (Node::started(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("http://{}/", silent.local_addr().unwrap());
    let said = node.ok(&[
        "register",
        "svc",
        "A",
        "192.0.2.1",
        "--check",
        &url,
        "--timeout-ms",
        "100",
    ]);
    assert_mentions(&said, &["failing", "no answer in 100 ms"]);
    assert!(node.resolve("svc", "A").is_empty());
}

#[test]
fn registrations_outlast_kill_9_and_a_restart_writes_nothing() {
    let (mut node, (status, url)) = (Node::started(), web_server());
    register(&node, "192.0.2.1", &url);
    node.ok(&["register", "svc", "A", "192.0.2.2"]);
    let digest = node.status().digest;
    node.kill();
    node.start();
    wait_until("the first check", || {
        node.ok(&["registrations"]).contains("passing")
    });
    assert_eq!(node.status().digest, digest);

    node.kill();
    status.store(500, Ordering::Relaxed);
    node.start();
    await_answers(&node, "svc", &["192.0.2.2"]);
}

#[test]
fn a_damaged_file_of_registrations_is_named_and_left_alone() {
    let mut node = Node::started();
    node.ok(&["register", "svc", "A", "192.0.2.1"]);
    node.stop();
    let path = node.data.join("registrations.json");
    let whole = std::fs::read(&path).unwrap();
    for damaged in [&[][..], &whole[..whole.len() / 2]] {
        std::fs::write(&path, damaged).unwrap();
        assert_mentions(
            &node.refuses_to_start(),
            &["registrations.json", "move it away"],
        );
        assert_eq!(std::fs::read(&path).unwrap(), damaged);
    }
    std::fs::write(&path, [&whole[..], &[0; 100]].concat()).unwrap();
    node.start();
    assert_eq!(node.resolve("svc", "A"), ["192.0.2.1"]);
}

#[test]
fn the_config_file_registers_too_and_has_the_last_word() {
    let (node, (_status, url)) = (Node::new(), web_server());
    let table = "[[register]]\nname = 'svc'\ntype = 'A'\nvalue = '192.0.2.1'\n";
    let config = node.file(
        "ringdns.toml",
        format!("{table}check = '{url}'\ninterval-ms = 200"),
    );
    let mut node = node.with("--config", config).running();
    await_answers(&node, "svc", &["192.0.2.1"]);
    assert_mentions(&node.fails(&["deregister", "svc"]), &["config file"]);
    node.stop();
    node.file("ringdns.toml", format!("{table}check = 'ping'"));
    assert_mentions(
        &node.refuses_to_start(),
        &["[[register]]", "svc", "tcp:HOST:PORT"],
    );
    node.file("ringdns.toml", "");
    node.start();
    assert!(node.resolve("svc", "A").is_empty());
}

#[test]
fn a_new_ttl_in_the_config_file_is_served_after_a_restart() {
    let table = "[[register]]\nname = 'svc'\ntype = 'A'\nvalue = '192.0.2.1'\n";
    let node = Node::new();
    let config = node.file("ringdns.toml", "");
    let mut node = node.with("--config", config);
    for ttl in [5, 300] {
        node.file("ringdns.toml", format!("{table}ttl = {ttl}"));
        node.start();
        assert_mentions(&node.ok(&["get", "svc"]), &[&format!("\t{ttl}\t")]);
        node.stop();
    }
}

#[test]
fn a_check_of_the_nodes_own_port_passes_from_the_start() {
    let mut node = Node::started();
    let check = format!("tcp:{}", node.status().listen.dns[0]);
    let words = ["register", "ns", "A", "192.0.2.1", "--interval-ms", "60000"];
    node.ok(&[&words[..], &["--check", &check]].concat());
    node.stop();
    node.start();
    wait_until("the first check to pass", || {
        node.ok(&["registrations"]).contains("passing")
    });
    assert_eq!(node.resolve("ns", "A"), ["192.0.2.1"]);
}

#[test]
fn a_bad_registration_is_refused_and_changes_nothing() {
    let node = Node::started();
    node.ok(&["set", "alias", "CNAME", "elsewhere"]);
    let digest = node.status().digest;
    for (words, cause) in [
        ("svc A 192.0.2", "192.0.2"),
        ("svc.example. A 192.0.2.1", "no zone"),
        ("alias A 192.0.2.1 --check tcp:127.0.0.1:1", "CNAME"),
        ("svc A 192.0.2.1 --check https://localhost/", "TLS"),
        (
            "svc A 192.0.2.1 --check tcp:127.0.0.1:1 --interval-ms 1",
            "from 100",
        ),
    ] {
        let args = Vec::from_iter(["register"].into_iter().chain(words.split(' ')));
        assert_mentions(&node.fails(&args), &[cause]);
    }
    assert_eq!(node.ok(&["registrations"]), "");
    assert_eq!(node.status().digest, digest);
}

#[test]
fn nodes_that_differ_on_a_ttl_do_not_fight() {
    let a = Node::started();
    let b = Node::new().joining(&a).running();
    for (node, value, ttl) in [
        (&a, "192.0.2.1", 7),
        (&b, "192.0.2.2", 8),
        (&a, "192.0.2.1", 9),
    ] {
        node.ok(&["register", "svc", "A", value, "--ttl", &ttl.to_string()]);
        settle([&a, &b]);
        // Each such command makes its node compare all of its records again.
        b.ok(&["register", &format!("other{ttl}"), "TXT", "x"]);
        assert_eq!(b.json(&["get", "svc"])[0]["ttl"], ttl);
    }
}

#[test]
fn services_can_be_browsed_as_unicast_dns_sd() {
    let a = Node::started();
    let b = Node::new().joining(&a).running();
    a.ok(&["register", "Office._ipp._tcp", "SRV", "0 0 631 a.node"]);
    a.ok(&["register", "Office._ipp._tcp", "TXT", "rp=print"]);
    b.ok(&["register", "lab._ipp._tcp", "SRV", "0 0 631 b.node"]);
    b.ok(&["register", "_ipp._tcp", "PTR", "lab._ipp._tcp"]);
    settle([&a, &b]);
    let types = || b.resolve("_services._dns-sd._udp", "PTR");
    let values = |name, rtype| b.json(&["get", name, rtype])[0]["values"].to_string();
    assert_eq!(b.resolve("b._dns-sd._udp", "PTR"), ["mesh.internal."]);
    assert_eq!(types(), ["_ipp._tcp.mesh.internal."]);
    let instances = [
        "Office._ipp._tcp.mesh.internal.",
        "lab._ipp._tcp.mesh.internal.",
    ];
    assert_eq!(b.resolve("_ipp._tcp", "PTR"), instances);
    assert_eq!(
        b.resolve(instances[0], "SRV"),
        ["0 0 631 a.node.mesh.internal."]
    );
    assert_eq!(values(instances[0], "TXT"), r#"["\"rp=print\""]"#);
    assert_eq!(values(instances[1], "TXT"), r#"["\"\""]"#);

    a.ok(&["deregister", "office._ipp._tcp"]);
    settle([&a, &b]);
    assert_eq!(b.resolve("_ipp._tcp", "PTR"), instances[1..]);
    assert_eq!(types().len(), 1);
    b.ok(&["deregister", "lab._ipp._tcp"]);
    assert!(types().is_empty());
}
