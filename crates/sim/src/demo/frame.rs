//! What the page draws. Lists by node are in ring order.

use std::collections::BTreeSet;
use std::mem::take;

use ringdns_core::{Node, Traffic};
use serde::Serialize;

use super::actions::Timed;
use super::inspect::{Details, Query};
use super::journal::Line;
use super::partitions::Partition;
use super::run::{Run, Sample};
use crate::HostIndex;

/// More would only be a blur, so a larger network shows those of every so many nodes.
const MAX_NODES_WITH_CHORDS: usize = 128;
const MAX_LOST_LINKS: usize = 320;
const MAX_FLIGHTS_OF_A_KIND: usize = 160;

type Pair = (HostIndex, HostIndex);

#[derive(Serialize)]
pub(super) struct Frame<'a> {
    now_ms: u64,
    round_ms: u64,
    loss_percent: f64,
    sides: Vec<usize>,
    /// The node that each partition id names; `None` for a node that is down.
    labels: Vec<Option<HostIndex>>,
    successors: Vec<Option<HostIndex>>,
    /// Nodes that lack a write of their partition.
    behind: Vec<HostIndex>,
    /// Fingers, as the nodes believe them to be.
    fingers: Vec<Pair>,
    /// Links to running nodes that are being retried.
    lost: Vec<Pair>,
    partitions: &'a [Partition],
    radio: Option<Radios<'a>>,
    query: Option<&'a Query>,
    details: Option<Details>,
    actions_to_come: usize,
    /// From here on, only what is new since the last frame.
    script: Option<Vec<&'a Timed>>,
    flights: Vec<Flight>,
    samples: Vec<Sample>,
    log: Vec<Line>,
}

#[derive(Serialize)]
struct Radios<'a> {
    field_m: f64,
    range_m: f64,
    positions: &'a [[f64; 2]],
    /// Pairs in direct range.
    edges: Vec<Pair>,
}

/// From, to, kind, when it left, and when it arrives if it does.
#[derive(Clone, Copy, Serialize)]
struct Flight(HostIndex, HostIndex, &'static str, u64, Option<u64>);

/// Kept by kind, so that a flood of pings does not hide a lookup.
#[derive(Default)]
pub(super) struct Flights([Vec<Flight>; 4]);

impl Flights {
    pub fn add(
        &mut self,
        from: HostIndex,
        to: HostIndex,
        kind: Traffic,
        sent_ms: u64,
        arrives_ms: Option<u64>,
    ) {
        let (list, kind) = match kind {
            Traffic::Ack | Traffic::PushAck => return,
            Traffic::Push | Traffic::Repair => (0, "records"),
            Traffic::Lookup => (1, "lookup"),
            Traffic::Ring => (2, "mend"),
            _ => (3, "gossip"),
        };
        self.0[list].push(Flight(from, to, kind, sent_ms, arrives_ms));
    }
}

fn at_most<T>(limit: usize, items: Vec<T>) -> impl Iterator<Item = T> {
    let stride = items.len().div_ceil(limit).max(1);
    items.into_iter().step_by(stride)
}

impl Run {
    pub(super) fn take_frame(&mut self, inspected: Option<HostIndex>) -> Frame<'_> {
        let flights = take(&mut self.flights).0.into_iter();
        let (samples, log) = (take(&mut self.samples), self.journal.take_lines());
        let has_new_script = take(&mut self.has_new_script);
        let nodes = || self.network.hosts().iter().map(|host| host.node());
        let by_node = |pick: fn(&Node) -> _| {
            nodes()
                .map(|node| Some(self.host_of(pick(node?))))
                .collect()
        };
        let stride = self.setup.nodes.div_ceil(MAX_NODES_WITH_CHORDS);
        let shown = || {
            self.network
                .running()
                .into_iter()
                .filter(move |host| host % stride == 0)
        };
        let lost: BTreeSet<Pair> = shown().flat_map(|host| self.lost_links(host)).collect();
        let details = inspected.and_then(|host| self.details(host));
        let unshown = inspected.filter(|host| details.is_some() && host % stride != 0);
        let own_fingers = unshown.into_iter().flat_map(|host| self.fingers(host));
        let partitions = self.partitions.iter();
        Frame {
            now_ms: self.network.now_ms(),
            round_ms: self.network.round_ms(),
            loss_percent: (self.network.links.loss * 100.0).round(),
            sides: (0..self.setup.nodes)
                .map(|host| self.network.links.side(host))
                .collect(),
            labels: by_node(|node| node.status().label.id),
            successors: by_node(|node| node.status().successor),
            behind: partitions
                .flat_map(|part| self.behind(&part.members))
                .collect(),
            fingers: shown()
                .flat_map(|host| self.fingers(host))
                .chain(own_fingers)
                .collect(),
            lost: at_most(MAX_LOST_LINKS, lost.into_iter().collect()).collect(),
            partitions: &self.partitions,
            radio: self.radios(),
            query: self.query.as_ref(),
            details,
            actions_to_come: self.to_come.len(),
            script: has_new_script.then(|| self.done.iter().chain(&self.to_come).collect()),
            flights: flights
                .flat_map(|kind| at_most(MAX_FLIGHTS_OF_A_KIND, kind))
                .collect(),
            samples,
            log,
        }
    }

    /// The first link beyond each power of two, the successor aside.
    fn fingers(&self, host: HostIndex) -> Vec<Pair> {
        let node = self.network.node(host);
        let mut peers: Vec<_> = node.links().map(|link| link.contact.id).collect();
        let own = node.status().id;
        peers.dedup_by_key(|&mut peer| own.distance_to(peer).checked_ilog2());
        let beyond = peers.into_iter().skip(1);
        beyond.map(|peer| (host, self.host_of(peer))).collect()
    }

    fn lost_links(&self, host: HostIndex) -> impl Iterator<Item = Pair> {
        let lost = self.network.node(host).lost_links().iter();
        let peers = lost.map(|contact| self.host_of(contact.id));
        let running = peers.filter(|&peer| self.network.is_running(peer));
        running.map(move |peer| (host.min(peer), host.max(peer)))
    }

    fn radios(&self) -> Option<Radios<'_>> {
        let radio = self.network.links.radio()?;
        let edges_of = |host| {
            let higher = radio
                .neighbours(host)
                .iter()
                .filter(move |&&near| near > host);
            higher.map(move |&near| (host, near))
        };
        let edges = (0..self.setup.nodes).flat_map(edges_of);
        Some(Radios {
            field_m: radio.settings().field_m,
            range_m: radio.settings().range_m,
            positions: radio.positions(),
            edges: edges
                .filter(|&(a, b)| self.network.links.reaches(a, b))
                .collect(),
        })
    }
}
