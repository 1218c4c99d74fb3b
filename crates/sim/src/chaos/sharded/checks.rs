//! What must hold of a sharded cluster: at all times, on each side of a split, and in the end.

use rand::RngExt;
use ringdns_core::{Name, Replica, Replicas};

use super::ShardedRun;
use crate::HostIndex;
use crate::chaos::history::Owed;
use crate::chaos::recovery;
use crate::check::pieces;
use crate::sharding::{check, empty_zone, look_up, replica_of};

/// A receipt from a node whose disk has since been destroyed may be under way for this long.
const RECEIPT_LIFE_MS: u64 = 120_000;

impl ShardedRun {
    /// Lets time pass, and checks what must hold at all times.
    pub(super) fn pass(&mut self, duration_ms: u64) -> Result<(), String> {
        // A false denial may last only a moment.
        let step_ms = (duration_ms / 8).max(1);
        for _ in 0..duration_ms.div_ceil(step_ms) {
            self.cluster.pass(step_ms)?;
            self.nothing_is_denied()?;
        }
        let (network, members) = (&self.cluster.network, &self.cluster.members);
        let is_excused = |at_ms: u64| network.now_ms() < at_ms + RECEIPT_LIFE_MS;
        for (write, before) in &mut self.settled {
            let disks = members.iter().map(|&host| &network.host(host).disk.writes);
            let now = disks.filter(|disk| disk.contains(write)).count();
            if now < self.copies.min(*before) && !self.last_destruction_ms.is_some_and(is_excused) {
                return Err(format!("{write:?} went from {before} copies to {now}"));
            }
            *before = now;
        }
        Ok(())
    }

    fn nothing_is_denied(&self) -> Result<(), String> {
        let network = &self.cluster.network;
        let mut hosts = network.running();
        // A new full replica, and newcomers that have met only each other, cannot know better.
        hosts.retain(|&host| {
            let status = network.node(host).status();
            let is_sharded = network.host(host).config.replicas != Replicas::All;
            let is_waiting = is_sharded && status.successor == status.id;
            network.host(host).disk.knowledge.is_some() || is_waiting
        });
        let names: Vec<Name> = self.settled.iter().map(|(write, _)| write.name()).collect();
        match self.has_rivals {
            true => Ok(()),
            false => check::never_denied(network, &hosts, &names),
        }
    }

    pub(super) fn writers_sides_resolve(&mut self) -> Result<(), String> {
        for piece in pieces(&self.cluster.network) {
            check::arcs(&self.cluster.network, &piece)?;
            let is_here = |writer: Option<HostIndex>| writer.is_some_and(|it| piece.contains(&it));
            let fault = "does not resolve on its writer's side";
            self.owed_resolve(&piece, is_here, fault)?;
        }
        Ok(())
    }

    /// Looks each owed write up from one of the hosts, and judges the answer by the model.
    fn owed_resolve(
        &mut self,
        hosts: &[HostIndex],
        is_due: impl Fn(Option<HostIndex>) -> bool,
        fault: &str,
    ) -> Result<(), String> {
        let (history, rng) = (&self.cluster.history, &mut self.cluster.rng);
        let due = Vec::from_iter(history.owed.iter().filter(|owed| is_due(owed.writer)));
        let mut asker = || hosts[rng.random_range(0..hosts.len())];
        let asks = Vec::from_iter(due.iter().map(|owed| (asker(), owed.name.clone())));
        let found = look_up(&mut self.cluster.network, &asks);
        for ((Owed { name, write, .. }, lookup), (host, _)) in due.into_iter().zip(found).zip(asks)
        {
            let oracle = &history.oracles[name];
            if !oracle
                .judge(&replica_of(&lookup))?
                .is_superset(&oracle.known([write]))
            {
                return Err(format!("{write:?} {fault}: node {host} found {lookup:?}"));
            }
        }
        Ok(())
    }

    /// All that any disk holds.
    pub(super) fn truth(&self) -> Replica {
        let mut truth = empty_zone();
        for &host in &self.cluster.members {
            truth.merge(self.cluster.network.host(host).disk.writes.iter().cloned());
        }
        truth
    }

    pub(super) fn is_at_rest(&mut self) -> Result<(), String> {
        self.cluster.history.all_answered()?;
        let (members, truth) = (self.cluster.members.clone(), self.truth());
        let network = &mut self.cluster.network;
        self.cluster.history.nothing_is_lost(network, &members)?;
        check::converged(network, &members, &truth)?;
        recovery::all_recovered(network, &members, &truth)?;
        if self.counts_agree {
            check::no_surplus(&self.cluster.network, &members)?;
        }
        self.owed_resolve(&members, |_| true, "is a lost write")
    }
}
