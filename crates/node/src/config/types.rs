//! The small types that settings have, each with the syntax of its values.

use std::fmt;
use std::str::FromStr;

use ringdns_core::Name;
use ringdns_dns::exchange::ClockPolicy;
use serde::de::{self, Deserialize, Deserializer};
use tracing::level_filters::LevelFilter;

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

    /// Makes a legal label of any host name. Punctuation becomes hyphens, and Unicode punycode.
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

/// Whether a TSIG signature's time must match this host's clock.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TsigClock {
    #[default]
    Auto,
    Strict,
    Ignore,
}

impl From<TsigClock> for ClockPolicy {
    fn from(clock: TsigClock) -> Self {
        match clock {
            TsigClock::Auto => Self::Auto,
            TsigClock::Strict => Self::Strict,
            TsigClock::Ignore => Self::Ignore,
        }
    }
}

impl FromStr for TsigClock {
    type Err = de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(de::value::StrDeserializer::new(text))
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
