//! Starting a node, running it, and stopping it cleanly.

use std::future::IntoFuture;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use ringdns_agent::{Instance, Settings, Stored};
use tokio::net::{TcpListener, UnixListener};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{mpsc, oneshot};

use crate::config::{Config, DEFAULT_HTTP, DEFAULT_PEER, NodeName};
use crate::dns::{Dispatcher, DnsConfig, DnsServer, Service, Source};
use crate::engine::trust::Trust;
use crate::engine::{Engine, Handle, Parts};
use crate::http::{Api, Setup};
use crate::model::Listening;
use crate::peer::{Transport, discovery};
use crate::registry;
use crate::storage::folder::{self, DataFolder, data_folder};
use crate::storage::serials::SerialFile;
use crate::storage::store::Store;
use crate::sys::heap;
use crate::sys::interfaces::{self, Addresses};
use crate::sys::socket::{self, ListenError, Stack};

/// How long requests that are under way may take to finish when the node is told to stop.
const STOP_GRACE: Duration = Duration::from_secs(5);
const MAX_BLOCKING_THREADS: usize = 32;
const THREAD_ENDED: &str = "a thread of the node ended; this is a bug in ringdns";

/// Runs a node until SIGTERM or SIGINT.
pub fn run(config: &Config) -> Result<()> {
    config.check()?;
    let registrations = registry::configured(config)?;
    heap::keep_little_in_reserve();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .enable_all()
        .build()?;
    // Caught from here on, so that a stop during a long start is a clean one too.
    let signals = runtime.block_on(async { StopSignals::catch() })?;

    let folder = DataFolder::open(data_folder(config.data.clone())?)?;
    let name = config.name.clone().unwrap_or_else(NodeName::of_this_host);
    let (engine, addresses) =
        runtime.block_on(async { start_engine(config, &name, registrations, &folder) })?;
    let served = runtime.block_on(serve(config, &name, &folder, &engine, addresses, signals));
    runtime.shutdown_background();
    engine.stop().and(served)?;
    tracing::info!("stopped");
    Ok(())
}

/// Starts the node from its settings and its data folder. Also returns the host's addresses.
fn start_engine(
    config: &Config,
    name: &NodeName,
    registrations: Vec<Instance>,
    folder: &DataFolder,
) -> Result<(Engine, Addresses)> {
    let key_file = config.key_file.as_deref();
    let keyring = Arc::new(folder.keyring(key_file)?);
    let identity = folder.identity()?;
    let transport = Transport::bind(config.peer.unwrap_or(DEFAULT_PEER), Arc::clone(&keyring))?;
    let (trust, replica) = Trust::start(config, folder.path());
    let (store, contents) = Store::open(&folder.store_path())?;
    let stored = Stored {
        identity,
        keyring,
        replica,
        writes: contents.writes,
        contacts: contents.peers,
        coverage: contents.coverage,
        address_book: contents.address_book,
        registrations: registry::stored(&folder.registrations_path())?,
        past: folder::past(folder.path(), key_file, contents.history)?,
    };

    let mut addresses = interfaces::follow(transport.local_addr().ip());
    let mut protocol = config.profile.protocol();
    protocol.replicas = config.replicas.into();
    let settings = Settings {
        protocol,
        zones: config.zone.iter().map(|zone| zone.0.clone()).collect(),
        node_name: Some(registry::node_name(&name.to_string(), &config.zone[0].0)?),
        peer: transport.local_addr(),
        advertise: config.advertise.clone(),
        addresses: addresses.borrow_and_update().clone(),
        registrations,
        has_seeds: !config.join.is_empty(),
        keeps_superseded: trust.lapse.is_some(),
    };
    if settings.has_seeds && key_file.is_none() {
        let folder = folder.path().display();
        tracing::info!(
            "no --key-file was given, so the seeds must use the cluster key in {folder}"
        );
    }
    let (checks, wanted_checks) = mpsc::unbounded_channel();
    let refusal = store.refusal();
    let engine = Engine::start(Parts {
        settings,
        stored,
        store,
        serials: SerialFile::open(folder.path()),
        files: folder.state_files(key_file),
        transport,
        trust,
        seeds: &config.join,
        lookup_cache: Duration::from_secs(config.lookup_cache_seconds.into()),
        checks,
    })?;
    if let Some(cause) = refusal {
        (engine.handle).tell(|agent, now_ms| agent.note_store_error(now_ms, cause));
    }
    tokio::spawn(registry::run_checks(wanted_checks, engine.handle.clone()));
    tokio::spawn(report_addresses(addresses.clone(), engine.handle.clone()));
    Ok((engine, addresses))
}

