//! `set`, `add` and `remove`.

use std::collections::BTreeSet;

use ringdns_core::internal::rtype::SOA;
use ringdns_core::{Change, ChangeError, Edit, Name, RRset, Repeat, Replica, comparable_rdata};

use crate::commit::Transaction;
use crate::survey::{Survey, TOO_FAR};

/// Why a user's changes were not made.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Rejected {
    #[error("{0}")]
    Invalid(String),
    /// They depend on names whose holders are out of reach.
    #[error("{0}")]
    Unreachable(String),
    #[error(transparent)]
    Refused(#[from] ChangeError),
}

/// Makes all of a user's changes or none. Returns how many names were written.
pub fn change(
    transaction: &mut Transaction<'_>,
    survey: &Survey,
    changes: &[Change],
) -> Result<usize, Rejected> {
    check_removals(transaction.replica(), changes, survey)?;
    let written = check_zones(transaction.replica(), changes)
        .and_then(|()| Ok(transaction.apply(changes, Repeat::Reassert)?));
    written.map_err(|it| survey.doubt(&it).map_or(it, Rejected::Unreachable))
}

/// Refuses a removal that finds nothing to remove while the name's holders are out of reach. The
/// record may well exist there, and would outlast a removal that seemed to succeed.
fn check_removals(replica: &Replica, changes: &[Change], survey: &Survey) -> Result<(), Rejected> {
    for Change { name, edits } in changes.iter().filter(|c| survey.unsure.contains(&c.name)) {
        let seen = replica.view(name).map_or(Vec::new(), |view| view.rrsets);
        if edits.iter().any(|edit| removes_nothing(&seen, edit)) {
            return Err(Rejected::Unreachable(format!(
                "nothing was changed: cannot see what is to be removed from {name}, as {TOO_FAR}; \
                 try again when the network has healed"
            )));
        }
    }
    Ok(())
}

/// Whether an edit is a removal that finds nothing to remove among the records that are seen.
pub(super) fn removes_nothing(seen: &[RRset], edit: &Edit) -> bool {
    let of_type = |rtype: u16| seen.iter().find(|rrset| rrset.rtype == rtype);
    match edit {
        Edit::Set { .. } | Edit::Add { .. } | Edit::Own { .. } => false,
        Edit::RemoveAll => seen.is_empty(),
        Edit::RemoveType { rtype } => of_type(*rtype).is_none(),
        Edit::RemoveValue { rtype, rdata } => of_type(*rtype).is_none_or(|rrset| {
            let mut held = rrset.rdatas.iter().map(|it| comparable_rdata(*rtype, it));
            !held.any(|held| held == comparable_rdata(*rtype, rdata))
        }),
    }
}

/// Refuses records that no zone would serve, and the accidental removal of a zone.
fn check_zones(replica: &Replica, changes: &[Change]) -> Result<(), Rejected> {
    let puts_soa = |edit: &Edit| {
        matches!(
            edit,
            Edit::Set { rtype: SOA, .. } | Edit::Add { rtype: SOA, .. }
        )
    };
    let new_apexes = changes
        .iter()
        .filter(|change| change.edits.iter().any(puts_soa));
    let new_apexes: BTreeSet<_> = new_apexes.map(|change| &change.name).collect();
    let is_apex = |name: &Name| {
        replica
            .view(name)
            .is_some_and(|view| view.rrset(SOA).is_some())
    };

    for Change { name, edits } in changes {
        if edits.contains(&Edit::RemoveAll) && is_apex(name) {
            return Err(Rejected::Invalid(format!(
                "{name} is the apex of a zone, so name the type to remove; removing its SOA ends the zone"
            )));
        }
        let mut ancestors = std::iter::successors(Some(name.clone()), Name::parent);
        let in_zone = ancestors.any(|name| new_apexes.contains(&name) || is_apex(&name));
        // What a zone left behind when it ended can still be cleared away.
        let puts = |edit: &Edit| matches!(edit, Edit::Set { .. } | Edit::Add { .. });
        if !in_zone && (edits.iter().any(puts) || replica.view(name).is_none()) {
            return Err(Rejected::Invalid(format!(
                "{name} is in no zone of this cluster; create its zone with `serve --zone`, or by giving the apex an SOA"
            )));
        }
    }
    Ok(())
}
