//! The routing table.

use std::net::SocketAddr;

use super::peer::{Link, Peer, Role};
use crate::config::{Config, Pace, Replicas};
use crate::record::NodeId;
use crate::wire::{Contact, Neighbours, WireContact};

/// The length of the successor list.
pub(crate) const SUCCESSORS: usize = Replicas::MAX as usize;
/// How many copies a full replica leaves behind when it leaves a cluster of full replicas.
const COPIES_WHEN_ALL_ARE_FULL: usize = 2;

/// Peers in clockwise order from this node.
///
/// Pointers are not stored but follow from the order: the first few are the successors, the last
/// are the predecessors, and a finger is the first peer at or beyond a power of two. A peer that is
/// none of these is dropped, so the table never exceeds 128 fingers and its neighbours.
#[derive(Debug, Clone)]
pub(crate) struct Table {
    id: NodeId,
    predecessors: usize,
    peers: Vec<Peer>,
}

impl Table {
    pub fn new(id: NodeId, predecessors: usize) -> Self {
        Self {
            id,
            predecessors,
            peers: Vec::new(),
        }
    }

    pub fn peers(&self) -> &[Peer] {
        &self.peers
    }

    pub fn is_empty(&self) -> bool {
        self.peers.is_empty()
    }

    pub fn successor(&self) -> Option<&Peer> {
        self.peers.first()
    }

    /// A lone node is its own successor.
    pub fn successor_id(&self) -> NodeId {
        self.successor().map_or(self.id, Peer::id)
    }

    pub fn predecessor(&self) -> Option<&Peer> {
        self.peers.last()
    }

    pub fn successors(&self) -> &[Peer] {
        &self.peers[..self.peers.len().min(SUCCESSORS)]
    }

    pub fn peers_mut(&mut self) -> &mut [Peer] {
        &mut self.peers
    }

    /// Nearest first.
    pub fn predecessors(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().rev().take(self.predecessors)
    }

    /// The distinct fingers after the successor, nearest first.
    pub fn fingers(&self) -> impl Iterator<Item = &Peer> + Clone {
        let pairs = self.peers.windows(2);
        pairs.filter_map(|pair| {
            self.opens_octave(&pair[0], pair[1].id())
                .then_some(&pair[1])
        })
    }

    /// Which finger interval the id lies in: log2 of its distance from this node.
    fn octave(&self, id: NodeId) -> Option<u32> {
        self.id.distance_to(id).checked_ilog2()
    }

    /// Whether the id would be a finger, if `previous` were the peer just before it.
    fn opens_octave(&self, previous: &Peer, id: NodeId) -> bool {
        self.octave(id) > self.octave(previous.id())
    }

    /// The id's index, or where it would go.
    pub fn position(&self, id: NodeId) -> Result<usize, usize> {
        let distance = |peer: &Peer| self.id.distance_to(peer.id());
        self.peers
            .binary_search_by_key(&self.id.distance_to(id), distance)
    }

    pub fn get(&self, id: NodeId) -> Option<&Peer> {
        self.position(id).ok().map(|index| &self.peers[index])
    }

    pub fn get_mut(&mut self, id: NodeId) -> Option<&mut Peer> {
        self.position(id).ok().map(|index| &mut self.peers[index])
    }

    /// Whether the id is not here yet, and would improve a pointer.
    pub fn wants(&self, id: NodeId) -> bool {
        id != self.id
            && self.position(id).is_err_and(|index| {
                index < SUCCESSORS
                    || index + self.predecessors > self.peers.len()
                    || self.opens_octave(&self.peers[index - 1], id)
            })
    }

    /// Whether the id would be the new successor or the new predecessor.
    pub fn wants_as_neighbour(&self, id: NodeId) -> bool {
        id != self.id && [Err(0), Err(self.peers.len())].contains(&self.position(id))
    }

    /// Adds a peer. Returns those that no longer serve as successor, finger or predecessor.
    pub fn insert(&mut self, peer: Peer) -> Vec<Peer> {
        if let (Err(index), true) = (self.position(peer.id()), peer.id() != self.id) {
            self.peers.insert(index, peer);
        }
        let mut displaced = Vec::new();
        for index in (SUCCESSORS..self.peers.len().saturating_sub(self.predecessors)).rev() {
            if !self.opens_octave(&self.peers[index - 1], self.peers[index].id()) {
                displaced.push(self.peers.remove(index));
            }
        }
        let distance = |peer: &Peer| self.id.distance_to(peer.id());
        debug_assert!(self.peers.is_sorted_by(|a, b| distance(a) < distance(b)));
        debug_assert!(self.peers.len() <= SUCCESSORS + 128 + self.predecessors);
        displaced
    }

