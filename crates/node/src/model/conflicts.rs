//! Why a name is listed as a conflict.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::records::{Conflict, RecordSet};

/// A name at which a merge has hidden or undone something.
// A type of its own, since a field cannot be added to the public `Conflict`.
#[doc(hidden)]
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Conflict")]
pub struct ExplainedConflict {
    #[serde(flatten)]
    pub conflict: Conflict,
    #[serde(default)]
    pub reasons: Vec<ConflictReason>,
}

#[doc(hidden)]
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct ConflictReason {
    /// `lost`, `dhcid`, `ttl`, `dname`, `delegation`, `no_zone`, `no_ns`, `undelegated`,
    /// `no_address`, `too_large`, `too_many` or `several_clients`. More may be added.
    pub kind: String,
    /// What happened, and how to settle it.
    pub message: String,
    /// How many names have records that this name hides.
    pub hidden_names: usize,
    /// The hidden records of the 20 names that were written last.
    pub hidden: Vec<RecordSet>,
}
