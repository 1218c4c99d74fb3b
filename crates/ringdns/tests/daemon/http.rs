//! The HTTP port, as programs and `--url` use it.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{Node, assert_mentions, exits_with, ringdns, settle, succeeds, wait_until};

fn token(node: &Node) -> String {
    let token = fs::read_to_string(node.data.join("http.token")).unwrap();
    token.trim().into()
}

fn bearer(node: &Node) -> String {
    format!("Authorization: Bearer {}", token(node))
}

fn open(node: &Node, request: &str, headers: &[&str], body: &str) -> TcpStream {
    let mut stream = TcpStream::connect(node.status().listen.http.unwrap()).unwrap();
    let headers: String = headers.iter().map(|line| format!("{line}\r\n")).collect();
    let length = body.len();
    let kind = format!("Content-Type: application/json\r\nContent-Length: {length}");
    // The node may refuse before it has read it all.
    let _ =
        stream.write_all(format!("{request} HTTP/1.0\r\n{headers}{kind}\r\n\r\n{body}").as_bytes());
    stream
}

/// The status, and the whole response.
fn ask(node: &Node, request: &str, headers: &[&str], body: &str) -> (u16, String) {
    let mut response = Vec::new();
    let _ = open(node, request, headers, body).read_to_end(&mut response);
    let response = String::from_utf8(response).unwrap();
    (response[9..12].parse().unwrap(), response)
}

fn get(node: &Node, target: &str) -> Value {
    let (status, body) = node.http("GET", target, "").unwrap();
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

const SET: &str =
    r#"{"changes": [{"op": "set", "name": "a", "type": "A", "values": ["10.0.0.1"]}]}"#;

#[test]
fn every_described_route_is_served_and_needs_the_token_unless_it_is_public() {
    let node = Node::started();
    let document = get(&node, "/openapi.json");
    let wrong = format!("Authorization: Bearer {}", "0".repeat(64));
    let mut public = Vec::new();
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let request = format!("{} {path}", method.to_uppercase());
            if operation["security"] == json!([]) {
                assert_eq!(ask(&node, &request, &[], "").0, 200, "{request}");
                public.push(path.as_str());
            } else {
                assert_eq!(ask(&node, &request, &[], SET).0, 401, "{request}");
                assert_eq!(ask(&node, &request, &[&wrong], SET).0, 401, "{request}");
            }
        }
        let (status, _) = ask(&node, &format!("PATCH {path}"), &[&bearer(&node)], "");
        assert_eq!(status, 405, "{path}");
    }
    assert_eq!(ask(&node, "GET /v1/keys", &[&bearer(&node)], "").0, 403);
    assert!(get(&node, "/v1/keys")["newest"].is_string());
    assert_eq!(public, ["/healthz", "/metrics", "/openapi.json", "/readyz"]);
    for reference in document.to_string().split(r##""$ref":"#"##).skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer}");
    }
    node.fails(&["get", "a"]);
}

#[test]
fn another_site_is_refused_even_with_the_token() {
    let node = Node::new().with("--http-host", "dns.example");
    let node = node.and("--http-host", "proxy.example:8443").running();
    node.ok(&["set", "box", "A", "10.0.0.9"]);
    let post = |host: &str, origin: &str| {
        let (host, origin) = (format!("Host: {host}"), format!("Origin: http://{origin}"));
        ask(
            &node,
            "POST /v1/changes",
            &[&bearer(&node), &host, &origin],
            SET,
        )
    };
    assert_eq!(post("rebound.example", "rebound.example").0, 403);
    assert_eq!(post("localhost:8053", "localhost:3000").0, 403);
    assert_eq!(ask(&node, "GET /metrics", &["Host: a.example"], "").0, 403);
    node.fails(&["get", "a"]);
    for host in [
        "localhost:8053",
        "dns.example",
        "proxy.example:8443",
        "box.mesh.internal:8053",
    ] {
        let (status, response) = post(host, host);
        assert_eq!(status, 200, "{response}");
        assert_mentions(&response, &["default-src 'none'", "nosniff"]);
    }
}

#[test]
fn bodies_are_bounded() {
    let node = Node::started();
    let body = SET.to_owned() + &" ".repeat((16 << 20) + 1 - SET.len());
    let (status, response) = ask(&node, "POST /v1/changes", &[&bearer(&node)], &body);
    assert_eq!(status, 413, "{response}");
    node.fails(&["get", "a"]);
}

#[test]
fn commands_reach_a_node_by_url_with_a_token_that_stays_private() {
    let mut node = Node::started();
    let (token, file) = (token(&node), node.data.join("http.token"));
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let url = format!("http://{}", node.status().listen.http.unwrap());
    let set = || ringdns(&["set", "a", "A", "10.0.0.1", "--url", &url]);
    assert_mentions(&exits_with(1, &mut set()), &["--token-file"]);
    let wrong = exits_with(1, set().env("RINGDNS_TOKEN", "0".repeat(64)));
    assert_mentions(&wrong, &["the token is wrong"]);
    succeeds(set().env("RINGDNS_TOKEN", &token));

    node.stop();
    node.start();
    let mut list = ringdns(&["list", "--token-file", file.to_str().unwrap()]);
    assert_mentions(&succeeds(list.env("RINGDNS_URL", &url)), &["10.0.0.1"]);
    // The flag beats the variable, which names a port that would refuse this command.
    succeeds(
        node.cli(&["status"])
            .env("RINGDNS_URL", format!("{url}/nowhere")),
    );
    assert!(!node.log().contains(&token));
}

