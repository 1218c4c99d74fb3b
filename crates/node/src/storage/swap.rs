//! Replacing all of a data folder's files, so that a crash never leaves a mix of old and new.
//!
//! The new files wait in a folder inside it, whose name says how far the swap has come. Whoever
//! next locks the data folder finishes a swap that has begun.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use crate::sys::{files, random};

/// While it is being filled. It can be thrown away.
const STAGING: &str = "restoring";
/// While the old files are moved into it.
const CLEARING: &str = "restoring-clearing";
/// While the new files are moved out of it.
const PLACING: &str = "restoring-placing";
const OLD: &str = "replaced";

fn is_folder(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|it| it.is_dir())
}

fn make(path: &Path) -> io::Result<()> {
    DirBuilder::new().mode(0o700).create(path)
}

fn sync(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

/// The new files of a swap that has not begun. They are deleted when this is dropped.
pub(super) struct Staging {
    pub path: PathBuf,
}

impl Staging {
    pub fn make(folder: &Path) -> io::Result<Self> {
        let path = folder.join(STAGING);
        make(&path).map(|()| Self { path })
    }

    /// From here on the swap will be finished, now or later.
    pub fn begin(self, folder: &Path) -> io::Result<()> {
        for entry in fs::read_dir(&self.path)? {
            files::give_to_owner(&entry?.path(), folder);
        }
        files::give_to_owner(&self.path, folder);
        sync(&self.path)?;
        fs::rename(&self.path, folder.join(CLEARING))?;
        sync(folder)
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.path);
    }
}

/// Finishes a swap of the files with these names if one has begun, and otherwise discards what was
/// staged. Returns where the old files are, if there were any.
pub(super) fn finish(folder: &Path, names: &[&str]) -> io::Result<Option<PathBuf>> {
    let move_all = |from: &Path, to: &Path| {
        for name in names
            .iter()
            .filter(|it| from.join(it).symlink_metadata().is_ok())
        {
            fs::rename(from.join(name), to.join(name))?;
        }
        sync(to).and(sync(from))
    };
    let _ = fs::remove_dir_all(folder.join(STAGING));
    let (clearing, placing) = (folder.join(CLEARING), folder.join(PLACING));
    if is_folder(&clearing) {
        let old = clearing.join(OLD);
        if !is_folder(&old) {
            make(&old)?;
            files::give_to_owner(&old, folder);
        }
        move_all(folder, &old)?;
        fs::rename(&clearing, &placing)?;
        sync(folder)?;
    }
    if !is_folder(&placing) {
        return Ok(None);
    }
    move_all(&placing, folder)?;
    let (old, mut aside) = (placing.join(OLD), None);
    if fs::read_dir(&old).is_ok_and(|mut entries| entries.next().is_some()) {
        let name = format!("{OLD}-{}", hex::encode(random::<4>()));
        fs::rename(&old, aside.insert(folder.join(name)))?;
    }
    fs::remove_dir_all(&placing)?;
    sync(folder).map(|()| aside)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_swap_that_was_cut_off_at_any_step_ends_with_only_old_or_only_new_files() {
        const NAMES: [&str; 3] = ["both", "old", "new"];
        let steps = [
            ("restoring", "restoring-clearing"),
            ("both", "restoring-clearing/replaced/both"),
            ("old", "restoring-clearing/replaced/old"),
            ("restoring-clearing", "restoring-placing"),
            ("restoring-placing/both", "both"),
            ("restoring-placing/new", "new"),
            ("restoring-placing/replaced", "replaced-0"),
        ];
        for done in 0..=steps.len() {
            let folder = tempfile::tempdir().unwrap();
            let path = |name: &str| folder.path().join(name);
            fs::create_dir_all(path("restoring/replaced")).unwrap();
            for (name, text) in [
                ("both", "1"),
                ("old", "1"),
                ("restoring/both", "2"),
                ("restoring/new", "2"),
            ] {
                fs::write(path(name), text).unwrap();
            }
            for (from, to) in &steps[..done] {
                fs::rename(path(from), path(to)).unwrap();
            }
            finish(folder.path(), &NAMES).unwrap();
            let found = NAMES.map(|name| fs::read_to_string(path(name)).unwrap_or_default());
            let expected = if done == 0 {
                ["1", "1", ""]
            } else {
                ["2", "", "2"]
            };
            assert_eq!(found, expected, "after {done} steps");
            let entries = fs::read_dir(folder.path()).unwrap().count();
            assert_eq!(entries, if done == 0 { 2 } else { 3 }, "after {done} steps");
        }
    }
}
