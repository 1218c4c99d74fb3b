//! What the doctor is asked, and what it finds.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The longest that a caller may ask to wait for each kind of reply.
pub const MAX_WAIT_SECONDS: u64 = 60;

#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "DoctorRequest")]
pub struct Request {
    /// Nodes to test, as `HOST[:PORT]`, before the seeds and the known peers.
    pub peers: Vec<String>,
    pub wait_seconds: Option<u64>,
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Ok,
    Warning,
    Problem,
}

/// One result of the doctor's examination.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Finding {
    pub severity: Severity,
    /// A stable name for scripts, such as `wrong-key`.
    pub code: String,
    pub cause: String,
    pub cure: Option<String>,
}
