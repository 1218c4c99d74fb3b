//! The one published view, which every query and every API route reads.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};
use ringdns_agent::{Publication, View};
use ringdns_core::Coverage;
use tokio::sync::watch;
use tokio::time::timeout;

use crate::storage::serials::SerialFile;

/// A little more than a node waits for its peers at a start, and less than resolvers wait for it.
const SETTLING_PATIENCE: Duration = Duration::from_secs(3);

pub(crate) struct Published {
    view: ArcSwap<View>,
    records_changed: watch::Sender<()>,
}

impl Published {
    pub(super) fn new(first: View, serial_file: &mut SerialFile) -> Self {
        save_serials(&first, serial_file);
        Self {
            view: ArcSwap::from_pointee(first),
            records_changed: watch::Sender::new(()),
        }
    }

    pub(crate) fn current(&self) -> Arc<View> {
        self.view.load_full()
    }

    /// The current view, for a short look. It writes to no memory that other threads use.
    pub(crate) fn peek(&self) -> Guard<Arc<View>> {
        self.view.load()
    }

    /// Ticks after each view that has a new snapshot.
    pub(crate) fn subscribe(&self) -> watch::Receiver<()> {
        self.records_changed.subscribe()
    }

    /// Resolves once the view's coverage passes a test.
    pub(crate) async fn until(&self, test: impl Fn(&Coverage) -> bool) {
        let mut changed = self.subscribe();
        while !test(&self.peek().coverage) && changed.changed().await.is_ok() {}
    }

    /// Waits a moment if the node has just started or met a cluster, so that a request which comes
    /// right then is served rather than refused.
    pub(crate) async fn settled(&self) {
        let _ = timeout(SETTLING_PATIENCE, self.until(|it| !it.is_settling())).await;
    }

    pub(super) fn advance(&self, publication: Publication, serial_file: &mut SerialFile) {
        let last = self.current();
        let next = last.next(publication);
        save_serials(&next, serial_file);
        let has_new_snapshot = !Arc::ptr_eq(&next.snapshot, &last.snapshot);
        self.view.store(Arc::new(next));
        if has_new_snapshot {
            self.records_changed.send_replace(());
        }
    }
}

fn save_serials(view: &View, file: &mut SerialFile) {
    file.save(view.serials.new_marks(), view.serials.is_ahead());
}
