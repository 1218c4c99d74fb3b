//! The grants and revocations in force.

use std::collections::{BTreeMap, BTreeSet};

use minicbor::{Decode, Encode};

use super::AdminKey;
use crate::record::Origin;
use crate::record::{A, AAAA, TXT};
use crate::record::{
    GRANT, REVOCATION, attestation_name, is_reserved, live_records_marker, stated,
};
use crate::{Identity, Name, NodeId, Refusal, Write};

/// What any node may store without a grant: its node record, and word of who is out of reach.
const BASE_QUOTA_BYTES: u64 = 16 << 10;

#[derive(Encode, Decode)]
pub(crate) struct StoredGrant<'a> {
    #[n(0)]
    pub node: NodeId,
    #[cbor(b(1), with = "minicbor::bytes")]
    pub name: &'a [u8],
    #[n(2)]
    pub quota_bytes: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Grant {
    pub node: NodeId,
    pub name: Name,
    pub quota_bytes: u64,
}

/// On what ground a node may write a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    /// The administrator's writes, and those that every node makes alike.
    Exempt,
    Granted,
    /// It may speak of itself there, and has no say on what others wrote.
    Itself,
}

#[derive(Debug, Clone)]
pub struct Policy {
    admin_key: AdminKey,
    admin: NodeId,
    /// Anybody can sign as this, so it may make nothing but the writes that all make alike.
    nobody: NodeId,
    zones: Vec<Write>,
    grants: BTreeMap<NodeId, BTreeSet<Grant>>,
    granted_names: BTreeSet<Name>,
    revoked: BTreeSet<NodeId>,
}

/// What an administrator's write has newly decided.
pub(crate) enum Decree {
    Granted(Grant),
    Revoked(NodeId),
}

impl Policy {
    pub(crate) fn new(admin_key: AdminKey, zones: &[Name]) -> Self {
        Self {
            admin_key,
            admin: admin_key.id(),
            nobody: Identity::nobody().id(),
            zones: zones.iter().map(Write::zone_genesis).collect(),
            grants: BTreeMap::new(),
            granted_names: BTreeSet::new(),
            revoked: BTreeSet::new(),
        }
    }

    pub fn admin_key(&self) -> AdminKey {
        self.admin_key
    }

    /// By node, those of revoked nodes too.
    pub fn grants(&self) -> impl Iterator<Item = &Grant> {
        self.grants.values().flatten()
    }

    pub fn revoked(&self) -> &BTreeSet<NodeId> {
        &self.revoked
    }

    pub(crate) fn is_admin(&self, node: NodeId) -> bool {
        node == self.admin
    }

    fn grants_to(&self, node: NodeId) -> impl Iterator<Item = &Grant> {
        self.grants.get(&node).into_iter().flatten()
    }

    pub(crate) fn is_granted(&self, node: NodeId, name: &Name) -> bool {
        !is_reserved(name.as_wire())
            && self
                .grants_to(node)
                .any(|grant| name.is_within(&grant.name))
    }

    pub(crate) fn is_granted_exactly(&self, node: NodeId, name: &Name) -> bool {
        self.grants_to(node).any(|grant| grant.name == *name)
    }

    pub(crate) fn quota_bytes(&self, node: NodeId) -> u64 {
        let granted = self.grants_to(node).map(|grant| grant.quota_bytes).max();
        granted.unwrap_or(0).saturating_add(BASE_QUOTA_BYTES)
    }

    /// What a write would add to the policy, if anything.
    pub(crate) fn decree_of(&self, write: &Write) -> Option<Decree> {
        if !is_reserved(write.name_wire()) || !self.is_admin(write.dot().node) {
            return None;
        }
        if let Some(node) = stated::<NodeId>(write, REVOCATION) {
            return (!self.revoked.contains(&node)).then_some(Decree::Revoked(node));
        }
        let StoredGrant {
            node,
            name,
            quota_bytes,
        } = stated(write, GRANT)?;
        let name = Name::from_wire(name).ok()?;
        let grant = Grant {
            node,
            name,
            quota_bytes,
        };
        let is_new = self.grants_to(node).all(|held| *held != grant);
        is_new.then_some(Decree::Granted(grant))
    }

    pub(crate) fn enact(&mut self, decree: &Decree) {
        match decree {
            Decree::Revoked(node) => drop(self.revoked.insert(*node)),
            Decree::Granted(grant) => {
                self.granted_names.insert(grant.name.clone());
                self.grants
                    .entry(grant.node)
                    .or_default()
                    .insert(grant.clone());
            }
        }
    }

    pub(crate) fn standing_at(&self, node: NodeId, name: &Name) -> Result<Standing, Refusal> {
        if self.is_admin(node) {
            Ok(Standing::Exempt)
        } else if self.revoked.contains(&node) {
            Err(Refusal::Revoked(node))
        } else if node == self.nobody {
            Err(Refusal::NotGranted(node))
        } else if self.is_granted(node, name) {
            Ok(Standing::Granted)
        } else if self.may_claim(node, name) || *name == attestation_name(node) {
            Ok(Standing::Itself)
        } else {
            Err(Refusal::NotGranted(node))
        }
    }

    /// Any node may join in a name under `node.`, unless it is another node's id or the
    /// administrator has given that very name to somebody.
    fn may_claim(&self, node: NodeId, name: &Name) -> bool {
        let mut labels = name.labels();
        let (Some(label), Some(b"node")) = (labels.next(), labels.next()) else {
            return false;
        };
        let zone = name.parent().and_then(|parent| parent.parent());
        let as_id = str::from_utf8(label)
            .ok()
            .and_then(|text| text.parse::<NodeId>().ok());
        zone.is_some_and(|zone| {
            self.zones
                .iter()
                .any(|ours| ours.name_wire() == zone.as_wire())
        }) && label != b"*"
            && as_id.is_none_or(|id| id == node)
            && !self.granted_names.contains(name)
    }

    pub(crate) fn standing_of(&self, write: &Write) -> Result<Standing, Refusal> {
        if self.zones.contains(write) || write == live_records_marker() {
            return Ok(Standing::Exempt);
        }
        let history = write.history();
        let node = history.dot().node;
        match self.standing_at(node, &write.name())? {
            // The next writer would have to repeat all of it, and might find no room.
            _ if history.clock().is_padded(node) => Err(Refusal::NameTooLarge),
            Standing::Itself if !speaks_only_of(node, write) => Err(Refusal::NotGranted(node)),
            standing => Ok(standing),
        }
    }
}

/// To whom a write grants something, whoever signed it.
pub(crate) fn grantee_of(write: &Write) -> Option<NodeId> {
    stated(write, GRANT).map(|grant: StoredGrant| grant.node)
}

fn speaks_only_of(node: NodeId, write: &Write) -> bool {
    let body = write.body();
    let is_node_record = body.rrsets.iter().all(|rrset| {
        matches!(rrset.rtype, A | AAAA | TXT)
            && rrset.values.iter().all(|value| {
                value.origin == Origin::NODE && value.birth.is_none_or(|dot| dot.node == node)
            })
    });
    body.history.serial_base.is_none() && (is_node_record || is_reserved(body.name))
}
