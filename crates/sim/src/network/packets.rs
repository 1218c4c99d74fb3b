//! Packets between peers: sending, tapping, losing and receiving them.
//!
//! Sealing is a model. A packet travels in the clear beside the id of a cluster key, and opens only
//! if the receiver's keyring holds that key.

use std::sync::{Arc, Mutex};

use ringdns_agent::{Datagram, KeyId};
use ringdns_core::Traffic;

use super::agenda::Due;
use super::{Fate, Happening, HostIndex, LogLevel, Network, Packet, happens, observe};

impl Network {
    pub fn in_flight(&self) -> impl Iterator<Item = &Packet> {
        self.agenda.packets()
    }

    /// Shows every packet that a node sends to `tap`, which may alter it and decides its fate.
    pub fn set_tap(&mut self, tap: impl FnMut(&mut Packet) -> Fate + Send + 'static) {
        self.tap = Some(Arc::new(Mutex::new(tap)));
    }

    pub fn remove_tap(&mut self) {
        self.tap = None;
    }

    pub fn take_captured(&mut self) -> Vec<Packet> {
        std::mem::take(&mut self.captured)
    }

    /// Hands a packet to host `to` at once, as from `source`, whatever the links allow. It counts
    /// as sealed with the oldest cluster key that the receiver holds.
    pub fn inject(&mut self, packet: &Packet) {
        let agent = self.hosts[packet.to].agent();
        if let Some(key) = agent.and_then(|agent| agent.keyring().ids().last()) {
            self.deliver(packet, key);
        }
    }

    /// Takes a packet off the wire, unless its way was cut while it travelled.
    pub(super) fn receive(&mut self, packet: &Packet, key: KeyId) {
        let is_there = self.host_at(packet.destination) == Some(packet.to);
        if is_there && self.links.reaches(packet.from, packet.to) {
            self.deliver(packet, key);
        }
    }

    fn deliver(&mut self, packet: &Packet, key: KeyId) {
        let Some(process) = &mut self.hosts[packet.to].process else {
            return;
        };
        self.totals.delivered += 1;
        if !process.agent.keyring().holds(key) {
            return self.probe.reach(super::Branch::PacketUnderUnknownKey);
        }
        let now_ms = process.clock_ms(self.now_ms);
        (process.agent).handle_packet(now_ms, packet.source, key, &packet.payload);
        self.drain(packet.to, Some(packet.from));
    }

    pub(super) fn send(&mut self, from: HostIndex, datagram: Datagram) {
        let Datagram {
            to,
            payload,
            key,
            kind,
        } = datagram;
        // A greeting asks a peer for a sign of life under a new key, so it counts as a ping.
        let kind = kind.unwrap_or(Traffic::Ping);
        let ip_bytes = observe::ip_bytes(to, &payload);
        self.probe.hash_packet(self.now_ms, from, to, &payload);
        let (machine, totals) = (&mut self.hosts[from], &mut self.totals);
        machine.sent.count(ip_bytes);
        totals.sent.count(ip_bytes);
        totals.by_kind.entry(kind).or_default().count(ip_bytes);
        totals.largest_ip_bytes = totals.largest_ip_bytes.max(ip_bytes);

        let busy_until_us = &mut machine.uplink_busy_until_us;
        let departure_ms = match self.links.uplink {
            _ if ip_bytes > self.links.mtu_bytes => None,
            Some(uplink) => uplink.departure_ms(self.now_ms, ip_bytes, busy_until_us),
            None => Some(self.now_ms),
        };
        let source = machine.addr;
        let Some(receiver) = self.host_at(to) else {
            return;
        };
        let packet = Packet {
            from,
            to: receiver,
            source,
            destination: to,
            kind,
            payload,
            sent_ms: self.now_ms,
            arrives_ms: self.now_ms,
        };
        let arrives_ms = departure_ms.and_then(|at_ms| self.carry(packet, key, at_ms));
        if self.log_level >= LogLevel::Packets {
            let sent = Happening::Sent {
                to: receiver,
                kind,
                ip_bytes,
                arrives_ms,
            };
            self.note(from, sent);
        }
    }

    /// Shows a packet to the tap and puts it on the wire. Returns when it will arrive, if it will.
    fn carry(&mut self, mut packet: Packet, key: KeyId, departure_ms: u64) -> Option<u64> {
        let tap = self.tap.as_ref().and_then(|tap| tap.lock().ok());
        let fate = tap.map_or(Fate::Pass, |mut tap| tap(&mut packet));
        if matches!(fate, Fate::Hold | Fate::Copy) {
            self.captured.push(packet.clone());
        }
        if matches!(fate, Fate::Hold | Fate::Drop) {
            return None;
        }
        if happens(self.links.duplication, &mut self.rng) {
            self.launch(packet.clone(), key, departure_ms);
        }
        self.launch(packet, key, departure_ms)
    }

    fn launch(&mut self, mut packet: Packet, key: KeyId, departure_ms: u64) -> Option<u64> {
        let (from, to) = (packet.from, packet.to);
        let arrives_ms = departure_ms + self.links.flight_ms(from, to, &mut self.rng)?;
        packet.arrives_ms = arrives_ms;
        self.agenda.add(arrives_ms, Due::Arrival(packet, key));
        Some(arrives_ms)
    }
}
