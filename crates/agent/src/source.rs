//! The sources of writes. All of them take the same path through a commit.

use ringdns_core::internal::rtype::SOA;
use ringdns_core::{Change, ChangeError, Edit, Name, Repeat, Replica, Write};

use crate::commit::{self, Request, Transaction};
use crate::registry::Pass;
use crate::survey::Survey;

/// A group of requests to draft and store, in which `R` is the driver's kind of request.
pub type CommitJob<R> = commit::Job<Source<R>>;
/// A drafted [`CommitJob`].
pub type Commit<R> = commit::Drafted<Source<R>>;

#[derive(Debug, Clone)]
pub enum Source<R> {
    /// What the driver submitted: a command, an UPDATE, an import or a followed zone.
    Client(R),
    /// The node's own records.
    Registry(Box<Pass>),
    /// A configured zone that has no SOA, and the refusal if it cannot be given one.
    Zone(Name, Option<ChangeError>),
}

impl<R: Request> Request for Source<R> {
    fn apply(&mut self, transaction: &mut Transaction<'_>, survey: Survey) {
        match self {
            Self::Client(request) => request.apply(transaction, survey),
            Self::Registry(pass) => pass.apply(transaction),
            Self::Zone(apex, refusal) => {
                *refusal = transaction.apply(&[new_soa(apex)], Repeat::Skip).err();
            }
        }
    }
}

impl<R> Commit<R> {
    /// The driver's requests, in the order in which they were applied.
    pub fn client_requests(&self) -> impl Iterator<Item = &R> {
        self.requests.iter().filter_map(|source| match source {
            Source::Client(request) => Some(request),
            Source::Registry(_) | Source::Zone(..) => None,
        })
    }
}

pub(crate) fn has_soa(replica: &Replica, apex: &Name) -> bool {
    (replica.view(apex)).is_some_and(|view| view.rrset(SOA).is_some())
}

/// The change that gives a zone a placeholder SOA. Once a zone's SOA has been removed, its genesis
/// write is superseded and cannot create it again.
fn new_soa(apex: &Name) -> Change {
    let mut fresh = Replica::new();
    fresh.merge([Write::zone_genesis(apex)]);
    let soa = fresh.view(apex).and_then(|view| view.rrset(SOA).cloned());
    let set = soa.map(|soa| Edit::Set {
        rtype: SOA,
        ttl: Some(soa.ttl),
        rdatas: soa.rdatas,
    });
    Change {
        name: apex.clone(),
        edits: set.into_iter().collect(),
    }
}
