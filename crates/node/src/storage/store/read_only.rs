//! Opening a store without writing anything, anywhere: on a read-only disk, or from a backup.

use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result};
use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, OpenFlags};

use crate::sys::files;

/// Where the header says whether there is a log: section 1.3.3 of SQLite's "Database File Format".
const VERSIONS_OFFSET: usize = 18;
const WITHOUT_LOG: [u8; 2] = [1, 1];

pub(super) fn has_log(path: &Path) -> bool {
    (files::with_suffix(path, "-wal").metadata()).is_ok_and(|log| log.len() > 0)
}

/// Takes no lock, so the caller must hold that of the data folder.
pub(super) fn connect(path: &Path) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let path = std::path::absolute(path)?;
    if !has_log(&path) {
        // Unless told that the file cannot change, SQLite would create a log.
        let escape = |byte: &u8| match byte {
            b'/' => "/".into(),
            _ => format!("%{byte:02x}"),
        };
        let escaped = String::from_iter(path.as_os_str().as_bytes().iter().map(escape));
        let uri = format!("file://{escaped}?immutable=1");
        return Ok(Connection::open_with_flags(
            uri,
            flags | OpenFlags::SQLITE_OPEN_URI,
        )?);
    }
    // Only in exclusive mode is the log's index kept in memory. That mode's lock cannot be taken
    // on a file that is open for reading, so this uses the file system driver that has no locks.
    let db = Connection::open_with_flags_and_vfs(path, flags, "unix-none")?;
    db.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
    db.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    Ok(db)
}

/// Opens a copy in memory of a store's file. SQLite takes none above 2 GiB.
pub(super) fn connect_to_image(image: &[u8]) -> Result<Connection> {
    let rest = image.get(VERSIONS_OFFSET + WITHOUT_LOG.len()..);
    let rest = rest.context("it is cut short")?;
    let bytes = image[..VERSIONS_OFFSET].chain(&WITHOUT_LOG[..]).chain(rest);
    let mut db = Connection::open_in_memory()?;
    db.deserialize_read_exact("main", bytes, image.len(), true)?;
    Ok(db)
}
