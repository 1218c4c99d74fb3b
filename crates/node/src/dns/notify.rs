//! Telling a secondary that a zone has changed (RFC 1996).

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Result, anyhow};
use ringdns_core::{Coverage, Name};
use ringdns_dns::transfer::{Call, CallError, Credentials};
use tokio::net::UdpSocket;
use tokio::time::{sleep, timeout};

use super::remote::{Backoff, Route, message_id};
use crate::engine::Handle;
use crate::sys::clock::wall_s;

const REPLY_TIMEOUT: Duration = Duration::from_secs(2);
/// Least time between two rounds, so that a stream of writes causes at most two transfers a second.
const MIN_ROUND_GAP: Duration = Duration::from_millis(500);
const MAX_REPLY_BYTES: usize = 2048;

/// Sends NOTIFY to one secondary.
pub(super) struct Notifier {
    pub route: Route,
    /// Empty for all zones.
    pub zones: Vec<Name>,
    pub credentials: Credentials,
}

impl Notifier {
    /// Notifies the secondary of each change. Unlike RFC 1996 section 3.6 it never gives up, since
    /// a split may outlast any number of tries.
    pub async fn run(mut self, node: Handle) {
        let mut changed = node.published.subscribe();
        let mut told = HashMap::new();
        let mut backoff = Backoff::default();
        loop {
            // A secondary that is told earlier is refused its transfer, and may not ask again soon.
            node.published.until(Coverage::is_complete).await;
            changed.mark_unchanged();
            if let Err(error) = self.round(&node, &mut told).await {
                sleep(backoff.after(format!("cannot notify {}: {error}", self.route.server))).await;
                continue;
            }
            backoff = Backoff::default();
            sleep(MIN_ROUND_GAP).await;
            if changed.changed().await.is_err() {
                return;
            }
        }
    }

    /// Sends a NOTIFY for each zone that changed. `told` has each zone's serial when the secondary
    /// last answered, and the error in that answer.
    async fn round(
        &mut self,
        node: &Handle,
        told: &mut HashMap<Name, (u32, Option<CallError>)>,
    ) -> Result<()> {
        let snapshot = node.view().snapshot.clone();
        told.retain(|zone, _| snapshot.serial(zone).is_some());
        for zone in snapshot.zones() {
            let serial = snapshot.serial(zone).unwrap_or_default();
            let is_wanted = self.zones.is_empty() || self.zones.contains(zone);
            if !is_wanted || told.get(zone).is_some_and(|(told, _)| *told == serial) {
                continue;
            }
            let mut objection = self.notify(zone).await?.err();
            if objection
                .as_ref()
                .is_some_and(|error| self.credentials.learn_clock(error, wall_s()))
            {
                objection = self.notify(zone).await?.err();
            }
            let earlier = told
                .insert(zone.clone(), (serial, objection.clone()))
                .and_then(|(_, earlier)| earlier);
            if let Some(error) = objection.filter(|error| Some(error) != earlier.as_ref()) {
                tracing::warn!(
                    "{} did not take the NOTIFY for {zone}: {error}",
                    self.route.server
                );
            }
        }
        Ok(())
    }

    /// Sends one NOTIFY. The outer error means no reply; the inner one, a refusal.
    async fn notify(&self, zone: &Name) -> Result<Result<(), CallError>> {
        let (mut call, request) = Call::notify(zone, message_id(), &self.credentials, wall_s());
        let socket = UdpSocket::bind(self.route.source).await?;
        socket.connect(self.route.server).await?;
        socket.send(&request).await?;
        let mut reply = vec![0; MAX_REPLY_BYTES];
        let received = timeout(REPLY_TIMEOUT, socket.recv(&mut reply)).await;
        let length = received.map_err(|_| anyhow!("it does not answer"))??;
        reply.truncate(length);
        Ok(call.check_reply(reply))
    }
}
