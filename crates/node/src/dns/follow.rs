//! Keeping a zone equal to its copy on another server. The cluster spreads what is fetched, and
//! keeps it for as long as the primary is out of reach.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use ringdns_core::{Name, Repeat};
use ringdns_dns::exchange::Exchange;
use ringdns_dns::import::Import;
use ringdns_dns::transfer::{CallError, Credentials, Inbound, Received, Soa};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpSocket;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::remote::{Backoff, Route, message_id};
use crate::config::Config;
use crate::config::sections::Follow;
use crate::engine::Handle;
use crate::sys::clock::wall_s;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const MESSAGE_TIMEOUT: Duration = Duration::from_secs(60);
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(2 * 3600);
/// Least time between two refreshes. It holds after a NOTIFY too, since anyone can forge one.
const MIN_REFRESH_GAP: Duration = Duration::from_secs(1);
const MAX_REFRESH_S: u32 = 3600;

/// The followed zones, by apex.
pub(super) type Followers = HashMap<Name, Arc<Follower>>;

/// Keeps one zone equal to its primary's copy.
pub(super) struct Follower {
    zone: Name,
    first_zone: Name,
    primaries: Vec<Route>,
    credentials: Credentials,
    notified: Notify,
}

/// One primary, and what has been learned of its clock.
struct Primary {
    route: Route,
    credentials: Credentials,
}

impl Follower {
    pub fn new(follow: &Follow, credentials: Credentials, config: &Config) -> Self {
        Self {
            zone: follow.zone.0.clone(),
            first_zone: config.zone[0].0.clone(),
            primaries: follow
                .primary
                .iter()
                .map(|primary| Route::to(primary.0, config))
                .collect(),
            credentials,
            notified: Notify::new(),
        }
    }

    /// Whether a NOTIFY comes from a primary's address or has its key (RFC 1996 section 3.10).
    pub fn accepts_notify(&self, notify: &Exchange) -> bool {
        self.primaries
            .iter()
            .any(|primary| primary.server.ip() == notify.client())
            || notify
                .key_name()
                .is_some_and(|key| Some(key) == self.credentials.key_name())
    }

    pub fn wake(&self) {
        self.notified.notify_one();
    }

    pub async fn run(self: Arc<Self>, node: Handle) {
        let primary = |&route| Primary {
            route,
            credentials: self.credentials.clone(),
        };
        let mut primaries: Vec<_> = self.primaries.iter().map(primary).collect();
        let mut held: Option<Soa> = None;
        let mut backoff = Backoff::default();
        loop {
            node.published.until(|it| it.is_complete()).await;
            let mut failures = Vec::new();
            for primary in &mut primaries {
                if let Err(error) = self.refresh(&node, primary, &mut held).await {
                    failures.push(format!("{}: {error}", primary.route.server));
                }
            }
            let pause = match &held {
                Some(soa) if failures.len() < primaries.len() => {
                    backoff = Backoff::default();
                    Duration::from_secs(soa.refresh_s.min(MAX_REFRESH_S).into())
                }
                _ => backoff.after(format!(
                    "cannot fetch {} from {}",
                    self.zone,
                    failures.join(", or from ")
                )),
            };
            sleep(MIN_REFRESH_GAP).await;
            let _ = timeout(
                pause.saturating_sub(MIN_REFRESH_GAP),
                self.notified.notified(),
            )
            .await;
        }
    }

    /// Fetches what changed on one primary. `held` is the version that this node last took.
    async fn refresh(
        &self,
        node: &Handle,
        primary: &mut Primary,
        held: &mut Option<Soa>,
    ) -> Result<()> {
        let base = held
            .as_ref()
            .filter(|soa| soa.is_held_by(&node.view().replica));
        let mut taken = self.take(node, primary, base).await;
        // Some primaries know no IXFR, and a diff may not fit what the cluster now holds.
        if base.is_some()
            && taken
                .as_ref()
                .is_err_and(|error| !error.is::<std::io::Error>())
        {
            taken = self.take(node, primary, None).await;
        }
        if let Some(soa) = taken? {
            *held = Some(soa);
        }
        Ok(())
    }

