//! A node's links in the ring, and the history of splits and merges.

use std::net::SocketAddr;

use ringdns_core::{Contact, Link};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The ring as one node knows it: about log n peers, and not every member.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Ring {
    /// The size of the ring, estimated from the density of the successors; exact up to nine.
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
    /// The partition id that it last reported.
    pub partition: String,
    pub rtt_ms: u64,
}

/// One entry in the history of splits and merges.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct RingEvent {
    /// Milliseconds since 1970 by this node's clock.
    pub at_ms: u64,
    pub kind: RingEventKind,
    pub peer: Option<RingPeer>,
    /// The new partition id, or that of the other partition.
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
