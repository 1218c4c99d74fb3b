//! Reading small text files, and writing files so that a crash leaves the old or the new.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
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

/// Makes a file that only its owner can read. Fails if the path is taken.
pub(crate) fn create_private(path: &Path, contents: &[u8]) -> io::Result<()> {
    let mut options = OpenOptions::new();
    let mut file = options
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)?;
    let written = file.write_all(contents).and_then(|()| file.sync_all());
    written.inspect_err(|_| drop(fs::remove_file(path)))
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
    let folder = path.parent().filter(|folder| *folder != Path::new(""));
    File::open(folder.unwrap_or(Path::new(".")))?.sync_all()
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
