//! A fully replicated cluster with an administrator, in which one node in ten lies.
//!
//! A liar runs the real core with no policy, so it stays in the ring and passes on anything. Its
//! lies are made by hand in [`forge`]. Each kind of name has an outcome that is plain to state:
//!
//! | below | who has a grant | what must be served in the end |
//! |---|---|---|
//! | `safe.work` | honest nodes | what was added and not removed |
//! | `shared.work` | liars too | what an honest node sets once the lies have stopped |
//! | `loot.work` | thieves too | a thief's write if it was kept; otherwise the honest one |
//! | `liarN` | that liar | all that it wrote, or for a flooder what fits its quota |
//! | `node` | nobody | each node's own address |

mod forge;
mod lies;
mod model;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::net::Ipv4Addr;

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::{
    Administrator, Change, Config, DEFAULT_QUOTA_BYTES, Draft, Edit, NodeId, Replica, Write,
};

use super::{Failure, Outcome, problem_of, run_each};
use crate::records::{A, add, address, change, name, set, values, zone};
use crate::{Fate, HostIndex, Links, Network, Packet, Progress, check};
use lies::{Liar, Lie, Role};
use model::Model;

/// How many names there are of each kind.
const NAMES: u32 = 4;
const CONVERGE_ROUNDS: u64 = 960;
const ROUNDS_A_LOOK: u64 = 8;

/// As [`run`](super::run), with liars at every seed.
pub fn run_with_liars(first_seed: u64, runs: u64, progress: Progress<'_>) -> Outcome {
    run_each(first_seed, runs, progress, failure_of)
}

pub(super) fn failure_of(seed: u64) -> Option<Failure> {
    let mut plot = Plot::new(seed);
    Some(Failure {
        seed,
        problem: problem_of(|| plot.play())?,
        replay: format!("ringdns sim chaos --liars --runs 1 --seed {seed}"),
        story: plot.story,
    })
}

struct Plot {
    network: Network,
    rng: ChaCha8Rng,
    admin: Administrator,
    honest: Vec<HostIndex>,
    liars: Vec<Liar>,
    ids: Vec<NodeId>,
    model: Model,
    values_put: u32,
    /// Since when every honest node has had every node record.
    furnished_ms: u64,
    /// The honest node whose packets are recorded, and which dies near the end.
    overheard: HostIndex,
    recording: Vec<Packet>,
    /// For each name of the loot, who wrote there first, and what.
    stolen: BTreeMap<String, (HostIndex, Write, Option<u32>)>,
    /// The kinds of lie that may be told, and those that were.
    repertoire: Vec<Lie>,
    told: BTreeSet<Lie>,
    story: Vec<String>,
}

impl Plot {
    fn new(seed: u64) -> Self {
        let nodes = [10, 10, 10, 20, 20, 30][(seed % 6) as usize];
        Self::with(seed, nodes, true)
    }

    fn with(seed: u64, nodes: usize, is_governed: bool) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut network = Network::new(rng.random(), Config::default());
        let admin = Administrator::new(&rng.random());
        let mut honest = network.add_hosts(nodes);
        let mut records = match is_governed {
            true => Replica::governed(admin.public_key(), &[zone()]),
            false => Replica::new(),
        };
        for &host in &honest {
            network.host_mut(host).blank = records.clone();
        }
        records.merge([Write::zone_genesis(&zone())]);
        network.start_ring(&honest, &records);
        let ids = network.hosts().iter().map(|host| host.id()).collect();

