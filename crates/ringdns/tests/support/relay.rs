//! Links between nodes on loopback that a test can cut without root.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use super::Node;
use super::node::PEER_PORT;

/// Carries all peer traffic among some nodes.
///
/// Each node has a public address, which is a socket of the relay. What node A sends to B's public
/// address reaches B from A's public address, so no node learns a way round the relay.
pub struct Relay(Arc<Shared>);

struct Shared {
    /// For each node, where it really listens and its public socket.
    ports: Vec<(SocketAddr, UdpSocket)>,
    /// For each node, the number of its side. Datagrams pass only within a side.
    sides: Mutex<Vec<usize>>,
    largest_bytes: AtomicUsize,
}

impl Relay {
    /// Puts nodes that are not yet started behind a new relay, with the first as their seed.
    pub fn between(nodes: Vec<Node>) -> (Self, Vec<Node>) {
        let port = |node: &Node| ((node.ip, PEER_PORT).into(), public_socket());
        let shared = Arc::new(Shared {
            ports: nodes.iter().map(port).collect(),
            sides: Mutex::new(vec![0; nodes.len()]),
            largest_bytes: AtomicUsize::new(usize::MAX),
        });
        for to in 0..nodes.len() {
            let shared = Arc::downgrade(&shared);
            thread::spawn(move || {
                while let Some(shared) = shared.upgrade() {
                    shared.forward_one(to);
                }
            });
        }
        let public = |index: usize| shared.ports[index].1.local_addr().unwrap();
        let nodes = nodes.into_iter().enumerate().map(|(index, node)| {
            let node = node.with("--advertise", public(index).ip());
            match index {
                0 => node,
                _ => node.with("--join", public(0)),
            }
        });
        let nodes = nodes.collect();
        (Self(shared), nodes)
    }

    /// Lets datagrams pass only within a side. Every node must be on one.
    pub fn split(&self, sides: &[Vec<usize>]) {
        let side_of = |node| sides.iter().position(|side| side.contains(&node)).unwrap();
        *self.0.sides.lock().unwrap() = (0..self.0.ports.len()).map(side_of).collect();
    }

    /// Drops larger datagrams from now on.
    pub fn limit_size(&self, bytes: usize) {
        self.0.largest_bytes.store(bytes, Ordering::Relaxed);
    }

    pub fn heal(&self) {
        self.0.sides.lock().unwrap().fill(0);
    }
}

impl Shared {
    /// Waits briefly for a datagram to one node, and passes it on unless the link is cut.
    fn forward_one(&self, to: usize) {
        let (destination, socket) = &self.ports[to];
        let mut datagram = [0; 2048];
        let Ok((length, source)) = socket.recv_from(&mut datagram) else {
            return;
        };
        if length > self.largest_bytes.load(Ordering::Relaxed) {
            return;
        }
        let sides = self.sides.lock().unwrap();
        let from = self.ports.iter().position(|(real, _)| *real == source);
        if let Some(from) = from.filter(|&from| sides[from] == sides[to]) {
            // A failure is one more lost datagram.
            let _ = self.ports[from].1.send_to(&datagram[..length], destination);
        }
    }
}

/// A socket on the nodes' own port, which their node records name, at an address that none has.
fn public_socket() -> UdpSocket {
    let mut addresses = (1..=254).map(|host| (Ipv4Addr::new(127, 255, 0, host), PEER_PORT));
    let socket = addresses.find_map(|address| UdpSocket::bind(address).ok());
    let socket = socket.expect("a free loopback address");
    let patience = Duration::from_millis(100);
    socket.set_read_timeout(Some(patience)).unwrap();
    socket
}
