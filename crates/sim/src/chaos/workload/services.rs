//! Registered services, which come, go and flap.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_agent::Instance;
use ringdns_core::{Name, Replica};

use super::names;
use crate::chaos::checks::promises::Calms;
use crate::chaos::cluster::Cluster;
use crate::records::{A, name, numbers};
use crate::{HostIndex, Network};

fn number_of(instance: &Instance) -> u32 {
    numbers(std::slice::from_ref(&instance.record.rdata))[0]
}

/// Which instances have been registered, and which have been ended.
#[derive(Default)]
pub struct Services {
    pub numbers: BTreeSet<u32>,
    /// What each host's disk was last seen to have.
    stored: BTreeMap<HostIndex, BTreeSet<u32>>,
    /// The instances that a copy of a data folder has too. Ending one leaves the other.
    copied: BTreeSet<u32>,
    /// The deregistered instances, each with its host and the first calm after its end.
    ended: BTreeMap<u32, (Option<HostIndex>, Option<Calms>)>,
}

impl Services {
    /// Notes the registrations that have gone from the hosts' disks.
    pub fn review(&mut self, network: &Network, hosts: &[HostIndex]) {
        for &host in hosts.iter().filter(|_| !self.numbers.is_empty()) {
            let now = BTreeSet::from_iter(network.host(host).registrations().iter().map(number_of));
            let before = self.stored.entry(host).or_default();
            for &number in before
                .difference(&now)
                .filter(|it| !self.copied.contains(it))
            {
                self.ended.entry(number).or_insert((Some(host), None));
            }
            *before = now;
        }
    }

    pub fn note_copy(&mut self, instances: &[Instance]) {
        self.copied.extend(instances.iter().map(number_of));
    }

    /// A host's store is destroyed. Its peers may never have heard of its latest ends.
    pub fn forget(&mut self, host: HostIndex) {
        self.stored.remove(&host);
        self.ended
            .retain(|_, (owner, calm)| *owner != Some(host) || calm.is_some());
    }

    pub fn settle(&mut self, calms: Calms) {
        (self.ended.values_mut()).for_each(|(_, calm)| _ = calm.get_or_insert(calms));
    }

    pub fn none_has_returned(&self, replica: &Replica) -> Result<(), String> {
        let served = |name: Name| Some(numbers(&replica.view(&name)?.rrset(A)?.rdatas));
        let mut served = names::SERVICES
            .map(name)
            .into_iter()
            .filter_map(served)
            .flatten();
        match served.find(|it| self.ended.contains_key(it) && !self.copied.contains(it)) {
            Some(number) => Err(format!("the ended registration {number} is served")),
            None => Ok(()),
        }
    }
}

impl Cluster {
    /// Registers an instance on a running node, ends some, or turns one's health.
    pub(in crate::chaos) fn change_service(&mut self, host: HostIndex) -> Result<(), String> {
        self.grant_to_itself(host)?;
        let (value, network, rng) = (self.next_value(), &mut self.network, &mut self.rng);
        let label = names::SERVICES.choose(rng).expect("there are some");
        let registered = network
            .host(host)
            .registrations()
            .choose(rng)
            .map(number_of);
        let is_healthy = rng.random_ratio(2, 3);
        let line = match (registered, rng.random_range(0..4)) {
            (Some(_), 0 | 1) if rng.random() => {
                names::SERVICES
                    .iter()
                    .for_each(|label| network.deregister(host, label));
                format!("{host} deregisters all")
            }
            (Some(value), 1 | 2) => {
                network.set_health(host, value, !is_healthy);
                network.run_for(rng.random_range(0..200));
                network.set_health(host, value, is_healthy);
                format!("{host}'s instance {value} flaps, and ends healthy: {is_healthy}")
            }
            _ => {
                self.services.numbers.insert(value);
                network.set_health(host, value, is_healthy);
                network.register(host, label, value);
                format!("{host} registers {value} at {label}, healthy: {is_healthy}")
            }
        };
        self.tell(line);
        Ok(())
    }
}
