//! What an operator, or a checked service, does to a node apart from writing.

use std::sync::Arc;

use ringdns_agent::{Check, Instance, KeyChange, KeyError, Keyring, Selector};
use ringdns_core::Record;

use super::{Bug, Host, HostIndex, Network};
use crate::records::{self, A};

const LIVE_TTL: u32 = 5;

/// The health check of the instance with this value.
fn check_of(value: u32) -> Check {
    Check {
        target: format!("instance {value}"),
        interval_ms: 1000,
        timeout_ms: 1000,
    }
}

impl Host {
    /// What a run of the check finds now.
    pub(crate) fn health_of(&self, check: &Check) -> Result<(), String> {
        match self.failing_checks.contains(check) {
            true => Err("connection refused".into()),
            false => Ok(()),
        }
    }

    /// The registrations on its disk.
    pub(crate) fn registrations(&self) -> &[Instance] {
        &self.files.registrations
    }

    /// Whether its node, after `Agent::leave`, has handed everything off.
    pub(crate) fn has_left(&self) -> bool {
        self.process.as_ref().is_some_and(|it| it.has_left)
    }
}

impl Network {
    /// Asks a node to register an address that stands for a number, with a health check of its
    /// own. A node that is down, or whose disk fails, does not.
    #[doc(hidden)]
    pub fn register(&mut self, host: HostIndex, label: &str, value: u32) {
        let name = records::name(label);
        let instance = Instance {
            spelled_name: name.as_wire().to_vec(),
            record: Record {
                name,
                rtype: A,
                ttl: LIVE_TTL,
                rdata: records::address(value),
            },
            check: Some(check_of(value)),
            health: None,
            is_from_config: false,
        };
        self.with_agent(host, |agent, now_ms| agent.register(now_ms, instance));
    }

    /// Asks a node to end its registrations at a name.
    pub(crate) fn deregister(&mut self, host: HostIndex, label: &str) {
        let (name, rtype, rdata) = (records::name(label), None, None);
        let selector = Selector { name, rtype, rdata };
        self.with_agent(host, |agent, now_ms| agent.deregister(now_ms, selector));
    }

    /// Makes the check of an instance pass or fail from now on. A node that runs it sees so at once.
    pub(crate) fn set_health(&mut self, host: HostIndex, value: u32, is_healthy: bool) {
        let (machine, check) = (&mut self.hosts[host], check_of(value));
        match is_healthy {
            true => machine.failing_checks.remove(&check),
            false => machine.failing_checks.insert(check.clone()),
        };
        let result = machine.health_of(&check);
        let is_run = (machine.process.as_ref()).is_some_and(|it| it.checks.contains(&check));
        if is_run && !self.probe.has_bug(Bug::HidesHealthChanges) {
            self.with_agent(host, |agent, now_ms| {
                agent.handle_health(now_ms, &check, &result);
            });
        }
    }

    /// Polls a running node's peers as `ringdns key retire` does, and returns its decision.
    pub(crate) fn plan_retirement(&mut self, host: HostIndex) -> Result<KeyChange, KeyError> {
        self.with_agent(host, |agent, now_ms| agent.start_key_poll(now_ms));
        for _ in 0..4 {
            self.with_agent(host, |agent, now_ms| agent.greet_peers_behind(now_ms));
            self.run_for(250);
        }
        let behind = self.process(host).agent.peers_behind();
        behind.retirement(self.node(host).replica())
    }

    /// The cluster keys that a host would start with now.
    pub(crate) fn stored_keyring(&self, host: HostIndex) -> Arc<Keyring> {
        let Some(stored) = &self.hosts[host].files.keyring else {
            return Arc::clone(&self.key_file);
        };
        let configured = self.key_file.secrets().next().expect("no keyring is empty");
        let stored = Some(Keyring::clone(stored));
        let from_backup = &self.hosts[host].files.from_backup.keys;
        let keyring = Keyring::at_start(configured.clone(), stored);
        Arc::new(keyring.superseded_by(self.key_file.newest(), from_backup))
    }
}
