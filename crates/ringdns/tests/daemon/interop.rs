//! Updates and transfers, with nothing but ringdns at either end.

use std::net::UdpSocket;

use hickory_proto::op::{Message, OpCode, Query, ResponseCode};
use hickory_proto::rr::rdata::TXT;
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};

use crate::support::{Node, PATIENCE, assert_mentions, wait_until};

const KEY: &str = "key xfr { algorithm hmac-sha256; secret \"c2VjcmV0\"; };";

fn configured(node: Node, config: &str) -> Node {
    let (key, config) = (node.file("xfr.key", KEY), node.file("ringdns.toml", config));
    node.with("--tsig-key-file", key).with("--config", config)
}

/// Sends at once `count` unsigned updates that each take the name `lock` if it is unused.
pub fn claim(node: &Node, zone: &str, count: u16) -> Vec<ResponseCode> {
    let socket = UdpSocket::bind((node.ip, 0)).unwrap();
    socket.connect(node.status().listen.dns[0]).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let lock: Name = format!("lock.{zone}").parse().unwrap();
    for id in 0..count {
        let mut update = Message::query();
        (update.metadata.id, update.metadata.op_code) = (id, OpCode::Update);
        update.add_query(Query::query(zone.parse().unwrap(), RecordType::SOA));
        let mut unused = Record::update0(lock.clone(), 0, RecordType::ANY);
        unused.dns_class = DNSClass::NONE;
        update.add_answer(unused);
        update.add_authority(Record::from_rdata(
            lock.clone(),
            60,
            RData::TXT(TXT::try_new([id.to_string().into_bytes()].into_iter()).unwrap()),
        ));
        socket.send(&update.to_vec().unwrap()).unwrap();
    }
    let reply = |_| {
        let mut reply = [0; 512];
        let length = socket.recv(&mut reply).unwrap();
        Message::from_vec(&reply[..length])
            .unwrap()
            .metadata
            .response_code
    };
    (0..count).map(reply).collect()
}

#[test]
fn of_many_updates_in_flight_one_passes_a_prerequisite_and_it_is_on_disk() {
    assert_eq!(
        claim(&Node::started(), "mesh.internal.", 1),
        [ResponseCode::Refused]
    );

    let mut node = configured(Node::new(), "[[allow-update]]\nfrom = '127.0.0.0/8'").running();
    let codes = claim(&node, "mesh.internal.", 64);
    node.kill();
    let count = |wanted| codes.iter().filter(|&&code| code == wanted).count();
    assert_eq!(
        (count(ResponseCode::NoError), count(ResponseCode::YXDomain)),
        (1, 63)
    );
    node.start();
    assert_eq!(node.resolve("lock", "TXT").len(), 1);
}

#[test]
fn a_node_follows_a_zone_by_notify_with_or_without_diffs() {
    for (ixfr, whole_transfers) in [(true, 1), (false, 2)] {
        let (primary, follower) = (Node::new().with("--zone", "office.test"), Node::new());
        let follow = format!(
            "[[follow]]\nzone = 'office.test'\nprimary = '{}:15300'\nkey = 'xfr'\n[[allow-update]]\nfrom = '127.0.0.0/8'",
            primary.ip
        );
        let notify = format!("ixfr = {ixfr}\n[[notify]]\nto = '{}:15300'", follower.ip);
        let primary = configured(primary, &notify).running();
        primary.ok(&["set", "a", "A", "192.0.2.1"]);
        let follower = configured(follower, &follow).running();
        wait_until("the zone", || {
            follower.resolve("a.office.test.", "A") == ["192.0.2.1"]
        });

        primary.ok(&["set", "a", "A", "192.0.2.2"]);
        wait_until("the change", || {
            follower.log().matches("fetched").count() == 2
        });
        assert_eq!(follower.resolve("a.office.test.", "A"), ["192.0.2.2"]);
        assert_eq!(
            follower.log().matches("fetched all of").count(),
            whole_transfers
        );
        assert_eq!(claim(&follower, "office.test.", 1), [ResponseCode::Refused]);
    }
}

#[test]
fn a_mistake_in_keys_or_rules_stops_the_start_and_is_named() {
    for (config, phrase) in [
        (
            "[[allow-update]]\ntypes = 'TXT'",
            "needs a `key`, a `from`, or both",
        ),
        (
            "[[allow-update]]\nkey = 'xrf'",
            "names the key xrf., which no --tsig-key-file defines",
        ),
        (
            "[[allow-update]]\nkey = 'xfr'\nnames = []",
            "may not be empty",
        ),
        (
            "[[allow-update]]\nkey = 'xfr'\ntypes = 'TEXT'",
            "'TEXT' is not a record type",
        ),
        (
            "[[allow-transfer]]\nkey = 'xfr'\nzone = 'a'",
            "unknown field `zone`",
        ),
        (
            "[[allow-transfer]]\nfrom = '127.0.0.0/33'",
            "not an address, or a network",
        ),
        (
            "[[follow]]\nzone = 'a'\nprimary = 'ns1'",
            "not an IP address",
        ),
    ] {
        assert_mentions(
            &configured(Node::new(), config).refuses_to_start(),
            &[phrase],
        );
    }
    let mut node = configured(Node::new(), "");
    node.file("xfr.key", KEY.replace("sha256", "sha3"));
    let said = node.refuses_to_start();
    assert_mentions(
        &said,
        &["xfr.key is not a TSIG key file: line 1", "hmac-sha256"],
    );
    assert!(!said.contains("c2VjcmV0"));
}
