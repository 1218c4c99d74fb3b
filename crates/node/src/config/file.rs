//! The settings as the keys of a TOML file.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer};

use super::Config;
use super::declare::Setting;
use super::settings::SETTINGS;

impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(FileVisitor)
    }
}

struct FileVisitor;

impl<'de> de::Visitor<'de> for FileVisitor {
    type Value = Config;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table of settings")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut file: A) -> Result<Config, A::Error> {
        let (mut config, mut seen) = (Config::default(), Vec::new());
        while let Some(Key(setting)) = file.next_key()? {
            // TOML itself refuses a repeated key, but not one setting in two spellings.
            if seen.contains(&setting.field) {
                return Err(de::Error::duplicate_field(&setting.key));
            }
            seen.push(setting.field);
            config.read_field(setting, &mut file)?;
        }
        Ok(config)
    }
}

/// The setting that a key names, with hyphens, with underscores, or by its alias.
struct Key(&'static Setting);

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let key = String::deserialize(deserializer)?;
        let is_named = |it: &&Setting| it.key == key || it.field == key || it.alias == Some(&key);
        SETTINGS.iter().find(is_named).map(Self).ok_or_else(|| {
            let known = Vec::from_iter(SETTINGS.iter().map(|it| it.key.as_str())).join("`, `");
            de::Error::custom(format!("unknown field `{key}`, expected one of `{known}`"))
        })
    }
}
