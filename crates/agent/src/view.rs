//! Everything that a node shows of itself at one moment.

use std::sync::Arc;

use ringdns_core::{Contact, Coverage, Name, NameView, Replica, Replicas};
use ringdns_dns::Snapshot;

use crate::changed_names;
use crate::discovery::DiscoveryStatus;
use crate::identity::DuplicateIdentity;
use crate::registry::RegistryStatus;

/// An immutable state of a node, which queries and the API read. All its parts are of one moment,
/// and hold each commit whole or not at all. It shares most of its memory with the view before it.
#[derive(Debug, Clone)]
pub struct View {
    /// The records, indexed for answering queries.
    pub snapshot: Arc<Snapshot>,
    pub replica: Replica,
    /// The part of the ring for which the snapshot has every name.
    pub coverage: Coverage,
    pub status: Status,
}

/// How a node is doing, apart from its records.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Status {
    pub ring: ringdns_core::Status,
    /// A linked peer that keeps another number of copies, and that number.
    pub other_replicas: Option<(Contact, u8)>,
    /// The latest first.
    pub duplicates: Vec<DuplicateIdentity>,
    /// Why the last commit failed, until one succeeds.
    pub store_error: Option<String>,
    pub is_leaving: bool,
    pub registry: RegistryStatus,
    pub discovery: DiscoveryStatus,
}

/// What turns one view into the next.
#[derive(Debug, Clone)]
pub struct Publication {
    pub(crate) replica: Replica,
    pub(crate) coverage: Coverage,
    pub(crate) status: Status,
    /// The names whose records may differ from those of the last view.
    pub(crate) names: Vec<Name>,
}

impl Publication {
    /// The records that the view will hold.
    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    /// Takes in the next publication, for a driver that builds views only when they are read.
    pub fn absorb(&mut self, mut later: Self) {
        changed_names::append(&mut self.names, later.names);
        later.names = std::mem::take(&mut self.names);
        *self = later;
    }
}

impl View {
    /// Builds a view from nothing. That takes time in proportion to all records.
    pub fn first(state: Publication, replicas: Replicas) -> Self {
        let empty = match replicas {
            Replicas::All => Snapshot::default(),
            Replicas::Count(_) => Snapshot::sharded(),
        };
        let snapshot = empty.updated(state.replica.views());
        Self::of(Arc::new(snapshot.covering(&state.coverage)), state)
    }

    /// Builds the next view. That takes time in proportion to the names that changed.
    pub fn next(&self, change: Publication) -> Self {
        if change.names.is_empty() && change.coverage == self.coverage {
            return Self::of(Arc::clone(&self.snapshot), change);
        }
        let views = change.names.iter().map(|name| {
            // A name that is no longer held leaves the snapshot with no trace.
            change.replica.view(name).unwrap_or_else(|| NameView {
                name: name.clone(),
                rrsets: Vec::new(),
                losers: Vec::new(),
                revision: 0,
                serial_base: None,
            })
        });
        let snapshot = self.snapshot.updated(views).covering(&change.coverage);
        Self::of(Arc::new(snapshot), change)
    }

    fn of(snapshot: Arc<Snapshot>, state: Publication) -> Self {
        Self {
            snapshot,
            replica: state.replica,
            coverage: state.coverage,
            status: state.status,
        }
    }
}
