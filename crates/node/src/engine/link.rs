//! The peer socket, with every packet sealed.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use ringdns_core::{ClusterKey, MAX_PAYLOAD_BYTES, SEAL_OVERHEAD_BYTES};

use crate::secret::random;
use crate::socket::{ListenError, Route, Socket};

const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);
/// Keeps a socket that fails on every call from taking a whole core.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(10);

pub(crate) struct Link {
    socket: Socket,
    key: ClusterKey,
    rejected_packets: AtomicU64,
}

impl Link {
    pub(crate) fn bind(address: SocketAddr, key: ClusterKey) -> Result<Self, ListenError> {
        let socket = Socket::bind(address);
        Ok(Self {
            socket: socket.map_err(|error| ListenError::new("peers", address, error))?,
            key,
            rejected_packets: AtomicU64::new(0),
        })
    }

    pub(crate) fn local_addr(&self) -> SocketAddr {
        self.socket.local_addr()
    }

    /// How many packets were not sealed with the cluster's key.
    pub(crate) fn rejected_packets(&self) -> u64 {
        self.rejected_packets.load(Ordering::Relaxed)
    }

    /// Opens packets and hands them on until [`Link::stop`]. Strangers get no further than this.
    pub(super) fn receive(&self, mut deliver: impl FnMut(Route, Vec<u8>)) {
        let mut packet = [0; MAX_PAYLOAD_BYTES + SEAL_OVERHEAD_BYTES];
        let mut last_complaint: Option<Instant> = None;
        while let Some(received) = self.socket.recv(&mut packet).transpose() {
            match received.map(|(length, route)| (route, self.key.open(&packet[..length]))) {
                Ok((route, Ok(payload))) => deliver(route, payload),
                Ok((Route { peer, .. }, Err(cause))) => {
                    if last_complaint.is_none_or(|last| last.elapsed() >= COMPLAINT_INTERVAL) {
                        last_complaint = Some(Instant::now());
                        tracing::warn!("ignoring {peer}: {cause} (logged at most once a minute)");
                    }
                    self.rejected_packets.fetch_add(1, Ordering::Relaxed);
                }
                Err(error) => {
                    tracing::debug!("cannot receive from peers: {error}");
                    std::thread::sleep(PAUSE_AFTER_ERROR);
                }
            }
        }
    }

    /// Never blocks. A packet that cannot be sent is a packet lost, which the protocol expects.
    pub(super) fn send(&self, route: Route, payload: &[u8]) {
        if let Err(error) = self.socket.send(&self.key.seal(random(), payload), route) {
            tracing::debug!("cannot send to {}: {error}", route.peer);
        }
    }

    pub(super) fn stop(&self) {
        self.socket.stop();
    }
}
