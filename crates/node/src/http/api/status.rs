//! The node's status, and its liveness and readiness probes.

use axum::Json;
use axum::extract::State;
use ringdns_core::Name;

use super::Shared;
use super::error::ApiError;
use crate::model::Status;

/// Liveness. A node that is cut off, or whose disk is full, is healthy: it still answers queries.
pub(super) async fn health() -> &'static str {
    "ok\n"
}

/// Readiness: the node answers and takes writes. One that is cut off does both, so it is ready.
pub(super) async fn readiness(State(api): Shared) -> Result<&'static str, ApiError> {
    let cause = if *api.stopping.borrow() {
        "the node is stopping"
    } else if api.node.writer.store_error().is_some() {
        "the store cannot be written"
    } else if api.node.served.snapshot.load().zones().next().is_none() {
        "the node serves no zone"
    } else {
        return Ok("ready\n");
    };
    Err(ApiError::not_ready(cause))
}

pub(super) async fn status(State(api): Shared) -> Json<Status> {
    let report = api.node.protocol.report();
    let ring = report.ring;
    let replica = api.node.served.replica.load();
    let snapshot = api.node.served.snapshot.load();
    let mut zones = api.zones();
    zones.retain(|zone| snapshot.serial(zone).is_some());
    let standing = api.own.standing();
    let refusals = standing.refusals.iter();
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
        trust: super::grants::status(&api, ring.id),
        keys: super::keys::status(&api.node),
        store_error: api.node.writer.store_error(),
        rejected_packets: api.node.link.rejected_packets(),
        clashes: report.clashes,
        namesakes: standing.namesakes.iter().map(ToString::to_string).collect(),
        unpublished: refusals
            .map(|(name, why)| format!("{name}: {why}"))
            .collect(),
        discovery: api.discovery.as_ref().map(|discovery| discovery.report()),
        placement: api.placement(),
    })
}
