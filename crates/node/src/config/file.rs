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

/// Reads a list, or its only member without the brackets.
pub(super) fn one_or_many<'de, D, T>(deserializer: D) -> Result<Vec<T>, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de>,
{
    struct OneOrMany<T>(std::marker::PhantomData<T>);

    impl<'de, T: Deserialize<'de>> de::Visitor<'de> for OneOrMany<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a string or a list of strings")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
            T::deserialize(de::value::StrDeserializer::new(text)).map(|one| vec![one])
        }

        fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Vec<T>, A::Error> {
            Vec::deserialize(de::value::SeqAccessDeserializer::new(list))
        }
    }

    deserializer.deserialize_any(OneOrMany(std::marker::PhantomData))
}
