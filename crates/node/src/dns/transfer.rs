//! Outbound zone transfers: AXFR (RFC 5936) and IXFR (RFC 1995).

use std::sync::{Arc, Mutex};

use ringdns_agent::View;
use ringdns_core::Replicas;
use ringdns_core::internal::PartitionId;
use ringdns_dns::Transport;
use ringdns_dns::exchange::{Denial, Exchange};
use ringdns_dns::transfer::{History, Outbound};
use tokio::sync::Semaphore;

use super::Replies;
use crate::engine::Handle;
use crate::sys::clock::wall_s;
use crate::sys::lock;

/// Transfers that run at once. Further ones wait.
const MAX_RUNNING: usize = 8;
pub(super) const NEEDS_GATEWAY: &str =
    "needs a node with `--replicas all` that has fetched the whole ring";

/// Whether the node has every name, as whatever concerns a whole zone needs.
pub(super) fn holds_whole_zones(node: &Handle, view: &View) -> bool {
    node.replicas == Replicas::All && view.coverage.is_complete()
}

/// Sends zones to secondaries.
pub(super) struct Transfers {
    node: Handle,
    sends_diffs: bool,
    /// What secondaries were sent under one partition id. A split may have cut a transfer short
    /// and let the other side send its own, so a new partition id starts a new history.
    history: Mutex<(PartitionId, History)>,
    running: Semaphore,
}

impl Transfers {
    pub(super) fn new(node: &Handle, sends_diffs: bool) -> Self {
        Self {
            node: node.clone(),
            sends_diffs,
            history: Mutex::new((node.view().status.ring.label, History::default())),
            running: Semaphore::new(MAX_RUNNING),
        }
    }

    /// Decides what a request is to be sent: the whole zone, a diff, or the SOA alone.
    pub(super) fn prepare(
        &self,
        exchange: &Exchange,
        transport: Transport,
    ) -> Result<Outbound, Denial> {
        let view = self.node.view();
        if !holds_whole_zones(&self.node, &view) {
            return Err(Denial::refused(format_args!("a transfer {NEEDS_GATEWAY}")));
        }
        let partition = view.status.ring.label;
        let mut history = lock(&self.history);
        if history.0 != partition {
            *history = (partition, History::default());
        }
        Outbound::new(exchange, transport, &view.snapshot, &history.1)
    }

    pub(super) async fn send(
        self: &Arc<Self>,
        transfer: Outbound,
        mut exchange: Exchange,
        replies: Replies,
    ) {
        let _permit = self.running.acquire().await;
        let this = Arc::clone(self);
        let sending = tokio::task::spawn_blocking(move || {
            let (client, partition) = (exchange.client(), lock(&this.history).0);
            let mut messages = transfer.messages(&mut exchange, wall_s).peekable();
            while let Some(message) = messages.next() {
                // Noted just before the last message, which may bring the next request at once.
                if messages.peek().is_none() && this.sends_diffs {
                    let mut history = lock(&this.history);
                    if history.0 == partition {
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
}
