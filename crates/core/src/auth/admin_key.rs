//! The public key by which nodes recognise their administrator.

use std::fmt;

use ed25519_dalek::VerifyingKey;

use crate::record::{Identity, NodeId};

/// The public half of an administrator's key. Its text is 64 hex digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AdminKey([u8; 32]);

/// The text is not an administrator's public key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "this is not the public key that `ringdns admin keygen` printed; check each of its 64 hex digits"
)]
pub struct AdminKeyError;

impl AdminKey {
    pub(super) fn of(admin: &Identity) -> Self {
        Self(admin.public_key())
    }

    /// The writer id in the administrator's writes.
    pub(crate) fn id(&self) -> NodeId {
        NodeId::of_public_key(&self.0)
    }
}

impl fmt::Display for AdminKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl std::str::FromStr for AdminKey {
    type Err = AdminKeyError;

    fn from_str(text: &str) -> Result<Self, AdminKeyError> {
        let bytes = hex::FromHex::from_hex(text.trim()).map_err(|_| AdminKeyError)?;
        match VerifyingKey::from_bytes(&bytes) {
            Ok(key) if !key.is_weak() => Ok(Self(bytes)),
            _ => Err(AdminKeyError),
        }
    }
}
