//! Which values survive among the writes that a name holds.

use super::resolve::Value;
use super::version_vector::{Dot, VersionVector};
use super::write::{Body, Write, WriteId, id_of, parse_kept};
use crate::Policy;

/// One write, as far as it has a say.
pub(crate) struct Sibling<'a> {
    pub dot: Dot,
    /// What it claims to have seen.
    claimed: VersionVector,
    pub body: Body<'a>,
    /// Only under an administrator, where claims are not taken on trust.
    pub id: Option<WriteId>,
    is_kept: bool,
}

impl<'a> Sibling<'a> {
    pub fn of(write: &'a Write, policy: Option<&Policy>) -> Self {
        let (mut bytes, mut body) = (write.as_bytes(), write.body());
        let is_admin = policy.is_some_and(|policy| policy.is_admin(body.history.dot().node));
        let kept = parse_kept(&body).filter(|_| is_admin);
        let is_kept = kept.is_some();
        if let Some(kept) = kept {
            (bytes, body) = kept;
        }
        let dot = body.history.dot();
        let mut claimed = body.history.clock();
        if policy.is_some_and(|policy| !is_admin && !policy.is_granted(dot.node, &write.name())) {
            claimed.keep_only(dot.node);
        }
        Self {
            dot,
            claimed,
            body,
            id: policy.map(|_| id_of(bytes)),
            is_kept,
        }
    }

    /// What the next write may repeat. Under an administrator that is only what a writer says of
    /// itself, so that honest writes never pass on an inflated vector.
    pub fn into_trusted_clock(mut self) -> VersionVector {
        if self.id.is_some() {
            self.claimed.keep_only(self.dot.node);
        }
        self.claimed
    }

    fn values(&self) -> impl Iterator<Item = Value<'a>> {
        // A write from before there was an administrator has replaced the writes that it copied
        // from, so it answers for their values itself.
        let answers_for_all = self.id.is_some() && self.body.history.parents.is_none();
        let is_credible = move |birth: &Dot| match birth.node == self.dot.node {
            // Nobody could remove a value whose birth its own writer does not list.
            true => self.id.is_none() || self.claimed.covers(*birth),
            false => !answers_for_all,
        };
        let values = self.body.rrsets.iter().flat_map(move |rrset| {
            rrset.values.iter().map(move |value| Value {
                rtype: rrset.rtype,
                birth: value.birth.filter(is_credible).unwrap_or(self.dot),
                rdata: value.rdata,
                origin: value.origin,
                ttl: rrset.ttl,
            })
        });
        // A revoked node is no member and runs no service, whatever else of it is kept.
        values.filter(|value| {
            !(self.is_kept && value.origin.is_owned() && value.birth.node == self.dot.node)
        })
    }

    /// A hash cannot be claimed before the write exists, so this cannot be faked.
    fn provably_saw(&self, other: &Self) -> bool {
        let parents = self.body.history.parents.as_deref().unwrap_or_default();
        other.id.is_some_and(|id| parents.contains(&id))
    }
}

/// A value survives unless some write saw its birth and does not carry it: a remove takes only
/// what it saw. The result is sorted.
///
/// Under an administrator, two more rules hold. A value counts only while a write by the node that
/// bore it carries it, so none can be forged or outlive a revocation. And a write cannot remove a
/// value from a write that provably came after it, so no inflated vector can freeze a name.
pub(crate) fn surviving_values<'a>(siblings: &[Sibling<'a>]) -> Vec<Value<'a>> {
    let mut carried: Vec<(Value, usize)> = Vec::new();
    for (index, sibling) in siblings.iter().enumerate() {
        carried.extend(sibling.values().map(|value| (value, index)));
    }
    let identity = |value: &Value<'a>| (value.rtype, value.birth, value.rdata);
    carried.sort_by_key(|(value, index)| (identity(value), *index));

    let survivor = |copies: &[(Value<'a>, usize)]| {
        // The newest carrier has the newest word on the TTL.
        let (value, _) = copies
            .iter()
            .max_by_key(|(value, index)| (siblings[*index].dot, *value))?;
        let carriers = || copies.iter().map(|(_, index)| &siblings[*index]);
        let is_attested = carriers().any(|c| c.id.is_none() || c.dot.node == value.birth.node);
        let is_removed = siblings.iter().enumerate().any(|(index, sibling)| {
            copies.binary_search_by_key(&index, |(_, by)| *by).is_err()
                && sibling.dot != value.birth
                && sibling.claimed.covers(value.birth)
                && !carriers().any(|carrier| carrier.provably_saw(sibling))
        });
        (is_attested && !is_removed).then_some(*value)
    };
    carried
        .chunk_by(|(a, _), (b, _)| identity(a) == identity(b))
        .filter_map(survivor)
        .collect()
}
