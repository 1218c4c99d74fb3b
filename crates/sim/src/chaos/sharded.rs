//! One seed's run of a sharded or mixed cluster, under the same faults as a replicated one.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_core::{Name, Replica, Replicas, Write};

use super::faults::Action;
use super::oracle::{Op, Oracle};
use super::run::Run;
use crate::check::pieces;
use crate::sharding::{Sharding, check, empty_zone, look_up, replica_of, write_over};
use crate::{HostIndex, Links, Network, records};

const SETTLED_NAMES: u32 = 24;
const CONTESTED_NAMES: u32 = 6;
/// A writer that noticed nothing goes round its names one in each idle turn.
const CALM_ROUNDS: u64 = 1600;
const ROUNDS_A_LOOK: u64 = 8;
/// A receipt from a node whose disk has since been destroyed may be under way for this long.
const RECEIPT_LIFE_MS: u64 = 120_000;
const QUIET_ROUNDS: u64 = 160;
const QUIET_MESSAGES_A_ROUND: f64 = 2.5;

pub(super) struct ShardedRun {
    pub run: Run,
    /// The lowest count of any node, and whether they all have it.
    copies: usize,
    counts_agree: bool,
    /// Placed before the faults begin and never written again, each with its number of copies.
    settled: Vec<(Write, usize)>,
    oracles: BTreeMap<String, Oracle>,
    /// The writes that must survive, each with its writer while that has it on disk.
    owed: Vec<(String, Write, Option<HostIndex>)>,
    last_destruction_ms: Option<u64>,
    /// Nodes that never met the cluster have begun one of their own, and may deny anything.
    has_rivals: bool,
}

impl ShardedRun {
    pub fn new(seed: u64) -> Self {
        let mut run = Run::new(seed);
        let (rng, nodes) = (&mut run.rng, run.members.len() + 2);
        let sharding = Sharding {
            replicas: [1, 2, 2, 3, 3, 3, 3, 5, 8][rng.random_range(0..9)],
            gateways: [0, 0, 0, 1, 2, nodes / 2][rng.random_range(0..6)],
        };
        let mut network = sharding.network(rng.random(), nodes);
        let counts_agree = !rng.random_ratio(1, 8);
        if !counts_agree {
            let other = Replicas::Count(sharding.replicas % 4 + 1);
            (1..nodes)
                .step_by(3)
                .for_each(|host| network.host_mut(host).config.replicas = other);
        }
        network.links.mtu_bytes = run.network.links.mtu_bytes;
        (run.network, run.members) = (network, (0..nodes).collect());
        run.starter = start_with_zone;
        run.tell(format!(
            "{nodes} nodes, {sharding:?}, counts agree: {counts_agree}"
        ));
        Self {
            run,
            copies: if counts_agree {
                sharding.replicas.into()
            } else {
                1
            },
            counts_agree,
            settled: Vec::new(),
            oracles: BTreeMap::new(),
            owed: Vec::new(),
            last_destruction_ms: None,
            has_rivals: false,
        }
    }

    pub fn play(&mut self) -> Result<(), String> {
        self.form_cluster()?;
        self.rage()?;
        let mtu_bytes = self.run.network.links.mtu_bytes;
        self.run.network.links = Links::default();
        self.run.network.links.mtu_bytes = mtu_bytes;
        if self.run.rng.random() {
            self.run.split();
            self.await_calm(Self::writers_sides_resolve)?;
        }
        self.run.heal()?;
        self.await_calm(Self::become_one_ring)?;
        if self.last_destruction_ms.is_some() {
            self.accept_loss_if_any()?;
        }
        self.await_calm(Self::is_at_rest)?;
        self.stay_quiet()
    }

    fn form_cluster(&mut self) -> Result<(), String> {
        let (hosts, is_early) = (self.run.members.clone(), self.run.rng.random::<bool>());
        for &host in &hosts {
            let seed = if host == 0 {
                1
            } else {
                self.run.rng.random_range(0..host)
            };
            self.run.network.set_seeds(host, &[seed]);
            self.run.start(host)?;
        }
        if !is_early {
            self.await_calm(|this| check::arcs(&this.run.network, &hosts))?;
        }
        let writers = self.run.rng.random_range(1..=3);
        for number in 0..SETTLED_NAMES {
            let label = format!("s{number}");
            self.write(number as usize % writers, &label, Op::Set(number))?;
        }
        let truth = self.truth();
        self.await_calm(|this| check::converged(&this.run.network, &hosts, &truth))?;
        self.settled = self
            .owed
            .iter()
            .map(|(_, write, _)| (write.clone(), 0))
            .collect();
        self.run.values_put = SETTLED_NAMES;
        Ok(())
    }

