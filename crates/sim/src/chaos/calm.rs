//! The end of the faults: waiting until the nodes have settled, and checking where.

use std::collections::BTreeSet;

use ringdns_core::{Replica, Write};

use super::checks::recovery;
use super::cluster::{Cluster, MTU_BYTES};
use super::disks;
use super::modes::Replication;
use crate::check::{self, Disagreement};
use crate::network::Branch;
use crate::sharding::check as placement;
use crate::{HostIndex, Links, Network, records};

// Limits, in rounds of the default profile. A slower profile gets more.

/// Two minutes, for rings, partition ids and records.
pub(super) const CONVERGE_ROUNDS: u64 = 480;
/// A writer that noticed nothing goes round its token ranges one in each idle gossip tick.
const PLACEMENT_ROUNDS: u64 = 1600;
/// An idle node checks one finger in six seconds, so the last wrong one can take minutes to find.
const FINGER_ROUNDS: u64 = 2400;
/// How long an operator waits before `accept-loss`.
const MOURNING_ROUNDS: u64 = 160;
const LOOKUP_ROUNDS: u64 = 40;
const QUIET_ROUNDS: u64 = 80;
const ROUNDS_A_LOOK: u64 = 8;

/// Twice the rate of an idle node that is also retrying lost links: a full replica, or another.
const QUIET_MESSAGES_A_ROUND: [f64; 2] = [1.5, 2.5];
const MAX_CONTACTS: usize = 100;
/// A receipt from a node whose disk has since been destroyed may be under way for this long.
const RECEIPT_ROUNDS: u64 = 480;

fn text(result: Result<(), Disagreement>) -> Result<(), String> {
    result.map_err(|found| found.to_string())
}

impl Cluster {
    /// Ends splits and the faults of wires and disks. Nodes that are down stay so.
    pub(super) fn end_faults(&mut self) {
        self.tell("the faults end");
        self.network.links = Links::default();
        self.network.links.mtu_bytes = MTU_BYTES;
        for &host in &self.members {
            disks::mend(&mut self.network, host);
        }
    }

    /// Each side of a split must reach I2 and I3, and serve all that was written on it.
    pub(super) fn settle_sides(&mut self) -> Result<(), String> {
        // A copy that has yet to meet its original cannot have a place in the ring.
        let ids = self
            .members
            .iter()
            .map(|&host| self.network.host(host).id());
        let has_twins = BTreeSet::from_iter(ids).len() < self.members.len();
        if self.rotation.is_under_way() || self.is_rolling_out() || has_twins {
            return Ok(());
        }
        self.await_ok(PLACEMENT_ROUNDS, |this| {
            check::pieces(&this.network).iter().try_for_each(|piece| {
                placement::arcs(&this.network, piece)?;
                this.have_equal_records(piece)
            })
        })?;
        self.await_ok(PLACEMENT_ROUNDS, Self::writers_sides_resolve)
    }

    /// Heals the network and finishes what the operator began. Then every node must come to have
    /// all that it should, and from here on is held to know all that has been acknowledged.
    pub(super) fn calm(&mut self) -> Result<(), String> {
        self.end_faults();
        self.tell("calm");
        for host in self.members.clone() {
            if !self.network.is_running(host) {
                self.start(host)?;
            }
        }
        self.await_ok(CONVERGE_ROUNDS, |this| this.requests.all_answered())?;
        self.finish_rotation()?;
        self.roll_out(self.members.len())?;
        self.become_one_ring()?;
        self.finish_administration()?;
        self.become_one_ring()?;
        let destroyed = std::mem::take(&mut self.destroyed_writes);
        self.excuse_loss_of(&destroyed, None);
        self.accept_any_loss()?;
        self.await_ok(PLACEMENT_ROUNDS, Self::is_at_rest)?;
        self.settle_promises();
        self.nothing_is_lost()?;
        // A query can join a lookup that began before the calm.
        self.await_ok(LOOKUP_ROUNDS, Self::all_answer_alike)
    }

    fn settle_promises(&mut self) {
        self.void_discarded_values();
        self.promises.settle();
        self.services.settle(self.promises.calms);
        self.recollection.settle(self.promises.calms);
    }

