//! What a seed does to a cluster, and how often.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::cluster::Cluster;
use super::disks;
use super::modes::{Mode, Modes};
use super::operator::machines::Machines;
use super::workload::Work;
use crate::{HostIndex, Links, Uplink};

const TEN_YEARS_MS: i64 = 3653 * 86_400_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Work(Work),
    Machines(Machines),
    CrashInCommit,
    DiskFault,
    Service,
    Lie,
    RotateKey,
    CrossKeys,
    Revoke,
    ChangeAdministrator,
    ChangeReplication,
    /// Restarts some of the nodes whose flags are to change.
    RollOut,
    Split,
    Heal,
    Cut,
    OneWay,
    Weather,
    Crash,
    Start,
    Clock,
}

/// The actions that a mode brings, with their weights.
const OF_MODES: [(Mode, Action, u32); 13] = [
    (Mode::Commands, Action::Work(Work::Command), 24),
    (Mode::Updates, Action::Work(Work::Update), 14),
    (Mode::Imports, Action::Work(Work::Import), 8),
    (Mode::Followers, Action::Work(Work::Follow), 4),
    (Mode::LiveRecords, Action::Service, 12),
    (Mode::Liars, Action::Lie, 24),
    (Mode::DiskFaults, Action::DiskFault, 8),
    (Mode::DiskFaults, Action::CrashInCommit, 3),
    (Mode::WrongClocks, Action::Clock, 3),
    (Mode::AdministratorChanges, Action::ChangeAdministrator, 8),
    (Mode::AdministratorChanges, Action::RollOut, 8),
    (Mode::Resharding, Action::ChangeReplication, 8),
    (Mode::Resharding, Action::RollOut, 8),
];

/// The actions that any run may have, with their greatest weights.
const OPTIONAL: [(Action, u32); 23] = [
    (Action::Work(Work::Bulk), 1),
    (Action::Work(Work::LargeRecord), 1),
    (Action::Work(Work::LargeImport), 1),
    (Action::Work(Work::Zone), 10),
    (Action::Work(Work::Lease), 8),
    (Action::Machines(Machines::Leave), 2),
    (Action::Machines(Machines::Join), 4),
    (Action::Machines(Machines::Retire), 2),
    (Action::Machines(Machines::Wipe), 2),
    (Action::Machines(Machines::Restore), 6),
    (Action::Machines(Machines::Readdress), 3),
    (Action::Machines(Machines::Clone), 2),
    (Action::Machines(Machines::LoseStore), 2),
    (Action::Machines(Machines::ManyStarts), 1),
    (Action::RotateKey, 12),
    (Action::CrossKeys, 2),
    (Action::Revoke, 3),
    (Action::Split, 10),
    (Action::Split, 10),
    (Action::Cut, 8),
    (Action::OneWay, 4),
    (Action::Weather, 4),
    (Action::Crash, 10),
];

/// How likely each action is in one seed.
pub(super) struct Weights(Vec<(Action, u32)>);

impl Weights {
    /// Each seed leaves out about half of the optional ones, so that the others are not drowned.
    pub fn draw(rng: &mut impl Rng, modes: &Modes) -> Self {
        let mut weights = vec![(Action::Heal, 3), (Action::Start, 8)];
        let of_modes = OF_MODES.into_iter().filter(|(mode, ..)| modes.has(*mode));
        weights.extend(of_modes.map(|(_, action, weight)| (action, weight)));
        for (action, most) in OPTIONAL {
            if rng.random() {
                weights.push((action, rng.random_range(1..=most)));
            }
        }
        Self(weights)
    }

    pub fn choose(&self, rng: &mut impl Rng) -> Action {
        let drawn = self.0.choose_weighted(rng, |(_, weight)| *weight);
        drawn.expect("healing always has weight").0
    }
}

