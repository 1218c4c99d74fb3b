//! Where the listeners get the records that they answer from.

use std::ops::Deref;
use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};
use ringdns_agent::View;
use ringdns_dns::Snapshot;

use crate::engine::Handle;

pub(crate) enum Source {
    /// A node's published view, and its lookups for names that other nodes hold.
    Node(Handle),
    /// Snapshots that the caller of `DnsServer::start` swaps in. A name outside them gets SERVFAIL.
    Snapshots(Arc<ArcSwap<Snapshot>>),
}

/// The snapshot of one moment.
pub(super) enum Current {
    View(Guard<Arc<View>>),
    Snapshot(Guard<Arc<Snapshot>>),
}

impl Source {
    /// Takes no lock, and allocates nothing.
    pub(super) fn current(&self) -> Current {
        match self {
            Self::Node(node) => Current::View(node.published.peek()),
            Self::Snapshots(snapshots) => Current::Snapshot(snapshots.load()),
        }
    }

    /// The snapshot, with the names that a query needs from other nodes, if they come in time.
    pub(super) async fn for_query(&self, message: &[u8]) -> Arc<Snapshot> {
        match self {
            Self::Node(node) => node.lookups.snapshot_for(message).await,
            Self::Snapshots(snapshots) => snapshots.load_full(),
        }
    }
}

impl Deref for Current {
    type Target = Snapshot;

    fn deref(&self) -> &Snapshot {
        match self {
            Self::View(view) => &view.snapshot,
            Self::Snapshot(snapshot) => snapshot,
        }
    }
}
