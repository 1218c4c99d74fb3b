//! Where the control socket is: in the data folder or, if that is read-only, in a private folder
//! in memory whose name follows from it.

use std::fs::{self, DirBuilder, File, Metadata, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::sys::files;

const NAME: &str = "control.sock";
/// The shortest `sun_path` among Unix systems, less its closing zero.
const MAX_PATH_BYTES: usize = 103;
const BACKLOG: i32 = 1024;
/// In each of these, nobody can rename or remove what another user has made.
const REFUGES: [&str; 3] = ["/run", "/dev/shm", "/tmp"];

/// Connects to the node that runs in a data folder.
pub fn connect_control(folder: &Path) -> io::Result<UnixStream> {
    let connect = |folder: &Path| with_socket_path(folder, |path| UnixStream::connect(path));
    let is_absent = |result: &io::Result<_>| {
        let kind = result.as_ref().err().map(io::Error::kind);
        matches!(
            kind,
            Some(ErrorKind::NotFound | ErrorKind::ConnectionRefused)
        )
    };
    let inside = connect(folder);
    let Some(data) = folder.metadata().ok().filter(|_| is_absent(&inside)) else {
        return inside;
    };
    let trusted = refuges(&data).filter(|refuge| is_trusted(refuge, &data));
    (trusted.map(|it| connect(&it)).find(|it| !is_absent(it))).unwrap_or(inside)
}

fn refuges(data: &Metadata) -> impl Iterator<Item = PathBuf> {
    let name = format!("ringdns-{}-{}", data.dev(), data.ino());
    (REFUGES.into_iter()).map(move |base| Path::new(base).join(&name))
}

/// Commands send secrets, so only root or the data folder's owner may have made the socket.
fn is_trusted(refuge: &Path, data: &Metadata) -> bool {
    (refuge.symlink_metadata()).is_ok_and(|it| {
        it.is_dir() && [0, data.uid()].contains(&it.uid()) && it.mode() & 0o077 == 0
    })
}

/// Calls `act` with a path to the socket that fits a socket address. A long path is shortened
/// through `/proc/self/fd`.
fn with_socket_path<T>(folder: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let path = folder.join(NAME);
    if path.as_os_str().len() <= MAX_PATH_BYTES || !cfg!(target_os = "linux") {
        return act(&path);
    }
    let folder = File::open(folder)?;
    act(format!("/proc/self/fd/{}/{NAME}", folder.as_raw_fd()).as_ref())
}

/// Opens the socket of a locked data folder. `None` if the folder is read-only and there is no
/// other place: the node must serve all the same.
pub(super) fn listen(folder: &Path) -> Result<Option<UnixListener>> {
    let path = folder.join(NAME);
    match listen_in(folder) {
        Err(error) if error.kind() == ErrorKind::ReadOnlyFilesystem => {}
        other => {
            return (other.map(Some))
                .with_context(|| format!("cannot listen on {}", path.display()));
        }
    }
    let data = folder.metadata()?;
    for refuge in refuges(&data) {
        let is_new = DirBuilder::new().mode(0o700).create(&refuge).is_ok();
        if let Some(Ok(listener)) = is_trusted(&refuge, &data).then(|| listen_in(&refuge)) {
            let refuge = refuge.display();
            tracing::info!("the data folder is read-only, so the control socket is in {refuge}");
            return Ok(Some(listener));
        } else if is_new {
            let _ = fs::remove_dir(&refuge);
        }
    }
    tracing::warn!(
        "the data folder is read-only, and none of {} has a place for the control socket; commands \
         reach this node only with --url",
        REFUGES.join(", ")
    );
    Ok(None)
}

/// Whoever can connect can write records, so the mode is set before it listens.
fn listen_in(folder: &Path) -> io::Result<UnixListener> {
    let path = folder.join(NAME);
    with_socket_path(folder, |short_path| {
        files::remove_if_present(&path)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.bind(&SockAddr::unix(short_path)?)?;
        fs::set_permissions(&path, Permissions::from_mode(0o600))?;
        socket.listen(BACKLOG)?;
        socket.set_nonblocking(true)?;
        Ok(OwnedFd::from(socket).into())
    })
}

/// Removes the socket of a locked data folder. One that is left does no harm: a start replaces it.
pub(super) fn remove(folder: &Path) {
    let _ = fs::remove_file(folder.join(NAME));
    let Ok(data) = folder.metadata() else { return };
    for refuge in refuges(&data).filter(|refuge| is_trusted(refuge, &data)) {
        let _ = fs::remove_file(refuge.join(NAME));
        let _ = fs::remove_dir(refuge);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_private_folder_that_is_no_link_is_trusted_with_the_socket() {
        let folder = tempfile::tempdir().unwrap();
        let (data, path) = (folder.path().metadata().unwrap(), |name| {
            folder.path().join(name)
        });
        DirBuilder::new()
            .mode(0o700)
            .create(path("private"))
            .unwrap();
        std::os::unix::fs::symlink(path("private"), path("link")).unwrap();
        assert!(is_trusted(&path("private"), &data) && !is_trusted(&path("link"), &data));
        fs::set_permissions(path("private"), Permissions::from_mode(0o777)).unwrap();
        assert!(!is_trusted(&path("private"), &data));
    }
}
