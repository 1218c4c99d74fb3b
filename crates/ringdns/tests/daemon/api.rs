//! The control API, as a program would use it.

use std::net::TcpStream;

use ringdns_node::api::{Failure, MAX_PAGE_NAMES, Page, RecordSet};
use serde_json::json;

use crate::support::{Node, exchange};

#[test]
fn pages_give_each_name_once_while_records_change() {
    let node = Node::started();
    node.set_many("n", 25);
    let mut names = Vec::new();
    let mut cursor = Some(String::new());
    while let Some(after) = cursor {
        let (_, body) = node
            .http("GET", &format!("/v1/records?type=TXT&limit=10{after}"), "")
            .unwrap();
        let page: Page<RecordSet> = serde_json::from_str(&body).unwrap();
        assert!(page.items.len() <= 10);
        names.extend(page.items.into_iter().map(|set| set.name));
        cursor = page.next.map(|next| format!("&cursor={next}"));
        node.set_many(&format!("a{}-", names.len()), 1);
    }
    let mut expected: Vec<_> = (0..25).map(|n| format!("n{n}.mesh.internal.")).collect();
    expected.sort();
    expected.push(format!("{}.node.mesh.internal.", node.status().name));
    assert_eq!(names, expected);
}

#[test]
fn list_follows_the_pages_to_the_end() {
    let node = Node::started();
    node.set_many("n", MAX_PAGE_NAMES + 1);
    assert_eq!(
        node.ok(&["list"]).matches("\tTXT\t\"x\"").count(),
        MAX_PAGE_NAMES + 1
    );
}

#[test]
fn a_request_with_one_bad_change_changes_nothing() {
    let node = Node::started();
    let before = node.status().digest;
    let good = json!({"op": "set", "name": "a", "type": "A", "values": ["10.0.0.1"]});
    for bad in [
        json!({"op": "set", "name": "b", "type": "A"}),
        json!({"op": "remove", "name": "b", "values": ["10.0.0.1"]}),
        json!({"op": "remove", "name": "b", "tpye": "A"}),
        json!({"op": "add", "name": "a", "type": "CNAME", "values": ["b"]}),
        json!({"op": "add", "name": "b", "type": "A", "ttl": u32::MAX, "values": ["10.0.0.1"]}),
    ] {
        let request = json!({"changes": [good, bad]}).to_string();
        let (code, body) = node.http("POST", "/v1/changes", &request).unwrap();
        let failure: Failure = serde_json::from_str(&body).unwrap();
        assert_eq!((code, failure.code.as_str()), (400, "invalid"), "{bad}");
    }
    assert_eq!(node.status().digest, before);
}

#[test]
fn the_http_port_serves_health_and_neither_reads_nor_writes_records() {
    let node = Node::started();
    let before = node.status();
    let code = |method, target, body: &str| {
        let stream = TcpStream::connect(before.listen.http.unwrap()).unwrap();
        exchange(stream, method, target, body).unwrap().0
    };
    assert_eq!(code("GET", "/healthz", ""), 200);
    assert!(code("GET", "/v1/records", "") >= 400);
    let set = json!({"changes": [{"op": "set", "name": "a", "type": "A", "values": ["10.0.0.1"]}]});
    assert!(code("POST", "/v1/changes", &set.to_string()) >= 400);
    assert_eq!(node.status().digest, before.digest);
}