        honest.shuffle(&mut rng);
        let lying = honest.split_off(nodes - nodes / 10);
        let mut liars = Vec::new();
        for &host in &lying {
            network.host_mut(host).blank = Replica::new();
            network.start(host);
            let role = [Role::Equivocator, Role::Flooder, Role::Thief][rng.random_range(0..3)];
            liars.push(Liar::new(host, role));
        }
        let overheard = honest[0];
        network.set_tap(move |packet| {
            match packet.from == overheard || lying.contains(&packet.to) {
                true => Fate::Copy,
                false => Fate::Pass,
            }
        });
        Self {
            network,
            rng,
            admin,
            honest,
            liars,
            ids,
            model: Model::default(),
            values_put: 0,
            furnished_ms: 0,
            overheard,
            recording: Vec::new(),
            stolen: BTreeMap::new(),
            repertoire: Lie::ALL.to_vec(),
            told: BTreeSet::new(),
            story: Vec::new(),
        }
    }

    fn play(&mut self) -> Result<(), String> {
        self.furnish()?;
        let longest_gap_ms = [20, 500, 2000][self.rng.random_range(0..3)];
        for _ in 0..self.rng.random_range(30..80) {
            let liar = self.rng.random_range(0..self.liars.len());
            match self.rng.random_range(0..20) {
                0 => self.change_weather(),
                1 => self.restart(),
                2 | 3 => self.grant_to(liar)?,
                4 => self.revoke(liar)?,
                5..10 => self.edit()?,
                _ => self.lie(liar),
            }
            for &host in &self.honest {
                Model::check_zone(&self.network, host)?;
            }
            let gap_ms = self.rng.random_range(0..longest_gap_ms);
            self.pass(gap_ms)?;
        }
        for liar in 0..self.liars.len() {
            self.grant_to(liar)?;
            self.revoke(liar)?;
        }
        self.tell("heal for good");
        self.network.links = Links::default();
        self.settle(|_| Ok(()))?;
        self.retake_shared_names()?;
        self.settle(Self::check_answers)?;

        self.tell(format!(
            "{} dies, and its packets are replayed",
            self.overheard
        ));
        self.network.crash(self.honest.remove(0));
        self.settle(|plot| {
            plot.replay(0);
            plot.check_answers()
        })?;
        let mut honest = self.honest.iter();
        honest.try_for_each(|&host| self.model.check_quotas(&self.network, host))
    }

    fn tell(&mut self, what: impl Display) {
        let at_s = self.network.now_ms() as f64 / 1000.0;
        self.story.push(format!("{at_s:.3} s: {what}"));
    }

    fn fresh_value(&mut self) -> u32 {
        self.values_put += 1;
        self.values_put
    }

    fn any_honest(&mut self) -> HostIndex {
        self.honest[self.rng.random_range(0..self.honest.len())]
    }

    fn any_label(&mut self, kind: &str) -> String {
        format!("n{}.{kind}.work", self.rng.random_range(0..NAMES))
    }

    fn holds(&self, host: HostIndex, write: &Write) -> bool {
        self.network.host(host).disk.writes.contains(write)
    }

    /// As the daemon takes an administrator's writes.
    fn issue(&mut self, host: HostIndex, writes: Vec<Write>) -> Result<(), String> {
        let mut draft = Draft::new(self.network.node(host).replica().clone());
        draft.admit(writes).map_err(|error| error.to_string())?;
        self.network.publish(host, &draft.finish());
        Ok(())
    }

    fn honest_grant(&self, host: HostIndex) -> Write {
        (self.admin).grant(self.ids[host], &name("work"), DEFAULT_QUOTA_BYTES)
    }

    fn write(&mut self, host: HostIndex, change: Change) -> Result<(), String> {
        let written = self.network.write(host, &[change]).map(drop);
        written.map_err(|error| format!("honest node {host} cannot write {error}"))
    }

    /// Issues the node's grant on the node itself, and writes.
    fn grant_and_write(&mut self, host: HostIndex, change: Change) -> Result<(), String> {
        self.issue(host, vec![self.honest_grant(host)])?;
        self.write(host, change)
    }

    /// Node records, and something to steal.
    fn furnish(&mut self) -> Result<(), String> {
        for host in self.honest.clone() {
            let (owner, value) = (name(&format!("n{host}.node")), self.fresh_value());
            self.model.at(owner.clone()).insert(value);
            let addresses = [Ipv4Addr::from_bits(value).into()];
            self.write(
                host,
                Change::node_record(owner, self.ids[host], &addresses, 1),
            )?;
        }
        for number in 1..NAMES {
            let (label, value) = (format!("n{number}.loot.work"), self.fresh_value());
            self.model.at(name(&label)).insert(value);
            let host = self.any_honest();
            self.grant_and_write(host, set(&label, value))?;
        }
        self.settle(Self::check_answers)?;
        self.furnished_ms = self.network.now_ms();
        Ok(())
    }

    fn change_weather(&mut self) {
        let sides = self.rng.random_range(1..=3);
        let drawn: Vec<_> = self
            .ids
            .iter()
            .map(|_| self.rng.random_range(0..sides))
            .collect();
        for (host, &side) in drawn.iter().enumerate() {
            self.network.links.set_side(host, side);
        }
        let loss = [0.0, 0.05, 0.2][self.rng.random_range(0..3)];
        self.network.links.loss = loss;
        self.tell(format!("sides {drawn:?}, loss {loss}"));
    }

    fn restart(&mut self) {
        let host = self.any_honest();
        self.tell(format!("restart {host}"));
        self.network.start(host);
    }

    fn edit(&mut self) -> Result<(), String> {
        let (host, label) = (self.any_honest(), self.any_label("safe"));
        let served = values(self.network.node(host), &label);
        let doomed = served
            .choose(&mut self.rng)
            .filter(|_| self.rng.random_bool(0.4));
        if let Some(&value) = doomed {
            self.tell(format!("{host} removes {value} from {label}"));
            self.model.at(name(&label)).remove(&value);
            let (rtype, rdata) = (A, address(value));
            return self.grant_and_write(host, change(&label, Edit::RemoveValue { rtype, rdata }));
        }
        let value = self.fresh_value();
        self.tell(format!("{host} adds {value} to {label}"));
        self.model.at(name(&label)).insert(value);
        self.grant_and_write(host, add(&label, value))
    }

    /// No lie may have frozen them.
    fn retake_shared_names(&mut self) -> Result<(), String> {
        for number in 0..NAMES {
            let (label, value) = (format!("n{number}.shared.work"), self.fresh_value());
            let host = self.any_honest();
            self.tell(format!("{host} sets {label} to {value}"));
            self.model.at(name(&label)).insert(value);
            self.grant_and_write(host, set(&label, value))?;
        }
        Ok(())
    }

    /// Lets time pass, and checks what must hold at all times.
    fn pass(&mut self, duration_ms: u64) -> Result<(), String> {
        self.network.run_for(duration_ms);
        self.overhear();
        for &host in &self.honest {
            if self.network.host(host).id() != self.ids[host] {
                return Err(format!("node {host} was talked out of its key"));
            }
            for link in self.network.node(host).links() {
                let owner = self.network.host_at(link.contact.addr);
                if owner.map(|owner| self.ids[owner]) != Some(link.contact.id) {
                    return Err(format!(
                        "node {host} has a link to a false {:?}",
                        link.contact
                    ));
                }
            }
        }
        let host = self.any_honest();
        self.model.check_quotas(&self.network, host)
    }

    fn check_answers(&mut self) -> Result<(), String> {
        let mut honest = self.honest.iter();
        honest.try_for_each(|&host| self.model.check_answers(&self.network, host))
    }

    /// Waits for one ring, one label, equal records among the honest, and `also`.
    fn settle(&mut self, also: impl Fn(&mut Self) -> Result<(), String>) -> Result<(), String> {
        let mut rounds = 0;
        loop {
            let (network, everyone) = (&self.network, self.network.running());
            let converged = check::one_ring(network, &everyone)
                .and_then(|()| check::one_label(network, &everyone))
                .and_then(|()| check::equal_records(network, &self.honest));
            match converged.map_err(|found| found.to_string()).and(also(self)) {
                Ok(()) => return Ok(()),
                Err(found) if rounds >= CONVERGE_ROUNDS => {
                    return Err(format!("after {rounds} calm rounds: {found}"));
                }
                Err(_) => self.pass(ROUNDS_A_LOOK * self.network.round_ms())?,
            }
            rounds += ROUNDS_A_LOOK;
        }
    }
}
