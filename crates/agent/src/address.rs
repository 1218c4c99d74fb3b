//! The host's addresses, and which of them are worth giving to others.

use std::net::IpAddr;

use ipnet::IpNet;

/// The most addresses in a node record.
pub const MAX_PUBLISHED_ADDRESSES: usize = 16;
/// Interfaces that have the same addresses on every host that runs containers or virtual machines.
const PRIVATE_BRIDGES: [&str; 6] = ["docker", "virbr", "podman", "cni", "lxcbr", "lxdbr"];

/// One address at which the peer port can be reached.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    /// The address, with the prefix of its network.
    pub net: IpNet,
    pub interface: String,
    /// The interface's number.
    pub index: u32,
    pub is_up: bool,
    pub is_tunnel: bool,
}

impl Address {
    pub fn ip(&self) -> IpAddr {
        self.net.addr()
    }

    /// Whether the address probably means nothing to other hosts.
    fn is_last_resort(&self) -> bool {
        let name = &self.interface;
        let is_docker_network = name.len() == 15 && name.starts_with("br-");
        !self.is_up
            || is_link_local(self.ip())
            || is_docker_network
            || PRIVATE_BRIDGES.iter().any(|it| name.starts_with(it))
    }
}

pub fn is_link_local(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unicast_link_local(),
    }
}

/// The addresses for the node record, given the one that the peer socket is `bound` to.
pub(crate) fn worth_publishing(addresses: &[Address], bound: IpAddr) -> Vec<IpAddr> {
    // An IPv6 link-local address is of no use without its interface, which DNS cannot name.
    let usable = addresses.iter().filter(|address| match address.ip() {
        ip if ip.is_loopback() => !bound.is_unspecified(),
        ip => ip.is_ipv4() || !is_link_local(ip),
    });
    let has_better = usable.clone().any(|address| !address.is_last_resort());
    let best = usable.filter(|address| !has_better || !address.is_last_resort());
    let mut ips: Vec<IpAddr> = best.map(Address::ip).collect();
    ips.dedup();
    ips.truncate(MAX_PUBLISHED_ADDRESSES);
    ips
}

#[cfg(test)]
pub(crate) mod tests {
    use std::net::Ipv6Addr;

    use super::*;

    /// From words such as `eth0=192.0.2.1/24`.
    pub(crate) fn addresses(words: &str) -> Vec<Address> {
        let address = |word: &str| {
            let (interface, net) = word.split_once('=').unwrap();
            Address {
                net: net.parse().unwrap(),
                interface: interface.into(),
                index: 1,
                is_up: interface != "down",
                is_tunnel: false,
            }
        };
        words.split(' ').map(address).collect()
    }

    #[test]
    fn addresses_that_mean_little_elsewhere_are_a_last_resort() {
        let published = |words| {
            let ips = worth_publishing(&addresses(words), Ipv6Addr::UNSPECIFIED.into());
            format!("{ips:?}")
        };
        assert_eq!(published("lo=127.0.0.1/8 eth0=fe80::1/64"), "[]");
        assert_eq!(published("eth0=169.254.0.9/16"), "[169.254.0.9]");
        let busy = "docker0=172.17.0.1/16 br-0123456789ab=172.18.0.1/16 down=10.0.0.1/8 \
                    br-lan=192.0.2.1/24 eth0=169.254.0.9/16 eth0=fd00::1/64";
        assert_eq!(published(busy), "[192.0.2.1, fd00::1]");
    }
}
