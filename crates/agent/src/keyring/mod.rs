//! Cluster keys and their rotation: which key seals each packet, and who lacks the newest.

mod behind;
mod peers;
mod ring;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

pub use self::behind::PeersBehind;
use self::peers::PeerKeys;
pub use self::ring::{KeyChange, KeyError, KeyId, Keyring, MAX_KEYS, SecretKey};

/// Asks a peer whether it holds the key that this is sealed with. No CBOR item starts with 0xff, so
/// neither this nor its reply can be taken for a message of the core.
pub(crate) const GREETING: &[u8] = &[0xff, 0];
pub(crate) const GREETING_REPLY: &[u8] = &[0xff, 1];
const MAX_WAITING_CHANGES: usize = 64;

/// The keyring in use, the changes that wait to be made to it, and the peers' keys.
///
/// A change takes effect only once it is on disk. `T` says who asked for it.
#[derive(Debug, Clone)]
pub(crate) struct Keys<T> {
    ring: Arc<Keyring>,
    peers: PeerKeys,
    waiting: VecDeque<(T, KeyChange)>,
    /// Who asked for the change that is being saved.
    saving: Option<T>,
}

/// What came of starting the next change.
pub(crate) enum KeyStep<T> {
    /// Save this keyring, and then call `finish_change`.
    Save(Arc<Keyring>),
    Refused(T, KeyError),
}

impl<T> Keys<T> {
    pub fn new(ring: Arc<Keyring>) -> Self {
        Self {
            ring,
            peers: PeerKeys::default(),
            waiting: VecDeque::new(),
            saving: None,
        }
    }

    pub fn ring(&self) -> &Arc<Keyring> {
        &self.ring
    }

    pub fn note_heard(&mut self, now_ms: u64, from: SocketAddr, key: KeyId) {
        self.peers.note_heard(from, key, self.ring.ids(), now_ms);
    }

    /// The keys under which the next packet to a peer goes out, one copy each.
    pub fn choose(&mut self, now_ms: u64, to: SocketAddr) -> impl Iterator<Item = KeyId> {
        let is_chosen = self.peers.choose(to, self.ring.ids(), now_ms);
        self.ring.ids().filter(move |key| is_chosen(*key))
    }

    /// The addresses that have not shown the newest key. None, if there is no older key.
    pub fn addresses_behind(&self, now_ms: u64) -> Vec<(SocketAddr, Option<KeyId>)> {
        match self.ring.ids().len() {
            1 => Vec::new(),
            _ => self.peers.behind(self.ring.newest(), now_ms),
        }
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
        let (asker, change) = self.waiting.pop_front()?;
        Some(match self.ring.changed(change) {
            Ok(next) => {
                self.saving = Some(asker);
                KeyStep::Save(Arc::new(next))
            }
            Err(error) => KeyStep::Refused(asker, error),
        })
    }

    /// Adopts the keyring of the last `KeyStep::Save`, if it was saved. Returns who asked for it.
    pub fn finish_change(&mut self, saved: Option<Arc<Keyring>>) -> Option<T> {
        debug_assert!(self.saving.is_some(), "no keyring was being saved");
        if let Some(ring) = saved {
            let ids: Vec<_> = ring.ids().map(hex::encode).collect();
            tracing::info!("the cluster keys now have the ids {}", ids.join(", "));
            self.ring = ring;
        }
        self.saving.take()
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
        let mut keys = Keys::new(Arc::new(Keyring::new(SecretKey([1; 32]))));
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
    fn debug_output_holds_no_key() {
        let shown = format!("{:?}", Keyring::new(SecretKey([0xab; 32])));
        assert!(
            !shown.contains("171, 171") && !shown.contains("abab"),
            "{shown}"
        );
    }
}
