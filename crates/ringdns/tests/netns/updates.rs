//! `nsupdate` and Kea as clients of RFC 2136.

use serde_json::json;

use crate::clients::ask;
use crate::servers::{Server, interop_recipe, key_file};
use crate::support::network::Network;
use crate::support::{Node, assert_mentions, eventually, settle, succeeds, wait_until};

/// What `nsupdate` says about one update: nothing, if it was made.
fn nsupdate(network: &Network, node: &Node, options: &str, lines: &str) -> String {
    let script = node.file("script", format!("server {}\n{lines}\nsend\n", node.ip));
    ask(network, 0, &format!("nsupdate {options} {script}"))
}

fn generated_key(network: &Network, node: &Node, name: &str, algorithm: &str) -> String {
    let key = succeeds(
        network
            .command(0, "tsig-keygen")
            .args(["-a", algorithm, name]),
    );
    node.file(&format!("{name}-{algorithm}.key"), key)
}

/// A node with the manual's rules, and the paths of its keys `dhcp` and `xfr`.
fn node_with_rules(network: &Network) -> (Node, [String; 2]) {
    let node = network
        .node(0)
        .with("--zone", "mesh.internal,10.in-addr.arpa");
    let keys = ["dhcp", "xfr"].map(|name| node.file(&format!("{name}.key"), key_file(name)));
    let config = node.file("ringdns.toml", interop_recipe(network, "Keys and rights"));
    (node.with("--config", config).running(), keys)
}

#[test]
#[ignore = "needs root, iproute2, nsupdate and tsig-keygen"]
fn every_algorithm_of_tsig_keygen_updates_over_udp_and_tcp() {
    let network = Network::new(1);
    let mut node = network.node(0);
    let algorithms = ["md5", "sha1", "sha224", "sha256", "sha384", "sha512"];
    let keys = algorithms.map(|name| generated_key(&network, &node, name, &format!("hmac-{name}")));
    node = node.with("--tsig-key-file", keys.join(",")).running();
    for (name, key) in algorithms.iter().zip(&keys) {
        for (number, transport) in ["", "-v"].iter().enumerate() {
            let line = format!("add {name}.mesh.internal 60 MX {number} Mail.{name}.mesh.internal");
            assert_eq!(
                nsupdate(&network, &node, &format!("{transport} -k {key}"), &line),
                ""
            );
        }
        let expected = [0, 1].map(|number| format!("{number} Mail.{name}.mesh.internal."));
        assert_eq!(node.resolve(name, "MX"), expected);
    }
}

#[test]
#[ignore = "needs root, iproute2, nsupdate and tsig-keygen"]
fn an_update_without_the_right_is_refused_and_changes_nothing() {
    let network = Network::new(1);
    let (node, [dhcp, xfr]) = node_with_rules(&network);
    let digest = node.status().digest;
    let wrong_secret = generated_key(&network, &node, "dhcp", "hmac-sha256");
    let unknown = generated_key(&network, &node, "stranger", "hmac-sha256");
    let allowed = "zone mesh.internal\nadd a.dhcp.mesh.internal 60 A 10.0.0.1";
    for (options, more, expected) in [
        (String::new(), "", "REFUSED"),
        (format!("-k {xfr}"), "", "REFUSED"),
        (
            format!("-k {dhcp}"),
            "\nadd www.mesh.internal 60 A 10.0.0.1",
            "REFUSED",
        ),
        (
            format!("-k {dhcp}"),
            "\nadd a.dhcp.mesh.internal 60 TXT x",
            "REFUSED",
        ),
        (
            format!("-k {dhcp}"),
            "\nprereq yxdomain b.mesh.internal",
            "NXDOMAIN",
        ),
        (format!("-k {wrong_secret}"), "", "NOTAUTH(BADSIG)"),
        (format!("-k {unknown}"), "", "NOTAUTH(BADKEY)"),
    ] {
        let said = nsupdate(&network, &node, &options, &format!("{allowed}{more}"));
        assert_mentions(&said, &[&format!("update failed: {expected}")]);
    }
    assert_eq!(node.status().digest, digest);
    assert_eq!(
        nsupdate(&network, &node, &format!("-k {dhcp}"), allowed),
        ""
    );
    assert_eq!(node.resolve("a.dhcp", "A"), ["10.0.0.1"]);
}

