//! The node's status, and its liveness and readiness probes.

use axum::Json;
use axum::extract::State;
use ringdns_agent::DuplicateIdentity;
use ringdns_core::Name;

use super::Shared;
use super::error::ApiError;
use crate::model::status::{ForeignRecords, FullStatus};
use crate::model::{Clash, Discovering, Status};
use crate::peer::discovery;

/// Liveness. A node that is cut off, or whose disk is full, is healthy: it still answers queries.
pub(super) async fn health() -> &'static str {
    "ok\n"
}

/// Readiness: the node has fetched its names, answers and takes writes. Being cut off changes none
/// of that.
pub(super) async fn readiness(State(api): Shared) -> Result<&'static str, ApiError> {
    let view = api.node.view();
    let cause = if *api.stopping.borrow() {
        "the node is stopping"
    } else if view.status.store_error.is_some() {
        "the store cannot be written"
    } else if !view.coverage.is_ready() {
        "the node has yet to fetch its names from the cluster"
    } else if view.snapshot.zones().next().is_none() {
        "the node serves no zone"
    } else {
        return Ok("ready\n");
    };
    Err(ApiError::not_ready(cause))
}

pub(super) async fn full_status(State(api): Shared) -> Json<FullStatus> {
    let foreign_records = api.node.view().status.foreign.map(|it| ForeignRecords {
        names: it.names,
        registrations: it.registrations,
        held: it.is_held,
        warning: format!("{}. {}", it.cause(), it.cure()),
    });
    let Json(status) = status(State(api)).await;
    Json(FullStatus {
        status,
        foreign_records,
    })
}

pub(super) async fn status(State(api): Shared) -> Json<Status> {
    let keys = super::keys::status(&api.node).await;
    let view = api.node.view();
    let (status, replica, snapshot) = (&view.status, &view.replica, &view.snapshot);
    let (ring, last_pass) = (status.ring, &status.registry.last_pass);
    let mut zones = api.zones();
    zones.retain(|zone| snapshot.serial(zone).is_some());
    let refusals = last_pass.refusals.iter();
    let clash = |duplicate: &DuplicateIdentity| Clash {
        id: duplicate.id.to_string(),
        address: duplicate.address,
        gave_way: duplicate.gave_way,
    };
    let discovering = |addresses| Discovering {
        interfaces: discovery::interfaces(addresses),
        other_key_at: status.discovery.other_key_at,
    };
    Json(Status {
        id: ring.id.to_string(),
        name: api.name.clone(),
        version: env!("CARGO_PKG_VERSION").into(),
        partition: ring.label.id.to_string(),
        partition_version: ring.label.version,
        successor: ring.successor.to_string(),
        predecessor: ring.predecessor.to_string(),
        digest: replica.digest(),
        names: replica.live_names(),
        zones: zones.iter().map(Name::to_string).collect(),
        listen: api.listen.clone(),
        trust: super::grants::status(&api, &view),
        keys,
        store_error: status.store_error.clone(),
        rejected_packets: api.node.transport.rejected_packets(),
        clashes: status.duplicates.iter().map(clash).collect(),
        namesakes: last_pass
            .name_conflicts
            .iter()
            .map(ToString::to_string)
            .collect(),
        unpublished: refusals
            .map(|(name, why)| format!("{name}: {why}"))
            .collect(),
        discovery: api.discovery.as_ref().map(discovering),
        placement: api.placement(&view),
    })
}
