//! Examining a node that is not running, and may never have run. Its folder is left as it is.

use std::net::SocketAddr;
use std::path::Path;
use std::thread;

use anyhow::{Context, Result};
use ringdns_agent::{ForeignRecords, Keyring};
use ringdns_core::{NodeId, Replica};

use super::verdicts::PeerCheck;
use super::{Finding, Request, check_settings, host, ports};
use crate::config::{Config, DEFAULT_PEER};
use crate::peer::Transport;
use crate::storage::folder::{self, data_folder};
use crate::storage::store;
use crate::sys::random;

/// Examines a stopped node. Binds its peer port for some seconds, to test the paths from there.
pub fn examine_stopped(config: &Config, request: &Request) -> Result<Vec<Finding>> {
    let folder = data_folder(config.data.clone())?;
    let mut findings = vec![Finding::warning(
        "not-running",
        format!("no node answers in {}", folder.display()),
        "Start it with `ringdns serve`, or name its folder with --data. The other checks are of \
         the settings given here, so pass the flags or the --config that `serve` gets.",
    )];
    if let Err(error) = check_settings(config) {
        let cure = "Correct that setting. `ringdns config check` tries them all again.";
        findings.push(Finding::problem("settings", format!("{error:#}"), cure));
    }
    let own_id = or_report(folder::peek_id(&folder), &mut findings).flatten();
    let stored = or_report(peek_store(&folder), &mut findings).flatten();
    let known = stored.as_ref().map_or(Vec::new(), |it| it.peers.clone());
    findings.extend(host::check(&folder));
    findings.extend(ports::check_all(config));

    let has_targets = !config.join.is_empty() || !request.peers.is_empty() || !known.is_empty();
    let keyring = folder::peek_keyring(&folder, config.key_file.as_deref());
    match or_report(keyring, &mut findings) {
        Some(Some(keyring)) => {
            let foreign = stored.map(|it| find_foreign(&folder, config, &keyring, it));
            let foreign = or_report(foreign.transpose(), &mut findings).flatten();
            findings.extend(foreign.flatten().map(super::foreign_records));
            let transport = bind_peer_port(config.peer.unwrap_or(DEFAULT_PEER), keyring)?;
            let peer_check = PeerCheck {
                transport: &transport,
                own_id,
                known,
                departed: Vec::new(),
                other_key_at: None,
            };
            findings.extend(while_receiving(&peer_check, config, request)?);
        }
        Some(None) if has_targets => findings.push(Finding::problem(
            "wrong-key",
            "wrong key: this node has no cluster key, and other nodes would ignore the new one \
             that it makes at its first start",
            "Copy cluster.key from a node of the cluster, and name it with --key-file.",
        )),
        _ => {}
    }
    Ok(findings)
}

fn or_report<T>(read: Result<T>, findings: &mut Vec<Finding>) -> Option<T> {
    let report = |error: anyhow::Error| {
        let cause = format!("{error:#}");
        let cure = "Do as that says, or use `ringdns restore`. The node cannot start until then.";
        if findings.iter().all(|earlier| earlier.cause != cause) {
            findings.push(Finding::problem("unreadable-file", cause, cure));
        }
    };
    read.map_err(report).ok()
}

fn peek_store(folder: &Path) -> Result<Option<store::Stored>> {
    let store = folder.join(folder::STORE);
    match store.try_exists() {
        Ok(false) => Ok(None),
        _ => store::inspect_copy(&store).map(Some),
    }
}

/// What the node would hold back if it were started with these keys.
fn find_foreign(
    folder: &Path,
    config: &Config,
    keyring: &Keyring,
    stored: store::Stored,
) -> Result<Option<ForeignRecords>> {
    let past = folder::past(folder, config.key_file.as_deref(), stored.history)?;
    let registrations = crate::registry::stored(&folder.join(folder::REGISTRATIONS))?.len();
    let mut replica = Replica::new();
    replica.load(stored.writes);
    Ok(ForeignRecords::find(
        &past.keys(),
        keyring,
        &replica,
        registrations,
    ))
}

/// Binds the peer port, or any port if that is taken: the port check has reported it, and most
/// tests work from another.
fn bind_peer_port(peer: SocketAddr, keyring: Keyring) -> Result<Transport> {
    let any_port = SocketAddr::new(DEFAULT_PEER.ip(), 0);
    let keyring = std::sync::Arc::new(keyring);
    let bound =
        Transport::bind(peer, keyring.clone()).or_else(|_| Transport::bind(any_port, keyring));
    bound.context("cannot test the paths to other nodes")
}

fn while_receiving(
    peer_check: &PeerCheck,
    config: &Config,
    request: &Request,
) -> Result<Vec<Finding>> {
    let random_id = || NodeId(u128::from_ne_bytes(random()));
    let own_id = peer_check.own_id.unwrap_or_else(random_id);
    thread::scope(|scope| {
        scope.spawn(|| peer_check.transport.receive(|| own_id, drop));
        let findings = peer_check.run(config, request);
        peer_check.transport.stop();
        findings
    })
}
