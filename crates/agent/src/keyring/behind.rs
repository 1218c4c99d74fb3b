//! The peers that retiring the old keys might shut out.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use ringdns_core::{Node, NodeId, Replica};

use super::ring::KeyId;

/// The addresses that have not shown the newest key, and what the core knows of them.
///
/// It is quick to make. [`list`](Self::list) reads every node record, so a driver calls that on
/// another thread.
#[derive(Debug, Clone, Default)]
pub struct PeersBehind {
    /// Each with the key that it last used.
    addresses: Vec<(SocketAddr, Option<KeyId>)>,
    /// The nodes that are linked at some other address.
    proven: BTreeSet<NodeId>,
    contacts: BTreeSet<SocketAddr>,
}

impl PeersBehind {
    pub(crate) fn new(addresses: Vec<(SocketAddr, Option<KeyId>)>, core: &Node) -> Self {
        let is_behind = |address| addresses.iter().any(|(other, _)| *other == address);
        let proven = core.links().filter(|link| !is_behind(link.contact.addr));
        Self {
            proven: proven.map(|link| link.contact.id).collect(),
            contacts: core.contacts().iter().map(|it| it.addr).collect(),
            addresses,
        }
    }

    /// The addresses, less the spare ones of nodes that have shown the newest key at another. A
    /// node with several interfaces, or behind NAT, has such addresses in its record.
    pub fn list(mut self, replica: &Replica) -> Vec<(SocketAddr, Option<KeyId>)> {
        if self.addresses.iter().all(|(_, key)| key.is_some()) {
            return self.addresses;
        }
        let (mut of_proven, mut of_others) = (BTreeSet::new(), self.contacts);
        for member in replica.members() {
            let with_port = |ip| Some(SocketAddr::new(ip, member.peer_port?));
            let addresses = member.addresses.iter().copied().filter_map(with_port);
            match self.proven.contains(&member.id) {
                true => of_proven.extend(addresses),
                false => of_others.extend(addresses),
            }
        }
        self.addresses.retain(|(address, key)| {
            // Node records have no IPv6 scope.
            let published = SocketAddr::new(address.ip(), address.port());
            let is_needed = of_others.contains(address) || of_others.contains(&published);
            key.is_some() || is_needed || !of_proven.contains(&published)
        });
        self.addresses
    }
}
