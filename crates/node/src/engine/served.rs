//! The thread that keeps the snapshot, which queries read, up with the core.

use std::collections::HashSet;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use ringdns_core::{Coverage, Name, NameView, Node, Replica};
use ringdns_dns::Snapshot;
use tokio::sync::watch;

use super::load::Sketch;
use super::pacing::Pacing;
use crate::sys::lock;

/// A steady stream of peers' writes is served in batches this far apart.
const STREAM_GAP: Duration = Duration::from_millis(25);

pub(super) type Acknowledgement = Box<dyn FnOnce() + Send>;

pub(crate) struct Served {
    pub(crate) snapshot: Arc<ArcSwap<Snapshot>>,
    /// What the snapshot was made from. It is swapped second, so whoever sees a digest can
    /// count on the answers that go with it.
    pub(crate) replica: ArcSwap<Replica>,
    /// The part of the ring that the snapshot speaks for.
    pub(crate) coverage: ArcSwap<Coverage>,
    /// Ticks after each new snapshot.
    pub(crate) changed: watch::Sender<()>,
    pending: Mutex<Pending>,
    wake: Condvar,
}

/// Work coalesces here, so it is bounded by the number of names, and nobody waits to hand it in.
struct Pending {
    latest: Replica,
    coverage: Coverage,
    /// Something has changed, though perhaps no name.
    is_outdated: bool,
    stale_names: HashSet<Name>,
    /// All are taken at once, and serving a write is quicker than signing and storing it.
    commits: Vec<(Vec<Name>, Acknowledgement)>,
    stopping: bool,
}

impl Pending {
    fn is_idle(&self) -> bool {
        self.stale_names.is_empty() && self.commits.is_empty() && !self.is_outdated
    }
}

impl Served {
    pub(super) fn new(core: &Node, sketch: Sketch) -> Self {
        let (replica, coverage) = (core.replica().clone(), core.coverage());
        let snapshot = sketch.finish(&replica).covering(&coverage);
        Self {
            snapshot: Arc::new(ArcSwap::from_pointee(snapshot)),
            replica: ArcSwap::from_pointee(replica.clone()),
            coverage: ArcSwap::from_pointee(coverage.clone()),
            changed: watch::Sender::new(()),
            pending: Mutex::new(Pending {
                latest: replica,
                coverage,
                is_outdated: false,
                stale_names: HashSet::new(),
                commits: Vec::new(),
                stopping: false,
            }),
            wake: Condvar::new(),
        }
    }

    /// The core's replica, which may be a moment ahead of the snapshot.
    pub(super) fn latest(&self) -> Replica {
        lock(&self.pending).latest.clone()
    }

    /// Takes the core's replica, and the names in it that are to be served at once.
    pub(super) fn advance(&self, replica: &Replica, coverage: &Coverage, names: Vec<Name>) {
        let mut pending = lock(&self.pending);
        let was_idle = pending.is_idle();
        pending.latest = replica.clone();
        if pending.coverage != *coverage {
            (pending.coverage, pending.is_outdated) = (coverage.clone(), true);
        }
        pending.stale_names.extend(names);
        if was_idle && !pending.is_idle() {
            self.wake.notify_one();
        }
    }

    /// Shows the latest replica even if no name has changed: a grant, for one, changes none.
    pub(super) fn refresh(&self) {
        let mut pending = lock(&self.pending);
        if pending.is_idle() {
            self.wake.notify_one();
        }
        pending.is_outdated = true;
    }

    /// Serves the names of one commit in one step, and then acknowledges it.
    pub(super) fn show(&self, names: Vec<Name>, acknowledge: Acknowledgement) {
        lock(&self.pending).commits.push((names, acknowledge));
        self.wake.notify_one();
    }

    pub(super) fn stop(&self) {
        lock(&self.pending).stopping = true;
        self.wake.notify_one();
    }

    pub(super) fn run(&self) {
        let mut pacing = Pacing::new(Instant::now());
        loop {
            let must_wait = |pending: &mut Pending| pending.is_idle() && !pending.stopping;
            let pending = self.wake.wait_while(lock(&self.pending), must_wait);
            let pending = pending.unwrap_or_else(PoisonError::into_inner);
            if pending.is_idle() {
                return;
            }
            let may_gather =
                |pending: &mut Pending| pending.commits.is_empty() && !pending.stopping;
            let gathered =
                (self.wake).wait_timeout_while(pending, pacing.wait(Instant::now()), may_gather);
            let (mut pending, _) = gathered.unwrap_or_else(PoisonError::into_inner);
            if pending.commits.is_empty() {
                pacing.note_turn(Instant::now(), STREAM_GAP);
            }
            let replica = pending.latest.clone();
            let learned = std::mem::take(&mut pending.stale_names);
            let commits = std::mem::take(&mut pending.commits);
            let coverage = pending.coverage.clone();
            pending.is_outdated = false;
            drop(pending);

            let names = commits.iter().flat_map(|(names, _)| names).chain(&learned);
            let views = names.map(|name| view_or_nothing(&replica, name));
            let snapshot = self.snapshot.load().updated(views).covering(&coverage);
            self.snapshot.store(Arc::new(snapshot));
            self.replica.store(Arc::new(replica));
            self.coverage.store(Arc::new(coverage));
            self.changed.send_replace(());
            for (_, acknowledge) in commits {
                acknowledge();
            }
        }
    }
}

/// A name that is no longer held leaves the snapshot with no trace.
fn view_or_nothing(replica: &Replica, name: &Name) -> NameView {
    replica.view(name).unwrap_or_else(|| NameView {
        name: name.clone(),
        rrsets: Vec::new(),
        losers: Vec::new(),
        revision: 0,
        serial_base: None,
    })
}
