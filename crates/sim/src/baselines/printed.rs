//! Algorithms 1 to 3 of Sinha and Thomas, "Structured Gossip", exactly as printed.
//!
//! Like the text, this reads `partition[j]` and `active[j]` of other nodes, never changes a ring
//! pointer, and never forgets a cross-partition link. Its messages carry no records.

use std::collections::BTreeSet;
use std::sync::Arc;

use ringdns_core::NodeId;

use super::{
    COUNTER_BYTES, Delivers, ENVELOPE_BYTES, Gossip, ID_BYTES, VersionVector, true_fingers,
};
use crate::{HostIndex, Tally};

/// Nodes are numbered in the order of their ids, and a partition id is such a number.
#[derive(Debug, Clone)]
pub struct Printed {
    finger_table: Vec<Vec<usize>>,
    active: Vec<bool>,
    partition: Vec<usize>,
    partition_version: Vec<u64>,
    cross_partition_links: Vec<BTreeSet<usize>>,
    known_nodes: Vec<Arc<BTreeSet<usize>>>,
    vectors: Vec<VersionVector>,
    /// Algorithm 1's choices depend only on `partition` and `active`, so they are kept until one of
    /// those changes.
    targets: Option<Vec<(usize, usize)>>,
}

struct Message {
    from: usize,
    to: usize,
    known_nodes: Arc<BTreeSet<usize>>,
    vector: VersionVector,
    partition: usize,
}

impl Printed {
    /// A settled ring of these ids, which must be sorted.
    pub fn new(ids: &[NodeId]) -> Self {
        let nodes = ids.len();
        let everyone = Arc::new((0..nodes).collect());
        Self {
            finger_table: (0..nodes).map(|node| true_fingers(ids, node)).collect(),
            active: vec![true; nodes],
            partition: vec![0; nodes],
            partition_version: vec![0; nodes],
            cross_partition_links: vec![BTreeSet::new(); nodes],
            known_nodes: vec![everyone; nodes],
            vectors: vec![VersionVector::default(); nodes],
            targets: None,
        }
    }

    /// The text has no rule by which nodes notice a split, so they are told: each side takes its
    /// lowest node as its partition id, and knows only itself.
    pub fn announce_split(&mut self, sides: &[Vec<HostIndex>]) {
        for side in sides {
            let members: Arc<BTreeSet<usize>> = Arc::new(side.iter().copied().collect());
            for &node in side {
                self.partition[node] = members.first().copied().unwrap_or(node);
                self.known_nodes[node] = Arc::clone(&members);
            }
        }
        self.targets = None;
    }

    /// A node's partition id, and how often it has changed.
    pub fn partition(&self, node: HostIndex) -> (usize, u64) {
        (self.partition[node], self.partition_version[node])
    }

    pub fn known_nodes(&self, node: HostIndex) -> usize {
        self.known_nodes[node].len()
    }

    /// Algorithm 1, but for the sending: pairs of sender and target.
    fn choose_targets(&mut self) -> Vec<(usize, usize)> {
        let nodes = self.active.len();
        let mut pairs = Vec::new();
        for i in (0..nodes).filter(|&i| self.active[i] && nodes > 1) {
            let same_part = |&j: &usize| self.partition[j] == self.partition[i] && self.active[j];
            let (successor, predecessor) = ((i + 1) % nodes, (i + nodes - 1) % nodes);
            let fingers = self.finger_table[i].iter().copied();
            let furthest = fingers.clone().rfind(same_part);
            let targets = Some(successor).filter(same_part).into_iter();
            let targets: BTreeSet<usize> = targets.chain(furthest).collect();
            pairs.extend(targets.into_iter().map(|j| (i, j)));

            let structure_links = fingers.chain([successor, predecessor]);
            let is_foreign = |&k: &usize| self.active[k] && self.partition[k] != self.partition[i];
            self.cross_partition_links[i].extend(structure_links.filter(is_foreign));
        }
        pairs
    }

    /// Algorithm 2, on all nodes at once. Says whether a partition id changed.
    ///
    /// It builds `knownPartitions` afresh, so what the other two add to that set has no effect.
    fn merge_partitions(&mut self) -> bool {
        let target_of = |i: usize| {
            let linked = self.cross_partition_links[i].iter();
            let target = linked.map(|&j| self.partition[j]).min()?;
            (self.active[i] && target < self.partition[i]).then_some((i, target))
        };
        let changes: Vec<_> = (0..self.active.len()).filter_map(target_of).collect();
        for &(i, target) in &changes {
            self.partition[i] = target;
            self.partition_version[i] += 1;
        }
        !changes.is_empty()
    }

    /// Algorithm 3.
    fn receive(&mut self, message: &Message) {
        let i = message.to;
        if message.partition != self.partition[i] {
            self.cross_partition_links[i].insert(message.from);
            return;
        }
        if !Arc::ptr_eq(&self.known_nodes[i], &message.known_nodes) {
            let news = message.known_nodes.difference(&self.known_nodes[i]);
            let news = news.filter(|&&k| self.partition[k] == self.partition[i]);
            let news: Vec<usize> = news.copied().collect();
            if !news.is_empty() {
                Arc::make_mut(&mut self.known_nodes[i]).extend(news);
            }
        }
        self.vectors[i].merge(&message.vector);
    }
}

impl Gossip for Printed {
    fn write(&mut self, node: HostIndex) {
        self.vectors[node].bump(node);
    }

    fn set_active(&mut self, node: HostIndex, is_active: bool) {
        if std::mem::replace(&mut self.active[node], is_active) != is_active {
            self.targets = None;
        }
    }

    fn round(&mut self, delivers: Delivers<'_>) -> Tally {
        let is_steady = self.targets.is_some();
        let targets = self.targets.take().unwrap_or_else(|| self.choose_targets());
        let (mut sent, mut messages) = (Tally::default(), Vec::new());
        for &(from, to) in &targets {
            let (known_nodes, vector) = (&self.known_nodes[from], &self.vectors[from]);
            let label_bytes = ID_BYTES + COUNTER_BYTES;
            let known_bytes = known_nodes.len() * ID_BYTES;
            sent.count(ENVELOPE_BYTES + known_bytes + vector.size_bytes() + label_bytes);
            // Most messages say what the receiver knows, and need not be built.
            let is_old_news = vector.is_shared_with(&self.vectors[to])
                && Arc::ptr_eq(known_nodes, &self.known_nodes[to]);
            if !is_old_news && delivers(from, to) {
                messages.push(Message {
                    from,
                    to,
                    known_nodes: Arc::clone(known_nodes),
                    vector: vector.clone(),
                    partition: self.partition[from],
                });
            }
        }
        if is_steady || !self.merge_partitions() {
            self.targets = Some(targets);
        }
        messages.iter().for_each(|message| self.receive(message));
        sent
    }

    fn vector(&self, node: HostIndex) -> &VersionVector {
        &self.vectors[node]
    }
}
