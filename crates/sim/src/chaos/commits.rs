//! The promises of the commit path, checked on every notice that a node gives.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_agent::{View, WriteError};
use ringdns_core::{Name, Replica, Write};

use crate::network::{Notice, Request};
use crate::records::covers;
use crate::{HostIndex, Network};

#[derive(Default)]
pub(super) struct CommitAudit {
    /// For each host, the writes of each commit that has yet to show in a view.
    unpublished: BTreeMap<HostIndex, Vec<Vec<Write>>>,
    /// Who drafted each write. An administrator may hand one write to several nodes.
    drafters: BTreeMap<Write, BTreeSet<HostIndex>>,
    /// The hosts whose next view is the first of a new start.
    crashed: BTreeSet<HostIndex>,
    /// The writes of failed commits. They must never turn up anywhere.
    refused: BTreeSet<Write>,
}

/// Whether one of `writes` is this write, or has replaced it.
pub(super) fn accounts_for<'a>(mut writes: impl Iterator<Item = &'a Write>, write: &Write) -> bool {
    let (name, dot) = (write.name(), write.dot());
    writes.any(|it| it == write || (it.name() == name && covers(&it.version_vector(), dot)))
}

pub(super) fn shows(replica: &Replica, write: &Write) -> bool {
    accounts_for(replica.writes_to(&write.name()), write)
}

pub(super) fn is_stored(stored: &BTreeSet<Write>, write: &Write) -> bool {
    stored.contains(write) || accounts_for(stored.iter(), write)
}

impl CommitAudit {
    pub fn check(&mut self, notice: &Notice) -> Result<(), String> {
        match notice {
            Notice::Drafted { host, writes, .. } => {
                // With a clock that stands still, a retry makes the very same bytes.
                for write in writes {
                    self.refused.remove(write);
                    let drafters = self.drafters.entry(write.clone()).or_default();
                    drafters.insert(*host);
                }
                if writes.len() > 1 {
                    let commits = self.unpublished.entry(*host).or_default();
                    commits.push(writes.clone());
                }
            }
            Notice::CommitFailed(host, writes) => {
                self.refused.extend(writes.iter().cloned());
                let commits = self.unpublished.entry(*host).or_default();
                commits.retain(|commit| commit != writes);
            }
            Notice::Stored { host, added, .. } => self.has_no_trace(*host, added.iter())?,
            Notice::Published(host, replica) => self.holds_whole_commits(*host, replica)?,
            Notice::Crashed(host) => _ = self.crashed.insert(*host),
            Notice::Acknowledged {
                host,
                request,
                result,
                stored,
                view,
            } => match result {
                Ok(()) => is_stored_and_served(*host, request, stored, view)?,
                Err(WriteError::Storage(_)) => {
                    self.has_no_trace(*host, stored.iter().chain(view.replica.writes()))?;
                }
                Err(WriteError::Leaving) => {}
                Err(error) => return Err(format!("node {host} refused a write: {error}")),
            },
        }
        Ok(())
    }

    /// No running node has a write of a failed commit, in memory or on disk.
    pub fn no_trace_anywhere(&self, network: &Network) -> Result<(), String> {
        network.running().into_iter().try_for_each(|host| {
            let stored = network.host(host).disk.writes.iter();
            self.has_no_trace(host, stored.chain(network.node(host).replica().writes()))
        })
    }

    fn has_no_trace<'a>(
        &self,
        host: HostIndex,
        mut writes: impl Iterator<Item = &'a Write>,
    ) -> Result<(), String> {
        match writes.find(|write| self.refused.contains(write)) {
            Some(write) => Err(format!(
                "a failed commit left a trace: node {host} has {write:?}"
            )),
            None => Ok(()),
        }
    }

    fn holds_whole_commits(&mut self, host: HostIndex, replica: &Replica) -> Result<(), String> {
        let is_new_start = self.crashed.remove(&host);
        for commit in self.unpublished.remove(&host).unwrap_or_default() {
            let shown = commit.iter().filter(|write| shows(replica, write)).count();
            // A write that a peer can have sent, or that a liar's vector covers, proves nothing.
            let is_from_commit = |write: &Write| {
                let mut held = replica.writes_to(&write.name());
                self.drafters[write].len() == 1 && held.any(|it| it == write)
            };
            if shown == commit.len() {
                continue;
            } else if commit.iter().any(is_from_commit) {
                return Err(format!(
                    "a view of node {host} holds part of a commit: {shown} of {} writes",
                    commit.len()
                ));
            } else if !is_new_start {
                self.unpublished.entry(host).or_default().push(commit);
            }
        }
        Ok(())
    }
}

/// What must hold at the moment when a request is acknowledged.
fn is_stored_and_served(
    host: HostIndex,
    request: &Request,
    stored: &BTreeSet<Write>,
    view: &View,
) -> Result<(), String> {
    for write in request.written.iter().flatten() {
        let lacking = if !is_stored(stored, write) {
            "on its disk"
        } else if !shows(&view.replica, write) || !is_indexed(view, &write.name()) {
            "in its view"
        } else {
            continue;
        };
        return Err(format!(
            "node {host} acknowledged {write:?}, which is not {lacking}"
        ));
    }
    Ok(())
}

/// Whether the snapshot has the replica's records at a name that is no zone apex.
fn is_indexed(view: &View, name: &Name) -> bool {
    let held = view.replica.view(name).map(|it| it.rrsets);
    view.snapshot.rrsets(name) == held.unwrap_or_default()
}
