//! The node's links in the ring, and the history of splits and merges.

use std::collections::HashMap;

use axum::Json;
use axum::extract::State;
use ringdns_agent::WriteError;

use super::error::ApiError;
use super::{Api, Shared, off_thread};
use crate::model::{Ring, RingEvent, RingPeer};
use crate::sys::lock;

/// Waits for the protocol's thread.
pub(super) fn read(api: &Api) -> Result<Ring, ApiError> {
    let ring = api.node.ask(|agent, _| {
        let core = agent.core();
        Ring {
            estimated_nodes: core.status().estimated_nodes,
            links: core.links().map(Into::into).collect(),
            lost: core.lost_links().iter().map(|&lost| lost.into()).collect(),
        }
    });
    Ok(ring.blocking_recv().map_err(|_| WriteError::Stopping)?)
}

fn name_peers<'a>(api: &Api, peers: impl Iterator<Item = &'a mut RingPeer>) {
    let members = api.node.view().replica.members().into_iter();
    let names: HashMap<_, _> = members
        .filter_map(|mut member| Some((member.id.to_string(), member.names.pop()?)))
        .collect();
    for peer in peers {
        peer.name = names.get(&peer.id).map(ToString::to_string);
    }
}

pub(super) async fn ring(State(api): Shared) -> Result<Json<Ring>, ApiError> {
    off_thread(move || {
        let mut ring = read(&api)?;
        let linked = ring.links.iter_mut().map(|link| &mut link.peer);
        name_peers(&api, linked.chain(&mut ring.lost));
        Ok(Json(ring))
    })
    .await
}

pub(super) async fn history(State(api): Shared) -> Result<Json<Vec<RingEvent>>, ApiError> {
    off_thread(move || {
        let mut events: Vec<_> = lock(&api.node.journal).events.clone().into();
        name_peers(&api, events.iter_mut().flat_map(|event| &mut event.peer));
        Ok(Json(events))
    })
    .await
}
