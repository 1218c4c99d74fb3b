//! The peers that retiring the old keys might shut out, and so whether `key retire` may go ahead.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use ringdns_core::internal::Departure;
use ringdns_core::{Contact, Node, NodeId, Replica};

use super::ring::{KeyChange, KeyError, KeyId};

/// An address that has not shown the newest key, or that would keep another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Behind {
    pub address: SocketAddr,
    /// The key that it last used.
    pub key: Option<KeyId>,
    /// Who it last claimed to be.
    pub id: Option<NodeId>,
    pub sign: Sign,
}

/// The latest sign of life from an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sign {
    None,
    /// It sent something a moment ago, and has not been polled.
    Recent,
    /// It answered the poll, under older keys only.
    Answered,
    /// It holds the newest key too, but would keep `key`.
    Crossed,
}

/// The addresses that are behind, and what the core knows of them.
///
/// It is quick to make. [`list`](Self::list) and [`retirement`](Self::retirement) read every node
/// record, so a driver calls them on another thread.
#[derive(Debug, Clone)]
pub struct PeersBehind {
    behind: Vec<Behind>,
    newest: KeyId,
    /// The nodes that are linked at some other address.
    proven: BTreeSet<NodeId>,
    /// The working links and the lost ones.
    contacts: Vec<Contact>,
    address_book: Vec<Contact>,
    seeds: Vec<SocketAddr>,
    /// This node's id, if it holds the node records of all others.
    complete_at: Option<NodeId>,
}

/// Node records have no IPv6 scope.
fn unscoped(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip(), address.port())
}

impl PeersBehind {
    pub(crate) fn new(behind: Vec<Behind>, newest: KeyId, core: &Node) -> Self {
        let is_behind = |address| behind.iter().any(|it| it.address == address);
        let proven = core.links().filter(|link| !is_behind(link.contact.addr));
        Self {
            proven: proven.map(|link| link.contact.id).collect(),
            contacts: core.contacts(),
            address_book: core.address_book(),
            seeds: core.seeds(),
            complete_at: core.coverage().is_complete().then(|| core.status().id),
            behind,
            newest,
        }
    }

    /// The addresses that matter, each with the key that it last used.
    pub fn list(self, replica: &Replica) -> Vec<(SocketAddr, Option<KeyId>)> {
        let behind = self.that_matter(replica).into_iter();
        behind.map(|it| (it.address, it.key)).collect()
    }

    /// What `key retire` does without `--force`: the change to make, or why not.
    pub fn retirement(self, replica: &Replica) -> Result<KeyChange, KeyError> {
        let newest = self.newest;
        let behind = self.that_matter(replica);
        let those = |is_crossed: bool| {
            let those = (behind.iter()).filter(|it| (it.sign == Sign::Crossed) == is_crossed);
            Vec::from_iter(those.map(|it| it.address.to_string())).join(", ")
        };
        match (those(false), those(true)) {
            (lacking, _) if !lacking.is_empty() => Err(KeyError::PeersBehind(lacking)),
            (_, crossed) if !crossed.is_empty() => Err(KeyError::Crossed(crossed)),
            _ => Ok(KeyChange::RetireAllBut(newest)),
        }
    }

    /// Leaves out the nodes that have left or were revoked, and the silent addresses at which no
    /// other is expected. A node with several interfaces, or behind NAT, has such spare addresses.
    fn that_matter(mut self, replica: &Replica) -> Vec<Behind> {
        if self.behind.is_empty() {
            return self.behind;
        }
        let (members, departed) = (replica.members(), Departure::all(replica));
        let is_revoked = |id| (replica.policy()).is_some_and(|it| it.revoked().contains(&id));
        let has_record = |id| members.binary_search_by_key(&id, |it| it.id).is_ok();
        // Release 0.1.0 attests no departure, but it does withdraw its node record.
        let has_all_records = self.complete_at.is_some_and(has_record);
        let is_gone = |id| {
            is_revoked(id) || departed.contains_key(&id) || (has_all_records && !has_record(id))
        };

        let published = members.iter().flat_map(|member| {
            let with_port = |ip: &_| Some((SocketAddr::new(*ip, member.peer_port?), member.id));
            member.addresses.iter().filter_map(with_port)
        });
        let last = (departed.iter()).flat_map(|(id, all)| all.iter().map(|it| (*it, *id)));
        let known = self.contacts.iter().chain(&self.address_book);
        let known = known.map(|it| (it.addr, it.id));
        let claimed = (self.behind.iter()).filter_map(|it| Some((it.address, it.id?)));
        let mut expected: BTreeMap<SocketAddr, Vec<NodeId>> = BTreeMap::new();
        for (address, id) in published.chain(last).chain(known).chain(claimed) {
            expected.entry(unscoped(address)).or_default().push(id);
        }

        self.behind.retain(|behind| {
            let Some(ids) = expected.get(&unscoped(behind.address)) else {
                return behind.sign != Sign::None || self.seeds.contains(&behind.address);
            };
            let (addr, mut ids) = (behind.address, ids.iter().copied());
            let is_spare = |id| {
                let is_contact = self.contacts.contains(&Contact { id, addr });
                behind.sign == Sign::None && self.proven.contains(&id) && !is_contact
            };
            let needs_key = |id| !is_gone(id) && !is_spare(id);
            match behind.sign {
                Sign::None | Sign::Recent => ids.any(needs_key),
                // Somebody is there, and may be a node that is still handing its records over.
                Sign::Answered | Sign::Crossed => {
                    !ids.clone().any(is_revoked) || ids.any(needs_key)
                }
            }
        });
        self.behind
    }
}
