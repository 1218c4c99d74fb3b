//! The local links on which a node looks for others.

use std::net::Ipv6Addr;

use crate::address::Address;

pub(super) const MAX_CHANNELS: usize = 32;

/// One address family on one interface.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Channel {
    /// The address that beacons are sent from.
    pub source: Address,
    /// All of this node's addresses on the interface.
    pub(super) addresses: Vec<Address>,
}

/// The channels to use on a host with these addresses. Loopback serves only if there is no other.
pub fn channels(addresses: &[Address]) -> Vec<Channel> {
    let mut usable = addresses.to_vec();
    usable.retain(|it| it.is_up && !it.is_tunnel && it.ip() != Ipv6Addr::LOCALHOST);
    if usable.iter().any(|it| !it.ip().is_loopback()) {
        usable.retain(|it| !it.ip().is_loopback());
    }
    // Real interfaces have lower numbers than containers' virtual ones, so the limit spares them.
    usable.sort_by_key(|it| it.index);
    let mut channels = Vec::new();
    for addresses in usable.chunk_by(|a, b| a.index == b.index) {
        for family in addresses.chunk_by(|a, b| a.ip().is_ipv4() == b.ip().is_ipv4()) {
            channels.push(Channel {
                source: family[0].clone(),
                addresses: addresses.to_vec(),
            });
        }
    }
    channels.truncate(MAX_CHANNELS);
    channels
}
