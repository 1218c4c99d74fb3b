//! The grants and revocations in force.

use std::collections::{BTreeMap, BTreeSet};

use minicbor::{Decode, Encode};

use super::admin_key::AdminKey;
use super::refusal::Refusal;
use super::revocation::Revocation;
use crate::record::{
    A, AAAA, Authority, GRANT, Name, NodeId, Origin, TXT, Write, WriteId, attestation_name,
    is_reserved, live_records_marker, reserved_value,
};

/// What any node may store without a grant: enough for its node record and its attestations.
const BASE_QUOTA_BYTES: u64 = 16 << 10;

/// A grant as the data of a record.
#[derive(Encode, Decode)]
pub(super) struct StoredGrant<'a> {
    #[n(0)]
    pub node: NodeId,
    #[cbor(b(1), with = "minicbor::bytes")]
    pub name: &'a [u8],
    #[n(2)]
    pub quota_bytes: u64,
}

/// Lets a node write a name and all names below it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Grant {
    pub node: NodeId,
    pub name: Name,
    pub quota_bytes: u64,
}

/// On what ground a node may write a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Permission {
    /// It needs no grant and has no quota: the administrator's writes, those that it keeps, and the
    /// fixed writes that every node makes.
    Exempt,
    /// A grant covers the name.
    Granted,
    /// It may write only its own node record or attestations, and remove nothing of another's.
    SelfOnly,
}

/// Who may write what: the administrator's key, and the grants and revocations received so far.
#[derive(Debug, Clone)]
pub struct Policy {
    admin_key: AdminKey,
    admin: NodeId,
    /// The genesis writes of the configured zones.
    geneses: Vec<Write>,
    grants: BTreeMap<NodeId, BTreeSet<Grant>>,
    granted_names: BTreeSet<Name>,
    revoked: BTreeSet<NodeId>,
    revocations: BTreeMap<NodeId, BTreeSet<Revocation>>,
}

/// A grant or revocation that is not yet part of the policy.
pub(crate) enum PolicyChange {
    Granted(Grant),
    Revoked(Revocation),
}

impl Policy {
    pub(crate) fn new(admin_key: AdminKey, zones: &[Name]) -> Self {
        Self {
            admin_key,
            admin: admin_key.id(),
            geneses: zones.iter().map(Write::zone_genesis).collect(),
            grants: BTreeMap::new(),
            granted_names: BTreeSet::new(),
            revoked: BTreeSet::new(),
            revocations: BTreeMap::new(),
        }
    }

    pub fn admin_key(&self) -> AdminKey {
        self.admin_key
    }

    /// All grants, sorted by node. Those to revoked nodes are included.
    pub fn grants(&self) -> impl Iterator<Item = &Grant> {
        self.grants.values().flatten()
    }

    pub fn revoked(&self) -> &BTreeSet<NodeId> {
        &self.revoked
    }

    fn grants_to(&self, node: NodeId) -> impl Iterator<Item = &Grant> {
        self.grants.get(&node).into_iter().flatten()
    }

    fn revocations_of(&self, node: NodeId) -> impl Iterator<Item = &Revocation> {
        self.revocations.get(&node).into_iter().flatten()
    }

    /// Whether the node has a grant of this very name, not just of an ancestor.
    pub(crate) fn is_granted_exactly(&self, node: NodeId, name: &Name) -> bool {
        self.grants_to(node).any(|grant| grant.name == *name)
    }

    /// How much all of a node's writes may take together.
    pub(crate) fn quota_bytes(&self, node: NodeId) -> u64 {
        let granted = self.grants_to(node).map(|grant| grant.quota_bytes).max();
        granted.unwrap_or(0).saturating_add(BASE_QUOTA_BYTES)
    }

    /// What a write would add to the policy, if anything.
    pub(crate) fn change_in(&self, write: &Write) -> Option<PolicyChange> {
        if !is_reserved(write.name_wire()) || !self.is_admin(write.dot().node) {
            return None;
        }
        if let Some(revocation) = Revocation::read(write) {
            let is_new = (self.revocations_of(revocation.node)).all(|held| *held != revocation);
            return is_new.then_some(PolicyChange::Revoked(revocation));
        }
        let StoredGrant {
            node,
            name,
            quota_bytes,
        } = reserved_value(write, GRANT)?;
        let name = Name::from_wire(name).ok()?;
        let grant = Grant {
            node,
            name,
            quota_bytes,
        };
        let is_new = self.grants_to(node).all(|held| *held != grant);
        is_new.then_some(PolicyChange::Granted(grant))
    }

    pub(crate) fn apply(&mut self, change: &PolicyChange) {
        match change {
            PolicyChange::Revoked(revocation) => {
                self.revoked.insert(revocation.node);
                let held = self.revocations.entry(revocation.node).or_default();
                held.insert(revocation.clone());
            }
            PolicyChange::Granted(grant) => {
                self.granted_names.insert(grant.name.clone());
                self.grants
                    .entry(grant.node)
                    .or_default()
                    .insert(grant.clone());
            }
        }
    }

    /// On what ground a node may write a name, or why it may not.
    pub(crate) fn permission_at(&self, node: NodeId, name: &Name) -> Result<Permission, Refusal> {
        match self.is_revoked(node) {
            true => Err(Refusal::Revoked(node)),
            false => self.permission_unless_revoked(node, name),
        }
    }

    pub(crate) fn is_revoked(&self, node: NodeId) -> bool {
        self.revoked.contains(&node) && !self.is_admin(node)
    }

