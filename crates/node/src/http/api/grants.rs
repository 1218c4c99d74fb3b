//! Grants and revocations. The node only carries them: they are signed where the private key is.

use axum::Json;
use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::extract::{Query, State};
use ringdns_agent::View;
use ringdns_core::NodeId;

use super::error::ApiError;
use super::{Api, Shared, off_thread};
use crate::model::{
    Admitted, Dossier, DossierQuery, Grants, GrantsAndSizes, NodeGrant, SignedWrites, TrustStatus,
    Ungranted,
};

pub(super) fn status(api: &Api, view: &View) -> TrustStatus {
    let (policy, id) = (view.replica.policy(), view.status.ring.id);
    TrustStatus {
        admin_key: policy.map(|policy| policy.admin_key().to_string()),
        revoked: policy.is_some_and(|policy| policy.revoked().contains(&id)),
        lapse: api.node.trust.lapse.clone(),
        refusing: api.node.trust.latest_refusal(),
    }
}

pub(super) async fn list(State(api): Shared) -> Result<Json<GrantsAndSizes>, ApiError> {
    let replica = api.node.view().replica.clone();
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
        let writers = replica.ungranted();
        let sizes = (!writers.is_empty()).then(|| replica.written_bytes());
        let sizes = sizes.into_iter().flatten();
        let sizes = sizes.filter(|(node, _)| writers.contains_key(node));
        let written_bytes = sizes.map(|(node, it)| (node.to_string(), it)).collect();
        let grants = Grants {
            admin_key: policy.map(|policy| policy.admin_key().to_string()),
            grants: grants.collect(),
            revoked: revoked.map(NodeId::to_string).collect(),
            ungranted: writers.into_iter().map(ungranted).collect(),
        };
        Ok(Json(GrantsAndSizes {
            grants,
            written_bytes,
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
    api.node.published.settled().await;
    let view = api.node.view();
    let (replica, complete) = (view.replica.clone(), view.coverage.is_complete());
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
    let admitted = (api.node).write(Vec::new(), |transaction, _| transaction.admit(writes));
    let writes = admitted.await??;
    Ok(Json(Admitted { writes }))
}