#[test]
fn a_damaged_token_shuts_the_api_and_nothing_else() {
    let mut node = Node::started();
    node.stop();
    fs::write(node.data.join("http.token"), "").unwrap();
    node.start();
    let (status, _) = ask(&node, "GET /v1/status", &["Authorization: Bearer "], "");
    assert_eq!(status, 401);
    assert_mentions(&node.log(), &["http.token", "Remove it"]);
    assert_eq!(token(&node), "");
    node.ok(&["set", "a", "A", "10.0.0.1"]);
}

#[test]
fn watch_reports_own_and_learned_changes_and_ends_with_the_node() {
    let mut node = Node::started();
    let peer = Node::new().joining(&node).running();
    node.ok(&["set", "old.svc", "A", "10.0.0.1"]);
    let mut watch = node.cli(&["watch", "svc", "--initial", "--json"]);
    let mut watch = watch
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    let mut expect = |name: &str, values: Value| {
        let change: Value = serde_json::from_str(&lines.next().unwrap().unwrap()).unwrap();
        assert_eq!(change["name"], format!("{name}.svc.mesh.internal."));
        assert_eq!(change["records"][0]["values"], values);
    };
    expect("old", json!(["10.0.0.1"]));
    node.ok(&["set", "elsewhere", "A", "10.0.0.9"]);
    peer.ok(&["set", "new.svc", "A", "10.0.0.2"]);
    expect("new", json!(["10.0.0.2"]));
    node.ok(&["remove", "old.svc"]);
    expect("old", Value::Null);
    node.stop();
    assert_eq!(watch.wait().unwrap().code(), Some(1));
}

#[test]
fn streams_are_limited_and_a_closed_one_frees_its_place() {
    let node = Node::started();
    let watch = || {
        let mut stream = open(&node, "GET /v1/watch", &[&bearer(&node)], "");
        let mut start = [0; 12];
        stream.read_exact(&mut start).unwrap();
        start.ends_with(b"200").then_some(stream)
    };
    let mut streams: Vec<_> = (0..64).map(|_| watch().unwrap()).collect();
    assert!(watch().is_none());
    assert_eq!(ask(&node, "GET /readyz", &[], "").0, 200);
    streams.pop();
    wait_until("a free place", || watch().is_some());
}

#[test]
fn metrics_count_queries_and_peers_and_name_nothing() {
    let node = Node::started();
    let mut peer = Node::new().joining(&node).running();
    node.ok(&["set", "secret", "A", "10.9.9.9"]);
    settle([&node, &peer]);
    assert!(node.resolve("absent", "A").is_empty());
    let peer_id = peer.status().id;
    assert_eq!(get(&node, "/v1/ring")["links"][0]["id"], peer_id);
    peer.kill();
    wait_until("the loss", || {
        get(&node, "/v1/ring")["lost"][0]["id"] == peer_id
    });
    let history = get(&node, "/v1/history");
    let is_loss = |event: &Value| event["kind"] == "peer_lost" && event["peer"]["id"] == peer_id;
    assert!(history.as_array().unwrap().iter().any(is_loss));

    let (_, metrics) = ask(&node, "GET /metrics", &[], "");
    assert_mentions(
        &metrics,
        &["ringdns_peers{state=\"lost\"} 1\n", "rcode=\"nxdomain\"} "],
    );
    for absent in ["nxdomain\"} 0", "secret", "10.9.9.9", "mesh", &peer_id] {
        assert!(!metrics.contains(absent), "{absent}: {metrics}");
    }
}

#[test]
fn search_looks_at_names_and_values_page_by_page() {
    let node = Node::started();
    node.set_many("lamp", 3);
    node.ok(&["set", "note", "TXT", "\"the LAMP is on\""]);
    node.ok(&["set", "note", "A", "10.0.0.1"]);
    let first = get(&node, "/v1/search?q=Lamp&limit=3");
    assert_eq!(first["items"].as_array().unwrap().len(), 3);
    let cursor = first["next"].as_str().unwrap();
    let rest = get(&node, &format!("/v1/search?q=Lamp&cursor={cursor}"));
    assert_eq!(rest["items"].as_array().unwrap().len(), 1);
    assert_eq!(rest["items"][0]["values"], json!(["\"the LAMP is on\""]));
}

#[test]
fn either_side_of_a_conflict_can_be_picked_even_across_types() {
    let (one, mut other) = (Node::started(), Node::started());
    for name in ["kept", "restored"] {
        one.ok(&["set", name, "A", "10.0.0.1"]);
        other.ok(&["set", name, "CNAME", "elsewhere"]);
    }
    other.stop();
    let other = other.joining(&one).running();
    settle([&one, &other]);
    let conflicts = one.json(&["conflicts"]);
    let pick = |request: Value| one.http("POST", "/v1/conflicts/settle", &request.to_string());
    let loser = &conflicts[1]["losers"][0];
    let restore = json!({"writer": loser["writer"], "stamp_ms": loser["stamp_ms"]});
    assert_eq!(pick(json!({"name": "kept"})).unwrap().0, 200);
    let request = json!({"name": "restored", "restore": restore});
    assert_eq!(pick(request.clone()).unwrap().0, 200);
    assert_eq!(pick(request).unwrap().0, 404);

    settle([&one, &other]);
    assert_eq!(other.json(&["conflicts"]), json!([]));
    assert_eq!(other.json(&["get", "kept"]), conflicts[0]["served"]);
    let restored = other.json(&["get", "restored"]);
    assert_eq!(restored.as_array().unwrap().len(), 1);
    assert_eq!(restored[0]["values"], loser["values"]);
}
