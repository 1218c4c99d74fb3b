//! The config sections for updates and transfers, and the keys that they name.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use ipnet::IpNet;
use ringdns_core::Name;
use ringdns_dns::exchange::{Action, ClockPolicy, Rule};
use ringdns_dns::text::parse_type;
use ringdns_dns::transfer::Credentials;
use ringdns_dns::tsig::{Key, parse_keys};
use serde::de::{self, Deserialize, Deserializer};

use crate::config::{Config, ZoneName, one_or_many};
use crate::files::read_text;

const DNS_PORT: u16 = 53;

/// `[[allow-update]]`
#[derive(Debug, Clone, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AllowUpdate {
    key: Option<ZoneName>,
    #[serde(default, deserialize_with = "at_least_one")]
    from: Vec<Source>,
    #[serde(default, deserialize_with = "at_least_one")]
    names: Vec<ZoneName>,
    #[serde(default, deserialize_with = "at_least_one")]
    types: Vec<RecordType>,
}

/// `[[allow-transfer]]`
#[derive(Debug, Clone, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AllowTransfer {
    key: Option<ZoneName>,
    #[serde(default, deserialize_with = "at_least_one")]
    from: Vec<Source>,
    #[serde(default, deserialize_with = "at_least_one")]
    zones: Vec<ZoneName>,
}

/// `[[notify]]`
#[derive(Debug, Clone, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Notify {
    #[serde(deserialize_with = "at_least_one")]
    pub(super) to: Vec<Server>,
    #[serde(default, deserialize_with = "at_least_one")]
    pub(super) zones: Vec<ZoneName>,
    pub(super) key: Option<ZoneName>,
}

/// `[[follow]]`
#[derive(Debug, Clone, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Follow {
    pub(super) zone: ZoneName,
    #[serde(deserialize_with = "at_least_one")]
    pub(super) primary: Vec<Server>,
    pub(super) key: Option<ZoneName>,
}

/// `tsig-clock`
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

#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(try_from = "String")]
struct Source(IpNet);

impl TryFrom<String> for Source {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let network = text
            .parse()
            .ok()
            .or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
        network
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not an address, or a network such as 192.0.2.0/24"))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Server(pub SocketAddr);

impl TryFrom<String> for Server {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let address = text
            .parse()
            .or_else(|_| text.parse().map(|ip| SocketAddr::new(ip, DNS_PORT)));
        address
            .map(Self)
            .map_err(|_| format!("{text:?} is not an IP address with an optional port"))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(try_from = "String")]
struct RecordType(u16);

impl TryFrom<String> for RecordType {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("ANY") {
            return Err("to allow every type, leave `types` out".into());
        }
        parse_type(&text)
            .map(Self)
            .map_err(|error| error.to_string())
    }
}

/// An absent list means "all", so an empty one must not pass for it.
fn at_least_one<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    let list = one_or_many(deserializer)?;
    if list.is_empty() {
        return Err(de::Error::custom("this list may not be empty"));
    }
    Ok(list)
}

pub(super) fn names(names: &[ZoneName]) -> Vec<Name> {
    names.iter().map(|name| name.0.clone()).collect()
}

pub(super) struct Keys(pub BTreeMap<Name, Arc<Key>>);

impl Keys {
    pub fn load(paths: &[PathBuf]) -> Result<Self> {
        let mut keys = BTreeMap::new();
        for path in paths {
            let shown = path.display();
            let in_file = parse_keys(&read_text(path)?)
                .with_context(|| format!("{shown} is not a TSIG key file"))?;
            for key in in_file {
                if let Some(twin) = keys.insert(key.name().clone(), Arc::new(key)) {
                    bail!("{shown} defines the TSIG key {} a second time", twin.name());
                }
            }
            if path.metadata()?.permissions().mode() & 0o007 != 0 {
                tracing::warn!(
                    "other users can open the TSIG key in {shown}: run `chmod o= {shown}`"
                );
            }
        }
        Ok(Self(keys))
    }

    fn get(&self, section: &str, name: Option<&ZoneName>) -> Result<Option<Arc<Key>>> {
        let find = |ZoneName(name): &ZoneName| {
            let key = self.0.get(name).cloned();
            key.with_context(|| {
                format!("[[{section}]] names the key {name}, which no --tsig-key-file defines")
            })
        };
        name.map(find).transpose()
    }

    pub fn credentials(&self, section: &str, name: Option<&ZoneName>) -> Result<Credentials> {
        self.get(section, name).map(Credentials::new)
    }

    pub fn rules(&self, config: &Config) -> Result<Vec<Rule>> {
        let rule = |section,
                    action,
                    key: &Option<ZoneName>,
                    from: &[Source],
                    tops,
                    types: &[RecordType]| {
            if key.is_none() && from.is_empty() {
                bail!("[[{section}]] needs a `key`, a `from`, or both");
            }
            Ok(Rule {
                action,
                key: self
                    .get(section, key.as_ref())?
                    .map(|key| key.name().clone()),
                sources: from.iter().map(|source| source.0).collect(),
                names: names(tops),
                types: types.iter().map(|rtype| rtype.0).collect(),
            })
        };
        let updates = config.allow_update.iter().map(|allow| {
            rule(
                "allow-update",
                Action::Update,
                &allow.key,
                &allow.from,
                &allow.names,
                &allow.types,
            )
        });
        let transfers = config.allow_transfer.iter().map(|allow| {
            rule(
                "allow-transfer",
                Action::Transfer,
                &allow.key,
                &allow.from,
                &allow.zones,
                &[],
            )
        });
        updates.chain(transfers).collect()
    }
}
