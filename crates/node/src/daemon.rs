//! Starting a node, running it, and stopping it cleanly.

use std::future::IntoFuture;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use ringdns_core::{Change, Edit, Name, Repeat, Replica, Write};
use tokio::net::{TcpListener, UnixListener};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::oneshot;

use crate::config::{Config, DEFAULT_HTTP, DEFAULT_PEER, NodeName};
use crate::dns::Dispatcher;
use crate::dns::{DnsConfig, DnsServer, Service};
use crate::engine::trust::{Trust, warn_of_dormant_writes};
use crate::engine::{Engine, Handle, Loaded, Parts};
use crate::http::{Api, Setup};
use crate::model::{Listening, SOA};
use crate::peer::Link;
use crate::peer::discovery::Discovery;
use crate::registry::Own;
use crate::storage::folder::{DataFolder, data_folder};
use crate::storage::store::{Backlog, Store};
use crate::sys::heap;
use crate::sys::socket::{self, ListenError, Stack};

/// How long requests that are under way may take to finish when the node is told to stop.
const STOP_GRACE: Duration = Duration::from_secs(5);
const MAX_BLOCKING_THREADS: usize = 32;

/// Runs a node until SIGTERM or SIGINT.
pub fn run(config: &Config) -> Result<()> {
    config.check()?;
    crate::registry::configured(config)?;
    heap::keep_little_in_reserve();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .enable_all()
        .build()?;
    // Caught from here on, so that a stop during a long start is a clean one too.
    let signals = runtime.block_on(async { StopSignals::catch() })?;

    let folder = DataFolder::open(data_folder(config.data.clone())?)?;
    let engine = start_engine(config, &folder)?;
    let served = runtime.block_on(serve(config, &folder, &engine, signals));
    runtime.shutdown_background();
    engine.stop().and(served)?;
    tracing::info!("stopped");
    Ok(())
}

fn start_engine(config: &Config, folder: &DataFolder) -> Result<Engine> {
    let keyring = folder.keyring(config.key_file.as_deref())?;
    let identity = folder.identity()?;
    let link = Link::bind(config.peer.unwrap_or(DEFAULT_PEER), keyring)?;
    let (trust, empty) = Trust::start(config, folder.path())?;
    let (store, mut stored) = Store::open(&folder.store_path())?;
    let writes = std::mem::take(&mut stored.writes);
    let (mut loaded, superseded) = Loaded::new(empty, writes, config.replicas.into());
    let mut backlog = Backlog::default();
    // After a lapse, what looks superseded is what a revocation would give back.
    if trust.lapse.is_none() {
        backlog.note(superseded);
    }
    warn_of_dormant_writes(&loaded.replica);
    let zones = config.zone.iter().map(|zone| Write::zone_genesis(&zone.0));
    backlog.note(loaded.merge(zones));
    if !config.join.is_empty() && config.key_file.is_none() {
        let folder = folder.path().display();
        tracing::info!(
            "no --key-file was given, so the seeds must use the cluster key in {folder}"
        );
    }
    Engine::start(Parts {
        identity,
        node_key_path: folder.node_key_path(),
        link,
        trust,
        store,
        loaded,
        backlog,
        stored,
        seeds: &config.join,
        timing: config.profile.protocol(),
        replicas: config.replicas.into(),
        lookup_cache: Duration::from_secs(config.lookup_cache_seconds.into()),
    })
}

