//! Listing, changing and importing records.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The most names that one page covers.
pub const MAX_PAGE_NAMES: usize = 10_000;

/// Part of a list. While `next` is not null, pass it as `cursor` to get the rest.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "{T}Page")]
pub struct Page<T> {
    pub items: Vec<T>,
    pub next: Option<String>,
    /// Why the items may be out of date.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

impl<T> Page<T> {
    pub(crate) fn flat_map<I: IntoIterator>(self, expand: impl FnMut(T) -> I) -> Page<I::Item> {
        Page {
            items: self.items.into_iter().flat_map(expand).collect(),
            next: self.next,
            warning: self.warning,
        }
    }
}

/// The records of one type at one name. Each value is zone-file text.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RecordSet {
    pub name: String,
    #[serde(rename = "type")]
    pub rtype: String,
    pub ttl: u32,
    pub values: Vec<String>,
}

/// A name at which concurrent writes could not all be served.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Conflict {
    pub name: String,
    pub served: Vec<RecordSet>,
    pub losers: Vec<LostRecordSet>,
}

/// Records that lost to a concurrent write, and are not served.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct LostRecordSet {
    #[serde(flatten)]
    pub records: RecordSet,
    /// The id of the node that took the write.
    pub writer: String,
    /// Milliseconds since 1970, if the writers' clocks were right.
    pub stamp_ms: u64,
}

/// The query of a list of records. `name` and `zone` exclude each other.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordsQuery {
    pub zone: Option<String>,
    pub name: Option<String>,
    #[serde(rename = "type")]
    pub rtype: Option<String>,
    /// How many names a page covers at most.
    pub limit: Option<usize>,
    pub cursor: Option<String>,
    /// Only what this node holds, even if that is not all.
    #[serde(default)]
    pub local: bool,
}

#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PageQuery {
    pub limit: Option<usize>,
    pub cursor: Option<String>,
    /// Only what this node holds, even if that is not all.
    #[serde(default)]
    pub local: bool,
}

#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExportQuery {
    /// The node's first zone if absent.
    pub zone: Option<String>,
    /// Only what this node holds, even if that is not all.
    #[serde(default)]
    pub local: bool,
}

/// The query of an import, whose body is a zone file or a hosts file.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ImportQuery {
    /// The origin of relative names; the node's first zone if absent.
    pub zone: Option<String>,
    /// Also remove what else the imported zones hold.
    pub replace: bool,
    pub dry_run: bool,
}

/// What an import did, or in a dry run would do.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Imported {
    pub dry_run: bool,
    /// How many distinct records the import holds.
    pub records: usize,
    /// How many names were written.
    pub writes: usize,
    /// In records. One whose TTL changes counts as added and as removed.
    pub added: usize,
    pub removed: usize,
    /// In a dry run, the first record sets that would change. One with no values would go.
    pub preview: Vec<RecordSet>,
    pub warnings: Vec<String>,
}

/// Changes that are applied in order, and all or none.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ChangeRequest {
    pub changes: Vec<RecordChange>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordChange {
    pub op: Operation,
    pub name: String,
    /// Only `remove` may leave it out, and then takes every type.
    #[serde(rename = "type")]
    pub rtype: Option<String>,
    pub ttl: Option<u32>,
    /// Only `remove` may leave them out, and then takes every value.
    #[serde(default)]
    pub values: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Operation {
    Set,
    Add,
    Remove,
}

/// The result of a change request.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Changed {
    /// How many names were written.
    pub writes: usize,
    /// What is now served for the names and types that the request named.
    pub records: Vec<RecordSet>,
    /// Says so if earlier writes to the names may be out of reach, or a zone's serial steps back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}
