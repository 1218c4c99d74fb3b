//! The modes that a seed picks, each independently of the others.

use std::collections::BTreeSet;

use clap::ValueEnum;
use rand::{Rng, RngExt};
use ringdns_core::{Config, Replicas};
use serde::Serialize;

use crate::HostIndex;

/// One thing that a run has or lacks. A run starts in exactly one of the first four.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// Every node holds every name.
    ReplicasAll,
    /// Every node has the same `--replicas N`.
    ReplicasN,
    /// The nodes disagree on N.
    ReplicasMixed,
    /// Some nodes of a sharded cluster hold every name.
    Gateways,
    /// The operator changes the replication mode.
    Resharding,
    /// The nodes start with an administrator.
    Administrator,
    /// The operator adds, replaces or removes the administrator.
    AdministratorChanges,
    Liars,
    LiveRecords,
    RadioProfile,
    Discovery,
    DiskFaults,
    WrongClocks,
    Commands,
    Updates,
    Imports,
    Followers,
}

/// The modes that a run must have, whatever its seed.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::Args)]
pub struct Pins {
    /// Use only clusters with an administrator, in which one node in ten lies
    #[arg(long)]
    pub liars: bool,
    /// Use only clusters in which some or all nodes hold only a share of the names
    #[arg(long)]
    pub sharded: bool,
}

/// Which nodes hold how much.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Replication {
    All,
    Count(u8),
    /// Every third node has another count.
    Mixed(u8),
    /// One node in `every` holds all names.
    Gateways {
        count: u8,
        every: usize,
    },
}

impl Replication {
    pub fn draw(rng: &mut impl Rng, is_sharded: bool) -> Self {
        let count = [1, 2, 2, 2, 3, 3, 3, 5, 8][rng.random_range(0..9)];
        let every = [2, 4, 64][rng.random_range(0..3)];
        match rng.random_range(0..5) {
            _ if !is_sharded => Self::All,
            0 => Self::Mixed(count),
            1 | 2 => Self::Gateways { count, every },
            _ => Self::Count(count),
        }
    }

    pub fn of_host(self, host: HostIndex) -> Replicas {
        match self {
            Self::All => Replicas::All,
            Self::Gateways { every, .. } if host % every == 1 => Replicas::All,
            Self::Mixed(count) if host % 3 == 1 => Replicas::Count(count % 4 + 1),
            Self::Count(count) | Self::Mixed(count) | Self::Gateways { count, .. } => {
                Replicas::Count(count)
            }
        }
    }

    /// How many copies of each name there should be at least, where the nodes agree on that.
    pub fn copies(self) -> Option<usize> {
        match self {
            Self::All => Some(usize::MAX),
            Self::Count(count) | Self::Gateways { count, .. } => Some(count.into()),
            Self::Mixed(_) => None,
        }
    }

    fn mode(self) -> Mode {
        match self {
            Self::All => Mode::ReplicasAll,
            Self::Count(_) => Mode::ReplicasN,
            Self::Mixed(_) => Mode::ReplicasMixed,
            Self::Gateways { .. } => Mode::Gateways,
        }
    }
}

/// What one run is made of.
#[derive(Debug, Clone)]
pub(super) struct Modes {
    pub nodes: usize,
    /// As the run starts.
    pub replication: Replication,
    pub others: BTreeSet<Mode>,
}

impl Modes {
    pub fn draw(rng: &mut impl Rng, pins: Pins) -> Self {
        let mut others = BTreeSet::new();
        for (mode, percent) in [
            (Mode::Resharding, 25),
            (Mode::Administrator, 50),
            (Mode::AdministratorChanges, 30),
            (Mode::Liars, 20),
            (Mode::LiveRecords, 50),
            (Mode::RadioProfile, 15),
            (Mode::Discovery, 50),
            (Mode::DiskFaults, 50),
            (Mode::WrongClocks, 50),
            (Mode::Commands, 80),
            (Mode::Updates, 50),
            (Mode::Imports, 50),
            (Mode::Followers, 30),
        ] {
            others.extend(rng.random_ratio(percent, 100).then_some(mode));
        }
        if pins.liars {
            others.extend([Mode::Liars, Mode::Administrator]);
            others.remove(&Mode::AdministratorChanges);
        }
        let is_sharded = rng.random_ratio(3, 5) || pins.sharded;
        let most = match rng.random_range(0..100) {
            0..20 => 4,
            20..75 => 8,
            75..95 => 16,
            95..99 => 24,
            _ => 64,
        };
        // Liars need honest witnesses, and a share needs a ring to be a share of.
        let least = 2 + 3 * usize::from(others.contains(&Mode::Liars));
        Self {
            nodes: rng.random_range(2..=most).max(least) + usize::from(is_sharded),
            replication: Replication::draw(rng, is_sharded),
            others,
        }
    }

    pub fn has(&self, mode: Mode) -> bool {
        self.others.contains(&mode)
    }

    pub fn all(&self) -> BTreeSet<Mode> {
        let others = self.others.iter().copied();
        others.chain([self.replication.mode()]).collect()
    }

    pub fn may_shard(&self) -> bool {
        self.replication != Replication::All || self.has(Mode::Resharding)
    }

    pub fn may_be_governed(&self) -> bool {
        self.has(Mode::Administrator) || self.has(Mode::AdministratorChanges)
    }

    pub fn is_always_governed(&self) -> bool {
        self.has(Mode::Administrator) && !self.has(Mode::AdministratorChanges)
    }

    pub fn config(&self) -> Config {
        match self.has(Mode::RadioProfile) {
            true => Config::radio(),
            false => Config::default(),
        }
    }
}
