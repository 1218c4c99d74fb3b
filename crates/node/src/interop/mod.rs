//! Working with other DNS software: updates, transfers, NOTIFY and followed zones.

mod follow;
mod notify;
pub(crate) mod settings;

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, bail};
use ringdns_core::{Label, Name, Repeat, Replicas};
use ringdns_dns::Transport;
use ringdns_dns::exchange::{Denial, Exchange, Gate, Kind};
use ringdns_dns::transfer::{History, Outbound};
use ringdns_dns::update::Update;
use tokio::sync::Semaphore;

use self::follow::Follower;
use self::notify::Notifier;
use self::settings::Keys;
use crate::config::Config;
use crate::dns::{Handler, Replies, Request};
use crate::engine::{Handle, lock};
use crate::lookups::TOO_FAR;

/// Further transfers wait their turn.
const MAX_RUNNING_TRANSFERS: usize = 8;
/// Anyone can cause a denial, so they must not be able to fill the log.
const MIN_DENIAL_LOG_GAP: Duration = Duration::from_secs(1);
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(60);
const NEEDS_GATEWAY: &str = "needs a node with `--replicas all` that has fetched the whole ring";

type Followers = HashMap<Name, Arc<Follower>>;

pub(crate) struct Interop {
    node: Handle,
    gate: Gate,
    followers: Followers,
    sends_diffs: bool,
    /// What secondaries were sent under one partition label. A split may have cut a transfer
    /// short and let the other side send its own, so a new label starts a new history.
    history: Mutex<(Label, History)>,
    transfer_turns: Semaphore,
    denial_logged_at: Mutex<Option<Instant>>,
}

impl Interop {
    /// Fails if [`Interop::start`] would.
    pub(crate) fn check(config: &Config) -> Result<()> {
        Self::plan(config).map(drop)
    }

    fn plan(config: &Config) -> Result<(Gate, Followers, Vec<Notifier>)> {
        let keys = Keys::load(&config.tsig_key_file)?;
        let rules = keys.rules(config)?;
        let mut followers = HashMap::new();
        for follow in &config.follow {
            let follower = Follower::new(
                follow,
                keys.credentials("follow", follow.key.as_ref())?,
                config,
            );
            if followers
                .insert(follow.zone.0.clone(), Arc::new(follower))
                .is_some()
            {
                bail!(
                    "{} has two [[follow]] sections; list its primaries in one",
                    follow.zone.0
                );
            }
        }
        let mut notifiers = Vec::new();
        for notify in &config.notify {
            let credentials = keys.credentials("notify", notify.key.as_ref())?;
            notifiers.extend(notify.to.iter().map(|secondary| Notifier {
                route: Route::to(secondary.0, config),
                zones: settings::names(&notify.zones),
                credentials: credentials.clone(),
            }));
        }
        let gate = Gate::new(keys.0.into_values(), rules, config.tsig_clock.into());
        Ok((gate, followers, notifiers))
    }

    /// Also starts the tasks that follow zones and notify secondaries.
    pub(crate) fn start(config: &Config, node: &Handle) -> Result<Arc<Self>> {
        let (gate, followers, notifiers) = Self::plan(config)?;
        for follower in followers.values() {
            tokio::spawn(Arc::clone(follower).run(node.clone()));
        }
        for notifier in notifiers {
            tokio::spawn(notifier.run(node.clone()));
        }
        Ok(Arc::new(Self {
            node: node.clone(),
            gate,
            followers,
            sends_diffs: config.ixfr,
            history: Mutex::new((node.protocol.report().ring.label, History::default())),
            transfer_turns: Semaphore::new(MAX_RUNNING_TRANSFERS),
            denial_logged_at: Mutex::default(),
        }))
    }

    /// Returns the reply that is still to be sent.
    async fn respond(self: Arc<Self>, request: Request, replies: &Replies) -> Option<Vec<u8>> {
        let Request {
            message,
            client,
            transport,
        } = request;
        let mut exchange = match self.gate.admit(message, client.ip(), wall_s()) {
            Ok(exchange) => exchange,
            Err(rejection) => {
                self.log_denial(client, &rejection.denial);
                return rejection.reply;
            }
        };
        let outcome = match exchange.kind() {
            Kind::Query => {
                let snapshot = self.node.lookups.snapshot_for(exchange.message()).await;
                return exchange.answer(&snapshot, transport, wall_s());
            }
            Kind::Update => self.update(&exchange).await,
            Kind::Notify => self.notified(&exchange),
            Kind::Transfer => match self.outbound(&exchange, transport) {
                Ok(transfer) => {
                    self.send(transfer, exchange, replies.clone()).await;
                    return None;
                }
                Err(denial) => Err(denial),
            },
        };
        if let Err(denial) = &outcome {
            self.log_denial(client, denial);
        }
        Some(exchange.reply(&outcome, wall_s()))
    }

