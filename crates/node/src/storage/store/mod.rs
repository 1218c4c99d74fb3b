//! The SQLite file that holds a node's writes and the peers it remembers.

mod commit_count;
mod history;
mod read_only;
mod scan;
#[cfg(test)]
mod tests;

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use ringdns_agent::{Backlog, History};
use ringdns_core::{Contact, Delta, NodeId, Write};
use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::sys::files;
use commit_count::CommitCount;
pub(crate) use commit_count::DAMAGED_LOG_SUFFIX;

/// The largest file that SQLite holds in memory.
pub(crate) const MAX_IMAGE_BYTES: usize = (1 << 31) - (1 << 16);
const FORMAT_VERSION: i32 = 1;
/// "rdns", in the header of the file.
const APPLICATION_ID: i32 = 0x7264_6e73;
const SCHEMA: &str = "
    CREATE TABLE writes (id BLOB PRIMARY KEY, bytes BLOB NOT NULL) WITHOUT ROWID;
    CREATE TABLE peers (position INTEGER PRIMARY KEY, id TEXT NOT NULL, address TEXT NOT NULL);";
/// Only a sharded node has this table.
const ADDRESS_BOOK_SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS address_book
        (position INTEGER PRIMARY KEY, id TEXT NOT NULL, address TEXT NOT NULL);";
/// A large import grows the log; this much of it is kept afterwards.
const KEPT_LOG_BYTES: i32 = 4 << 20;
/// Section 4.1 of SQLite's "Database File Format".
const LOG_HEADER_BYTES: u64 = 32;
const FRAME_HEADER_BYTES: u64 = 24;

pub(crate) struct Store {
    db: Connection,
    path: PathBuf,
    peers: Vec<Contact>,
    commit_count: CommitCount,
    /// Why it was opened for reading only, until it can be opened for writing.
    read_only: Option<String>,
}

/// What a store held when it was opened.
pub(crate) struct Stored {
    pub(crate) writes: Vec<Write>,
    pub(crate) peers: Vec<Contact>,
    /// Which parts of the ring a node of a sharded cluster has all the data of.
    pub(crate) coverage: Option<Vec<u8>>,
    /// The nodes among which a sharded node looks for its island.
    pub(crate) address_book: Vec<Contact>,
    pub(crate) history: History,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "it has format {0}, from a newer ringdns; this one reads formats up to {FORMAT_VERSION}. \
     Upgrade ringdns, or use another data folder"
)]
struct NewerFormat(i32);

impl Store {
    /// Makes the file if it is missing. A file that cannot be read is left as it was.
    pub(crate) fn open(path: &Path) -> Result<(Self, Stored)> {
        if path.symlink_metadata().is_err() {
            create(path).with_context(|| format!("cannot create {}", path.display()))?;
        }
        let refusal = try_writing(path).err();
        let refusal = refusal.filter(|error| error.kind() == ErrorKind::ReadOnlyFilesystem);
        let open = || {
            let connect = if refusal.is_some() {
                read_only::connect
            } else {
                connect
            };
            let (mut store, stored) = Self::read(connect_if_filled(path, connect)?, path)?;
            match &refusal {
                Some(error) => store.read_only = Some(unwritable(path, error)),
                None => store.adopt()?,
            }
            Ok((store, stored))
        };
        open().map_err(|error| explain(path, error))
    }

    /// Why nothing can be stored, if that is known before any commit.
    pub(crate) fn refusal(&self) -> Option<String> {
        self.read_only.clone()
    }

    /// Goes over to writing a store whose disk was read-only. The folder's lock kept it unchanged.
    fn reopen(&mut self) -> Result<()> {
        try_writing(&self.path)?;
        self.db = connect(&self.path)?;
        self.adopt()?;
        self.read_only = None;
        Ok(())
    }

    /// Readies a store that has proved sound for writing.
    fn adopt(&mut self) -> Result<()> {
        self.commit_count.check(&self.path)?;
        let db = &self.db;
        db.pragma_update(None, "journal_mode", "WAL")?;
        db.pragma_update(None, "journal_size_limit", KEPT_LOG_BYTES)?;
        db.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        self.release_memory();
        Ok(())
    }

