//! The writes that an administrator signs: grants, revocations and countersignatures.

use std::collections::BTreeSet;

use super::admin_key::AdminKey;
use super::policy::{Policy, StoredGrant};
use super::revocation::Revocation;
use crate::record::{
    Authority, Body, GRANT, History, Identity, Name, NodeId, REVOCATION, Write, WriteError, encode,
    fixed_write, hash_prefix, is_reserved, reserved_name,
};

/// The quota of a grant that names none: about 350,000 names with one address each.
pub const DEFAULT_QUOTA_BYTES: u64 = 64 << 20;

/// Signs grants and revocations. It needs no node, no clock and no earlier state; any node takes
/// the writes through `Draft::admit`.
#[derive(Debug, Clone)]
pub struct Administrator(Identity);

/// The result of [`Administrator::revoke_keeping`].
#[derive(Debug, Clone, Default)]
pub struct SignedRevocation {
    /// What to hand to a node, in this order. The revocation is last, so that a command that is cut
    /// short voids nothing.
    pub writes: Vec<Write>,
    /// The revoked node's writes that stay in force.
    pub kept: Vec<Write>,
    /// How many of those no grant covers.
    pub ungranted: usize,
    /// The names whose writes are too large to be kept.
    pub too_large: Vec<Name>,
}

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

    /// Revokes a node, and keeps its writes in a dossier, which is what `Replica::dossier` gives.
    ///
    /// A write is kept though no grant covers it, since the asked node may have no administrator
    /// yet, or a new one. With an empty dossier, this is [`revoke`](Self::revoke).
    #[doc(hidden)]
    pub fn revoke_keeping<'a>(
        &self,
        node: NodeId,
        dossier: impl IntoIterator<Item = &'a Write>,
    ) -> SignedRevocation {
        let dossier = BTreeSet::from_iter(dossier);
        let mut policy = Policy::new(self.public_key(), &[]);
        for write in &dossier {
            if let Some(change) = policy.change_in(write) {
                policy.apply(&change);
            }
        }
        let mut signed = SignedRevocation::default();
        for write in dossier.into_iter().filter(|it| it.dot().node == node) {
            let is_granted = policy.is_granted(node, &write.name());
            if !is_granted && !is_users_write(write) {
                continue;
            }
            let is_oversized = write.history().version_vector().is_oversized(node);
            match self.keep(write) {
                Ok(countersignature) if !is_oversized => {
                    signed.writes.push(countersignature);
                    signed.kept.push(write.clone());
                    signed.ungranted += usize::from(!is_granted);
                }
                _ => signed.too_large.push(write.name()),
            }
        }
        let parts = Revocation::parts(node, &signed.kept);
        signed
            .writes
            .extend(parts.iter().map(|it| it.sign(&self.0)));
        if parts.is_empty() {
            signed.writes.push(self.revoke(node));
        }
        signed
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

/// Whether it is more than any node may write about itself with no grant. Keeping such a write would
/// let it remove the values of others, which it never could.
fn is_users_write(write: &Write) -> bool {
    let is_node_name = write.name().labels().nth(1) == Some(b"node");
    !is_reserved(write.name_wire()) && (!is_node_name || write.has_user_data())
}
