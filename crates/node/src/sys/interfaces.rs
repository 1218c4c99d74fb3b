//! This host's addresses, as they come and go.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use if_addrs::IfAddr;
use ipnet::IpNet;
use ringdns_agent::Address;
use tokio::sync::watch;

const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// Linux's flags for temporary, duplicate, deprecated and tentative addresses.
const UNFIT_IPV6_FLAGS: u32 = 0x01 | 0x08 | 0x20 | 0x40;

pub(crate) type Addresses = watch::Receiver<Vec<Address>>;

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn temporary_and_tentative_addresses_are_unfit() {
        let table = "fd000000000000000000000000000001 02 40 00 80     eth0\n\
                     fd000000000000000000000000000002 02 40 00 01     eth0\n\
                     fd000000000000000000000000000003 02 40 00 c0     eth0\n";
        assert_eq!(format!("{:?}", unfit_ipv6(table)), "[fd00::2, fd00::3]");
    }
}
