//! Where names are held: tracing a lookup, leaving, and giving up on lost token ranges.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use ringdns_agent::{Survey, View, WriteError};
use ringdns_core::internal::Token;
use ringdns_core::{Hop, HopOutcome, Node, Replicas};
use ringdns_dns::text;

use super::error::ApiError;
use super::{Api, Shared, record_sets};
use crate::engine::lookups::snapshot_with;
use crate::model::{Placement, Stretch, Trace, TraceHop, TraceQuery};

impl Api {
    pub(super) fn placement(&self, view: &View) -> Placement {
        let coverage = &view.coverage;
        let token_ranges = |ranges: Vec<_>| ranges.into_iter().map(token_range).collect();
        Placement {
            replicas: match self.node.replicas {
                Replicas::All => None,
                Replicas::Count(count) => Some(count),
            },
            complete: coverage.is_complete(),
            held: token_ranges(coverage.held()),
            unknown: token_ranges(coverage.unknown()),
            other_replicas: view.status.other_replicas.map(|(_, count)| count),
            leaving: view.status.is_leaving,
        }
    }

    /// Refuses `what` unless this node has every name. `way_out` ends the message.
    pub(super) async fn require_all_names(
        &self,
        what: &str,
        way_out: &str,
    ) -> Result<(), ApiError> {
        self.node.published.settled().await;
        let cause = match self.node.replicas {
            _ if self.node.view().coverage.is_complete() => return Ok(()),
            Replicas::All => "has yet to fetch part of the ring (see `ringdns status`); try later",
            Replicas::Count(_) => "holds only its share; ask a node that has `--replicas all`",
        };
        Err(ApiError::incomplete(format!(
            "{what} needs every name, and this node {cause}{way_out}"
        )))
    }
}

fn token_range((first, last): (Token, Token)) -> Stretch {
    Stretch {
        first: format!("{first:016x}"),
        last: format!("{last:016x}"),
        share: (last - first) as f64 / Token::MAX as f64,
    }
}

pub(super) async fn trace(
    State(api): Shared,
    query: Result<Query<TraceQuery>, QueryRejection>,
) -> Result<Json<Trace>, ApiError> {
    let name = text::parse_typed_name(&query?.name, &api.zones())?;
    let lookup = api.node.lookups.fetch(&name).await;
    let lookup = lookup.ok_or(WriteError::Stopping)?;
    let survey = Survey {
        writes: lookup.writes.clone(),
        ..Survey::default()
    };
    let view = api.node.view();
    Ok(Json(Trace {
        name: name.to_string(),
        place: format!("{:016x}", view.replica.token(&name)),
        from: view.status.ring.id.to_string(),
        hops: lookup.path.iter().map(trace_hop).collect(),
        complete: lookup.is_complete,
        records: record_sets(&snapshot_with(&view, &survey), &name, None),
    }))
}

fn trace_hop(hop: &Hop) -> TraceHop {
    let outcome = match hop.outcome {
        HopOutcome::Answered => "answered",
        HopOutcome::Referred => "referred",
        HopOutcome::Unsure => "unsure",
        _ => "silent",
    };
    TraceHop {
        id: hop.contact.id.to_string(),
        address: hop.contact.addr,
        outcome: outcome.into(),
        rtt_ms: hop.rtt_ms,
    }
}

#[derive(serde::Serialize, schemars::JsonSchema)]
pub(super) struct Left {
    #[serde(flatten)]
    placement: Placement,
    /// Set if the node could not withdraw its own records.
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<String>,
}

/// Hands all records off. Answers once other nodes have them on disk; the node then stops.
pub(super) async fn leave(State(api): Shared) -> Result<Json<Left>, ApiError> {
    let status = api.node.view().status.clone();
    if status.ring.successor == status.ring.id && !status.is_leaving {
        return Err(ApiError::unreachable(
            "no other node is in reach, so there is nobody to hand the records to",
        ));
    }
    api.node.tell(|agent, now_ms| agent.leave(now_ms));
    let mut stopping = api.stopping.subscribe();
    tokio::select! {
        () = api.node.left() => {}
        _ = stopping.wait_for(|is_stopping| *is_stopping) => {}
    }
    // Having left stops the node, and the stop may be the first of the two to wake this task.
    if !api.node.has_left() {
        return Err(WriteError::Stopping.into());
    }
    let view = api.node.view();
    let kept = &view.status.registry.last_pass.refusals;
    let warning = kept.values().next().map(|cause| {
        let names = Vec::from_iter(kept.keys().map(ToString::to_string)).join(", ");
        format!(
            "its own records at {names} are still served ({cause}); remove them on another node"
        )
    });
    let placement = api.placement(&view);
    Ok(Json(Left { placement, warning }))
}

/// Gives up on names that no node in reach holds. Answers at once, with the placement from
/// before; the decision then spreads round the ring.
pub(super) async fn accept_loss(State(api): Shared) -> Result<Json<Placement>, ApiError> {
    let before = api.placement(&api.node.view());
    tracing::warn!("accepting that the names which no node in reach holds are lost");
    (api.node).tell(|agent, now_ms| agent.with_core(now_ms, Node::accept_loss));
    Ok(Json(before))
}
