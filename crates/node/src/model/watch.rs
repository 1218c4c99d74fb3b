//! The stream of changes.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::RecordSet;

/// How long a stream stays silent at most, so that each end notices when the other has gone.
pub const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(15);

#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct WatchQuery {
    /// Only this name and the names below it.
    pub name: Option<String>,
    /// Begin with the records that there are now.
    pub initial: bool,
    /// Only what this node holds, even if that is not all.
    pub local: bool,
}

/// One line of the stream. Skip events of kinds that you do not know.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "event", rename_all = "lowercase")]
pub enum WatchEvent {
    /// All that the name now has; nothing if it was removed.
    Change {
        name: String,
        records: Vec<RecordSet>,
    },
    /// Sent once, after the initial records. Every later change will be reported.
    Ready,
    Heartbeat,
}
