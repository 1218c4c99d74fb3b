//! Secret keys: 32 random bytes, kept in a file as 64 hex digits.

use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};

use ringdns_core::Administrator;

use crate::sys::{files, random};

/// Keeps an administrator's private key from being taken for the public one, or for a cluster key.
const ADMIN_PREFIX: &str = "ringdns-admin-secret-";

/// A secret key or token. It has no `Debug` or `Display`, so that it cannot slip into a log.
pub struct Secret(pub(crate) [u8; 32]);

impl Secret {
    pub fn generate() -> Self {
        Self(random())
    }

    /// The text of its key file.
    pub fn reveal(&self) -> String {
        format!("{}\n", hex::encode(self.0))
    }

    /// Writes a new file of mode 0600, and never replaces one.
    pub fn save_new(&self, path: &Path) -> Result<()> {
        save_new(path, &self.reveal())
    }

    /// Writes the key to a file, replacing it atomically.
    pub(crate) fn save(&self, path: &Path) -> Result<()> {
        let fill = |new: &Path| Ok(files::create_private(new, self.reveal().as_bytes())?);
        files::install(path, fill).with_context(|| format!("cannot write {}", path.display()))
    }

    /// Reads a key file. `way_out` tells the operator what to do if the file holds no key.
    pub fn load(path: &Path, way_out: &str) -> Result<Self> {
        let text = files::read_text(path).map_err(|error| anyhow!("{error:#}. {way_out}"))?;
        let secret = Self::parse(&text)
            .map_err(|cause| anyhow!("{} holds no key: {cause}. {way_out}", path.display()))?;
        if path.metadata()?.permissions().mode() & 0o007 != 0 {
            let path = path.display();
            tracing::warn!("other users can open the key in {path}: run `chmod 600 {path}`");
        }
        Ok(secret)
    }

    /// Reads 64 hex digits. The error never quotes the text, which may be most of a key.
    pub fn parse(text: &str) -> Result<Self, String> {
        // A power cut can leave zero bytes after a file's real end.
        let digits = text.trim_matches(|c: char| c.is_whitespace() || c == '\0');
        match digits.chars().count() {
            0 => Err("it is empty".into()),
            64 => hex::FromHex::from_hex(digits)
                .map(Self)
                .map_err(|_| "it has characters that are not hex digits".into()),
            count => Err(format!("it has {count} characters, not 64 hex digits")),
        }
    }
}

/// An administrator's private key.
pub struct AdminSecret(Secret);

impl AdminSecret {
    pub fn generate() -> Self {
        Self(Secret::generate())
    }

    /// Writes a new file of mode 0600, and never replaces one.
    pub fn save_new(&self, path: &Path) -> Result<()> {
        save_new(path, &format!("{ADMIN_PREFIX}{}", self.0.reveal()))
    }

    pub fn load(path: &Path) -> Result<Self> {
        let text = files::read_text(path)?;
        let digits = text.trim_start().strip_prefix(ADMIN_PREFIX);
        let digits = digits.ok_or("it is not the file that `ringdns admin keygen` wrote".into());
        digits.and_then(Secret::parse).map(Self).map_err(|cause| {
            let path = path.display();
            anyhow!("{path} holds no administrator's private key: {cause}")
        })
    }

    pub fn administrator(&self) -> Administrator {
        Administrator::new(&self.0.0)
    }
}

fn save_new(path: &Path, text: &str) -> Result<()> {
    match files::create_private(path, text.as_bytes()) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => bail!(
            "{} already exists, and may hold a key that is in use: choose another file",
            path.display()
        ),
        created => created
            .and_then(|()| files::sync_folder_of(path))
            .with_context(|| format!("cannot write {}", path.display())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_reads_the_same_however_it_was_saved() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        let secret = Secret::generate();
        let digits = hex::encode(secret.0);
        let marked = format!("\u{feff}{digits}\r\n");
        for saved in [
            digits.clone().into_bytes(),
            format!(" {}\n\n", digits.to_uppercase()).into_bytes(),
            format!("{digits}\n\0\0\0\0\0\0\0").into_bytes(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            marked.into_bytes(),
        ] {
            std::fs::write(&path, saved).unwrap();
            assert_eq!(Secret::load(&path, "").unwrap().0, secret.0);
        }
    }

    #[test]
    fn a_damaged_key_is_described_but_not_quoted() {
        let cause = |text: &str| Secret::parse(text).err().unwrap();
        assert_eq!(cause("\0\0\0"), "it is empty");
        assert_eq!(cause("c0ffee"), "it has 6 characters, not 64 hex digits");
        assert!(cause(&"z".repeat(64)).contains("not hex digits"));
    }
}
