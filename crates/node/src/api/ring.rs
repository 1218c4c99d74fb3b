//! The node's links, and what has happened to them.

use std::collections::HashMap;
use std::net::SocketAddr;

use axum::Json;
use axum::extract::State;
use ringdns_core::{Contact, Link};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::ApiError;
use super::{Api, Shared, off_thread};
use crate::engine::{WriteError, lock};

/// The ring as one node knows it: about log n peers, and not every member.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Ring {
    /// From the density of the successors; exact in rings of up to nine.
    pub estimated_nodes: u64,
    /// Peers that answer, in clockwise order.
    pub links: Vec<RingLink>,
    /// Peers that stopped answering and are being retried, the longest lost first.
    pub lost: Vec<RingPeer>,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct RingPeer {
    pub id: String,
    pub address: SocketAddr,
    /// Its node record's name, if that is held here.
    pub name: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct RingLink {
    #[serde(flatten)]
    pub peer: RingPeer,
    /// `successor`, `finger`, `predecessor`, or `stray` for one that is only kept for now.
    pub role: String,
    /// The id in the label that it last reported.
    pub partition: String,
    pub rtt_ms: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct RingEvent {
    /// Milliseconds since 1970 by this node's clock.
    pub at_ms: u64,
    pub kind: RingEventKind,
    pub peer: Option<RingPeer>,
    /// The id in the new label, or in that of the other partition.
    pub partition: Option<String>,
    pub partition_version: Option<u64>,
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum RingEventKind {
    LabelChanged,
    PeerLost,
    PeerReturned,
    MergeStarted,
}

impl From<Contact> for RingPeer {
    fn from(contact: Contact) -> Self {
        Self {
            id: contact.id.to_string(),
            address: contact.addr,
            name: None,
        }
    }
}

impl From<Link> for RingLink {
    fn from(link: Link) -> Self {
        Self {
            peer: link.contact.into(),
            role: format!("{:?}", link.role).to_lowercase(),
            partition: link.label.id.to_string(),
            rtt_ms: link.rtt_ms,
        }
    }
}

/// Waits for the protocol's thread.
pub(super) fn read(api: &Api) -> Result<Ring, ApiError> {
    let ring = api.node.protocol.inspect(|core| Ring {
        estimated_nodes: core.status().estimated_nodes,
        links: core.links().map(Into::into).collect(),
        lost: core.lost_links().iter().map(|&lost| lost.into()).collect(),
    });
    Ok(ring.ok_or(WriteError::Stopping)?)
}

fn name_peers<'a>(api: &Api, peers: impl Iterator<Item = &'a mut RingPeer>) {
    let members = api.node.served.replica.load().members().into_iter();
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