impl Cluster {
    pub(super) fn act(&mut self, action: Action, host: HostIndex) -> Result<(), String> {
        let other = self.members[self.rng.random_range(0..self.members.len())];
        match action {
            Action::Work(_) | Action::CrashInCommit | Action::Service
                if !self.network.is_running(host) => {}
            Action::Work(work) => self.work(work, host)?,
            Action::Machines(change) => self.change_machines(change, host, other)?,
            Action::CrashInCommit => {
                // The first edit gets a commit to itself, and the others share the next.
                for _ in 0..self.rng.random_range(1..=4) {
                    self.work(Work::Command, host)?;
                }
                disks::run_into_commit(&mut self.network, &mut self.rng, host);
                return self.act(Action::Crash, host);
            }
            Action::DiskFault => {
                let line = disks::change(&mut self.network, &mut self.rng, host);
                self.tell(line);
            }
            Action::Service => self.change_service(host)?,
            Action::Lie => self.lie()?,
            Action::RotateKey => {
                let nodes = self.rng.random_range(1..=2 * self.members.len());
                self.rotate_key(nodes)?;
            }
            Action::CrossKeys => self.cross_keys()?,
            Action::Revoke => self.revoke_somebody(host)?,
            Action::ChangeAdministrator => self.change_administrator()?,
            Action::ChangeReplication => self.change_replication(),
            Action::RollOut => {
                let nodes = self.rng.random_range(1..=self.members.len().div_ceil(3));
                self.roll_out(nodes)?;
            }
            Action::Split => self.split(),
            Action::Heal => {
                self.tell("heal");
                self.network.links.heal();
            }
            Action::Cut => {
                let is_one_way: bool = self.rng.random();
                self.tell(format!("cut {host} from {other}, one way: {is_one_way}"));
                let blocked = &mut self.network.links.blocked;
                blocked.insert((host, other));
                blocked.extend((!is_one_way).then_some((other, host)));
            }
            Action::OneWay => {
                let links = &mut self.network.links;
                let (hosts, fault) = match self.rng.random() {
                    true => (&mut links.deaf, "deaf"),
                    false => (&mut links.mute, "mute"),
                };
                hosts.insert(host);
                self.tell(format!("{host} goes {fault}"));
            }
            Action::Weather => self.change_weather(),
            Action::Crash => {
                self.tell(format!("crash {host}"));
                self.crash(host)?;
                if self.rng.random() {
                    self.start(host)?;
                }
            }
            Action::Start => {
                let mut down = self.members.iter().copied();
                if let Some(host) = down.find(|&host| !self.network.is_running(host)) {
                    self.start(host)?;
                }
            }
            Action::Clock => self.set_clock_wrong(host),
        }
        Ok(())
    }

    pub(super) fn set_clock_wrong(&mut self, host: HostIndex) {
        let error_ms = match self.rng.random_range(0..4) {
            0 => i64::MIN,
            1 => TEN_YEARS_MS,
            _ => self.rng.random_range(-60_000..60_000),
        };
        self.tell(format!("{host}'s clock is off by {error_ms} ms"));
        self.network.host_mut(host).clock_error_ms = error_ms;
    }

    pub(super) fn split(&mut self) {
        let mut sides = vec![Vec::new(); self.rng.random_range(2..=5)];
        let (count, is_scattered) = (sides.len(), self.rng.random());
        for (place, &host) in self.members.iter().enumerate() {
            let side = match is_scattered {
                true => self.rng.random_range(0..count),
                false => place * count / self.members.len(),
            };
            sides[side].push(host);
        }
        self.tell(format!("split into {sides:?}"));
        self.network.links.split(&sides);
    }

    pub(super) fn change_weather(&mut self) {
        let (rng, links) = (&mut self.rng, &mut self.network.links);
        let mut sometimes = |most: u32| match rng.random() {
            true => f64::from(rng.random_range(0..=most)) / 100.0,
            false => 0.0,
        };
        (links.loss, links.duplication) = (sometimes(40), sometimes(20));
        links.reordering = sometimes(30);
        links.reorder_ms = rng.random_range(10..4000);
        links.delay_ms = 1..=[3, 3, 50, 600][rng.random_range(0..4)];
        links.uplink = rng.random_ratio(1, 6).then(|| Uplink {
            bits_per_second: rng.random_range(20_000..1_000_000),
            queue_ms: rng.random_range(100..3000),
        });
        let Links {
            loss,
            duplication,
            reordering,
            delay_ms,
            uplink,
            ..
        } = links.clone();
        self.tell(format!(
            "loss {loss}, duplication {duplication}, reordering {reordering}, \
             delay {delay_ms:?} ms, uplink {uplink:?}"
        ));
    }
}
