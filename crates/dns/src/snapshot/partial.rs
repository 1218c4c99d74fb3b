//! Snapshots that hold only part of the ring, and what is added to them for one query.

use std::collections::BTreeSet;
use std::sync::Arc;

use ringdns_core::{Coverage, Name, NameView};

use super::{Entry, Snapshot};
use crate::message::{Query, Rcode, Reply, Transport};
use crate::wire;

/// How far the records at and above a name can be trusted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Certainty {
    /// The data is complete, so a missing record does not exist.
    Known,
    /// The data is old and cannot be confirmed now. Records are served, but no negative answer.
    Stale,
    /// As `Stale`, but no wildcard is used either: the name may have records out of reach.
    Partial,
}

/// A name that an answer needs, and that other nodes hold.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Lacking {
    pub name: Name,
    /// It would only add to the additional section.
    pub is_optional: bool,
}

#[derive(Clone)]
pub(super) struct Partial {
    coverage: Coverage,
    fetched: Vec<(Name, Certainty)>,
    /// The apexes of ended zones, and their ancestors. Any node may hold a name below one, so no
    /// lookup can show that it does not exist.
    ended: Arc<BTreeSet<Name>>,
}

impl Snapshot {
    /// An empty snapshot for a node that holds a share of the names.
    ///
    /// It leaves out what would depend on the share: serials count only the writes to apexes, and
    /// there are no automatic PTR answers.
    pub fn sharded() -> Self {
        Self {
            is_sharded: true,
            ..Self::default()
        }
    }

    /// This snapshot, limited to the names in `coverage`. Others must be looked up first.
    #[must_use]
    pub fn covering(mut self, coverage: &Coverage) -> Self {
        self.partial = (!coverage.is_complete()).then(|| {
            Arc::new(Partial {
                coverage: coverage.clone(),
                fetched: Vec::new(),
                ended: Arc::new(self.ended_zones(coverage)),
            })
        });
        self
    }

    fn ended_zones(&self, coverage: &Coverage) -> BTreeSet<Name> {
        let apexes = coverage.apexes();
        let any = (apexes.len() > self.zones.len()).then(|| apexes.difference(&self.zones));
        let with_ancestors = |apex: &Name| std::iter::successors(Some(apex.clone()), Name::parent);
        any.into_iter().flatten().flat_map(with_ancestors).collect()
    }

    /// An empty non-terminal for a name that may have names below it on other nodes.
    pub(super) fn presumed(&self, name: &[u8]) -> Option<Entry<'_>> {
        let name = self.partial.as_ref()?.ended.get(name)?;
        Some(Entry::decode(name.as_wire(), None))
    }

    /// This snapshot with what lookups found: the names looked up, and the views of their evidence.
    #[must_use]
    pub fn with_fetched(
        &self,
        names: impl IntoIterator<Item = (Name, Certainty)>,
        views: impl IntoIterator<Item = NameView>,
    ) -> Self {
        let mut next = self.updated(views);
        if let Some(partial) = &mut next.partial {
            Arc::make_mut(partial).fetched.extend(names);
        }
        next
    }

    /// Whether every name is here.
    pub fn is_complete(&self) -> bool {
        self.partial.is_none()
    }

    /// Whether a name can be read without a lookup.
    pub fn covers(&self, name: &Name) -> bool {
        self.certainty(name.as_wire()).is_some()
    }

    /// The names to fetch next for a query. They may lead to others, as a CNAME does.
    pub fn lacking(&self, message: &[u8]) -> Vec<Lacking> {
        let Some(query) = Query::parse(message).filter(|_| !self.is_complete()) else {
            return Vec::new();
        };
        let mut bytes = Vec::new();
        let mut reply = Reply::new(&query, Transport::Tcp.into(), &mut bytes);
        reply.lacking = Some(Vec::new());
        self.answer(&mut reply);
        reply.lacking.unwrap_or_default()
    }

    /// Whether a query would get SERVFAIL.
    #[doc(hidden)]
    pub fn fails(&self, message: &[u8]) -> bool {
        Query::parse(message).is_some_and(|query| {
            let mut bytes = Vec::new();
            let mut reply = Reply::new(&query, Transport::Tcp.into(), &mut bytes);
            self.answer(&mut reply);
            reply.rcode == Rcode::ServFail
        })
    }

    /// How well a name in lower-case wire form is known. `None` if it has yet to be fetched.
    pub(crate) fn certainty(&self, name: &[u8]) -> Option<Certainty> {
        let Some(partial) = &self.partial else {
            return Some(Certainty::Known);
        };
        let mut fetched = partial.fetched.iter();
        let certainty = match partial.coverage.answers(name) {
            true => Certainty::Known,
            false => fetched.find(|(other, _)| other.as_wire() == name)?.1,
        };
        // No lookup shows a missing zone or its wildcard, nor the address behind an automatic PTR.
        let is_reverse = || wire::suffixes(name).any(|apex| self.reverse_zones.contains(apex));
        match self.has_zones() && !is_reverse() {
            true => Some(certainty),
            false => Some(Certainty::Partial),
        }
    }

    /// Whether a name that lies in none of its zones lies in no zone of the cluster.
    #[doc(hidden)]
    pub fn has_zones(&self) -> bool {
        (self.partial.as_ref()).is_none_or(|partial| partial.coverage.has_zones())
    }
}
