//! What a seed does to a cluster.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use ringdns_core::Edit;
use ringdns_core::internal::rtype::TXT;

use super::cluster::Cluster;
use super::oracle::Op;
use super::{disks, services};
use crate::network::Operation;
use crate::{HostIndex, Links, Uplink, records};

const CONTESTED_NAMES: u32 = 4;
const IMPORTED_NAMES: u32 = 270;
const MAX_NODES_FOR_IMPORTS: usize = 8;
const TEN_YEARS_MS: i64 = 3653 * 86_400_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Edit,
    BulkEdit,
    LargeRecord,
    Import,
    CrashInCommit,
    DiskFault,
    Service,
    RotateKey,
    Leave,
    Split,
    Heal,
    Cut,
    OneWay,
    Weather,
    Crash,
    Start,
    Clock,
    Join,
    Retire,
    Wipe,
    Restore,
    Readdress,
    CloneDisk,
}

/// How likely each action is in one seed.
pub(super) struct Weights(Vec<(Action, u32)>);

impl Weights {
    /// Each seed leaves out about half of the faults, so that the others are not drowned.
    pub fn draw(rng: &mut impl Rng) -> Self {
        let mut weights = vec![(Action::Edit, 30), (Action::Heal, 3), (Action::Start, 8)];
        for (action, most) in [
            (Action::BulkEdit, 1),
            (Action::LargeRecord, 1),
            (Action::Import, 1),
            (Action::CrashInCommit, 6),
            (Action::DiskFault, 12),
            (Action::Service, 12),
            (Action::RotateKey, 12),
            (Action::Leave, 2),
            (Action::Split, 10),
            (Action::Cut, 8),
            (Action::OneWay, 4),
            (Action::Weather, 4),
            (Action::Crash, 10),
            (Action::Clock, 4),
            (Action::Join, 4),
            (Action::Retire, 2),
            (Action::Wipe, 2),
            (Action::Restore, 4),
            (Action::Readdress, 3),
            (Action::CloneDisk, 1),
        ] {
            if rng.random() {
                weights.push((action, rng.random_range(1..=most)));
            }
        }
        Self(weights)
    }

    pub fn choose(&self, rng: &mut impl Rng) -> Action {
        let drawn = self.0.choose_weighted(rng, |(_, weight)| *weight);
        drawn.expect("edits always have weight").0
    }
}

impl Cluster {
    pub(super) fn act(&mut self, action: Action, host: HostIndex) -> Result<(), String> {
        let other = self.any_member();
        match action {
            Action::Edit
            | Action::BulkEdit
            | Action::LargeRecord
            | Action::Import
            | Action::CrashInCommit
                if !self.network.is_running(host) => {}
            Action::Edit => self.edit(host),
            Action::BulkEdit => self.bulk_edit(host),
            Action::LargeRecord => self.write_large_record(host),
            Action::Import => self.import(host),
            Action::CrashInCommit => {
                // The first edit gets a commit to itself, and the others share the next.
                (0..self.rng.random_range(1..=4)).for_each(|_| self.edit(host));
                disks::run_into_commit(&mut self.network, &mut self.rng, host);
                return self.act(Action::Crash, host);
            }
            Action::DiskFault => {
                let line = disks::change(&mut self.network, &mut self.rng, host);
                self.tell(line);
            }
            Action::Service => {
                let value = self.next_value();
                let line = services::change(&mut self.network, &mut self.rng, host, value);
                self.tell(line);
            }
            Action::RotateKey => {
                let nodes = self.rng.random_range(1..=2 * self.members.len());
                self.rotate_key(nodes);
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
            Action::Clock => {
                let error_ms = match self.rng.random_range(0..4) {
                    0 => i64::MIN,
                    1 => TEN_YEARS_MS,
                    _ => self.rng.random_range(-60_000..60_000),
                };
                self.tell(format!("{host}'s clock is off by {error_ms} ms"));
                self.network.host_mut(host).clock_error_ms = error_ms;
            }
            _ => return self.change_machines(action, host, other),
        }
        Ok(())
    }

    /// These can leave a node that nobody knows how to reach, through no fault of the protocol.
    fn change_machines(
        &mut self,
        action: Action,
        host: HostIndex,
        other: HostIndex,
    ) -> Result<(), String> {
        self.may_have_strangers |= action != Action::Join;
        self.tell(format!("{action:?} {host}, with {other}"));
        match action {
            Action::Join | Action::CloneDisk => {
                let new = self.network.add_hosts(1)[0];
                self.equip(new);
                let side = self.network.links.side(other);
                self.network.links.set_side(new, side);
                if action == Action::CloneDisk {
                    let copy = self.network.host(host).copy_folder();
                    self.network.host_mut(new).restore_folder(copy);
                    self.has_clones = true;
                }
                self.network.set_seeds(new, &[other]);
                self.members.push(new);
                self.start(new)
            }
            Action::Leave => self.leave(host).map(drop),
            Action::Retire if self.members.len() > 1 => {
                self.write_off(host)?;
                self.remove(host);
                Ok(())
            }
            Action::Wipe => {
                self.write_off(host)?;
                self.network.wipe(host);
                self.start(host)
            }
            Action::Restore => self.restore(host).map(|()| self.edit(host)),
            Action::Readdress => {
                self.network.readdress(host);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn edit(&mut self, host: HostIndex) {
        let label = format!("n{}", self.rng.random_range(0..CONTESTED_NAMES));
        let served = records::values(self.network.node(host), &label);
        let op = match self.rng.random_range(0..8) {
            0..3 => Op::Add(self.next_value()),
            3..6 => Op::Set(self.next_value()),
            6 => Op::RemoveValue(served.choose(&mut self.rng).copied().unwrap_or(0)),
            _ => Op::RemoveAll,
        };
        self.tell(format!("{host} does {op:?} on {label}"));
        (self.history).submit(&mut self.network, host, vec![(label, op)]);
    }

    /// Enough names that anti-entropy has to split ranges.
    fn bulk_edit(&mut self, host: HostIndex) {
        let (names, removes) = (self.rng.random_range(20..130), self.rng.random_ratio(1, 3));
        self.tell(format!("{host} edits {names} names, removing: {removes}"));
        let op = |index| match removes {
            true => (format!("bulk{index}"), Op::RemoveAll),
            false => (format!("bulk{index}"), Op::Set(self.next_value())),
        };
        let ops: Vec<_> = (0..names).map(op).collect();
        self.history.submit(&mut self.network, host, ops);
    }

    /// A commit that the agent applies in more than one step. It is outside the model, but must
    /// show all at once and reach everyone. Large clusters are spared it, for the time it takes.
    fn import(&mut self, host: HostIndex) {
        if self.members.len() <= MAX_NODES_FOR_IMPORTS {
            self.tell(format!("{host} imports {IMPORTED_NAMES} names"));
            let value = self.next_value();
            let change = |index| records::set(&format!("imported{index}"), value);
            let changes = (0..IMPORTED_NAMES).map(change).collect();
            self.network.submit(host, Operation::Change(changes));
        }
    }

    /// A write of several datagrams. It is outside the model, but must reach everyone.
    fn write_large_record(&mut self, host: HostIndex) {
        let values = self.rng.random_range(4..80);
        self.tell(format!("{host} sets {values} long TXT values"));
        let rdatas = (0..values).map(|n| [vec![255], vec![n; 255]].concat());
        let (rtype, ttl, rdatas) = (TXT, None, rdatas.collect());
        let change = records::change("large", Edit::Set { rtype, ttl, rdatas });
        self.network.submit(host, Operation::Change(vec![change]));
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
