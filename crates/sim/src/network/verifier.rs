//! One signature check for each write, however many nodes receive it.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use ringdns_core::{Verifier, Write, WriteError};

/// It also makes all nodes share one copy of a write's bytes.
#[derive(Debug, Default)]
pub(super) struct SharedVerifier(Mutex<HashMap<Box<[u8]>, Write>>);

impl Verifier for SharedVerifier {
    fn verify(&self, bytes: &[u8]) -> Result<Write, WriteError> {
        let mut genuine = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(write) = genuine.get(bytes) {
            return Ok(write.clone());
        }
        let write = Write::verified(bytes)?;
        genuine.insert(bytes.into(), write.clone());
        Ok(write)
    }
}
