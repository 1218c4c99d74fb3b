//! A node's status.

use std::net::SocketAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A node's place in the ring, and what it holds.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Status {
    pub id: String,
    pub name: String,
    pub version: String,
    /// The partition id: the same on all nodes that form one ring.
    pub partition: String,
    pub partition_version: u64,
    pub successor: String,
    pub predecessor: String,
    /// A hash of the replica: equal on nodes that hold the same writes.
    pub digest: String,
    /// How many live names this node holds.
    pub names: usize,
    pub zones: Vec<String>,
    pub listen: Listening,
    pub trust: super::TrustStatus,
    pub keys: super::KeyStatus,
    /// Why the last commit failed, until one succeeds.
    pub store_error: Option<String>,
    /// Packets on the peer port that were not sealed with this cluster's key.
    pub rejected_packets: u64,
    /// The latest duplicate identities: other nodes that were found to use this node's key.
    pub clashes: Vec<Clash>,
    /// Name conflicts: the ids of other nodes that have this node's name.
    pub namesakes: Vec<String>,
    /// Why some of this node's own records cannot be published.
    pub unpublished: Vec<String>,
    /// Null with `--no-discovery`.
    pub discovery: Option<super::Discovering>,
    pub placement: super::Placement,
}

/// A node's place in the ring, and what it holds.
// `Status` is public, so it cannot take another field.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct FullStatus {
    #[serde(flatten)]
    pub status: Status,
    /// Null unless the node was started with records, under a cluster key that it had never had.
    pub foreign_records: Option<ForeignRecords>,
}

/// What a node held when it was started under a cluster key that it had never had.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct ForeignRecords {
    pub names: usize,
    pub registrations: usize,
    /// Whether the node still keeps them to itself.
    pub held: bool,
    /// What has happened, and what to do about it.
    pub warning: String,
}

/// The addresses that were bound, with the real ports where 0 was asked for.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Listening {
    pub dns: Vec<SocketAddr>,
    pub peer: SocketAddr,
    pub http: Option<SocketAddr>,
}

/// A duplicate identity: two nodes that run with one node key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Clash {
    /// The id that both nodes had.
    pub id: String,
    /// The other node.
    pub address: SocketAddr,
    /// Whether this node is the one that takes a new id.
    pub gave_way: bool,
}