    /// Empties the page cache. A failure only leaves it as it is.
    pub(crate) fn release_memory(&self) {
        let _ = self.db.execute_batch("PRAGMA shrink_memory");
    }

    /// The store and its log as the bytes of one file. SQLite makes none above 2 GiB.
    pub(crate) fn image(&mut self) -> Result<Vec<u8>, String> {
        let image = self.db.serialize("main").map(|image| image.to_vec());
        image.map_err(|error| {
            let path = self.path.display();
            format!("cannot copy {path} in memory ({error}); stop the node, and back it up then")
        })
    }

    fn read(mut db: Connection, path: &Path) -> Result<(Self, Stored)> {
        let header = |field| db.pragma_query_value(None, field, |row| row.get::<_, i32>(0));
        let application = header("application_id")?;
        ensure!(application == APPLICATION_ID, "it is not a ringdns store");
        match header("user_version")? {
            FORMAT_VERSION => {}
            version if version > FORMAT_VERSION => bail!(NewerFormat(version)),
            version => bail!("it claims the format {version}, which never existed"),
        }
        let writes = scan::read_writes(&mut db)?;
        let peers = read_contacts(&db, "peers")?;
        let address_book = match db.table_exists(None, "address_book")? {
            true => read_contacts(&db, "address_book")?,
            false => Vec::new(),
        };
        let (coverage, history) = (read_coverage(&db)?, history::read(&db)?);

        let store = Self {
            commit_count: CommitCount::read(&db, path)?,
            db,
            path: path.into(),
            peers: peers.clone(),
            read_only: None,
        };
        let stored = Stored {
            writes,
            peers,
            coverage,
            address_book,
            history,
        };
        Ok((store, stored))
    }

    /// Stores the backlog and the node's own writes in one transaction, and returns once that is on
    /// disk. On an error nothing is stored, and the call may be tried again.
    pub(crate) fn commit(&mut self, backlog: &Backlog, own: &Delta) -> Result<(), String> {
        if self.read_only.is_some() {
            self.reopen()
                .map_err(|error| unwritable(&self.path, &error))?;
        }
        let committed = self.transact(backlog, own);
        if committed.is_err() {
            // The log may be what fills the disk, and SQLite empties it only after a success.
            let _ = self.cut_log_to_its_commits();
            let _ = self.db.pragma_update(None, "wal_checkpoint", "TRUNCATE");
        }
        committed.map_err(|error| unwritable(&self.path, &error))
    }

    /// Frees what a failed commit appended. Emptying the log may itself need room in the store.
    fn cut_log_to_its_commits(&self) -> Result<()> {
        let number = |sql, column| self.db.query_row(sql, [], |row| row.get::<_, u32>(column));
        let frames = u64::from(number("PRAGMA wal_checkpoint(NOOP)", 1)?);
        let frame_bytes = FRAME_HEADER_BYTES + u64::from(number("PRAGMA page_size", 0)?);
        let log = files::with_suffix(&self.path, "-wal");
        let log = fs::OpenOptions::new().write(true).open(log)?;
        let committed_bytes = LOG_HEADER_BYTES + frames * frame_bytes;
        Ok(log.set_len(committed_bytes.min(log.metadata()?.len()))?)
    }

