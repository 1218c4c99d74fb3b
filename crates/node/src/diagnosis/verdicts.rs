//! Choosing the peers to test, and turning the results of those tests into findings.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use ringdns_core::{Contact, NodeId};

use super::paths::{self, Answer, Path};
use super::{Finding, Request, Severity, host};
use crate::config::{Config, Seed};
use crate::peer::Transport;
use crate::sys::socket::canonical;

pub(super) const MAX_TARGETS: usize = 16;
/// How far back packets count as recent: longer than a node takes to retry a seed.
const RECENT: Duration = Duration::from_secs(60);
/// Largest clock difference that draws no warning: the usual TSIG fudge (RFC 8945 section 10).
const MAX_CLOCK_SKEW_MS: i128 = 300_000;

pub(super) const CLONE_CURE: &str = "Remove node.key from a data folder or a disk image before \
    you copy it, and give each copy its own --name. Of two clones that meet, the later to start \
    takes a new id by itself; with --admin-key, that id needs a grant.";

/// Tests the paths to the named nodes, the seeds and the known peers.
pub(super) struct PeerCheck<'a> {
    pub(super) transport: &'a Transport,
    /// `None` before the node's first start.
    pub(super) own_id: Option<NodeId>,
    pub(super) known: Vec<Contact>,
    /// The addresses of nodes that have left. They are tested only if named, or seeds.
    pub(super) departed: Vec<SocketAddr>,
    /// Where discovery heard a node with another key.
    pub(super) other_key_at: Option<IpAddr>,
}