    fn permission_unless_revoked(&self, node: NodeId, name: &Name) -> Result<Permission, Refusal> {
        if self.is_admin(node) {
            Ok(Permission::Exempt)
        } else if node == NodeId::nobody() {
            // Anybody can sign with that key, so no grant applies to it.
            Err(Refusal::NotGranted(node))
        } else if self.is_granted(node, name) {
            Ok(Permission::Granted)
        } else if self.may_claim(node, name) || *name == attestation_name(node) {
            Ok(Permission::SelfOnly)
        } else {
            Err(Refusal::NotGranted(node))
        }
    }

    /// Whether a node may put its node record at the name with no grant.
    ///
    /// It may at any `<label>.node.<zone>`, unless the label is a wildcard or another node's id, or
    /// the administrator has granted that very name to somebody.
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
            self.geneses
                .iter()
                .any(|ours| ours.name_wire() == zone.as_wire())
        }) && label != b"*"
            && as_id.is_none_or(|id| id == node)
            && !self.granted_names.contains(name)
    }

    /// As `permission_at`, but also checks what the write contains.
    pub(crate) fn permission_for(&self, write: &Write) -> Result<Permission, Refusal> {
        if self.geneses.contains(write) || write == live_records_marker() {
            return Ok(Permission::Exempt);
        }
        let history = write.history();
        let node = history.dot().node;
        if self.is_revoked(node) {
            let id = WriteId(write.id());
            if self.is_kept(node, id) {
                return Ok(Permission::Exempt);
            }
            // If none applies, a part of the revocation has yet to come.
            if self.revocations_of(node).any(|it| it.applies_to(id)) {
                return Err(Refusal::Revoked(node));
            }
        }
        match self.permission_unless_revoked(node, &write.name())? {
            // The next write would have to copy the whole vector, and might then be too large.
            _ if history.version_vector().is_oversized(node) => Err(Refusal::NameTooLarge),
            Permission::SelfOnly if !is_only_about(node, write) => Err(Refusal::NotGranted(node)),
            permission => Ok(permission),
        }
    }

    /// Whether the write is allowed. Quotas are not considered.
    pub(crate) fn permits(&self, write: &Write) -> bool {
        self.permission_for(write).is_ok()
    }
}

impl Authority for Policy {
    fn is_admin(&self, node: NodeId) -> bool {
        node == self.admin
    }

    fn is_granted(&self, node: NodeId, name: &Name) -> bool {
        !is_reserved(name.as_wire())
            && self
                .grants_to(node)
                .any(|grant| name.is_within(&grant.name))
    }

    fn is_kept(&self, node: NodeId, write: WriteId) -> bool {
        self.revocations_of(node).any(|it| it.keeps(write))
    }
}

/// To whom a write grants something, whoever signed it.
pub(crate) fn grantee_of(write: &Write) -> Option<NodeId> {
    reserved_value(write, GRANT).map(|grant: StoredGrant| grant.node)
}

/// Whether the write holds nothing but the node's own node record, or is to a reserved name.
fn is_only_about(node: NodeId, write: &Write) -> bool {
    let body = write.body();
    let is_node_record = body.rrsets.iter().all(|rrset| {
        matches!(rrset.rtype, A | AAAA | TXT)
            && rrset.values.iter().all(|value| {
                value.origin == Origin::NODE && value.dot.is_none_or(|dot| dot.node == node)
            })
    });
    body.history.serial_base.is_none() && (is_node_record || is_reserved(body.name))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auth::Administrator;
    use crate::record::testing::{author, name, node_record, write};

    fn governed() -> (Administrator, Policy) {
        let admin = Administrator::new(&[99; 32]);
        let policy = Policy::new(admin.public_key(), &[name("z")]);
        (admin, policy)
    }

    fn receive(policy: &mut Policy, write: &Write) -> bool {
        let change = policy.change_in(write);
        change.inspect(|change| policy.apply(change)).is_some()
    }

    #[test]
    fn a_grant_counts_once_and_only_from_the_administrator() {
        let ((admin, mut policy), node) = (governed(), author(1).id());
        let forged = Administrator::new(&[1; 32]).grant(node, &name("z"), 1);
        let grant = admin.grant(node, &name("a.z"), 1);
        let is_new = [&forged, &grant, &grant].map(|write| receive(&mut policy, write));
        assert_eq!(is_new, [false, true, false]);
        let permission = |owner| policy.permission_at(node, &name(owner));
        assert_eq!(permission("x.a.z"), Ok(Permission::Granted));
        assert_eq!(permission("b.z"), Err(Refusal::NotGranted(node)));
    }

    #[test]
    fn a_revocation_beats_a_later_grant() {
        let ((admin, mut policy), node) = (governed(), author(1).id());
        receive(&mut policy, &admin.revoke(node));
        receive(&mut policy, &admin.grant(node, &name("z"), 1));
        let permission = policy.permission_at(node, &name("a.z"));
        assert_eq!(permission, Err(Refusal::Revoked(node)));
    }

    #[test]
    fn with_no_grant_a_node_may_write_only_its_node_record() {
        let ((_, policy), node) = (governed(), author(1));
        let own = node_record(&node, "a.node.z");
        assert_eq!(policy.permission_for(&own), Ok(Permission::SelfOnly));
        for write in [
            write(&node, "a.node.z", 1),
            node_record(&node, "a.z"),
            node_record(&node, "*.node.z"),
            node_record(&node, "a.node.elsewhere"),
            node_record(&node, &format!("{}.node.z", author(2).id())),
        ] {
            let refusal = Refusal::NotGranted(node.id());
            assert_eq!(policy.permission_for(&write), Err(refusal), "{write:?}");
        }
    }
}
