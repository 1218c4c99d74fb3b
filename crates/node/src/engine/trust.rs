//! What the daemon reports of its administrator: a missing key, and peers' writes that it refuses.

use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use ringdns_core::{ChangeError, Name, Replica};

use crate::config::Config;
use crate::storage::admin_marker;
use crate::sys::lock;

const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);
/// How long a refusal is reported. Anti-entropy offers a refused write again and again, so one
/// that has not come back by then has been settled.
const REFUSAL_LIFE: Duration = Duration::from_secs(60);

pub(crate) struct Trust {
    /// Set if the node had an administrator's key, and was started without one.
    pub(crate) lapse: Option<String>,
    refusals: Mutex<Refusals>,
}

#[derive(Default)]
struct Refusals {
    latest: Option<(ChangeError, Instant)>,
    logged: Option<Instant>,
}

impl Trust {
    /// Also returns the empty replica that the store is to be loaded into.
    pub(crate) fn start(config: &Config, folder: &Path) -> (Self, Replica) {
        let lapse = admin_marker::update(folder, config.admin_key);
        let replica = match config.admin_key {
            None => Replica::new(),
            Some(key) => {
                let zones: Vec<Name> = config.zone.iter().map(|zone| zone.0.clone()).collect();
                Replica::governed(key, &zones)
            }
        };
        let refusals = Mutex::default();
        (Self { lapse, refusals }, replica)
    }

    pub(crate) fn note_refusal(&self, refusal: ChangeError) {
        let mut refusals = lock(&self.refusals);
        let is_recent = |logged: Instant| logged.elapsed() < COMPLAINT_INTERVAL;
        if !refusals.logged.is_some_and(is_recent) {
            refusals.logged = Some(Instant::now());
            tracing::warn!("refused a write from a peer, to {refusal} (logged once a minute)");
        }
        refusals.latest = Some((refusal, Instant::now()));
    }

    /// The last write from a peer that was refused, if that was recent.
    pub(crate) fn latest_refusal(&self) -> Option<String> {
        let refusals = lock(&self.refusals);
        let (refusal, at) = refusals.latest.as_ref()?;
        (at.elapsed() < REFUSAL_LIFE).then(|| refusal.to_string())
    }
}
