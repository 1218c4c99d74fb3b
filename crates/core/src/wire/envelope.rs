//! The envelope of every peer packet.

use std::fmt;

use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{KeyInit, XChaCha20Poly1305};

/// The first byte of a packet. It changes only if the envelope does; messages grow by new fields.
const WIRE_VERSION: u8 = 1;
const NONCE_BYTES: usize = 24;
const TAG_BYTES: usize = 16;

/// What sealing adds to a payload.
pub const SEAL_OVERHEAD_BYTES: usize = 1 + NONCE_BYTES + TAG_BYTES;

/// The largest payload: sealed, in UDP over IPv6, it makes a 1,280-byte packet.
pub const MAX_PAYLOAD_BYTES: usize = 1280 - 40 - 8 - SEAL_OVERHEAD_BYTES;

/// The shared secret that admits a node to a cluster.
#[derive(Clone)]
pub struct ClusterKey {
    cipher: XChaCha20Poly1305,
    tag_key: [u8; 32],
}

/// Why a packet was not accepted. It must get no reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum OpenError {
    #[error("the packet is too short to be from a ringdns node")]
    TooShort,
    #[error("the packet has wire version {0}, and this node speaks version 1")]
    UnknownVersion(u8),
    #[error("the packet was sealed with another cluster key, or was damaged")]
    WrongKey,
}

impl ClusterKey {
    pub fn new(secret: &[u8; 32]) -> Self {
        let key = blake3::derive_key("ringdns 1 packet sealing", secret);
        Self {
            cipher: XChaCha20Poly1305::new(&key.into()),
            tag_key: blake3::derive_key("ringdns 1 key tags", secret),
        }
    }

    /// A value that only holders of the key can work out, and that gives nothing of it away.
    pub fn tag(&self, salt: &[u8]) -> [u8; 32] {
        blake3::keyed_hash(&self.tag_key, salt).into()
    }

    /// `nonce` must be random and fresh for each packet.
    pub fn seal(&self, nonce: [u8; NONCE_BYTES], payload: &[u8]) -> Vec<u8> {
        let payload = Payload {
            msg: payload,
            aad: &[WIRE_VERSION],
        };
        let sealed = self.cipher.encrypt(&nonce.into(), payload);
        let sealed = sealed.expect("encryption fails only beyond 256 GiB");
        [&[WIRE_VERSION][..], &nonce, &sealed].concat()
    }

    pub fn open(&self, packet: &[u8]) -> Result<Vec<u8>, OpenError> {
        let (&version, rest) = packet.split_first().ok_or(OpenError::TooShort)?;
        let (nonce, sealed) = rest
            .split_first_chunk::<NONCE_BYTES>()
            .ok_or(OpenError::TooShort)?;
        if version != WIRE_VERSION {
            return Err(OpenError::UnknownVersion(version));
        }
        let payload = Payload {
            msg: sealed,
            aad: &[version],
        };
        let opened = self.cipher.decrypt(nonce.into(), payload);
        opened.map_err(|_| OpenError::WrongKey)
    }
}

impl fmt::Debug for ClusterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ClusterKey(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_same_key_opens_an_undamaged_packet() {
        let key = ClusterKey::new(&[1; 32]);
        let packet = key.seal([2; 24], b"hello");
        assert_eq!(packet.len(), 5 + SEAL_OVERHEAD_BYTES);
        assert_eq!(key.open(&packet).unwrap(), b"hello");
        let stranger = ClusterKey::new(&[3; 32]);
        assert_eq!(stranger.open(&packet), Err(OpenError::WrongKey));
        for index in 0..packet.len() {
            let mut damaged = packet.clone();
            damaged[index] ^= 1;
            assert!(key.open(&damaged).is_err());
            assert!(key.open(&packet[..index]).is_err());
        }
    }
}