    async fn update(&self, exchange: &Exchange) -> Result<(), Denial> {
        let update = Update::parse(exchange, &self.node.served.snapshot.load())?;
        let zone = exchange.zone()?;
        if self.followers.contains_key(zone) {
            return Err(Denial::refused(format_args!(
                "{zone} is followed: update it on its primary"
            )));
        }
        if update.locks_zone() && !self.holds_whole_zones() {
            return Err(Denial::refused(format_args!(
                "a prerequisite on the SOA of {zone} {NEEDS_GATEWAY}"
            )));
        }
        let survey = self.node.lookups.survey(update.names()).await;
        let written = self.node.writer.transact(move |batch| {
            batch.consult(&survey);
            // A reply to an UPDATE has no room for a warning.
            let is_unseen = |name: &&Name| {
                survey.unsure.contains(*name) && batch.replica().view(name).is_none()
            };
            if let Some(name) = update.inspected_names().find(is_unseen) {
                return Err(Denial::failed(format_args!("cannot see {name}: {TOO_FAR}")));
            }
            let changes = update.changes(batch.replica())?;
            batch.apply(&changes, Repeat::Skip).map_err(Denial::refused)
        });
        let names = written.await.map_err(Denial::failed)??;
        let key = exchange.key_name().map(tracing::field::display);
        tracing::debug!(client = %exchange.client(), key, names, "updated {zone}");
        Ok(())
    }

    fn holds_whole_zones(&self) -> bool {
        self.node.replicas == Replicas::All && self.node.served.snapshot.load().is_complete()
    }

    fn notified(&self, exchange: &Exchange) -> Result<(), Denial> {
        let zone = exchange.zone()?;
        let follower = self
            .followers
            .get(zone)
            .filter(|follower| follower.heeds(exchange));
        follower.map(|follower| follower.wake()).ok_or_else(|| {
            Denial::refused(format_args!(
                "a NOTIFY for {zone}, which is not followed from this sender"
            ))
        })
    }

    fn outbound(&self, exchange: &Exchange, transport: Transport) -> Result<Outbound, Denial> {
        if !self.holds_whole_zones() {
            return Err(Denial::refused(format_args!("a transfer {NEEDS_GATEWAY}")));
        }
        let label = self.node.protocol.report().ring.label;
        let mut history = lock(&self.history);
        if history.0 != label {
            *history = (label, History::default());
        }
        Outbound::new(
            exchange,
            transport,
            &self.node.served.snapshot.load(),
            &history.1,
        )
    }

    async fn send(self: &Arc<Self>, transfer: Outbound, mut exchange: Exchange, replies: Replies) {
        let _turn = self.transfer_turns.acquire().await;
        let this = Arc::clone(self);
        let sending = tokio::task::spawn_blocking(move || {
            let (client, label) = (exchange.client(), lock(&this.history).0);
            let mut messages = transfer.messages(&mut exchange, wall_s).peekable();
            while let Some(message) = messages.next() {
                // Noted just before the last message, which may bring the next request at once.
                if messages.peek().is_none() && this.sends_diffs {
                    let mut history = lock(&this.history);
                    if history.0 == label {
                        history.1.note_sent(&transfer);
                    }
                }
                if let Err(gone) = replies.blocking_send(message) {
                    return tracing::warn!("cannot send {transfer} to {client}: {gone}");
                }
            }
            match transfer.is_soa_only() {
                true => tracing::debug!("sent {transfer} to {client}"),
                false => tracing::info!("sent {transfer} to {client}"),
            }
        });
        let _ = sending.await;
    }

    fn log_denial(&self, client: SocketAddr, denial: &Denial) {
        let mut logged_at = lock(&self.denial_logged_at);
        if denial.is_routine() || logged_at.is_some_and(|at| at.elapsed() < MIN_DENIAL_LOG_GAP) {
            return tracing::debug!("answered {client} with {denial}");
        }
        *logged_at = Some(Instant::now());
        tracing::warn!("answered {client} with {denial}");
    }
}

impl Handler for Interop {
    fn handle(
        self: Arc<Self>,
        request: Request,
        replies: Replies,
    ) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        Box::pin(async move {
            if let Some(reply) = self.respond(request, &replies).await {
                // A client that has gone needs no word.
                let _ = replies.send(reply).await;
            }
        })
    }
}

/// Another server, and the address to call it from.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Route {
    server: SocketAddr,
    source: SocketAddr,
}

impl Route {
    /// Servers know each other by address, so call from the one that this node answers DNS on,
    /// if there is just one that can reach `server`.
    fn to(server: SocketAddr, config: &Config) -> Self {
        let class = |ip: IpAddr| (ip.is_ipv4(), ip.is_loopback());
        let mut fitting = config
            .dns
            .iter()
            .filter(|own| class(own.ip()) == class(server.ip()));
        let mut source = match (fitting.next(), fitting.next(), server) {
            (Some(only), None, _) => *only,
            (.., SocketAddr::V4(_)) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            (.., SocketAddr::V6(_)) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        };
        source.set_port(0);
        Self { server, source }
    }
}

/// Pauses that double while another server keeps failing, and a log that says so once.
#[derive(Default)]
struct Backoff {
    pause: Duration,
    last_failure: String,
}

impl Backoff {
    fn after(&mut self, failure: String) -> Duration {
        if failure != self.last_failure {
            tracing::warn!("{failure}; trying again until it works");
            self.last_failure = failure;
        }
        self.pause = (self.pause * 2).clamp(Duration::from_secs(1), MAX_RETRY_PAUSE);
        self.pause
    }
}

fn wall_s() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_secs()
}

fn message_id() -> u16 {
    u16::from_ne_bytes(crate::secret::random())
}
