//! Which token ranges a node holds, and the path of a lookup.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::RecordSet;

/// The part of the ring that a node holds.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Placement {
    /// Null for `all`.
    pub replicas: Option<u8>,
    /// Whether the node has every name of the cluster.
    pub complete: bool,
    pub held: Vec<Stretch>,
    /// The parts of `held` whose data it does not have. It denies no name there.
    pub unknown: Vec<Stretch>,
    /// The replica count of a linked node whose count differs from this one's.
    pub other_replicas: Option<u8>,
    pub leaving: bool,
}

/// A token range: a part of the ring. Both ends are included, and compare with the first 16 hex
/// digits of node ids.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Stretch {
    pub first: String,
    pub last: String,
    /// Its share of the whole ring, from 0 to 1.
    pub share: f64,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TraceQuery {
    pub name: String,
}

/// The path and the result of one lookup.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Trace {
    pub name: String,
    /// The name's token: its position on the ring, in hex.
    pub place: String,
    /// The id of the node that looked.
    pub from: String,
    /// Every node asked, in order. Empty if this node holds the name, or is alone.
    pub hops: Vec<TraceHop>,
    /// Whether a node that has the token's data answered. If not, there may be more records.
    pub complete: bool,
    pub records: Vec<RecordSet>,
}

/// One node that a lookup asked.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct TraceHop {
    pub id: String,
    pub address: std::net::SocketAddr,
    /// `referred`, `answered`, `unsure` or `silent`.
    pub outcome: String,
    pub rtt_ms: Option<u64>,
}
