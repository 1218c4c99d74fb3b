//! A node's settings, and the TOML file that can hold them.
//!
//! A new setting is a field of [`Config`] with its default; a new section is a field whose type
//! also says `deny_unknown_fields`. The binary lays flags and variables over the result.

mod forward;
pub(crate) mod sections;
mod seed;

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Result, bail};
use ringdns_core::Name;
use serde::de::{self, Deserialize, Deserializer};
use tracing::level_filters::LevelFilter;

use crate::model::Registration;
pub use forward::{Clients, Upstream};
use sections::{AllowTransfer, AllowUpdate, Follow, Notify, TsigClock};
pub use seed::Seed;

pub(crate) const DEFAULT_PEER_PORT: u16 = 7653;
pub(crate) const DEFAULT_PEER: SocketAddr = SocketAddr::new(
    std::net::IpAddr::V6(Ipv6Addr::UNSPECIFIED),
    DEFAULT_PEER_PORT,
);
pub(crate) const DEFAULT_HTTP: SocketAddr = loopback(8053);
const DEFAULT_DNS: SocketAddr = loopback(5300);
const MAX_THREADS: usize = 1024;

const fn loopback(port: u16) -> SocketAddr {
    SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), port)
}

/// Keys are spelled as the flags are. `None` stands for a default that depends on the machine.
#[derive(Debug, Clone, PartialEq, serde::Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Config {
    pub data: Option<PathBuf>,
    #[serde(alias = "zones", deserialize_with = "one_or_many")]
    pub zone: Vec<ZoneName>,
    pub name: Option<NodeName>,
    #[serde(deserialize_with = "one_or_many")]
    pub dns: Vec<SocketAddr>,
    pub peer: Option<SocketAddr>,
    pub http: Option<SocketAddr>,
    #[serde(alias = "http_host", deserialize_with = "one_or_many")]
    pub http_host: Vec<String>,
    #[serde(deserialize_with = "one_or_many")]
    pub join: Vec<Seed>,
    #[serde(alias = "key_file")]
    pub key_file: Option<PathBuf>,
    #[serde(alias = "admin_key")]
    #[serde(deserialize_with = "deserialize_admin_key")]
    pub admin_key: Option<ringdns_core::AdminKey>,
    pub replicas: Replicas,
    /// The longest that a name held elsewhere is answered from the cache, whatever its TTL.
    #[serde(alias = "lookup_cache_seconds")]
    pub lookup_cache_seconds: u32,
    pub threads: Option<NonZeroUsize>,
    #[serde(alias = "no_discovery")]
    pub no_discovery: bool,
    /// The addresses for the node record, in place of the host's own.
    #[serde(deserialize_with = "one_or_many")]
    pub advertise: Vec<std::net::IpAddr>,
    pub profile: Profile,
    pub register: Vec<Registration>,
    pub log: LogLevel,
    #[serde(alias = "rate_limit")]
    pub rate_limit: Option<u32>,
    #[serde(alias = "max_tcp_connections")]
    pub max_tcp_connections: Option<NonZeroUsize>,
    #[serde(deserialize_with = "one_or_many")]
    pub forward: Vec<Upstream>,
    #[serde(alias = "forward_allow", deserialize_with = "one_or_many")]
    pub forward_allow: Vec<Clients>,
    #[serde(alias = "forward_cache_mib")]
    pub forward_cache_mib: Option<u16>,
    #[serde(alias = "forward_stale_seconds")]
    pub forward_stale_seconds: Option<u32>,
    #[serde(alias = "tsig_key_file", deserialize_with = "one_or_many")]
    pub tsig_key_file: Vec<PathBuf>,
    #[serde(alias = "tsig_clock")]
    pub tsig_clock: TsigClock,
    /// Whether a secondary may be sent only what changed.
    pub ixfr: bool,
    #[serde(alias = "allow_update")]
    pub allow_update: Vec<AllowUpdate>,
    #[serde(alias = "allow_transfer")]
    pub allow_transfer: Vec<AllowTransfer>,
    pub notify: Vec<Notify>,
    pub follow: Vec<Follow>,
}

impl Default for Config {
    fn default() -> Self {
        let zone = Name::from_dotted("mesh.internal").expect("the default zone is a valid name");
        Self {
            data: None,
            zone: vec![ZoneName(zone)],
            name: None,
            dns: vec![DEFAULT_DNS],
            peer: None,
            http: None,
            http_host: Vec::new(),
            join: Vec::new(),
            key_file: None,
            admin_key: None,
            replicas: Replicas::All,
            lookup_cache_seconds: 2,
            threads: None,
            no_discovery: false,
            advertise: Vec::new(),
            profile: Profile::Lan,
            register: Vec::new(),
            log: LogLevel(LevelFilter::INFO),
            rate_limit: None,
            max_tcp_connections: None,
            forward: Vec::new(),
            forward_allow: Vec::new(),
            forward_cache_mib: None,
            forward_stale_seconds: None,
            tsig_key_file: Vec::new(),
            tsig_clock: TsigClock::default(),
            ixfr: true,
            allow_update: Vec::new(),
            allow_transfer: Vec::new(),
            notify: Vec::new(),
            follow: Vec::new(),
        }
    }
}

