//! Rotating the cluster key. These routes carry a secret, so only the control socket has them.

use std::net::SocketAddr;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use ringdns_agent::{KeyChange, SecretKey, WriteError};

use super::error::ApiError;
use super::{Api, Shared};
use crate::engine::Handle;
use crate::model::{AddKey, KeyStatus, PeerKey, RetireKeys};
use crate::storage::secret::Secret;

/// Peers that have not answered a poll are asked this often, and this far apart.
const GREETINGS: usize = 4;
const GREETING_GAP: Duration = Duration::from_millis(250);

pub(super) async fn status(node: &Handle) -> KeyStatus {
    let ring = node.transport.keyring();
    let behind = match ring.ids().len() {
        1 => None,
        _ => node.ask(|agent, _| agent.peers_behind()).await.ok(),
    };
    let behind = behind.map_or(Vec::new(), |it| it.list(&node.view().replica));
    let peer_key = |(address, key): (SocketAddr, Option<_>)| PeerKey {
        address,
        key: key.map(hex::encode),
    };
    KeyStatus {
        newest: hex::encode(ring.newest()),
        old: ring.ids().skip(1).map(hex::encode).collect(),
        behind: behind.into_iter().map(peer_key).collect(),
    }
}

/// Asks the peers for their keys, since an idle one may have changed them without a word.
async fn poll(node: &Handle) {
    node.tell(|agent, now_ms| agent.start_key_poll(now_ms));
    for _ in 0..GREETINGS {
        let greeted = node.ask(|agent, now_ms| agent.greet_peers_behind(now_ms));
        if greeted.await != Ok(true) {
            break;
        }
        tokio::time::sleep(GREETING_GAP).await;
    }
}

async fn fresh_status(node: &Handle) -> KeyStatus {
    poll(node).await;
    status(node).await
}

pub(super) async fn list(State(api): Shared) -> Json<KeyStatus> {
    Json(fresh_status(&api.node).await)
}

pub(super) async fn add(
    State(api): Shared,
    request: Result<Json<AddKey>, JsonRejection>,
) -> Result<Json<KeyStatus>, ApiError> {
    // A parser's own words might quote the key.
    let request = request.map_err(|_| ApiError::invalid(r#"the body must be {"secret": KEY}"#))?;
    let secret = Secret::parse(&request.secret)
        .map_err(|cause| ApiError::invalid(format!("that is no key: {cause}")))?;
    let admin_key = api.node.view().replica.policy().map(|it| it.admin_key());
    if admin_key.is_some() && request.secret.parse().ok() == admin_key {
        return Err(ApiError::invalid(
            "that is the administrator's public key, which is no secret; use `ringdns keygen`",
        ));
    }
    change(&api, KeyChange::Add(SecretKey(secret.0))).await
}

pub(super) async fn retire(
    State(api): Shared,
    request: Result<Json<RetireKeys>, JsonRejection>,
) -> Result<Json<KeyStatus>, ApiError> {
    if request?.force {
        return change(&api, KeyChange::RetireOld).await;
    }
    poll(&api.node).await;
    let behind = api.node.ask(|agent, _| agent.peers_behind()).await;
    let behind = behind.map_err(|_| WriteError::Stopping)?;
    let retirement = behind.retirement(&api.node.view().replica);
    change(&api, retirement.map_err(ApiError::invalid)?).await
}

async fn change(api: &Api, change: KeyChange) -> Result<Json<KeyStatus>, ApiError> {
    let changed = api.node.change_keys(change).await;
    changed.map_err(ApiError::invalid)?;
    Ok(Json(fresh_status(&api.node).await))
}
