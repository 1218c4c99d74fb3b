//! The address of a node to join.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use super::DEFAULT_PEER_PORT;

/// Where to look for the cluster: `HOST` or `HOST:PORT`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Seed {
    Address(SocketAddr),
    Host(String, u16),
}

impl FromStr for Seed {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bare = text.trim_start_matches('[').trim_end_matches(']');
        let address = (text.parse().ok())
            .or_else(|| Some((bare.parse::<IpAddr>().ok()?, DEFAULT_PEER_PORT).into()))
            .or_else(|| format!("[{bare}]:{DEFAULT_PEER_PORT}").parse().ok());
        let seed = address.map(Self::Address).or_else(|| {
            let (host, port) = match text.split_once(':') {
                Some((host, port)) => (host, port.parse().ok()?),
                None => (text, DEFAULT_PEER_PORT),
            };
            let allowed = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
            let is_name = host.contains(|c: char| c.is_ascii_alphabetic());
            (is_name && host.chars().all(allowed)).then(|| Self::Host(host.into(), port))
        });
        seed.filter(|seed| seed.port() != 0).ok_or_else(|| {
            format!("{text:?} is not a seed: use HOST, HOST:PORT or [IPV6]:PORT, with a port from 1 to 65535")
        })
    }
}

impl Seed {
    fn port(&self) -> u16 {
        match self {
            Self::Address(address) => address.port(),
            Self::Host(_, port) => *port,
        }
    }
}

impl fmt::Display for Seed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Host(host, port) => write!(f, "{host}:{port}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seeds_take_the_default_port() {
        for (text, expected) in [
            ("10.0.0.1", "10.0.0.1:7653"),
            ("10.0.0.1:9", "10.0.0.1:9"),
            ("fd00::1", "[fd00::1]:7653"),
            ("[fd00::1]", "[fd00::1]:7653"),
            ("[fd00::1]:9", "[fd00::1]:9"),
            ("fe80::1%2", "[fe80::1%2]:7653"),
            ("seed.example", "seed.example:7653"),
            ("seed:9", "seed:9"),
        ] {
            assert_eq!(text.parse::<Seed>().unwrap().to_string(), expected);
        }
        for bad in ["", "a:", "a:0", "a:70000", "a b", "10.0.0.256", "udp://a"] {
            assert!(bad.parse::<Seed>().unwrap_err().contains(bad));
        }
    }
}