    fn rage(&mut self) -> Result<(), String> {
        let weights = Action::draw_weights(&mut self.run.rng);
        let longest_gap_ms = [20, 500, 2000, 8000][self.run.rng.random_range(0..4)];
        let allows_rivals = self.run.rng.random_ratio(1, 4);
        self.run.change_weather();
        for _ in 0..self.run.rng.random_range(10..50) {
            let (rng, members) = (&mut self.run.rng, &self.run.members);
            let drawn = weights.choose_weighted(rng, |(_, weight)| *weight);
            let action = drawn.expect("edits always have weight").0;
            let host = members[rng.random_range(0..members.len())];
            let gap_ms = rng.random_range(0..longest_gap_ms);
            let is_newcomer = self.run.network.host(host).disk.knowledge.is_none();
            match action {
                Action::Edit | Action::BulkEdit if is_newcomer && !allows_rivals => {}
                Action::Edit | Action::BulkEdit => {
                    self.has_rivals |= is_newcomer;
                    self.edit(host)?;
                }
                Action::LargeRecord => self.leave(host)?,
                Action::Restore => self.restore(host)?,
                Action::Retire | Action::Wipe => self.destroy(host, action == Action::Wipe)?,
                _ => self.run.act(action)?,
            }
            self.pass(gap_ms)?;
        }
        Ok(())
    }

    fn edit(&mut self, host: HostIndex) -> Result<(), String> {
        if !self.run.network.is_running(host) {
            return Ok(());
        }
        self.run.values_put += 1;
        let (value, rng) = (self.run.values_put, &mut self.run.rng);
        // Two names share each place.
        let label = format!(
            "{}n{}",
            ["", "a."][rng.random_range(0..2)],
            rng.random_range(0..CONTESTED_NAMES / 2)
        );
        let ops = [
            Op::Add(value),
            Op::Set(value),
            Op::RemoveValue(value - 1),
            Op::RemoveAll,
        ];
        let op = ops[[0, 0, 0, 1, 1, 1, 2, 3][rng.random_range(0..8)]];
        self.run.tell(format!("{host} does {op:?} on {label}"));
        self.write(host, &label, op)
    }

    fn write(&mut self, host: HostIndex, label: &str, op: Op) -> Result<(), String> {
        let network = &mut self.run.network;
        let lookup = look_up(network, &[(host, records::name(label))]).remove(0);
        let oracle = self
            .oracles
            .entry(label.into())
            .or_insert_with(|| Oracle::new(label));
        let saw = oracle.known(&lookup.writes);
        let write = write_over(network, host, op.change(label), &lookup);
        self.owed
            .extend(write.clone().map(|write| (label.into(), write, Some(host))));
        oracle.record(
            op,
            saw,
            network.host(host).identity(),
            network.wall_ms(host),
            write,
        )
    }

    /// A node that has been told that it may go takes nothing with it.
    fn leave(&mut self, host: HostIndex) -> Result<(), String> {
        let network = &mut self.run.network;
        if self.run.members.len() < 3 || !network.is_running(host) {
            return Ok(());
        }
        network.with_node(host, |node, now_ms| node.leave(now_ms));
        let has_left = network
            .run_until(80, |it| it.node(host).has_left())
            .is_some();
        self.run
            .tell(format!("{host} leaves, finishing: {has_left}"));
        if has_left {
            self.last_destruction_ms = Some(self.run.network.now_ms());
            self.retire(host);
            self.owed
                .iter_mut()
                .for_each(|(.., writer)| *writer = writer.filter(|it| *it != host));
            return self.nothing_is_lost();
        }
        self.run.start(host)
    }

    fn retire(&mut self, host: HostIndex) {
        self.run.network.wipe(host);
        self.run.members.retain(|&member| member != host);
    }

