//! Dynamic updates (RFC 2136).

use ringdns_agent::requests;
use ringdns_dns::exchange::{Denial, Exchange};
use ringdns_dns::update::Update;

use super::follow::Followers;
use super::transfer::{NEEDS_GATEWAY, holds_whole_zones};
use crate::engine::Handle;

/// Checks an UPDATE's prerequisites, and returns once its changes are on disk.
pub(super) async fn apply(
    node: &Handle,
    followers: &Followers,
    exchange: &Exchange,
) -> Result<(), Denial> {
    let update = Update::parse(exchange, &node.view().snapshot)?;
    let zone = exchange.zone()?;
    if followers.contains_key(zone) {
        return Err(Denial::refused(format_args!(
            "{zone} is followed: update it on its primary"
        )));
    }
    if update.locks_zone() && !holds_whole_zones(node, &node.view()) {
        return Err(Denial::refused(format_args!(
            "a prerequisite on the SOA of {zone} {NEEDS_GATEWAY}"
        )));
    }
    let names = node.to_look_up(update.names());
    let written = node.write(names, move |transaction, survey| {
        requests::update(transaction, &survey, update)
    });
    let names = written.await.map_err(Denial::failed)??;
    let key = exchange.key_name().map(tracing::field::display);
    tracing::debug!(client = %exchange.client(), key, names, "updated {zone}");
    Ok(())
}
