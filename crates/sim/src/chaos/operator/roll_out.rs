//! Changing the nodes' flags by a rolling restart.

use rand::seq::IndexedRandom;

use crate::HostIndex;
use crate::chaos::cluster::Cluster;
use crate::chaos::modes::Replication;
use crate::network::Branch;

impl Cluster {
    /// Gives a host the flags that the operator now wants, from its next start on.
    pub(in crate::chaos) fn set_flags(&mut self, host: HostIndex) {
        let machine = self.network.host_mut(host);
        machine.config.replicas = self.replication.of_host(host);
        if !self.liars.is_lawless(host) {
            machine.blank = self.administration.blank();
        }
    }

    fn hosts_with_old_flags(&self) -> Vec<HostIndex> {
        let has_old_flags = |&host: &HostIndex| {
            let machine = self.network.host(host);
            machine.config.replicas != self.replication.of_host(host)
                || machine.admin_key() != self.administration.key()
        };
        self.judged().into_iter().filter(has_old_flags).collect()
    }

    pub(in crate::chaos) fn is_rolling_out(&self) -> bool {
        !self.hosts_with_old_flags().is_empty()
    }

    pub(in crate::chaos) fn change_replication(&mut self) {
        if self.is_rolling_out() {
            return;
        }
        let was_sharded = self.replication != Replication::All;
        let is_sharded = !was_sharded || rand::RngExt::random_ratio(&mut self.rng, 1, 3);
        self.replication = Replication::draw(&mut self.rng, is_sharded);
        self.tell(format!("the nodes are to run with {:?}", self.replication));
        self.reach(match is_sharded {
            true => Branch::BecameSharded,
            false => Branch::BecameUnsharded,
        });
    }

    /// Restarts up to `count` of the nodes that have old flags, one at a time.
    pub(in crate::chaos) fn roll_out(&mut self, count: usize) -> Result<(), String> {
        let due = self.hosts_with_old_flags();
        for host in Vec::from_iter(due.sample(&mut self.rng, count).copied()) {
            self.tell(format!("{host} is restarted with its new flags"));
            if !self.network.is_running(host) {
                self.start(host)?;
            }
            // A node takes grants beforehand only if it has no other administrator.
            let admin_key = self.network.host(host).admin_key();
            let is_replaced = admin_key.is_some() && admin_key != self.administration.key();
            if admin_key.is_none() {
                self.grant_to_all_writers(host)?;
            }
            self.stop(host)?;
            self.set_flags(host);
            self.start(host)?;
            if is_replaced {
                self.grant_to_all_writers(host)?;
            }
            self.pass_at_once(1)?;
        }
        Ok(())
    }
}
