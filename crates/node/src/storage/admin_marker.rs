//! The file that holds the administrator's public key that the node last ran with.
//!
//! It lets a node notice that it was restarted with another `--admin-key`, or with none.

use std::path::Path;

use anyhow::{Context, Result};
use ringdns_core::AdminKey;

use crate::sys::files;

pub(super) const FILE: &str = "admin.pub";

/// Records the key of this start. Returns a warning if the node had a key and now has none.
pub(crate) fn update(folder: &Path, admin_key: Option<AdminKey>) -> Option<String> {
    let marker = folder.join(FILE);
    let lapse = (admin_key.is_none() && marker.exists()).then(|| {
        format!(
            "this node ran with --admin-key, and now runs without: it accepts every write, \
                 those of revoked nodes too. Restart it with the key in {0}, or delete {0} if \
                 this is meant",
            marker.display()
        )
    });
    lapse.iter().for_each(|lapse| tracing::warn!("{lapse}"));
    // A disk that is full or read-only must not keep the node from serving.
    if let Some(Err(error)) = admin_key.map(|key| remember(key, &marker)) {
        tracing::warn!("{error:#}; a start without --admin-key may go unnoticed");
    }
    lapse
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
