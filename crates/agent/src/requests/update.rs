//! Dynamic updates (RFC 2136).

use std::collections::BTreeSet;

use ringdns_core::{Change, Name, Repeat};
use ringdns_dns::exchange::Denial;
use ringdns_dns::update::Update;

use super::change::removes_nothing;
use crate::commit::Transaction;
use crate::survey::{Survey, TOO_FAR};

/// Checks an UPDATE's prerequisites and makes its changes. Returns how many names were written.
///
/// It fails if it depends on a name whose holders are out of reach: unlike the API, a reply to an
/// UPDATE cannot warn.
pub fn update(
    transaction: &mut Transaction<'_>,
    survey: &Survey,
    update: Update,
) -> Result<usize, Denial> {
    let cannot_see = |name: &Name| Denial::failed(format_args!("cannot see {name}: {TOO_FAR}"));
    let is_unsure = |name: &&Name| survey.unsure.contains(*name);
    let inspected = Vec::from_iter(update.inspected_names().filter(is_unsure).cloned());
    let deleted = BTreeSet::from_iter(update.names_deleted_from().filter(is_unsure).cloned());
    let replica = transaction.replica();
    if let Some(name) = inspected.iter().find(|name| replica.view(name).is_none()) {
        return Err(cannot_see(name));
    }
    let changes = match (update.changes(replica), inspected.first()) {
        (Err(denial), Some(name)) if denial.denies_records() => Err(cannot_see(name)),
        (changes, _) => changes,
    }?;
    for Change { name, edits } in changes.iter().filter(|it| deleted.contains(&it.name)) {
        let seen = replica.view(name).map_or(Vec::new(), |view| view.rrsets);
        if edits.iter().all(|edit| removes_nothing(&seen, edit)) {
            return Err(cannot_see(name));
        }
    }
    let written = transaction.apply(&changes, Repeat::Skip);
    written.map_err(|error| match survey.doubt(&error) {
        Some(cause) => Denial::failed(cause),
        None => Denial::refused(error),
    })
}