    fn destroy(&mut self, host: HostIndex, returns: bool) -> Result<(), String> {
        if self.run.members.len() < 3 {
            return Ok(());
        }
        self.run
            .tell(format!("{host} loses its disk, and returns: {returns}"));
        self.write_off(host)?;
        if !returns {
            self.retire(host);
            return Ok(());
        }
        self.run.network.wipe(host);
        self.run.start(host)
    }

    fn restore(&mut self, host: HostIndex) -> Result<(), String> {
        self.run
            .tell(format!("{host} is backed up, or goes back to its backup"));
        let present = self.run.network.host(host).disk.clone();
        let backup = self.run.backups.entry(host).or_insert(present).clone();
        self.write_off(host)?;
        self.run.network.host_mut(host).disk = backup;
        self.run.start(host)
    }

    /// Forgives the loss of just those writes that no other disk has.
    fn write_off(&mut self, host: HostIndex) -> Result<(), String> {
        self.nothing_is_lost()?;
        self.last_destruction_ms = Some(self.run.network.now_ms());
        let mut owed = std::mem::take(&mut self.owed);
        owed.retain(|(label, write, _)| self.is_stored(label, write, Some(host)));
        owed.iter_mut()
            .for_each(|(.., writer)| *writer = writer.filter(|it| *it != host));
        self.owed = owed;
        Ok(())
    }

    /// Whether a disk has the write, or one that saw it.
    fn is_stored(&self, label: &str, write: &Write, except: Option<HostIndex>) -> bool {
        let oracle = &self.oracles[label];
        let others = self
            .run
            .members
            .iter()
            .filter(|host| Some(**host) != except);
        let mut disks = others.map(|&host| &self.run.network.host(host).disk.writes);
        disks.clone().any(|disk| disk.contains(write))
            || disks.any(|disk| oracle.known(&**disk).is_superset(&oracle.known([write])))
    }

    fn nothing_is_lost(&self) -> Result<(), String> {
        let mut owed = self.owed.iter();
        match owed.find(|(label, write, _)| !self.is_stored(label, write, None)) {
            Some((_, write, _)) => Err(format!("lost write: no disk has {write:?}")),
            None => Ok(()),
        }
    }

