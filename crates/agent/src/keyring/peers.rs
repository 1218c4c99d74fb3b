//! Which key each peer has shown that it holds, and so which to seal its packets with.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use ringdns_core::{Node, NodeId};

use super::behind::{Behind, Sign};
use super::ring::KeyId;

/// How long a packet proves which key its sender holds. Later it may have been given another, or
/// been restored from a backup.
const PROOF_LIFE_MS: u64 = 10_000;
/// How often a peer on an old key gets a second copy of a packet, under the newest.
const OFFER_GAP_MS: u64 = 500;
/// How long an idle peer is remembered: longer than the core takes to retry each lost link.
const PEER_LIFE_MS: u64 = 300_000;
const MAX_PEERS: usize = 4096;

#[derive(Debug, Clone)]
struct Peer {
    /// The key that it last used, and when.
    heard: Option<(KeyId, u64)>,
    /// The last packet in either direction.
    active_ms: u64,
    /// When it was last sent a copy under the newest key.
    offered_ms: Option<u64>,
    /// When it was last asked for its choice of key.
    asked_ms: Option<u64>,
    /// Who it claims to be.
    id: Option<NodeId>,
}

/// What is known of each peer's keys. Each method takes this node's keys, newest first.
#[derive(Debug, Clone, Default)]
pub(super) struct PeerKeys(BTreeMap<SocketAddr, Peer>);

impl Peer {
    fn proven_key(&self, now_ms: u64) -> Option<KeyId> {
        let (key, at_ms) = self.heard?;
        (now_ms - at_ms < PROOF_LIFE_MS).then_some(key)
    }
}

impl PeerKeys {
    fn touch(&mut self, address: SocketAddr, now_ms: u64) -> &mut Peer {
        if self.0.len() >= MAX_PEERS {
            (self.0).retain(|_, peer| now_ms - peer.active_ms < PEER_LIFE_MS);
            // Forgetting costs little: the next packet goes out under every key.
            if self.0.len() >= MAX_PEERS / 2 {
                self.0.clear();
            }
        }
        let peer = self.0.entry(address).or_insert(Peer {
            heard: None,
            active_ms: now_ms,
            offered_ms: None,
            asked_ms: None,
            id: None,
        });
        peer.active_ms = now_ms;
        peer
    }

    /// Notes the key of a packet from a peer. An older key does not displace a newer one, so a
    /// replayed packet cannot move a peer back.
    pub fn note_heard(
        &mut self,
        address: SocketAddr,
        key: KeyId,
        keys: impl Iterator<Item = KeyId>,
        now_ms: u64,
    ) {
        let peer = self.touch(address, now_ms);
        let proven = peer.proven_key(now_ms);
        let mut newer = keys.take_while(|other| *other != key);
        if !newer.any(|other| Some(other) == proven) {
            peer.heard = Some((key, now_ms));
        }
    }

    /// Notes who sent a message of the core. That is read once, and then only under an old key,
    /// where it may decide whether the key can be retired.
    pub fn note_sender(&mut self, address: SocketAddr, payload: &[u8], is_under_old_key: bool) {
        let peer = self.0.get_mut(&address);
        if let Some(peer) = peer.filter(|it| is_under_old_key || it.id.is_none()) {
            peer.id = Node::sender_of(payload).or(peer.id);
        }
    }

    /// Whether it is time to ask a peer for its choice of key. If so, it counts as asked.
    pub fn take_turn_to_ask(&mut self, address: SocketAddr, now_ms: u64) -> bool {
        let peer = self.touch(address, now_ms);
        let is_due = (peer.asked_ms).is_none_or(|at_ms| now_ms - at_ms >= PROOF_LIFE_MS);
        if is_due {
            peer.asked_ms = Some(now_ms);
        }
        is_due
    }

    /// Returns a test for the keys under which the next packet to a peer goes out.
    pub fn choose<K: Iterator<Item = KeyId> + Clone>(
        &mut self,
        address: SocketAddr,
        keys: K,
        now_ms: u64,
    ) -> impl Fn(KeyId) -> bool + use<K> {
        let peer = self.touch(address, now_ms);
        let is_held = |proven: &KeyId| keys.clone().any(|key| key == *proven);
        let proven = peer.proven_key(now_ms).filter(is_held);
        let is_due = (peer.offered_ms).is_none_or(|at_ms| now_ms - at_ms >= OFFER_GAP_MS);
        let offer = keys.clone().next();
        let offer = offer.filter(|newest| is_due && proven != Some(*newest));
        if offer.is_some() {
            peer.offered_ms = Some(now_ms);
        }
        move |key| proven.is_none_or(|proven| proven == key) || offer == Some(key)
    }

    /// The peers that have been active of late, each with the key that it last used, if any.
    pub fn active(&self, now_ms: u64) -> impl Iterator<Item = Behind> {
        let active = (self.0.iter()).filter(move |(_, it)| now_ms - it.active_ms < PEER_LIFE_MS);
        active.map(move |(address, peer)| Behind {
            address: *address,
            key: peer.heard.map(|(key, _)| key),
            id: peer.id,
            sign: (peer.proven_key(now_ms)).map_or(Sign::None, |_| Sign::Recent),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEW: KeyId = [2; 8];
    const OLD: KeyId = [1; 8];

    #[test]
    fn a_peer_is_tried_under_each_key_then_answered_in_kind_and_cannot_be_moved_back() {
        let mut peers = PeerKeys::default();
        let address = SocketAddr::from(([127, 0, 0, 1], 1));
        let keys = || [NEW, OLD].into_iter();
        let mut step = |now, heard: Option<KeyId>| {
            if let Some(key) = heard {
                peers.note_heard(address, key, keys(), now);
            }
            let is_chosen = peers.choose(address, keys(), now);
            let chosen: Vec<_> = keys().filter(|key| is_chosen(*key)).collect();
            let behind = peers.active(now).filter(|it| it.key != Some(NEW));
            (
                chosen,
                Vec::from_iter(behind.map(|it| (it.address, it.key))),
            )
        };
        let on_old = vec![(address, Some(OLD))];
        assert_eq!(step(0, None), (vec![NEW, OLD], vec![(address, None)]));
        assert_eq!(step(1, Some(OLD)), (vec![OLD], on_old.clone()));
        assert_eq!(step(600, None), (vec![NEW, OLD], on_old.clone()));
        assert_eq!(step(700, Some(NEW)), (vec![NEW], vec![]));
        assert_eq!(step(2000, Some(OLD)), (vec![NEW], vec![]));
        assert_eq!(step(20_000, None), (vec![NEW, OLD], vec![]));
        assert_eq!(step(20_001, Some(OLD)), (vec![OLD], on_old));
    }

    #[test]
    fn the_table_is_bounded() {
        let (mut peers, now) = (PeerKeys::default(), 0);
        for port in 0..3 * MAX_PEERS as u16 {
            peers.note_heard(([127, 0, 0, 1], port).into(), OLD, [OLD].into_iter(), now);
            assert!(peers.0.len() <= MAX_PEERS);
        }
    }
}