    /// Transfers the zone, as a diff from `base` if there is one, and commits it. Returns its SOA,
    /// or `None` if nothing changed.
    async fn take(
        &self,
        node: &Handle,
        primary: &mut Primary,
        base: Option<&Soa>,
    ) -> Result<Option<Soa>> {
        let mut fetched = self.fetch(primary, base).await;
        let error = fetched
            .as_ref()
            .err()
            .and_then(anyhow::Error::downcast_ref::<CallError>);
        if error.is_some_and(|error| primary.credentials.learn_clock(error, wall_s())) {
            fetched = self.fetch(primary, base).await;
        }
        // With only a part of the zone here, names that the primary has deleted would stay.
        if !node.view().coverage.is_complete() {
            anyhow::bail!("this node is catching up with its cluster");
        }
        let (zone, first_zone) = (self.zone.clone(), self.first_zone.clone());
        let (soa, how, names) = match fetched? {
            Received::UpToDate => return Ok(None),
            Received::Whole(soa, records) => {
                let written = node.write(Vec::new(), move |transaction, _| {
                    let import = Import::new(records)
                        .replacing([zone], &first_zone)
                        .confined();
                    transaction.apply(&import.plan(transaction.replica()).changes, Repeat::Skip)
                });
                (soa, "all of", written.await??)
            }
            Received::Diff(soa, diff) => {
                let written = node.write(Vec::new(), move |transaction, _| {
                    let changes = diff.changes(transaction.replica());
                    let changes =
                        changes.ok_or_else(|| anyhow!("its diff is for another version"))?;
                    anyhow::Ok(transaction.apply(&changes, Repeat::Skip)?)
                });
                (soa, "the changes to", written.await??)
            }
        };
        tracing::info!(
            names,
            "fetched {how} {} at serial {} from {}",
            self.zone,
            soa.serial,
            primary.route.server
        );
        Ok(Some(soa))
    }

    async fn fetch(&self, primary: &Primary, base: Option<&Soa>) -> Result<Received> {
        let Route { server, source } = primary.route;
        let socket = if server.is_ipv4() {
            TcpSocket::new_v4()?
        } else {
            TcpSocket::new_v6()?
        };
        socket.bind(source)?;
        let mut stream = within(CONNECT_TIMEOUT, socket.connect(server)).await?;
        let (mut inbound, request) = Inbound::request(
            &self.zone,
            base,
            message_id(),
            &primary.credentials,
            wall_s(),
        );
        stream
            .write_all(&[&(request.len() as u16).to_be_bytes(), &request[..]].concat())
            .await?;

        let deadline = tokio::time::Instant::now() + TRANSFER_TIMEOUT;
        loop {
            let patience = MESSAGE_TIMEOUT.min(deadline - tokio::time::Instant::now());
            let mut reply = vec![0; within(patience, stream.read_u16()).await?.into()];
            within(patience, stream.read_exact(&mut reply)).await?;
            if let Some(received) = inbound.handle_reply(reply)? {
                if inbound.skipped() > 0 {
                    let (count, zone) = (inbound.skipped(), &self.zone);
                    tracing::warn!(
                        "left out {count} records from {server} that are malformed or not in {zone}"
                    );
                }
                return Ok(received);
            }
        }
    }
}

/// Runs `step` with a timeout. A timeout of zero always fails.
async fn within<T>(
    patience: Duration,
    step: impl Future<Output = std::io::Result<T>>,
) -> std::io::Result<T> {
    match timeout(patience, step).await {
        Ok(result) if !patience.is_zero() => result,
        _ => Err(std::io::ErrorKind::TimedOut.into()),
    }
}
