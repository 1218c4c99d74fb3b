//! Everything that a node shows of itself at one moment.

use std::sync::Arc;

use ringdns_core::{Change, Contact, Coverage, Name, NameView, Replica, Replicas};
use ringdns_dns::Snapshot;
use ringdns_dns::internal::SerialMark;

use crate::discovery::DiscoveryStatus;
use crate::history::ForeignRecords;
use crate::identity::DuplicateIdentity;
use crate::registry::RegistryStatus;
use crate::serial::Serials;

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
    pub serials: Serials,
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
    pub foreign: Option<ForeignRecords>,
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
}

impl View {
    /// Builds a view from nothing but the serial `marks` of earlier runs. That takes time in
    /// proportion to all records.
    pub fn first(state: Publication, replicas: Replicas, marks: &[(Name, SerialMark)]) -> Self {
        let is_sharded = replicas != Replicas::All;
        let empty = match is_sharded {
            false => Snapshot::default(),
            true => Snapshot::sharded(),
        };
        let snapshot = empty.updated_with_checksums(state.replica.checksummed_views());
        let snapshot = snapshot.covering(&state.coverage);
        let (serials, snapshot) = Serials::first(snapshot, &state.replica, is_sharded, marks);
        Self::of(Arc::new(snapshot), serials, state)
    }

    /// Builds the next view. That takes time in proportion to the names that changed.
    pub fn next(&self, change: Publication) -> Self {
        let (replica, names) = (&change.replica, &change.names);
        let mut snapshot = Arc::clone(&self.snapshot);
        if !names.is_empty() || change.coverage != self.coverage {
            let view = |name| {
                replica
                    .checksummed_view(name)
                    .unwrap_or_else(|| unheld(name))
            };
            let updated = snapshot.updated_with_checksums(names.iter().map(view));
            snapshot = Arc::new(updated.covering(&change.coverage));
        }
        let serials = self.serials.next(&snapshot, &self.snapshot, names, replica);
        if let marks @ [_, ..] = serials.new_marks() {
            snapshot = Arc::new(Arc::unwrap_or_clone(snapshot).with_serial_marks(marks));
        }
        Self::of(snapshot, serials, change)
    }

    /// A warning for each zone whose serial these changes would take a step back, as RFC 1982
    /// compares serials.
    pub fn serial_warnings(&self, changes: &[Change]) -> Vec<String> {
        self.serials.warnings(&self.snapshot, changes)
    }

    fn of(snapshot: Arc<Snapshot>, serials: Serials, state: Publication) -> Self {
        Self {
            snapshot,
            replica: state.replica,
            coverage: state.coverage,
            status: state.status,
            serials,
        }
    }
}

/// The view and checksum that take a name out of a snapshot, with no trace.
fn unheld(name: &Name) -> (NameView, u32) {
    let view = NameView {
        name: name.clone(),
        rrsets: Vec::new(),
        losers: Vec::new(),
        revision: 0,
        serial_base: None,
    };
    (view, 0)
}