    pub fn remove(&mut self, id: NodeId) -> Option<Peer> {
        self.position(id).ok().map(|index| self.peers.remove(index))
    }

    /// The next hop towards a point: the last peer before it. `None` if that is this node.
    pub fn closest_before(&self, target: NodeId) -> Option<&Peer> {
        if target == self.id {
            return self.predecessor();
        }
        let (Ok(index) | Err(index)) = self.position(target);
        self.peers[..index].last()
    }

    /// Finger targets that have a better node than ours, going by what peers say precedes them.
    pub fn stale_finger_targets(&self) -> Vec<NodeId> {
        let mut targets = Vec::new();
        for pair in self.peers.windows(2).skip(SUCCESSORS - 1) {
            let between = |id: &NodeId| id.is_between(pair[0].id(), pair[1].id());
            let unknown = pair[1].its_predecessor.filter(between);
            if let (Some(held), Some(last)) = (
                self.octave(pair[0].id()),
                unknown.and_then(|id| self.octave(id)),
            ) {
                targets.extend((held + 1..=last).map(|octave| self.id.plus(1 << octave)));
            }
        }
        targets
    }

    /// The size of the ring, from the density of the successors.
    pub fn estimated_nodes(&self) -> u64 {
        match self.peers.get(SUCCESSORS - 1) {
            Some(last) if self.peers.len() > SUCCESSORS => {
                let gap = self.id.distance_to(last.id()) / SUCCESSORS as u128;
                let estimate = u64::try_from(u128::MAX / gap.max(1)).unwrap_or(u64::MAX);
                estimate.max(self.peers.len() as u64 + 1)
            }
            _ => self.peers.len() as u64 + 1,
        }
    }

    /// The gossip interval of an idle node in a ring of this size.
    pub fn idle_rounds(&self, config: &Config) -> u64 {
        Pace::paced_rounds(self.estimated_nodes()).max(config.idle_rounds)
    }

    /// This node's replica count, or for a full replica the highest among its peers. `None` means
    /// that the cluster, as far as this node sees it, does not shard.
    pub fn replication_factor(&self, config: &Config) -> Option<u8> {
        let shares = self.peers.iter().filter_map(|peer| peer.share.as_ref());
        let theirs = shares.map(|share| share.replicas).filter(|&n| n > 0);
        config.replicas.count().or_else(|| theirs.max())
    }

    /// Whether this node or any of its peers holds only a part of the names.
    pub fn is_cluster_sharded(&self, config: &Config) -> bool {
        self.replication_factor(config).is_some()
    }

    /// Whether this node is a full replica among sharded nodes.
    pub fn is_gateway(&self, config: &Config) -> bool {
        !config.is_sharded() && self.is_cluster_sharded(config)
    }

    /// How many holders a write should reach.
    pub fn copies(&self, config: &Config) -> usize {
        let factor = self.replication_factor(config);
        factor.map_or(COPIES_WHEN_ALL_ARE_FULL, usize::from)
    }

    /// The same for a node that leaves. While counts differ, only so many are sure to take a write.
    pub fn fewest_copies(&self, config: &Config) -> usize {
        let shares = self.peers.iter().filter_map(|peer| peer.share.as_ref());
        let theirs = shares
            .map(|share| usize::from(share.replicas))
            .filter(|&n| n > 0);
        theirs.fold(self.copies(config), usize::min)
    }

    /// A sharded peer whose replica count is not this node's, and its count.
    pub fn other_replicas(&self, config: &Config) -> Option<(Contact, u8)> {
        let ours = config.replicas.count()?;
        self.peers.iter().find_map(|peer| {
            let theirs = peer.share.as_ref()?.replicas;
            (![0, ours].contains(&theirs)).then_some((peer.contact, theirs))
        })
    }

