//! Live records: reading registrations, and running their health checks.
//!
//! The agent keeps the list, and publishes each record while its check passes.

mod check;
mod instance;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use ringdns_agent::{Check, Instance, MAX_PUBLISHED_ADDRESSES, check_limits, node_record_name};
use ringdns_core::{Name, NodeId};
use tokio::sync::mpsc::UnboundedReceiver;

use self::check::Monitor;
pub(crate) use self::instance::parse;
use crate::config::{Config, NodeName};
use crate::engine::Handle;
use crate::storage::registrations;

/// The name of a node's record.
pub(crate) fn node_name(label: &str, zone: &Name) -> Result<Name> {
    node_record_name(label, zone)
        .with_context(|| format!("{label}.node.{zone} is not a valid name"))
}

/// The config file's registrations. It also refuses settings for which no node record can be made.
pub(crate) fn configured(config: &Config) -> Result<Vec<Instance>> {
    let zones = Vec::from_iter(config.zone.iter().map(|zone| zone.0.clone()));
    let name = config.name.clone().unwrap_or_else(NodeName::of_this_host);
    for label in [name.to_string(), NodeId(0).to_string()] {
        node_name(&label, &zones[0]).context("the first zone's name is too long")?;
    }
    ensure!(
        config.advertise.len() <= MAX_PUBLISHED_ADDRESSES,
        "`advertise` may have at most {MAX_PUBLISHED_ADDRESSES} addresses"
    );
    for ip in &config.advertise {
        ensure!(
            !ip.is_unspecified() && !ip.is_multicast(),
            "`advertise`: {ip} is no host's address"
        );
    }
    let mut instances: Vec<Instance> = Vec::new();
    for given in &config.register {
        let place = || format!("[[register]] with the name {:?}", given.name);
        let mut instance = parse(given, &zones).with_context(place)?;
        let is_repeated = instances.iter().any(|it| it.is_of(&instance.record));
        ensure!(!is_repeated, "{} comes twice with the same value", place());
        instance.is_from_config = true;
        instances.push(instance);
    }
    check_limits(&instances).map_err(anyhow::Error::msg)?;
    Ok(instances)
}

/// The registrations in the data folder's file.
pub(crate) fn stored(path: &Path) -> Result<Vec<Instance>> {
    registrations::load(path, |stored| parse(stored, &[Name::root()]))
}

/// Runs the checks that the agent asks for, and tells it their results.
pub(crate) async fn run_checks(mut wanted: UnboundedReceiver<BTreeSet<Check>>, node: Handle) {
    let mut running: BTreeMap<Check, Option<Monitor>> = BTreeMap::new();
    while let Some(checks) = wanted.recv().await {
        running.retain(|check, _| checks.contains(check));
        for check in checks {
            (running.entry(check)).or_insert_with_key(|check| monitor(check, &node));
        }
    }
}

fn monitor(check: &Check, node: &Handle) -> Option<Monitor> {
    let (reported, node) = (check.clone(), node.clone());
    let report = move |result| {
        let check = reported.clone();
        node.tell(move |agent, now_ms| agent.handle_health(now_ms, &check, &result));
    };
    // The query may hold a token, which must stay out of the log.
    let shown = check.target.split('?').next().unwrap_or_default();
    let parsed = instance::parse_check(check).map_err(|error| report(Err(error.to_string())));
    Some(Monitor::start(parsed.ok()?, shown.to_owned(), report))
}
