//! The cluster keys that a node holds.

use std::fmt;

use ringdns_core::{ClusterKey, OpenError};

use super::choice::Choice;

/// The most keys in a keyring. A packet to a silent peer goes out once under each.
pub const MAX_KEYS: usize = 4;

/// Names a key, and gives nothing of it away.
pub type KeyId = [u8; 8];

/// A cluster key or a node's signing key. Its `Debug` hides it, so that it cannot slip into a log.
#[derive(Clone, PartialEq, Eq)]
pub struct SecretKey(pub [u8; 32]);

impl SecretKey {
    /// Its id as a cluster key.
    pub fn id(&self) -> KeyId {
        Key::new(self.clone()).id
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretKey(..)")
    }
}

#[derive(Debug, Clone)]
struct Key {
    id: KeyId,
    secret: SecretKey,
    cipher: ClusterKey,
}

impl Key {
    fn new(secret: SecretKey) -> Self {
        let cipher = ClusterKey::new(&secret.0);
        let tag = cipher.tag(b"key id");
        Self {
            id: std::array::from_fn(|index| tag[index]),
            secret,
            cipher,
        }
    }
}

/// The keys that a node accepts, and the ids of those that it no longer does.
#[derive(Debug, Clone)]
pub struct Keyring {
    /// Newest first, and never empty.
    keys: Vec<Key>,
    /// Kept so that a key file that was never updated does not bring an old key back.
    retired: Vec<KeyId>,
    /// Rises with each key that is added. Of two nodes that hold each other's newest key, the one
    /// with the lower generation gives way.
    generation: u64,
}

/// One step of a key rotation.
#[derive(Debug, Clone)]
pub enum KeyChange {
    /// Makes a key the newest, whether or not it is held already.
    Add(SecretKey),
    /// Stops accepting all keys but the newest.
    RetireOld,
    /// The same, but only if this key is still the newest.
    RetireAllBut(KeyId),
}

/// Why the keys were not changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("a node holds at most {MAX_KEYS} keys; run `ringdns key retire` first")]
    Full,
    #[error("too many changes of keys are waiting; try again")]
    Busy,
    #[error(
        "nothing was retired, as these peers have not shown the newest key: {0}. Run `ringdns key \
         add` on them, or pass --force to shut them out until that is done"
    )]
    PeersBehind(String),
    #[error(
        "nothing was retired, as these peers hold the newest key but would keep another: {0}. Run \
         `ringdns key add` on them with the key that `ringdns key list` shows here, and retire again"
    )]
    Crossed(String),
    #[error("nothing was retired, as another key has just become the newest; try again")]
    Overtaken,
    #[error("{0}")]
    Storage(String),
}

impl Keyring {
    pub fn new(secret: SecretKey) -> Self {
        Self {
            keys: vec![Key::new(secret)],
            retired: Vec::new(),
            generation: 0,
        }
    }

    /// Rebuilds a stored keyring, newest key first. `None` if there are no keys, or too many.
    pub fn restore(
        secrets: Vec<SecretKey>,
        retired: Vec<KeyId>,
        generation: Option<u64>,
    ) -> Option<Self> {
        (1..=MAX_KEYS).contains(&secrets.len()).then(|| Self {
            // Release 0.1.0 stored none.
            generation: generation.unwrap_or((secrets.len() + retired.len() - 1) as u64),
            keys: secrets.into_iter().map(Key::new).collect(),
            retired,
        })
    }

    /// The keyring to start with: the stored one if it has ever held the configured key, or else
    /// that key alone.
    pub fn at_start(configured: SecretKey, stored: Option<Self>) -> Self {
        let configured = Self::new(configured);
        let id = configured.newest();
        let Some(stored) = stored else {
            return configured;
        };
        if stored.retired.contains(&id) {
            tracing::warn!(
                "the key file holds a retired key, which is not used; the keys in the data \
                 folder's keyring are"
            );
        } else if !stored.holds(id) {
            tracing::warn!(
                "the key file holds another cluster's key, so the data folder's keyring is not used"
            );
            return configured;
        }
        stored
    }

