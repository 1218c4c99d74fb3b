//! One seed's run of a sharded or mixed cluster, under the same faults as a replicated one.

mod checks;
mod faults;
#[cfg(test)]
mod tests;

use rand::RngExt;
use ringdns_core::{Replicas, Write};

use super::cluster::Cluster;
use super::oracle::Op;
use crate::check::pieces;
use crate::sharding::{Sharding, check};

const SETTLED_NAMES: u32 = 24;
/// A writer that noticed nothing goes round its names one in each idle gossip tick.
const CALM_ROUNDS: u64 = 1600;
const ROUNDS_A_LOOK: u64 = 8;
const QUIET_ROUNDS: u64 = 160;
const QUIET_MESSAGES_A_ROUND: f64 = 2.5;

pub(super) struct ShardedRun {
    pub cluster: Cluster,
    /// The lowest count of any node, and whether they all have it.
    copies: usize,
    counts_agree: bool,
    /// Placed before the faults begin and never written again, each with its number of copies.
    settled: Vec<(Write, usize)>,
    last_destruction_ms: Option<u64>,
    /// Nodes that never met the cluster have begun one of their own, and may deny anything.
    has_rivals: bool,
}

impl ShardedRun {
    pub fn new(seed: u64) -> Self {
        let (mut sharding, mut counts_agree) = (None, true);
        let mut cluster = Cluster::new(seed, |rng, nodes| {
            let nodes = nodes + 2;
            let sharding = sharding.insert(Sharding {
                replicas: [1, 2, 2, 3, 3, 3, 3, 5, 8][rng.random_range(0..9)],
                gateways: [0, 0, 0, 1, 2, nodes / 2][rng.random_range(0..6)],
            });
            let mut network = sharding.network(rng.random(), nodes);
            counts_agree = !rng.random_ratio(1, 8);
            for host in (1..nodes).step_by(3).filter(|_| !counts_agree) {
                let other = Replicas::Count(sharding.replicas % 4 + 1);
                network.host_mut(host).config.replicas = other;
            }
            network
        });
        let (sharding, nodes) = (sharding.expect("it was drawn"), cluster.members.len());
        cluster.tell(format!(
            "{nodes} nodes, {sharding:?}, counts agree: {counts_agree}"
        ));
        Self {
            cluster,
            copies: if counts_agree {
                sharding.replicas.into()
            } else {
                1
            },
            counts_agree,
            settled: Vec::new(),
            last_destruction_ms: None,
            has_rivals: false,
        }
    }

    pub fn play(&mut self) -> Result<(), String> {
        self.form_cluster()?;
        self.inflict_faults()?;
        self.cluster.end_faults();
        if self.cluster.rng.random() {
            self.cluster.split();
            self.await_calm(Self::writers_sides_resolve)?;
        }
        self.cluster.heal()?;
        self.await_calm(Self::become_one_ring)?;
        if self.last_destruction_ms.is_some() {
            self.accept_loss_if_any()?;
        }
        self.await_calm(Self::is_at_rest)?;
        self.cluster.close()?;
        self.stay_quiet()
    }

    fn form_cluster(&mut self) -> Result<(), String> {
        let (hosts, is_early) = (
            self.cluster.members.clone(),
            self.cluster.rng.random::<bool>(),
        );
        for &host in &hosts {
            let seed = if host == 0 {
                1
            } else {
                self.cluster.rng.random_range(0..host)
            };
            self.cluster.network.set_seeds(host, &[seed]);
            self.cluster.start(host)?;
        }
        if !is_early {
            self.await_calm(|this| check::arcs(&this.cluster.network, &hosts))?;
        }
        let writers = self.cluster.rng.random_range(1..=3);
        for number in 0..SETTLED_NAMES {
            let (host, ops) = (
                number as usize % writers,
                vec![(format!("s{number}"), Op::Set(number))],
            );
            (self.cluster.history).submit(&mut self.cluster.network, host, ops);
        }
        self.await_calm(|this| this.cluster.history.all_answered())?;
        self.await_calm(|this| check::converged(&this.cluster.network, &hosts, &this.truth()))?;
        let owed = self.cluster.history.owed.iter();
        self.settled = owed.map(|owed| (owed.write.clone(), 0)).collect();
        self.cluster.values_put = SETTLED_NAMES;
        Ok(())
    }

    fn await_calm(&mut self, test: impl Fn(&mut Self) -> Result<(), String>) -> Result<(), String> {
        for _ in 0..CALM_ROUNDS / ROUNDS_A_LOOK {
            if test(self).is_ok() {
                return Ok(());
            }
            self.pass(ROUNDS_A_LOOK * self.cluster.network.round_ms())?;
        }
        test(self).map_err(|fault| format!("after {CALM_ROUNDS} calm rounds: {fault}"))
    }

    /// Nodes that lost every contact are given a seed, as an operator would.
    fn become_one_ring(&mut self) -> Result<(), String> {
        let pieces = pieces(&self.cluster.network);
        for piece in &pieces[1..] {
            self.cluster.network.set_seeds(piece[0], &[pieces[0][0]]);
        }
        check::arcs(&self.cluster.network, &self.cluster.members)
    }

    fn accept_loss_if_any(&mut self) -> Result<(), String> {
        self.await_calm(|this| {
            check::placed(&this.cluster.network, &this.cluster.members, &this.truth())
        })?;
        self.pass(QUIET_ROUNDS * self.cluster.network.round_ms())?;
        let (network, members) = (&mut self.cluster.network, &self.cluster.members);
        if check::all_known(network, members).is_err() {
            network.with_node(members[0], |node, now_ms| node.accept_loss(now_ms));
            self.settled.clear();
            self.cluster.tell("accept the loss");
        }
        Ok(())
    }

    fn stay_quiet(&mut self) -> Result<(), String> {
        let quiet_ms = QUIET_ROUNDS * self.cluster.network.round_ms();
        self.pass(quiet_ms)?;
        self.cluster.network.reset_totals();
        self.pass(quiet_ms)?;
        let (totals, nodes) = (self.cluster.network.totals(), self.cluster.members.len());
        let rate = totals.sent.messages as f64 / (QUIET_ROUNDS as f64 * nodes as f64);
        // Hand-offs never finish while the counts differ.
        if rate > QUIET_MESSAGES_A_ROUND && self.counts_agree {
            return Err(format!(
                "idle nodes send {rate:.2} messages a round: {:?}",
                totals.by_kind
            ));
        }
        self.is_at_rest()
    }
}
