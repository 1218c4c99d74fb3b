//! Released items that the daemon itself no longer uses.
//!
//! Programs may build the released `Config` field by field, so it can never gain one. It stays as
//! it was, and is converted to the daemon's own, which grows with each new setting.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use ringdns_core::AdminKey;
use serde::de::{Deserialize, Deserializer, Error};

use crate::config::sections::{AllowTransfer, AllowUpdate, Follow, Notify};
use crate::config::{
    self, Clients, LogLevel, NodeName, Profile, Replicas, Seed, TsigClock, Upstream, ZoneName,
};
use crate::diagnosis::{self, Finding, Request};
use crate::model::Registration;

macro_rules! released_config {
    ($($field:ident: $type:ty,)+) => {
        /// The settings of release 0.1.0. Each field is the setting of that name in the manual.
        #[derive(Debug, Clone, PartialEq)]
        pub struct Config {
            $(pub $field: $type,)+
        }

        impl Config {
            fn of(all: &config::Config) -> Self {
                Self { $($field: all.$field.clone(),)+ }
            }

            /// These settings, with the defaults of those that came later.
            fn completed(&self) -> config::Config {
                let mut all = config::Config::default();
                $(all.$field.clone_from(&self.$field);)+
                all
            }
        }
    };
}

released_config! {
    data: Option<PathBuf>,
    zone: Vec<ZoneName>,
    name: Option<NodeName>,
    dns: Vec<SocketAddr>,
    peer: Option<SocketAddr>,
    http: Option<SocketAddr>,
    http_host: Vec<String>,
    join: Vec<Seed>,
    key_file: Option<PathBuf>,
    admin_key: Option<AdminKey>,
    replicas: Replicas,
    lookup_cache_seconds: u32,
    threads: Option<NonZeroUsize>,
    no_discovery: bool,
    advertise: Vec<IpAddr>,
    profile: Profile,
    register: Vec<Registration>,
    log: LogLevel,
    rate_limit: Option<u32>,
    max_tcp_connections: Option<NonZeroUsize>,
    forward: Vec<Upstream>,
    forward_allow: Vec<Clients>,
    forward_cache_mib: Option<u16>,
    forward_stale_seconds: Option<u32>,
    tsig_key_file: Vec<PathBuf>,
    tsig_clock: TsigClock,
    ixfr: bool,
    allow_update: Vec<AllowUpdate>,
    allow_transfer: Vec<AllowTransfer>,
    notify: Vec<Notify>,
    follow: Vec<Follow>,
}

impl Config {
    /// Reads a TOML file. Relative paths in it start at the file's own folder.
    pub fn load(path: &Path) -> Result<Self> {
        Self::of_whole(&config::Config::load(path)?)
    }

    /// Refuses a later setting, which would otherwise be dropped without a word.
    fn of_whole(all: &config::Config) -> Result<Self> {
        let released = Self::of(all);
        ensure!(
            released.completed() == *all,
            "the config has a setting that came after release 0.1.0; run it with `ringdns serve`"
        );
        Ok(released)
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::of(&config::Config::default())
    }
}

impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::of_whole(&config::Config::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}

/// Runs a node until SIGTERM or SIGINT.
pub fn run(config: &Config) -> Result<()> {
    crate::daemon::run(&config.completed())
}

/// Checks the settings and the files that they name. Opens no port, and changes nothing.
pub fn check_settings(config: &Config) -> Result<()> {
    diagnosis::check_settings(&config.completed())
}

/// Examines a stopped node. Binds its peer port for some seconds, to test the paths from there.
pub fn examine_stopped(config: &Config, request: &Request) -> Result<Vec<Finding>> {
    diagnosis::examine_stopped(&config.completed(), request)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_released_config_reads_a_file_and_reaches_the_daemons_checks() {
        let mut config: Config = toml::from_str("zones = 'a.test'\nthreads = 2").unwrap();
        assert_eq!(config.zone, ["a.test".parse().unwrap()]);
        assert_eq!(config.dns, Config::default().dns);
        check_settings(&config).unwrap();
        config.threads = NonZeroUsize::new(5000);
        assert!(run(&config).unwrap_err().to_string().contains("`threads`"));
    }
}
