//! The file that carries the cluster keys through restarts.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use ringdns_agent::{Keyring, SecretKey};

use super::secret::Secret;
use crate::sys::files;

/// Ends the file, so that one that was cut short is noticed.
const LAST_LINE: &str = "end";

/// The keyring that a node starts with, given the file at `path` and its configured key.
pub(super) fn open(path: &Path, configured: &Secret) -> Result<Keyring> {
    Ok(Keyring::at_start(SecretKey(configured.0), load(path)?))
}

/// `None` if there is no such file.
pub(super) fn load(path: &Path) -> Result<Option<Keyring>> {
    let stored = path.symlink_metadata().is_ok().then(|| read(path));
    stored.transpose().map_err(|cause| {
        anyhow!(
            "{} is damaged: {cause:#}. Move it away, and start again with the cluster's newest key \
             as --key-file.",
            path.display()
        )
    })
}

pub(super) fn save(path: &Path, keyring: &Keyring) -> Result<()> {
    let mut text = "# Cluster keys, newest first. Change them with `ringdns key`.\n".to_owned();
    // In a comment, since release 0.1.0 refuses any other new line.
    text += &format!("# generation {}\n", keyring.generation());
    for secret in keyring.secrets() {
        text += &format!("key {}\n", hex::encode(secret.0));
    }
    for id in keyring.retired() {
        text += &format!("retired {}\n", hex::encode(id));
    }
    text += &format!("{LAST_LINE}\n");
    let fill = |new: &Path| Ok(files::create_private(new, text.as_bytes())?);
    files::install(path, fill).with_context(|| format!("cannot write {}", path.display()))
}

/// Its errors never quote a line, which may hold a key.
fn read(path: &Path) -> Result<Keyring> {
    let text = files::read_text(path)?;
    let (mut keys, mut retired, mut generation) = (Vec::new(), Vec::new(), None);
    for (line, number) in text.trim_end_matches('\0').lines().zip(1..) {
        let unreadable = || anyhow!("line {number} cannot be read");
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["#", "generation", number] => generation = number.parse().ok(),
            [] | ["#", ..] => {}
            ["key", digits] => {
                let secret = Secret::parse(digits).map_err(|_| unreadable())?;
                keys.push(SecretKey(secret.0));
            }
            ["retired", id] => retired.push(hex::FromHex::from_hex(id).map_err(|_| unreadable())?),
            [LAST_LINE] => {
                return Keyring::restore(keys, retired, generation).ok_or_else(unreadable);
            }
            _ => return Err(unreadable()),
        }
    }
    bail!("it was cut short")
}

#[cfg(test)]
mod tests {
    use ringdns_agent::KeyChange;

    use super::*;

    fn open(folder: &Path, secret: u8) -> Result<Keyring> {
        super::open(&folder.join("keyring"), &Secret([secret; 32]))
    }

    fn secrets(ring: &Keyring) -> Vec<u8> {
        ring.secrets().map(|secret| secret.0[0]).collect()
    }

    fn add(secret: u8) -> KeyChange {
        KeyChange::Add(SecretKey([secret; 32]))
    }

    fn rotated(folder: &Path) -> Keyring {
        let mut ring = open(folder, 1).unwrap();
        for change in [add(2), KeyChange::RetireOld, add(3)] {
            ring = ring.changed(change).unwrap();
        }
        save(&folder.join("keyring"), &ring).unwrap();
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
            ring = ring.changed(add(secret)).unwrap();
        }
        assert!(ring.changed(add(6)).is_err());
        assert_eq!(secrets(&ring), [2, 5, 4, 3]);
    }

    #[test]
    fn a_file_cut_short_is_named_but_not_quoted_and_a_resaved_one_reads_the_same() {
        let folder = tempfile::tempdir().unwrap();
        rotated(folder.path());
        let path = folder.path().join("keyring");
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
