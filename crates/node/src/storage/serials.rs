//! The file that remembers which serial the node last served for each zone.
//!
//! A mark is overwritten in place before it is served, so it outlasts any end of the process, and
//! costs a flash disk one page whenever the system writes back. It is synced only when the stored
//! writes would not give the serial again, and at a stop. The file is no part of the store or of a
//! backup, so it also outlasts the loss of the one and a restore of the other.

use std::collections::{BTreeMap, HashMap};
use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use ringdns_agent::MAX_SERIAL_MARKS;
use ringdns_core::Name;
use ringdns_dns::internal::SerialMark;

use crate::sys::files;

pub(crate) const FILE: &str = "serials";
const HASH_BYTES: usize = 4;
/// A slot is the length of the apex's name, the name, the mark, and a hash of those.
const MAX_SLOT_BYTES: usize = 1 + 255 + SerialMark::BYTES + HASH_BYTES;

pub(crate) struct SerialFile {
    path: PathBuf,
    file: Option<File>,
    offsets: HashMap<Name, u64>,
    /// Where the next new zone goes.
    end: u64,
    /// The marks that the disk has refused so far.
    unwritten: BTreeMap<Name, SerialMark>,
    is_synced: bool,
    is_failing: bool,
}

impl SerialFile {
    /// Returns the marks too. Any that cannot be read are left out, as a node can serve without.
    pub(crate) fn open(folder: &Path) -> (Self, Vec<(Name, SerialMark)>) {
        let (path, mut bytes) = (folder.join(FILE), Vec::new());
        let limit = (MAX_SERIAL_MARKS * MAX_SLOT_BYTES) as u64;
        let read = File::open(&path).and_then(|file| file.take(limit).read_to_end(&mut bytes));
        if let Some(error) = read.err().filter(|it| it.kind() != io::ErrorKind::NotFound) {
            tracing::warn!("cannot read {}: {error}; serials may fall", path.display());
        }
        let (mut marks, mut offsets) = (BTreeMap::new(), HashMap::new());
        let (mut offset, mut end, mut is_damaged) = (0, 0, false);
        while let Some(&length) = bytes.get(offset) {
            let next = offset + 1 + usize::from(length) + SerialMark::BYTES + HASH_BYTES;
            if let Some((apex, mark)) = bytes.get(offset..next).and_then(decode) {
                offsets.insert(apex.clone(), offset as u64);
                marks.insert(apex, mark);
                end = next as u64;
            } else {
                is_damaged |= length != 0;
            }
            offset = next;
        }
        if is_damaged {
            tracing::warn!("{} is damaged; serials may fall", path.display());
        }
        let file = Self {
            path,
            file: None,
            offsets,
            end,
            unwritten: BTreeMap::new(),
            is_synced: false,
            is_failing: false,
        };
        (file, marks.into_iter().collect())
    }

    /// Writes marks, and any that failed before. The node serves them whether or not this works.
    pub(crate) fn save(&mut self, marks: &[(Name, SerialMark)], must_sync: bool) {
        self.unwritten.extend(marks.iter().cloned());
        let result = self.write(must_sync);
        if let Some(error) = result.as_ref().err().filter(|_| !self.is_failing) {
            let path = self.path.display();
            tracing::warn!("cannot write {path}: {error}; serials may fall at the next start");
        }
        self.is_failing = result.is_err();
    }

    fn write(&mut self, must_sync: bool) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            unopened => unopened.insert(open_for_writing(&self.path)?),
        };
        // A full disk has no room for a new zone, but the others are still overwritten.
        let mut result = Ok(());
        self.unwritten.retain(|apex, mark| {
            let (slot, known) = (encode(apex, *mark), self.offsets.get(apex).copied());
            if let Err(error) = file.write_all_at(&slot, known.unwrap_or(self.end)) {
                result = Err(error);
                return true;
            }
            if known.is_none() {
                self.offsets.insert(apex.clone(), self.end);
                self.end += slot.len() as u64;
            }
            self.is_synced = false;
            false
        });
        if must_sync && !self.is_synced {
            file.sync_data()?;
            self.is_synced = true;
        }
        result
    }
}

impl Drop for SerialFile {
    /// The next start may have other settings, under which the stored writes count for less.
    fn drop(&mut self) {
        self.save(&[], true);
    }
}

fn open_for_writing(path: &Path) -> io::Result<File> {
    let is_new = !path.try_exists()?;
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(false).mode(0o600);
    let file = options.open(path)?;
    if is_new {
        files::sync_folder_of(path)?;
    }
    Ok(file)
}

fn encode(apex: &Name, mark: SerialMark) -> Vec<u8> {
    let name = apex.as_wire();
    let mut slot = [&[name.len() as u8], name, &mark.to_bytes()].concat();
    let hash = blake3::hash(&slot);
    slot.extend(&hash.as_bytes()[..HASH_BYTES]);
    slot
}

fn decode(slot: &[u8]) -> Option<(Name, SerialMark)> {
    let (hashed, hash) = slot.split_last_chunk::<HASH_BYTES>()?;
    let (name, mark) = hashed.get(1..)?.split_last_chunk()?;
    let apex = Name::from_wire(name).ok()?;
    let is_sound = blake3::hash(hashed).as_bytes().starts_with(hash);
    is_sound.then(|| (apex, SerialMark::from_bytes(mark)))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn mark(apex: &str, serial: u64) -> (Name, SerialMark) {
        let checksum = 7;
        let apex = Name::from_dotted(apex).unwrap();
        (apex, SerialMark { serial, checksum })
    }

    /// As a run of the node. Returns the marks that it found.
    fn run(folder: &Path, marks: &[(Name, SerialMark)]) -> Vec<(Name, SerialMark)> {
        let (mut file, found) = SerialFile::open(folder);
        file.save(marks, false);
        found
    }

    #[test]
    fn a_zone_keeps_its_slot_from_run_to_run() {
        let folder = tempfile::tempdir().unwrap();
        let size = || fs::metadata(folder.path().join(FILE)).unwrap().len();
        assert_eq!(run(folder.path(), &[mark("a", 1), mark("b", 2)]), []);
        let size_before = size();
        run(folder.path(), &[mark("a", 1 << 40)]);
        assert_eq!(run(folder.path(), &[]), [mark("a", 1 << 40), mark("b", 2)]);
        assert_eq!(size(), size_before);
    }

    #[test]
    fn damage_never_gives_a_wrong_mark_and_the_file_stays_usable() {
        let folder = tempfile::tempdir().unwrap();
        let (path, marks) = (folder.path().join(FILE), [mark("a", 1), mark("b", 2)]);
        run(folder.path(), &marks);
        let sound = fs::read(&path).unwrap();
        for at in 0..sound.len() {
            let mut flipped = sound.clone();
            flipped[at] ^= 0x41;
            for damaged in [&flipped[..], &sound[..at]] {
                fs::write(&path, damaged).unwrap();
                let found = run(folder.path(), &marks);
                assert!(found.len() < 2 && found.iter().all(|it| marks.contains(it)));
                assert_eq!(run(folder.path(), &[]), marks, "at byte {at}");
            }
        }
    }

    #[test]
    fn a_mark_that_the_disk_refused_is_written_later() {
        let parent = tempfile::tempdir().unwrap();
        let folder = parent.path().join("late");
        let (mut file, _) = SerialFile::open(&folder);
        file.save(&[mark("a", 1)], true);
        fs::create_dir(&folder).unwrap();
        file.save(&[], false);
        assert_eq!(SerialFile::open(&folder).1, [mark("a", 1)]);
    }
}
