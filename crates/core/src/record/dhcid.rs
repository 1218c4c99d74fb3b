//! Concurrent claims to one name by DHCP clients (RFC 4701, RFC 4703).
//!
//! A client may change a name only while the name's DHCID RRset is exactly its own. So the union of
//! two claims would lock both clients out, and would give one of them the other's address.

use std::collections::BTreeSet;

use super::rtype::{A, AAAA, DHCID};
use super::siblings::Sibling;
use super::value::Value;

/// Takes the losing claims out of a name's surviving values, which are sorted.
///
/// The newest DHCID wins. Other DHCIDs lose, and so do the addresses that were written only beside
/// another DHCID, whether or not that one has been removed since.
pub(super) fn take_losing_claims<'a>(
    siblings: &[Sibling<'a>],
    values: &mut Vec<Value<'a>>,
) -> Vec<Value<'a>> {
    let identity = |value: Value<'a>| (value.rtype, value.dot, value.rdata);
    let newest = values.iter().rfind(|value| value.rtype == DHCID);
    let Some(newest) = newest.copied().map(identity) else {
        return Vec::new();
    };
    let clients = |sibling: &Sibling<'a>| {
        let dhcids = sibling.values().filter(|value| value.rtype == DHCID);
        BTreeSet::from_iter(dhcids.map(|value| value.rdata))
    };
    // One write may hold several DHCIDs. Those are no concurrent claims.
    let carries_newest = |sibling: &&Sibling<'a>| sibling.values().any(|it| identity(it) == newest);
    let Some(winners) = siblings.iter().rfind(carries_newest).map(clients) else {
        return Vec::new();
    };
    let is_no_rival = |sibling: &&Sibling<'a>| {
        let clients = clients(sibling);
        clients.is_empty() || !clients.is_disjoint(&winners)
    };
    let others = siblings.iter().filter(is_no_rival);
    let undisputed = BTreeSet::from_iter(others.flat_map(Sibling::values).map(identity));
    let loses = |value: &mut Value<'a>| match value.rtype {
        DHCID => !winners.contains(value.rdata),
        A | AAAA => !value.origin.is_owned() && !undisputed.contains(&identity(*value)),
        _ => false,
    };
    values.extract_if(.., loses).collect()
}
