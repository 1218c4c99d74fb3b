//! The hosts' IP addresses. They are given out in order, and none is given twice.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ringdns_agent::{Address, Channel, channels};

use super::{HostIndex, Network};

const PORT: u16 = 7653;
const FIRST_IPV4: u32 = Ipv4Addr::new(10, 0, 0, 1).to_bits();
const FIRST_IPV6: u128 = Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, 1).to_bits();

/// What a node's peer socket is bound to: all of the host's addresses.
pub(super) const ANY_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V6(Ipv6Addr::UNSPECIFIED), PORT);

impl Network {
    /// The host that has this address now.
    pub fn host_at(&self, addr: SocketAddr) -> Option<HostIndex> {
        *self.owners.get(address_number(addr)?)?
    }

    /// Gives a host a new address, and tells its node. Nothing answers at the old one.
    pub fn readdress(&mut self, host: HostIndex) {
        let (old, new) = (self.hosts[host].addr, self.assign_address(host));
        if let Some(number) = address_number(old) {
            self.owners[number] = None;
        }
        self.hosts[host].addr = new;
        let is_told = !self.probe.has_bug(super::Bug::HidesNewAddress);
        self.with_agent(host, |agent, now_ms| {
            if is_told {
                agent.set_addresses(now_ms, &[interface_address(new)]);
            }
            agent.close_channel(&channel_of(old));
            agent.open_channel(now_ms, channel_of(new));
        });
    }

    pub(super) fn assign_address(&mut self, host: HostIndex) -> SocketAddr {
        let number = self.owners.len();
        self.owners.push(Some(host));
        if self.use_ipv6 {
            (Ipv6Addr::from_bits(FIRST_IPV6 + number as u128), PORT).into()
        } else {
            (Ipv4Addr::from_bits(FIRST_IPV4 + number as u32), PORT).into()
        }
    }
}

/// The one interface of a host with this address.
pub(super) fn interface_address(addr: SocketAddr) -> Address {
    let prefix_bits = if addr.is_ipv4() { 8 } else { 64 };
    Address {
        net: ipnet::IpNet::new_assert(addr.ip(), prefix_bits),
        interface: "eth0".into(),
        index: 2,
        is_up: true,
        is_tunnel: false,
    }
}

/// The one discovery channel of a host with this address.
pub(super) fn channel_of(addr: SocketAddr) -> Channel {
    channels(&[interface_address(addr)]).remove(0)
}

fn address_number(addr: SocketAddr) -> Option<usize> {
    let number = match addr.ip() {
        _ if addr.port() != PORT => None,
        IpAddr::V4(ip) => ip.to_bits().checked_sub(FIRST_IPV4).map(u128::from),
        IpAddr::V6(ip) => ip.to_bits().checked_sub(FIRST_IPV6),
    };
    number?.try_into().ok()
}
