//! Cluster keys and their rotation: which key seals each packet, and who lacks the newest.

mod behind;
mod choice;
mod peers;
mod poll;
mod ring;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

pub use self::behind::PeersBehind;
use self::behind::{Behind, Sign};
use self::choice::{Choice, KeyPacket};
use self::peers::PeerKeys;
use self::poll::Poll;
pub use self::ring::{KeyChange, KeyError, KeyId, Keyring, MAX_KEYS, SecretKey};

const MAX_WAITING_CHANGES: usize = 64;

/// The keyring in use, the changes that wait to be made to it, and the peers' keys.
///
/// A change takes effect only once it is on disk. `T` says who asked for it.
#[derive(Debug, Clone)]
pub(crate) struct Keys<T> {
    ring: Arc<Keyring>,
    from_backup: Vec<KeyId>,
    peers: PeerKeys,
    poll: Option<Poll>,
    waiting: VecDeque<(T, KeyChange)>,
    /// A peer's choice that calls for a change, and the key that it came under.
    to_follow: Option<(Choice, KeyId)>,
    /// Who asked for the change that is being saved. Nobody did, if it follows a peer.
    saving: Option<Option<T>>,
    outbox: VecDeque<(SocketAddr, KeyId, Vec<u8>)>,
}

/// What came of starting the next change.
pub(crate) enum KeyStep<T> {
    /// Save this keyring, and then call `finish_change`.
    Save(Arc<Keyring>),
    Refused(T, KeyError),
}

impl<T> Keys<T> {
    pub fn new(ring: Arc<Keyring>, from_backup: Vec<KeyId>) -> Self {
        Self {
            ring,
            from_backup,
            peers: PeerKeys::default(),
            poll: None,
            waiting: VecDeque::new(),
            to_follow: None,
            saving: None,
            outbox: VecDeque::new(),
        }
    }

    pub fn ring(&self) -> &Arc<Keyring> {
        &self.ring
    }

    fn is_rotating(&self) -> bool {
        self.ring.ids().len() > 1
    }

    /// Takes every packet that opened. Returns whether it is for the core.
    pub fn handle_packet(
        &mut self,
        now_ms: u64,
        from: SocketAddr,
        key: KeyId,
        payload: &[u8],
    ) -> bool {
        self.peers.note_heard(from, key, self.ring.ids(), now_ms);
        let (packet, is_newest) = (KeyPacket::decode(payload), key == self.ring.newest());
        self.poll.take_if(|poll| !poll.is_current(now_ms));
        if let Some(poll) = &mut self.poll {
            poll.note(&self.ring, from, key, packet.as_ref());
        }
        let Some(packet) = packet else {
            self.peers.note_sender(from, payload, !is_newest);
            if self.is_rotating() && self.peers.take_turn_to_ask(from, now_ms) {
                self.send_under_all(from, &KeyPacket::Ask(self.ring.choice()));
            }
            return true;
        };
        let reply = match &packet {
            KeyPacket::Greeting => Some(KeyPacket::GreetingReply),
            // The asker believes only what comes under its own newest key.
            KeyPacket::Ask(its) if its.newest == key => Some(KeyPacket::Tell(self.ring.choice())),
            _ => None,
        };
        self.outbox.extend(reply.map(|it| (from, key, it.encode())));
        if let KeyPacket::Ask(choice) | KeyPacket::Tell(choice) = packet
            && is_newest
            && self.ring.following(&choice, &self.from_backup).is_some()
        {
            self.to_follow = Some((choice, key));
        }
        false
    }

    /// The newest key goes last, so a reply under it shows that the others have arrived.
    fn send_under_all(&mut self, to: SocketAddr, packet: &KeyPacket) {
        let keys = Vec::from_iter(self.ring.ids()).into_iter().rev();
        (self.outbox).extend(keys.map(|key| (to, key, packet.encode())));
    }

    /// The next packet about keys: to whom, under which key, and its payload.
    pub fn poll_transmit(&mut self) -> Option<(SocketAddr, KeyId, Vec<u8>)> {
        self.outbox.pop_front()
    }

    /// Tells peers which key this node would keep, and asks for theirs.
    pub fn announce_choice(&mut self, peers: impl Iterator<Item = SocketAddr>) {
        if self.is_rotating() {
            let ask = KeyPacket::Ask(self.ring.choice());
            peers.for_each(|peer| self.send_under_all(peer, &ask));
        }
    }

    /// The keys under which the next packet to a peer goes out, one copy each.
    pub fn choose(&mut self, now_ms: u64, to: SocketAddr) -> impl Iterator<Item = KeyId> {
        let is_chosen = self.peers.choose(to, self.ring.ids(), now_ms);
        self.ring.ids().filter(move |key| is_chosen(*key))
    }

    pub fn start_poll(&mut self, now_ms: u64) {
        let addresses = self.peers.active(now_ms).map(|it| it.address);
        self.poll = self.is_rotating().then(|| Poll::new(now_ms, addresses));
    }

