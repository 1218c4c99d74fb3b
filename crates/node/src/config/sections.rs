//! The config file's sections for updates, transfers, NOTIFY and followed zones.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use ringdns_dns::text::parse_type;
use serde::de::{self, Deserialize, Deserializer};

use super::ZoneName;
use super::list::one_or_many;

const DNS_PORT: u16 = 53;

/// `[[allow-update]]`
#[derive(Debug, Clone, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AllowUpdate {
    pub(crate) key: Option<ZoneName>,
    #[serde(default, deserialize_with = "at_least_one")]
    pub(crate) from: Vec<Source>,
    #[serde(default, deserialize_with = "at_least_one")]
    pub(crate) names: Vec<ZoneName>,
    #[serde(default, deserialize_with = "at_least_one")]
    pub(crate) types: Vec<RecordType>,
}

/// `[[allow-transfer]]`
#[derive(Debug, Clone, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AllowTransfer {
    pub(crate) key: Option<ZoneName>,
    #[serde(default, deserialize_with = "at_least_one")]
    pub(crate) from: Vec<Source>,
    #[serde(default, deserialize_with = "at_least_one")]
    pub(crate) zones: Vec<ZoneName>,
}

/// `[[notify]]`
#[derive(Debug, Clone, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Notify {
    #[serde(deserialize_with = "at_least_one")]
    pub(crate) to: Vec<Server>,
    #[serde(default, deserialize_with = "at_least_one")]
    pub(crate) zones: Vec<ZoneName>,
    pub(crate) key: Option<ZoneName>,
}

/// `[[follow]]`
#[derive(Debug, Clone, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Follow {
    pub(crate) zone: ZoneName,
    #[serde(deserialize_with = "at_least_one")]
    pub(crate) primary: Vec<Server>,
    pub(crate) key: Option<ZoneName>,
}

/// An address or a network that requests may come from.
#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Source(pub IpNet);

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

/// Another DNS server's address, on port 53 unless another is given.
#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Server(pub SocketAddr);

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
pub(crate) struct RecordType(pub u16);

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

/// Reads a list that may not be empty. An absent list means "all", so an empty one must not pass
/// for it.
fn at_least_one<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    let list = one_or_many(deserializer)?;
    if list.is_empty() {
        return Err(de::Error::custom("this list may not be empty"));
    }
    Ok(list)
}