    fn become_one_ring(&mut self) -> Result<(), String> {
        self.await_pieces(CONVERGE_ROUNDS, check::one_ring)?;
        if let [first, others @ ..] = &check::pieces(&self.network)[..]
            && !others.is_empty()
        {
            if !self.may_have_strangers {
                return Err(format!("nodes {others:?} and the rest forgot each other"));
            }
            for piece in others {
                self.tell(format!("{} is given {} as a seed", piece[0], first[0]));
                self.network.set_seeds(piece[0], &[first[0]]);
            }
        }
        self.await_ok(CONVERGE_ROUNDS, |this| {
            placement::arcs(&this.network, &this.members)
        })
    }

    /// Only a store that was destroyed gives cause to run `accept-loss`.
    fn accept_any_loss(&mut self) -> Result<(), String> {
        let is_known = |this: &mut Self| placement::all_known(&this.network, &this.judged());
        if !self.has_lost_a_store || self.wait(MOURNING_ROUNDS, is_known)?.is_ok() {
            return Ok(());
        }
        self.await_ok(PLACEMENT_ROUNDS, |this| this.is_placed(&this.truth()))?;
        if self.wait(MOURNING_ROUNDS, is_known)?.is_err() {
            let host = self.any_honest();
            self.tell(format!("{host} accepts the loss"));
            self.reach(Branch::LossAccepted);
            (self.network).with_node(host, |node, now_ms| node.accept_loss(now_ms));
        }
        Ok(())
    }

    /// All that any disk holds.
    pub(super) fn truth(&self) -> Replica {
        let mut truth = self.administration.blank();
        let stored = self.stored_writes(None).into_iter().cloned();
        truth.merge(stored.chain([Write::zone_genesis(&records::zone())]));
        truth
    }

    /// The full replicas among some hosts hold the same writes, if none of the hosts is sharded.
    fn have_equal_records(&self, hosts: &[HostIndex]) -> Result<(), String> {
        let judged = hosts.iter().filter(|&&host| !self.liars.is_lawless(host));
        match self.replication {
            Replication::All => text(check::equal_records(
                &self.network,
                &Vec::from_iter(judged.copied()),
            )),
            _ => Ok(()),
        }
    }

    fn is_placed(&self, truth: &Replica) -> Result<(), String> {
        placement::placed_except(&self.network, &self.judged(), truth, &self.flooded_names())
    }

    fn is_at_rest(&mut self) -> Result<(), String> {
        let judged = self.judged();
        placement::arcs(&self.network, &self.members)?;
        placement::all_known(&self.network, &judged)?;
        self.have_equal_records(&judged)?;
        let truth = self.truth();
        if self.replication != Replication::All {
            self.is_placed(&truth)?;
            placement::no_outdated_copy(&self.network, &judged, &truth, &self.flooded_names())?;
        }
        if matches!(self.replication.copies(), Some(..usize::MAX)) {
            placement::no_surplus(&self.network, &judged)?;
        }
        for host in self.honest() {
            recovery::node_record_is_right(&self.network, host, &truth)?;
            recovery::instances_are_right(&mut self.network, host, &truth)?;
        }
        self.services.none_has_returned(&truth)?;
        (judged.iter()).try_for_each(|&host| recovery::has_caught_up(&mut self.network, host))?;
        self.full_replicas_agree_on_serials()
    }

    /// No node drops its copy of a name before enough others have theirs.
    pub(super) fn copies_are_kept(&mut self) -> Result<(), String> {
        let (network, members) = (&self.network, &self.members);
        let is_excused = |at_ms| network.now_ms() < at_ms + RECEIPT_ROUNDS * network.round_ms();
        let is_excused = self.last_destruction_ms.is_some_and(is_excused);
        let least = self.modes.replication.copies().unwrap_or(1);
        for (write, before) in &mut self.copies {
            let disks = members.iter().map(|&host| &network.host(host).disk.writes);
            let now = disks.filter(|disk| disk.contains(write)).count();
            if now < least.min(*before) && !is_excused {
                return Err(format!("{write:?} went from {before} copies to {now}"));
            }
            *before = now;
        }
        Ok(())
    }

