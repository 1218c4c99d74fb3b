//! The control API: JSON over HTTP, under `/v1/`.

mod changes;
mod conflicts;
mod error;
mod grants;
mod import;
mod keys;
mod maintenance;
mod members;
mod metrics;
mod paging;
mod placement;
mod records;
mod registrations;
mod ring;
mod routes;
mod search;
mod settle;
mod status;
mod watch;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use ringdns_core::{Name, RRset};
use ringdns_dns::{Snapshot, text};

use crate::dns::DnsServer;
use crate::engine::Handle;
use crate::model::*;
use crate::sys::interfaces::Addresses;
use error::ApiError;
pub(crate) use maintenance::Setup;
use paging::Listings;
use routes::Routes;

/// Every route of the API, with its OpenAPI description.
#[rustfmt::skip]
fn routes() -> Routes {
    let mut routes = Routes::new();
    routes.get("/v1/status", status::full_status, "The node's place in the ring, and what it holds")
        .gives::<crate::model::status::FullStatus>();
    routes.get("/v1/records", records::list, "The records of a name, of a zone, or of all zones")
        .query::<RecordsQuery>().gives::<Page<RecordSet>>();
    routes.get("/v1/conflicts", conflicts::list, "What merges have hidden or undone")
        .query::<PageQuery>().gives::<Page<ExplainedConflict>>();
    routes.get("/v1/export", records::export, "A zone as a sorted zone file")
        .query::<ExportQuery>().gives_text();
    routes.post("/v1/changes", changes::change, "Set, add and remove records, all or none")
        .takes::<ChangeRequest>().gives::<Changed>();
    routes.post("/v1/import", import::import, "Load a zone file or a hosts file, all or nothing")
        .query::<ImportQuery>().takes_file("text/plain", import::BODY_LIMIT).gives::<Imported>();
    routes.get("/v1/members", members::members, "The nodes, and which of them are in reach")
        .gives::<Members>();
    routes.get("/v1/registrations", registrations::list, "This node's live records and their health")
        .gives::<Vec<Registered>>();
    routes.post("/v1/registrations", registrations::register, "Register a live record")
        .takes::<Registration>().gives::<Registered>();
    routes.delete("/v1/registrations", registrations::deregister, "End registrations of this node")
        .query::<DeregisterQuery>().gives::<Vec<Registered>>();
    routes.get("/v1/trace", placement::trace, "Look a name up, and give the path round the ring")
        .query::<TraceQuery>().gives::<Trace>();
    routes.post("/v1/leave", placement::leave, "Hand all records to other nodes, and stop")
        .gives::<placement::Left>();
    routes.post("/v1/accept-loss", placement::accept_loss, "Give up on names that are out of reach")
        .gives::<Placement>();
    routes.get("/v1/keys", keys::list, "The ids of the cluster keys, and who lacks the newest")
        .socket_only().gives::<KeyStatus>();
    routes.post("/v1/keys", keys::add, "Take a new cluster key")
        .socket_only().takes::<AddKey>().gives::<KeyStatus>();
    routes.post("/v1/keys/retire", keys::retire, "Stop accepting the old cluster keys")
        .socket_only().takes::<RetireKeys>().gives::<KeyStatus>();
    routes.post("/v1/doctor", maintenance::examine, "Test the node, its host and the paths to its peers")
        .socket_only().takes::<doctor::Request>().gives::<Vec<doctor::Finding>>();
    routes.get("/v1/backup", maintenance::back_up, "The store and the secret keys, as a tar file")
        .socket_only().gives_as::<String>(maintenance::BACKUP_MEDIA_TYPE);
    routes.get("/v1/search", search::search, "Records held here whose name or value has some text")
        .query::<search::SearchQuery>().gives::<Page<RecordSet>>();
    routes.post("/v1/conflicts/settle", settle::settle, "Pick one side of a conflict")
        .takes::<settle::SettleRequest>().gives::<settle::Settled>();
    routes.get("/v1/watch", watch::watch, "An endless stream of changes, one JSON value a line")
        .query::<WatchQuery>().gives_as::<WatchEvent>(watch::MEDIA_TYPE);
    routes.get("/v1/ring", ring::ring, "The peers that answer, and those that are lost")
        .gives::<Ring>();
    routes.get("/v1/history", ring::history, "The latest splits and merges, the newest first")
        .gives::<Vec<RingEvent>>();
    routes.get("/v1/traffic", metrics::traffic, "Query counts of the last ten minutes")
        .gives::<Vec<metrics::Sample>>();
    routes.get("/v1/grants", grants::list, "Who may write")
        .gives::<GrantsAndSizes>();
    routes.post("/v1/grants", grants::admit, "Take an administrator's signed writes, all or none")
        .takes::<SignedWrites>().gives::<Admitted>();
    routes.get("/v1/dossier", grants::dossier, "One node's signed writes, and the grants to it")
        .query::<DossierQuery>().gives::<Dossier>();
    routes.get("/metrics", metrics::metrics, "Counters in Prometheus's text format")
        .public().gives_text();
    routes.get("/healthz", status::health, "Succeeds while the node runs")
        .public().gives_text();
    routes.get("/readyz", status::readiness, "Succeeds while the node answers and takes writes")
        .public().gives_text();
    routes
}

