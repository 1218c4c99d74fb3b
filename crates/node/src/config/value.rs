//! How the value of a setting is read from a flag, from the config file, and from its default.

use std::ffi::OsStr;
use std::fmt::Debug;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::builder::{BoolishValueParser, TypedValueParser, ValueParser};
use clap::error::ErrorKind;
use clap::{Arg, ArgMatches, value_parser};
use ringdns_core::AdminKey;
use serde::de::{self, Deserialize, DeserializeOwned, Deserializer};

use super::list::one_or_many;
use super::{Clients, LogLevel, NodeName, Profile, Replicas, Seed, TsigClock, Upstream, ZoneName};

/// A single value. A setting's type is a scalar, an `Option` of one, or a `Vec` of them.
pub(super) trait Scalar:
    FromStr<Err: Debug> + DeserializeOwned + Clone + Send + Sync + 'static
{
    fn parser() -> ValueParser;

    fn resolve_path(&mut self, _folder: &Path) {}
}

/// Scalars that a flag gives as text for `FromStr`, and the file in a form of their own.
macro_rules! scalars {
    ($($type:ty),+) => {$(
        impl Scalar for $type {
            fn parser() -> ValueParser {
                value_parser!($type).into()
            }
        }
    )+};
}

/// Scalars that the file gives as a string with the same text as a flag.
macro_rules! text_scalars {
    ($($type:ty),+) => {$(
        scalars!($type);

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
            }
        }
    )+};
}

scalars!(u16, u32, NonZeroUsize, String, IpAddr, SocketAddr);
scalars!(Replicas, TsigClock);
text_scalars!(
    Clients, LogLevel, NodeName, Profile, Seed, Upstream, ZoneName
);

impl Scalar for bool {
    fn parser() -> ValueParser {
        BoolishValueParser::new().into()
    }
}

impl Scalar for PathBuf {
    fn parser() -> ValueParser {
        ValueParser::path_buf()
    }

    fn resolve_path(&mut self, folder: &Path) {
        *self = folder.join(&self);
    }
}

/// The type of a setting that has a flag.
pub(super) trait Value: Sized {
    const IS_REPEATABLE: bool = false;

    fn add_parser(flag: Arg) -> Arg;
    /// `None` if neither the flag nor its variable was given.
    fn from_flag(matches: &ArgMatches, id: &str) -> Option<Self>;
    fn from_file<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error>;
    /// Parses the default in a declaration. It panics if that is not valid.
    fn from_default(text: &'static str) -> Self;
    fn resolve_paths(&mut self, _folder: &Path) {}
}

impl<T: Scalar> Value for T {
    fn add_parser(flag: Arg) -> Arg {
        flag.value_parser(T::parser())
    }

    fn from_flag(matches: &ArgMatches, id: &str) -> Option<Self> {
        matches.get_one(id).cloned()
    }

    fn from_file<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer)
    }

    fn from_default(text: &'static str) -> Self {
        text.parse().expect("a declared default is valid")
    }

    fn resolve_paths(&mut self, folder: &Path) {
        self.resolve_path(folder);
    }
}

impl<T: Value> Value for Option<T> {
    fn add_parser(flag: Arg) -> Arg {
        T::add_parser(flag)
    }

    fn from_flag(matches: &ArgMatches, id: &str) -> Option<Self> {
        T::from_flag(matches, id).map(Some)
    }

    fn from_file<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::from_file(deserializer).map(Some)
    }

    fn from_default(text: &'static str) -> Self {
        Some(T::from_default(text))
    }

    fn resolve_paths(&mut self, folder: &Path) {
        self.iter_mut().for_each(|it| it.resolve_paths(folder));
    }
}

impl<T: Scalar> Value for Vec<T> {
    const IS_REPEATABLE: bool = true;

    fn add_parser(flag: Arg) -> Arg {
        T::add_parser(flag)
    }

    fn from_flag(matches: &ArgMatches, id: &str) -> Option<Self> {
        Some(matches.get_many(id)?.cloned().collect())
    }

    fn from_file<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        one_or_many(deserializer)
    }

    fn from_default(text: &'static str) -> Self {
        text.split(',').map(T::from_default).collect()
    }

    fn resolve_paths(&mut self, folder: &Path) {
        self.iter_mut().for_each(|it| it.resolve_path(folder));
    }
}

/// A user may give the private key by mistake, so neither an error nor the help shows the value.
impl Value for AdminKey {
    fn add_parser(flag: Arg) -> Arg {
        flag.value_parser(AdminKeyParser).hide_env_values(true)
    }

    fn from_flag(matches: &ArgMatches, id: &str) -> Option<Self> {
        matches.get_one(id).copied()
    }

    fn from_file<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let key = String::deserialize(deserializer)?.parse();
        key.map_err(de::Error::custom)
    }

    fn from_default(text: &'static str) -> Self {
        text.parse().expect("a declared default is valid")
    }
}

/// Parses a public key. Unlike clap's own parsers, it does not quote a wrong value.
#[derive(Clone)]
struct AdminKeyParser;

impl TypedValueParser for AdminKeyParser {
    type Value = AdminKey;

    fn parse_ref(
        &self,
        _: &clap::Command,
        _: Option<&Arg>,
        value: &OsStr,
    ) -> Result<AdminKey, clap::Error> {
        value.to_string_lossy().parse().map_err(|cause| {
            let message = format!("--admin-key: {cause}\n");
            clap::Error::raw(ErrorKind::ValueValidation, message)
        })
    }
}

/// Lets serde read a [`Value`].
pub(super) struct FileValue<V>(pub(super) V);

impl<'de, V: Value> Deserialize<'de> for FileValue<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        V::from_file(deserializer).map(Self)
    }
}