impl PeerCheck<'_> {
    pub(super) fn run(&self, config: &Config, request: &Request) -> Result<Vec<Finding>> {
        let mut findings = Vec::new();
        let named = resolve(&request.named_peers()?, &mut findings);
        let seeds = resolve(&config.join, &mut findings);
        let known = self.known.iter().map(|contact| contact.addr);
        let heard = self.transport.peers_heard_within(RECENT);
        let mut targets = Vec::new();
        let peers = known.chain(heard).filter(|it| !self.departed.contains(it));
        for address in named.iter().copied().chain(seeds).chain(peers) {
            if targets.len() < MAX_TARGETS.max(named.len()) && !targets.contains(&address) {
                targets.push(address);
            }
        }
        let patience = request.patience(config);
        let mut tested = Vec::new();
        for group in targets.chunks(MAX_TARGETS) {
            tested.extend(self.test_at_once(group, patience));
        }

        let mut strangers = self.transport.probes.strangers_within(RECENT);
        // A node that answers shares a key now, whatever it or its doctor sent a moment ago.
        let answering = tested
            .iter()
            .filter(|(_, path)| matches!(path, Path::Answers(_)));
        let mended = answering.filter(|(address, _)| strangers.contains(address));
        let mended = Vec::from_iter(mended.map(|(address, _)| address.ip()));
        strangers.retain(|it| {
            let is_silent =
                |(address, path): &(_, Path)| address == it && matches!(path, Path::Silent);
            !mended.contains(&it.ip()) || tested.iter().any(is_silent)
        });
        let is_other = |answer: &Answer| answer.reply.run != self.transport.probes.run;
        let is_peer = |path: &Path| matches!(path, Path::Answers(answer) if is_other(answer));
        let has_live_peer = tested.iter().any(|(_, path)| is_peer(path));
        let mut answers: Vec<(SocketAddr, &Answer)> = Vec::new();
        for &(address, ref path) in &tested {
            // Nodes come and go, so one that is away is a problem only if it is needed.
            let away = match has_live_peer && !named.contains(&address) {
                true => Severity::Warning,
                false => Severity::Problem,
            };
            match path {
                Path::Answers(answer) if !is_other(answer) => {
                    findings.push(Finding::ok("self", format!("{address} is this node")));
                }
                Path::Answers(answer) => {
                    findings.extend(self.judge_identity(address, answer, &answers));
                    findings.extend(self.judge_answer(address, answer));
                    answers.push((address, answer));
                }
                // It sent packets under another key, which is reported below.
                Path::Silent if strangers.contains(&address) => {}
                Path::Silent if self.other_key_at == Some(address.ip()) => {
                    findings.push(self.wrong_key(&address.to_string()));
                }
                Path::Silent => findings.push(self.silent(address).with(away)),
                Path::Refused(error) => findings.push(self.refused(address, error, away)),
                Path::OnlyOtherPort => findings.push(self.own_port_blocked(address)),
                Path::OnlyInbound => findings.push(only_inbound(address)),
            }
        }
        findings.extend(self.judge_strangers(strangers, &targets, has_live_peer));
        if targets.is_empty() {
            findings.push(Finding::ok(
                "no-peers",
                "no other node is known; `ringdns doctor HOST` tests the path to one",
            ));
        }
        Ok(findings)
    }

    fn test_at_once(&self, targets: &[SocketAddr], patience: Duration) -> Vec<(SocketAddr, Path)> {
        thread::scope(|scope| {
            let test = |&target| {
                scope.spawn(move || (target, paths::test(self.transport, target, patience)))
            };
            let tests: Vec<_> = targets.iter().map(test).collect();
            tests.into_iter().flat_map(|test| test.join()).collect()
        })
    }

    fn judge_identity(
        &self,
        address: SocketAddr,
        answer: &Answer,
        earlier: &[(SocketAddr, &Answer)],
    ) -> Option<Finding> {
        let (id, run) = (answer.reply.id, answer.reply.run);
        let is_duplicate =
            |(_, other): &&(_, &Answer)| other.reply.id == id && other.reply.run != run;
        let first = match self.own_id == Some(id) {
            true => "this node".into(),
            false => format!("the node at {}", earlier.iter().find(is_duplicate)?.0),
        };
        let cause = format!(
            "cloned identity: {first} and the node at {address} both have the id {id}, because a \
             data folder or a disk was copied"
        );
        Some(Finding::problem("cloned-identity", cause, CLONE_CURE))
    }

    fn judge_answer(&self, address: SocketAddr, answer: &Answer) -> Vec<Finding> {
        let mut findings = Vec::new();
        if let Some(bytes) = answer.limited_to_bytes {
            findings.push(Finding::problem(
                "small-mtu",
                format!(
                    "small MTU: the path to {address} carried packets of {bytes} bytes, and drops \
                     those of the full size, so the nodes see each other but records get stuck"
                ),
                host::MTU_CURE,
            ));
        }
        if !answer.can_call_us {
            findings.push(Finding::problem(
                "one-way",
                format!(
                    "one-way port: {address} can reply to this node but cannot call it first, so a \
                     firewall or NAT in front of this node admits only replies"
                ),
                self.open_own_port(),
            ));
        }
        if findings.is_empty() {
            let cause = format!("{address} answers, both ways and at full packet size");
            findings.push(Finding::ok("peer", cause));
        }
        if answer.clock_lead_ms.abs() > MAX_CLOCK_SKEW_MS {
            let seconds = answer.clock_lead_ms.abs() / 1000;
            let cause = match answer.clock_lead_ms > 0 {
                _ if host::is_unset(answer.reply.wall_ms) => "is not set".into(),
                true => format!("is {seconds} s ahead of this host's"),
                false => format!("is {seconds} s behind this host's"),
            };
            let cause = format!("the clock of the node at {address} {cause}");
            findings.push(Finding::warning("clock-skew", cause, host::CLOCK_CURE));
        }
        findings
    }

    /// Reports the hosts whose packets were sealed with another cluster key.
    fn judge_strangers(
        &self,
        strangers: Vec<SocketAddr>,
        targets: &[SocketAddr],
        has_live_peer: bool,
    ) -> Vec<Finding> {
        let mut hosts = Vec::from_iter(strangers.iter().map(SocketAddr::ip));
        hosts.sort_unstable();
        hosts.dedup();
        let is_named = |ip: &IpAddr| hosts.contains(ip) || targets.iter().any(|it| it.ip() == *ip);
        // A second cluster on the link may be intended, so report it only if this node is alone.
        let neighbour = self
            .other_key_at
            .filter(|ip| !is_named(ip) && !has_live_peer);
        let neighbour = neighbour.map(|ip| self.wrong_key(&ip.to_string()));
        let callers = hosts.iter().map(|ip| self.wrong_key(&ip.to_string()));
        callers.chain(neighbour).collect()
    }

    fn key_cure(&self) -> String {
        format!(
            "This node's key has the id {}; compare `ringdns key list` on both. Copy the cluster's \
             key file to the node that differs, and restart that with --key-file.",
            hex::encode(self.transport.keyring().newest())
        )
    }

    fn wrong_key(&self, host: &str) -> Finding {
        let cause = format!(
            "wrong key: the node at {host} seals its packets with another cluster key, so the \
             two ignore each other"
        );
        Finding::problem("wrong-key", cause, self.key_cure())
    }

    /// The finding for an address that does not answer. A node with another key must not reply, so
    /// from here it looks just like a firewall.
    fn silent(&self, address: SocketAddr) -> Finding {
        let cause = format!(
            "{address} does not answer: it has another cluster key, or UDP port {} is blocked on \
             the way, or it is off or out of range",
            address.port()
        );
        let cure = format!(
            "Run `ringdns doctor` there within a minute: it reports a wrong key or a one-way port \
             if these probes arrived. If they did not, let UDP port {} through the firewalls. {}",
            address.port(),
            self.key_cure()
        );
        Finding::problem("no-answer", cause, cure)
    }

    fn refused(&self, address: SocketAddr, error: &io::Error, away: Severity) -> Finding {
        let (port, own) = (address.port(), self.transport.local_addr());
        match error.kind() {
            ErrorKind::PermissionDenied => Finding::problem(
                "blocked-port",
                format!("blocked port: this host's firewall forbids sending to {address}"),
                format!(
                    "Allow outgoing UDP from port {} and to port {port} on this host.",
                    own.port()
                ),
            ),
            ErrorKind::ConnectionRefused => Finding::problem(
                "closed-port",
                format!("{address} refuses UDP: no node listens there, or a firewall has blocked the port"),
                format!(
                    "Start ringdns on that host, check that its --peer has that address and port, \
                     and allow UDP port {port} in its firewall."
                ),
            )
            .with(away),
            _ => Finding::problem(
                "unreachable",
                format!("{address} cannot be reached from {own}: {error}"),
                format!(
                    "Check that the host is on and in range, that `ip route get {}` finds a route \
                     from the --peer address, and that no firewall rejects UDP port {port}.",
                    address.ip()
                ),
            )
            .with(away),
        }
    }

    fn own_port_blocked(&self, address: SocketAddr) -> Finding {
        let cause = format!(
            "blocked port: {address} answers other ports of this host, but not the peer port {}",
            self.transport.local_addr().port()
        );
        Finding::problem("blocked-port", cause, self.open_own_port())
    }

    fn open_own_port(&self) -> String {
        let port = self.transport.local_addr().port();
        format!(
            "Allow UDP port {port} in and out in this host's firewall, as with `ufw allow \
             {port}/udp`, and forward it on any NAT router in front."
        )
    }
}

fn only_inbound(address: SocketAddr) -> Finding {
    let cause = format!(
        "one-way port: packets from {address} arrive here, but ours do not reach it, so that \
         direction is blocked"
    );
    let cure = format!(
        "Allow incoming UDP port {} in the firewall of that host, and of any router on the way. \
         On a radio link, check this node's transmitter.",
        address.port()
    );
    Finding::problem("one-way", cause, cure)
}

fn resolve(seeds: &[Seed], findings: &mut Vec<Finding>) -> Vec<SocketAddr> {
    let mut addresses = Vec::new();
    for seed in seeds {
        match seed {
            Seed::Address(address) => addresses.push(*address),
            Seed::Host(host, port) => match (host.as_str(), *port).to_socket_addrs() {
                Ok(found) => addresses.extend(found),
                Err(error) => findings.push(Finding::problem(
                    "unknown-host",
                    format!("the name {host} cannot be looked up: {error}"),
                    "Correct the name, or give the node's address in its place.",
                )),
            },
        }
    }
    addresses.into_iter().map(canonical).collect()
}
