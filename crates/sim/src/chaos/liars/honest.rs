//! What honest nodes and their operators do, and what befalls them, while the lies go on.

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringdns_core::{Change, Edit, Write};

use super::{CONVERGE_ROUNDS, NAMES, Plot};
use crate::HostIndex;
use crate::chaos::commits::{is_stored, shows};
use crate::chaos::{disks, services};
use crate::network::{Branch, Notice, Operation};
use crate::records::{A, add, address, change, name, set, values};

impl Plot {
    /// Has a node commit an operation. If its disk refuses, the operator mends that and tries again.
    pub(super) fn commit(&mut self, host: HostIndex, operation: Operation) -> Result<(), String> {
        if self.try_commit(host, operation.clone())? {
            return Ok(());
        }
        self.network.probe.reach(Branch::WriteRefused);
        self.tell(format!("{host}'s disk refuses a write, and is mended"));
        disks::mend(&mut self.network, host);
        let is_stored = self.try_commit(host, operation)?;
        let complaint = || format!("honest node {host} cannot write to a sound disk");
        is_stored.then_some(()).ok_or_else(complaint)
    }

    /// Says whether the disk took it.
    fn try_commit(&mut self, host: HostIndex, operation: Operation) -> Result<bool, String> {
        let number = self.network.submit(host, operation);
        let limit_ms = self.network.now_ms() + CONVERGE_ROUNDS * self.network.round_ms();
        loop {
            for notice in self.audit_commits()? {
                if let Notice::Acknowledged {
                    request, result, ..
                } = notice
                    && request.number == number
                {
                    let written = request.written.map(|_| result.is_ok());
                    return written.map_err(|it| format!("honest node {host} cannot write {it}"));
                }
            }
            if !self.network.step(limit_ms) {
                return Err(format!("node {host} never answered a write"));
            }
        }
    }

    /// Waits until a node has stored these writes, if it took them, on a disk mended meanwhile.
    pub(super) fn await_stored(&mut self, host: HostIndex, writes: &[Write]) -> Result<(), String> {
        let faults = disks::mend(&mut self.network, host);
        let rounds = self.network.run_until(CONVERGE_ROUNDS, |network| {
            let (replica, stored) = (
                network.node(host).replica(),
                &network.host(host).disk.writes,
            );
            (writes.iter()).all(|write| !shows(replica, write) || is_stored(stored, write))
        });
        self.network.host_mut(host).disk_faults = faults;
        let complaint = || format!("node {host}'s disk has not caught up with its memory");
        rounds.map(drop).ok_or_else(complaint)
    }

    pub(super) fn write(&mut self, host: HostIndex, change: Change) -> Result<(), String> {
        self.commit(host, Operation::Change(vec![change]))
    }

    /// Issues the node's grant on the node itself, and writes.
    pub(super) fn grant_and_write(
        &mut self,
        host: HostIndex,
        change: Change,
    ) -> Result<(), String> {
        self.grant_work_to(host)?;
        self.write(host, change)
    }

    pub(super) fn change_disk(&mut self) {
        let host = self.any_honest();
        let line = disks::change(&mut self.network, &mut self.rng, host);
        self.tell(line);
    }

    pub(super) fn change_service(&mut self) -> Result<(), String> {
        let (host, value) = (self.any_honest(), self.fresh_value());
        self.model.unchecked.extend(services::LABELS.map(name));
        self.grant_work_to(host)?;
        let line = services::change(&mut self.network, &mut self.rng, host, value);
        self.tell(line);
        Ok(())
    }

    /// The liars are members, and are given the new key like all others.
    pub(super) fn rotate_key(&mut self) {
        let (network, members) = (&mut self.network, Vec::from_iter(0..self.ids.len()));
        let nodes = self.rng.random_range(1..=2 * members.len());
        let line = (self.rotation).advance(network, &mut self.rng, &members, nodes);
        self.tell(line);
    }

    pub(super) fn finish_rotation(&mut self) -> Result<(), String> {
        if !self.rotation.is_under_way() {
            return Ok(());
        }
        self.rotate_key();
        Err("the key rotation does not end".into())
    }

    /// The value counts if it is there after the restart, and must then never go.
    pub(super) fn crash_in_commit(&mut self) -> Result<(), String> {
        let (host, label, value) = (
            self.any_honest(),
            self.any_label("safe"),
            self.fresh_value(),
        );
        self.grant_work_to(host)?;
        self.tell(format!("{host} adds {value} to {label}, and crashes"));
        (self.network).submit(host, Operation::Change(vec![add(&label, value)]));
        disks::run_into_commit(&mut self.network, &mut self.rng, host);
        self.network.start(host);
        if values(self.network.node(host), &label).contains(&value) {
            self.model.at(name(&label)).insert(value);
        }
        Ok(())
    }

    pub(super) fn change_weather(&mut self) {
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

    pub(super) fn restart(&mut self) {
        let host = self.any_honest();
        self.tell(format!("restart {host}"));
        self.network.start(host);
    }

    pub(super) fn edit(&mut self) -> Result<(), String> {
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
    pub(super) fn retake_shared_names(&mut self) -> Result<(), String> {
        for number in 0..NAMES {
            let (label, value) = (format!("n{number}.shared.work"), self.fresh_value());
            let host = self.any_honest();
            self.tell(format!("{host} sets {label} to {value}"));
            self.model.at(name(&label)).insert(value);
            self.grant_and_write(host, set(&label, value))?;
        }
        Ok(())
    }
}
