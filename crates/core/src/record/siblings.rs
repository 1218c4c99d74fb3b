//! The writes held for one name, each decoded and trusted as far as the policy allows.

use std::collections::BTreeSet;

use super::body::{Body, WriteId};
use super::id::NodeId;
use super::name::Name;
use super::value::Value;
use super::version_vector::{Dot, VersionVector};
use super::write::Write;

/// What resolution needs to know of an administrator's policy.
pub(crate) trait Authority {
    fn is_admin(&self, node: NodeId) -> bool;

    /// Whether a grant lets the node write the name.
    fn is_granted(&self, node: NodeId, name: &Name) -> bool;

    /// Whether a revocation of the node says that this write of its own is kept.
    fn is_kept(&self, node: NodeId, write: WriteId) -> bool;
}

/// One of the writes held for a name, decoded. A countersignature stands for the write inside it.
pub(super) struct Sibling<'a> {
    pub dot: Dot,
    /// What it claims to have seen, as far as its writer may remove that.
    claimed: VersionVector,
    /// Under an administrator: the further dots that it covers, one by one.
    hearsay: BTreeSet<Dot>,
    pub body: Body<'a>,
    /// Present only under an administrator, where writes name their parents by id.
    pub id: Option<WriteId>,
    /// Whether its writer has no grant here, and so speaks only for itself.
    is_self_only: bool,
    /// Whether the administrator has had it outlast its writer's revocation.
    is_kept: bool,
}

impl<'a> Sibling<'a> {
    pub fn of(write: &'a Write, policy: Option<&impl Authority>) -> Self {
        let (mut bytes, mut body) = (write.as_bytes(), write.body());
        let is_admin = policy.is_some_and(|policy| policy.is_admin(body.history.dot().node));
        let inner = body.countersigned_write().filter(|_| is_admin);
        let is_countersigned = inner.is_some();
        if let Some(inner) = inner {
            (bytes, body) = inner;
        }
        let dot = body.history.dot();
        let id = policy.map(|_| WriteId::of(bytes));
        let is_listed = (policy.zip(id)).is_some_and(|(policy, id)| policy.is_kept(dot.node, id));
        let is_kept = is_countersigned || is_listed;
        let (mut claimed, mut hearsay) = match policy {
            Some(_) => body.history.split_hearsay(),
            None => (body.history.version_vector(), BTreeSet::new()),
        };
        let is_self_only = policy.is_some_and(|policy| {
            !is_admin && !is_kept && !policy.is_granted(dot.node, &write.name())
        });
        if is_self_only {
            claimed.keep_only(dot.node);
            hearsay.clear();
        }
        Self {
            dot,
            claimed,
            hearsay,
            body,
            id,
            is_self_only,
            is_kept,
        }
    }

    /// Whether there is an administrator, so that a write's claims are not taken on trust.
    pub fn is_governed(&self) -> bool {
        self.id.is_some()
    }

    /// The part of its version vector that the next write may copy.
    ///
    /// Under an administrator that is only the writer's own entries, so that an honest write never
    /// passes on a vector that a liar inflated.
    pub fn into_trusted_vector(mut self) -> VersionVector {
        if self.is_governed() {
            self.claimed.keep_only(self.dot.node);
        }
        self.claimed
    }

    /// Whether it claims to have seen the write with this dot, or is that write.
    pub fn has_seen(&self, dot: Dot) -> bool {
        self.claimed.covers(dot)
    }

    /// Whether it removes a value with this dot, unless it carries the value.
    pub fn covers_value(&self, dot: Dot) -> bool {
        dot != self.dot && (self.claimed.covers(dot) || self.hearsay.contains(&dot))
    }

    /// The values that it carries, each with the dot that it had first.
    pub fn values(&self) -> impl Iterator<Item = Value<'a>> {
        self.copies().map(|(value, _)| value)
    }

    /// As `values`, each with the dot under which this write carries it.
    ///
    /// The two differ if the value was adopted. A write that was made with no administrator
    /// replaced the writes whose values it copied, and those cannot vouch for them any more. So it
    /// adopts the values: they count under its own dot.
    pub fn copies(&self) -> impl Iterator<Item = (Value<'a>, Dot)> {
        let adopts_all = self.is_governed() && self.body.history.parents.is_none();
        let is_credible = move |dot: Dot| match dot.node == self.dot.node {
            // Nobody could remove a value whose dot is missing from its own writer's vector.
            true => !self.is_governed() || self.claimed.covers(dot),
            false => !adopts_all,
        };
        let copies = self.body.rrsets.iter().flat_map(move |rrset| {
            rrset.values.iter().map(move |stored| {
                let stated = stored.dot.unwrap_or(self.dot);
                let carried_as = if is_credible(stated) {
                    stated
                } else {
                    self.dot
                };
                let first_dot = stored.first_dot.unwrap_or(stated);
                let value = Value {
                    rtype: rrset.rtype,
                    dot: if self.is_self_only {
                        carried_as
                    } else {
                        first_dot
                    },
                    rdata: stored.rdata,
                    origin: stored.origin,
                    ttl: rrset.ttl,
                };
                (value, carried_as)
            })
        });
        // A revoked node's data is kept, but not its node record or live records.
        copies.filter(|(value, carried_as)| {
            !(self.is_kept && value.origin.is_owned() && carried_as.node == self.dot.node)
        })
    }

    /// Whether it names `other` as a parent. That cannot be faked: a write's hash is unknown until
    /// the write exists.
    pub fn provably_saw(&self, other: &Self) -> bool {
        let parents = self.body.history.parents.as_deref().unwrap_or_default();
        other.id.is_some_and(|id| parents.contains(&id))
    }
}
