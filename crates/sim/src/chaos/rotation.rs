//! Changing the cluster key as the manual says: add the new one on every node, then retire the old.

use std::sync::Arc;

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use ringdns_agent::{KeyChange, Keyring, SecretKey};

use crate::network::Branch;
use crate::{HostIndex, Network};

/// An operator who works through the nodes, and comes back to those where the command failed.
#[derive(Default)]
pub(super) struct Rotation {
    /// The key of the rotation that is under way.
    new: Option<(SecretKey, Arc<Keyring>)>,
}

impl Rotation {
    pub fn is_under_way(&self) -> bool {
        self.new.is_some()
    }

    /// Runs the next command on up to `count` nodes, starting a rotation if none is under way.
    /// Returns a line for the story.
    pub fn advance(
        &mut self,
        network: &mut Network,
        rng: &mut impl Rng,
        members: &[HostIndex],
        count: usize,
    ) -> String {
        let (secret, key_file) = self.new.get_or_insert_with(|| {
            let secret = SecretKey(rng.random());
            (secret.clone(), Arc::new(Keyring::new(secret)))
        });
        let those = |network: &Network, is_due: &dyn Fn(&Keyring) -> bool| {
            let hosts = members.iter().copied();
            Vec::from_iter(hosts.filter(|&host| is_due(&network.stored_keyring(host))))
        };
        let mut due = those(network, &|ring| !ring.holds(key_file.newest()));
        let (mut change, mut command) = (KeyChange::Add(secret.clone()), "key add");
        if due.is_empty() {
            // Nodes that start from now on with an older data folder, or none, get the new key.
            network.key_file = Arc::clone(key_file);
            due = those(network, &|ring| ring.ids().len() > 1);
            (change, command) = (KeyChange::RetireOld, "key retire --force");
        }
        if due.is_empty() {
            self.new = None;
            network.probe.reach(Branch::KeyRotated);
            return "the key rotation is complete".into();
        }
        let chosen = Vec::from_iter(due.sample(rng, count).copied());
        for &host in &chosen {
            network.with_agent(host, |agent, now_ms| {
                agent.start_key_poll(now_ms);
                agent.greet_peers_behind(now_ms);
                agent.change_keys(now_ms, change.clone())
            });
        }
        format!("{command} on {chosen:?}")
    }
}
