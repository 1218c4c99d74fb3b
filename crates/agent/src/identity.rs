//! The node's signing key, and what happens when another node turns out to have it too.

use std::net::SocketAddr;

use rand::{CryptoRng, RngExt};
use ringdns_core::{Identity, NodeId};

use crate::keyring::SecretKey;

const MAX_REPORTED_DUPLICATES: usize = 8;

/// Another running node that was found to have this node's key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DuplicateIdentity {
    pub id: NodeId,
    pub address: SocketAddr,
    /// Whether this node was the one to take a new key.
    pub gave_way: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct OwnIdentity {
    current: Identity,
    /// The latest first.
    duplicates: Vec<DuplicateIdentity>,
    is_saving_key: bool,
}

impl OwnIdentity {
    pub fn new(current: Identity) -> Self {
        Self {
            current,
            duplicates: Vec::new(),
            is_saving_key: false,
        }
    }

    pub fn current(&self) -> &Identity {
        &self.current
    }

    pub fn duplicates(&self) -> &[DuplicateIdentity] {
        &self.duplicates
    }

    /// Notes a node with the same key. Of the two, the one that started later gives way: for it,
    /// this returns a new key to save and then to `adopt`.
    pub fn note_duplicate(
        &mut self,
        address: SocketAddr,
        gave_way: bool,
        rng: &mut impl CryptoRng,
    ) -> Option<SecretKey> {
        let id = self.current.id();
        let duplicate = DuplicateIdentity {
            id,
            address,
            gave_way,
        };
        if !self.duplicates.contains(&duplicate) {
            let who = if gave_way { "this" } else { "that" };
            tracing::warn!(
                "identity clash: the node at {address} also has the id {id}, as happens when a \
                 data folder is copied; {who} node takes a new id, and no record is lost"
            );
            self.duplicates.truncate(MAX_REPORTED_DUPLICATES - 1);
            self.duplicates.insert(0, duplicate);
        }
        let needs_key = gave_way && !std::mem::replace(&mut self.is_saving_key, true);
        needs_key.then(|| SecretKey(rng.random()))
    }

    /// Takes the new key even if it could not be saved: two nodes with one id are the greater harm.
    pub fn adopt(&mut self, key: &SecretKey, saved: Result<(), String>, rng: &mut impl CryptoRng) {
        if let Err(cause) = saved {
            tracing::error!("{cause}; the new id lasts only until the node stops");
        }
        self.is_saving_key = false;
        self.current = Identity::new(&key.0, rng.random());
        tracing::warn!("this node's id is now {}", self.current.id());
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha20Rng;

    use super::*;

    #[test]
    fn only_the_later_node_draws_a_key_and_only_one_at_a_time() {
        let rng = &mut ChaCha20Rng::from_seed([0; 32]);
        let mut own = OwnIdentity::new(Identity::new(&[1; 32], 1));
        let (first, address) = (own.current().id(), ([127, 0, 0, 1], 1).into());
        assert_eq!(own.note_duplicate(address, false, rng), None);
        let key = own.note_duplicate(address, true, rng).unwrap();
        assert_eq!(own.note_duplicate(address, true, rng), None);
        assert_eq!((own.current().id(), own.duplicates().len()), (first, 2));
        own.adopt(&key, Err("the disk is full".into()), rng);
        assert_eq!(own.current().id(), Identity::new(&key.0, 0).id());
    }
}
