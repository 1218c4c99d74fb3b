//! The course of one run: a start, and then spells of faults, each followed by a calm.

use rand::RngExt;
use ringdns_core::Replica;

use super::calm::CONVERGE_ROUNDS;
use super::checks::recovery;
use super::cluster::Cluster;
use super::faults::Weights;
use super::modes::Replication;
use crate::network::Branch;
use crate::{HostIndex, check};

/// The longest pause between two actions, in thousandths of a round.
const LONGEST_GAPS: [u64; 4] = [80, 2000, 8000, 32_000];

impl Cluster {
    pub fn play(&mut self) -> Result<(), String> {
        self.form_cluster()?;
        self.write_lasting_names()?;
        // Without this calm, the faults strike a cluster that has only just taken its first write.
        if self.rng.random_ratio(7, 8) {
            self.calm()?;
        }
        let weights = Weights::draw(&mut self.rng, &self.modes);
        for _ in 0..[1, 1, 2][self.rng.random_range(0..3)] {
            self.inflict_faults(&weights)?;
            self.end_faults();
            if self.rng.random_ratio(1, 3) {
                self.split();
                self.settle_sides()?;
            }
            self.calm()?;
        }
        self.removals_reach_writers()?;
        self.lies_have_left_no_harm()?;
        if self.rng.random_ratio(1, 6) {
            self.split_and_merge()?;
        }
        self.close()?;
        self.stay_quiet()
    }

    pub(super) fn form_cluster(&mut self) -> Result<(), String> {
        let hosts = self.members.clone();
        let may_be_ready_made = self.replication == Replication::All && self.liars.is_empty();
        let laps = [0, 0, 1, 1, 2, 3][self.rng.random_range(0..6)];
        if laps > 0 && may_be_ready_made {
            self.tell(format!("they stand in a ring of {laps} laps"));
            let records: Replica = self.network.host(0).blank.clone();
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
            self.reach(Branch::MergedByBeacon);
        } else if self.rng.random() {
            self.await_pieces(CONVERGE_ROUNDS, check::one_ring)?;
        }
        Ok(())
    }

    fn inflict_faults(&mut self, weights: &Weights) -> Result<(), String> {
        let longest_gap = LONGEST_GAPS[self.rng.random_range(0..LONGEST_GAPS.len())];
        if self.rng.random_ratio(3, 4) {
            self.change_weather();
        }
        for _ in 0..self.rng.random_range(10..60) {
            let (action, host) = (weights.choose(&mut self.rng), self.any_honest());
            self.act(action, host)?;
            self.ask_anybody()?;
            let gap = self.rng.random_range(0..longest_gap);
            self.pass(gap * self.network.round_ms() / 1000)?;
            self.copies_are_kept()?;
        }
        Ok(())
    }

    /// After a split with no other fault, nothing excuses sides that do not find each other.
    fn split_and_merge(&mut self) -> Result<(), String> {
        self.split();
        self.await_pieces(CONVERGE_ROUNDS, check::one_ring)?;
        self.sides_remember_each_other()?;
        self.may_have_strangers = false;
        self.calm()
    }

    /// Seeds, beacons and node records often merge the sides too, but only lost links always can.
    fn sides_remember_each_other(&self) -> Result<(), String> {
        let (network, pieces) = (&self.network, check::pieces(&self.network));
        let retries = |&host: &HostIndex| !network.node(host).lost_links().is_empty();
        match pieces.iter().any(|piece| piece.iter().any(retries)) || pieces.len() == 1 {
            true => Ok(()),
            false => Err("no side of a split retries a link to another".into()),
        }
    }

    /// The checks that are made once, at the end.
    fn close(&mut self) -> Result<(), String> {
        self.commits.no_trace_anywhere(&self.network)?;
        for host in self.judged() {
            recovery::snapshot_is_fresh(&mut self.network, host)?;
        }
        let truth = self.truth();
        let mut oracles = self.history.iter().flat_map(|it| it.oracles.values());
        oracles.try_for_each(|oracle| oracle.judge(&truth).map(drop))
    }
}
