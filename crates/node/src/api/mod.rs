//! The control API: JSON over HTTP, under `/v1/`.

mod changes;
mod error;
mod import;
mod paging;
mod placement;
mod records;
mod status;
mod types;

use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::routing::{get, post};
use ringdns_core::{Name, RRset};
use ringdns_dns::{Snapshot, text};

use crate::SOA;
use crate::engine::Handle;
use error::ApiError;
use paging::Listings;
pub use placement::{Placement, Stretch, Trace, TraceHop, TraceQuery};
pub use types::*;

const MAX_BODY_BYTES: usize = 16 << 20;

/// What the routes share.
pub(crate) struct Api {
    node: Handle,
    name: String,
    /// Relative names belong to it.
    first_zone: Name,
    listen: Listening,
    listings: Listings,
}

type Shared = State<Arc<Api>>;

impl Api {
    pub(crate) fn new(
        node: Handle,
        name: String,
        first_zone: Name,
        listen: Listening,
    ) -> Arc<Self> {
        Arc::new(Self {
            node,
            name,
            first_zone,
            listen,
            listings: Listings::default(),
        })
    }

    /// Every route. They check no credentials, so serve them only to those who may write.
    pub(crate) fn control_routes(self: &Arc<Self>) -> Router {
        Router::new()
            .route("/v1/status", get(status::status))
            .route("/v1/records", get(records::list))
            .route("/v1/conflicts", get(records::conflicts))
            .route("/v1/export", get(records::export))
            .route("/v1/trace", get(placement::trace))
            .route("/v1/leave", post(placement::leave))
            .route("/v1/accept-loss", post(placement::accept_loss))
            .route("/v1/changes", post(changes::change))
            .route("/v1/import", post(import::import).layer(import::BODY_LIMIT))
            .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
            .with_state(Arc::clone(self))
            .merge(self.public_routes())
    }

    /// The routes that tell a stranger nothing.
    pub(crate) fn public_routes(self: &Arc<Self>) -> Router {
        Router::new()
            .route("/healthz", get(status::health))
            .with_state(Arc::clone(self))
    }

    /// The zones that typed names are read against: the first zone, then the others in order.
    fn zones(&self) -> Vec<Name> {
        let snapshot = self.node.served.snapshot.load();
        let others = snapshot.zones().filter(|zone| **zone != self.first_zone);
        let mut zones: Vec<Name> = others.cloned().collect();
        zones.sort_unstable();
        zones.insert(0, self.first_zone.clone());
        zones
    }

    /// A served zone by its full name, with or without the last dot.
    fn served_zone(&self, text: &str) -> Result<Name, ApiError> {
        let zone = text::parse_name(text, &Name::root())?;
        match self.node.served.snapshot.load().serial(&zone) {
            Some(_) => Ok(zone),
            None => Err(ApiError::not_found(format!(
                "{zone} is not a zone here; `ringdns status` lists the zones"
            ))),
        }
    }
}

/// What is served at a name, of one type or of all.
fn record_sets(snapshot: &Snapshot, name: &Name, rtype: Option<u16>) -> Vec<RecordSet> {
    let rrsets = snapshot.rrsets(name);
    let is_wanted = |rrset: &&RRset| rtype.is_none_or(|rtype| rtype == rrset.rtype);
    let wanted = rrsets.iter().filter(is_wanted);
    wanted.map(|rrset| record_set(name, rrset)).collect()
}

fn record_set(name: &Name, rrset: &RRset) -> RecordSet {
    let format = |rdata: &Vec<u8>| text::format_rdata(rrset.rtype, rdata);
    RecordSet {
        name: name.to_string(),
        rtype: text::type_name(rrset.rtype).into_owned(),
        ttl: rrset.ttl,
        values: rrset.rdatas.iter().map(format).collect(),
    }
}

/// Runs work that grows with the records or the request, where it holds up no other request.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, ApiError> + Send + 'static,
) -> Result<T, ApiError> {
    let finished = tokio::task::spawn_blocking(work).await;
    finished.unwrap_or_else(|error| Err(ApiError::internal(error)))
}
