//! A client and an echo that do little but `recvmmsg` and `sendmmsg`.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use ringdns_node::socket::raw::{recv, send};
use ringdns_node::socket::{BATCH, NO_ARRIVAL};

use crate::zone::{NXDOMAIN, Question, query, rcode};

/// Few enough for every server's receive buffer.
const IN_FLIGHT: usize = 128;
const LOST_AFTER: Duration = Duration::from_millis(200);
const BUFFER_BYTES: usize = 576;

/// Sends every datagram back as it came: the limit of the socket API.
pub fn echo(address: SocketAddr) -> ! {
    let socket = UdpSocket::bind(address).unwrap();
    let (mut buffers, mut arrivals) = ([[0; BUFFER_BYTES]; BATCH], [NO_ARRIVAL; BATCH]);
    loop {
        let count = recv(&socket, &mut buffers, &mut arrivals).unwrap_or(0);
        let replies: [_; BATCH] =
            std::array::from_fn(|at| (&buffers[at][..arrivals[at].0], arrivals[at].1));
        let _ = send::<BATCH>(&socket, false, &replies[..count]);
    }
}

/// Ready-made queries. The id of each is the response code that it must get.
pub struct Script(Vec<Vec<u8>>);

impl Script {
    pub fn new(questions: &[Question]) -> Self {
        let expected = |question: &Question| if question.exists { 0 } else { NXDOMAIN };
        let queries = questions.iter();
        Self(
            queries
                .map(|q| query(expected(q).into(), &q.label))
                .collect(),
        )
    }

    /// Keeps the server busy, and returns its replies a second. The client never sleeps, so the
    /// server does not pay for waking it.
    pub fn play(&self, server: SocketAddr, ports: usize, duration: Duration) -> f64 {
        let mut ports: Vec<_> = (0..ports).map(|_| Port::new()).collect();
        let window = IN_FLIGHT / ports.len();
        let mut queries = self.0.iter().cycle();
        let (mut buffers, mut arrivals) = ([[0; BUFFER_BYTES]; BATCH], [NO_ARRIVAL; BATCH]);
        let mut outgoing = Vec::with_capacity(BATCH);
        let (started, mut replies) = (Instant::now(), 0);
        let mut now = started;
        while now - started < duration {
            for port in &mut ports {
                let count = recv(&port.socket, &mut buffers, &mut arrivals).unwrap_or(0);
                buffers[..count].iter().for_each(|reply| check(reply));
                replies += count;
                port.in_flight = port.in_flight.saturating_sub(count);
                if count > 0 {
                    port.heard_at = now;
                } else if now - port.heard_at > LOST_AFTER {
                    (port.in_flight, port.heard_at) = (0, now);
                }
                let batch = window.min(BATCH);
                if port.in_flight + batch <= window {
                    let next = queries.by_ref().take(batch);
                    outgoing.clear();
                    outgoing.extend(next.map(|query| (&query[..], server.into())));
                    port.in_flight += send::<BATCH>(&port.socket, false, &outgoing).unwrap_or(0);
                }
            }
            now = Instant::now();
        }
        replies as f64 / (now - started).as_secs_f64()
    }
}

fn check(reply: &[u8]) {
    let is_echo = reply[2] & 0x80 == 0;
    let (expected, answers) = (reply[1], reply[7]);
    let is_right = rcode(reply) == expected && answers == u8::from(expected == 0);
    assert!(is_echo || is_right, "a wrong reply: {:?}", &reply[..64]);
}

struct Port {
    socket: UdpSocket,
    in_flight: usize,
    heard_at: Instant,
}

impl Port {
    fn new() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_nonblocking(true).unwrap();
        Self {
            socket,
            in_flight: 0,
            heard_at: Instant::now(),
        }
    }
}
