//! What the chaos checks see of a run beyond its log, and the bugs that their tests plant.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;

use ringdns_agent::{View, WriteError};
use ringdns_core::{Identity, Replica, Write};
use serde::Serialize;

use super::jobs::Job;
use super::{HostIndex, Request, RequestNumber};

/// One step on a node's commit path, or the end of a query.
#[derive(Debug, Clone)]
pub(crate) enum Notice {
    /// A commit has been signed, and goes to the disk.
    Drafted {
        host: HostIndex,
        author: Box<Identity>,
        wall_ms: u64,
        requests: Vec<Request>,
        /// All of its own writes, those of the node's own records included.
        writes: Vec<Write>,
    },
    Stored {
        host: HostIndex,
        added: Vec<Write>,
        dropped: Vec<Write>,
    },
    /// The disk refused a commit with these writes of the node's own.
    CommitFailed(HostIndex, Vec<Write>),
    /// A view of these records is in place.
    Published(HostIndex, Replica),
    /// A request has ended. `stored` and `view` are the node's disk and view at that moment.
    Acknowledged {
        host: HostIndex,
        request: Box<Request>,
        result: Result<(), WriteError>,
        stored: Arc<BTreeSet<Write>>,
        view: Box<View>,
    },
    /// The reply to a query.
    Answered(RequestNumber, Vec<u8>),
    Crashed(HostIndex),
}

/// A rare case that chaos is meant to reach. A test shows that it does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Branch {
    CommitFailed,
    DiskFull,
    CrashBeforeCommitLanded,
    CrashAfterCommitLanded,
    /// A client's write was refused with a storage error.
    WriteRefused,
    /// Several requests shared one commit.
    GroupCommit,
    BeaconLost,
    /// A node that nobody was told of, and that had no seed, found its cluster.
    MergedByBeacon,
    PacketUnderUnknownKey,
    KeyRotated,
    InstanceServed,
    InstanceWithheld,
    NodeLeft,
    QueryLookedUp,
    QueryFailed,
    /// Records were served, marked as stale, with no holder in reach.
    StaleAnswer,
    /// A node that holds every name was asked while it was still fetching.
    AskedWhileFetching,
    /// A write went ahead with no holder of its name in reach.
    UnsureWrite,
    /// A node that had no grant, or was revoked, refused a write.
    WriteForbidden,
    ValueRenewed,
    /// A value lost a conflict, and was listed.
    ConflictListed,
    /// A value was hidden by a DNAME, a delegation or the end of its zone, and was listed.
    HiddenNameListed,
    /// Two clients had claimed one name by DHCP.
    LeaseContested,
    ZoneReplaced,
    ChildZoneMade,
    ZoneEnded,
    AdministratorAdded,
    AdministratorReplaced,
    AdministratorRemoved,
    /// A revocation kept some writes.
    WritesKept,
    WritesDiscarded,
    BecameSharded,
    BecameUnsharded,
    KeysCrossed,
    BackupRestored,
    RestoredToNewDisk,
    StoreLost,
    /// A node wrote one name in more starts than a version vector lists.
    ManyStarts,
    CloneFound,
    /// Every copy of an acknowledged write was destroyed, so its loss was excused.
    WriteDestroyed,
    LossAccepted,
    LieTold,
}

/// A mistake that a driver could make. Tests plant each, to show that the checks would find it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Bug {
    ReportsCommitsBeforeSync,
    ReportsViewsBeforeTheyAreInPlace,
    KeepsFailedCommits,
    /// A crash leaves half of a commit on the disk.
    TearsCommits,
    SkipsPeersWrites,
    ForgetsChangedNames,
    HidesNewAddress,
    HidesHealthChanges,
    DropsBeacons,
}

#[derive(Clone, Default)]
pub(crate) struct Probe {
    /// `None` while nobody reads them.
    notices: Option<Vec<Notice>>,
    pub reached: BTreeSet<Branch>,
    pub bug: Option<Bug>,
    /// A running hash of every packet and beacon sent, if one is wanted.
    pub packets: Option<Box<blake3::Hasher>>,
}

impl Probe {
    /// From now on, keeps notices until they are taken.
    pub fn watch(&mut self) {
        self.notices.get_or_insert_default();
    }

    pub fn is_watching(&self) -> bool {
        self.notices.is_some()
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        let notices = self.notices.as_mut();
        notices.map(std::mem::take).unwrap_or_default()
    }

    pub fn reach(&mut self, branch: Branch) {
        self.reached.insert(branch);
    }

    pub(super) fn notice(&mut self, make: impl FnOnce() -> Notice) {
        if let Some(notices) = &mut self.notices {
            notices.push(make());
        }
    }

    pub(super) fn has_bug(&self, bug: Bug) -> bool {
        self.bug == Some(bug)
    }

    pub(super) fn is_reported_too_early(&self, job: &Job) -> bool {
        match job {
            Job::Commit(_) => self.has_bug(Bug::ReportsCommitsBeforeSync),
            Job::Publish(_) => self.has_bug(Bug::ReportsViewsBeforeTheyAreInPlace),
            Job::Save(_) | Job::Check(_) => false,
        }
    }

    pub(super) fn hash_packet(
        &mut self,
        at_ms: u64,
        from: HostIndex,
        to: SocketAddr,
        bytes: &[u8],
    ) {
        if let Some(hasher) = &mut self.packets {
            let header = format!("{at_ms} {from} {to} {} ", bytes.len());
            hasher.update(header.as_bytes()).update(bytes);
        }
    }
}
