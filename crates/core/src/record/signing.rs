//! Making and checking the signatures of writes, which is most of what a bulk change costs.

use std::fmt;
use std::sync::{Mutex, PoisonError};

use ed25519_dalek::{Signature, VerifyingKey};

use super::body::{Body, MAX_WRITE_BYTES, SIGNATURE_BYTES, WriteError, parse};
use super::id::Identity;
use super::write::Write;

/// Signed along with the body, so that a write's signature is valid for nothing else.
const SIGNING_CONTEXT: &[u8] = b"ringdns 1 write\0";

/// Lets a caller spread work over threads, of which the core has none.
#[doc(hidden)]
pub trait Workers {
    fn for_each<T: Send>(&self, items: &mut [T], work: impl Fn(&mut T) + Sync);
}

/// Does all the work on the calling thread.
pub struct Sequential;

impl Workers for Sequential {
    fn for_each<T: Send>(&self, items: &mut [T], work: impl Fn(&mut T) + Sync) {
        items.iter_mut().for_each(work);
    }
}

/// A write that is ready to be signed: the signing context, the body, and room for the signature.
pub(crate) struct Unsigned(Vec<u8>);

impl Unsigned {
    pub fn new(body: &Body<'_>) -> Result<Self, WriteError> {
        let mut message = SIGNING_CONTEXT.to_vec();
        minicbor::encode(body, &mut message).map_err(|_| WriteError::Malformed)?;
        message.extend([0; SIGNATURE_BYTES]);
        match message.len() - SIGNING_CONTEXT.len() {
            ..=MAX_WRITE_BYTES => Ok(Self(message)),
            _ => Err(WriteError::TooLarge),
        }
    }

    pub fn sign(mut self, author: &Identity) -> Write {
        self.fill_in_signature(author);
        self.into_write()
    }

    pub fn sign_all(mut all: Vec<Self>, author: &Identity, workers: &impl Workers) -> Vec<Write> {
        workers.for_each(&mut all, |it| it.fill_in_signature(author));
        all.into_iter().map(Self::into_write).collect()
    }

    fn fill_in_signature(&mut self, author: &Identity) {
        if let Some((message, signature)) = self.0.split_last_chunk_mut() {
            *signature = author.sign(message);
        }
    }

    fn into_write(self) -> Write {
        let bytes = &self.0[SIGNING_CONTEXT.len()..];
        debug_assert!(parse(bytes).is_ok(), "peers would refuse this write");
        Write::from_valid_bytes(bytes)
    }
}

/// Checks writes from peers. Simulated nodes can share one, to check each write only once.
pub trait Verifier: fmt::Debug + Send + Sync {
    /// Must give the result of [`Write::verified`].
    fn verify(&self, bytes: &[u8]) -> Result<Write, WriteError>;
}

/// The default verifier, which checks every write that it is given.
///
/// It remembers the last writer's key, since decompressing one is a fifteenth of a check.
#[derive(Debug, Default)]
pub(crate) struct VerifyEach(Mutex<Option<VerifyingKey>>);

impl Verifier for VerifyEach {
    fn verify(&self, bytes: &[u8]) -> Result<Write, WriteError> {
        let parsed = parse(bytes)?;
        let last = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let public_key = &parsed.body.history.public_key;
        let known = last().filter(|key| key.as_bytes() == public_key);
        let key = known.or_else(|| VerifyingKey::from_bytes(public_key).ok());
        *last() = key;
        let message = [SIGNING_CONTEXT, parsed.signed].concat();
        let signature = Signature::from(parsed.signature);
        // Strict verification gives every node the same verdict on odd keys and signatures.
        match key.map(|key| key.verify_strict(&message, &signature)) {
            Some(Ok(())) => Ok(Write::from_valid_bytes(bytes)),
            _ => Err(WriteError::BadSignature),
        }
    }
}

impl Write {
    /// Takes a write from the network, checking its form and its signature.
    pub fn verified(bytes: &[u8]) -> Result<Self, WriteError> {
        VerifyEach::default().verify(bytes)
    }

    pub(crate) fn sign(body: &Body<'_>, author: &Identity) -> Result<Self, WriteError> {
        Ok(Unsigned::new(body)?.sign(author))
    }
}
