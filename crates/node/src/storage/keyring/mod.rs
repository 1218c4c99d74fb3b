//! The cluster keys that a node holds, and the file that carries them through restarts.

mod peers;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use ringdns_core::{ClusterKey, OpenError};

use crate::storage::secret::Secret;
use crate::sys::files;
pub(crate) use peers::PeerKeys;

/// A packet to a silent peer goes out once under each key.
const MAX_KEYS: usize = 4;
const LAST_LINE: &str = "end";

/// Names a key, and gives nothing of it away.
pub(crate) type KeyId = [u8; 8];

#[derive(Clone)]
struct Key {
    id: KeyId,
    secret: [u8; 32],
    sealer: ClusterKey,
}

impl Key {
    fn new(secret: &Secret) -> Self {
        let sealer = ClusterKey::new(&secret.0);
        let tag = sealer.tag(b"key id");
        Self {
            id: std::array::from_fn(|index| tag[index]),
            secret: secret.0,
            sealer,
        }
    }
}

/// Has no `Debug`, so that it cannot slip into a log.
#[derive(Clone)]
pub(crate) struct Keyring {
    /// Newest first, and never empty.
    keys: Vec<Key>,
    /// So that a key file that was never updated does not bring an old key back.
    retired: Vec<KeyId>,
    path: PathBuf,
    /// The data folder's own key file, which new nodes are given a copy of.
    own_key_file: Option<PathBuf>,
}

impl Keyring {
    /// The ring saved at `path` if it has ever held the `configured` key; or else that key alone.
    pub(crate) fn open(
        path: PathBuf,
        configured: &Secret,
        own_key_file: Option<PathBuf>,
    ) -> Result<Self> {
        let configured = Key::new(configured);
        let id = configured.id;
        let mut ring = Self {
            keys: vec![configured],
            retired: Vec::new(),
            path,
            own_key_file,
        };
        if ring.path.symlink_metadata().is_err() {
            return Ok(ring);
        }
        let shown = ring.path.display();
        let (keys, retired) = read(&ring.path).map_err(|cause| {
            anyhow!(
                "{shown} is damaged: {cause:#}. Move it away, and start again with the cluster's \
                 newest key as --key-file."
            )
        })?;
        if retired.contains(&id) {
            tracing::warn!(
                "the key file holds a retired key, which is not used; the keys in {shown} are"
            );
        } else if keys.iter().all(|key| key.id != id) {
            tracing::warn!("the key file holds another cluster's key, so {shown} is not used");
            return Ok(ring);
        }
        (ring.keys, ring.retired) = (keys, retired);
        Ok(ring)
    }

    /// Newest first.
    pub(crate) fn ids(&self) -> impl ExactSizeIterator<Item = KeyId> + Clone {
        self.keys.iter().map(|key| key.id)
    }

