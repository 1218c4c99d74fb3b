//! The stream of changes.
//!
//! A watcher holds the last snapshot that it was told of, and is sent how the newest differs. So a
//! slow reader skips states in between, never misses the final one, and no queue grows for it.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use ringdns_core::Name;
use ringdns_dns::{Snapshot, text};
use tokio::sync::{OwnedSemaphorePermit, watch};

use super::error::ApiError;
use super::{Api, Shared, off_thread, record_set};
use crate::model::{HEARTBEAT_INTERVAL, WatchEvent, WatchQuery};

pub(super) const MEDIA_TYPE: &str = "application/x-ndjson";
/// Open streams: well under the HTTP port's limit on connections, so that they cannot take all.
pub(super) const MAX_WATCHERS: usize = 64;
const CHUNK_NAMES: usize = 256;

struct Watcher {
    api: Arc<Api>,
    below: Name,
    changed: watch::Receiver<()>,
    seen: Arc<Snapshot>,
    /// Names in `seen` that have yet to be sent, the next one last.
    unsent: Vec<Name>,
    has_said_ready: bool,
    _permit: OwnedSemaphorePermit,
}

pub(super) async fn watch(
    State(api): Shared,
    query: Result<Query<WatchQuery>, QueryRejection>,
) -> Result<impl IntoResponse, ApiError> {
    let Query(query) = query?;
    if !query.local {
        api.require_all_names("a watch", ", or pass --local for the names held here")
            .await?;
    }
    let below = match &query.name {
        Some(name) => text::parse_typed_name(name, &api.zones())?,
        None => Name::root(),
    };
    let permit = Arc::clone(&api.watchers).try_acquire_owned();
    let busy = |_| ApiError::busy(format!("{MAX_WATCHERS} streams are already open"));
    let mut watcher = Watcher {
        below,
        changed: api.node.published.subscribe(),
        seen: api.node.view().snapshot.clone(),
        unsent: Vec::new(),
        has_said_ready: false,
        _permit: permit.map_err(busy)?,
        api,
    };
    if query.initial {
        watcher.seen = Arc::default();
        watcher.catch_up().await?;
    }
    let chunks = futures_util::stream::unfold(watcher, |mut watcher| async {
        let mut lines = Vec::new();
        for event in watcher.next_events().await? {
            serde_json::to_writer(&mut lines, &event).ok()?;
            lines.push(b'\n');
        }
        Some((Ok::<_, Infallible>(lines), watcher))
    });
    Ok(([(CONTENT_TYPE, MEDIA_TYPE)], Body::from_stream(chunks)))
}

impl Watcher {
    /// Waits for the next events to send. `None` once the node is stopping.
    async fn next_events(&mut self) -> Option<Vec<WatchEvent>> {
        let heartbeat = tokio::time::Instant::now() + HEARTBEAT_INTERVAL;
        let mut stopping = self.api.stopping.subscribe();
        while self.unsent.is_empty() {
            if !std::mem::replace(&mut self.has_said_ready, true) {
                return Some(vec![WatchEvent::Ready]);
            }
            tokio::select! {
                changed = self.changed.changed() => changed.ok()?,
                () = tokio::time::sleep_until(heartbeat) => return Some(vec![WatchEvent::Heartbeat]),
                _ = stopping.wait_for(|is_stopping| *is_stopping) => return None,
            }
            self.catch_up().await.ok()?;
        }
        let chunk = self.unsent.len().saturating_sub(CHUNK_NAMES)..;
        let change = |name: Name| {
            let rrsets = self.seen.rrsets(&name);
            WatchEvent::Change {
                name: name.to_string(),
                records: rrsets.iter().map(|set| record_set(&name, set)).collect(),
            }
        };
        Some(self.unsent.drain(chunk).rev().map(change).collect())
    }

    async fn catch_up(&mut self) -> Result<(), ApiError> {
        let newest = self.api.node.view().snapshot.clone();
        let older = std::mem::replace(&mut self.seen, Arc::clone(&newest));
        let below = self.below.clone();
        let names = off_thread(move || {
            let mut names = newest.names_changed_since(&older);
            names.retain(|name| name.is_within(&below));
            names.sort_unstable_by(|a, b| b.canonical_cmp(a));
            Ok(names)
        });
        self.unsent = names.await?;
        Ok(())
    }
}