    /// Lets time pass, and checks what must hold at all times.
    fn pass(&mut self, duration_ms: u64) -> Result<(), String> {
        // A false denial may last only a moment.
        let step_ms = (duration_ms / 8).max(1);
        for _ in 0..duration_ms.div_ceil(step_ms) {
            self.run.pass(step_ms)?;
            self.nothing_is_denied()?;
        }
        let (network, members) = (&self.run.network, &self.run.members);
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
        let network = &self.run.network;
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

    fn await_calm(&mut self, test: impl Fn(&mut Self) -> Result<(), String>) -> Result<(), String> {
        for _ in 0..CALM_ROUNDS / ROUNDS_A_LOOK {
            if test(self).is_ok() {
                return Ok(());
            }
            self.pass(ROUNDS_A_LOOK * self.run.network.round_ms())?;
        }
        test(self).map_err(|fault| format!("after {CALM_ROUNDS} calm rounds: {fault}"))
    }

    fn writers_sides_resolve(&mut self) -> Result<(), String> {
        for piece in pieces(&self.run.network) {
            check::arcs(&self.run.network, &piece)?;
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
        let due: Vec<_> = self
            .owed
            .iter()
            .filter(|(.., writer)| is_due(*writer))
            .collect();
        let mut asker = || hosts[self.run.rng.random_range(0..hosts.len())];
        let asks: Vec<_> = due
            .iter()
            .map(|(_, write, _)| (asker(), write.name()))
            .collect();
        let found = look_up(&mut self.run.network, &asks);
        for (((label, write, _), lookup), (host, _)) in due.into_iter().zip(found).zip(asks) {
            let oracle = &self.oracles[label];
            if !oracle
                .judge(&replica_of(&lookup))?
                .is_superset(&oracle.known([write]))
            {
                return Err(format!("{write:?} {fault}: node {host} found {lookup:?}"));
            }
        }
        Ok(())
    }

    /// Nodes that lost every contact are given a seed, as an operator would.
    fn become_one_ring(&mut self) -> Result<(), String> {
        let pieces = pieces(&self.run.network);
        for piece in &pieces[1..] {
            self.run.network.set_seeds(piece[0], &[pieces[0][0]]);
        }
        check::arcs(&self.run.network, &self.run.members)
    }

    fn accept_loss_if_any(&mut self) -> Result<(), String> {
        let truth = self.truth();
        self.await_calm(|this| check::placed(&this.run.network, &this.run.members, &truth))?;
        self.pass(QUIET_ROUNDS * self.run.network.round_ms())?;
        let (network, members) = (&mut self.run.network, &self.run.members);
        if check::all_known(network, members).is_err() {
            network.with_node(members[0], |node, now_ms| node.accept_loss(now_ms));
            self.settled.clear();
            self.run.tell("accept the loss");
        }
        Ok(())
    }

    /// All that any disk holds.
    fn truth(&self) -> Replica {
        let mut truth = empty_zone();
        for &host in &self.run.members {
            truth.merge(self.run.network.host(host).disk.writes.iter().cloned());
        }
        truth
    }

    fn is_at_rest(&mut self) -> Result<(), String> {
        self.nothing_is_lost()?;
        let members = self.run.members.clone();
        check::converged(&self.run.network, &members, &self.truth())?;
        if self.counts_agree {
            check::no_surplus(&self.run.network, &members)?;
        }
        self.owed_resolve(&members, |_| true, "is a lost write")
    }

    fn stay_quiet(&mut self) -> Result<(), String> {
        let quiet_ms = QUIET_ROUNDS * self.run.network.round_ms();
        self.pass(quiet_ms)?;
        self.run.network.reset_totals();
        self.pass(quiet_ms)?;
        let (totals, nodes) = (self.run.network.totals(), self.run.members.len());
        let rate = totals.sent.messages as f64 / (QUIET_ROUNDS as f64 * nodes as f64);
        // Hand-overs never finish while the counts differ.
        if rate > QUIET_MESSAGES_A_ROUND && self.counts_agree {
            return Err(format!(
                "idle nodes send {rate:.2} messages a round: {:?}",
                totals.by_kind
            ));
        }
        self.is_at_rest()
    }
}

fn start_with_zone(network: &mut Network, host: HostIndex) {
    let stored = Arc::make_mut(&mut network.host_mut(host).disk.writes);
    stored.extend(empty_zone().writes().cloned());
    network.start(host);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Fate;

    /// What the first seed that fails with a planted bug says.
    fn caught(plant: impl Fn(&mut ShardedRun), is_it: &str) {
        let fault_of = |seed| {
            let mut run = ShardedRun::new(seed);
            plant(&mut run);
            run.play().err()
        };
        let mut faults = (0..60).filter_map(fault_of);
        assert!(
            faults.any(|fault| fault.contains(is_it)),
            "no seed found {is_it:?}"
        );
    }

    fn start_without(network: &mut Network, host: HostIndex, is_kept: fn(&Write) -> bool) {
        Arc::make_mut(&mut network.host_mut(host).disk.writes).retain(is_kept);
        start_with_zone(network, host);
    }

    #[test]
    fn a_node_that_keeps_its_knowledge_without_its_data_is_caught() {
        let starter = |network: &mut Network, host| start_without(network, host, |_| false);
        caught(|it| it.run.starter = starter, "false NXDOMAIN");
    }

    #[test]
    fn a_store_that_loses_recent_writes_is_caught() {
        let starter = |network: &mut Network, host| {
            start_without(network, host, |write| {
                write.name().to_string().starts_with('s')
            });
        };
        caught(|it| it.run.starter = starter, "lost write");
    }

    #[test]
    fn a_writer_that_does_not_republish_is_caught() {
        let fault_of = |seed| {
            let mut run = ShardedRun::new(seed);
            run.form_cluster().unwrap();
            run.run.network.set_tap(|packet| match packet.kind {
                ringdns_core::Traffic::Repair => Fate::Drop,
                _ => Fate::Pass,
            });
            run.run.split();
            run.await_calm(ShardedRun::writers_sides_resolve).err()
        };
        let mut faults = (0..20).filter_map(fault_of);
        assert!(faults.any(|fault| fault.contains("its writer's side")));
    }
}
