//! The edits that a run has asked for, and which of them were acknowledged.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::{Identity, Name, Write};

use super::oracle::{Edits, Op, Oracle};
use crate::network::{Branch, Notice, Operation, Request, RequestNumber};
use crate::{HostIndex, Network, records};

/// An acknowledged edit, which must never be lost.
#[derive(Clone)]
pub(super) struct Owed {
    pub name: Name,
    /// Its place in the name's history.
    pub edit: usize,
    pub write: Write,
    /// `None` once the writer's disk is gone.
    pub writer: Option<HostIndex>,
}

/// A request that has not been answered.
struct Pending {
    host: HostIndex,
    ops: Vec<(String, Op)>,
    /// What it will owe if it succeeds. Empty until it is drafted.
    drafted: Vec<Owed>,
}

#[derive(Default)]
pub(super) struct History {
    pub oracles: BTreeMap<Name, Oracle>,
    /// Every acknowledged edit, but for those whose every copy was destroyed on purpose.
    pub owed: Vec<Owed>,
    pending: BTreeMap<RequestNumber, Pending>,
}

impl History {
    /// Asks a running node for edits to distinct names.
    pub fn submit(&mut self, network: &mut Network, host: HostIndex, ops: Vec<(String, Op)>) {
        let changes = ops.iter().map(|(label, op)| op.change(label)).collect();
        let number = network.submit(host, Operation::Change(changes));
        let drafted = Vec::new();
        self.pending.insert(number, Pending { host, ops, drafted });
    }

    pub fn note(&mut self, network: &mut Network, notice: &Notice) -> Result<(), String> {
        match notice {
            Notice::Drafted {
                host,
                author,
                wall_ms,
                requests,
                ..
            } => {
                for request in requests {
                    self.note_draft(*host, request, author, *wall_ms)?;
                }
            }
            Notice::Acknowledged {
                request, result, ..
            } => match (self.pending.remove(&request.number), result) {
                (Some(pending), Ok(())) => self.owed.extend(pending.drafted),
                (Some(_), Err(_)) => network.probe.reach(Branch::WriteRefused),
                (None, _) => {}
            },
            Notice::Crashed(host) => self.pending.retain(|_, pending| pending.host != *host),
            _ => {}
        }
        Ok(())
    }

    /// An edit enters its name's history when it is drafted, since a crash may leave it on disk
    /// though it is never acknowledged. Whatever state the network is in, a node must take it.
    fn note_draft(
        &mut self,
        host: HostIndex,
        request: &Request,
        author: &Identity,
        wall_ms: u64,
    ) -> Result<(), String> {
        let written = request.written.as_ref();
        let written = written.map_err(|error| format!("node {host} refused a write: {error}"))?;
        let mut writes: BTreeMap<_, _> = written.iter().map(|it| (it.name(), it)).collect();
        let Some(pending) = self.pending.get_mut(&request.number) else {
            return Ok(());
        };
        for (label, op) in &pending.ops {
            let name = records::name(label);
            let write = writes.remove(&name).cloned();
            let oracle = self.oracles.entry(name.clone());
            let oracle = oracle.or_insert_with(|| Oracle::new(label));
            pending.drafted.extend(write.clone().map(|write| Owed {
                name,
                edit: oracle.edits(),
                write,
                writer: Some(host),
            }));
            oracle.record(*op, oracle.known_to(&request.saw), author, wall_ms, write)?;
        }
        Ok(())
    }

    pub fn all_answered(&self) -> Result<(), String> {
        match self.pending.values().next() {
            Some(Pending { host, .. }) => Err(format!("node {host} never answered a write")),
            None => Ok(()),
        }
    }

    /// Every owed edit is on a disk of these hosts, or a write that saw it is.
    pub fn nothing_is_lost(&self, network: &Network, hosts: &[HostIndex]) -> Result<(), String> {
        let stored = self.stored_edits(network, hosts);
        match self.owed.iter().find(|owed| !owed.is_among(&stored)) {
            Some(Owed { write, .. }) => Err(format!("lost write: no disk has {write:?}")),
            None => Ok(()),
        }
    }

    /// A host's disk is about to be destroyed. Forgives the loss of just those edits that are on
    /// no other member's disk.
    pub fn write_off(&mut self, network: &Network, members: &[HostIndex], host: HostIndex) {
        let others = Vec::from_iter(members.iter().copied().filter(|&other| other != host));
        let stored = self.stored_edits(network, &others);
        self.owed.retain(|owed| owed.is_among(&stored));
        self.forget_writer(host);
    }

    pub fn forget_writer(&mut self, host: HostIndex) {
        for owed in &mut self.owed {
            owed.writer = owed.writer.filter(|writer| *writer != host);
        }
    }

    fn stored_edits(&self, network: &Network, hosts: &[HostIndex]) -> BTreeMap<Name, Edits> {
        let disks = hosts.iter().map(|&host| &*network.host(host).disk.writes);
        let mut stored: BTreeMap<Name, Edits> = BTreeMap::new();
        for write in disks.flatten().collect::<BTreeSet<_>>() {
            let name = write.name();
            if let Some(oracle) = self.oracles.get(&name) {
                stored
                    .entry(name)
                    .or_default()
                    .extend(oracle.known([write]));
            }
        }
        stored
    }
}

impl Owed {
    fn is_among(&self, edits: &BTreeMap<Name, Edits>) -> bool {
        (edits.get(&self.name)).is_some_and(|edits| edits.contains(&self.edit))
    }
}
