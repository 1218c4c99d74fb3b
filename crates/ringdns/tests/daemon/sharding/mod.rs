//! Clusters with `--replicas N`.

mod answers;
mod catching_up;
mod commands;
mod failures;

use std::net::UdpSocket;
use std::time::Duration;

use hickory_proto::op::{Edns, Message, Query};

use crate::support::shards::settle_shards;
use crate::support::{Node, eventually};

fn member(replicas: &str) -> Node {
    Node::new().with("--replicas", replicas)
}

/// One node for each count, with the first as the seed.
fn cluster(replicas: &[&str]) -> Vec<Node> {
    cluster_of(replicas.iter().map(|count| member(count)))
}

fn cluster_of(members: impl IntoIterator<Item = Node>) -> Vec<Node> {
    let mut nodes: Vec<Node> = Vec::new();
    for node in members {
        nodes.push(nodes.iter().take(1).fold(node, Node::joining).running());
    }
    settle_shards(&nodes);
    nodes
}

fn labels(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|n| format!("{prefix}{n}")).collect()
}

/// A reply, with each record as "owner data".
#[derive(Debug, PartialEq)]
struct Reply {
    rcode: String,
    sections: [Vec<String>; 3],
    extended_error: Option<u8>,
    least_ttl: Option<u32>,
}

impl Reply {
    fn values(&self) -> Vec<&str> {
        let answers = self.sections[0].iter();
        answers
            .map(|line| line.split_once(' ').unwrap().1)
            .collect()
    }
}

fn send(node: &Node, message: &[u8]) -> Vec<u8> {
    let server = node.status().listen.dns[0];
    let socket = UdpSocket::bind((server.ip(), 0)).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();
    let mut reply = [0; 1232];
    let length = eventually("a DNS reply", || {
        socket.send_to(message, server)?;
        socket.recv(&mut reply)
    });
    reply[..length].to_vec()
}

fn question(label: &str, rtype: &str) -> Vec<u8> {
    let name = format!("{label}.mesh.internal.");
    let mut message = Message::query();
    message.add_query(Query::query(name.parse().unwrap(), rtype.parse().unwrap()));
    message.set_edns(Edns::new());
    message.to_vec().unwrap()
}

fn ask(node: &Node, label: &str, rtype: &str) -> Reply {
    let bytes = send(node, &question(label, rtype));
    let message = Message::from_vec(&bytes).unwrap();
    let line = |record: &hickory_proto::rr::Record| match &record.data {
        // The serial differs between a gateway and a sharded node.
        hickory_proto::rr::RData::SOA(_) => format!("{} SOA", record.name),
        data => format!("{} {data}", record.name),
    };
    let sections = [&message.answers, &message.authorities, &message.additionals];
    Reply {
        rcode: format!("{:?}", message.metadata.response_code).to_uppercase(),
        sections: sections.map(|records| records.iter().map(line).collect()),
        extended_error: match bytes[..] {
            [.., 0, 15, 0, 2, 0, code] => Some(code),
            _ => None,
        },
        least_ttl: message.answers.iter().map(|record| record.ttl).min(),
    }
}

/// Waits for a reply that is what `is_it` wants. Until then the name must never be denied.
#[track_caller]
fn await_reply(node: &Node, label: &str, rtype: &str, is_it: impl Fn(&Reply) -> bool) -> Reply {
    eventually(label, || {
        let reply = ask(node, label, rtype);
        if is_it(&reply) {
            return Ok(reply);
        }
        assert!(
            reply.rcode == "SERVFAIL" || !reply.values().is_empty(),
            "{label}: {reply:?}"
        );
        Err(reply)
    })
}

/// Waits for a fresh answer.
#[track_caller]
fn await_values(node: &Node, label: &str, rtype: &str, values: &[&str]) {
    await_reply(node, label, rtype, |reply| {
        reply.values() == values && reply.extended_error.is_none()
    });
}

/// The response code of an UPDATE. Records are a label, a class, a type and data.
fn update(node: &Node, tests: &[(&str, u16, u16, &[u8])], edits: &[(&str, u16, u16, &[u8])]) -> u8 {
    let header = [7, 5 << 11, 1, tests.len() as u16, edits.len() as u16, 0];
    let mut message = header.map(u16::to_be_bytes).concat();
    message.extend(b"\x04mesh\x08internal\0\0\x06\0\x01");
    for (label, class, rtype, rdata) in tests.iter().chain(edits) {
        message.push(label.len() as u8);
        message.extend(label.bytes());
        let fields = [0xc00c, *rtype, *class, 0, 0, rdata.len() as u16];
        message.extend(fields.map(u16::to_be_bytes).concat());
        message.extend(*rdata);
    }
    send(node, &message)[3] & 0xf
}

fn allowing_updates(node: Node) -> Node {
    let config = node.file("ringdns.toml", "[[allow-update]]\nfrom = '127.0.0.0/8'\n");
    node.with("--config", config)
}
