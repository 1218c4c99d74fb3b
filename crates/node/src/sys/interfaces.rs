//! This host's addresses, as they come and go.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use if_addrs::IfAddr;
use ipnet::IpNet;
use tokio::sync::watch;

const POLL_INTERVAL: Duration = Duration::from_secs(1);
pub(crate) const MAX_PUBLISHED_ADDRESSES: usize = 16;
/// Every host that runs containers or virtual machines has the same addresses on these.
const PRIVATE_BRIDGES: [&str; 6] = ["docker", "virbr", "podman", "cni", "lxcbr", "lxdbr"];
/// Linux's flags for temporary, duplicate, deprecated and tentative addresses.
const UNFIT_IPV6_FLAGS: u32 = 0x01 | 0x08 | 0x20 | 0x40;

/// One address at which the peer port can be reached.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address {
    /// The address, with the prefix of its network.
    pub(crate) net: IpNet,
    pub(crate) interface: String,
    pub(crate) index: u32,
    pub(crate) is_up: bool,
    pub(crate) is_tunnel: bool,
}

pub(crate) type Addresses = watch::Receiver<Vec<Address>>;

impl Address {
    pub(crate) fn ip(&self) -> IpAddr {
        self.net.addr()
    }

    fn is_second_best(&self) -> bool {
        let name = &self.interface;
        let is_docker_network = name.len() == 15 && name.starts_with("br-");
        !self.is_up
            || is_link_local(self.ip())
            || is_docker_network
            || PRIVATE_BRIDGES.iter().any(|it| name.starts_with(it))
    }
}

pub(crate) fn is_link_local(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unicast_link_local(),
    }
}

/// Follows the addresses that a socket bound to `bound` has.
pub(crate) fn follow(bound: IpAddr) -> Addresses {
    let (sender, addresses) = watch::channel(list(bound).unwrap_or_else(|error| {
        tracing::warn!("cannot list this host's addresses ({error}); give them with --advertise");
        Vec::new()
    }));
    tokio::spawn(async move {
        while !sender.is_closed() {
            tokio::time::sleep(POLL_INTERVAL).await;
            if let Some(now) = list(bound).ok().filter(|now| *now != *sender.borrow()) {
                sender.send_replace(now);
            }
        }
    });
    addresses
}

fn list(bound: IpAddr) -> std::io::Result<Vec<Address>> {
    let bound = bound.to_canonical();
    let unfit = unfit_ipv6(&std::fs::read_to_string("/proc/net/if_inet6").unwrap_or_default());
    let address = |interface: if_addrs::Interface| {
        let prefix_bits = match &interface.addr {
            IfAddr::V4(addr) => addr.prefixlen,
            IfAddr::V6(addr) => addr.prefixlen,
        };
        let ip = match interface.ip() {
            ip if ip == bound => ip,
            // All of 127.0.0.0/8 is on the interface that lists 127.0.0.1.
            ip if ip.is_loopback() && bound.is_loopback() && ip.is_ipv4() == bound.is_ipv4() => {
                bound
            }
            _ if !bound.is_unspecified() => return None,
            IpAddr::V6(ip) if bound.is_ipv4() || unfit.contains(&ip) => return None,
            ip => ip,
        };
        Some(Address {
            net: IpNet::new(ip, prefix_bits).ok()?,
            index: interface.index.unwrap_or(0),
            is_up: interface.is_oper_up(),
            is_tunnel: interface.is_p2p(),
            interface: interface.name,
        })
    };
    let mut addresses = Vec::from_iter(if_addrs::get_if_addrs()?.into_iter().filter_map(address));
    addresses.sort();
    addresses.dedup();
    Ok(addresses)
}

fn unfit_ipv6(table: &str) -> Vec<Ipv6Addr> {
    let unfit = |line: &str| {
        let mut fields = line.split_whitespace();
        let ip = u128::from_str_radix(fields.next()?, 16).ok()?;
        let flags = u32::from_str_radix(fields.nth(3)?, 16).ok()?;
        (flags & UNFIT_IPV6_FLAGS != 0).then_some(Ipv6Addr::from_bits(ip))
    };
    table.lines().filter_map(unfit).collect()
}

/// The addresses that other hosts should be given for this one.
pub(crate) fn worth_publishing(addresses: &[Address], bound: IpAddr) -> Vec<IpAddr> {
    // An IPv6 link-local address is of no use without its interface, which DNS cannot name.
    let usable = addresses.iter().filter(|address| match address.ip() {
        ip if ip.is_loopback() => !bound.is_unspecified(),
        ip => ip.is_ipv4() || !is_link_local(ip),
    });
    let has_better = usable.clone().any(|address| !address.is_second_best());
    let best = usable.filter(|address| !has_better || !address.is_second_best());
    let mut ips: Vec<IpAddr> = best.map(Address::ip).collect();
    ips.dedup();
    ips.truncate(MAX_PUBLISHED_ADDRESSES);
    ips
}

#[cfg(test)]
pub(crate) mod tests {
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

    #[test]
    fn temporary_and_tentative_addresses_are_unfit() {
        let table = "fd000000000000000000000000000001 02 40 00 80     eth0\n\
                     fd000000000000000000000000000002 02 40 00 01     eth0\n\
                     fd000000000000000000000000000003 02 40 00 c0     eth0\n";
        assert_eq!(format!("{:?}", unfit_ipv6(table)), "[fd00::2, fd00::3]");
    }
}
