//! Who may write: grants, revocations and signed writes.

use std::collections::BTreeMap;

use ringdns_core::Write;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Who may write, as far as this node knows.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Grants {
    /// Null if every holder of the cluster key may write anywhere.
    pub admin_key: Option<String>,
    pub grants: Vec<NodeGrant>,
    pub revoked: Vec<String>,
    /// Writers whose stored records are quarantined until a grant covers them. With no
    /// administrator: those whose records would be.
    pub ungranted: Vec<Ungranted>,
}

/// Who may write, and how much each node has written.
#[doc(hidden)]
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Grants")]
pub struct GrantsAndSizes {
    #[serde(flatten)]
    pub grants: Grants,
    /// For each ungranted writer, the size of all its writes that are here.
    #[serde(default)]
    pub written_bytes: BTreeMap<String, u64>,
}

/// One node's right to write a name and all below it.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct NodeGrant {
    pub node: String,
    pub name: String,
    pub quota_bytes: u64,
    /// The size of all of the node's writes that are held here.
    pub used_bytes: u64,
    pub revoked: bool,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Ungranted {
    pub node: String,
    pub writes: usize,
}

/// The part of the status that concerns who may write.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct TrustStatus {
    pub admin_key: Option<String>,
    /// Whether this node has been revoked.
    pub revoked: bool,
    /// Set if the node had an administrator's key, and was started without one.
    pub lapse: Option<String>,
    /// The last write from a peer that was refused, if that was within a minute.
    pub refusing: Option<String>,
}

/// Signed writes in their original bytes, each in hex.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct SignedWrites {
    pub writes: Vec<String>,
}

/// One node's writes, and the grants that they were made under.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Dossier {
    #[serde(flatten)]
    pub signed: SignedWrites,
    /// False on a node that holds only a share of the names.
    pub complete: bool,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct DossierQuery {
    /// A node's id.
    pub node: String,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Admitted {
    /// How many writes came into force.
    pub writes: usize,
}

impl SignedWrites {
    pub fn new<'a>(writes: impl IntoIterator<Item = &'a Write>) -> Self {
        let encode = |write: &Write| hex::encode(write.as_bytes());
        let writes = writes.into_iter().map(encode).collect();
        Self { writes }
    }

    /// Decodes the writes, and checks the form and the signature of each.
    pub fn verified(&self) -> anyhow::Result<Vec<Write>> {
        let verify = |digits| Ok(Write::verified(&hex::decode(digits)?)?);
        self.writes.iter().map(verify).collect()
    }
}
