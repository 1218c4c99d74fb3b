//! The daemon's side of "who may write": the administrator's key, and word of what it refuses.

use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use ringdns_core::{AdminKey, ChangeError, Name, Replica};
use serde::de::{Deserialize, Deserializer, Error};

use crate::config::Config;
use crate::engine::lock;
use crate::files;

/// Holds the public key that the node last ran with.
pub(crate) const MARKER: &str = "admin.pub";
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);
/// Repair offers a refused write again and again, so a refusal this old has been settled.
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
    pub(crate) fn start(config: &Config, folder: &Path) -> Result<(Self, Replica)> {
        let marker = folder.join(MARKER);
        let lapse = (config.admin_key.is_none() && marker.exists()).then(|| {
            format!(
                "this node ran with --admin-key, and now runs without: it accepts every write, \
                 those of revoked nodes too. Restart it with the key in {0}, or delete {0} if \
                 this is meant",
                marker.display()
            )
        });
        lapse.iter().for_each(|lapse| tracing::warn!("{lapse}"));
        let replica = match config.admin_key {
            None => Replica::new(),
            Some(key) => {
                remember(key, &marker)?;
                let zones: Vec<Name> = config.zone.iter().map(|zone| zone.0.clone()).collect();
                Replica::governed(key, &zones)
            }
        };
        let refusals = Mutex::default();
        Ok((Self { lapse, refusals }, replica))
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

    /// The last write from a peer that was refused, if that was lately.
    pub(crate) fn latest_refusal(&self) -> Option<String> {
        let refusals = lock(&self.refusals);
        let (refusal, at) = refusals.latest.as_ref()?;
        (at.elapsed() < REFUSAL_LIFE).then(|| refusal.to_string())
    }
}

fn remember(key: AdminKey, marker: &Path) -> Result<()> {
    let text = files::read_text(marker).ok();
    match text.and_then(|text| text.parse::<AdminKey>().ok()) {
        Some(former) if former == key => return Ok(()),
        Some(former) => tracing::warn!(
            "this node last ran with --admin-key {former}; that administrator's grants and \
             revocations no longer count"
        ),
        None => {}
    }
    let fill = |new: &Path| Ok(files::create_private(new, format!("{key}\n").as_bytes())?);
    files::install(marker, fill).with_context(|| format!("cannot write {}", marker.display()))
}

pub(crate) fn warn_of_dormant_writes(replica: &Replica) {
    if replica.policy().is_some()
        && let count @ 1.. = replica.ungranted().values().sum::<usize>()
    {
        tracing::warn!(
            "{count} stored writes have no grant; they stay on disk, and are served once it comes. \
             `ringdns grants` lists their writers"
        );
    }
}

pub(crate) fn deserialize_admin_key<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<AdminKey>, D::Error> {
    let key = String::deserialize(deserializer)?.parse();
    key.map(Some).map_err(D::Error::custom)
}