impl Config {
    pub(crate) fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        self.data
            .iter_mut()
            .chain(&mut self.key_file)
            .chain(&mut self.tsig_key_file)
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.zone.is_empty() {
            bail!("`zone` is empty: name at least one zone");
        }
        if self.dns.is_empty() {
            bail!("`dns` is empty: give at least one address to answer on");
        }
        let is_paired = !self.follow.is_empty() || !self.notify.is_empty();
        if is_paired && self.replicas != Replicas::All {
            bail!(
                "[[follow]] and [[notify]] deal in whole zones, so they need `replicas = \"all\"`"
            );
        }
        if let Some(threads) = self.threads.filter(|threads| threads.get() > MAX_THREADS) {
            bail!("`threads` is {threads}, and may be at most {MAX_THREADS}");
        }
        Ok(())
    }
}

fn deserialize_admin_key<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<ringdns_core::AdminKey>, D::Error> {
    let key = String::deserialize(deserializer)?.parse();
    key.map(Some).map_err(de::Error::custom)
}

/// A list, or its only member without the brackets.
pub(crate) fn one_or_many<'de, D, T>(deserializer: D) -> Result<Vec<T>, D::Error>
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

/// Lets a setting that parses from a flag's text be read from a TOML string in the same way.
macro_rules! deserialize_from_str {
    ($($setting:ty),+) => {$(
        impl<'de> Deserialize<'de> for $setting {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
            }
        }
    )+};
}

deserialize_from_str!(LogLevel, NodeName, Profile, Seed, ZoneName);
deserialize_from_str!(Clients, Upstream);

/// The apex of a zone, with or without its last dot.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ZoneName(pub Name);

impl FromStr for ZoneName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let apex = ringdns_dns::text::parse_name(text, &Name::root());
        apex.map(Self).map_err(|error| error.to_string())
    }
}

/// What a node is called: one host-name label (RFC 1123 section 2.1).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NodeName(String);

impl NodeName {
    /// The first label of the machine's host name.
    pub(crate) fn of_this_host() -> Self {
        Self::of_host(&gethostname::gethostname().to_string_lossy())
    }

    /// Host names may hold almost anything. Punctuation becomes hyphens, and Unicode punycode.
    fn of_host(host: &str) -> Self {
        let first = host.split('.').find(|label| !label.is_empty());
        let first = first.unwrap_or_default().replace(['\'', '\u{2019}'], "");
        let words = first.split(|c: char| !c.is_alphanumeric() && c != '-');
        let label = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");
        let legal = |chars: usize| {
            let cut: String = label.trim_matches('-').chars().take(chars).collect();
            let name = ringdns_dns::text::parse_name(cut.trim_end_matches('-'), &Name::root());
            name.ok()?.to_string().trim_end_matches('.').parse().ok()
        };
        let longest = (1..=63).rev().find_map(legal);
        longest.unwrap_or_else(|| Self("node".into()))
    }
}

impl FromStr for NodeName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
        let hyphen_at_end = text.starts_with('-') || text.ends_with('-');
        if (1..=63).contains(&text.len()) && text.bytes().all(allowed) && !hyphen_at_end {
            return Ok(Self(text.to_ascii_lowercase()));
        }
        Err(format!(
            "{text:?} is not a node name: use 1 to 63 letters, digits and inner hyphens"
        ))
    }
}

impl fmt::Display for NodeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The kind of link that the protocol's timing is made for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    Lan,
    Radio,
}

impl Profile {
    pub(crate) fn protocol(self) -> ringdns_core::Config {
        match self {
            Self::Lan => ringdns_core::Config::default(),
            Self::Radio => ringdns_core::Config::radio(),
        }
    }
}

impl FromStr for Profile {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "lan" => Ok(Self::Lan),
            "radio" => Ok(Self::Radio),
            _ => Err(format!("{text:?} is not a profile: use `lan` or `radio`")),
        }
    }
}

/// The least severe messages that are logged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LogLevel(pub LevelFilter);

impl FromStr for LogLevel {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let level = text.parse().map(Self);
        level.map_err(|_| format!("{text:?} is not one of off, error, warn, info and debug"))
    }
}

/// How many nodes hold each name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Replicas {
    All,
    Count(u8),
}

impl FromStr for Replicas {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const MAX: u8 = ringdns_core::Replicas::MAX;
        match text.parse() {
            _ if text == "all" => Ok(Self::All),
            Ok(count @ 1..=MAX) => Ok(Self::Count(count)),
            _ => Err(format!(
                "{text:?} is not a count of replicas: use `all`, or a number from 1 to {MAX}"
            )),
        }
    }
}

impl From<Replicas> for ringdns_core::Replicas {
    fn from(replicas: Replicas) -> Self {
        match replicas {
            Replicas::All => Self::All,
            Replicas::Count(count) => Self::Count(count),
        }
    }
}

impl<'de> Deserialize<'de> for Replicas {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text,
            other => other.to_string(),
        };
        text.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_host_name_becomes_a_legal_label() {
        for (host, label) in [
            ("Pi-4.local", "pi-4"),
            ("Ann's MacBook Pro (2)", "anns-macbook-pro-2"),
            ("_field__kit-", "field-kit"),
            ("B\u{fc}ro", "xn--bro-hoa"),
            ("(none)", "none"),
            ("", "node"),
            (&"a".repeat(64), &"a".repeat(63)),
        ] {
            assert_eq!(NodeName::of_host(host).0, label);
        }
    }
}
