//! Reading small text files, and writing files so that a crash leaves the old or the new.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

const MAX_TEXT_FILE_BYTES: u64 = 1 << 20;

/// A config or key file as text, however its editor encoded it.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let unreadable = || format!("cannot read {}", path.display());
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_TEXT_FILE_BYTES + 1).read_to_end(&mut bytes))
        .with_context(unreadable)?;
    if bytes.len() as u64 > MAX_TEXT_FILE_BYTES {
        bail!("{} is larger than the limit of 1 MiB", path.display());
    }
    ringdns_dns::zonefile::decode_text(&bytes)
        .map_err(anyhow::Error::msg)
        .with_context(unreadable)
}

/// Makes a file that only its owner can read. Fails if the path is taken. The file gets its name
/// only once it is whole and synced, so a process that is killed leaves no part of it.
pub(crate) fn create_private(path: &Path, contents: &[u8]) -> io::Result<()> {
    if path.symlink_metadata().is_ok() {
        return Err(io::ErrorKind::AlreadyExists.into());
    }
    let fill = |mut file: &File| file.write_all(contents).and_then(|()| file.sync_all());
    if let Some(result) = create_unnamed(path, fill) {
        return result;
    }
    // Not every file system has files with no name. Here, a kill can leave a hidden one.
    let mut builder = tempfile::Builder::new();
    let file = builder
        .prefix(".ringdns-unfinished-")
        .tempfile_in(folder_of(path))?;
    fill(file.as_file())?;
    file.persist_noclobber(path)
        .map(drop)
        .map_err(|it| it.error)
}

/// Fills a file that has no name, and then links it. `None` if the system cannot do that.
#[cfg(target_os = "linux")]
fn create_unnamed(path: &Path, fill: impl Fn(&File) -> io::Result<()>) -> Option<io::Result<()>> {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(folder_of(path), flags, Mode::RUSR | Mode::WUSR).ok()?);
    if let Err(error) = fill(&file) {
        return Some(Err(error));
    }
    let unnamed = format!("/proc/self/fd/{}", file.as_raw_fd());
    let linked = rustix::fs::linkat(CWD, unnamed, CWD, path, AtFlags::SYMLINK_FOLLOW);
    linked.ok().map(|()| file.sync_all())
}

#[cfg(not(target_os = "linux"))]
fn create_unnamed(_: &Path, _: impl Fn(&File) -> io::Result<()>) -> Option<io::Result<()>> {
    None
}

/// Lets `fill` make the file under another name, then moves it into place.
pub(crate) fn install(path: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let unfinished = with_suffix(path, ".new");
    remove_if_present(&unfinished)?;
    fill(&unfinished)?;
    fs::rename(&unfinished, path)?;
    Ok(sync_folder_of(path)?)
}

/// Makes a new name in a folder survive a power cut.
pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}

fn folder_of(path: &Path) -> &Path {
    let folder = path.parent().filter(|folder| *folder != Path::new(""));
    folder.unwrap_or(Path::new("."))
}

/// Gives a file to the folder's owner, so that the service's user can read what root restores. For
/// other users this fails, and is not needed.
pub(crate) fn give_to_owner(file: &Path, folder: &Path) {
    if let Ok(folder) = folder.metadata() {
        let _ = lchown(file, Some(folder.uid()), Some(folder.gid()));
    }
}

pub(crate) fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        result => result,
    }
}

pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