    /// A hash of the successors and predecessors, never 0. Ids are hashes already, so mixing them
    /// is enough.
    pub fn neighbours_hash(&self) -> u32 {
        let neighbours = self.successors().iter().chain(self.predecessors());
        let mixed = neighbours.fold(0_u32, |mixed, Peer { contact, .. }| {
            let ip = match contact.addr {
                SocketAddr::V4(addr) => addr.ip().to_bits(),
                SocketAddr::V6(addr) => addr.ip().to_bits() as u32,
            };
            let peer = contact.id.0 as u32 ^ (contact.id.0 >> 96) as u32 ^ ip;
            (mixed.rotate_left(5) ^ peer).wrapping_mul(0x9e37_79b9) ^ u32::from(contact.addr.port())
        });
        mixed.max(1)
    }

    pub fn neighbours(&self) -> Neighbours {
        let wire = |peer: &Peer| WireContact::from(peer.contact);
        Neighbours {
            hash: self.neighbours_hash(),
            successors: self.successors().iter().map(wire).collect(),
            predecessors: self.predecessors().map(wire).collect(),
        }
    }

    pub fn links(&self) -> impl Iterator<Item = Link> {
        self.peers.iter().enumerate().map(|(index, peer)| {
            peer.link(match index {
                0 => Role::Successor,
                _ if index + 1 == self.peers.len() => Role::Predecessor,
                1..SUCCESSORS => Role::Successor,
                _ if self.opens_octave(&self.peers[index - 1], peer.id()) => Role::Finger,
                _ => Role::Predecessor,
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::{contact, id};
    use crate::replica::RangeSet;
    use crate::wire::{PartitionId, Share};

    fn table(own: u8, predecessors: usize, others: impl IntoIterator<Item = u8>) -> Table {
        let mut table = Table::new(id(own), predecessors);
        let partition = PartitionId {
            version: 0,
            id: id(0),
        };
        for other in others {
            table.insert(Peer::new(contact(other), partition, 0));
        }
        table
    }

    fn numbers(table: &Table) -> Vec<u8> {
        table
            .peers()
            .iter()
            .map(|peer| (peer.id().0 >> 120) as u8)
            .collect()
    }

    #[test]
    fn it_keeps_successors_fingers_and_predecessors_in_whatever_order_they_come() {
        let expected = [1, 2, 3, 4, 5, 6, 7, 8, 16, 32, 64, 128, 254, 255];
        assert_eq!(numbers(&table(0, 2, 0..=255)), expected);
        assert_eq!(numbers(&table(0, 2, (0..=255).rev())), expected);
        assert_eq!(table(0, 2, 0..=255).estimated_nodes(), 255);
    }

    #[test]
    fn it_wants_exactly_the_nodes_that_it_would_keep() {
        let sparse = table(100, 1, (0..=255).step_by(7));
        for other in (0..=255).filter(|other| sparse.get(id(*other)).is_none()) {
            let grown = table(100, 1, numbers(&sparse).into_iter().chain([other]));
            assert_eq!(
                sparse.wants(id(other)),
                grown.get(id(other)).is_some(),
                "{other}"
            );
        }
    }

    #[test]
    fn the_next_hop_is_the_last_peer_before_the_target() {
        let table = table(200, 1, [10, 100, 210]);
        let next_hop = |target| table.closest_before(id(target)).map(Peer::id);
        let expected = [None, None, Some(id(210)), Some(id(10)), Some(id(100))];
        assert_eq!([205, 210, 5, 100, 200].map(next_hop), expected);
    }

    #[test]
    fn a_finger_is_stale_if_its_predecessor_would_serve_better() {
        let mut table = table(0, 1, (1..=8).chain([40, 255]));
        assert_eq!(table.stale_finger_targets(), []);
        table.get_mut(id(40)).unwrap().its_predecessor = Some(id(35));
        assert_eq!(table.stale_finger_targets(), [id(16), id(32)]);
    }

    #[test]
    fn one_sharded_peer_makes_a_full_replica_a_gateway() {
        let (config, mut table) = (Config::default(), table(0, 1, [1, 2]));
        assert!(!table.is_gateway(&config));
        let share = Share {
            ranges: RangeSet::sharded(),
            replicas: 5,
            has_history: false,
        };
        table.get_mut(id(2)).unwrap().share = Some(share);
        assert!(table.is_gateway(&config));
        assert_eq!(table.copies(&config), 5);
    }
}
