//! Wire format 1 is frozen by `format-1.txt`: one sealed packet of each kind.

use minicbor::Encoder;

use super::*;
use crate::record::{Name, NodeId, Write};
use crate::replica::{Prefix, RangeSet};

const FIXTURE: &str = include_str!("format-1.txt");
const SENDER: NodeId = NodeId(0x0102_0304_0506_0708_090a_0b0c_0d0e_0f10);
const OTHER: NodeId = NodeId(u128::MAX - 1);

fn contact(addr: &str) -> WireContact {
    let addr = addr.parse().unwrap();
    Contact { id: OTHER, addr }.into()
}

fn samples(write: &[u8]) -> Vec<Message<'_>> {
    let (v4, v6) = (contact("192.0.2.1:7653"), contact("[2001:db8::1]:7653"));
    let partition = PartitionId {
        version: 3,
        id: OTHER,
    };
    let ranges = RangeSet::of([(0, 0), (5, 900)]);
    let share = Some(Share {
        ranges: ranges.clone(),
        replicas: 3,
        has_history: true,
    });
    let fragment = Some(Fragment::cut(7, write, write.len() - 4));
    let payload = Payload {
        writes: vec![write.into()],
        fragment,
    };
    let range = Prefix::of(0xab << 120, 2);
    vec![
        Message::Ping(Ping {
            nonce: 16,
            partition,
            writes: 2,
            fingerprint: fingerprint(16, b"x"),
            neighbours_hash: 4,
            echo: 5,
            share: share.clone(),
            alarm: None,
        }),
        Message::Ack(Ack {
            nonce: 16,
            challenge: 6,
            partition: Some(Announcement {
                partition,
                addr: Some(v4.addr),
            }),
            writes: Some(9),
            neighbours: Some(Neighbours {
                hash: 4,
                successors: vec![v4],
                predecessors: vec![v6],
            }),
            duplicate: Some(DuplicateProof {
                incarnation: 1,
                uptime_ms: 2,
                signature: None,
            }),
            share,
            lag: None,
        }),
        Message::Hints(Hints {
            hops: 1,
            peers: vec![v6],
            and_sender: true,
        }),
        Message::Find(Find {
            hops: 1,
            target: OTHER,
            origin: Some(v6.addr),
        }),
        Message::Found(Found {
            target: OTHER,
            successor: Some(v4),
        }),
        Message::Push(Push {
            nonce: 1,
            after: OTHER,
            before: SENDER,
            payload: payload.clone(),
            detours: 2,
        }),
        Message::PushAck(PushAck {
            nonce: 1,
            after: OTHER,
        }),
        Message::Compare(Compare {
            nonce: 32,
            range: Prefix::ALL,
            fingerprints: b"12345678",
            parts_of: Some(range),
            after: Some(OTHER),
            resume: Some((SENDER, 1008)),
            scope: Some(ranges.clone()),
            is_gateway: Some(true),
            only_parts: None,
            only_keys: None,
            recent: None,
        }),
        Message::Compared(Compared {
            nonce: 32,
            fingerprint: 8,
            payload,
            after: Some(OTHER),
            look_into: Some((range, 0x8001)),
            known: Some(ranges.clone()),
            takes_groups: None,
            recent: None,
        }),
        Message::SyncRequest(SyncRequest {
            scope: Some(ranges.clone()),
            receipt: Some(7),
            kept: None,
        }),
        Message::Receipt(Receipt { nonce: 7, ranges }),
        Message::Ask(Ask {
            nonce: 9,
            token: 77,
            name: Some(b"\x01a\0"),
            offset: 560,
            is_apex: None,
        }),
        Message::Answer(Answer {
            nonce: 9,
            closer: vec![v4],
            following: vec![v6],
            is_holder: true,
            is_complete: false,
            evidence: fragment,
            is_moving: None,
        }),
        Message::Leaving(Leaving { nonce: 48 }),
        Message::GetSuccessors(GetSuccessors { nonce: 64 }),
        Message::Successors(Successors {
            nonce: 64,
            successors: vec![v4, v6],
        }),
    ]
}

fn encode(message: Message<'_>) -> Vec<u8> {
    minicbor::to_vec(Packet {
        from: SENDER,
        message,
    })
    .unwrap()
}

#[test]
fn every_message_is_sealed_and_read_as_in_format_1() {
    let key = ClusterKey::new(&[7; 32]);
    let write = Write::zone_genesis(&Name::from_dotted("example").unwrap());
    let samples = samples(write.as_bytes());
    assert_eq!(FIXTURE.lines().count(), samples.len());
    for (line, message) in FIXTURE.lines().zip(samples) {
        let payload = key.open(&hex::decode(line).unwrap()).unwrap();
        let read: Packet = minicbor::decode(&payload).unwrap();
        assert_eq!(read.from, SENDER);
        assert_eq!(format!("{:?}", read.message), format!("{message:?}"));
        assert_eq!(hex::encode(key.seal([9; 24], &encode(message))), line);
    }
}

#[test]
fn a_field_from_a_later_release_is_skipped() {
    let mut encoder = Encoder::new(Vec::new());
    encoder.array(3).unwrap().encode(SENDER).unwrap();
    encoder.array(2).unwrap().u8(13).unwrap();
    encoder.encode((48, "later")).unwrap().str("later").unwrap();
    let read: Packet = minicbor::decode(encoder.writer()).unwrap();
    assert!(matches!(
        read.message,
        Message::Leaving(Leaving { nonce: 48 })
    ));
}

#[test]
fn the_largest_messages_fit_a_datagram() {
    let write = [0; 2 * WRITES_BYTES];
    let top = |n: u64| u64::MAX - 4 * n;
    let ranges = RangeSet::of((0..MAX_SENT_RANGES as u64).map(|n| (top(n) - 1, top(n))));
    let whole = Payload {
        writes: vec![write[..WRITES_BYTES - WRITE_OVERHEAD_BYTES].into()],
        fragment: None,
    };
    let cut = Payload {
        writes: Vec::new(),
        fragment: Some(Fragment {
            total_bytes: u32::MAX,
            offset: u32::MAX,
            ..Fragment::cut(0, &write, 0)
        }),
    };
    for payload in [whole, cut] {
        let push = Push {
            nonce: u64::MAX,
            after: OTHER,
            before: OTHER,
            payload: payload.clone(),
            detours: u8::MAX,
        };
        let reply = Compared {
            nonce: u64::MAX,
            fingerprint: u64::MAX,
            payload,
            after: Some(OTHER),
            look_into: None,
            known: Some(ranges.clone()),
            takes_groups: None,
            recent: None,
        };
        assert!(encode(Message::Push(push)).len() <= MAX_PAYLOAD_BYTES);
        assert!(encode(Message::Compared(reply)).len() <= MAX_PAYLOAD_BYTES);
    }
}
