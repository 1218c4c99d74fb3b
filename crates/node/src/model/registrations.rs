//! Live records: those that are served only while their node is in reach and their check passes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A record that is served while its check passes and this node is in reach.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Registration {
    pub name: String,
    #[serde(rename = "type")]
    pub rtype: String,
    /// One record's data in zone-file text.
    pub value: String,
    /// In seconds; 5 if absent.
    pub ttl: Option<u32>,
    /// `tcp:HOST:PORT`, or an `http://` URL.
    pub check: Option<String>,
    /// From the start of one check to the next; 1,000 if absent.
    #[serde(alias = "interval-ms")]
    pub interval_ms: Option<u64>,
    /// How long one check may take; 1,000 if absent.
    #[serde(alias = "timeout-ms")]
    pub timeout_ms: Option<u64>,
}

/// A registration of this node, and its health.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Registered {
    pub name: String,
    #[serde(rename = "type")]
    pub rtype: String,
    pub value: String,
    pub ttl: u32,
    pub check: Option<String>,
    pub interval_ms: Option<u64>,
    pub timeout_ms: Option<u64>,
    pub from_config: bool,
    pub health: Health,
    /// Why the check fails.
    pub cause: Option<String>,
    /// Why the records at the name are not as they should be. The node keeps trying.
    pub error: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    /// There is no check.
    Unchecked,
    /// The first check has not ended.
    Starting,
    Passing,
    Failing,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DeregisterQuery {
    pub name: String,
    /// Every type if absent.
    #[serde(rename = "type")]
    pub rtype: Option<String>,
    /// Every value if absent.
    pub value: Option<String>,
}
