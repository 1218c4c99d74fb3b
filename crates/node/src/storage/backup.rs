//! Backing a node's state up to one tar file, and restoring it.

use std::collections::BTreeMap;
use std::fs;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::storage::folder::{CLUSTER_KEY, DataFolder, LOCK, NODE_KEY, STATE_FILES, STORE};
use crate::storage::swap::Staging;
use crate::storage::{restore, store};
use crate::sys::files;

/// The last file of a backup. It lists the others as `b3sum` does.
const MANIFEST: &str = "ringdns-backup-1.b3sum";
const LOG: &str = "store.db-wal";
const UNREADABLE: &str = "the store in the backup cannot be read";

/// A backup whose files match their checksums.
pub struct Backup(BTreeMap<&'static str, Vec<u8>>);

pub struct RestoreOptions {
    /// Move the state that the folder has into a folder inside it.
    pub replace: bool,
    pub new_id: bool,
}

pub struct Restored {
    pub names: usize,
    /// Where the folder's earlier state is now.
    pub replaced: Option<PathBuf>,
}

/// Makes the backup of a node that is not running.
pub fn pack_stopped(folder: &Path) -> Result<Vec<u8>> {
    let store = folder.join(STORE);
    let is_there = store.try_exists();
    let is_there = is_there.with_context(|| format!("cannot read {}", store.display()))?;
    ensure!(
        is_there,
        "{} holds no node's state; name the data folder with --data",
        folder.display()
    );
    let _locked = lock(folder)?;
    pack(folder, store::image_with_log(&store))
}

/// Makes a backup. An `image` of the store takes the place of its files, which may change while
/// they are read if the node runs.
pub(crate) fn pack(folder: &Path, image: Option<Vec<u8>>) -> Result<Vec<u8>> {
    let mut contents = BTreeMap::new();
    for name in STATE_FILES {
        if image.is_some() && name.starts_with(STORE) {
            continue;
        }
        let path = folder.join(name);
        match fs::read(&path) {
            Ok(bytes) => drop(contents.insert(name, bytes)),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => bail!("cannot read {}: {error}", path.display()),
        }
    }
    contents.extend(image.map(|image| (STORE, image)));
    let manifest = manifest(&contents);
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in contents.into_iter().chain([(MANIFEST, manifest)]) {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        header.set_mode(0o600);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(crate::sys::clock::wall_ms() / 1000);
        archive.append_data(&mut header, name, &bytes[..])?;
    }
    Ok(archive.into_inner()?)
}

fn manifest(contents: &BTreeMap<&str, Vec<u8>>) -> Vec<u8> {
    let line = |(name, bytes): (&&str, &Vec<u8>)| format!("{}  {name}\n", blake3::hash(bytes));
    contents.iter().map(line).collect::<String>().into()
}

/// Writes a new file of mode 0600, and never replaces one.
pub fn save_new(path: &Path, archive: &[u8]) -> Result<()> {
    let saved = files::create_private(path, archive).and_then(|()| files::sync_folder_of(path));
    saved.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            anyhow!("{} already exists: choose another file", path.display())
        }
        _ => anyhow!("cannot write {}: {error}", path.display()),
    })
}

impl Backup {
    /// Reads and checks a backup. It takes only the known file names, so no entry can lead out of
    /// the data folder.
    pub fn read(archive: impl Read) -> Result<Self> {
        // The tar reader's errors quote the bytes that it met, which may be a key file's.
        let malformed = |_| anyhow!("it is not a whole, uncompressed file from `ringdns backup`");
        let (mut archive, mut contents) = (tar::Archive::new(archive), BTreeMap::new());
        for entry in archive.entries().map_err(malformed)? {
            let mut entry = entry.map_err(malformed)?;
            let mut known = STATE_FILES.into_iter().chain([MANIFEST]);
            let name = known.find(|name| name.as_bytes() == &*entry.path_bytes());
            let name = name.context("it has a file that no backup from this ringdns has")?;
            let mut bytes = Vec::new();
            entry.read_to_end(&mut bytes).map_err(malformed)?;
            contents.insert(name, bytes);
        }
        let listed = contents.remove(MANIFEST);
        let listed = listed.context("it is cut short, or is not from `ringdns backup`")?;
        ensure!(
            listed == manifest(&contents) && contents.contains_key(STORE),
            "it is damaged: its files do not match their checksums"
        );
        Ok(Self(contents))
    }

    /// False if the node ran with a `--key-file` outside its folder.
    pub fn has_cluster_key(&self) -> bool {
        self.0.contains_key(CLUSTER_KEY)
    }

    /// Checks every write in the store. Returns how many names have records.
    pub fn verify(&self) -> Result<usize> {
        let has_log = self.0.get(LOG).is_some_and(|log| !log.is_empty());
        let stored = if !has_log && self.0[STORE].len() <= store::MAX_IMAGE_BYTES {
            store::inspect_image(&self.0[STORE])
        } else {
            let scratch = tempfile::tempdir()?;
            self.unpack(scratch.path(), |name| name.starts_with(STORE))?;
            store::inspect(&scratch.path().join(STORE))
        };
        Ok(restore::load(stored.context(UNREADABLE)?).1.live_names())
    }

    fn unpack(&self, folder: &Path, is_wanted: impl Fn(&str) -> bool) -> Result<()> {
        for (name, bytes) in self.0.iter().filter(|(name, _)| is_wanted(name)) {
            let path = folder.join(name);
            files::create_private(&path, bytes)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }

    /// Puts the backup into a data folder. The folder's state is touched only once the backup is on
    /// its disk and has been verified. Keys and registrations that are later than the backup's stay.
    pub fn restore(self, folder: &Path, options: &RestoreOptions) -> Result<Restored> {
        Ok(self.restore_with_notes(folder, options)?.0)
    }

    /// As `restore`, and also returns what the operator should be told.
    #[doc(hidden)]
    pub fn restore_with_notes(
        self,
        folder: &Path,
        options: &RestoreOptions,
    ) -> Result<(Restored, Vec<String>)> {
        let locked = lock(folder)?;
        let mut present = STATE_FILES.to_vec();
        present.retain(|name| folder.join(name).symlink_metadata().is_ok());
        if !present.is_empty() && !options.replace {
            bail!(
                "{} already holds a node's state ({}); choose another --data folder, or add \
                 --force to move that state aside",
                folder.display(),
                present.join(", ")
            );
        }
        let unwritable = || format!("cannot write in {}", folder.display());
        let staging = Staging::make(folder).with_context(unwritable)?;
        self.unpack(&staging.path, |_| true)?;
        let stored = store::inspect(&staging.path.join(STORE)).context(UNREADABLE)?;
        let has_peers = !stored.peers.is_empty();
        let store = restore::load(stored);
        let names = store.1.live_names();
        let notes = restore::keep_later_state(folder, &staging.path, store, has_peers)
            .with_context(unwritable)?;
        if options.new_id {
            files::remove_if_present(&staging.path.join(NODE_KEY)).with_context(unwritable)?;
        }
        staging.begin(folder).with_context(unwritable)?;
        let replaced = locked.finish_restore()?;
        Ok((Restored { names, replaced }, notes))
    }
}

fn lock(folder: &Path) -> Result<DataFolder> {
    let locked = DataFolder::open(folder.into())?;
    files::give_to_owner(&folder.join(LOCK), folder);
    Ok(locked)
}
