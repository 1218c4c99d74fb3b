//! Looking at a sharded cluster from outside.

use std::collections::BTreeSet;

use ringdns_core::{Name, Replica, Write};
use ringdns_node::api::{Page, RecordSet, Trace};

use super::{Node, eventually, one_ring, statuses};

/// Waits until the running nodes form one ring, and each knows the arc that the ring gives it.
#[track_caller]
pub fn settle_shards<'a>(nodes: impl IntoIterator<Item = &'a Node>) {
    await_arcs(nodes, true);
}

/// As `settle_shards`, where some arcs may be unknown.
#[track_caller]
pub fn settle_side<'a>(nodes: impl IntoIterator<Item = &'a Node>) {
    await_arcs(nodes, false);
}

#[track_caller]
fn await_arcs<'a>(nodes: impl IntoIterator<Item = &'a Node>, must_know: bool) {
    let nodes: Vec<_> = nodes.into_iter().filter(|node| node.is_running()).collect();
    eventually("each node to hold its arc", || {
        let mut ring = statuses(nodes.iter().copied());
        one_ring(&ring)?;
        ring.sort_by(|a, b| a.id.cmp(&b.id));
        let place = |hex: &str| u64::from_str_radix(&hex[..16], 16).unwrap();
        for (index, status) in ring.iter().enumerate() {
            let placement = &status.placement;
            let first = match placement.replicas.map(usize::from) {
                Some(copies) if copies < ring.len() => {
                    place(&ring[(index + ring.len() - copies) % ring.len()].id) + 1
                }
                _ => 1,
            };
            let starts_there = placement
                .held
                .last()
                .is_some_and(|it| place(&it.first) == first);
            if !starts_there || (must_know && !placement.unknown.is_empty()) {
                return Err(format!("{} has {placement:?}", status.id));
            }
        }
        Ok(())
    });
}

impl Node {
    #[track_caller]
    pub fn trace(&self, name: &str) -> Trace {
        let (_, body) = self
            .http("GET", &format!("/v1/trace?name={name}"), "")
            .unwrap();
        serde_json::from_str(&body).expect(&body)
    }

    /// The first labels of the live names that it stores, apart from the apex.
    #[track_caller]
    pub fn held_labels(&self) -> BTreeSet<String> {
        let (_, body) = self
            .http("GET", "/v1/records?local=true&limit=10000", "")
            .unwrap();
        let page: Page<RecordSet> = serde_json::from_str(&body).unwrap();
        let label = |set: &RecordSet| Some(set.name.strip_suffix(".mesh.internal.")?.into());
        page.items.iter().filter_map(label).collect()
    }
}

/// Works out where names in `mesh.internal` belong among the nodes that run now.
pub struct Ring {
    ids: Vec<(String, usize)>,
    zone: Replica,
    copies: usize,
}

impl Ring {
    pub fn of(nodes: &[Node], copies: usize) -> Self {
        let running = (0..nodes.len()).filter(|&index| nodes[index].is_running());
        let mut ids: Vec<_> = running
            .map(|index| (nodes[index].status().id, index))
            .collect();
        ids.sort();
        let mut zone = Replica::new();
        zone.merge([Write::zone_genesis(
            &Name::from_dotted("mesh.internal").unwrap(),
        )]);
        Self { ids, zone, copies }
    }

    /// Indexes of nodes, in the order of their ids.
    pub fn members(&self) -> Vec<usize> {
        self.ids.iter().map(|(_, index)| *index).collect()
    }

    pub fn holders(&self, label: &str) -> Vec<usize> {
        let name = Name::from_dotted(&format!("{label}.mesh.internal")).unwrap();
        let place = format!("{:016x}", self.zone.place(&name));
        let first = self.ids.partition_point(|(id, _)| *id < place);
        let following = self.members().into_iter().cycle().skip(first);
        following.take(self.copies.min(self.ids.len())).collect()
    }

    /// A label of the form `PREFIX0` whose holders suit a test.
    pub fn label(&self, prefix: &str, suits: impl Fn(&[usize]) -> bool) -> String {
        let mut labels = (0..u32::MAX).map(|number| format!("{prefix}{number}"));
        labels.find(|label| suits(&self.holders(label))).unwrap()
    }
}

/// Waits until the names are stored by their holders, by those in `also`, and by no other node.
#[track_caller]
pub fn await_placed(nodes: &[Node], copies: usize, labels: &[String], also: &[usize]) {
    let ring = Ring::of(nodes, copies);
    eventually("the names to be in their places", || {
        for index in ring.members() {
            let held = nodes[index].held_labels();
            let belongs =
                |label: &String| also.contains(&index) || ring.holders(label).contains(&index);
            if let Some(label) = labels.iter().find(|it| held.contains(*it) != belongs(it)) {
                return Err(format!("node {index} is wrong to have or to lack {label}"));
            }
        }
        Ok(())
    });
}
