//! All working links.

use super::peer::{Link, Peer, Role};
use super::strays::Strays;
use super::table::Table;
use crate::context::Context;
use crate::record::NodeId;

/// The routing table and the strays. A peer is in at most one of them.
#[derive(Debug, Clone)]
pub(super) struct Links {
    pub table: Table,
    pub strays: Strays,
}

impl Links {
    pub fn new(cx: &Context) -> Self {
        Self {
            table: Table::new(cx.id(), cx.config.replicas.predecessors()),
            strays: Strays::default(),
        }
    }

    pub fn get(&self, id: NodeId) -> Option<&Peer> {
        let stray = || self.strays.peers().find(|peer| peer.id() == id);
        self.table.get(id).or_else(stray)
    }

    pub fn get_mut(&mut self, id: NodeId) -> Option<&mut Peer> {
        self.table.get_mut(id).or_else(|| self.strays.get_mut(id))
    }

    /// The routing table in clockwise order, then the strays.
    pub fn iter(&self) -> impl Iterator<Item = Link> {
        let strays = self.strays.peers().map(|peer| peer.link(Role::Stray));
        self.table.links().chain(strays)
    }
}
