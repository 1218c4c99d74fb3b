//! Node records: how a node publishes its addresses, and how others read them.

use std::net::IpAddr;

use super::change::{Change, Edit, Owned};
use crate::record::{A, AAAA, DEFAULT_TTL, Name, NodeId, TXT, Value};

const PORT_KEY: &str = "peer-port=";

/// A node, as its node record describes it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    pub id: NodeId,
    /// More than one if it shares its name with another node.
    pub names: Vec<Name>,
    pub addresses: Vec<IpAddr>,
    pub peer_port: Option<u16>,
    pub is_in_reach: bool,
}

impl Change {
    /// Publishes the author's addresses at `name`, and a TXT record with its id and peer port.
    pub fn node_record(name: Name, id: NodeId, addresses: &[IpAddr], peer_port: u16) -> Self {
        let strings = [format!("id={id}"), format!("{PORT_KEY}{peer_port}")];
        let text = strings
            .iter()
            .flat_map(|text| [text.len() as u8].into_iter().chain(text.bytes()));
        let addresses = addresses.iter().map(|address| match address {
            IpAddr::V4(address) => (A, address.octets().to_vec()),
            IpAddr::V6(address) => (AAAA, address.octets().to_vec()),
        });
        let values = addresses.chain([(TXT, text.collect())]);
        let values = values
            .map(|(rtype, rdata)| (rtype, DEFAULT_TTL, rdata))
            .collect();
        let edits = vec![Edit::Own {
            kind: Owned::Node,
            values,
        }];
        Self { name, edits }
    }
}

impl Member {
    pub(super) fn new(id: NodeId, is_in_reach: bool) -> Self {
        Self {
            id,
            names: Vec::new(),
            addresses: Vec::new(),
            peer_port: None,
            is_in_reach,
        }
    }

    /// Takes in one value of the node's record.
    pub(super) fn read(&mut self, name: &Name, value: &Value<'_>) {
        if !self.names.contains(name) {
            self.names.push(name.clone());
        }
        let address = match value.rtype {
            A => <[u8; 4]>::try_from(value.rdata).map(IpAddr::from).ok(),
            AAAA => <[u8; 16]>::try_from(value.rdata).map(IpAddr::from).ok(),
            _ => None,
        };
        if let Some(address) = address
            && let Err(position) = self.addresses.binary_search(&address)
        {
            self.addresses.insert(position, address);
        }
        if value.rtype == TXT {
            let port = character_strings(value.rdata).find_map(peer_port);
            self.peer_port = port.or(self.peer_port);
        }
    }
}

fn peer_port(text: &[u8]) -> Option<u16> {
    let digits = str::from_utf8(text).ok()?.strip_prefix(PORT_KEY)?;
    digits.parse().ok()
}

/// The strings in the data of a TXT record (RFC 1035 section 3.3.14).
fn character_strings(mut rdata: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = rdata.split_off_first()?;
        rdata.split_off(..usize::from(*length))
    })
}
