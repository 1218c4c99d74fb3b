//! What `conflicts` says after two nodes that wrote apart have merged.

use serde_json::json;

use crate::support::{Node, assert_mentions, settle};

/// Lets two new nodes write, and then joins them.
fn merged(write: impl FnOnce(&Node, &Node)) -> [Node; 2] {
    let (one, mut other) = (Node::started(), Node::started());
    write(&one, &other);
    other.stop();
    let other = other.joining(&one).running();
    settle([&one, &other]);
    [one, other]
}

#[test]
fn hidden_names_are_listed_under_what_hides_them_and_an_export_keeps_them_as_comments() {
    let [one, other] = merged(|one, other| {
        one.ok(&["set", "old", "DNAME", "example."]);
        one.ok(&["add", "pool", "A", "10.0.0.1", "--ttl", "5"]);
        let hosts = other.file("hosts", "$GENERATE 1-30 h$.old 60 A 10.0.1.$\n");
        other.ok(&["import", &hosts]);
        other.ok(&["set", "pc.old", "A", "10.0.0.2"]);
        other.ok(&["add", "pool", "A", "10.0.0.2", "--ttl", "9"]);
    });
    let conflicts = one.json(&["conflicts"]);
    assert_eq!(conflicts, other.json(&["conflicts"]));
    let [dname, ttl] = [0, 1].map(|index| &conflicts[index]["reasons"][0]);
    assert_eq!([&dname["kind"], &ttl["kind"]], ["dname", "ttl"]);
    assert_eq!(dname["hidden_names"], 31);
    assert_eq!(dname["hidden"].as_array().unwrap().len(), 20);
    assert_eq!(dname["hidden"][0], one.json(&["get", "pc.old"])[0]);
    assert_mentions(
        &one.ok(&["conflicts"]),
        &[
            "why     its DNAME hides records at 31 names",
            "hidden  pc.old.mesh.internal. A 10.0.0.2",
            "why     the TTL 5 ",
        ],
    );
    let (_, metrics) = one.http("GET", "/metrics", "").unwrap();
    assert_mentions(&metrics, &["ringdns_conflicts 2\n"]);
    assert_mentions(&one.ok(&["export"]), &["\n; pc.old.mesh.internal.\t"]);

    one.ok(&["remove", "old"]);
    one.ok(&["add", "pool", "A", "10.0.0.1", "--ttl", "5"]);
    assert_eq!(one.json(&["conflicts"]), json!([]));
}

#[test]
fn a_losing_dhcp_client_can_be_given_the_name_with_its_addresses() {
    let [one, _other] = merged(|one, other| {
        one.ok(&["add", "pc", "DHCID", "AAABAQ=="]);
        one.ok(&["add", "pc", "AAAA", "::1"]);
        other.ok(&["add", "pc", "DHCID", "AAABAg=="]);
        other.ok(&["add", "pc", "A", "10.0.0.2"]);
    });
    let conflict = &one.json(&["conflicts"])[0];
    assert_eq!(conflict["reasons"][0]["kind"], "dhcid");
    let loser = &conflict["losers"][1];
    let restore = json!({"writer": loser["writer"], "stamp_ms": loser["stamp_ms"]});
    let request = json!({"name": "pc", "restore": restore}).to_string();
    assert_eq!(
        one.http("POST", "/v1/conflicts/settle", &request)
            .unwrap()
            .0,
        200
    );
    let served = one.json(&["get", "pc"]);
    let values = served.as_array().unwrap().iter().map(|set| &set["values"]);
    assert_eq!(
        Vec::from_iter(values),
        [&json!(["::1"]), &json!(["AAABAQ=="])]
    );
}
