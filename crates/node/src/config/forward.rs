//! The forms in which operators name upstreams and clients.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use ipnet::IpNet;

const DNS_PORT: u16 = 53;

/// A resolver's address, on port 53 unless another is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Upstream(pub SocketAddr);

impl FromStr for Upstream {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let on_usual_port = |ip| SocketAddr::new(ip, DNS_PORT);
        match text.parse().or_else(|_| text.parse().map(on_usual_port)) {
            Ok(addr) if addr.port() != 0 && !addr.ip().is_unspecified() => Ok(Self(addr)),
            _ => Err(format!(
                "{text:?} is not a resolver's address, such as 192.0.2.1 or [2001:db8::1]:5353"
            )),
        }
    }
}

/// A network with its prefix length, or one address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Clients(pub IpNet);

impl FromStr for Clients {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let network = text
            .parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network.map(Self).map_err(|_| {
            format!("{text:?} is not an address or a network, such as 10.0.0.0/8 or fd00::/8")
        })
    }
}
