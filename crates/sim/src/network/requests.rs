//! Writes. All of them go through the agent's commit path.

use std::collections::BTreeSet;

use ringdns_agent::requests::Rejected;
use ringdns_agent::{Survey, Transaction};
use ringdns_core::{Change, ChangeError, Delta, Edit, Name, Replica, Write};

use super::{HostIndex, Network, Operation};

pub(crate) type RequestNumber = u64;

/// An operation on its way through a commit.
#[derive(Debug, Clone)]
pub(crate) struct Request {
    pub number: RequestNumber,
    operation: Operation,
    /// Whether a synchronous call is waiting for it.
    pub(super) is_awaited: bool,
    /// The records that it saw when it was drafted.
    pub saw: Replica,
    /// The names for which no holder answered its lookups.
    pub unsure: BTreeSet<Name>,
    /// Once it is drafted: its new writes, or why it was refused.
    pub written: Result<Vec<Write>, Rejected>,
}

impl ringdns_agent::Request for Request {
    fn apply(&mut self, transaction: &mut Transaction<'_>, survey: Survey) {
        self.saw = transaction.replica().clone();
        let names = self.operation.apply(transaction, &survey);
        let is_new = |write: &&Write| !self.saw.writes_to(&write.name()).any(|old| old == *write);
        self.written = names.map(|names| {
            let names = BTreeSet::from_iter(names);
            let held = (names.iter()).flat_map(|name| transaction.replica().writes_to(name));
            held.filter(is_new).cloned().collect()
        });
        self.unsure = survey.unsure;
    }
}

impl Network {
    /// Makes a user's changes, and returns the new writes once they are acknowledged. No virtual
    /// time passes, so a sharded node does not look the names up first.
    ///
    /// An `Edit::Own` takes over the host's node record and live records for good: its node no
    /// longer keeps them up, since it would undo the edit.
    ///
    /// # Panics
    /// If the host is down.
    pub fn write(
        &mut self,
        host: HostIndex,
        changes: &[Change],
    ) -> Result<Vec<Write>, ChangeError> {
        self.write_after_lookup(host, changes, Vec::new())
    }

    /// As [`write`](Self::write), but a sharded node first looks these names up, which takes time.
    pub(crate) fn write_after_lookup(
        &mut self,
        host: HostIndex,
        changes: &[Change],
        names: Vec<Name>,
    ) -> Result<Vec<Write>, ChangeError> {
        let mut edits = changes.iter().flat_map(|change| &change.edits);
        if edits.any(|edit| matches!(edit, Edit::Own { .. })) {
            self.take_over_own_records(host);
        }
        self.submit_and_wait(host, Operation::Change(changes.to_vec()), names)
    }

    /// Stores and publishes writes that were made some other way. A host that is down only stores
    /// them. Owned records of the host's own have the same effect as in [`write`](Self::write).
    pub fn publish(&mut self, host: HostIndex, delta: &Delta) {
        let (id, mut own) = (self.hosts[host].id(), Replica::new());
        own.merge(delta.added.iter().filter(|it| it.dot().node == id).cloned());
        if own.names_with_owners().next().is_some() {
            self.take_over_own_records(host);
        }
        if self.is_running(host) {
            let included =
                self.submit_and_wait(host, Operation::Include(delta.clone()), Vec::new());
            included.expect("ready-made writes are not checked");
        } else {
            self.hosts[host].disk.apply(&delta.added, &delta.dropped);
        }
    }

    /// Stops the host's node from keeping up its own records, now and after every restart.
    pub(crate) fn take_over_own_records(&mut self, host: HostIndex) {
        self.hosts[host].has_manual_records = true;
        self.with_agent(host, |agent, _| agent.stop_reconciling());
    }

    /// Hands a request to a running node as the daemon does, with a lookup of the names that it
    /// changes. Notices tell how it goes on.
    pub(crate) fn submit(&mut self, host: HostIndex, operation: Operation) -> RequestNumber {
        let names = operation.names();
        self.enqueue(host, operation, names, false)
    }

    fn submit_and_wait(
        &mut self,
        host: HostIndex,
        operation: Operation,
        names: Vec<Name>,
    ) -> Result<Vec<Write>, ChangeError> {
        self.enqueue(host, operation, names, true);
        loop {
            if let Some(request) = self.acknowledged.take() {
                return request.written.map_err(|rejected| match rejected {
                    Rejected::Refused(error) => error,
                    _ => unreachable!("only a replica refuses a synchronous write: {rejected}"),
                });
            } else if self.process(host).agent.is_busy() {
                self.with_agent(host, |agent, now_ms| agent.handle_timeout(now_ms));
            } else {
                self.step(u64::MAX);
            }
        }
    }

    fn enqueue(
        &mut self,
        host: HostIndex,
        operation: Operation,
        names: Vec<Name>,
        is_awaited: bool,
    ) -> RequestNumber {
        let number = self.next_number();
        let request = Request {
            number,
            operation,
            is_awaited,
            saw: Replica::new(),
            unsure: BTreeSet::new(),
            written: Ok(Vec::new()),
        };
        let taken = self.with_agent(host, |agent, now_ms| agent.submit(now_ms, names, request));
        taken.unwrap_or_else(|| panic!("host {host} is down"));
        number
    }
}
