//! Shared secrets and their HMAC algorithms (RFC 8945 section 6).

use std::fmt;

use hmac::{EagerHash, Hmac, KeyInit, Mac};
use ringdns_core::Name;

use super::Signature;

pub(super) struct Algorithm {
    /// As a key file spells it.
    pub mnemonic: &'static str,
    /// As a TSIG record spells it.
    domain_name: &'static str,
    mac_bytes: usize,
    sign: fn(&[u8], &[u8]) -> Vec<u8>,
    verify: fn(&[u8], &[u8], &[u8]) -> bool,
}

/// MD5 is deprecated, but is what old DHCP servers have, and certbot's default.
pub(super) static ALGORITHMS: [Algorithm; 6] = [
    Algorithm::new::<sha2::Sha256>("hmac-sha256", 32),
    Algorithm::new::<sha2::Sha512>("hmac-sha512", 64),
    Algorithm::new::<sha2::Sha384>("hmac-sha384", 48),
    Algorithm::new::<sha2::Sha224>("hmac-sha224", 28),
    Algorithm::new::<sha1::Sha1>("hmac-sha1", 20),
    Algorithm {
        domain_name: "hmac-md5.sig-alg.reg.int",
        ..Algorithm::new::<md5::Md5>("hmac-md5", 16)
    },
];

impl Algorithm {
    const fn new<H: EagerHash>(mnemonic: &'static str, mac_bytes: usize) -> Self {
        Self {
            mnemonic,
            domain_name: mnemonic,
            mac_bytes,
            sign: |secret, data| keyed::<H>(secret, data).finalize().into_bytes().to_vec(),
            verify: |secret, data, mac| keyed::<H>(secret, data).verify_truncated_left(mac).is_ok(),
        }
    }

    pub fn named(text: &str) -> Option<&'static Self> {
        let text = text.trim_end_matches('.').to_ascii_lowercase();
        ALGORITHMS
            .iter()
            .find(|known| text == known.mnemonic || text == known.domain_name)
    }
}

fn keyed<H: EagerHash>(secret: &[u8], data: &[u8]) -> Hmac<H> {
    let mac = Hmac::<H>::new_from_slice(secret).expect("HMAC takes a key of any length");
    mac.chain_update(data)
}

/// A TSIG key. Its `Debug` leaves out the secret.
pub struct Key {
    name: Name,
    algorithm: &'static Algorithm,
    pub(super) algorithm_name: Name,
    secret: Vec<u8>,
}

impl Key {
    pub(super) fn new(name: Name, algorithm: &'static Algorithm, secret: Vec<u8>) -> Self {
        let algorithm_name =
            Name::from_dotted(algorithm.domain_name).expect("the table's names are valid");
        Self {
            name,
            algorithm,
            algorithm_name,
            secret,
        }
    }

    pub fn name(&self) -> &Name {
        &self.name
    }

    pub(crate) fn matches(&self, signature: &Signature) -> bool {
        signature.key == self.name && signature.algorithm == self.algorithm_name
    }

    /// Whether the MAC has a length that section 5.2.2.1 allows.
    pub(crate) fn allows_mac_length(&self, signature: &Signature) -> bool {
        let full = self.algorithm.mac_bytes;
        ((full / 2).max(10)..=full).contains(&signature.mac.len())
    }

    pub(crate) fn is_truncated(&self, signature: &Signature) -> bool {
        signature.mac.len() < self.algorithm.mac_bytes
    }

    /// The room that this key's TSIG record takes in a message.
    pub(crate) fn record_bytes(&self) -> usize {
        const FIXED_BYTES: usize = 26;
        let names = self.name.as_wire().len() + self.algorithm_name.as_wire().len();
        names + self.algorithm.mac_bytes + FIXED_BYTES
    }

    pub(super) fn sign(&self, data: &[u8]) -> Vec<u8> {
        (self.algorithm.sign)(&self.secret, data)
    }

    /// Checks a MAC in constant time.
    pub(super) fn verify(&self, data: &[u8], mac: &[u8]) -> bool {
        (self.algorithm.verify)(&self.secret, data, mac)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name, self.algorithm.mnemonic)
    }
}
