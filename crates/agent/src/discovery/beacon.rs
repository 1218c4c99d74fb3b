//! The beacon: what a node multicasts on a local link. It is sealed afresh each time, so
//! strangers see only noise.

use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};

use ringdns_core::NodeId;

use crate::address::{Address, is_link_local};

/// No peer message starts with this byte, so neither can pass for the other.
const PREFIX: u8 = 0xff;
const IS_REPLY: u8 = 1;
/// A beacon always has room for this many addresses, so that its length tells nothing.
const ADDRESSES: usize = 3;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Beacon {
    /// A reply draws no further reply.
    pub(super) is_reply: bool,
    pub(super) partition: NodeId,
    pub(super) id: NodeId,
    /// Random for each start. It tells a copy of this node from an echo of its own beacon.
    pub(super) run: u64,
    pub(super) port: u16,
    /// Sealed too, so that a replayed beacon cannot aim pings at a third party.
    pub(super) ips: Vec<IpAddr>,
}

impl Beacon {
    /// One address of each kind: IPv4, routable IPv6, link-local IPv6.
    pub(super) fn offer(addresses: &[Address]) -> Vec<IpAddr> {
        let mut ips: Vec<IpAddr> = addresses.iter().map(Address::ip).collect();
        ips.sort_by_key(|ip| (ip.is_ipv6(), is_link_local(*ip)));
        ips.dedup_by_key(|ip| (ip.is_ipv6(), ip.is_ipv6() && is_link_local(*ip)));
        ips
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![PREFIX, u8::from(self.is_reply) * IS_REPLY];
        bytes.extend(
            [self.partition, self.id]
                .iter()
                .flat_map(|id| id.0.to_be_bytes()),
        );
        bytes.extend(self.run.to_be_bytes());
        bytes.extend(self.port.to_be_bytes());
        for index in 0..ADDRESSES {
            let ip = match self.ips.get(index) {
                Some(IpAddr::V4(ip)) => ip.to_ipv6_mapped(),
                Some(IpAddr::V6(ip)) => *ip,
                None => Ipv6Addr::UNSPECIFIED,
            };
            bytes.extend(ip.octets());
        }
        bytes
    }

    /// Later releases may add flags, and bytes at the end.
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (flags, rest) = bytes.strip_prefix(&[PREFIX])?.split_first()?;
        let (partition, rest) = rest.split_first_chunk()?;
        let (id, rest) = rest.split_first_chunk()?;
        let (run, rest) = rest.split_first_chunk()?;
        let (port, rest) = rest.split_first_chunk()?;
        let ips = rest.as_chunks::<16>().0.iter().take(ADDRESSES);
        let ips = ips.map(|octets| Ipv6Addr::from(*octets).to_canonical());
        Some(Self {
            is_reply: flags & IS_REPLY != 0,
            partition: NodeId(u128::from_be_bytes(*partition)),
            id: NodeId(u128::from_be_bytes(*id)),
            run: u64::from_be_bytes(*run),
            port: u16::from_be_bytes(*port),
            ips: ips.filter(|ip| !ip.is_unspecified()).collect(),
        })
    }

    /// Where to ping the sender, given our addresses on the same link, the best first.
    ///
    /// Peers pass addresses on, so a link-local one, which is useless further away, comes last.
    pub(super) fn targets(&self, ours: &[Address]) -> Vec<SocketAddr> {
        let kind = |ip: IpAddr| (ip.is_ipv6(), ip.is_ipv6() && is_link_local(ip));
        let mut ips = self.ips.clone();
        ips.retain(|ip| ours.iter().any(|our| kind(our.ip()) == kind(*ip)));
        ips.sort_by_key(|ip| (kind(*ip).1, !ours.iter().any(|our| our.net.contains(ip))));
        let scope = ours.first().map_or(0, |our| our.index);
        let target = |ip| match ip {
            IpAddr::V6(ip) if ip.is_unicast_link_local() => {
                SocketAddrV6::new(ip, self.port, 0, scope).into()
            }
            ip => SocketAddr::new(ip, self.port),
        };
        ips.into_iter().map(target).collect()
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::address::tests::addresses;

    pub(in crate::discovery) fn beacon(partition: u128, id: u128, words: &str) -> Beacon {
        Beacon {
            is_reply: false,
            partition: NodeId(partition),
            id: NodeId(id),
            run: id as u64,
            port: 7,
            ips: Beacon::offer(&addresses(words)),
        }
    }

    #[test]
    fn beacons_have_one_length_and_are_read_back() {
        let (few, many) = (
            beacon(1, 2, "e=10.0.0.1/8"),
            beacon(3, 4, "e=fe80::1/64 e=fd00::1/64"),
        );
        assert_eq!(few.encode().len(), many.encode().len());
        assert_eq!(Beacon::decode(&few.encode()[1..]), None);
        assert_eq!(Beacon::decode(&few.encode()), Some(few));
        assert_eq!(Beacon::decode(&many.encode()), Some(many));
    }

    #[test]
    fn an_address_in_a_shared_network_is_tried_first_and_a_link_local_one_last() {
        let theirs = beacon(
            1,
            2,
            "e=fe80::1/64 e=fd00::1/64 e=10.0.0.1/24 e=10.0.0.2/24",
        );
        let targets = |ours| format!("{:?}", theirs.targets(&addresses(ours)));
        assert_eq!(
            targets("e=fe80::2/64 e=10.9.0.2/24 e=fd00::2/64"),
            "[[fd00::1]:7, 10.0.0.1:7, [fe80::1%1]:7]"
        );
        assert_eq!(targets("e=fe80::2/64"), "[[fe80::1%1]:7]");
    }
}
