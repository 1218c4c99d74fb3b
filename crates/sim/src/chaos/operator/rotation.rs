//! Changing the cluster key as the manual says: add the new one on every node, then retire the old.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_agent::{KeyChange, KeyError, Keyring, SecretKey};
use ringdns_core::NodeId;
use ringdns_core::internal::Departure;

use crate::HostIndex;
use crate::chaos::checks::promises::Calms;
use crate::chaos::cluster::Cluster;
use crate::network::Branch;

/// Enough to add a key everywhere and to retire the old one, with time to spare.
const ROTATION_STEPS: usize = 40;

/// An operator who works through the nodes, and comes back to those where the command failed.
#[derive(Default)]
pub struct Rotation {
    /// The keys of the rotation that is under way. Two sides may each have chosen one.
    new: Vec<SecretKey>,
    /// The nodes that have run `leave`, by address, with the calms that had passed by then.
    departed: BTreeMap<SocketAddr, (NodeId, Calms)>,
}

impl Rotation {
    pub fn is_under_way(&self) -> bool {
        !self.new.is_empty()
    }

    pub fn note_departure(&mut self, addr: SocketAddr, id: NodeId, calms: Calms) {
        self.departed.insert(addr, (id, calms));
    }

    /// The keys in the order in which a host is given them: its own side's first.
    fn keys_for(&self, host: HostIndex) -> impl Iterator<Item = &SecretKey> {
        let keys = self.new.iter().cycle();
        keys.skip(host % self.new.len()).take(self.new.len())
    }
}

impl Cluster {
    /// Two teams each choose a new key, and then add the other's.
    pub(in crate::chaos) fn cross_keys(&mut self) -> Result<(), String> {
        if !self.rotation.is_under_way() {
            self.tell("odd and even nodes each choose a new key");
            self.reach(Branch::KeysCrossed);
            self.rotation.new = vec![SecretKey(self.rng.random()), SecretKey(self.rng.random())];
        }
        self.rotate_key(self.members.len())
    }

    /// Runs the next command on up to `count` nodes, starting a rotation if none is under way.
    pub(in crate::chaos) fn rotate_key(&mut self, count: usize) -> Result<(), String> {
        if !self.rotation.is_under_way() {
            self.rotation.new.push(SecretKey(self.rng.random()));
        }
        let missing_key = |host| {
            let ring = self.network.stored_keyring(host);
            let is_missing = |key: &&SecretKey| {
                let id = key.id();
                !ring.holds(id) && !ring.retired().contains(&id)
            };
            Some((host, self.rotation.keys_for(host).find(is_missing)?.clone()))
        };
        let due = Vec::from_iter(self.members.iter().copied().filter_map(missing_key));
        if due.is_empty() {
            return self.retire_keys(count);
        }
        let chosen = Vec::from_iter(due.sample(&mut self.rng, count).cloned());
        self.tell(format!(
            "key add on {:?}",
            Vec::from_iter(chosen.iter().map(|it| it.0))
        ));
        for (host, key) in chosen {
            let change = KeyChange::Add(key);
            (self.network).with_agent(host, |agent, now_ms| agent.change_keys(now_ms, change));
        }
        Ok(())
    }

    fn retire_keys(&mut self, count: usize) -> Result<(), String> {
        let has_old_keys = |host: &HostIndex| self.network.stored_keyring(*host).ids().len() > 1;
        let due = Vec::from_iter(self.members.iter().copied().filter(has_old_keys));
        if due.is_empty() {
            self.rotation.new.clear();
            self.reach(Branch::KeyRotated);
            self.tell("the key rotation is complete");
        }
        for host in Vec::from_iter(due.sample(&mut self.rng, count).copied()) {
            self.retire_keys_on(host)?;
        }
        Ok(())
    }

    /// Runs `key retire`. Every member has the new keys, so the operator adds `--force` unless a
    /// member may keep another. Once any node has kept one key, all are told to keep that.
    fn retire_keys_on(&mut self, host: HostIndex) -> Result<(), String> {
        if !self.network.is_running(host) {
            return Ok(());
        }
        let plan = self.network.plan_retirement(host);
        self.tell(format!("key retire on {host}: {plan:?}"));
        let named = match &plan {
            Err(KeyError::PeersBehind(list) | KeyError::Crossed(list)) => list.as_str(),
            _ => "",
        };
        let named = Vec::from_iter(named.split(", ").flat_map(str::parse::<SocketAddr>));
        self.none_has_left(host, &named)?;
        let ring = self.network.stored_keyring(host);
        let newest = ring.secrets().next().expect("it has keys");
        let is_member = |addr: &SocketAddr| {
            (self.network.host_at(*addr)).is_some_and(|host| self.members.contains(&host))
        };
        let change = match &self.rotation.new[..] {
            [only] if only.id() != newest.id() => KeyChange::Add(only.clone()),
            [_, _] if named.iter().any(is_member) => return Ok(()),
            _ => {
                // Nodes that start from now on with no data folder get the key that stays.
                self.network.key_file = Arc::new(Keyring::new(newest.clone()));
                self.rotation.new = vec![newest.clone()];
                plan.unwrap_or(KeyChange::RetireOld)
            }
        };
        (self.network).with_agent(host, |agent, now_ms| agent.change_keys(now_ms, change));
        Ok(())
    }

    /// `key retire` must not wait for a node that left before the last calm.
    fn none_has_left(&mut self, host: HostIndex, awaited: &[SocketAddr]) -> Result<(), String> {
        let known = self.calms_known_to(host);
        for addr in awaited.iter().filter(|_| !self.has_clones) {
            if let Some((id, calms)) = self.rotation.departed.get(addr)
                && *calms < known
                && Departure::all(&self.truth()).contains_key(id)
            {
                return Err(format!("key retire on {host} waits for {addr}, which left"));
            }
        }
        Ok(())
    }

    pub(in crate::chaos) fn finish_rotation(&mut self) -> Result<(), String> {
        for _ in 0..ROTATION_STEPS {
            if !self.rotation.is_under_way() {
                let keys = |&host: &HostIndex| self.network.stored_keyring(host).newest();
                return match BTreeSet::from_iter(self.members.iter().map(keys)).len() {
                    1 => Ok(()),
                    _ => Err("the nodes have ended with different cluster keys".into()),
                };
            }
            self.rotate_key(self.members.len())?;
            self.pass_at_once(self.network.round_ms())?;
        }
        Err("the key rotation does not end".into())
    }
}
