//! The members of the cluster.

use std::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Members {
    /// By name, then by id.
    pub members: Vec<Member>,
    /// False on a sharded node, which knows only the nodes that it has links to or records of.
    pub complete: bool,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Member {
    pub id: String,
    /// Its `--name`. Null if its node record is not held here.
    pub name: Option<String>,
    /// Where its node record is.
    pub dns_names: Vec<String>,
    pub addresses: Vec<IpAddr>,
    pub peer_port: Option<u16>,
    /// Null if this node cannot tell, as in a sharded cluster with no live records.
    pub in_reach: Option<bool>,
    /// Whether another node has the same name.
    pub shares_name: bool,
    pub is_self: bool,
}

/// What discovery on the local links is doing.
#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct Discovering {
    pub interfaces: Vec<String>,
    /// The last node that was heard with another cluster key.
    pub other_key_at: Option<IpAddr>,
}
