//! Noticing commits that the store's log has lost.
//!
//! SQLite takes damage in its log for the log's end, since a crash leaves just that. So each commit
//! counts itself in the store, and once it is synced the count is copied to a second file. That
//! copy needs no sync: it may lag after a power cut, but it is never ahead of an intact store.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::Result;
use rusqlite::Connection;

use crate::sys::files;

pub(crate) const DAMAGED_LOG_SUFFIX: &str = "-wal.damaged-";
pub(super) const SUFFIX: &str = "-count";
/// The file has the count twice, so that damage to the copy is not taken for a count.
const COPY_BYTES: usize = 2 * 16 + 2;

pub(super) struct CommitCount {
    commits: i64,
    path: PathBuf,
    copy: Option<File>,
}

impl CommitCount {
    pub(super) fn read(db: &Connection, store: &Path) -> Result<Self> {
        let commits = match db.table_exists(None, "commits")? {
            true => db.query_row("SELECT count FROM commits", [], |row| row.get(0))?,
            false => 0,
        };
        Ok(Self {
            commits,
            path: files::with_suffix(store, SUFFIX),
            copy: None,
        })
    }

    /// Whether the store has all the commits that it should.
    pub(super) fn is_whole(&self) -> bool {
        self.read_copy().is_none_or(|copied| copied <= self.commits)
    }

    /// Keeps a log that has lost commits under another name, before a commit overwrites it.
    pub(super) fn check(&mut self, store: &Path) -> io::Result<()> {
        if let Some(copied) = self.read_copy().filter(|copied| *copied > self.commits) {
            let log = files::with_suffix(store, "-wal");
            let kept = keep(&log, store)?;
            tracing::error!(
                "the last {} commits are lost: {} was damaged, cut short or removed, or {} was \
                 replaced by an older copy. The log is kept as {}. The node goes on from the \
                 commits before, and peers supply the writes that had reached them; make the \
                 others again",
                copied.saturating_sub(self.commits),
                log.display(),
                store.display(),
                kept.display()
            );
            self.write_copy();
        }
        Ok(())
    }

    /// Call this inside the transaction, and [`CommitCount::note_synced`] after it.
    pub(super) fn count_in(&self, transaction: &Connection) -> rusqlite::Result<()> {
        if self.commits == 0 {
            transaction
                .execute_batch("CREATE TABLE IF NOT EXISTS commits (count INTEGER NOT NULL)")?;
        }
        let replace = "REPLACE INTO commits (rowid, count) VALUES (1, ?)";
        let mut replace = transaction.prepare_cached(replace)?;
        replace.execute([self.commits.saturating_add(1)]).map(drop)
    }

    pub(super) fn note_synced(&mut self) {
        self.commits = self.commits.saturating_add(1);
        self.write_copy();
    }

    fn read_copy(&self) -> Option<i64> {
        let mut bytes = [0; COPY_BYTES];
        File::open(&self.path)
            .ok()?
            .read_exact_at(&mut bytes, 0)
            .ok()?;
        let (first, second) = str::from_utf8(&bytes).ok()?.trim_end().split_once(' ')?;
        i64::from_str_radix(first, 16)
            .ok()
            .filter(|_| first == second)
    }

    /// The commit stands whether or not this works.
    fn write_copy(&mut self) {
        if self.copy.is_none() {
            let mut options = OpenOptions::new();
            options.write(true).create(true).truncate(false).mode(0o600);
            self.copy = options.open(&self.path).ok();
        }
        if let Some(copy) = &self.copy {
            let text = format!("{0:016x} {0:016x}\n", self.commits);
            let _ = copy.write_all_at(text.as_bytes(), 0);
        }
    }
}

fn keep(log: &Path, store: &Path) -> io::Result<PathBuf> {
    let tag = hex::encode(crate::sys::random::<4>());
    let kept = files::with_suffix(store, &format!("{DAMAGED_LOG_SUFFIX}{tag}"));
    let copy = || match fs::read(log) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => files::create_private(&kept, b""),
        bytes => files::create_private(&kept, &bytes?),
    };
    copy().map_err(|error| {
        let log = log.display();
        io::Error::other(format!(
            "{log} is damaged, and no copy of it can be kept ({error}); move it away, or free some space"
        ))
    })?;
    Ok(kept)
}
