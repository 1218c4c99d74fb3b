//! One seed's run: faults, then a clean split, then healing, with checks throughout.

use std::collections::BTreeMap;
use std::fmt::Display;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Config, Replica};

use super::faults::Action;
use super::ledger::Ledger;
use crate::check::{self, Disagreement};
use crate::{Disk, HostIndex, Links, LogLevel, Network};

const MTU_BYTES: usize = 1280;
/// Two minutes, for rings, labels and records.
const CONVERGE_ROUNDS: u64 = 480;
/// An idle node checks one finger in six seconds, so the last wrong one can take minutes to find.
const FINGER_ROUNDS: u64 = 2400;
const QUIET_ROUNDS: u64 = 80;
/// Twice the rate of an idle node that is also retrying lost links.
const QUIET_MESSAGES_A_ROUND: f64 = 1.5;
const MAX_CONTACTS: usize = 100;

pub(super) struct Run {
    pub network: Network,
    pub rng: ChaCha8Rng,
    pub ledger: Ledger,
    /// The hosts that have not been retired.
    pub members: Vec<HostIndex>,
    pub backups: BTreeMap<HostIndex, Disk>,
    pub values_put: u32,
    pub has_clones: bool,
    pub may_have_strangers: bool,
    pub story: Vec<String>,
    /// How a host starts its node. Tests plant bugs here.
    pub starter: fn(&mut Network, HostIndex),
}

impl Run {
    pub fn new(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut network = Network::new(rng.random(), Config::default());
        network.use_ipv6 = rng.random();
        network.links.mtu_bytes = MTU_BYTES;
        network.log_level = LogLevel::Events;
        let most = [4, 8, 8, 16, 16, 24, 24, 64][rng.random_range(0..8)];
        Self {
            members: network.add_hosts(rng.random_range(2..=most)),
            network,
            rng,
            ledger: Ledger::default(),
            backups: BTreeMap::new(),
            values_put: 0,
            has_clones: false,
            may_have_strangers: false,
            story: Vec::new(),
            starter: Network::start,
        }
    }

    pub fn tell(&mut self, what: impl Display) {
        let at_s = self.network.now_ms() as f64 / 1000.0;
        self.story.push(format!("{at_s:.3} s: {what}"));
    }

    pub fn start(&mut self, host: HostIndex) -> Result<(), String> {
        self.tell(format!("start {host}"));
        (self.starter)(&mut self.network, host);
        self.ledger.audit_host(&self.network, host)
    }

    pub fn play(&mut self) -> Result<(), String> {
        self.form_cluster()?;
        self.rage()?;
        self.network.links = Links::default();
        self.network.links.mtu_bytes = MTU_BYTES;
        if self.rng.random() {
            self.split();
            self.settle(false)?;
        }
        self.heal()?;
        self.settle(true)?;
        self.ledger.close(&self.network, self.members[0])?;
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
        for host in hosts {
            let seed = self.rng.random_range(0..host.max(1));
            self.network.set_seeds(host, &[seed]);
            self.start(host)?;
        }
        Ok(())
    }

    fn rage(&mut self) -> Result<(), String> {
        let weights = Action::draw_weights(&mut self.rng);
        let longest_gap_ms = [20, 500, 2000, 8000][self.rng.random_range(0..4)];
        self.change_weather();
        for _ in 0..self.rng.random_range(10..60) {
            let drawn = weights.choose_weighted(&mut self.rng, |(_, weight)| *weight);
            self.act(drawn.expect("edits always have weight").0)?;
            let gap_ms = self.rng.random_range(0..longest_gap_ms);
            self.pass(gap_ms)?;
        }
        Ok(())
    }

    /// Lets time pass, and checks what must hold at all times.
    pub fn pass(&mut self, duration_ms: u64) -> Result<(), String> {
        self.network.run_for(duration_ms);
        self.ledger.audit_news(&mut self.network)?;
        let totals = self.network.totals();
        if totals.largest_ip_bytes > MTU_BYTES {
            Err(format!("a packet had {} bytes", totals.largest_ip_bytes))
        } else if totals.spins > 0 {
            Err("a node asked to be woken in the past, again and again".into())
        } else if totals.identity_clashes > 0 && !self.has_clones {
            Err("a node reported a clone, and there is none".into())
        } else {
            Ok(())
        }
    }

    pub fn heal(&mut self) -> Result<(), String> {
        self.tell("heal for good");
        self.network.links.heal();
        for host in self.members.clone() {
            if !self.network.is_running(host) {
                self.start(host)?;
            }
        }
        Ok(())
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
        const ROUNDS_A_LOOK: u64 = 8;
        let mut rounds = 0;
        loop {
            let pieces = check::pieces(&self.network);
            match pieces
                .iter()
                .try_for_each(|piece| test(&self.network, piece))
            {
                Ok(()) => return Ok(()),
                Err(found) if rounds >= limit_rounds => {
                    return Err(format!("after {rounds} calm rounds: {found}"));
                }
                Err(_) => self.pass(ROUNDS_A_LOOK * self.network.round_ms())?,
            }
            rounds += ROUNDS_A_LOOK;
        }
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
            Err("I2: labels go on changing in an idle ring".into())
        } else if rate > QUIET_MESSAGES_A_ROUND {
            Err(format!("idle nodes send {rate:.2} messages a round"))
        } else if self.members.iter().map(contacts).max() > Some(MAX_CONTACTS) {
            Err(format!("a node remembers over {MAX_CONTACTS} peers"))
        } else {
            Ok(())
        }
    }
}
