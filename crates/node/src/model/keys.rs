//! The cluster keys that a node holds, and requests to rotate them.

use std::net::SocketAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A node's cluster keys, by ids that give nothing of them away.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct KeyStatus {
    pub newest: String,
    /// Still accepted, until they are retired.
    pub old: Vec<String>,
    /// While there are old keys: the peers that have not shown that they hold the newest.
    pub behind: Vec<PeerKey>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct PeerKey {
    pub address: SocketAddr,
    /// The key that it last used; null if it has not answered since this node started.
    pub key: Option<String>,
}

/// A request to add a cluster key. It has no `Debug`, so that it cannot slip into a log.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AddKey {
    /// What a key file holds.
    pub secret: String,
}

/// A request to drop every cluster key but the newest.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RetireKeys {
    /// Retire them even if that cuts peers off.
    pub force: bool,
}
