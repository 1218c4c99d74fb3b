//! The first step of resolution: which values no write has removed (an observed-remove set).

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
}

/// One of the writes held for a name, decoded. A countersignature stands for the write inside it.
pub(super) struct Sibling<'a> {
    pub dot: Dot,
    /// What it claims to have seen, as far as its writer may remove that.
    claimed: VersionVector,
    pub body: Body<'a>,
    /// Present only under an administrator, where writes name their parents by id.
    pub id: Option<WriteId>,
    is_countersigned: bool,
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
        let mut claimed = body.history.version_vector();
        if policy.is_some_and(|policy| !is_admin && !policy.is_granted(dot.node, &write.name())) {
            claimed.keep_only(dot.node);
        }
        Self {
            dot,
            claimed,
            body,
            id: policy.map(|_| WriteId::of(bytes)),
            is_countersigned,
        }
    }

    /// Whether there is an administrator, so that a write's claims are not taken on trust.
    fn is_governed(&self) -> bool {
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

    /// The values that it carries. One whose stated dot is not credible gets the write's own.
    pub fn values(&self) -> impl Iterator<Item = Value<'a>> {
        // A write from before there was an administrator replaced the writes whose values it
        // copied. They cannot vouch for those any more, so the values count as this write's own.
        let adopts_all = self.is_governed() && self.body.history.parents.is_none();
        let is_credible = move |dot: &Dot| match dot.node == self.dot.node {
            // Nobody could remove a value whose dot is missing from its own writer's vector.
            true => !self.is_governed() || self.claimed.covers(*dot),
            false => !adopts_all,
        };
        let values = self.body.rrsets.iter().flat_map(move |rrset| {
            rrset.values.iter().map(move |value| Value {
                rtype: rrset.rtype,
                dot: value.dot.filter(is_credible).unwrap_or(self.dot),
                rdata: value.rdata,
                origin: value.origin,
                ttl: rrset.ttl,
            })
        });
        // A countersignature keeps a revoked node's data, but not its node record or live records.
        values.filter(|value| {
            !(self.is_countersigned && value.origin.is_owned() && value.dot.node == self.dot.node)
        })
    }

    /// Whether it names `other` as a parent. That cannot be faked: a write's hash is unknown until
    /// the write exists.
    fn provably_saw(&self, other: &Self) -> bool {
        let parents = self.body.history.parents.as_deref().unwrap_or_default();
        other.id.is_some_and(|id| parents.contains(&id))
    }
}

/// The values that no write has removed, sorted.
///
/// A write removes a value if it covers the value's dot and does not carry the value. So a remove
/// takes only what it saw. Under an administrator, two more rules hold:
///
/// - A value counts only while a write by the node that added it carries it. So none can be forged,
///   or outlive a revocation.
/// - A write cannot remove a value from a write that provably came after it. So no inflated vector
///   can freeze a name.
pub(super) fn surviving_values<'a>(siblings: &[Sibling<'a>]) -> Vec<Value<'a>> {
    let mut carried: Vec<(Value, usize)> = Vec::new();
    for (index, sibling) in siblings.iter().enumerate() {
        carried.extend(sibling.values().map(|value| (value, index)));
    }
    let identity = |value: &Value<'a>| (value.rtype, value.dot, value.rdata);
    carried.sort_by_key(|(value, index)| (identity(value), *index));

    let survivor = |copies: &[(Value<'a>, usize)]| {
        // The newest write that carries the value decides its TTL.
        let (value, _) = copies
            .iter()
            .max_by_key(|(value, index)| (siblings[*index].dot, *value))?;
        let carriers = || copies.iter().map(|(_, index)| &siblings[*index]);
        let is_genuine = carriers().any(|it| !it.is_governed() || it.dot.node == value.dot.node);
        let is_removed = siblings.iter().enumerate().any(|(index, sibling)| {
            copies.binary_search_by_key(&index, |(_, by)| *by).is_err()
                && sibling.dot != value.dot
                && sibling.claimed.covers(value.dot)
                && !carriers().any(|carrier| carrier.provably_saw(sibling))
        });
        (is_genuine && !is_removed).then_some(*value)
    };
    carried
        .chunk_by(|(a, _), (b, _)| identity(a) == identity(b))
        .filter_map(survivor)
        .collect()
}
