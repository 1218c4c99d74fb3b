//! Counters for Prometheus, and recent query rates for the dashboard. Neither holds a name.

use std::collections::VecDeque;
use std::fmt::{Display, Write};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use serde::Serialize;
use tokio::time::MissedTickBehavior;

use super::error::ApiError;
use super::{Api, RingEventKind, Shared, off_thread, ring};
use crate::dns::{Counters, DnsServer};
use crate::sys::lock;

const SAMPLE_INTERVAL: Duration = Duration::from_secs(2);
const MAX_SAMPLES: usize = 300;

/// Totals since the node started. A rate is the difference between two samples.
#[derive(Debug, Clone, Serialize, JsonSchema)]
pub(super) struct Sample {
    uptime_ms: u64,
    /// DNS messages received, on UDP and TCP.
    queries: u64,
    nxdomain: u64,
    /// Replies of SERVFAIL, REFUSED or another error.
    errors: u64,
}

pub(crate) struct Meter {
    dns: Weak<DnsServer>,
    started: Instant,
    samples: Mutex<VecDeque<Sample>>,
}

impl Meter {
    /// Samples the listeners for as long as they run.
    pub(crate) fn start(dns: &Arc<DnsServer>) -> Arc<Self> {
        let meter = Arc::new(Self {
            dns: Arc::downgrade(dns),
            started: Instant::now(),
            samples: Mutex::default(),
        });
        let sampler = Arc::clone(&meter);
        tokio::spawn(async move {
            let mut ticks = tokio::time::interval(SAMPLE_INTERVAL);
            ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
            while let Some(counters) = sampler.counters() {
                sampler.record(counters);
                ticks.tick().await;
            }
        });
        meter
    }

    fn counters(&self) -> Option<Counters> {
        Some(self.dns.upgrade()?.counters())
    }

    fn record(&self, dns: Counters) {
        let mut samples = lock(&self.samples);
        if samples.len() == MAX_SAMPLES {
            samples.pop_front();
        }
        samples.push_back(Sample {
            uptime_ms: self.started.elapsed().as_millis() as u64,
            queries: dns.udp_messages + dns.tcp_messages,
            nxdomain: dns.nxdomain,
            errors: dns.servfail + dns.refused + dns.other_errors,
        });
    }
}

pub(super) async fn traffic(State(api): Shared) -> Json<VecDeque<Sample>> {
    Json(lock(&api.meter.samples).clone())
}

pub(super) async fn metrics(State(api): Shared) -> Result<impl IntoResponse, ApiError> {
    let text = off_thread(move || {
        let mut text = Exposition::default();
        node_metrics(&mut text, &api);
        ring_metrics(&mut text, &api)?;
        dns_metrics(&mut text, &api.meter.counters().unwrap_or_default());
        Ok(text.0)
    });
    let media_type = "text/plain; version=0.0.4; charset=utf-8";
    Ok(([(CONTENT_TYPE, media_type)], text.await?))
}

/// Prometheus's text format. Labels are our own words, so nothing needs escaping.
#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn head(&mut self, name: &str, help: &str) {
        let kind = match name.ends_with("_total") {
            true => "counter",
            false => "gauge",
        };
        let _ = writeln!(self.0, "# HELP ringdns_{name} {help}");
        let _ = writeln!(self.0, "# TYPE ringdns_{name} {kind}");
    }

    fn one(&mut self, name: &str, value: impl Display, help: &str) {
        self.head(name, help);
        let _ = writeln!(self.0, "ringdns_{name} {value}");
    }

    fn by(&mut self, name: &str, label: &str, values: &[(impl Display, u64)], help: &str) {
        self.head(name, help);
        for (key, value) in values {
            let _ = writeln!(self.0, "ringdns_{name}{{{label}=\"{key}\"}} {value}");
        }
    }
}

#[rustfmt::skip]
fn node_metrics(text: &mut Exposition, api: &Api) {
    let view = api.node.view();
    let (replica, is_writable) = (&view.replica, view.status.store_error.is_none());
    text.by("build_info", "version", &[(env!("CARGO_PKG_VERSION"), 1)], "The release.");
    text.one("uptime_seconds", api.meter.started.elapsed().as_secs(), "Time since the start.");
    text.one("names", replica.live_names(), "Names with records that are held here.");
    text.one("zones", view.snapshot.zones().count(), "Zones served.");
    text.one("conflicts", replica.all_conflicts().len(), "Conflicts among the names held here.");
    text.one("complete", u8::from(view.coverage.is_complete()), "1 while the node has every name of the cluster.");
    text.one("unknown_ranges", view.coverage.unknown().len(), "Token ranges that the node holds, and has yet to fetch.");
    text.one("store_writable", u8::from(is_writable), "0 while the store refuses writes.");
}

#[rustfmt::skip]
fn ring_metrics(text: &mut Exposition, api: &Api) -> Result<(), ApiError> {
    let ring = ring::read(api)?;
    let totals = lock(&api.node.journal).totals.clone();
    let count = |kind| totals.events.get(&kind).copied().unwrap_or(0);
    let peers = [("linked", ring.links.len() as u64), ("lost", ring.lost.len() as u64)];
    let sent = totals.sent_packets.iter();
    let sent: Vec<_> = sent.map(|(kind, n)| (format!("{kind:?}").to_lowercase(), *n)).collect();
    text.by("peers", "state", &peers, "Peers that answer, and peers that are being retried.");
    text.one("estimated_nodes", ring.estimated_nodes, "The estimated size of this node's ring.");
    text.one("label_changes_total", count(RingEventKind::LabelChanged), "New partition ids.");
    text.one("peers_lost_total", count(RingEventKind::PeerLost), "Links that stopped working.");
    text.one("peers_returned_total", count(RingEventKind::PeerReturned), "Lost links that came back.");
    text.one("merges_total", count(RingEventKind::MergeStarted), "Links found to another partition.");
    text.one("learned_writes_total", totals.learned_writes, "Writes that came from peers.");
    text.by("peer_sent_packets_total", "kind", &sent, "Packets sent to peers.");
    text.one("peer_sent_bytes_total", totals.sent_payload_bytes, "Bytes sent to peers, before sealing.");
    text.one("peer_rejected_packets_total", api.node.transport.rejected_packets(), "Packets that lacked the cluster's key.");
    Ok(())
}

#[rustfmt::skip]
fn dns_metrics(text: &mut Exposition, dns: &Counters) {
    let messages = [("udp", dns.udp_messages), ("tcp", dns.tcp_messages)];
    let replies = [
        ("noerror", dns.noerror),
        ("nxdomain", dns.nxdomain),
        ("refused", dns.refused),
        ("servfail", dns.servfail),
        ("other", dns.other_errors),
    ];
    text.by("dns_messages_total", "transport", &messages, "DNS messages received.");
    text.by("dns_replies_total", "rcode", &replies, "Replies to unsigned queries.");
    text.one("dns_truncated_total", dns.truncated, "Replies that did not fit.");
    text.one("dns_rate_limited_total", dns.rate_limited, "Messages from networks over their rate.");
    text.one("dns_dropped_total", dns.dropped, "Messages that got no reply.");
    text.one("dns_exchanges_total", dns.passed_to_handler, "Updates, NOTIFY messages, transfers and signed queries.");
    text.one("dns_forwarded_total", dns.forwarded, "Queries for names in no served zone.");
    text.one("dns_forward_cache_hits_total", dns.forward_cache_hits, "Forwarded queries that the cache answered.");
    text.one("dns_forward_stale_answers_total", dns.forward_stale_answers, "Cached answers served past their TTL.");
}
