//! Dynamic updates (RFC 2136).

use ringdns_core::{Name, Repeat};
use ringdns_dns::exchange::Denial;
use ringdns_dns::update::Update;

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
    let is_unseen =
        |name: &&Name| survey.unsure.contains(*name) && transaction.replica().view(name).is_none();
    if let Some(name) = update.inspected_names().find(is_unseen) {
        return Err(Denial::failed(format_args!("cannot see {name}: {TOO_FAR}")));
    }
    let changes = update.changes(transaction.replica())?;
    let written = transaction.apply(&changes, Repeat::Skip);
    written.map_err(Denial::refused)
}
