//! Plain Chord stabilisation (Stoica et al., 2001): stabilize, notify and a successor list.
//!
//! It is given every advantage: no loss, and a failure is noticed in the round that it happens.

use ringdns_core::NodeId;

use super::{Delivers, true_fingers};
use crate::HostIndex;

const SUCCESSORS: usize = 8;

/// Nodes are numbered in the order of their ids.
#[derive(Debug, Clone)]
pub struct Chord {
    /// Nearest first; empty on a lone node.
    successors: Vec<Vec<usize>>,
    predecessor: Vec<Option<usize>>,
    /// Used when all successors have failed.
    fingers: Vec<Vec<usize>>,
}

impl Chord {
    /// Each cycle lists nodes in the order of their successor pointers. `ids` must be sorted.
    pub fn new(ids: &[NodeId], cycles: &[Vec<HostIndex>]) -> Self {
        let mut chord = Self {
            successors: vec![Vec::new(); ids.len()],
            predecessor: vec![None; ids.len()],
            fingers: vec![Vec::new(); ids.len()],
        };
        for cycle in cycles {
            let mut members = cycle.clone();
            members.sort_unstable();
            let member_ids: Vec<NodeId> = members.iter().map(|&node| ids[node]).collect();
            for (place, &node) in members.iter().enumerate() {
                let fingers = true_fingers(&member_ids, place).into_iter();
                chord.fingers[node] = fingers.map(|finger| members[finger]).collect();
            }
            for (place, &node) in cycle.iter().enumerate() {
                let ahead = |step| cycle[(place + step) % cycle.len()];
                chord.successors[node] = (1..cycle.len()).take(SUCCESSORS).map(ahead).collect();
                chord.predecessor[ahead(1)] = Some(node).filter(|_| cycle.len() > 1);
            }
        }
        chord
    }

    pub fn successor(&self, node: HostIndex) -> HostIndex {
        self.successors[node].first().copied().unwrap_or(node)
    }

    pub fn is_one_ring(&self) -> bool {
        let nodes = self.successors.len();
        (0..nodes).all(|node| self.successor(node) == (node + 1) % nodes)
    }

    fn is_between(&self, node: usize, after: usize, before: usize) -> bool {
        let nodes = self.successors.len();
        let steps_to = |other: usize| (other + nodes - after - 1) % nodes;
        steps_to(node) < steps_to(before)
    }

    /// Chord's join: `node` takes as its successor the one that it would have in `seed`'s ring.
    pub fn join(&mut self, node: HostIndex, seed: HostIndex) {
        let mut at = seed;
        for _ in 0..self.successors.len() {
            if self.is_between(node, at, self.successor(at)) {
                break;
            }
            at = self.successor(at);
        }
        self.successors[node] = vec![self.successor(at)];
    }

    /// Every node stabilises once. Returns the number of messages, replies included.
    pub fn round(&mut self, reaches: Delivers<'_>) -> u64 {
        let before = self.clone();
        let mut messages = 0;
        for node in 0..self.successors.len() {
            let mut answers = |&other: &usize| {
                let answers = reaches(node, other);
                messages += 1 + u64::from(answers);
                answers
            };
            self.predecessor[node] = self.predecessor[node].filter(&mut answers);
            let known = before.successors[node].iter().chain(&before.fingers[node]);
            let live = known.copied().find(&mut answers);
            if live.is_none() {
                self.fingers[node].clear();
            }
            let asked = live.unwrap_or(node);
            let closer = before.predecessor[asked].filter(|&p| self.is_between(p, node, asked));
            let successor = closer.filter(&mut answers).unwrap_or(asked);

            let list = [successor].into_iter();
            let list = list.chain(before.successors[successor].iter().copied());
            let list = list.take_while(|&other| other != node).take(SUCCESSORS);
            self.successors[node] = list.collect();
            if successor != node {
                messages += 1;
                self.notify(successor, node);
            }
        }
        messages
    }

    fn notify(&mut self, node: usize, candidate: usize) {
        if self.predecessor[node].is_none_or(|held| self.is_between(candidate, held, node)) {
            self.predecessor[node] = Some(candidate);
        }
    }
}
