//! Making and checking the signatures of writes, which is most of what a bulk change costs.

use std::fmt;
use std::sync::{Mutex, PoisonError};

use ed25519_dalek::{Signature, VerifyingKey};

use super::write::{Body, MAX_WRITE_BYTES, SIGNATURE_BYTES, Write, WriteError, parse};
use crate::Identity;

const SIGNING_CONTEXT: &[u8] = b"ringdns 1 write\0";

/// Lets a host spread work over threads, of which the core has none.
#[doc(hidden)]
pub trait Workers {
    fn for_each<T: Send>(&self, items: &mut [T], work: impl Fn(&mut T) + Sync);
}

pub(crate) struct InTurn;

impl Workers for InTurn {
    fn for_each<T: Send>(&self, items: &mut [T], work: impl Fn(&mut T) + Sync) {
        items.iter_mut().for_each(work);
    }
}

/// The signing context, a body, and room for its signature.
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
        self.fill_in(author);
        self.into_write()
    }

    pub fn sign_all(mut all: Vec<Self>, author: &Identity, workers: &impl Workers) -> Vec<Write> {
        workers.for_each(&mut all, |it| it.fill_in(author));
        all.into_iter().map(Self::into_write).collect()
    }

    fn fill_in(&mut self, author: &Identity) {
        if let Some((message, signature)) = self.0.split_last_chunk_mut() {
            *signature = author.sign(message);
        }
    }

    fn into_write(self) -> Write {
        Write::of_sound_bytes(&self.0[SIGNING_CONTEXT.len()..])
    }
}

/// Checks writes from peers. A host of many nodes can share the work among them.
pub trait Verifier: fmt::Debug + Send + Sync {
    /// Must give the result of [`Write::verified`].
    fn verify(&self, bytes: &[u8]) -> Result<Write, WriteError>;
}

/// Keeps the last writer's key, since unpacking one is a fifteenth of a check.
#[derive(Debug, Default)]
pub(crate) struct VerifyEach(Mutex<Option<VerifyingKey>>);

impl Verifier for VerifyEach {
    fn verify(&self, bytes: &[u8]) -> Result<Write, WriteError> {
        let (body, signed, signature) = parse(bytes)?;
        let last = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let public_key = &body.history.public_key;
        let known = last().filter(|key| key.as_bytes() == public_key);
        let key = known.or_else(|| VerifyingKey::from_bytes(public_key).ok());
        *last() = key;
        let (message, signature) = (
            [SIGNING_CONTEXT, signed].concat(),
            Signature::from(signature),
        );
        // Strict verification gives every node the same verdict on odd keys and signatures.
        match key.map(|key| key.verify_strict(&message, &signature)) {
            Some(Ok(())) => Ok(Write::of_sound_bytes(bytes)),
            _ => Err(WriteError::BadSignature),
        }
    }
}
