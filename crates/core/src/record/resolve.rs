//! From a name's concurrent writes to the records that are served: the conflict table.

use std::collections::BTreeSet;

use super::rrset::{CNAME, RRset, SOA, clashes_with_cname, comparable_rdata, is_singleton};
use super::siblings::{Sibling, surviving_values};
use super::version_vector::{Dot, VersionVector};
use super::view::{Loser, NameView};
use super::write::{Origin, Write, WriteId};
use crate::{Name, NodeId, Policy};

/// One value, with the write that put it there. The same data may have several births.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Value<'a> {
    pub rtype: u16,
    pub birth: Dot,
    pub rdata: &'a [u8],
    pub origin: Origin,
    pub ttl: u32,
}

/// The state of a name. Both lists are sorted, so grouped by type with the newest value last.
#[derive(Default)]
pub(crate) struct Resolved<'a> {
    pub served: Vec<Value<'a>>,
    pub lost: Vec<Value<'a>>,
    pub clock: VersionVector,
    pub serial_base: Option<u32>,
    /// Under an administrator, each write and its writer.
    pub writes: Vec<(NodeId, WriteId)>,
}

impl<'a> Resolved<'a> {
    /// `writes` are those held for one name, in any order.
    pub fn of(writes: impl IntoIterator<Item = &'a Write>, policy: Option<&Policy>) -> Self {
        let mut siblings: Vec<Sibling> =
            writes.into_iter().map(|w| Sibling::of(w, policy)).collect();
        siblings.sort_by_key(|sibling| sibling.dot);
        let mut resolved = Self::default();
        for values in by_type(&surviving_values(&siblings)) {
            resolved.settle_type(values);
        }
        resolved.settle_cname();
        for sibling in siblings {
            resolved.serial_base = resolved.serial_base.max(sibling.body.history.serial_base);
            resolved
                .writes
                .extend(sibling.id.map(|id| (sibling.dot.node, id)));
            resolved.clock.absorb(sibling.into_trusted_clock());
        }
        resolved
    }

    /// Adds are united. Of concurrent sets, and of a type that allows one value, the newest wins.
    fn settle_type(&mut self, values: &[Value<'a>]) {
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
                value.origin != Origin::SET
                    || newest_set.is_some_and(|set| set.birth == value.birth)
            }
        };
        let data = |value: &Value<'a>| comparable_rdata(value.rtype, value.rdata);
        let winning: BTreeSet<_> = values.clone().filter(wins).map(data).collect();
        let is_served = |value: &Value<'a>| winning.contains(&data(value));

        let values: Vec<Value> = values.copied().collect();
        for same_birth in values.chunk_by(|a, b| a.birth == b.birth) {
            self.served
                .extend(same_birth.iter().filter(|value| is_served(value)));
            if !same_birth.iter().all(is_served) {
                self.lost.extend(same_birth);
            }
        }
    }

    /// A CNAME and other data cannot both be served. The newer wins, but a zone keeps its apex.
    fn settle_cname(&mut self) {
        let newest = |pick: fn(u16) -> bool| {
            let values = self.served.iter().filter(|value| pick(value.rtype));
            values.map(|value| value.birth).max()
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
        self.lost.sort();
        self.lost.dedup();
    }

    pub fn view(&self, name: Name) -> NameView {
        let lost = self
            .lost
            .chunk_by(|a, b| (a.rtype, a.birth) == (b.rtype, b.birth));
        NameView {
            name,
            rrsets: rrsets(&self.served),
            losers: lost
                .map(|values| Loser {
                    rrset: rrset(values),
                    writer: values[0].birth.node,
                    stamp: values[0].birth.stamp,
                })
                .collect(),
            revision: self.clock.revision(),
            serial_base: self.serial_base,
        }
    }
}

/// Splits sorted values into one non-empty run for each type.
pub(crate) fn by_type<'v, 'a>(values: &'v [Value<'a>]) -> impl Iterator<Item = &'v [Value<'a>]> {
    values.chunk_by(|a, b| a.rtype == b.rtype)
}

pub(crate) fn rrsets(values: &[Value<'_>]) -> Vec<RRset> {
    by_type(values).map(rrset).collect()
}

/// The newest value decides the TTL, and the letter case of data that was written twice.
fn rrset(values: &[Value<'_>]) -> RRset {
    let Value { rtype, ttl, .. } = values[values.len() - 1];
    let mut rdatas: Vec<Vec<u8>> = values.iter().rev().map(|v| v.rdata.to_vec()).collect();
    rdatas.sort_by(|a, b| comparable_rdata(rtype, a).cmp(&comparable_rdata(rtype, b)));
    rdatas.dedup_by(|a, b| comparable_rdata(rtype, a) == comparable_rdata(rtype, b));
    rdatas.sort();
    RRset { rtype, ttl, rdatas }
}
