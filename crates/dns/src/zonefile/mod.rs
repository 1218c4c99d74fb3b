//! Zone files and hosts files as people have them, and the sorted export.

mod encoding;
mod export;
mod generate;
mod hosts;
mod master;
mod rrsets;
#[cfg(test)]
pub(crate) mod tests;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use ringdns_core::{Name, Record};

pub use encoding::decode_text;
pub use export::{export, unsorted_text};

use crate::text::TextError;

/// The most text that one import reads, over all its files.
pub const MAX_TEXT_BYTES: usize = 1 << 30;
pub(crate) const MAX_RECORDS: usize = 10_000_000;
/// The most bytes of names and data in one import. `$GENERATE` and `$ORIGIN` can make far more than
/// was read.
pub(crate) const MAX_RECORD_BYTES: usize = 1 << 30;
/// The TTL for hosts files, and for zone files that give none at all.
const FALLBACK_TTL: u32 = 300;
const MAX_WARNINGS: usize = 20;

/// A fault in a file, or a warning about it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub struct Error {
    pub file: PathBuf,
    /// From 1. `None` if the file as a whole is at fault.
    pub line: Option<u32>,
    pub cause: String,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.file.display(), self.cause)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Zone,
    Hosts,
}

/// Given the file that has an `$INCLUDE` and the path written there, finds and reads that file.
pub type Include<'a> = dyn FnMut(&Path, &Path) -> io::Result<(PathBuf, Vec<u8>)> + 'a;

/// Gathers the records of one import: call [`Loader::read`] for each file, then [`Loader::finish`].
pub struct Loader {
    zone: Option<Name>,
    served: Vec<Name>,
    files: Vec<PathBuf>,
    records: Vec<(Record, Position)>,
    warnings: Vec<Error>,
    zone_guessed: bool,
    text_bytes: usize,
    record_bytes: usize,
    generated: u64,
}

/// What an import's files hold.
#[derive(Debug)]
pub struct Loaded {
    /// Distinct, with one TTL for each RRset, and each name's records together, in order of type.
    pub records: Vec<Record>,
    /// The zones, served or new, in which the records lie.
    pub zones: BTreeSet<Name>,
    /// The first few things that the user should know.
    pub warnings: Vec<Error>,
    /// Some zone file did not say which zone it is for, so the first served zone was taken.
    zone_guessed: bool,
}

impl Loaded {
    /// Refuses to replace a zone that was only guessed, as another zone's file would then empty it.
    pub fn check_replaceable(&self) -> Result<(), &'static str> {
        if self.zone_guessed
            && self
                .records
                .iter()
                .any(|record| record.rtype == crate::wire::SOA)
        {
            return Err("a file does not say which zone it is for, so --replace needs --zone");
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Copy)]
struct Position {
    file: u32,
    line: u32,
}

impl Loader {
    /// Relative names go into `zone`, or else into the first of the `served` zones.
    pub fn new(zone: Option<Name>, served: Vec<Name>) -> Self {
        Self {
            zone,
            served,
            files: Vec::new(),
            records: Vec::new(),
            warnings: Vec::new(),
            zone_guessed: false,
            text_bytes: 0,
            record_bytes: 0,
            generated: 0,
        }
    }

    /// Reads one file. Without a `format`, its first entry decides.
    pub fn read(
        &mut self,
        path: &Path,
        bytes: &[u8],
        format: Option<Format>,
        include: &mut Include,
    ) -> Result<(), Error> {
        let (file, text) = self.open(path, bytes)?;
        let records_before = self.records.len();
        match format.unwrap_or_else(|| hosts::detect(&text)) {
            Format::Zone => master::read(self, file, &text, include)?,
            Format::Hosts => hosts::read(self, file, &text)?,
        }
        if self.records.len() == records_before {
            return Err(file_error(path, "it holds no records".into()));
        }
        Ok(())
    }

    fn open<'a>(
        &mut self,
        path: &Path,
        bytes: &'a [u8],
    ) -> Result<(u32, std::borrow::Cow<'a, [u8]>), Error> {
        self.text_bytes += bytes.len();
        if self.text_bytes > MAX_TEXT_BYTES {
            let cause = format!("one import may read at most {} MiB", MAX_TEXT_BYTES >> 20);
            return Err(file_error(path, cause));
        }
        let text = encoding::decode(bytes).map_err(|cause| file_error(path, cause))?;
        self.files.push(path.into());
        Ok((self.files.len() as u32 - 1, text))
    }

    fn default_origin(&self) -> Name {
        let zone = self.zone.as_ref().or(self.served.first());
        zone.cloned().unwrap_or_else(Name::root)
    }

    fn push(&mut self, record: Record, position: Position) -> Result<(), TextError> {
        self.record_bytes += record.name.as_wire().len() + record.rdata.len();
        if self.records.len() == MAX_RECORDS || self.record_bytes > MAX_RECORD_BYTES {
            return Err(TextError(format!(
                "one import may hold at most {MAX_RECORDS} records and {} MiB of data",
                MAX_RECORD_BYTES >> 20
            )));
        }
        self.records.push((record, position));
        Ok(())
    }

    fn error(&self, position: Position, cause: impl fmt::Display) -> Error {
        Error {
            file: self.files[position.file as usize].clone(),
            line: Some(position.line),
            cause: cause.to_string(),
        }
    }

    fn warn(&mut self, position: Position, cause: impl fmt::Display) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(self.error(position, cause));
        }
    }
}

fn file_error(path: &Path, cause: String) -> Error {
    Error {
        file: path.into(),
        line: None,
        cause,
    }
}

/// The [`Include`] for text that does not come from a file system.
pub fn refuse_include(_: &Path, _: &Path) -> io::Result<(PathBuf, Vec<u8>)> {
    Err(io::Error::other("only `ringdns import` reads files"))
}

/// The records of one zone file with no `$INCLUDE`, as written: nothing is checked across them.
pub fn parse(path: &str, bytes: &[u8], origin: &Name) -> Result<Vec<Record>, Error> {
    let mut loader = Loader::new(Some(origin.clone()), Vec::new());
    loader.read(
        path.as_ref(),
        bytes,
        Some(Format::Zone),
        &mut refuse_include,
    )?;
    Ok(loader
        .records
        .into_iter()
        .map(|(record, _)| record)
        .collect())
}
