//! Choosing between a backup's small files and those of the folder that it replaces.

use std::fs;
use std::path::Path;

use anyhow::Result;
use ringdns_agent::{
    FolderState, FromBackup, History, OwnFiles, RETRANSFER_ADVICE, Restoration, SecretKey,
};
use ringdns_core::Replica;

use super::folder::{self, CLUSTER_KEY, HTTP_TOKEN, KEYRING, REGISTRATIONS, STORE};
use super::secret::Secret;
use super::{admin_marker, from_backup, keyring, registrations, serials, store};
use crate::sys::files;

const IF_CHANGED: &str = "If the cluster key has been changed since, start the node with the \
    current one as --key-file: otherwise it admits whoever has the old one";

pub(super) fn load(stored: store::Stored) -> (History, Replica) {
    let mut replica = Replica::new();
    replica.load(stored.writes);
    (stored.history, replica)
}

/// What can be read of a folder. A restore is the way out of damage, so that is no error here.
fn state_of(folder: &Path, store: Option<(History, Replica)>) -> FolderState<Vec<u8>> {
    let cluster_key = read_secret(&folder.join(CLUSTER_KEY));
    let list = folder.join(REGISTRATIONS);
    FolderState {
        files: OwnFiles {
            cluster_key: cluster_key.map(|key| SecretKey(key.0)),
            keyring: keyring::load(&folder.join(KEYRING)).ok().flatten(),
            registrations: registrations::read(&list)
                .ok()
                .and_then(|_| fs::read(&list).ok()),
            from_backup: from_backup::load(folder).unwrap_or_default(),
        },
        node: folder::peek_id(folder).ok().flatten(),
        store,
    }
}

fn read_secret(path: &Path) -> Option<Secret> {
    Secret::parse(&files::read_text(path).ok()?).ok()
}

/// Puts what is to stay of `folder` among the backup's files in `staging`. Returns what the
/// operator should be told.
pub(super) fn keep_later_state(
    folder: &Path,
    staging: &Path,
    backups_store: (History, Replica),
    has_peers: bool,
) -> Result<Vec<String>> {
    let folders_store = store::inspect(&folder.join(STORE)).ok().map(load);
    let (backup, replaced) = (
        state_of(staging, Some(backups_store)),
        state_of(folder, folders_store),
    );
    let decided = ringdns_agent::restore(backup, replaced);
    let replace = |name: &str, contents: &[u8]| {
        files::remove_if_present(&staging.join(name))?;
        files::create_private(&staging.join(name), contents)
    };

    let own = &decided.files;
    if decided.keeps_keys {
        for name in [CLUSTER_KEY, KEYRING] {
            files::remove_if_present(&staging.join(name))?;
        }
        if let Some(key) = &own.cluster_key {
            Secret(key.0).save(&staging.join(CLUSTER_KEY))?;
        }
        if let Some(ring) = &own.keyring {
            keyring::save(&staging.join(KEYRING), ring)?;
        }
    }
    if let Some(list) = own
        .registrations
        .as_ref()
        .filter(|_| decided.keeps_registrations)
    {
        replace(REGISTRATIONS, list)?;
    }
    if decided.is_later_life {
        if let Some(token) = read_secret(&folder.join(HTTP_TOKEN)) {
            token.save(&staging.join(HTTP_TOKEN))?;
        }
        if let Ok(marker) = files::read_text(&folder.join(admin_marker::FILE)) {
            replace(admin_marker::FILE, marker.as_bytes())?;
        }
    }
    if own.from_backup != FromBackup::default() {
        from_backup::save(staging, &own.from_backup)?;
    }
    let mut notes = describe(&decided);
    let remembers_serials = decided.is_later_life && folder.join(serials::FILE).exists();
    if !has_peers && !remembers_serials {
        notes.push(format!(
            "the node has no peers to catch up from, so its zones' serials may go back. If it fed \
             secondaries, {RETRANSFER_ADVICE}"
        ));
    }
    Ok(notes)
}

fn describe(decided: &Restoration<Vec<u8>>) -> Vec<String> {
    let own = &decided.files;
    let ids = match &own.keyring {
        Some(ring) => Vec::from_iter(ring.ids()),
        None => Vec::from_iter(own.cluster_key.as_ref().map(SecretKey::id)),
    };
    let ids = Vec::from_iter(ids.iter().map(hex::encode)).join(", ");
    let mut notes = Vec::new();
    if decided.keeps_keys {
        notes.push(format!(
            "the folder's own cluster keys are kept, and retired ones stay retired: the node will \
             use {ids}"
        ));
    } else if !ids.is_empty() {
        notes.push(format!(
            "the node will use the backup's cluster keys: {ids}. {IF_CHANGED}"
        ));
    }
    if own.cluster_key.is_none() {
        let note = "the backup has no cluster key: start the node with its --key-file, which must \
                    hold the cluster's current key";
        notes.push(note.into());
    }
    if decided.keeps_registrations {
        notes.push("the folder's own registrations are kept".into());
    } else if own.from_backup.registrations.is_some() {
        let note = "the node has the backup's registrations, and will drop those that its peers \
                    know to have ended since";
        notes.push(note.into());
    }
    notes
}
