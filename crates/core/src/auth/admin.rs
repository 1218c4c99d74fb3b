//! The writes that an administrator signs: grants, revocations and countersignatures.

use super::admin_key::AdminKey;
use super::policy::StoredGrant;
use crate::record::{
    Body, GRANT, History, Identity, Name, NodeId, REVOCATION, Write, WriteError, encode,
    fixed_write, hash_prefix, reserved_name,
};

/// The quota of a grant that names none: about 350,000 names with one address each.
pub const DEFAULT_QUOTA_BYTES: u64 = 64 << 20;

/// Signs grants and revocations. It needs no node, no clock and no earlier state; any node takes
/// the writes through `Draft::admit`.
#[derive(Debug, Clone)]
pub struct Administrator(Identity);

impl Administrator {
    pub fn new(secret: &[u8; 32]) -> Self {
        Self(Identity::new(secret, 0))
    }

    pub fn public_key(&self) -> AdminKey {
        AdminKey::of(&self.0)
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
                ..History::fixed(&self.0)
            },
            rrsets: Vec::new(),
            countersigned: Some(write.as_bytes()),
        };
        Write::sign(&body, &self.0)
    }
}
