//! Rotating the cluster key. These routes carry a secret, so only the control socket has them.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use ringdns_core::Member;

use super::error::ApiError;
use super::{Api, Shared, off_thread};
use crate::engine::Handle;
use crate::model::{AddKey, KeyStatus, PeerKey, RetireKeys};
use crate::storage::keyring::{KeyId, Keyring};
use crate::storage::secret::Secret;

/// Peers that seem to lack the newest key are asked this often, and this far apart.
const GREETINGS: usize = 4;
const GREETING_GAP: Duration = Duration::from_millis(250);

/// The peers that have not shown the newest key. Leaves out an address that only a node record
/// names, if its node has shown that key from another, as one with several interfaces or behind NAT
/// does.
fn peers_behind(node: &Handle) -> Vec<(SocketAddr, Option<KeyId>)> {
    let mut behind = node.link.peers_behind();
    if behind.iter().all(|(_, key)| key.is_some()) {
        return behind;
    }
    let known = (node.protocol).inspect(|core| (Vec::from_iter(core.links()), core.contacts()));
    let (links, contacts) = known.unwrap_or_default();
    let is_behind = |address| behind.iter().any(|(other, _)| *other == address);
    let proven = links.iter().filter(|link| !is_behind(link.contact.addr));
    let proven: BTreeSet<_> = proven.map(|link| link.contact.id).collect();
    let members = node.served.replica.load().members();
    behind.retain(|(address, key)| {
        let is_there = |member: &&Member| {
            member.peer_port == Some(address.port()) && member.addresses.contains(&address.ip())
        };
        let mut there = members.iter().filter(is_there).peekable();
        let is_spare = there.peek().is_some() && there.all(|member| proven.contains(&member.id));
        key.is_some() || !is_spare || contacts.iter().any(|contact| contact.addr == *address)
    });
    behind
}

pub(super) fn status(node: &Handle) -> KeyStatus {
    let ring = node.link.keyring();
    let peer_key = |(address, key): (SocketAddr, Option<_>)| PeerKey {
        address,
        key: key.map(hex::encode),
    };
    KeyStatus {
        newest: hex::encode(ring.newest()),
        old: ring.ids().skip(1).map(hex::encode).collect(),
        behind: peers_behind(node).into_iter().map(peer_key).collect(),
    }
}

/// The status after asking the peers that seem to lack the newest key, since an idle one may have
/// taken it without sending anything.
async fn fresh_status(node: &Handle) -> KeyStatus {
    for _ in 0..GREETINGS {
        if !node.link.greet_peers_behind() {
            break;
        }
        tokio::time::sleep(GREETING_GAP).await;
    }
    status(node)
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
    let admin_key = api
        .node
        .served
        .replica
        .load()
        .policy()
        .map(|it| it.admin_key());
    if admin_key.is_some() && request.secret.parse().ok() == admin_key {
        return Err(ApiError::invalid(
            "that is the administrator's public key, which is no secret; use `ringdns keygen`",
        ));
    }
    change(&api, move |ring| ring.add(&secret)).await
}

pub(super) async fn retire(
    State(api): Shared,
    request: Result<Json<RetireKeys>, JsonRejection>,
) -> Result<Json<KeyStatus>, ApiError> {
    if !request?.force {
        let behind = fresh_status(&api.node).await.behind;
        let behind: Vec<_> = behind.iter().map(|peer| peer.address.to_string()).collect();
        if !behind.is_empty() {
            return Err(ApiError::invalid(format!(
                "nothing was retired, as these peers have not shown the newest key: {}. Run \
                 `ringdns key add` on them, or pass --force to shut them out until that is done",
                behind.join(", ")
            )));
        }
    }
    let retire = |ring: &mut Keyring| {
        ring.retire_old_keys();
        Ok(())
    };
    change(&api, retire).await
}

async fn change(
    api: &Api,
    edit: impl FnOnce(&mut Keyring) -> anyhow::Result<()> + Send + 'static,
) -> Result<Json<KeyStatus>, ApiError> {
    let link = Arc::clone(&api.node.link);
    let explain = |error: anyhow::Error| ApiError::invalid(format!("{error:#}"));
    off_thread(move || link.change_keys(edit).map_err(explain)).await?;
    Ok(Json(fresh_status(&api.node).await))
}
