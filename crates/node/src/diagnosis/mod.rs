//! `ringdns doctor`: what is wrong with a node, its host or its links, and what to do about it.

mod host;
mod paths;
mod ports;
mod settings;
mod stopped;
mod verdicts;

use std::time::Duration;

use std::net::SocketAddr;

use ringdns_core::Replica;
use ringdns_core::internal::Departure;

use crate::config::Config;
use crate::config::Seed;
use crate::engine::Handle;
use crate::model::Status;
pub use crate::model::doctor::{Finding, MAX_WAIT_SECONDS, Request, Severity};
pub use ports::check_port_53;
pub use settings::check_settings;
pub use stopped::examine_stopped;
use verdicts::PeerCheck;

/// Protocol rounds to wait for each kind of reply, unless the request gives a time.
const WAIT_ROUNDS: u64 = 8;

impl Finding {
    fn ok(code: &str, cause: impl Into<String>) -> Self {
        Self {
            severity: Severity::Ok,
            code: code.into(),
            cause: cause.into(),
            cure: None,
        }
    }

    fn warning(code: &str, cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self {
            severity: Severity::Warning,
            cure: Some(cure.into()),
            ..Self::ok(code, cause)
        }
    }

    fn problem(code: &str, cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self::warning(code, cause, cure).with(Severity::Problem)
    }

    fn with(self, severity: Severity) -> Self {
        Self { severity, ..self }
    }
}

impl Request {
    fn named_peers(&self) -> anyhow::Result<Vec<Seed>> {
        let parse = |peer: &String| peer.parse().map_err(anyhow::Error::msg);
        self.peers.iter().map(parse).collect()
    }

    fn patience(&self, config: &Config) -> Duration {
        let round_ms = config.profile.protocol().round_ms;
        let given = |seconds: u64| Duration::from_secs(seconds.clamp(1, MAX_WAIT_SECONDS));
        let default = Duration::from_millis(WAIT_ROUNDS * round_ms);
        self.wait_seconds.map_or(default, given)
    }
}

/// Examines a running node from inside, so that its own socket and keys are tested. Blocks for some
/// seconds.
pub(crate) fn examine_running(
    node: &Handle,
    config: &Config,
    folder: &std::path::Path,
    status: &Status,
    request: &Request,
) -> anyhow::Result<Vec<Finding>> {
    let (name, id) = (&status.name, &status.id);
    let mut findings = vec![Finding::ok(
        "running",
        format!("the node {name} is running, with the id {id}"),
    )];
    findings.extend(from_status(status));
    findings.extend(node.view().status.foreign.map(foreign_records));
    findings.extend(quarantine(&node.view().replica));
    findings.extend(host::check(folder));
    findings.extend(ports::check_addresses(&status.listen));

    let known = node.ask(|agent, _| {
        let core = agent.core();
        let linked = core.links().map(|link| link.contact);
        // Working links fill at most half of the targets, to leave room for lost ones.
        let lost = core.lost_links().iter().rev().copied();
        let linked = Vec::from_iter(linked);
        let mut departed = Departure::all(core.replica());
        for peer in lost.clone() {
            departed.entry(peer.id).and_modify(|it| it.push(peer.addr));
        }
        let is_reused = |addr: &SocketAddr| linked.iter().any(|peer| peer.addr == *addr);
        let departed = departed.into_values().flatten().filter(|it| !is_reused(it));
        let working = linked.iter().copied().take(verdicts::MAX_TARGETS / 2);
        (
            Vec::from_iter(working.chain(lost)),
            Vec::from_iter(departed),
        )
    });
    let (known, departed) = known.blocking_recv().unwrap_or_default();
    let peer_check = PeerCheck {
        transport: &node.transport,
        own_id: Some(node.view().status.ring.id),
        known,
        departed,
        other_key_at: status.discovery.as_ref().and_then(|it| it.other_key_at),
    };
    findings.extend(peer_check.run(config, request)?);
    Ok(findings)
}

fn foreign_records(foreign: ringdns_agent::ForeignRecords) -> Finding {
    Finding::warning(
        "foreign-records",
        foreign.cause(),
        format!("{}.", foreign.cure()),
    )
}

fn quarantine(replica: &Replica) -> Option<Finding> {
    replica.policy()?;
    let writes: usize = replica.ungranted().values().sum();
    (writes > 0).then(|| {
        Finding::warning(
            "quarantined",
            format!("{writes} stored writes are not served: they have no grant, or exceed a quota"),
            "`ringdns grants` lists their writers. Grant each its names, with a --quota that fits.",
        )
    })
}

fn from_status(status: &Status) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(error) = &status.store_error {
        findings.push(Finding::problem(
            "store-unwritable",
            format!("writes are refused: {error}"),
            "Free space on that disk, or mend it. Writes resume by themselves.",
        ));
    }
    if !status.placement.unknown.is_empty() {
        findings.push(Finding::warning(
            "incomplete",
            "this node has yet to fetch some of its names; it looks them up, or says SERVFAIL",
            "Wait, or mend the links to the nodes that hold them. If those are gone for good, run \
             `ringdns accept-loss`.",
        ));
    }
    for clash in &status.clashes {
        let (address, id) = (clash.address, &clash.id);
        let who = if clash.gave_way { "this" } else { "that" };
        findings.push(Finding::warning(
            "cloned-identity",
            format!(
                "cloned identity: the node at {address} also had the id {id}, because a data \
                 folder or a disk was copied; {who} node took a new id, and no record was lost"
            ),
            verdicts::CLONE_CURE,
        ));
    }
    if !status.namesakes.is_empty() {
        let (name, ids) = (&status.name, status.namesakes.join(", "));
        findings.push(Finding::warning(
            "shared-name",
            format!("the name {name} is also that of {ids}, as happens when a disk is cloned"),
            "Give each host its own host name, or each node its own --name.",
        ));
    }
    for cause in status.unpublished.iter().filter(|_| !status.trust.revoked) {
        let cure = "Remove what is in its way, or grant this node the name. It keeps trying.";
        findings.push(Finding::warning("unpublished", cause, cure));
    }
    if let Some(lapse) = &status.trust.lapse {
        let cause = "this node no longer checks who may write";
        findings.push(Finding::warning("admin-key-lapsed", cause, lapse));
    }
    if status.trust.revoked {
        findings.push(Finding::problem(
            "revoked",
            "this node has been revoked, so its writes are refused",
            "Stop it, remove node.key from its data folder, start it, and grant the new id.",
        ));
    }
    findings
}
