//! A node's attestation that it has left the cluster, for the peers that it could not tell.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use minicbor::bytes::ByteArray;
use minicbor::{Decode, Encode};

use crate::record::{DEPARTURE, NodeId, attestation, attested_values};
use crate::replica::Replica;

/// As many as a node record has.
const MAX_ADDRESSES: usize = 16;

#[derive(Debug, Clone, Default, PartialEq, Eq, Encode, Decode)]
pub struct Departure {
    /// False once the node has been started again.
    #[n(0)]
    has_left: bool,
    /// Where it was. Its node record is withdrawn, and a seed is known by its address alone.
    #[n(1)]
    ips: Vec<ByteArray<16>>,
    #[n(2)]
    port: u16,
}

impl Departure {
    pub fn from(ips: &[IpAddr], port: u16) -> Self {
        let octets = |ip: &IpAddr| match ip {
            IpAddr::V4(ip) => ip.to_ipv6_mapped().octets().into(),
            IpAddr::V6(ip) => ip.octets().into(),
        };
        Self {
            has_left: true,
            ips: ips.iter().take(MAX_ADDRESSES).map(octets).collect(),
            port,
        }
    }

    /// Whether the node has said that it left, and has not taken that back.
    pub fn has_left(node: NodeId, replica: &Replica) -> bool {
        let stated: Vec<Self> = attested_values(replica.attestations_by(node), DEPARTURE);
        stated.iter().any(|it| it.has_left)
    }

    /// The nodes that have left, with their last addresses. It reads every attestation.
    pub fn all(replica: &Replica) -> BTreeMap<NodeId, Vec<SocketAddr>> {
        let stated = (replica.common_writes()).filter_map(|it| attestation::<Self>(it, DEPARTURE));
        let left = stated.filter(|(_, it)| it.has_left);
        left.map(|(node, it)| (node, it.addresses())).collect()
    }

    fn addresses(&self) -> Vec<SocketAddr> {
        let address = |ip: &ByteArray<16>| (Ipv6Addr::from(**ip).to_canonical(), self.port).into();
        self.ips.iter().take(MAX_ADDRESSES).map(address).collect()
    }
}