    /// The keyring to start with when the operator names `key_file`. Keys that came from a backup,
    /// and that the named key replaced, are taken to have been retired since.
    pub fn superseded_by(mut self, key_file: KeyId, from_backup: &[KeyId]) -> Self {
        let older = self.ids().skip_while(|id| *id != key_file).skip(1);
        let stale = Vec::from_iter(older.filter(|id| from_backup.contains(id)));
        self.retire(|id| stale.contains(&id));
        self
    }

    /// The ids of the keys that it holds or has retired.
    pub fn known(&self) -> impl Iterator<Item = KeyId> {
        self.ids().chain(self.retired.iter().copied())
    }

    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// Newest first.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = KeyId> + Clone {
        self.keys.iter().map(|key| key.id)
    }

    /// Newest first.
    pub fn secrets(&self) -> impl Iterator<Item = &SecretKey> {
        self.keys.iter().map(|key| &key.secret)
    }

    pub fn retired(&self) -> &[KeyId] {
        &self.retired
    }

    pub fn newest(&self) -> KeyId {
        self.keys[0].id
    }

    pub fn holds(&self, id: KeyId) -> bool {
        self.ids().any(|held| held == id)
    }

    /// Seals a payload with one of the keys. `nonce` must be random. `None` if the key is not held.
    pub fn seal(&self, id: KeyId, nonce: [u8; 24], payload: &[u8]) -> Option<Vec<u8>> {
        let key = self.keys.iter().find(|key| key.id == id)?;
        Some(key.cipher.seal(nonce, payload))
    }

    /// Opens a packet with whichever key fits, and says which one that was.
    pub fn open(&self, packet: &[u8]) -> Result<(KeyId, Vec<u8>), OpenError> {
        for key in &self.keys {
            match key.cipher.open(packet) {
                Err(OpenError::WrongKey) => {}
                opened => return opened.map(|payload| (key.id, payload)),
            }
        }
        Err(OpenError::WrongKey)
    }

    /// The keyring as it is after a change.
    pub fn changed(&self, change: KeyChange) -> Result<Self, KeyError> {
        let mut next = self.clone();
        match change {
            KeyChange::Add(secret) => {
                let new = Key::new(secret);
                next.keys.retain(|key| key.id != new.id);
                if next.keys.len() >= MAX_KEYS {
                    return Err(KeyError::Full);
                }
                // A retired key is added to let a laggard in, and must not win against its successor.
                next.generation = match self.retired.contains(&new.id) {
                    true => 0,
                    false => self.generation.saturating_add(1),
                };
                next.retired.retain(|id| *id != new.id);
                next.keys.insert(0, new);
            }
            KeyChange::RetireAllBut(id) if id != self.newest() => return Err(KeyError::Overtaken),
            KeyChange::RetireOld | KeyChange::RetireAllBut(_) => next.retire(|_| true),
        }
        Ok(next)
    }

    /// Retires some keys, but never the newest.
    fn retire(&mut self, is_chosen: impl Fn(KeyId) -> bool) {
        let chosen = self.keys.extract_if(1.., |key| is_chosen(key.id));
        self.retired.extend(chosen.map(|key| key.id));
    }

    pub(super) fn choice(&self) -> Choice {
        Choice {
            newest: self.newest(),
            generation: self.generation,
            retired: self.retired.clone(),
        }
    }

    /// The keyring after hearing a peer's choice, if that changes it: a later choice of a key that
    /// is held here wins, and a key `from_backup` goes if the peer has retired it.
    ///
    /// The choice must have come under the newest key, which the thief of an older one lacks.
    pub(super) fn following(&self, theirs: &Choice, from_backup: &[KeyId]) -> Option<Self> {
        let mut next = self.clone();
        if (theirs.generation, theirs.newest) > (self.generation, self.newest())
            && let Some(position @ 1..) = self.ids().position(|id| id == theirs.newest)
        {
            next.keys[..=position].rotate_right(1);
            next.generation = theirs.generation;
        }
        next.retire(|id| from_backup.contains(&id) && theirs.retired.contains(&id));
        next.ids().ne(self.ids()).then_some(next)
    }
}