    pub(crate) fn newest(&self) -> KeyId {
        self.keys[0].id
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = (KeyId, &ClusterKey)> {
        self.keys.iter().map(|key| (key.id, &key.sealer))
    }

    pub(crate) fn open_packet(&self, packet: &[u8]) -> Result<(KeyId, Vec<u8>), OpenError> {
        for key in &self.keys {
            match key.sealer.open(packet) {
                Err(OpenError::WrongKey) => {}
                opened => return opened.map(|payload| (key.id, payload)),
            }
        }
        Err(OpenError::WrongKey)
    }

    /// Makes a key the newest, whether or not it is held already.
    pub(crate) fn add(&mut self, secret: &Secret) -> Result<()> {
        let new = Key::new(secret);
        self.keys.retain(|key| key.id != new.id);
        if self.keys.len() >= MAX_KEYS {
            bail!("a node holds at most {MAX_KEYS} keys; run `ringdns key retire` first");
        }
        self.retired.retain(|id| *id != new.id);
        self.keys.insert(0, new);
        Ok(())
    }

    pub(crate) fn retire_old_keys(&mut self) {
        self.retired.extend(self.keys.drain(1..).map(|key| key.id));
    }

    pub(crate) fn save(&self) -> Result<()> {
        let mut text = "# Cluster keys, newest first. Change them with `ringdns key`.\n".to_owned();
        for key in &self.keys {
            text += &format!("key {}\n", hex::encode(key.secret));
        }
        for id in &self.retired {
            text += &format!("retired {}\n", hex::encode(id));
        }
        text += &format!("{LAST_LINE}\n");
        let fill = |new: &Path| Ok(files::create_private(new, text.as_bytes())?);
        files::install(&self.path, fill)
            .with_context(|| format!("cannot write {}", self.path.display()))?;
        // The ring is what counts from here on, so this failure must not undo the change.
        let newest = Secret(self.keys[0].secret);
        if let Some(Err(error)) = self.own_key_file.as_ref().map(|path| newest.save(path)) {
            tracing::warn!("{error:#}; it still holds an older key");
        }
        Ok(())
    }
}

/// Errors never quote a line, which may hold a key.
fn read(path: &Path) -> Result<(Vec<Key>, Vec<KeyId>)> {
    let text = files::read_text(path)?;
    let (mut keys, mut retired) = (Vec::new(), Vec::new());
    for (line, number) in text.trim_end_matches('\0').lines().zip(1..) {
        let unreadable = || anyhow!("line {number} cannot be read");
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [] | ["#", ..] => {}
            ["key", digits] => {
                keys.push(Key::new(&Secret::parse(digits).map_err(|_| unreadable())?));
            }
            ["retired", id] => retired.push(hex::FromHex::from_hex(id).map_err(|_| unreadable())?),
            [LAST_LINE] if (1..=MAX_KEYS).contains(&keys.len()) => return Ok((keys, retired)),
            _ => return Err(unreadable()),
        }
    }
    bail!("it was cut short")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(folder: &Path, secret: u8) -> Result<Keyring> {
        Keyring::open(folder.join("keyring"), &Secret([secret; 32]), None)
    }

    fn secrets(ring: &Keyring) -> Vec<u8> {
        ring.keys.iter().map(|key| key.secret[0]).collect()
    }

    fn rotated(folder: &Path) -> Keyring {
        let mut ring = open(folder, 1).unwrap();
        ring.add(&Secret([2; 32])).unwrap();
        ring.retire_old_keys();
        ring.add(&Secret([3; 32])).unwrap();
        ring.save().unwrap();
        ring
    }

    #[test]
    fn a_stale_key_file_does_not_undo_a_rotation_and_a_foreign_one_does_not_join_two_clusters() {
        let folder = tempfile::tempdir().unwrap();
        rotated(folder.path());
        for (configured, held) in [(1, &[3, 2][..]), (2, &[3, 2]), (9, &[9]), (3, &[3, 2])] {
            assert_eq!(secrets(&open(folder.path(), configured).unwrap()), held);
        }
    }

    #[test]
    fn a_full_ring_takes_no_further_key() {
        let folder = tempfile::tempdir().unwrap();
        let mut ring = rotated(folder.path());
        for secret in [4, 5, 2] {
            ring.add(&Secret([secret; 32])).unwrap();
        }
        assert!(ring.add(&Secret([6; 32])).is_err());
        assert_eq!(secrets(&ring), [2, 5, 4, 3]);
    }

    #[test]
    fn a_file_cut_short_is_named_but_not_quoted_and_a_resaved_one_reads_the_same() {
        let folder = tempfile::tempdir().unwrap();
        let path = rotated(folder.path()).path;
        let text = std::fs::read_to_string(&path).unwrap();
        for length in 0..text.trim_end().len() {
            std::fs::write(&path, &text[..length]).unwrap();
            let error = open(folder.path(), 1).err().unwrap().to_string();
            assert!(error.contains("keyring is damaged") && !error.contains("0303"));
        }
        let windows = format!("\u{feff}{}", text.replace('\n', " \r\n\r\n"));
        for saved in [windows, format!("{text}\0\0\0")] {
            std::fs::write(&path, saved).unwrap();
            assert_eq!(secrets(&open(folder.path(), 1).unwrap()), [3, 2]);
        }
    }
}
