//! The promises of the commit path, checked on every notice that a node gives.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_agent::{View, WriteError};
use ringdns_core::internal::rtype::SOA;
use ringdns_core::{Name, Replica, Write};

use crate::network::{Notice, Request};
use crate::records::covers;
use crate::{HostIndex, Network};

#[derive(Default)]
pub(in crate::chaos) struct CommitAudit {
    /// For each host, the writes of each commit that has yet to show in a view.
    unpublished: BTreeMap<HostIndex, Vec<Vec<Write>>>,
    /// How often each write was drafted. An administrator may hand one write to several nodes.
    drafts: BTreeMap<Write, usize>,
    /// The hosts whose next view is the first of a new start.
    crashed: BTreeSet<HostIndex>,
    /// The writes of failed commits. They must never turn up anywhere.
    refused: BTreeSet<Write>,
    /// A sharded node that takes a new id may hand a write off before any view has shown it.
    pub may_miss_writes: bool,
    /// A start under another administrator may quarantine a part of the last run's last commit.
    pub may_change_policy: bool,
}

/// Whether one of `writes` is this write, or has replaced it.
pub(in crate::chaos) fn accounts_for<'a>(
    mut writes: impl Iterator<Item = &'a Write>,
    write: &Write,
) -> bool {
    let (name, dot) = (write.name(), write.dot());
    let bytes = write.as_bytes();
    let countersigns = |it: &Write| it.as_bytes().windows(bytes.len()).any(|it| it == bytes);
    let replaces =
        |it: &Write| (it.dot() != dot && covers(&it.version_vector(), dot)) || countersigns(it);
    writes.any(|it| it == write || (it.name() == name && replaces(it)))
}

pub(in crate::chaos) fn shows(replica: &Replica, write: &Write) -> bool {
    accounts_for(replica.writes_to(&write.name()), write)
}

pub(in crate::chaos) fn is_stored(stored: &BTreeSet<Write>, write: &Write) -> bool {
    stored.contains(write) || accounts_for(stored.iter(), write)
}

impl CommitAudit {
    pub fn check(&mut self, notice: &Notice) -> Result<(), String> {
        match notice {
            Notice::Drafted { host, writes, .. } => {
                // With a clock that stands still, a retry makes the very same bytes.
                for write in writes {
                    self.refused.remove(write);
                    *self.drafts.entry(write.clone()).or_default() += 1;
                }
                // What a grant releases from quarantine is no part of its commit, and may not all fit.
                let reserved = Name::from_dotted("ringdns.invalid").expect("a name");
                let grant = writes.iter().find(|it| it.name().is_within(&reserved));
                let admin = grant.map(|it| it.dot().node);
                let mut writes = writes.clone();
                writes.retain(|write| admin.is_none_or(|admin| write.dot().node == admin));
                if writes.len() > 1 && !self.may_miss_writes {
                    let commits = self.unpublished.entry(*host).or_default();
                    commits.push(writes);
                }
            }
            Notice::CommitFailed(host, writes) => {
                self.refused.extend(writes.iter().cloned());
                let commits = self.unpublished.entry(*host).or_default();
                commits.retain(|commit| !commit.iter().all(|it| writes.contains(it)));
            }
            Notice::Stored { host, added, .. } => self.has_no_trace(*host, added.iter())?,
            Notice::Published(host, replica) => self.holds_whole_commits(*host, replica)?,
            Notice::Answered(..) => {}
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
                self.drafts[write] == 1 && held.any(|it| it == write)
            };
            if shown == commit.len() || (is_new_start && self.may_change_policy) {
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
    // A revocation can come while the disk is busy.
    let is_void = |write: &&Write| !view.replica.permits(write);
    // A sharded node that takes a new id meanwhile may hand off what it wrote under the old one.
    let is_kept = |write: &&Write| {
        write.dot().node == view.status.ring.id || view.coverage.is_complete_for_good()
    };
    let written = request.written.iter().flatten();
    for write in written.filter(|it| !is_void(it) && is_kept(it)) {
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

/// Whether the snapshot has the replica's records at a name. An SOA is served with another serial.
fn is_indexed(view: &View, name: &Name) -> bool {
    let held = view.replica.view(name).map(|it| it.rrsets);
    let [indexed, held] = [view.snapshot.rrsets(name), held.unwrap_or_default()].map(|rrsets| {
        let is_apex = rrsets.iter().any(|rrset| rrset.rtype == SOA);
        (!is_apex).then_some(rrsets)
    });
    indexed == held
}
