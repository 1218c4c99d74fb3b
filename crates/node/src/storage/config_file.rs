//! Reading the config file.

use std::path::Path;

use anyhow::{Context, Result};

use crate::config::Config;
use crate::sys::files::read_text;

impl Config {
    /// Reads a TOML file. Relative paths in it start at the file's own folder.
    pub fn load(path: &Path) -> Result<Self> {
        let mut config: Self = toml::from_str(&read_text(path)?)
            .with_context(|| format!("the config file {} is not valid", path.display()))?;
        config.resolve_paths(path.parent().unwrap_or(Path::new("")));
        Ok(config)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(bytes: &[u8]) -> Result<Config> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("ringdns.toml");
        std::fs::write(&path, bytes).unwrap();
        Config::load(&path)
    }

    #[test]
    fn an_empty_file_gives_the_defaults() {
        assert_eq!(load(b"").unwrap(), Config::default());
    }

    #[test]
    fn files_saved_on_windows_read_the_same() {
        let clean =
            "# caf\u{e9}\nzone = 'a.test'\njoin = ['seed', '[::1]:7']\nno_discovery = true\n";
        let expected = load(clean.as_bytes()).unwrap();
        assert_eq!(expected.zone, ["a.test.".parse().unwrap()]);
        assert_eq!(expected.join.len(), 2);
        assert!(expected.no_discovery);

        let marked = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
        let wide: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(load(marked.as_bytes()).unwrap(), expected);
        assert_eq!(load(&wide).unwrap(), expected);
    }

    #[test]
    fn mistakes_are_named_with_their_line() {
        for (line, cause) in [
            ("jion = 'a'", "unknown field `jion`"),
            ("dns = ['127.0.0.1']", "socket address"),
            ("replicas = 9", "a number from 1 to 8"),
            ("name = 'a.b'", "not a node name"),
            ("threads = 0", "nonzero"),
        ] {
            let error = format!("{:#}", load(format!("\n{line}").as_bytes()).unwrap_err());
            assert!(error.contains(cause) && error.contains("line 2"), "{error}");
        }
    }

    #[test]
    fn one_setting_in_two_spellings_is_refused() {
        let error = load(b"key-file = 'a'\nkey_file = 'b'").unwrap_err();
        assert!(format!("{error:#}").contains("duplicate field `key-file`"));
    }

    #[test]
    fn relative_paths_start_at_the_file() {
        let config = load(b"data = 'state'\nkey-file = '/etc/key'").unwrap();
        assert!(config.data.unwrap().starts_with(std::env::temp_dir()));
        assert_eq!(config.key_file.unwrap(), Path::new("/etc/key"));
    }
}
