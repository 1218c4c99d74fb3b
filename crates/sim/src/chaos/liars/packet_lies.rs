//! Lies that are told in packets: made-up partition ids and replies, and replays.

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_core::internal::PartitionId;
use ringdns_core::{NodeId, Traffic};

use super::forge;
use super::lies::Liar;
use crate::chaos::cluster::Cluster;
use crate::{HostIndex, Packet};

impl Cluster {
    pub(super) fn send(&mut self, liar: Liar, to: HostIndex, payload: Vec<u8>) {
        self.network.inject(&Packet {
            from: liar.host,
            to,
            source: self.network.host(liar.host).addr(),
            destination: self.network.host(to).addr(),
            kind: Traffic::Push,
            payload,
            sent_ms: self.network.now_ms(),
            arrives_ms: self.network.now_ms(),
        });
    }

    /// Versions wrap, so three partition ids a third of the way apart each beat one of the others.
    pub(super) fn inflate_labels(&mut self, liar: Liar) {
        let from = liar.id;
        let lead = [u64::MAX / 3, u64::MAX / 5, u64::MAX / 2][self.rng.random_range(0..3)];
        let id = [NodeId(0), self.id_of(0), from][self.rng.random_range(0..3)];
        for _ in 0..self.members.len().div_ceil(3) {
            let victim = self.any_honest();
            if !self.network.is_running(victim) {
                continue;
            }
            for _ in 0..self.rng.random_range(1..=3) {
                let version = self.network.node(victim).status().label.version;
                let version = match self.rng.random_ratio(1, 4) {
                    true => version.saturating_add(lead),
                    false => version.wrapping_add(lead),
                };
                let label = PartitionId { version, id };
                let ack = |nonce| forge::ack_with_label(from, nonce, label);
                self.converse(liar, victim, forge::ping(from, label), ack);
            }
        }
    }

    /// Sends what makes a node ping the liar, and answers before the liar's own core can.
    pub(super) fn converse(
        &mut self,
        liar: Liar,
        victim: HostIndex,
        bait: Vec<u8>,
        reply: impl Fn(u64) -> Vec<u8>,
    ) {
        self.overhear();
        self.send(liar, victim, bait);
        let captured = self.network.take_captured();
        for packet in captured.iter().filter(|packet| packet.to == liar.host) {
            if let Some(nonce) = forge::nonce_of_ping(&packet.payload) {
                self.send(liar, victim, reply(nonce));
            }
        }
    }

    pub(super) fn overhear(&mut self) {
        let captured = self.network.take_captured().into_iter();
        let overheard = self.liars.overheard;
        (self.liars.recording).extend(captured.filter(|packet| packet.from == overheard));
    }

    /// The latest packets and some old ones, from their true address or from the liar's.
    pub(super) fn replay(&mut self, liar: Liar) {
        let liars_addr = self.network.host(liar.host).addr();
        let old = (0..20).filter_map(|_| self.liars.recording.choose(&mut self.rng));
        let chosen: Vec<Packet> = self
            .liars
            .recording
            .iter()
            .rev()
            .take(20)
            .chain(old)
            .cloned()
            .collect();
        for mut packet in chosen {
            if self.rng.random() {
                packet.source = liars_addr;
            }
            self.network.inject(&packet);
        }
    }
}
