//! A peer's id and address, in memory and on the wire.

use std::net::{IpAddr, SocketAddr, SocketAddrV6};

use minicbor::{Decode, Decoder, Encode, Encoder, decode, encode};

use crate::record::NodeId;

/// A peer, and where it was last reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Contact {
    pub id: NodeId,
    pub addr: SocketAddr,
}

/// A contact as one node reports it to another.
#[derive(Debug, Clone, Copy, Encode, Decode)]
pub(crate) struct WireContact {
    #[n(0)]
    pub id: NodeId,
    #[n(1)]
    pub addr: Addr,
}

impl From<Contact> for WireContact {
    fn from(Contact { id, addr }: Contact) -> Self {
        Self {
            id,
            addr: Addr::from(addr),
        }
    }
}

/// An address as another node sees it: 4 or 16 bytes, then the port.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Addr(IpAddr, u16);

impl From<SocketAddr> for Addr {
    fn from(addr: SocketAddr) -> Self {
        Self(addr.ip().to_canonical(), addr.port())
    }
}

impl Addr {
    /// Translates an address that the node at `teller` reported into one that works from here.
    pub fn heard_from(self, teller: SocketAddr) -> Option<SocketAddr> {
        let (ip, port) = (self.0.to_canonical(), self.1);
        if !is_unicast((ip, port).into()) {
            return None;
        }
        match (ip, teller) {
            // On the teller's host, not on ours.
            _ if ip.is_loopback() && !teller.ip().is_loopback() => Some((teller.ip(), port).into()),
            // A link-local address means something only on the link that it was heard on.
            (IpAddr::V6(ip), SocketAddr::V6(teller)) if ip.is_unicast_link_local() => {
                Some(SocketAddrV6::new(ip, port, 0, teller.scope_id()).into())
            }
            _ => Some((ip, port).into()),
        }
    }
}

/// Whether a packet to this address goes to exactly one node.
pub(crate) fn is_unicast(addr: SocketAddr) -> bool {
    let ip = addr.ip().to_canonical();
    let is_broadcast = matches!(ip, IpAddr::V4(ip) if ip.is_broadcast());
    addr.port() != 0 && !ip.is_unspecified() && !ip.is_multicast() && !is_broadcast
}

impl WireContact {
    pub fn heard_from(self, teller: SocketAddr) -> Option<Contact> {
        let addr = self.addr.heard_from(teller)?;
        Some(Contact { id: self.id, addr })
    }
}

impl<C> Encode<C> for Addr {
    fn encode<W: encode::Write>(
        &self,
        encoder: &mut Encoder<W>,
        _: &mut C,
    ) -> Result<(), encode::Error<W::Error>> {
        let mut put = |ip: &[u8]| {
            let mut bytes = [0; 18];
            bytes[..ip.len()].copy_from_slice(ip);
            bytes[ip.len()..][..2].copy_from_slice(&self.1.to_be_bytes());
            encoder.bytes(&bytes[..ip.len() + 2])?.ok()
        };
        match self.0 {
            IpAddr::V4(ip) => put(&ip.octets()),
            IpAddr::V6(ip) => put(&ip.octets()),
        }
    }
}

impl<C> Decode<'_, C> for Addr {
    fn decode(decoder: &mut Decoder<'_>, _: &mut C) -> Result<Self, decode::Error> {
        let parse = |(ip, port): (&[u8], &[u8; 2])| {
            let v4 = <[u8; 4]>::try_from(ip).map(IpAddr::from);
            let ip = v4.or_else(|_| <[u8; 16]>::try_from(ip).map(IpAddr::from));
            Some(Self(ip.ok()?, u16::from_be_bytes(*port)))
        };
        let addr = decoder.bytes()?.split_last_chunk().and_then(parse);
        addr.ok_or_else(|| decode::Error::message("an address has 6 or 18 bytes"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn heard(addr: &str, teller: &str) -> Option<String> {
        let sent = minicbor::to_vec(Addr::from(addr.parse::<SocketAddr>().unwrap())).unwrap();
        let received: Addr = minicbor::decode(&sent).unwrap();
        let addr = received.heard_from(teller.parse().unwrap());
        addr.map(|addr| addr.to_string())
    }

    #[test]
    fn addresses_are_read_from_the_tellers_point_of_view() {
        assert_eq!(heard("192.0.2.1:7", "192.0.2.9:1").unwrap(), "192.0.2.1:7");
        assert_eq!(heard("127.0.0.1:7", "192.0.2.9:1").unwrap(), "192.0.2.9:7");
        assert_eq!(heard("127.0.0.2:7", "127.0.0.1:1").unwrap(), "127.0.0.2:7");
        assert_eq!(
            heard("[fe80::1%2]:7", "[fe80::9%5]:1").unwrap(),
            "[fe80::1%5]:7"
        );
    }

    #[test]
    fn addresses_of_no_single_node_are_dropped() {
        for addr in [
            "0.0.0.0:7",
            "224.0.0.1:7",
            "255.255.255.255:7",
            "192.0.2.1:0",
        ] {
            assert_eq!(heard(addr, "192.0.2.9:1"), None);
        }
    }
}
