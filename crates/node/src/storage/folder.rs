//! The data folder: its lock and its keys.

use std::fs::{DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use ringdns_agent::{History, Keyring, Past, SecretKey};
use ringdns_core::{Identity, NodeId};

use crate::storage::secret::Secret;
use crate::storage::{control_socket, from_backup, keyring, registrations, swap};
use crate::sys::files;
use crate::sys::random;

pub(crate) const LOCK: &str = "lock";
pub(crate) const NODE_KEY: &str = "node.key";
pub(crate) const CLUSTER_KEY: &str = "cluster.key";
/// The file in the data folder that holds the token of the HTTP API.
pub const HTTP_TOKEN: &str = "http.token";
pub(super) const KEYRING: &str = "keyring";
pub(crate) const REGISTRATIONS: &str = "registrations.json";
pub(crate) const STORE: &str = "store.db";
/// All that a backup holds.
pub(crate) const STATE_FILES: [&str; 9] = [
    STORE,
    "store.db-wal",
    "store.db-count",
    NODE_KEY,
    CLUSTER_KEY,
    KEYRING,
    HTTP_TOKEN,
    REGISTRATIONS,
    super::admin_marker::FILE,
];

const NODE_KEY_WAY_OUT: &str =
    "Move it away and start again: the node gets a new id and keeps its records.";
const CLUSTER_KEY_WAY_OUT: &str =
    "Copy the cluster's key there from another node, or move it away to start a new cluster.";

/// The folder that was asked for, or else the user's own.
pub fn data_folder(chosen: Option<PathBuf>) -> Result<PathBuf> {
    let xdg = || Some(PathBuf::from(std::env::var_os("XDG_DATA_HOME")?));
    let home = || Some(std::env::home_dir()?.join(".local/share"));
    let base = || xdg().filter(|path| path.is_absolute()).or_else(home);
    chosen
        .or_else(|| Some(base()?.join("ringdns")))
        .context("this user has no home folder: name a data folder with --data")
}

/// A data folder that no other daemon is using. The system frees the lock when the process ends.
pub(crate) struct DataFolder {
    path: PathBuf,
    _lock: File,
}

impl DataFolder {
    pub(crate) fn open(path: PathBuf) -> Result<Self> {
        let unusable = || format!("cannot use {} as the data folder", path.display());
        if !path.is_dir() {
            let made = DirBuilder::new().recursive(true).mode(0o700).create(&path);
            made.and_then(|()| files::sync_folder_of(&path))
                .with_context(unusable)?;
        }
        let mut options = OpenOptions::new();
        options.append(true).create(true).mode(0o600);
        let lock = match options.open(path.join(LOCK)) {
            // Opening to read is enough for a lock, and a copy of a folder may lack the file.
            Err(error) if error.kind() == ErrorKind::ReadOnlyFilesystem => {
                File::open(path.join(LOCK)).or_else(|_| File::open(&path))
            }
            other => other,
        };
        let lock = lock.with_context(unusable)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => bail!(
                "another ringdns is already running in {}: stop it, or choose another --data folder",
                path.display()
            ),
            Err(TryLockError::Error(error)) => return Err(error).with_context(unusable),
        }
        let folder = Self { path, _lock: lock };
        folder.finish_restore()?;
        Ok(folder)
    }

    /// Finishes a restore that has begun. Returns where the replaced files are, if there were any.
    pub(super) fn finish_restore(&self) -> Result<Option<PathBuf>> {
        let names = [&STATE_FILES[..], &[from_backup::FILE]].concat();
        swap::finish(&self.path, &names).with_context(|| {
            let path = self.path.display();
            format!("{path} is only partly restored; the next start or restore will go on with it")
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn store_path(&self) -> PathBuf {
        self.path.join(STORE)
    }

    pub(crate) fn registrations_path(&self) -> PathBuf {
        self.path.join(REGISTRATIONS)
    }

    /// `key_file` is the one that was named, if any.
    pub(crate) fn state_files(&self, key_file: Option<&Path>) -> StateFiles {
        StateFiles {
            folder: self.path.clone(),
            has_own_cluster_key: key_file.is_none(),
        }
    }

    pub(crate) fn identity(&self) -> Result<Identity> {
        Ok(fresh_identity(
            &self.own_secret(NODE_KEY, NODE_KEY_WAY_OUT)?,
        ))
    }

    pub(crate) fn keyring(&self, key_file: Option<&Path>) -> Result<Keyring> {
        open_keyring(&self.path, &self.cluster_key(key_file)?, key_file.is_some())
    }

    /// The key in `key_file` if one was named, or else the folder's own.
    pub(crate) fn cluster_key(&self, key_file: Option<&Path>) -> Result<Secret> {
        match key_file {
            Some(path) => load_key_file(path),
            None => self.own_secret(CLUSTER_KEY, CLUSTER_KEY_WAY_OUT),
        }
    }

    pub(crate) fn http_token(&self) -> Result<Secret> {
        self.own_secret(HTTP_TOKEN, "Remove it and start again to get a new token.")
    }

    fn own_secret(&self, name: &str, way_out: &str) -> Result<Secret> {
        let path = self.path.join(name);
        if let Some(secret) = load_if_present(&path, way_out)? {
            return Ok(secret);
        }
        let secret = Secret::generate();
        secret.save(&path)?;
        tracing::info!("made a new key in {}", path.display());
        Ok(secret)
    }

    pub(crate) fn listen(&self) -> Result<Option<UnixListener>> {
        control_socket::listen(&self.path)
    }
}

impl Drop for DataFolder {
    fn drop(&mut self) {
        control_socket::remove(&self.path);
    }
}

/// Saves the small files that the agent changes while it runs.
pub(crate) struct StateFiles {
    folder: PathBuf,
    /// Whether the cluster key is the folder's own file, which new nodes are given a copy of.
    has_own_cluster_key: bool,
}

impl StateFiles {
    pub(crate) fn save(&self, file: &ringdns_agent::File) -> Result<()> {
        use ringdns_agent::File;
        let path = |name| self.folder.join(name);
        match file {
            File::NodeKey(key) => Secret(key.0).save(&path(NODE_KEY)),
            File::Registrations(instances, provenance) => {
                registrations::save(&path(REGISTRATIONS), instances)?;
                // The saved list counts from here on, so this failure must not undo the change.
                if let Err(error) = from_backup::save_provenance(&self.folder, provenance) {
                    tracing::warn!("{error:#}; check `ringdns registrations` after the next start");
                }
                Ok(())
            }
            File::Keyring(ring) => {
                keyring::save(&path(KEYRING), ring)?;
                // The saved keyring counts from here on, so this failure must not undo the change.
                let newest = ring.secrets().next().filter(|_| self.has_own_cluster_key);
                if let Some(Err(error)) = newest.map(|key| Secret(key.0).save(&path(CLUSTER_KEY))) {
                    tracing::warn!("{error:#}; it still holds an older key");
                }
                Ok(())
            }
        }
    }
}

fn load_if_present(path: &Path, way_out: &str) -> Result<Option<Secret>> {
    match path.symlink_metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        _ => Secret::load(path, way_out).map(Some),
    }
}

pub(crate) fn load_key_file(path: &Path) -> Result<Secret> {
    let way_out =
        "Copy the cluster's key there from another node, or make one with `ringdns keygen`.";
    Secret::load(path, way_out)
}

/// The id that a node would start with; `None` if it would make one. Needs no lock.
pub(crate) fn peek_id(folder: &Path) -> Result<Option<NodeId>> {
    let key = load_if_present(&folder.join(NODE_KEY), NODE_KEY_WAY_OUT)?;
    Ok(key.map(|key| fresh_identity(&key).id()))
}

/// The keys that a node would start with; `None` if it would make one. Needs no lock.
pub(crate) fn peek_keyring(folder: &Path, key_file: Option<&Path>) -> Result<Option<Keyring>> {
    let key = match key_file {
        Some(path) => Some(load_key_file(path)?),
        None => load_if_present(&folder.join(CLUSTER_KEY), CLUSTER_KEY_WAY_OUT)?,
    };
    let open = |key| open_keyring(folder, &key, key_file.is_some());
    key.map(open).transpose()
}

fn open_keyring(folder: &Path, configured: &Secret, is_key_file: bool) -> Result<Keyring> {
    let ring = keyring::open(&folder.join(KEYRING), configured)?;
    let from_backup = from_backup::load(folder)?.keys;
    Ok(match is_key_file {
        true => ring.superseded_by(SecretKey(configured.0).id(), &from_backup),
        false => ring,
    })
}

/// What a folder whose store has this history knows of its earlier runs. Needs no lock.
pub(crate) fn past(folder: &Path, key_file: Option<&Path>, history: History) -> Result<Past> {
    let ring = keyring::load(&folder.join(KEYRING))?;
    // With no --key-file this is the key of the present start, which may just have been copied here.
    let own = key_file.filter(|_| history.keys.is_empty()).and_then(|_| {
        let secret = load_if_present(&folder.join(CLUSTER_KEY), CLUSTER_KEY_WAY_OUT);
        secret.ok()?.map(|it| SecretKey(it.0).id())
    });
    Ok(Past {
        filed_keys: ring.iter().flat_map(Keyring::known).chain(own).collect(),
        from_backup: from_backup::load(folder)?,
        history,
    })
}

/// The identity for one run of a node with this key.
fn fresh_identity(node_key: &Secret) -> Identity {
    Identity::new(&node_key.0, u64::from_ne_bytes(random()))
}