    /// Convergence must last, and cost little.
    pub(super) fn stay_quiet(&mut self) -> Result<(), String> {
        let is_sharded = self.replication != Replication::All;
        if !is_sharded {
            self.await_pieces(FINGER_ROUNDS, check::true_fingers)?;
        }
        let rounds = self.scaled(QUIET_ROUNDS) * (1 + u64::from(is_sharded));
        self.pass_at_once(rounds * self.network.round_ms())?;
        self.await_ok(PLACEMENT_ROUNDS, Self::is_at_rest)?;
        // A link to a node that is long gone may be found out only now, which causes one burst.
        match self.idle_for(rounds)? {
            Ok(()) => Ok(()),
            Err(_) => (self.pass_at_once(rounds * self.network.round_ms()))
                .and_then(|()| self.idle_for(rounds)?),
        }
    }

    /// Lets a settled cluster run on. The inner error says that it sent too much.
    fn idle_for(&mut self, rounds: u64) -> Result<Result<(), String>, String> {
        let is_sharded = self.replication != Replication::All;
        self.network.reset_totals();
        self.pass_at_once(rounds * self.network.round_ms())?;
        let at_rest = self.is_at_rest();
        at_rest.map_err(|found| format!("once idle: {found}"))?;

        let (totals, nodes) = (self.network.totals(), self.members.len());
        let rate = totals.sent.messages as f64 / (rounds as f64 * nodes as f64);
        // Hand-offs never finish while counts differ, nor pulls from a node that keeps its lies.
        // Holders that cut a flood off at different names go on offering each other the rest.
        let can_rest = self.replication.copies().is_some()
            && self.judged() == self.members
            && (!is_sharded || self.flooded_names().is_empty());
        let contacts = |&host: &HostIndex| self.network.node(host).contacts().len();
        if totals.label_changes > 0 {
            Err("I2: partition ids go on changing in an idle ring".into())
        } else if can_rest && rate > QUIET_MESSAGES_A_ROUND[usize::from(is_sharded)] {
            let kinds = &totals.by_kind;
            Ok(Err(format!(
                "idle nodes send {rate:.2} messages a round: {kinds:?}"
            )))
        } else if self.members.iter().map(contacts).max() > Some(MAX_CONTACTS) {
            Err(format!("a node remembers over {MAX_CONTACTS} peers"))
        } else {
            Ok(Ok(()))
        }
    }

    /// A limit for this run's profile, whose idle nodes may gossip more rarely.
    fn scaled(&self, rounds: u64) -> u64 {
        rounds * self.modes.config().idle_rounds / ringdns_core::Config::default().idle_rounds
    }

    pub(super) fn await_pieces(
        &mut self,
        limit_rounds: u64,
        test: impl Fn(&Network, &[HostIndex]) -> Result<(), Disagreement>,
    ) -> Result<(), String> {
        self.await_ok(limit_rounds, |this| {
            let mut pieces = check::pieces(&this.network).into_iter();
            text(pieces.try_for_each(|piece| test(&this.network, &piece)))
        })
    }

    pub(super) fn await_ok(
        &mut self,
        limit_rounds: u64,
        test: impl Fn(&mut Self) -> Result<(), String>,
    ) -> Result<(), String> {
        let verdict = self.wait(limit_rounds, test)?;
        let rounds = self.scaled(limit_rounds);
        verdict.map_err(|found| format!("after {rounds} calm rounds: {found}"))
    }

    /// Returns the test's last verdict, unless another check fails meanwhile.
    fn wait(
        &mut self,
        limit_rounds: u64,
        test: impl Fn(&mut Self) -> Result<(), String>,
    ) -> Result<Result<(), String>, String> {
        let (mut waited, limit_rounds) = (0, self.scaled(limit_rounds));
        loop {
            let verdict = test(self);
            if verdict.is_ok() || waited >= limit_rounds {
                return Ok(verdict);
            }
            // A look costs more than some idle rounds do, so a long wait has fewer.
            let rounds = ROUNDS_A_LOOK.max(waited / 4);
            self.pass_at_once(rounds * self.network.round_ms())?;
            waited += rounds;
        }
    }
}
