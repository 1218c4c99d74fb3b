//! Routes each message that is more than a plain query: a signed query, an UPDATE, a NOTIFY or a
//! request for a transfer.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use ringdns_dns::exchange::{Denial, Exchange, Gate, Kind};

use super::access::{self, Keys};
use super::follow::{Follower, Followers};
use super::notify::Notifier;
use super::remote::Route;
use super::transfer::Transfers;
use super::{Handler, Replies, Request, update};
use crate::config::Config;
use crate::engine::Handle;
use crate::sys::clock::wall_s;
use crate::sys::lock;

/// Least time between two logged denials. Anyone can cause one, and must not fill the log.
const MIN_DENIAL_LOG_GAP: Duration = Duration::from_secs(1);

/// Checks a message's signature and sender, and passes it to the part that serves its kind.
pub(crate) struct Dispatcher {
    node: Handle,
    gate: Gate,
    followers: Followers,
    transfers: Arc<Transfers>,
    denial_logged_at: Mutex<Option<Instant>>,
}

impl Dispatcher {
    /// Checks the TSIG keys and the rules. Fails if [`Dispatcher::start`] would.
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
                zones: access::names(&notify.zones),
                credentials: credentials.clone(),
            }));
        }
        let gate = Gate::new(keys.0.into_values(), rules, config.tsig_clock.into());
        Ok((gate, followers, notifiers))
    }

    /// Loads the keys, and starts the tasks that follow zones and notify secondaries.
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
            transfers: Arc::new(Transfers::new(node, config.ixfr)),
            denial_logged_at: Mutex::default(),
        }))
    }

    /// Serves one request. Returns its reply, unless there is none or it has been sent already.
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
        if matches!(exchange.kind(), Kind::Update | Kind::Transfer) {
            self.node.published.settled().await;
        }
        let result = match exchange.kind() {
            Kind::Query => {
                let snapshot = self.node.lookups.snapshot_for(exchange.message()).await;
                return exchange.answer(&snapshot, transport, wall_s());
            }
            Kind::Update => update::apply(&self.node, &self.followers, &exchange).await,
            Kind::Notify => self.notified(&exchange),
            Kind::Transfer => match self.transfers.prepare(&exchange, transport) {
                Ok(transfer) => {
                    self.transfers
                        .send(transfer, exchange, replies.clone())
                        .await;
                    return None;
                }
                Err(denial) => Err(denial),
            },
        };
        if let Err(denial) = &result {
            self.log_denial(client, denial);
        }
        Some(exchange.reply(&result, wall_s()))
    }

    fn notified(&self, exchange: &Exchange) -> Result<(), Denial> {
        let zone = exchange.zone()?;
        let follower = self
            .followers
            .get(zone)
            .filter(|follower| follower.accepts_notify(exchange));
        follower.map(|follower| follower.wake()).ok_or_else(|| {
            Denial::refused(format_args!(
                "a NOTIFY for {zone}, which is not followed from this sender"
            ))
        })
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

impl Handler for Dispatcher {
    fn handle(
        self: Arc<Self>,
        request: Request,
        replies: Replies,
    ) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        Box::pin(async move {
            if let Some(reply) = self.respond(request, &replies).await {
                // Sending fails only if the client has gone.
                let _ = replies.send(reply).await;
            }
        })
    }
}