    fn transact(&mut self, backlog: &Backlog, own: &Delta) -> rusqlite::Result<()> {
        // In key order, a large batch visits each page once.
        let own_added = own.added.iter().map(|write| (write.id(), write));
        let mut added: Vec<_> = backlog.added().chain(own_added).collect();
        added.sort_unstable_by_key(|(id, _)| *id);
        let mut own_dropped: Vec<_> = own.dropped.iter().map(Write::id).collect();
        own_dropped.sort_unstable();
        let peers = backlog
            .contacts
            .as_ref()
            .filter(|peers| **peers != self.peers);

        let transaction = self.db.transaction()?;
        {
            let mut delete = transaction.prepare_cached("DELETE FROM writes WHERE id = ?")?;
            for id in backlog.dropped() {
                delete.execute([id])?;
            }
            let sql = "INSERT OR IGNORE INTO writes (id, bytes) VALUES (?, ?)";
            let mut insert = transaction.prepare_cached(sql)?;
            for (id, write) in added {
                insert.execute((id, write.as_bytes()))?;
            }
            for id in own_dropped {
                delete.execute([id])?;
            }
        }
        if let Some(coverage) = &backlog.coverage {
            write_coverage(&transaction, coverage)?;
        }
        if let Some(peers) = peers {
            write_contacts(&transaction, "peers", peers)?;
        }
        if let Some(book) = &backlog.address_book {
            transaction.execute_batch(ADDRESS_BOOK_SCHEMA)?;
            write_contacts(&transaction, "address_book", book)?;
        }
        if let Some(history) = &backlog.history {
            history::write(&transaction, history)?;
        }
        // This gives even an empty commit a page to write, which shows whether the disk works.
        self.commit_count.count_in(&transaction)?;
        transaction.commit()?;
        self.commit_count.note_synced();
        if let Some(peers) = peers {
            self.peers.clone_from(peers);
        }
        Ok(())
    }
}

/// What a store holds that no node is using. Changes nothing.
pub(crate) fn inspect(path: &Path) -> Result<Stored> {
    Ok(Store::read(connect_if_filled(path, read_only::connect)?, path)?.1)
}

/// What a store holds whose file has these bytes, and no log.
pub(crate) fn inspect_image(image: &[u8]) -> Result<Stored> {
    Ok(Store::read(read_only::connect_to_image(image)?, Path::new(""))?.1)
}

/// A stopped node's store and its log as one file. `None` if there is no log, or if the two are too
/// large or too damaged for that.
pub(crate) fn image_with_log(path: &Path) -> Option<Vec<u8>> {
    let db = read_only::has_log(path).then(|| connect_if_filled(path, read_only::connect));
    let mut db = db?.ok()?;
    let image = db.serialize("main").ok()?.to_vec();
    CommitCount::read(&db, path)
        .ok()?
        .is_whole()
        .then_some(image)
}

fn try_writing(path: &Path) -> io::Result<()> {
    fs::OpenOptions::new().write(true).open(path).map(drop)
}

fn unwritable(path: &Path, error: &dyn std::fmt::Display) -> String {
    format!("cannot write {}: {error}", path.display())
}

/// SQLite would take an empty file for a new database, and delete its log.
fn connect_if_filled(path: &Path, connect: fn(&Path) -> Result<Connection>) -> Result<Connection> {
    ensure!(fs::File::open(path)?.metadata()?.len() > 0, "it is empty");
    connect(path)
}

/// Reads a copy, so as to take no lock and leave no file, perhaps of another user, in the folder.
pub(crate) fn inspect_copy(path: &Path) -> Result<Stored> {
    let scratch = tempfile::tempdir()?;
    let copy = scratch.path().join("copy");
    for suffix in ["", "-wal"] {
        let file = files::with_suffix(path, suffix);
        if suffix.is_empty() || file.exists() {
            fs::copy(&file, files::with_suffix(&copy, suffix))
                .with_context(|| format!("cannot copy {} to check it", file.display()))?;
        }
    }
    inspect(&copy).map_err(|error| explain(path, error))
}

fn connect(path: &Path) -> Result<Connection> {
    // An absolute path cannot be mistaken for a `file:` URI.
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let db = Connection::open_with_flags(std::path::absolute(path)?, flags)?;
    // The only user needs no shared-memory file, which could not grow on a full disk.
    db.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
    // Until the file is known to be sound, closing it must not write to it.
    db.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    db.pragma_update(None, "synchronous", "FULL")?;
    db.pragma_update(None, "fullfsync", true)?;
    Ok(db)
}

