//! BIND's `dig` and Knot's `kdig` as clients.

use crate::support::network::Network;
use crate::support::{Node, assert_mentions, eventually, succeeds};

/// What a client on `host` prints, with each run of blanks as one space.
pub fn ask(network: &Network, host: usize, line: &str) -> String {
    let mut words = line.split_whitespace();
    let program = words.next().unwrap();
    let mut client = network.command(host, program);
    if program == "dig" {
        // No settings from the user's own files.
        client.arg("-r");
    }
    let output = client.args(words).output().unwrap();
    let text = [output.stdout, output.stderr].concat();
    let words: Vec<_> = str::from_utf8(&text).unwrap().split_whitespace().collect();
    words.join(" ")
}

fn node_with_a_host(network: &Network) -> Node {
    let node = network.node(0).running();
    node.ok(&["set", "web", "A", "192.0.2.1"]);
    node
}

#[test]
#[ignore = "needs root, iproute2, dig and kdig"]
fn both_clients_get_answers_over_each_transport_and_family() {
    let network = Network::new(2);
    let node = node_with_a_host(&network);
    let services: Vec<_> = (1..=40).map(|port| format!("0 0 {port} web")).collect();
    succeeds(node.cli(&["set", "_s._tcp", "SRV"]).args(services));
    for client in ["dig", "kdig"] {
        for server in [network.ipv4(0).to_string(), network.ipv6(0).to_string()] {
            let ask = |rest| ask(&network, 1, &format!("{client} @{server} {rest}"));
            for transport in [
                "+notcp +short WEB.mesh.internal",
                "+tcp +short web.mesh.internal",
            ] {
                assert_eq!(ask(transport), "192.0.2.1");
            }
            assert_mentions(&ask("+ignore _s._tcp.mesh.internal SRV"), &["qr aa tc rd;"]);
            assert_mentions(
                &ask("_s._tcp.mesh.internal SRV"),
                &["ANSWER: 40", "(TCP)", "192.0.2.1"],
            );
            assert_mentions(&ask("+edns example.org"), &["REFUSED", "EDE: 20"]);
        }
    }
}

#[test]
#[ignore = "needs root, iproute2 and dig"]
fn the_rfc_8906_checklist_passes() {
    const ANSWERED: &[&str] = &["status: NOERROR", "flags: qr aa;", "ANSWER: 1,"];
    const NO_DATA: &[&str] = &["status: NOERROR", "flags: qr aa;", "ANSWER: 0,"];
    const BADVERS: &[&str] = &["status: BADVERS", "flags: qr;", "ANSWER: 0,"];
    const NOTIMP: &[&str] = &[
        "opcode: RESERVED15, status: NOTIMP",
        "flags: qr; QUERY: 0, ANSWER: 0,",
    ];
    const PLAIN: Option<&str> = Some("EDNS: version: 0, flags:;");
    const WITH_DO: Option<&str> = Some("EDNS: version: 0, flags: do;");
    let checks = [
        ("8.1.1", "+noedns SOA", ANSWERED, None),
        ("8.1.2", "+noedns TYPE1000", NO_DATA, None),
        (
            "8.1.3.1",
            "+noedns +cd SOA",
            &["NOERROR", "flags: qr aa cd;", "ANSWER: 1,"],
            None,
        ),
        ("8.1.3.2", "+noedns +ad SOA", ANSWERED, None),
        ("8.1.3.3", "+noedns +zflag SOA", ANSWERED, None),
        (
            "8.1.3.4",
            "+noedns +rec SOA",
            &["NOERROR", "flags: qr aa rd;", "ANSWER: 1,"],
            None,
        ),
        ("8.1.4", "+noedns +opcode=15 +header-only", NOTIMP, None),
        ("8.1.5", "+noedns +tcp SOA", ANSWERED, None),
        ("8.2.1", "+edns=0 SOA", ANSWERED, PLAIN),
        ("8.2.2", "+edns=1 SOA", BADVERS, PLAIN),
        ("8.2.3", "+edns=0 +ednsopt=100 SOA", ANSWERED, PLAIN),
        ("8.2.4", "+edns=0 +ednsflags=0x40 SOA", ANSWERED, PLAIN),
        ("8.2.5", "+edns=1 +ednsflags=0x40 SOA", BADVERS, PLAIN),
        ("8.2.6", "+edns=1 +ednsopt=100 SOA", BADVERS, PLAIN),
        (
            "8.2.7",
            "+dnssec +bufsize=512 +ignore TXT",
            &["NOERROR", "flags: qr aa tc;"],
            WITH_DO,
        ),
        ("8.2.8", "+edns=0 +dnssec SOA", ANSWERED, WITH_DO),
        ("8.2.9", "+edns=1 +dnssec SOA", BADVERS, WITH_DO),
        (
            "8.2.10",
            "+edns=0 +cookie +nsid +expire +subnet=0.0.0.0/0 SOA",
            ANSWERED,
            PLAIN,
        ),
    ];
    let network = Network::new(1);
    let node = network.node(0).running();
    let long = ["a", "b", "c"].map(|letter| letter.repeat(250));
    succeeds(node.cli(&["set", "mesh.internal.", "TXT"]).args(long));
    for (section, options, expected, edns) in checks {
        let usual = "+nocmd +norec +noad +nocookie +noednsneg";
        let reply = ask(
            &network,
            0,
            &format!("dig @127.0.0.1 {usual} mesh.internal {options}"),
        );
        println!("section {section}: {reply}");
        assert_mentions(&reply, expected);
        assert_eq!(reply.contains("EDNS:"), edns.is_some());
        assert_mentions(&reply, edns.as_slice());
        assert!(!reply.contains("MBZ") && !reply.contains("OPT=100"));
    }
}

