//! The cluster keys that a node holds.

use std::fmt;

use ringdns_core::{ClusterKey, OpenError};

/// The most keys in a keyring. A packet to a silent peer goes out once under each.
pub const MAX_KEYS: usize = 4;

/// Names a key, and gives nothing of it away.
pub type KeyId = [u8; 8];

/// A cluster key or a node's signing key. Its `Debug` hides it, so that it cannot slip into a log.
#[derive(Clone, PartialEq, Eq)]
pub struct SecretKey(pub [u8; 32]);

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
}

/// One step of a key rotation.
#[derive(Debug, Clone)]
pub enum KeyChange {
    /// Makes a key the newest, whether or not it is held already.
    Add(SecretKey),
    /// Stops accepting all keys but the newest.
    RetireOld,
}

/// Why the keys were not changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("a node holds at most {MAX_KEYS} keys; run `ringdns key retire` first")]
    Full,
    #[error("too many changes of keys are waiting; try again")]
    Busy,
    #[error("{0}")]
    Storage(String),
}

impl Keyring {
    pub fn new(secret: SecretKey) -> Self {
        Self {
            keys: vec![Key::new(secret)],
            retired: Vec::new(),
        }
    }

    /// Rebuilds a stored keyring, newest key first. `None` if there are no keys, or too many.
    pub fn restore(secrets: Vec<SecretKey>, retired: Vec<KeyId>) -> Option<Self> {
        (1..=MAX_KEYS).contains(&secrets.len()).then(|| Self {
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
        let Self {
            mut keys,
            mut retired,
        } = self.clone();
        match change {
            KeyChange::Add(secret) => {
                let new = Key::new(secret);
                keys.retain(|key| key.id != new.id);
                if keys.len() >= MAX_KEYS {
                    return Err(KeyError::Full);
                }
                retired.retain(|id| *id != new.id);
                keys.insert(0, new);
            }
            KeyChange::RetireOld => retired.extend(keys.drain(1..).map(|key| key.id)),
        }
        Ok(Self { keys, retired })
    }
}
