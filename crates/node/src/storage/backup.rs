//! Backing a node's state up to one tar file, and restoring it.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, lchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use ringdns_core::Replica;

use crate::storage::folder::{CLUSTER_KEY, DataFolder, LOCK, NODE_KEY, STATE_FILES, STORE};
use crate::storage::store;
use crate::sys::{files, random};

/// The last file of a backup. It lists the others as `b3sum` does.
const MANIFEST: &str = "ringdns-backup-1.b3sum";
const STAGING: &str = "restoring";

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
    pack(folder, None)
}

/// Makes a backup. A running node gives an `image` of its store, since the store's files may change
/// while they are read.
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
        self.unpack(tempfile::tempdir()?.path())
    }

    fn unpack(&self, folder: &Path) -> Result<usize> {
        for (name, bytes) in &self.0 {
            let path = folder.join(name);
            files::create_private(&path, bytes)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        let stored = store::inspect(&folder.join(STORE));
        let stored = stored.context("the store in the backup cannot be read")?;
        let mut replica = Replica::new();
        replica.load(stored.writes);
        Ok(replica.live_names())
    }

    /// Puts the backup into a data folder. The folder's state is touched only once the backup is on
    /// its disk and has been verified.
    pub fn restore(mut self, folder: &Path, options: &RestoreOptions) -> Result<Restored> {
        let _locked = lock(folder)?;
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
        if options.new_id {
            self.0.remove(NODE_KEY);
        }
        let staging = folder.join(STAGING);
        let _ = fs::remove_dir_all(&staging);
        let restored = self.install(folder, &staging, &present);
        let _ = fs::remove_dir_all(&staging);
        restored
    }

    fn install(&self, folder: &Path, staging: &Path, present: &[&str]) -> Result<Restored> {
        let make = |path: &Path| DirBuilder::new().mode(0o700).create(path);
        make(staging).with_context(|| format!("cannot write {}", staging.display()))?;
        let names = self.unpack(staging)?;
        let aside = folder.join(format!("replaced-{}", hex::encode(random::<4>())));
        let swap = || -> io::Result<()> {
            if !present.is_empty() {
                make(&aside)?;
                for name in present {
                    fs::rename(folder.join(name), aside.join(name))?;
                }
                File::open(&aside)?.sync_all()?;
            }
            for name in self.0.keys() {
                give_to_owner(&staging.join(name), folder);
                fs::rename(staging.join(name), folder.join(name))?;
            }
            File::open(folder)?.sync_all()
        };
        swap().with_context(|| {
            let folder = folder.display();
            format!("{folder} is only partly restored; repeat this with --force")
        })?;
        let replaced = (!present.is_empty()).then_some(aside);
        Ok(Restored { names, replaced })
    }
}

fn lock(folder: &Path) -> Result<DataFolder> {
    let locked = DataFolder::open(folder.into())?;
    give_to_owner(&folder.join(LOCK), folder);
    Ok(locked)
}

/// Gives a file to the folder's owner, so that the service's user can read what root restores. For
/// other users this fails, and is not needed.
fn give_to_owner(file: &Path, folder: &Path) {
    if let Ok(folder) = folder.metadata() {
        let _ = lchown(file, Some(folder.uid()), Some(folder.gid()));
    }
}
