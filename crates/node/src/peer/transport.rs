//! The peer socket, with every packet sealed.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use ringdns_agent::{KeyId, Keyring};
use ringdns_core::{MAX_PAYLOAD_BYTES, NodeId, OpenError, SEAL_OVERHEAD_BYTES};

use super::probes::{Kind, Probe, Probes};
use crate::sys::socket::{ListenError, LocalAddr, Route, Socket};
use crate::sys::{lock, random};

const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);
/// Keeps a socket that fails on every call from taking a whole core.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(10);
/// When there are more, all are forgotten: each peer's next packet brings its entry back.
const MAX_REMEMBERED_PEERS: usize = 4096;

pub(crate) struct Transport {
    socket: Socket,
    keyring: ArcSwap<Keyring>,
    /// When each peer was last heard, and the address of ours that it used. Replies leave from it.
    heard: Mutex<HashMap<SocketAddr, (Instant, Option<LocalAddr>)>>,
    rejected_packets: AtomicU64,
    pub(crate) probes: Probes,
}

/// A peer's packet, opened.
pub(crate) struct Opened {
    pub(crate) from: SocketAddr,
    /// The cluster key that it was sealed with.
    pub(crate) key: KeyId,
    pub(crate) payload: Vec<u8>,
}

impl Transport {
    pub(crate) fn bind(address: SocketAddr, keyring: Arc<Keyring>) -> Result<Self, ListenError> {
        let socket = Socket::bind(address);
        Ok(Self {
            socket: socket.map_err(|error| ListenError::new("peers", address, error))?,
            keyring: ArcSwap::new(keyring),
            heard: Mutex::default(),
            rejected_packets: AtomicU64::new(0),
            probes: Probes::new(),
        })
    }

    pub(crate) fn local_addr(&self) -> SocketAddr {
        self.socket.local_addr()
    }

    /// How many packets were not sealed with the cluster's key.
    pub(crate) fn rejected_packets(&self) -> u64 {
        self.rejected_packets.load(Ordering::Relaxed)
    }

    pub(crate) fn keyring(&self) -> Arc<Keyring> {
        self.keyring.load_full()
    }

    pub(crate) fn use_keys(&self, keyring: Arc<Keyring>) {
        self.keyring.store(keyring);
    }

    pub(crate) fn peers_heard_within(&self, age: Duration) -> Vec<SocketAddr> {
        let heard = lock(&self.heard);
        let recent = heard.iter().filter(|(_, (at, _))| at.elapsed() < age);
        recent.map(|(address, _)| *address).collect()
    }

    /// A payload sealed under each key, for a peer that may hold any of them.
    pub(crate) fn seal_under_all(&self, payload: &[u8]) -> Vec<Vec<u8>> {
        let keyring = self.keyring();
        let seal = |key| keyring.seal(key, random(), payload);
        keyring.ids().filter_map(seal).collect()
    }

    pub(crate) fn send_probe(&self, to: SocketAddr, probe: &Probe) -> io::Result<()> {
        let packets = self.seal_under_all(&probe.encode());
        (packets.iter()).try_for_each(|packet| self.socket.send(packet, to.into()))
    }

    fn reply_to_probe(&self, key: KeyId, route: Route, reply: &Probe) {
        if reply.kind != Kind::Call {
            return self.send_on(&self.socket, route, key, &reply.encode());
        }
        let mut any_port = self.local_addr();
        any_port.set_port(0);
        if let Ok(socket) = Socket::bind(any_port) {
            self.send_on(&socket, route, key, &reply.encode());
        }
    }

    /// Opens a packet. `None` for one of the doctor's, which is dealt with here.
    fn admit(
        &self,
        route: Route,
        packet: &[u8],
        own_id: impl Fn() -> NodeId,
    ) -> Result<Option<Opened>, OpenError> {
        let (key, payload) = self.keyring.load().open(packet)?;
        // A probe may come from a short-lived port, which must not be remembered as a peer.
        if let Some(probe) = Probe::decode(&payload) {
            if let Some(reply) = self.probes.take(probe, own_id()) {
                self.reply_to_probe(key, route, &reply);
            }
            return Ok(None);
        }
        let (from, mut heard) = (route.peer, lock(&self.heard));
        if heard.len() >= MAX_REMEMBERED_PEERS {
            heard.clear();
        }
        heard.insert(from, (Instant::now(), route.local));
        Ok(Some(Opened { from, key, payload }))
    }

    /// Opens packets and hands them on until [`Self::stop`]. Strangers get no further than this.
    pub(crate) fn receive(&self, own_id: impl Fn() -> NodeId, mut deliver: impl FnMut(Opened)) {
        let mut packet = [0; MAX_PAYLOAD_BYTES + SEAL_OVERHEAD_BYTES];
        let mut last_complaint: Option<Instant> = None;
        while let Some(received) = self.socket.recv(&mut packet).transpose() {
            let admit = |(length, route)| (route, self.admit(route, &packet[..length], &own_id));
            match received.map(admit) {
                Ok((_, Ok(Some(opened)))) => deliver(opened),
                Ok((_, Ok(None))) => {}
                Ok((Route { peer, .. }, Err(cause))) => {
                    if last_complaint.is_none_or(|last| last.elapsed() >= COMPLAINT_INTERVAL) {
                        last_complaint = Some(Instant::now());
                        tracing::warn!("ignoring {peer}: {cause} (logged at most once a minute)");
                    }
                    if cause == OpenError::WrongKey {
                        self.probes.note_stranger(peer);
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
    pub(crate) fn send(&self, peer: SocketAddr, key: KeyId, payload: &[u8]) {
        let local = lock(&self.heard).get(&peer).and_then(|(_, local)| *local);
        self.send_on(&self.socket, Route { peer, local }, key, payload);
    }

    fn send_on(&self, socket: &Socket, route: Route, key: KeyId, payload: &[u8]) {
        let packet = self.keyring.load().seal(key, random(), payload);
        if let Some(Err(error)) = packet.map(|packet| socket.send(&packet, route)) {
            tracing::debug!("cannot send to {}: {error}", route.peer);
        }
    }

    pub(crate) fn stop(&self) {
        self.socket.stop();
    }
}
