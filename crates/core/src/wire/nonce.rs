//! A request's nonce: it matches replies to requests, counts resends, and salts fingerprints.

use crate::record::hash_prefix;

/// The low bits of a nonce, which count the resends of a request.
const ATTEMPT_BITS: u64 = 0xf;

/// How often one request can be sent before its attempts cannot be told apart.
pub(crate) const MAX_ATTEMPTS: u8 = ATTEMPT_BITS as u8 + 1;

/// The part of a nonce that all attempts of one request share.
pub(crate) fn request_of(nonce: u64) -> u64 {
    nonce & !ATTEMPT_BITS
}

/// Which attempt a nonce belongs to, from 0.
pub(crate) fn attempt_of(nonce: u64) -> u8 {
    (nonce & ATTEMPT_BITS) as u8
}

/// The nonce for one attempt of a request.
pub(crate) fn nonce_of(request: u64, attempt: u8) -> u64 {
    debug_assert!(request == request_of(request) && attempt < MAX_ATTEMPTS);
    request | u64::from(attempt)
}

/// A hash cut to 8 bytes under a fresh salt, so that nobody can prepare a collision.
pub(crate) type Fingerprint = u64;

pub(crate) fn fingerprint(salt: u64, data: &[u8]) -> Fingerprint {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&salt.to_be_bytes());
    u64::from_be_bytes(hash_prefix(blake3::keyed_hash(&key, data).as_bytes()))
}
