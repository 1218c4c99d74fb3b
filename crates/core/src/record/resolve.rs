//! The second step of resolution: which surviving values are served, and which lose a conflict.

use std::collections::BTreeSet;

use super::body::{Origin, WriteId};
use super::dhcid::take_losing_claims;
use super::fixed::placeholder_ns;
use super::id::NodeId;
use super::name::Name;
use super::name_view::{Loser, NameView};
use super::rrset::{clashes_with_cname, comparable_rdata, is_singleton};
use super::rtype::{CNAME, NS, SOA};
use super::siblings::{Authority, Sibling};
use super::survivors::surviving_values;
use super::ttl::{TtlChoice, standing_choices};
use super::value::{Value, by_type, rrset, rrsets};
use super::version_vector::VersionVector;
use super::write::Write;

/// What a name's writes amount to. Both lists of values are sorted.
#[derive(Default)]
pub(crate) struct Resolved<'a> {
    pub served: Vec<Value<'a>>,
    /// The values that no write removed, but that lost to a concurrent one.
    pub lost: Vec<Value<'a>>,
    /// Which write chose each served TTL. A type may be left out if that is implied.
    pub ttls: Vec<TtlChoice>,
    /// The given TTLs that lost to a concurrent one.
    pub lost_ttls: Vec<TtlChoice>,
    /// What a new write to the name would have seen.
    pub vector: VersionVector,
    pub serial_base: Option<u32>,
    /// Under an administrator: each write's writer and id.
    pub write_ids: Vec<(NodeId, WriteId)>,
}

impl<'a> Resolved<'a> {
    /// Resolves the writes held for one name, in any order.
    pub fn of(
        writes: impl IntoIterator<Item = &'a Write>,
        policy: Option<&impl Authority>,
    ) -> Self {
        let mut siblings: Vec<Sibling> =
            writes.into_iter().map(|w| Sibling::of(w, policy)).collect();
        siblings.sort_by_key(|sibling| sibling.dot);
        let mut resolved = Self::default();
        let mut surviving = surviving_values(&siblings);
        if siblings.len() > 1 {
            resolved.lost = take_losing_claims(&siblings, &mut surviving);
        }
        for values in by_type(&surviving) {
            resolved.resolve_type(values);
        }
        resolved.resolve_cname();
        resolved.lost.sort();
        resolved.lost.dedup();
        resolved.resolve_ttls(&siblings);
        for sibling in siblings {
            resolved.serial_base = resolved.serial_base.max(sibling.body.history.serial_base);
            resolved
                .write_ids
                .extend(sibling.id.map(|id| (sibling.dot.node, id)));
            resolved.vector.absorb(sibling.into_trusted_vector());
        }
        resolved
    }

    /// Concurrent adds are all served. Among concurrent sets the newest wins, as does the newest
    /// value of a type that allows only one. Placeholders give way to any real value.
    fn resolve_type(&mut self, values: &[Value<'a>]) {
        if let [only] = values {
            return self.served.push(*only);
        }
        let is_real = |value: &&Value| value.origin != Origin::PLACEHOLDER;
        let only_placeholders = !values.iter().any(|value| is_real(&value));
        let values = values
            .iter()
            .filter(|value| only_placeholders || is_real(value));
        let newest = values.clone().next_back();
        let newest_set = values.clone().rfind(|value| value.origin == Origin::SET);
        let wins = |value: &&Value| {
            if is_singleton(value.rtype) {
                Some(*value) == newest
            } else {
                value.origin != Origin::SET || newest_set.is_some_and(|set| set.dot == value.dot)
            }
        };
        let data = |value: &Value<'a>| comparable_rdata(value.rtype, value.rdata);
        let winning: BTreeSet<_> = values.clone().filter(wins).map(data).collect();
        let is_served = |value: &Value<'a>| winning.contains(&data(value));

        let values: Vec<Value> = values.copied().collect();
        for same_dot in values.chunk_by(|a, b| a.dot == b.dot) {
            self.served
                .extend(same_dot.iter().filter(|value| is_served(value)));
            if !same_dot.iter().all(is_served) {
                self.lost.extend(same_dot);
            }
        }
    }

    /// A CNAME and other data cannot both be served. The newer wins, except that a CNAME never
    /// beats an SOA, which would end the zone.
    fn resolve_cname(&mut self) {
        let newest = |pick: fn(u16) -> bool| {
            let values = self.served.iter().filter(|value| pick(value.rtype));
            values.map(|value| value.dot).max()
        };
        let is_cname: fn(u16) -> bool = |rtype| rtype == CNAME;
        let (Some(cname), Some(other)) = (newest(is_cname), newest(clashes_with_cname)) else {
            return;
        };
        let cname_wins = cname > other && newest(|rtype| rtype == SOA).is_none();
        let loses = if cname_wins {
            clashes_with_cname
        } else {
            is_cname
        };
        self.lost
            .extend(self.served.extract_if(.., |value| loses(value.rtype)));
    }

    /// Gives each served type the TTL that was chosen last.
    fn resolve_ttls(&mut self, siblings: &[Sibling<'a>]) {
        if let [only] = siblings
            && only
                .body
                .rrsets
                .iter()
                .all(|it| (it.is_ttl_given, it.ttl_dot) == (None, None))
        {
            return;
        }
        for values in self.served.chunk_by_mut(|a, b| a.rtype == b.rtype) {
            let newest = values[values.len() - 1];
            let mut choices = standing_choices(siblings, newest.rtype, &self.lost);
            let Some(chosen) = choices.pop() else {
                continue;
            };
            values.iter_mut().for_each(|value| value.ttl = chosen.ttl);
            self.ttls.push(chosen);
            choices.retain(|choice| choice.is_given && choice.ttl != chosen.ttl);
            self.lost_ttls.append(&mut choices);
        }
    }

    /// Whether the name is an apex with no NS, not even a placeholder.
    pub fn lacks_ns(&self) -> bool {
        let has = |rtype| self.served.iter().any(|value| value.rtype == rtype);
        has(SOA) && !has(NS)
    }

    /// An apex that has no NS is given the placeholder, since no other server would load its zone.
    pub fn view(&self, name: Name) -> NameView {
        let mut rrsets = rrsets(&self.served);
        if self.lacks_ns() {
            rrsets.insert(rrsets.partition_point(|it| it.rtype < NS), placeholder_ns());
        }
        let lost = self
            .lost
            .chunk_by(|a, b| (a.rtype, a.dot) == (b.rtype, b.dot));
        NameView {
            name,
            rrsets,
            losers: lost
                .map(|values| Loser {
                    rrset: rrset(values),
                    writer: values[0].dot.node,
                    stamp: values[0].dot.stamp,
                })
                .collect(),
            revision: self.vector.revision(),
            serial_base: self.serial_base,
        }
    }
}
