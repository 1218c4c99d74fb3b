//! A fully replicated cluster with an administrator, in which one node in ten lies.
//!
//! A liar runs the real node with no policy, so it stays in the ring and passes on anything. Its
//! lies are made by hand in [`forge`]. Each kind of name has an outcome that is plain to state:
//!
//! | below | who has a grant | what must be served in the end |
//! |---|---|---|
//! | `safe.work` | honest nodes | what was added and not removed |
//! | `shared.work` | liars too | what an honest node sets once the lies have stopped |
//! | `loot.work` | thieves too | a thief's write if it was kept; otherwise the honest one |
//! | `liarN` | that liar | all that it wrote, or for a flooder what fits its quota |
//! | `serviceN.work` | honest nodes | the instances whose checks pass |
//! | `node` | nobody | each honest node's own address |

mod administration;
mod forge;
mod honest;
mod lies;
mod model;
mod packet_lies;
#[cfg(test)]
mod tests;
mod write_lies;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::net::IpAddr;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Administrator, Config, NodeId, Replica, Write};

use super::commits::CommitAudit;
use super::rotation::Rotation;
use super::{disks, recovery};
use crate::network::Notice;
use crate::records::{name, node_name, set, zone};
use crate::{Fate, HostIndex, Links, Network, Packet, check};
use lies::{Liar, Lie, Role};
use model::Model;

/// How many names there are of each kind.
const NAMES: u32 = 4;
const CONVERGE_ROUNDS: u64 = 960;
const ROUNDS_A_LOOK: u64 = 8;

pub(super) struct Plot {
    pub network: Network,
    rng: ChaCha8Rng,
    admin: Administrator,
    honest: Vec<HostIndex>,
    liars: Vec<Liar>,
    ids: Vec<NodeId>,
    model: Model,
    commits: CommitAudit,
    rotation: Rotation,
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
    pub story: Vec<String>,
}

impl Plot {
    pub fn new(seed: u64) -> Self {
        let nodes = [10, 10, 10, 20, 20, 30][(seed % 6) as usize];
        Self::with(seed, nodes, true)
    }

    fn with(seed: u64, nodes: usize, is_governed: bool) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut network = Network::new(rng.random(), Config::default());
        let admin = Administrator::new(&rng.random());
        let mut honest = network.add_hosts(nodes);
        let records = match is_governed {
            true => Replica::governed(admin.public_key(), &[zone()]),
            false => Replica::new(),
        };
        for &host in &honest {
            network.host_mut(host).blank = records.clone();
        }
        network.probe.watch();
        network.start_ring(&honest, &records);
        let ids = network.hosts().iter().map(|host| host.id()).collect();

        honest.shuffle(&mut rng);
        let lying = honest.split_off(nodes - nodes / 10);
        let mut liars = Vec::new();
        for &host in &lying {
            network.host_mut(host).blank = Replica::new();
            // Its node would otherwise withdraw the node records that it forges.
            network.take_over_own_records(host);
            network.start(host);
            let role = [Role::Equivocator, Role::Flooder, Role::Thief][rng.random_range(0..3)];
            liars.push(Liar::new(host, role));
        }
        let (latency_ms, has_lan) = (disks::draw_latency_ms(&mut rng), rng.random::<bool>());
        for host in 0..nodes {
            network.host_mut(host).lan = has_lan.then_some(0);
        }
        for &host in &honest {
            network.host_mut(host).disk_faults.latency_ms = latency_ms;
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
            commits: CommitAudit::default(),
            rotation: Rotation::default(),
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

    pub fn play(&mut self) -> Result<(), String> {
        self.furnish()?;
        let longest_gap_ms = [20, 500, 2000][self.rng.random_range(0..3)];
        for _ in 0..self.rng.random_range(30..80) {
            let liar = self.rng.random_range(0..self.liars.len());
            match self.rng.random_range(0..24) {
                0 => self.change_weather(),
                1 => self.restart(),
                2 | 3 => self.grant_to(liar)?,
                4 => self.revoke(liar)?,
                5..10 => self.edit()?,
                10 => self.change_disk(),
                11 => self.change_service()?,
                12 => self.rotate_key(),
                13 => self.crash_in_commit()?,
                _ => self.lie(liar)?,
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
        for &host in &self.honest {
            disks::mend(&mut self.network, host);
        }
        self.settle(Self::finish_rotation)?;
        self.retake_shared_names()?;
        self.settle(|plot| plot.check_answers().and_then(|()| plot.has_recovered()))?;

        self.tell(format!(
            "{} dies, and its packets are replayed",
            self.overheard
        ));
        self.network.crash(self.honest.remove(0));
        self.settle(|plot| {
            plot.replay(0);
            plot.check_answers()
        })?;
        self.commits.no_trace_anywhere(&self.network)?;
        self.honest.iter().try_for_each(|&host| {
            self.model.check_quotas(&self.network, host)?;
            recovery::snapshot_is_fresh(&mut self.network, host)
        })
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

    /// Whether a running node has the write in memory.
    fn holds(&self, host: HostIndex, write: &Write) -> bool {
        let replica = self.network.node(host).replica();
        replica.writes_to(&write.name()).any(|held| held == write)
    }

    /// Tells the model of the node records, and writes something to steal.
    fn furnish(&mut self) -> Result<(), String> {
        for &host in &self.honest {
            let IpAddr::V4(ip) = self.network.host(host).addr().ip() else {
                unreachable!("these networks use IPv4");
            };
            self.model.at(node_name(host)).insert(ip.to_bits());
            let by_id = name(&format!("{}.node", self.ids[host]));
            self.model.optional.insert(by_id, ip.to_bits());
        }
        let of_liars = self.liars.iter().map(|liar| node_name(liar.host));
        self.model.unchecked.extend(of_liars);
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

    /// Lets time pass, and checks what must hold at all times.
    fn pass(&mut self, duration_ms: u64) -> Result<(), String> {
        self.network.run_for(duration_ms);
        self.overhear();
        self.audit_commits()?;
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

    /// Checks the notices of the commit path, and returns them.
    fn audit_commits(&mut self) -> Result<Vec<Notice>, String> {
        let notices = self.network.probe.take_notices();
        notices.iter().try_for_each(|it| self.commits.check(it))?;
        Ok(notices)
    }

    fn has_recovered(&mut self) -> Result<(), String> {
        let replica = self.network.node(self.honest[0]).replica().clone();
        recovery::all_recovered(&mut self.network, &self.honest, &replica)
    }

    fn check_answers(&mut self) -> Result<(), String> {
        let mut honest = self.honest.iter();
        honest.try_for_each(|&host| self.model.check_answers(&self.network, host))
    }

    /// Waits for one ring, one partition id, equal records among the honest, and `also`.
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