async fn serve(
    config: &Config,
    folder: &DataFolder,
    engine: &Engine,
    mut signals: StopSignals,
) -> Result<()> {
    let node = &engine.handle;
    for zone in &config.zone {
        revive_zone(node, &zone.0).await;
    }
    let dns = Arc::new(start_dns(config, node)?);
    let http = bind_http(config.http)?;
    let listen = Listening {
        dns: dns.local_addrs().to_vec(),
        peer: node.link.local_addr(),
        http: http.as_ref().map(TcpListener::local_addr).transpose()?,
    };
    let name = config.name.clone().unwrap_or_else(NodeName::of_this_host);
    let first_zone = config.zone[0].0.clone();
    let addresses = crate::sys::interfaces::follow(listen.peer.ip());
    let registrations = folder.registrations_path();
    let own = Own::start(
        config,
        &name,
        registrations,
        node.clone(),
        addresses.clone(),
    )
    .await?;
    let round_ms = config.profile.protocol().round_ms;
    let discovery =
        (!config.no_discovery).then(|| Discovery::start(node.clone(), round_ms, addresses));
    let api = Api::new(
        node.clone(),
        name.to_string(),
        first_zone,
        listen.clone(),
        &dns,
        own,
        discovery,
    );
    if let Some(http) = http {
        crate::http::start(http, &api, config, folder);
    }

    // The control socket comes last: once it answers, everything does.
    let control = UnixListener::from_std(folder.listen()?)?;
    let (drain, draining) = oneshot::channel::<()>();
    let setup = Setup::extension(config, folder.path());
    let control = axum::serve(control, api.control_routes().layer(setup));
    let control = control.with_graceful_shutdown(async { drop(draining.await) });
    let control = tokio::spawn(control.into_future());
    heap::release_free_memory();
    announce(&name, node, folder, &listen);

    tokio::select! {
        signal = signals.next() => tracing::info!("stopping on {signal}"),
        () = node.protocol.left() => tracing::info!("other nodes hold all that this one did"),
        () = engine.failed() => bail!("a thread of the node ended; this is a bug in ringdns"),
    }
    api.stop();
    drop(drain);
    let _ = tokio::time::timeout(STOP_GRACE, control).await;
    Ok(())
}

fn start_dns(config: &Config, node: &Handle) -> Result<DnsServer> {
    let dns = DnsConfig::from_settings(config)?;
    let snapshot = Arc::clone(&node.served.snapshot);
    let service = Service::new(&dns, snapshot, Some(Dispatcher::start(config, node)?));
    let service = service.fetching_from(Arc::clone(&node.lookups));
    Ok(DnsServer::serve(&dns, service)?)
}

/// An address that nobody asked for is not worth refusing to serve DNS over.
fn bind_http(chosen: Option<SocketAddr>) -> Result<Option<TcpListener>> {
    let address = chosen.unwrap_or(DEFAULT_HTTP);
    match socket::listen(address, Stack::Dual) {
        Ok(listener) => Ok(Some(listener)),
        Err(error) if chosen.is_some() => bail!(ListenError::new("HTTP", address, error)),
        Err(error) => {
            tracing::warn!(
                "going on without HTTP, as {address} is not free ({error}); choose another with --http"
            );
            Ok(None)
        }
    }
}

/// A zone that was ended has outlived the write that first creates it, so it needs a new SOA.
async fn revive_zone(node: &Handle, apex: &Name) {
    if node.served.snapshot.load().serial(apex).is_some() {
        return;
    }
    let mut fresh = Replica::new();
    fresh.merge([Write::zone_genesis(apex)]);
    let soa = fresh.view(apex).and_then(|view| view.rrset(SOA).cloned());
    let set = soa.map(|soa| Edit::Set {
        rtype: SOA,
        ttl: Some(soa.ttl),
        rdatas: soa.rdatas,
    });
    let change = Change {
        name: apex.clone(),
        edits: set.into_iter().collect(),
    };
    let written = node
        .writer
        .transact(|batch| batch.apply(&[change], Repeat::Skip));
    match async { anyhow::Ok(written.await??) }.await {
        Ok(_) => tracing::info!("the zone {apex} had no SOA, and was created again"),
        Err(error) => tracing::warn!("cannot create the zone {apex}: {error}"),
    }
}

fn announce(name: &NodeName, node: &Handle, folder: &DataFolder, listen: &Listening) {
    let dns: Vec<_> = listen.dns.iter().map(SocketAddr::to_string).collect();
    tracing::info!(
        id = %node.protocol.report().ring.id,
        dns = %dns.join(","),
        peer = %listen.peer,
        http = listen.http.map(tracing::field::display),
        data = %folder.path().display(),
        names = node.served.replica.load().live_names(),
        "node {name} is serving"
    );
}

struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
}

impl StopSignals {
    fn catch() -> Result<Self> {
        let catch = |kind| signal(kind).context("cannot catch signals");
        Ok(Self {
            terminate: catch(SignalKind::terminate())?,
            interrupt: catch(SignalKind::interrupt())?,
        })
    }

    async fn next(&mut self) -> &'static str {
        tokio::select! {
            _ = self.terminate.recv() => "SIGTERM",
            _ = self.interrupt.recv() => "SIGINT",
        }
    }
}