/// `dig` ignores a reply from any address but the one that it asked.
#[test]
#[ignore = "needs root, iproute2 and dig"]
fn dns_replies_leave_from_the_address_that_was_asked() {
    let network = Network::new(2);
    // A deprecated address is never chosen as a source, unless the sender insists.
    network.configure(
        0,
        "address add 10.77.0.200/24 dev eth0\n\
         address add fd77::200/64 dev eth0 nodad preferred_lft 0\n\
         address add fe80::200/64 dev eth0 nodad preferred_lft 0",
    );
    network.configure(1, "address add fe80::201/64 dev eth0 nodad");
    for listen in ["[::]:53", "0.0.0.0:53,[::]:53"] {
        let node = network
            .node(0)
            .with("--dns", listen)
            .with("--threads", 2)
            .running();
        node.ok(&["set", "web", "A", "192.0.2.1"]);
        for server in [
            "10.77.0.1",
            "10.77.0.200",
            "fd77::1",
            "fd77::200",
            "fe80::200%eth0",
        ] {
            let answer = ask(
                &network,
                1,
                &format!("dig @{server} +short web.mesh.internal"),
            );
            assert_eq!(answer, "192.0.2.1", "{server} on {listen}");
        }
    }
}

#[test]
#[ignore = "needs root, iproute2 and dig"]
fn a_public_source_is_limited_until_it_proves_its_address() {
    let network = Network::new(2);
    network.configure(0, "address add 198.51.100.1/24 dev eth0");
    network.configure(1, "address add 198.51.100.2/24 dev eth0");
    let node = network.node(0).with("--rate-limit", 1).running();
    node.ok(&["set", "web", "A", "192.0.2.1"]);
    let dig = |server: &str, options: &str, times| {
        let names = " web.mesh.internal".repeat(times);
        ask(
            &network,
            1,
            &format!("dig @{server} +ignore +nobadcookie {options}{names}"),
        )
    };
    let public = "198.51.100.1";
    let shows = |options: &str, sign: &str| {
        eventually(sign, || {
            let replies = dig(public, &format!("+tries=1 +timeout=1 {options}"), 4);
            replies.contains(sign).then_some(()).ok_or(replies)
        });
    };
    shows("+nocookie", "flags: qr tc rd;");
    shows("+cookie", "status: BADCOOKIE");

    let over_tcp = dig(public, "+tcp", 1);
    let (_, from_cookie) = over_tcp.split_once("COOKIE: ").unwrap();
    let (cookie, verdict) = from_cookie.split_once(' ').unwrap();
    assert!(verdict.starts_with("(good)"), "{over_tcp}");
    let with_cookie = format!("+cookie={cookie}");
    for (server, options) in [
        (public, "+tcp"),
        (public, &with_cookie),
        ("10.77.0.1", "+nocookie"),
    ] {
        assert_eq!(
            dig(server, options, 20).matches("IN A 192.0.2.1").count(),
            20,
            "{options}"
        );
    }
}

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn a_privileged_port_is_named_with_a_cure() {
    let network = Network::new(1);
    let mut node = network.node(0);
    let mut serve = network.command(0, "setpriv");
    serve.args(["--bounding-set=-net_bind_service", crate::support::RINGDNS]);
    serve.args(["serve", "--no-discovery", "--dns", "127.0.0.1:53", "--data"]);
    serve.arg(&node.data);
    let log = node.try_start(serve).unwrap_err();
    assert_mentions(&log, &["127.0.0.1:53", "CAP_NET_BIND_SERVICE"]);
}
