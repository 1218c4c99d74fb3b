//! Grants and revocations. The node only carries them: they are signed where the private key is.

use axum::Json;
use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::extract::{Query, State};
use ringdns_core::{NodeId, Write};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::ApiError;
use super::{Api, Shared, off_thread};

/// Who may write, as far as this node knows.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Grants {
    /// Null if every holder of the cluster key may write anywhere.
    pub admin_key: Option<String>,
    pub grants: Vec<NodeGrant>,
    pub revoked: Vec<String>,
    /// Writers whose stored records wait for a grant, or with no administrator, would.
    pub ungranted: Vec<Ungranted>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct NodeGrant {
    pub node: String,
    pub name: String,
    pub quota_bytes: u64,
    /// By all of the node's writes that are held here.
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

/// Writes in their original bytes, each in hex.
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
pub struct DossierQuery {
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

    /// Checks the form and the signature of each.
    pub fn verified(&self) -> anyhow::Result<Vec<Write>> {
        let verify = |digits| Ok(Write::verified(&hex::decode(digits)?)?);
        self.writes.iter().map(verify).collect()
    }
}

pub(super) fn status(api: &Api, id: NodeId) -> TrustStatus {
    let replica = api.node.served.replica.load();
    let policy = replica.policy();
    TrustStatus {
        admin_key: policy.map(|policy| policy.admin_key().to_string()),
        revoked: policy.is_some_and(|policy| policy.revoked().contains(&id)),
        lapse: api.node.trust.lapse.clone(),
        refusing: api.node.trust.latest_refusal(),
    }
}

pub(super) async fn list(State(api): Shared) -> Result<Json<Grants>, ApiError> {
    let replica = api.node.served.replica.load_full();
    off_thread(move || {
        let policy = replica.policy();
        let grants = policy.into_iter().flat_map(|policy| {
            policy.grants().map(|grant| NodeGrant {
                node: grant.node.to_string(),
                name: grant.name.to_string(),
                quota_bytes: grant.quota_bytes,
                used_bytes: replica.used_bytes(grant.node),
                revoked: policy.revoked().contains(&grant.node),
            })
        });
        let revoked = policy.into_iter().flat_map(|policy| policy.revoked());
        let ungranted = |(node, writes): (NodeId, usize)| Ungranted {
            node: node.to_string(),
            writes,
        };
        Ok(Json(Grants {
            admin_key: policy.map(|policy| policy.admin_key().to_string()),
            grants: grants.collect(),
            revoked: revoked.map(NodeId::to_string).collect(),
            ungranted: replica.ungranted().into_iter().map(ungranted).collect(),
        }))
    })
    .await
}

/// A node's writes and grants, for an administrator who is about to revoke it.
pub(super) async fn dossier(
    State(api): Shared,
    query: Result<Query<DossierQuery>, QueryRejection>,
) -> Result<Json<Dossier>, ApiError> {
    let node: NodeId =
        (query?.node.parse()).map_err(|_| ApiError::invalid("a node's id is 32 hex digits"))?;
    let replica = api.node.served.replica.load_full();
    let complete = api.require_all_names("", "").is_ok();
    let signed = off_thread(move || Ok(SignedWrites::new(replica.dossier(node)))).await?;
    Ok(Json(Dossier { signed, complete }))
}

/// Takes grants, revocations and countersigned writes: all of them or none.
pub(super) async fn admit(
    State(api): Shared,
    request: Result<Json<SignedWrites>, JsonRejection>,
) -> Result<Json<Admitted>, ApiError> {
    let Json(signed) = request?;
    let writes = off_thread(move || signed.verified().map_err(ApiError::invalid)).await?;
    let admitted = api.node.writer.transact(|batch| batch.admit(writes));
    let writes = admitted.await??;
    Ok(Json(Admitted { writes }))
}
