//! The administrator's key, and the writes that it signs.

use std::fmt;

use ed25519_dalek::VerifyingKey;

use super::policy::StoredGrant;
use crate::record::encode;
use crate::record::hash_prefix;
use crate::record::{Body, History};
use crate::record::{GRANT, REVOCATION, fixed_write, reserved_name};
use crate::{Identity, Name, NodeId, Write, WriteError};

/// About 350,000 names with one address each.
pub const DEFAULT_QUOTA_BYTES: u64 = 64 << 20;

/// The public half of an administrator's key. Its text is 64 hex digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AdminKey([u8; 32]);

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "this is not the public key that `ringdns admin keygen` printed; check each of its 64 hex digits"
)]
pub struct AdminKeyError;

impl AdminKey {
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

/// Signs grants and revocations. It needs no node, no clock and no earlier state; any node takes
/// the writes through `Draft::admit`.
#[derive(Debug, Clone)]
pub struct Administrator(Identity);

impl Administrator {
    pub fn new(secret: &[u8; 32]) -> Self {
        Self(Identity::new(secret, 0))
    }

    pub fn public_key(&self) -> AdminKey {
        AdminKey(self.0.public_key())
    }

    /// Lets a node write `name` and all below it. The largest quota of its grants holds for all
    /// of its writes together.
    pub fn grant(&self, node: NodeId, name: &Name, quota_bytes: u64) -> Write {
        let grant = StoredGrant {
            node,
            name: name.as_wire(),
            quota_bytes,
        };
        let rdata = encode(&grant);
        let label = hex::encode(hash_prefix::<16>(blake3::hash(&rdata).as_bytes()));
        fixed_write(&self.0, &reserved_name(label, "grant"), GRANT, &rdata)
    }

    /// Voids every write by a node, for good, whatever its timestamp says.
    pub fn revoke(&self, node: NodeId) -> Write {
        let rdata = encode(&node);
        fixed_write(&self.0, &reserved_name(node, "revoked"), REVOCATION, &rdata)
    }

    /// Countersigns a write, so that it stays in force when its writer is revoked.
    pub fn keep(&self, write: &Write) -> Result<Write, WriteError> {
        let body = Body {
            name: write.name_wire(),
            history: History {
                serial_base: write.history().serial_base,
                ..History::timeless(&self.0)
            },
            rrsets: Vec::new(),
            kept: Some(write.as_bytes()),
        };
        Write::sign(&body, &self.0)
    }
}
