//! What a seed does to a cluster.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use ringdns_core::Edit;

use super::oracle::Op;
use super::run::Run;
use crate::{HostIndex, Links, Uplink, records};

const CONTESTED_NAMES: u32 = 4;
const TEN_YEARS_MS: i64 = 3653 * 86_400_000;
const TXT: u16 = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Edit,
    BulkEdit,
    LargeRecord,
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

impl Action {
    /// Each seed leaves out about half of the faults, so that the others are not drowned.
    pub fn draw_weights(rng: &mut impl Rng) -> Vec<(Self, u32)> {
        let mut weights = vec![(Self::Edit, 30), (Self::Heal, 3), (Self::Start, 8)];
        for (action, most) in [
            (Self::BulkEdit, 1),
            (Self::LargeRecord, 1),
            (Self::Split, 10),
            (Self::Cut, 8),
            (Self::OneWay, 4),
            (Self::Weather, 4),
            (Self::Crash, 10),
            (Self::Clock, 4),
            (Self::Join, 4),
            (Self::Retire, 2),
            (Self::Wipe, 2),
            (Self::Restore, 4),
            (Self::Readdress, 3),
            (Self::CloneDisk, 1),
        ] {
            if rng.random() {
                weights.push((action, rng.random_range(1..=most)));
            }
        }
        weights
    }
}

impl Run {
    pub(super) fn act(&mut self, action: Action) -> Result<(), String> {
        let host = *self
            .members
            .choose(&mut self.rng)
            .expect("one always stays");
        let other = *self
            .members
            .choose(&mut self.rng)
            .expect("one always stays");
        let is_running = self.network.is_running(host);
        match action {
            Action::Edit | Action::BulkEdit | Action::LargeRecord if !is_running => {}
            Action::Edit => self.edit(host)?,
            Action::BulkEdit => self.bulk_edit(host)?,
            Action::LargeRecord => self.write_large_record(host)?,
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
                self.network.crash(host);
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
                let side = self.network.links.side(other);
                self.network.links.set_side(new, side);
                if action == Action::CloneDisk {
                    self.network.host_mut(new).disk = self.network.host(host).disk.clone();
                    self.has_clones = true;
                }
                self.network.set_seeds(new, &[other]);
                self.members.push(new);
                self.start(new)
            }
            Action::Retire if self.members.len() > 1 => {
                self.ledger.write_off(host);
                self.network.crash(host);
                self.members.retain(|&member| member != host);
                Ok(())
            }
            Action::Wipe => {
                self.ledger.write_off(host);
                self.network.wipe(host);
                self.start(host)
            }
            Action::Restore => {
                let present = self.network.host(host).disk.clone();
                let backup = self.backups.entry(host).or_insert(present).clone();
                self.ledger.write_off(host);
                self.network.host_mut(host).disk = backup;
                self.start(host)?;
                self.edit(host)
            }
            Action::Readdress => {
                self.network.readdress(host);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn next_value(&mut self) -> u32 {
        self.values_put += 1;
        self.values_put
    }

    fn edit(&mut self, host: HostIndex) -> Result<(), String> {
        let label = format!("n{}", self.rng.random_range(0..CONTESTED_NAMES));
        let served = records::values(self.network.node(host), &label);
        let op = match self.rng.random_range(0..8) {
            0..3 => Op::Add(self.next_value()),
            3..6 => Op::Set(self.next_value()),
            6 => Op::RemoveValue(served.choose(&mut self.rng).copied().unwrap_or(0)),
            _ => Op::RemoveAll,
        };
        self.tell(format!("{host} does {op:?} on {label}"));
        self.ledger.write(&mut self.network, host, &[(label, op)])
    }

    /// Enough names that repair has to split ranges.
    fn bulk_edit(&mut self, host: HostIndex) -> Result<(), String> {
        let (names, removes) = (self.rng.random_range(20..130), self.rng.random_ratio(1, 3));
        self.tell(format!("{host} edits {names} names, removing: {removes}"));
        let op = |index| match removes {
            true => (format!("bulk{index}"), Op::RemoveAll),
            false => (format!("bulk{index}"), Op::Set(self.next_value())),
        };
        let ops: Vec<_> = (0..names).map(op).collect();
        self.ledger.write(&mut self.network, host, &ops)
    }

    /// A write of several datagrams. It is outside the model, but must reach everyone.
    fn write_large_record(&mut self, host: HostIndex) -> Result<(), String> {
        let values = self.rng.random_range(4..80);
        self.tell(format!("{host} sets {values} long TXT values"));
        let rdatas = (0..values).map(|n| [vec![255], vec![n; 255]].concat());
        let (rtype, ttl, rdatas) = (TXT, None, rdatas.collect());
        let change = records::change("large", Edit::Set { rtype, ttl, rdatas });
        let written = self.network.write(host, &[change]);
        written.map(drop).map_err(|error| error.to_string())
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
