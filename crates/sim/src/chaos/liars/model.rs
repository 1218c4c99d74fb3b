//! What honest nodes must serve in the end. It knows the story, and nothing of how writes merge.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::internal::rtype::SOA;
use ringdns_core::{Name, NodeId};

use crate::records::{A, numbers, zone};
use crate::{HostIndex, Network};

/// What a node may store on top of its grants' quota.
const ALLOWANCE_BYTES: u64 = 16 << 10;

#[derive(Default)]
pub(super) struct Model {
    /// The authorised addresses.
    pub names: BTreeMap<Name, BTreeSet<u32>>,
    /// An honest node's address under its id, which it publishes only while its name is contested.
    pub optional: BTreeMap<Name, u32>,
    /// At and below these, other checks apply or none: floods, services, and liars' node records.
    pub unchecked: BTreeSet<Name>,
    pub quotas_bytes: BTreeMap<NodeId, u64>,
}

impl Model {
    pub fn at(&mut self, name: Name) -> &mut BTreeSet<u32> {
        self.names.entry(name).or_default()
    }

    pub fn check_answers(&self, network: &Network, host: HostIndex) -> Result<(), String> {
        let replica = network.node(host).replica();
        let is_unchecked = |name: &Name| self.unchecked.iter().any(|top| name.is_within(top));
        let mut served = BTreeMap::new();
        for view in replica.views().filter(|view| !is_unchecked(&view.name)) {
            let values = view.rrset(A).map(|rrset| numbers(&rrset.rdatas));
            served.insert(view.name, BTreeSet::from_iter(values.unwrap_or_default()));
        }
        let nothing = BTreeSet::new();
        for name in served.keys().chain(self.names.keys()) {
            let [found, expected] =
                [&served, &self.names].map(|all| all.get(name).unwrap_or(&nothing));
            let is_optional = self
                .optional
                .get(name)
                .is_some_and(|it| found.iter().eq([it]));
            if found != expected && !is_optional {
                return Err(format!(
                    "node {host} serves {found:?} at {name}, not {expected:?}"
                ));
            }
        }
        Ok(())
    }

    /// Holds at all times.
    pub fn check_zone(network: &Network, host: HostIndex) -> Result<(), String> {
        match network.node(host).replica().view(&zone()) {
            Some(apex) if apex.rrset(SOA).is_some() => Ok(()),
            _ => Err(format!("node {host} has lost the zone")),
        }
    }

    /// Holds at all times, in memory and on disk.
    pub fn check_quotas(&self, network: &Network, host: HostIndex) -> Result<(), String> {
        let in_memory: Vec<_> = network.node(host).replica().writes().collect();
        for writes in [in_memory, network.host(host).disk.writes.iter().collect()] {
            let mut used_bytes: BTreeMap<NodeId, u64> = BTreeMap::new();
            for write in writes {
                *used_bytes.entry(write.dot().node).or_default() += write.as_bytes().len() as u64;
            }
            for (node, quota_bytes) in &self.quotas_bytes {
                if used_bytes.get(node) > Some(&(quota_bytes + ALLOWANCE_BYTES)) {
                    return Err(format!("node {host} lets {node:?} exceed its quota"));
                }
            }
        }
        Ok(())
    }
}
