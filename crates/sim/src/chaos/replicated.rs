//! One seed's run of a fully replicated cluster: faults, then a clean split, then healing.

use rand::RngExt;
use ringdns_core::Replica;

use super::cluster::Cluster;
use super::faults::Weights;
use super::recovery;
use crate::check::{self, Disagreement};
use crate::network::Branch;
use crate::{HostIndex, Network};

/// Two minutes, for rings, partition ids and records.
const CONVERGE_ROUNDS: u64 = 480;
/// An idle node checks one finger in six seconds, so the last wrong one can take minutes to find.
const FINGER_ROUNDS: u64 = 2400;
const ROUNDS_A_LOOK: u64 = 8;
const QUIET_ROUNDS: u64 = 80;
/// Twice the rate of an idle node that is also retrying lost links.
const QUIET_MESSAGES_A_ROUND: f64 = 1.5;
const MAX_CONTACTS: usize = 100;

impl Cluster {
    pub fn play_replicated(&mut self) -> Result<(), String> {
        self.form_cluster()?;
        self.inflict_faults()?;
        self.end_faults();
        if self.rng.random() {
            self.split();
            self.settle(false)?;
        }
        self.heal()?;
        self.settle(true)?;
        self.await_ok(CONVERGE_ROUNDS, Self::has_recovered)?;
        self.close()?;
        self.stay_quiet()
    }

    fn form_cluster(&mut self) -> Result<(), String> {
        let (hosts, records) = (self.members.clone(), Replica::new());
        let laps = [0, 0, 1, 1, 2, 3][self.rng.random_range(0..6)];
        self.tell(format!("{} nodes, in {laps} laps", hosts.len()));
        if laps > 0 {
            self.network.start_wound_ring(&hosts, laps, &records);
            return Ok(());
        }
        let is_one_lan = self.network.link_neighbours(0).len() + 1 == hosts.len();
        let has_seeds = !is_one_lan || self.rng.random();
        for host in hosts {
            if has_seeds {
                let seed = self.rng.random_range(0..host.max(1));
                self.network.set_seeds(host, &[seed]);
            }
            self.start(host)?;
        }
        if !has_seeds {
            self.tell("they have no seeds, and find each other by beacons");
            self.await_pieces(CONVERGE_ROUNDS, check::one_ring)?;
            self.network.probe.reach(Branch::MergedByBeacon);
        }
        Ok(())
    }

    fn inflict_faults(&mut self) -> Result<(), String> {
        let weights = Weights::draw(&mut self.rng);
        let longest_gap_ms = [20, 500, 2000, 8000][self.rng.random_range(0..4)];
        self.change_weather();
        for _ in 0..self.rng.random_range(10..60) {
            let (action, host) = (weights.choose(&mut self.rng), self.any_member());
            self.act(action, host)?;
            let gap_ms = self.rng.random_range(0..longest_gap_ms);
            self.pass(gap_ms)?;
        }
        Ok(())
    }

    fn has_recovered(&mut self) -> Result<(), String> {
        self.history.all_answered()?;
        check::all_converged(&self.network).map_err(|found| found.to_string())?;
        let replica = self.network.node(self.members[0]).replica().clone();
        recovery::all_recovered(&mut self.network, &self.members, &replica)
    }

    /// Each piece must reach I2, I3 and equal records; after healing also I4, as a single piece.
    fn settle(&mut self, is_healed: bool) -> Result<(), String> {
        self.await_pieces(CONVERGE_ROUNDS, check::converged)?;
        if !is_healed {
            return Ok(());
        }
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
        let everyone = |network: &Network, _: &[HostIndex]| check::all_converged(network);
        self.await_pieces(CONVERGE_ROUNDS, everyone)?;
        self.await_pieces(FINGER_ROUNDS, check::true_fingers)
    }

    fn await_pieces(
        &mut self,
        limit_rounds: u64,
        test: impl Fn(&Network, &[HostIndex]) -> Result<(), Disagreement>,
    ) -> Result<(), String> {
        self.await_ok(limit_rounds, |this| {
            let mut pieces = check::pieces(&this.network).into_iter();
            let verdict = pieces.try_for_each(|piece| test(&this.network, &piece));
            verdict.map_err(|found| found.to_string())
        })
    }

    fn await_ok(
        &mut self,
        limit_rounds: u64,
        test: impl Fn(&mut Self) -> Result<(), String>,
    ) -> Result<(), String> {
        for _ in 0..limit_rounds / ROUNDS_A_LOOK {
            if test(self).is_ok() {
                return Ok(());
            }
            self.pass(ROUNDS_A_LOOK * self.network.round_ms())?;
        }
        test(self).map_err(|found| format!("after {limit_rounds} calm rounds: {found}"))
    }

    /// Convergence must last, and cost little.
    fn stay_quiet(&mut self) -> Result<(), String> {
        let quiet_ms = QUIET_ROUNDS * self.network.round_ms();
        self.pass(quiet_ms)?;
        self.await_pieces(CONVERGE_ROUNDS, check::converged)?;
        self.network.reset_totals();
        self.pass(quiet_ms)?;
        check::all_converged(&self.network).map_err(|found| format!("once idle: {found}"))?;
        let (totals, nodes) = (self.network.totals(), self.members.len());
        let rate = totals.sent.messages as f64 / (QUIET_ROUNDS as f64 * nodes as f64);
        let contacts = |&host: &HostIndex| self.network.node(host).contacts().len();
        if totals.label_changes > 0 {
            Err("I2: partition ids go on changing in an idle ring".into())
        } else if rate > QUIET_MESSAGES_A_ROUND {
            Err(format!("idle nodes send {rate:.2} messages a round"))
        } else if self.members.iter().map(contacts).max() > Some(MAX_CONTACTS) {
            Err(format!("a node remembers over {MAX_CONTACTS} peers"))
        } else {
            Ok(())
        }
    }
}
