//! Records that belong to one node: its node record, and the live records that it registers.
//!
//! A node edits only its own, so any number of nodes can share a name. They are served only while
//! their owner is in reach, unless that would leave no answer at all.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::change::{Change, Edit, Owned};
use super::draft::DEFAULT_TTL;
use super::key::Prefix;
use super::state::Replica;
use crate::record::Origin;
use crate::record::{A, AAAA, Record, TXT};
use crate::record::{Value, by_type};
use crate::{Name, NodeId};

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

impl Owned {
    pub(crate) fn origin(self) -> Origin {
        match self {
            Self::Live => Origin::LIVE,
            Self::Node => Origin::NODE,
        }
    }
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

impl Replica {
    /// The records of one kind that a node owns, whether or not it is in reach.
    pub fn owned_by(&self, node: NodeId, kind: Owned) -> Vec<Record> {
        let mut records = Vec::new();
        self.for_each_owned(|name, value| {
            if value.birth.node == node && value.origin == kind.origin() {
                records.push(Record {
                    name: name.clone(),
                    rtype: value.rtype,
                    ttl: value.ttl,
                    rdata: value.rdata.to_vec(),
                });
            }
        });
        records
    }

    /// The nodes that own records of one kind at a name.
    pub fn owners(&self, name: &Name, kind: Owned) -> BTreeSet<NodeId> {
        let served = self.resolve(self.writes_to(name)).served;
        let owned = served.iter().filter(|value| value.origin == kind.origin());
        owned.map(|value| value.birth.node).collect()
    }

    /// Changes whenever a name with owned records does.
    pub fn owned_digest(&self) -> [u8; 32] {
        let hash = self.owned_trie().summary(Prefix::ALL).hash;
        match self.changes_beside_owned {
            0 => hash,
            count => blake3::keyed_hash(&hash, &count.to_be_bytes()).into(),
        }
    }

    /// The nodes whose node records are held here, by id.
    pub fn members(&self) -> Vec<Member> {
        self.members_among(|_| true).0
    }

    /// Also says whether any such node owns anything at all.
    pub(crate) fn members_among(&self, is_wanted: impl Fn(NodeId) -> bool) -> (Vec<Member>, bool) {
        let (mut members, mut has_owner) = (BTreeMap::new(), false);
        self.for_each_owned(|name, value| {
            let id = value.birth.node;
            has_owner |= is_wanted(id);
            if value.origin == Origin::NODE && is_wanted(id) {
                let member = members.entry(id).or_insert_with(|| Member {
                    id,
                    names: Vec::new(),
                    addresses: Vec::new(),
                    peer_port: None,
                    is_in_reach: self.is_in_reach(id),
                });
                member.note(name, value);
            }
        });
        (members.into_values().collect(), has_owner)
    }

    /// The names that have, or lately had, node records or live records.
    pub fn names_with_owners(&self) -> impl Iterator<Item = Name> {
        let names = self.owned_trie().range(Prefix::ALL.keys()).by_name();
        names.map(|writes| writes[0].name())
    }

    fn for_each_owned(&self, mut visit: impl FnMut(&Name, &Value<'_>)) {
        for name in self.names_with_owners() {
            let resolved = self.resolve(self.writes_to(&name));
            for value in resolved
                .served
                .iter()
                .filter(|value| value.origin.is_owned())
            {
                visit(&name, value);
            }
        }
    }

    /// Leaves out the node records of those who claim a name that is another's.
    pub(crate) fn drop_latecomers(&self, name: &Name, served: &mut Vec<Value<'_>>) {
        let claimant = |value: &Value| (value.origin == Origin::NODE).then_some(value.birth.node);
        let rightful = self.rightful(name, served.iter().filter_map(claimant).collect());
        served.retain(|value| claimant(value).is_none_or(|node| rightful.contains(&node)));
    }

    /// Leaves out the values whose owners are out of reach, where others of the type remain. The
    /// addresses of a node in reach also stand in for those of another family.
    pub(crate) fn in_reach<'a>(&self, mut served: Vec<Value<'a>>) -> Vec<Value<'a>> {
        let is_near =
            |value: &&Value| !value.origin.is_owned() || self.is_in_reach(value.birth.node);
        if served.iter().all(|value| is_near(&value)) {
            return served;
        }
        let is_of_node = |value: &Value| value.origin == Origin::NODE;
        if served.iter().any(|v| is_of_node(v) && is_near(&v)) {
            served.retain(|value| !is_of_node(value) || is_near(&value));
        }
        let mut kept = Vec::new();
        for values in by_type(&served) {
            let is_any_near = values.iter().any(|value| is_near(&value));
            kept.extend(values.iter().filter(|value| !is_any_near || is_near(value)));
        }
        kept
    }
}

impl Member {
    fn note(&mut self, name: &Name, value: &Value<'_>) {
        if !self.names.contains(name) {
            self.names.push(name.clone());
        }
        let address = match value.rtype {
            A => <[u8; 4]>::try_from(value.rdata).map(IpAddr::from).ok(),
            AAAA => <[u8; 16]>::try_from(value.rdata).map(IpAddr::from).ok(),
            _ => None,
        };
        if let Some((address, Err(place))) = address.map(|a| (a, self.addresses.binary_search(&a)))
        {
            self.addresses.insert(place, address);
        }
        if value.rtype == TXT {
            let port = |text: &[u8]| {
                str::from_utf8(text)
                    .ok()?
                    .strip_prefix(PORT_KEY)?
                    .parse()
                    .ok()
            };
            self.peer_port = character_strings(value.rdata)
                .find_map(port)
                .or(self.peer_port);
        }
    }
}

fn character_strings(mut rdata: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = rdata.split_off_first()?;
        rdata.split_off(..usize::from(*length))
    })
}
