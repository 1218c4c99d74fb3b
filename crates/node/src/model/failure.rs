//! How the API reports an error.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The body of every response that is not a success.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Failure {
    /// For programs: `invalid`, `not_found`, `too_large`, `busy`, `storage`, `stopping`,
    /// `refused`, `unreachable`, `incomplete`, `unauthorized`, `forbidden`, `not_ready` or
    /// `internal`.
    pub code: String,
    /// For people.
    pub error: String,
}