/// The file appears whole or not at all, so an empty one always means damage.
fn create(path: &Path) -> Result<()> {
    set_orphaned_log_aside(path)?;
    files::remove_if_present(&files::with_suffix(path, commit_count::SUFFIX))?;
    files::install(path, |new| {
        files::create_private(new, b"")?;
        let db = connect(new)?;
        db.pragma_update(None, "journal_mode", "MEMORY")?;
        db.execute_batch(&format!(
            "BEGIN; {SCHEMA}
             PRAGMA application_id = {APPLICATION_ID};
             PRAGMA user_version = {FORMAT_VERSION};
             COMMIT;"
        ))?;
        db.pragma_update(None, "journal_mode", "WAL")?;
        db.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        db.close().map_err(|(_, error)| error)?;
        Ok(fs::File::open(new)?.sync_all()?)
    })
}

/// SQLite would replay the log of a store that was moved away into the new one.
fn set_orphaned_log_aside(path: &Path) -> Result<()> {
    let log = files::with_suffix(path, "-wal");
    if log.metadata().is_ok_and(|log| log.len() > 0) {
        let tag = hex::encode(crate::sys::random::<4>());
        let aside = files::with_suffix(&log, &format!(".orphan-{tag}"));
        fs::rename(&log, &aside)?;
        tracing::warn!(
            "found a log without its store, and kept it as {}",
            aside.display()
        );
    }
    Ok(())
}

fn read_contacts(db: &Connection, table: &str) -> Result<Vec<Contact>> {
    let mut select = db.prepare(&format!(
        "SELECT id, address FROM {table} ORDER BY position"
    ))?;
    let peers = select.query_and_then([], |row| {
        let id: NodeId = row.get_ref(0)?.as_str()?.parse()?;
        let addr = row.get_ref(1)?.as_str()?.parse()?;
        anyhow::Ok(Contact { id, addr })
    })?;
    peers.collect()
}

fn write_contacts(db: &Connection, table: &str, peers: &[Contact]) -> rusqlite::Result<()> {
    db.execute(&format!("DELETE FROM {table}"), [])?;
    let mut insert =
        db.prepare_cached(&format!("INSERT INTO {table} (id, address) VALUES (?, ?)"))?;
    for peer in peers {
        insert.execute((peer.id.to_string(), peer.addr.to_string()))?;
    }
    Ok(())
}

/// Reads the table `knowledge`, which only a node that has been in a sharded cluster has.
fn read_coverage(db: &Connection) -> rusqlite::Result<Option<Vec<u8>>> {
    if !db.table_exists(None, "knowledge")? {
        return Ok(None);
    }
    let select = "SELECT places FROM knowledge";
    db.query_row(select, [], |row| row.get(0)).map(Some)
}

fn write_coverage(db: &Connection, coverage: &[u8]) -> rusqlite::Result<()> {
    db.execute_batch(
        "CREATE TABLE IF NOT EXISTS knowledge (places BLOB NOT NULL); DELETE FROM knowledge;",
    )?;
    let insert = "INSERT INTO knowledge (places) VALUES (?)";
    db.execute(insert, [coverage]).map(drop)
}

/// Explains an error: a damaged store, with how to recover, or a fault of the machine.
fn explain(path: &Path, error: anyhow::Error) -> anyhow::Error {
    use ErrorCode::{DatabaseCorrupt, NotADatabase, Unknown};
    let path = path.display();
    let code = error
        .downcast_ref()
        .and_then(rusqlite::Error::sqlite_error_code);
    let is_damage = match code {
        Some(code) => matches!(code, DatabaseCorrupt | NotADatabase | Unknown),
        None => !error.is::<NewerFormat>() && !error.is::<std::io::Error>(),
    };
    if !is_damage {
        return anyhow!("cannot open {path}: {error}");
    }
    anyhow!(
        "{path} is damaged: {error}. It has not been changed. Restore it with `ringdns restore --force`, or move \
         it away and start again with --join: the node then fetches the records from its peers."
    )
}