/// What the routes share.
pub(crate) struct Api {
    node: Handle,
    name: String,
    /// The zone that relative names belong to.
    first_zone: Name,
    listen: Listening,
    listings: Listings,
    conflict_listings: Listings<ringdns_core::internal::Conflict>,
    /// The addresses that discovery follows, if it is on.
    discovery: Option<Addresses>,
    meter: Arc<metrics::Meter>,
    watchers: Arc<tokio::sync::Semaphore>,
    stopping: tokio::sync::watch::Sender<bool>,
}

type Shared = State<Arc<Api>>;

impl Api {
    pub(crate) fn new(
        node: Handle,
        name: String,
        first_zone: Name,
        listen: Listening,
        dns: &Arc<DnsServer>,
        discovery: Option<Addresses>,
    ) -> Arc<Self> {
        Arc::new(Self {
            node,
            name,
            first_zone,
            listen,
            listings: Listings::default(),
            conflict_listings: Listings::default(),
            discovery,
            meter: metrics::Meter::start(dns),
            watchers: Arc::new(tokio::sync::Semaphore::new(watch::MAX_WATCHERS)),
            stopping: tokio::sync::watch::Sender::new(false),
        })
    }

    /// Every route. They check no credentials, so serve them only to those who may write.
    pub(crate) fn control_routes(self: &Arc<Self>) -> Router {
        let (private, public) = self.routers();
        public
            .merge(private)
            .layer(axum::Extension(routes::ViaSocket))
    }

    /// The private routes, which need the token on the HTTP port, and the public ones.
    pub(crate) fn routers(self: &Arc<Self>) -> (Router, Router) {
        routes().finish(self)
    }

    /// Ends the streams, which would otherwise hold up a clean stop.
    pub(crate) fn stop(&self) {
        self.stopping.send_replace(true);
    }

    /// Whether a host name is this node's own, or one that only the cluster can give out.
    pub(crate) fn is_own_name(&self, host: &str) -> bool {
        let snapshot = self.node.view().snapshot.clone();
        let has_records = |name: Name| !snapshot.rrsets(&name).is_empty();
        host.eq_ignore_ascii_case(&self.name) || Name::from_dotted(host).is_ok_and(has_records)
    }

    /// The zones that typed names are read against: the first zone, then the others in order.
    fn zones(&self) -> Vec<Name> {
        let snapshot = self.node.view().snapshot.clone();
        let others = snapshot.zones().filter(|zone| **zone != self.first_zone);
        let mut zones: Vec<Name> = others.cloned().collect();
        zones.sort_unstable();
        zones.insert(0, self.first_zone.clone());
        zones
    }

    /// A served zone by its full name, with or without the last dot.
    fn served_zone(&self, text: &str) -> Result<Name, ApiError> {
        let zone = text::parse_name(text, &Name::root())?;
        match self.node.view().snapshot.serial(&zone) {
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
