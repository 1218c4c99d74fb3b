//! The peer socket, with every packet sealed.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use ringdns_core::{MAX_PAYLOAD_BYTES, NodeId, OpenError, SEAL_OVERHEAD_BYTES};

use super::probes::{Kind, Probe, Probes};
use crate::storage::keyring::{KeyId, Keyring, PeerKeys};
use crate::sys::lock;
use crate::sys::random;
use crate::sys::socket::{ListenError, Route, Socket};

const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);
/// Keeps a socket that fails on every call from taking a whole core.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(10);
/// Asks a peer whether it holds the key that this is sealed with. No CBOR item starts with 0xff, so
/// neither can be taken for a message of the core.
const GREETING: &[u8] = &[0xff, 0];
const GREETING_REPLY: &[u8] = &[0xff, 1];

pub(crate) struct Link {
    socket: Socket,
    keyring: ArcSwap<Keyring>,
    /// Held while a change of keys is being saved, which packets must not wait for.
    changing: Mutex<()>,
    peers: Mutex<PeerKeys>,
    rejected_packets: AtomicU64,
    pub(crate) probes: Probes,
}

impl Link {
    pub(crate) fn bind(address: SocketAddr, keyring: Keyring) -> Result<Self, ListenError> {
        let socket = Socket::bind(address);
        Ok(Self {
            socket: socket.map_err(|error| ListenError::new("peers", address, error))?,
            keyring: ArcSwap::from_pointee(keyring),
            changing: Mutex::default(),
            peers: Mutex::default(),
            rejected_packets: AtomicU64::new(0),
            probes: Probes::new(),
        })
    }

    pub(crate) fn local_addr(&self) -> SocketAddr {
        self.socket.local_addr()
    }

    /// For discovery: one copy under each cluster key.
    pub(crate) fn seal_beacon(&self, payload: &[u8]) -> Vec<Vec<u8>> {
        let seal = |(_, key): (_, &ringdns_core::ClusterKey)| key.seal(random(), payload);
        self.keyring().keys().map(seal).collect()
    }

    pub(crate) fn open_beacon(&self, sealed: &[u8]) -> Option<Vec<u8>> {
        Some(self.keyring().open_packet(sealed).ok()?.1)
    }

    /// How many packets were not sealed with the cluster's key.
    pub(crate) fn rejected_packets(&self) -> u64 {
        self.rejected_packets.load(Ordering::Relaxed)
    }

    pub(crate) fn keyring(&self) -> Arc<Keyring> {
        self.keyring.load_full()
    }

    /// Takes effect once it is on disk.
    pub(crate) fn change_keys(
        &self,
        edit: impl FnOnce(&mut Keyring) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let _changing = lock(&self.changing);
        let mut ring = Keyring::clone(&self.keyring());
        edit(&mut ring)?;
        ring.save()?;
        let ids: Vec<_> = ring.ids().map(hex::encode).collect();
        tracing::info!("the cluster keys now have the ids {}", ids.join(", "));
        self.keyring.store(Arc::new(ring));
        Ok(())
    }

    /// The peers that retiring the old keys might shut out, with the key that each last used.
    pub(crate) fn peers_behind(&self) -> Vec<(SocketAddr, Option<KeyId>)> {
        let ring = self.keyring();
        match ring.ids().len() {
            1 => Vec::new(),
            _ => lock(&self.peers).behind(ring.newest(), Instant::now()),
        }
    }

    /// Returns whether there were any.
    pub(crate) fn greet_peers_behind(&self) -> bool {
        let (ring, behind) = (self.keyring(), self.peers_behind());
        for (address, _) in &behind {
            self.send_under(
                &ring,
                |key| key == ring.newest(),
                (*address).into(),
                GREETING,
            );
        }
        !behind.is_empty()
    }

    pub(crate) fn peers_heard_within(&self, age: Duration) -> Vec<SocketAddr> {
        lock(&self.peers).heard_within(age)
    }

    /// Goes out under every key.
    pub(crate) fn send_probe(&self, to: SocketAddr, probe: &Probe) -> io::Result<()> {
        for (_, key) in self.keyring().keys() {
            self.socket
                .send(&key.seal(random(), &probe.encode()), to.into())?;
        }
        Ok(())
    }

    fn reply_to_probe(&self, ring: &Keyring, used: KeyId, route: Route, reply: &Probe) {
        if reply.kind != Kind::Call {
            return self.send_under(ring, |key| key == used, route, &reply.encode());
        }
        let mut any_port = self.local_addr();
        any_port.set_port(0);
        let key = ring.keys().find(|(id, _)| *id == used);
        if let (Ok(socket), Some((_, key))) = (Socket::bind(any_port), key) {
            let _ = socket.send(&key.seal(random(), &reply.encode()), route);
        }
    }

    /// `None` for a packet that is not for the core.
    fn admit(
        &self,
        route: Route,
        packet: &[u8],
        own_id: impl Fn() -> NodeId,
    ) -> Result<Option<Vec<u8>>, OpenError> {
        let ring = self.keyring.load();
        let (used, payload) = ring.open_packet(packet)?;
        // A probe may come from a passing port, which must not be remembered as a peer.
        if let Some(probe) = Probe::decode(&payload) {
            if let Some(reply) = self.probes.take(probe, own_id()) {
                self.reply_to_probe(&ring, used, route, &reply);
            }
            return Ok(None);
        }
        lock(&self.peers).note_heard(route.peer, used, ring.ids(), Instant::now());
        match &payload[..] {
            GREETING => self.send_under(&ring, |key| key == used, route, GREETING_REPLY),
            GREETING_REPLY => {}
            _ => return Ok(Some(payload)),
        }
        Ok(None)
    }

    /// Opens packets and hands them on until [`Link::stop`]. Strangers get no further than this.
    pub(crate) fn receive(
        &self,
        own_id: impl Fn() -> NodeId,
        mut deliver: impl FnMut(Route, Vec<u8>),
    ) {
        let mut packet = [0; MAX_PAYLOAD_BYTES + SEAL_OVERHEAD_BYTES];
        let mut last_complaint: Option<Instant> = None;
        while let Some(received) = self.socket.recv(&mut packet).transpose() {
            let admit = |(length, route)| (route, self.admit(route, &packet[..length], &own_id));
            match received.map(admit) {
                Ok((route, Ok(Some(payload)))) => deliver(route, payload),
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
    pub(crate) fn send(&self, route: Route, payload: &[u8]) {
        let ring = self.keyring.load();
        let is_chosen = lock(&self.peers).choose(route.peer, ring.ids(), Instant::now());
        self.send_under(&ring, is_chosen, route, payload);
    }

    fn send_under(
        &self,
        ring: &Keyring,
        is_chosen: impl Fn(KeyId) -> bool,
        route: Route,
        payload: &[u8],
    ) {
        for (_, key) in ring.keys().filter(|(id, _)| is_chosen(*id)) {
            if let Err(error) = self.socket.send(&key.seal(random(), payload), route) {
                tracing::debug!("cannot send to {}: {error}", route.peer);
            }
        }
    }

    pub(crate) fn stop(&self) {
        self.socket.stop();
    }
}