async fn report_addresses(mut addresses: Addresses, node: Handle) {
    while addresses.changed().await.is_ok() {
        let now = addresses.borrow_and_update().clone();
        node.tell(move |agent, now_ms| agent.set_addresses(now_ms, &now));
    }
}

async fn serve(
    config: &Config,
    name: &NodeName,
    folder: &DataFolder,
    engine: &Engine,
    addresses: Addresses,
    mut signals: StopSignals,
) -> Result<()> {
    let node = &engine.handle;
    let dns = Arc::new(start_dns(config, node)?);
    let http = bind_http(config.http)?;
    let listen = Listening {
        dns: dns.local_addrs().to_vec(),
        peer: node.transport.local_addr(),
        http: http.as_ref().map(TcpListener::local_addr).transpose()?,
    };
    let control = folder.listen()?.map(UnixListener::from_std).transpose()?;
    // Nothing can fail the start from here on, and the ports are open for checks of the node itself.
    engine.begin();
    tokio::select! {
        () = node.ready() => {}
        () = engine.failed() => bail!(THREAD_ENDED),
    }

    let discovering = (!config.no_discovery).then_some(addresses);
    if let Some(addresses) = discovering.clone() {
        let node = node.clone();
        let report = move |report| node.report_discovery(report);
        tokio::spawn(discovery::follow(addresses, report));
    }
    let api = Api::new(
        node.clone(),
        name.to_string(),
        config.zone[0].0.clone(),
        listen.clone(),
        &dns,
        discovering,
    );
    if let Some(http) = http {
        crate::http::start(http, &api, config, folder);
    }

    // The control socket is served last: once it answers, everything does.
    let (drain, draining) = oneshot::channel::<()>();
    let setup = Setup::extension(config, folder.path());
    let control = control.map(|listener| {
        let control = axum::serve(listener, api.control_routes().layer(setup));
        let control = control.with_graceful_shutdown(async { drop(draining.await) });
        tokio::spawn(control.into_future())
    });
    heap::release_free_memory();
    announce(name, node, folder, &listen);

    tokio::select! {
        signal = signals.next() => tracing::info!("stopping on {signal}"),
        () = node.left() => tracing::info!("other nodes hold all that this one did"),
        () = engine.failed() => bail!(THREAD_ENDED),
    }
    api.stop();
    drop(drain);
    if let Some(control) = control {
        let _ = tokio::time::timeout(STOP_GRACE, control).await;
    }
    Ok(())
}

fn start_dns(config: &Config, node: &Handle) -> Result<DnsServer> {
    let dns = DnsConfig::from_settings(config)?;
    let dispatcher = Dispatcher::start(config, node)?;
    let service = Service::new(&dns, Source::Node(node.clone()), Some(dispatcher));
    Ok(DnsServer::serve(&dns, service)?)
}

/// Opens the HTTP port. If the default address is taken, the node goes on without HTTP.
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

fn announce(name: &NodeName, node: &Handle, folder: &DataFolder, listen: &Listening) {
    let dns: Vec<_> = listen.dns.iter().map(SocketAddr::to_string).collect();
    let view = node.view();
    tracing::info!(
        id = %view.status.ring.id,
        dns = %dns.join(","),
        peer = %listen.peer,
        http = listen.http.map(tracing::field::display),
        data = %folder.path().display(),
        names = view.replica.live_names(),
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
