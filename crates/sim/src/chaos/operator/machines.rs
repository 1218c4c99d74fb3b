//! Machines and their data folders: joining, leaving, wiping, cloning, backing up and restoring.

use std::collections::BTreeSet;
use std::sync::Arc;

use rand::RngExt;
use ringdns_core::Write;

use crate::HostIndex;
use crate::chaos::cluster::Cluster;
use crate::chaos::workload::Work;
use crate::network::Branch;

/// How long an operator waits for `ringdns leave`.
const LEAVE_ROUNDS: u64 = 80;
/// More than the starts of one node that a version vector lists.
const MANY_STARTS: usize = 35;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Machines {
    Join,
    Clone,
    Leave,
    /// It is gone without a word.
    Retire,
    Wipe,
    /// The first time makes a backup, and later ones put it back.
    Restore,
    /// Its damaged store is moved away.
    LoseStore,
    /// A script writes one name at each of many starts.
    ManyStarts,
    Readdress,
}

impl Cluster {
    pub(in crate::chaos) fn change_machines(
        &mut self,
        change: Machines,
        host: HostIndex,
        other: HostIndex,
    ) -> Result<(), String> {
        // These can leave a node that nobody knows how to reach, through no fault of the protocol.
        self.may_have_strangers |= ![Machines::Join, Machines::ManyStarts].contains(&change);
        self.tell(format!("{change:?} {host}, with {other}"));
        let can_spare_one = self.honest().len() > 2;
        match change {
            Machines::Join => self.join(None, other),
            Machines::Clone => self.join(Some(host), other),
            Machines::Leave if can_spare_one => self.leave(host),
            Machines::Retire if can_spare_one => self.destroy(host),
            Machines::Leave | Machines::Retire => Ok(()),
            Machines::Wipe => self.wipe(host),
            Machines::Restore => self.back_up_or_restore(host),
            Machines::LoseStore => self.lose_store(host),
            Machines::ManyStarts => self.start_many_times(host),
            Machines::Readdress => {
                self.network.readdress(host);
                Ok(())
            }
        }
    }

    /// A new machine, with a blank disk or a copy of another's, on the side of its seed.
    fn join(&mut self, original: Option<HostIndex>, seed: HostIndex) -> Result<(), String> {
        let new = self.network.add_hosts(1)[0];
        self.equip(new);
        let side = self.network.links.side(seed);
        self.network.links.set_side(new, side);
        self.network.set_seeds(new, &[seed]);
        self.members.push(new);
        let Some(original) = original else {
            self.recollection.replace_folder(new, None);
            return self.start_new(new);
        };
        // The copy has another node name, and withdraws this one under the id that they share.
        let machine = self.network.host_mut(original);
        machine.has_given_up_name = true;
        let (copy, blank) = (machine.copy_folder(), machine.blank.clone());
        self.services.note_copy(machine.registrations());
        let machine = self.network.host_mut(new);
        machine.restore_folder(copy);
        machine.blank = blank;
        (self.recollection).replace_folder(new, self.recollection.of_folder(original));
        if self.recollection.of_folder(new).is_none() {
            self.recollection.note_first_start(&self.network, new);
        }
        self.has_clones = true;
        self.commits.may_miss_writes |= self.modes.may_shard();
        self.start(new)
    }

    /// Crashes a host whose store is about to be destroyed, with any write that no other disk has.
    fn write_off(&mut self, host: HostIndex) -> Result<(), String> {
        self.crash(host)?;
        self.has_lost_a_store = true;
        let doomed = Arc::clone(&self.network.host(host).disk.writes);
        self.excuse_loss_of(&doomed, Some(host));
        if self.modes.may_shard() {
            self.destroyed_writes.extend(doomed.iter().cloned());
        }
        self.forget_store(host);
        Ok(())
    }

    /// Drops the promises that rest on these writes, and that no disk but `host`'s can keep.
    pub(in crate::chaos) fn excuse_loss_of(
        &mut self,
        writes: &BTreeSet<Write>,
        host: Option<HostIndex>,
    ) {
        let mut promises = std::mem::take(&mut self.promises);
        if promises.write_off(
            writes,
            &self.stored_writes(host),
            self.modes.may_be_governed(),
        ) {
            self.reach(Branch::WriteDestroyed);
        }
        self.promises = promises;
    }

    fn forget_store(&mut self, host: HostIndex) {
        self.promises.forget_writer(host);
        self.ledger.iter_mut().for_each(|it| it.forget(host));
        self.last_destruction_ms = Some(self.network.now_ms());
    }

    fn remove(&mut self, host: HostIndex) {
        self.network.wipe(host);
        self.members.retain(|&member| member != host);
    }

