//! Three real nodes talk while their opened datagrams are damaged, repeated, delayed and lost.
#![no_main]

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};

use ringdns_core::{
    Config, Identity, MAX_PAYLOAD_BYTES, Node, Replica, Verifier, Write, WriteError,
};
use ringdns_fuzz::{Splice, WRITES, replica_of, spliced};

const MOST_STEPS: usize = 200;

static HOSTS: LazyLock<[(Identity, Replica); 3]> = LazyLock::new(|| {
    let held = [&WRITES[0][..], &WRITES[1], &[]];
    std::array::from_fn(|host| (Identity::new(&[host as u8; 32], 2), replica_of(held[host])))
});

/// A member can sign anything, so a damaged write must get past the signature check.
#[derive(Debug)]
struct AnySignature;

impl Verifier for AnySignature {
    fn verify(&self, bytes: &[u8]) -> Result<Write, WriteError> {
        Write::from_store(bytes)
    }
}

fn address(host: usize) -> SocketAddr {
    ([127, 0, 0, 1], 1 + host as u16).into()
}

fn start(host: usize) -> Node {
    let mut config = Config::default();
    config.verifier = Arc::new(AnySignature);
    let (identity, replica) = &HOSTS[host];
    let mut node = Node::new(0, config, identity, [0; 32], replica.clone(), &[]);
    node.set_seeds(0, &[address(0)]);
    node
}

libfuzzer_sys::fuzz_target!(|steps: Vec<(u8, Option<Vec<Splice>>)>| {
    let mut nodes: [Node; 3] = std::array::from_fn(start);
    let (mut in_flight, mut now_ms) = (VecDeque::new(), 0);
    for (action, splices) in steps.into_iter().take(MOST_STEPS) {
        for (from, node) in nodes.iter_mut().enumerate() {
            while node.poll_event().is_some() {}
            while let Some(transmit) = node.poll_transmit() {
                assert!(transmit.payload.len() <= MAX_PAYLOAD_BYTES);
                let to = (0..3).find(|&host| address(host) == transmit.to);
                in_flight.extend(to.map(|to| (from, to, transmit.payload)));
            }
        }
        let argument = usize::from(action / 8);
        match (action % 8, in_flight.pop_front()) {
            (0, _) | (_, None) => {
                now_ms += 250 * (1 + argument as u64);
                nodes
                    .iter_mut()
                    .for_each(|node| node.handle_timeout(now_ms));
            }
            (1, Some(datagram)) => {
                let write = WRITES[0][argument % WRITES[0].len()].clone();
                nodes[argument % 3].publish(now_ms, vec![write]);
                in_flight.push_back(datagram);
            }
            (kind, Some((from, to, payload))) => {
                let damaged = spliced(&payload, &splices.unwrap_or_default());
                nodes[to].handle_datagram(now_ms, address(from), &damaged);
                in_flight.extend((kind == 2).then_some((from, to, payload)));
            }
        }
    }
    for node in &mut nodes {
        node.handle_timeout(now_ms);
        assert!(node.poll_timeout() > now_ms, "its host would spin");
    }
});