    /// Greets the peers that have yet to answer the poll in full. Returns each, and whether only a
    /// message of its core can show its choice.
    pub fn continue_poll(&mut self) -> Vec<(SocketAddr, bool)> {
        let Some(poll) = &self.poll else {
            return Vec::new();
        };
        let needs_ping = |address| {
            (poll.answer(address)).is_some_and(|it| it.holds_newest && it.choice().is_none())
        };
        let unsettled = Vec::from_iter(poll.unsettled(&self.ring).map(|it| (it, needs_ping(it))));
        for (address, _) in &unsettled {
            self.send_under_all(*address, &KeyPacket::Greeting);
        }
        self.announce_choice(unsettled.iter().map(|(address, _)| *address));
        unsettled
    }

    /// The addresses that have not shown the newest key, or would keep another. None, if there is
    /// no older key.
    pub fn behind(&self, now_ms: u64) -> Vec<Behind> {
        let poll = self.poll.as_ref().filter(|poll| poll.is_current(now_ms));
        let judge = |peer: Behind| {
            let (key, sign) = match poll.map(|poll| poll.answer(peer.address)) {
                Some(Some(it)) if it.holds_newest => {
                    (Some(poll::rival(it, &self.ring)?), Sign::Crossed)
                }
                Some(Some(it)) => (Some(it.other_key?), Sign::Answered),
                _ if peer.key == Some(self.ring.newest()) => return None,
                Some(None) => (peer.key, Sign::None),
                None => (peer.key, peer.sign),
            };
            Some(Behind { key, sign, ..peer })
        };
        let peers = self.peers.active(now_ms).filter(|_| self.is_rotating());
        peers.filter_map(judge).collect()
    }

    pub fn request_change(&mut self, asker: T, change: KeyChange) -> Result<(), KeyError> {
        if self.waiting.len() >= MAX_WAITING_CHANGES {
            return Err(KeyError::Busy);
        }
        self.waiting.push_back((asker, change));
        Ok(())
    }

    /// Starts the next change, unless one is being saved.
    pub fn start_change(&mut self) -> Option<KeyStep<T>> {
        if self.saving.is_some() {
            return None;
        }
        let (asker, next) = match self.waiting.pop_front() {
            Some((asker, change)) => match self.ring.changed(change) {
                Ok(next) => (Some(asker), next),
                Err(error) => return Some(KeyStep::Refused(asker, error)),
            },
            None => {
                let to_follow = self.to_follow.take();
                let (choice, _) = to_follow.filter(|(_, key)| *key == self.ring.newest())?;
                (None, self.ring.following(&choice, &self.from_backup)?)
            }
        };
        self.saving = Some(asker);
        Some(KeyStep::Save(Arc::new(next)))
    }

    /// Adopts the keyring of the last `KeyStep::Save`, if it was saved. Returns who asked for it.
    pub fn finish_change(&mut self, saved: Option<Arc<Keyring>>) -> Option<T> {
        debug_assert!(self.saving.is_some(), "no keyring was being saved");
        let asker = self.saving.take().flatten();
        if let Some(ring) = saved {
            let ids: Vec<_> = ring.ids().map(hex::encode).collect();
            let why = asker.as_ref().map_or(", to agree with a peer", |_| "");
            tracing::info!("the cluster keys now have the ids {}{why}", ids.join(", "));
            self.ring = ring;
            self.poll.iter_mut().for_each(Poll::restart);
        }
        asker
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(byte: u8) -> KeyChange {
        KeyChange::Add(SecretKey([byte; 32]))
    }

    #[test]
    fn changes_are_saved_one_at_a_time_and_only_a_saved_one_counts() {
        let mut keys = Keys::new(Arc::new(Keyring::new(SecretKey([1; 32]))), Vec::new());
        keys.request_change("lost", add(2)).unwrap();
        keys.request_change("kept", add(3)).unwrap();
        assert!(matches!(keys.start_change(), Some(KeyStep::Save(_))));
        assert!(keys.start_change().is_none());
        assert_eq!(keys.finish_change(None), Some("lost"));

        let Some(KeyStep::Save(ring)) = keys.start_change() else {
            panic!("the second change did not start");
        };
        assert_eq!(keys.ring().ids().len(), 1);
        assert_eq!(keys.finish_change(Some(ring)), Some("kept"));
        let held = Vec::from_iter(keys.ring().secrets().map(|secret| secret.0[0]));
        assert_eq!(held, [3, 1]);
    }

    #[test]
    fn only_a_choice_that_comes_under_the_newest_key_is_followed() {
        let (old, new) = (SecretKey([1; 32]).id(), SecretKey([2; 32]).id());
        let ring = Keyring::new(SecretKey([1; 32])).changed(add(2)).unwrap();
        let mut keys = Keys::<()>::new(Arc::new(ring), vec![old]);
        let back = KeyPacket::Ask(Choice {
            newest: old,
            generation: u64::MAX,
            retired: vec![new],
        });
        let from = ([127, 0, 0, 1], 1).into();
        keys.handle_packet(0, from, old, &back.encode());
        assert!(keys.start_change().is_none());
        keys.handle_packet(0, from, new, &back.encode());
        assert!(matches!(keys.start_change(), Some(KeyStep::Save(it)) if it.ids().eq([old, new])));
    }

    #[test]
    fn debug_output_holds_no_key() {
        let shown = format!("{:?}", Keyring::new(SecretKey([0xab; 32])));
        assert!(
            !shown.contains("171, 171") && !shown.contains("abab"),
            "{shown}"
        );
    }
}