#[test]
#[ignore = "needs root, iproute2, dig and nsupdate"]
fn a_challenge_is_placed_and_cleared_as_certbot_does_it() {
    let network = Network::new(1);
    let node = network.node(0);
    let key = node.file("certbot.key", key_file("certbot"));
    let config = node.file("ringdns.toml", interop_recipe(&network, "certbot"));
    let node = node
        .with("--tsig-key-file", &key)
        .with("--config", config)
        .running();
    let challenge = "_acme-challenge.www.mesh.internal";
    for change in [
        "add {} 120 TXT one",
        "add {} 120 TXT two",
        "delete {} TXT one",
    ] {
        let soa_of = |name| {
            ask(
                &network,
                0,
                &format!("dig -k {key} @{} +tcp +norec {name} SOA", node.ip),
            )
        };
        for below in [challenge, "www.mesh.internal"] {
            assert_mentions(&soa_of(below), &["ANSWER: 0", "ANY TSIG"]);
        }
        let apex = soa_of("mesh.internal");
        assert!(
            apex.contains("aa; QUERY: 1, ANSWER: 1") && !apex.contains("verify"),
            "{apex}"
        );
        assert_eq!(
            nsupdate(
                &network,
                &node,
                &format!("-v -k {key}"),
                &change.replace("{}", challenge)
            ),
            ""
        );
    }
    assert_eq!(node.resolve("_acme-challenge.www", "TXT"), ["\"two\""]);
}

#[test]
#[ignore = "needs root, iproute2, nftables, dig and nsupdate"]
fn a_prerequisite_holds_on_each_side_of_a_split() {
    let network = Network::new(2);
    let first = network.node(0);
    let key = first.file("admin.key", key_file("admin"));
    let first = first.with("--tsig-key-file", &key).running();
    let second = network
        .node(1)
        .with("--tsig-key-file", &key)
        .joining(&first)
        .running();
    settle([&first, &second]);
    network.split(&[[0], [1]]);
    let claim = |host: usize| {
        let lines = "prereq nxdomain pc.mesh.internal\nadd pc.mesh.internal 60 A 10.0.0.";
        let script = first.file("claim", format!("server 127.0.0.1\n{lines}{host}\nsend\n"));
        ask(&network, host, &format!("nsupdate -k {key} {script}"))
    };
    assert_eq!(
        [claim(0), claim(1), claim(1)],
        ["", "", "update failed: YXDOMAIN"]
    );
    network.heal();
    settle([&first, &second]);
    assert_eq!(first.resolve("pc", "A"), ["10.0.0.0", "10.0.0.1"]);
}

#[test]
#[ignore = "needs root, iproute2, dig and kea-dhcp-ddns"]
fn kea_adds_moves_defends_and_removes_a_lease() {
    const ADD: u8 = 0;
    const REMOVE: u8 = 1;
    let network = Network::new(2);
    let (node, _) = node_with_rules(&network);
    let config = node.file("kea.json", interop_recipe(&network, "Kea"));
    let (folder, log) = (node.data.parent().unwrap(), node.file("kea.log", ""));
    let mut kea = network.command(1, "kea-dhcp-ddns");
    kea.args(["-c", &config])
        .envs([("KEA_PIDFILE_DIR", folder), ("KEA_LOCKFILE_DIR", folder)]);
    let _kea = Server::start(kea.stderr(std::fs::File::create(&log).unwrap()));
    let logged = |event: &str, times: usize| {
        eventually(event, || {
            let log = std::fs::read_to_string(&log).unwrap();
            (log.matches(event).count() == times)
                .then_some(())
                .ok_or(log)
        });
    };
    wait_until("Kea to listen", || {
        ask(&network, 1, "ss -uln").contains(":53001")
    });

    let request = |change: u8, client: &str, address: &str| {
        let body = json!({
            "change-type": change, "forward-change": true, "reverse-change": true,
            "fqdn": "pc.dhcp.mesh.internal.", "ip-address": address,
            "dhcid": format!("000101{}", client.repeat(32)),
            "lease-expires-on": "20400101000000", "lease-length": 3600, "use-conflict-resolution": true,
        })
        .to_string();
        let file = node.file(
            "request",
            [&(body.len() as u16).to_be_bytes(), body.as_bytes()].concat(),
        );
        succeeds(
            network
                .command(1, "bash")
                .args(["-c", &format!("cat {file} > /dev/udp/127.0.0.1/53001")]),
        );
    };
    request(ADD, "aa", "10.0.0.5");
    logged("DHCP_DDNS_ADD_SUCCEEDED", 1);
    assert_eq!(
        node.ok(&["get", "5.0.0.10.in-addr.arpa", "PTR"])
            .lines()
            .count(),
        1
    );
    request(ADD, "aa", "10.0.0.6");
    logged("DHCP_DDNS_ADD_SUCCEEDED", 2);
    request(ADD, "bb", "10.0.0.7");
    logged("DHCP_DDNS_ADD_FAILED", 1);
    assert_eq!(node.resolve("pc.dhcp", "A"), ["10.0.0.6"]);
    request(REMOVE, "aa", "10.0.0.6");
    logged("DHCP_DDNS_REMOVE_SUCCEEDED", 1);
    assert!(!node.ok(&["list", "mesh.internal"]).contains("pc.dhcp"));
}