    pub(super) fn destroy(&mut self, host: HostIndex) -> Result<(), String> {
        self.may_have_strangers = true;
        self.write_off(host)?;
        self.services.forget(host);
        self.remove(host);
        Ok(())
    }

    pub(super) fn wipe(&mut self, host: HostIndex) -> Result<(), String> {
        self.may_have_strangers = true;
        self.write_off(host)?;
        self.lose_folder(host);
        self.backups.remove(&host);
        self.start_blank(host)
    }

    fn lose_folder(&mut self, host: HostIndex) {
        self.network.wipe(host);
        self.services.forget(host);
        self.serials.forget(host);
    }

    fn lose_store(&mut self, host: HostIndex) -> Result<(), String> {
        self.reach(Branch::StoreLost);
        self.write_off(host)?;
        self.network.lose_store(host);
        self.start_blank(host)?;
        self.work(Work::Boot, host)
    }

    /// Starts a node that has no store, with `--join`.
    fn start_blank(&mut self, host: HostIndex) -> Result<(), String> {
        let others = Vec::from_iter(self.members.iter().copied().filter(|&it| it != host));
        let seed = others[self.rng.random_range(0..others.len())];
        self.network.set_seeds(host, &[seed]);
        self.recollection.replace_folder(host, None);
        self.doubt_calms(host);
        self.start_new(host)
    }

    fn start_new(&mut self, host: HostIndex) -> Result<(), String> {
        self.postpone_administrator(host, self.promises.calms);
        self.recollection.note_first_start(&self.network, host);
        self.start(host)?;
        // Its answers matter most while it fetches.
        let duration_ms = self.rng.random_range(0..60);
        self.pass(duration_ms)
    }

    fn back_up_or_restore(&mut self, host: HostIndex) -> Result<(), String> {
        let Some((folder, calms)) = self.backups.get(&host).cloned() else {
            let folder = self.network.host(host).copy_folder();
            (self.backups).insert(host, (folder, self.recollection.of_folder(host)));
            return Ok(());
        };
        self.tell(format!("{host} goes back to its backup"));
        self.reach(Branch::BackupRestored);
        self.write_off(host)?;
        if self.rng.random_ratio(1, 3) {
            self.tell("its disk has died");
            self.reach(Branch::RestoredToNewDisk);
            self.lose_folder(host);
        }
        let retired = self.network.stored_keyring(host).retired().to_vec();
        self.network.restore_backup(host, folder);
        let keyring = self.network.stored_keyring(host);
        if retired.iter().any(|key| keyring.holds(*key)) {
            return Err(format!("restore revived a retired key on node {host}"));
        }
        self.recollection.replace_folder(host, calms);
        self.doubt_calms(host);
        self.postpone_administrator(host, calms.unwrap_or(0));
        if calms.is_none() {
            self.recollection.note_first_start(&self.network, host);
        }
        self.start(host)?;
        self.work(Work::Boot, host)
    }

    /// Requests and queries that are under way may yet ask a node that has just forgotten.
    fn doubt_calms(&mut self, host: HostIndex) {
        if let Some(calms) = self.recollection.of_folder(host) {
            self.doubt_open_calls(calms);
        }
    }

    fn start_many_times(&mut self, host: HostIndex) -> Result<(), String> {
        if self.network.probe.reached.contains(&Branch::ManyStarts) {
            return Ok(());
        }
        self.reach(Branch::ManyStarts);
        let told = self.story.len();
        for _ in 0..MANY_STARTS {
            self.stop(host)?;
            self.start(host)?;
            self.write_at_boot(host)?;
        }
        self.story.truncate(told);
        self.pass(4 * self.network.round_ms())?;
        match self.rng.random() {
            true => self.lose_store(host),
            false => Ok(()),
        }
    }

    /// Runs `ringdns leave`, and restarts the node if that takes too long. A node that has been
    /// told that it may go takes nothing with it.
    fn leave(&mut self, host: HostIndex) -> Result<(), String> {
        let network = &mut self.network;
        if !network.is_running(host) {
            return Ok(());
        }
        let is_first_node = !std::mem::replace(&mut network.host_mut(host).has_given_up_name, true);
        network.with_agent(host, |agent, now_ms| agent.leave(now_ms));
        let rounds = network.run_until(LEAVE_ROUNDS, |network| network.host(host).has_left());
        self.tell(format!("{host} leaves, finishing: {}", rounds.is_some()));
        if rounds.is_none() {
            return self.start(host);
        }
        self.reach(Branch::NodeLeft);
        self.crash(host)?;
        let machine = self.network.host(host);
        if is_first_node {
            (self.rotation).note_departure(machine.addr(), machine.id(), self.promises.calms);
        }
        self.services.forget(host);
        self.forget_store(host);
        self.remove(host);
        Ok(())
    }
}
