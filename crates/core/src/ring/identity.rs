//! One id at two addresses: a node that moved, one with two interfaces, or a cloned disk.

use std::net::SocketAddr;

use rand::RngExt;

use super::Purpose;
use crate::wire::{Ack, Message, Ping, Twin};
use crate::{Contact, Event, Node};

const TWIN_CHECK_GAP_ROUNDS: u64 = 8;
/// A seed that turns out to be this node is still tried now and then: it might have been an echo.
const OWN_SEED_REST_ROUNDS: u64 = 240;

impl Node {
    /// A peer's address changes only once the old one has failed, so a replayed packet cannot move
    /// it. The claimant is told of the old address, in case a clone is running there.
    pub(crate) fn note_other_address(&mut self, claimant: Contact) {
        let is_reminder_due = self.rng.random_ratio(1, 4);
        let Some(peer) = self.peer_mut(claimant.id) else {
            return;
        };
        let known = peer.contact;
        if peer.other_addr.replace(claimant.addr) != Some(claimant.addr) || is_reminder_due {
            self.check(known);
            self.send_hints(claimant.addr, &[known], 0);
        }
    }

    /// Asks who is at an address that is said to have our id.
    pub(crate) fn check_for_twin(&mut self, addr: SocketAddr) {
        if self.now_ms >= self.next_twin_check_ms {
            self.next_twin_check_ms = self.now_ms + self.config.rounds_ms(TWIN_CHECK_GAP_ROUNDS);
            self.probe(addr, None, Purpose::Candidate);
        }
    }

    /// Signatures are deterministic (RFC 8032), so a holder of the key checks one by making it.
    fn twin_proof(&self, nonce: u64, incarnation: u64, uptime_ms: u64) -> [u8; 64] {
        let fields = [nonce, incarnation, uptime_ms].map(u64::to_be_bytes);
        let message = [&b"ringdns 1 twin\0"[..], fields.as_flattened()].concat();
        self.identity.sign(&message)
    }

    pub(crate) fn handle_own_ping(&mut self, from: SocketAddr, ping: &Ping) {
        let (incarnation, uptime_ms) = (self.identity.incarnation(), self.now_ms - self.started_ms);
        let ack = Ack {
            nonce: ping.nonce,
            token: 0,
            label: None,
            writes: None,
            neighbours: None,
            share: None,
            twin: Some(Twin {
                incarnation,
                uptime_ms,
                proof: Some(self.twin_proof(ping.nonce, incarnation, uptime_ms)),
            }),
        };
        self.send(from, Message::Ack(ack));
        if self.probes.get(ping.nonce).is_none() {
            self.check_for_twin(from);
        }
    }

    /// Only a signed reply to a fresh ping, from another incarnation, proves a clone. Our own packets,
    /// echoed or from before a restart, cannot be that.
    pub(crate) fn handle_own_ack(&mut self, ack: &Ack) {
        let (Some(twin), Some(probe)) = (&ack.twin, self.probes.get(ack.nonce)) else {
            return;
        };
        let expected = self.twin_proof(ack.nonce, twin.incarnation, twin.uptime_ms);
        // Hashes compare in constant time.
        if twin.proof.map(|proof| blake3::hash(&proof)) != Some(blake3::hash(&expected)) {
            return;
        }
        let addr = probe.addr;
        if twin.incarnation == self.identity.incarnation() {
            let rest_ms = self.config.rounds_ms(OWN_SEED_REST_ROUNDS);
            return self.lost.rest_seed(addr, self.now_ms + rest_ms);
        }
        // By our age when we asked, the younger always finds that it is. In a tie both give way.
        let asked_ms = self.now_ms - probe.rtt_ms(ack.nonce, self.now_ms);
        let give_way = asked_ms.saturating_sub(self.started_ms) <= twin.uptime_ms;
        self.probes.take(ack.nonce);
        self.emit(Event::IdentityClash { addr, give_way });
        if give_way {
            // Once we have a new id, the twin is a way into its ring.
            let twin = Contact { id: self.id, addr };
            self.lost.remember(twin, self.now_ms, &mut self.rng);
        }
    }
}
