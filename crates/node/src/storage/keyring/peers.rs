//! Which key each peer has shown that it holds, and so which to seal its packets with.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::KeyId;

/// After this long a peer may hold any key: it may have been given one, or been restored.
const EVIDENCE_LIFE: Duration = Duration::from_secs(10);
/// How often a peer on an old key gets a second copy of a packet, under the newest.
const OFFER_GAP: Duration = Duration::from_millis(500);
/// Longer than the core takes to retry each of its lost links.
const PEER_LIFE: Duration = Duration::from_secs(300);
const MAX_PEERS: usize = 4096;

struct Peer {
    heard: Option<(KeyId, Instant)>,
    /// The last packet in either direction.
    active: Instant,
    offered: Option<Instant>,
}

/// Each method takes the node's keys, newest first.
#[derive(Default)]
pub(crate) struct PeerKeys(HashMap<SocketAddr, Peer>);

impl Peer {
    fn proven_key(&self, now: Instant) -> Option<KeyId> {
        let (key, at) = self.heard?;
        (now - at < EVIDENCE_LIFE).then_some(key)
    }
}

impl PeerKeys {
    fn touch(&mut self, address: SocketAddr, now: Instant) -> &mut Peer {
        if self.0.len() >= MAX_PEERS {
            self.0.retain(|_, peer| now - peer.active < PEER_LIFE);
            // Forgetting costs little: the next packet goes out under every key.
            if self.0.len() >= MAX_PEERS / 2 {
                self.0.clear();
            }
        }
        let peer = self.0.entry(address).or_insert(Peer {
            heard: None,
            active: now,
            offered: None,
        });
        peer.active = now;
        peer
    }

    /// An older key does not displace a newer one, so a replayed packet cannot move a peer back.
    pub(crate) fn note_heard(
        &mut self,
        address: SocketAddr,
        key: KeyId,
        keys: impl Iterator<Item = KeyId>,
        now: Instant,
    ) {
        let peer = self.touch(address, now);
        let proven = peer.proven_key(now);
        let mut newer = keys.take_while(|other| *other != key);
        if !newer.any(|other| Some(other) == proven) {
            peer.heard = Some((key, now));
        }
    }

    /// Tells the keys under which the next packet to a peer goes out.
    pub(crate) fn choose<K: Iterator<Item = KeyId> + Clone>(
        &mut self,
        address: SocketAddr,
        keys: K,
        now: Instant,
    ) -> impl Fn(KeyId) -> bool + use<K> {
        let peer = self.touch(address, now);
        let is_held = |proven: &KeyId| keys.clone().any(|key| key == *proven);
        let proven = peer.proven_key(now).filter(is_held);
        let is_due = peer.offered.is_none_or(|at| now - at >= OFFER_GAP);
        let offer = keys.clone().next();
        let offer = offer.filter(|newest| is_due && proven != Some(*newest));
        if offer.is_some() {
            peer.offered = Some(now);
        }
        move |key| proven.is_none_or(|proven| proven == key) || offer == Some(key)
    }

    pub(crate) fn heard_within(&self, age: Duration) -> Vec<SocketAddr> {
        let is_recent = |peer: &Peer| peer.heard.is_some_and(|(_, at)| at.elapsed() < age);
        let recent = self.0.iter().filter(|(_, peer)| is_recent(peer));
        recent.map(|(address, _)| *address).collect()
    }

    /// The peers that have not shown the newest key, each with the key that it last used, if any.
    pub(crate) fn behind(&self, newest: KeyId, now: Instant) -> Vec<(SocketAddr, Option<KeyId>)> {
        let peers = self.0.iter();
        let mut behind: Vec<_> = peers
            .filter(|(_, peer)| now - peer.active < PEER_LIFE)
            .map(|(address, peer)| (*address, peer.heard.map(|(key, _)| key)))
            .filter(|(_, key)| *key != Some(newest))
            .collect();
        behind.sort_unstable();
        behind
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEW: KeyId = [2; 8];
    const OLD: KeyId = [1; 8];

    #[test]
    fn a_peer_is_tried_under_each_key_then_answered_in_kind_and_cannot_be_moved_back() {
        let (mut peers, start) = (PeerKeys::default(), Instant::now());
        let address = SocketAddr::from(([127, 0, 0, 1], 1));
        let keys = || [NEW, OLD].into_iter();
        let mut step = |at_ms, heard: Option<KeyId>| {
            let now = start + Duration::from_millis(at_ms);
            if let Some(key) = heard {
                peers.note_heard(address, key, keys(), now);
            }
            let is_chosen = peers.choose(address, keys(), now);
            let chosen: Vec<_> = keys().filter(|key| is_chosen(*key)).collect();
            (chosen, peers.behind(NEW, now))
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
        let (mut peers, now) = (PeerKeys::default(), Instant::now());
        for port in 0..3 * MAX_PEERS as u16 {
            peers.note_heard(([127, 0, 0, 1], port).into(), OLD, [OLD].into_iter(), now);
            assert!(peers.0.len() <= MAX_PEERS);
        }
    }
}
