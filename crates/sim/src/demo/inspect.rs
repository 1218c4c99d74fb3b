//! One node in full, and one lookup.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::{HopOutcome, Lookup, Name, Replica};
use serde::Serialize;

use super::count_of;
use super::history::{contains, first_label, values};
use super::journal::Topic;
use super::run::Run;
use crate::HostIndex;

#[derive(Debug, Serialize)]
pub(super) struct Details {
    node: HostIndex,
    id: String,
    /// The version, and the node that it names.
    label: (u64, HostIndex),
    estimated_nodes: u64,
    successor: HostIndex,
    predecessor: HostIndex,
    links: Vec<(HostIndex, String)>,
    lost: Vec<HostIndex>,
    names: Vec<NameDetails>,
}

#[derive(Debug, Serialize)]
struct NameDetails {
    name: String,
    served: Vec<String>,
    losers: Vec<String>,
    /// Every write to the name in the whole run.
    writes: Vec<WriteDetails>,
}

#[derive(Debug, Serialize)]
struct WriteDetails {
    number: usize,
    writer: HostIndex,
    text: String,
    /// How many writes by each node it saw, itself included.
    vector: BTreeMap<HostIndex, u64>,
    /// The writes that came just before it in causal order.
    parents: Vec<usize>,
    /// At this node: `held`, `replaced` or `unseen`.
    state: &'static str,
}

#[derive(Debug, Clone, Serialize)]
pub(super) struct Query {
    pub node: HostIndex,
    name: String,
    started_ms: u64,
    /// The nodes of the asker's partition on which a sharded name belongs.
    holders: Vec<HostIndex>,
    answer: Option<Answer>,
}

#[derive(Debug, Clone, Serialize)]
struct Answer {
    took_ms: u64,
    /// `NOERROR`, `NXDOMAIN`, or `SERVFAIL` if no node in reach can tell.
    code: &'static str,
    values: Vec<String>,
    path: Vec<(HostIndex, String)>,
}

impl Run {
    /// `None` if there is no such node, or it is down.
    pub(super) fn details(&self, host: HostIndex) -> Option<Details> {
        let node = self.network.hosts().get(host)?.node()?;
        let status = node.status();
        let links = node
            .links()
            .map(|link| (self.host_of(link.contact.id), word(link.role)));
        let names: BTreeSet<_> = self.history.entries().iter().map(|e| &e.name).collect();
        let mut names: Vec<_> = names
            .into_iter()
            .map(|n| self.name_details(node.replica(), n))
            .collect();
        names.sort_by(|a, b| a.name.cmp(&b.name));
        Some(Details {
            node: host,
            id: status.id.to_string(),
            label: (status.label.version, self.host_of(status.label.id)),
            estimated_nodes: status.estimated_nodes,
            successor: self.host_of(status.successor),
            predecessor: self.host_of(status.predecessor),
            links: links.collect(),
            lost: node
                .lost_links()
                .iter()
                .map(|c| self.host_of(c.id))
                .collect(),
            names,
        })
    }

    fn name_details(&self, replica: &Replica, name: &Name) -> NameDetails {
        let entries = self.history.entries();
        let held: Vec<_> = replica.writes_to(name).map(|write| write.dot()).collect();
        let is_held = self
            .history
            .select(|e| e.name == *name && held.contains(&e.dot));
        let members = |set| (0..entries.len()).filter(move |&write| contains(set, write));
        let ancestors = |set| members(set).fold(0, |all, write| all | entries[write].saw);
        let replaced = ancestors(is_held);
        let describe = |number: usize| {
            let entry = &entries[number];
            let mut vector = BTreeMap::new();
            for mark in &entry.vector {
                *vector.entry(self.host_of(mark.node)).or_default() += mark.writes;
            }
            WriteDetails {
                number,
                writer: entry.writer,
                text: entry.text.clone(),
                vector,
                parents: members(entry.saw & !ancestors(entry.saw)).collect(),
                state: match (contains(is_held, number), contains(replaced, number)) {
                    (true, _) => "held",
                    (_, true) => "replaced",
                    _ => "unseen",
                },
            }
        };
        let view = replica.view(name);
        let losers = view.iter().flat_map(|view| &view.losers);
        let to_name = self.history.select(|entry| entry.name == *name);
        NameDetails {
            name: first_label(name),
            served: values(view.iter().flat_map(|view| &view.rrsets)),
            losers: values(losers.map(|loser| &loser.rrset)),
            writes: members(to_name).map(describe).collect(),
        }
    }

    pub(super) fn start_query(&mut self, node: HostIndex, name: Name) {
        let partition = self
            .partitions
            .iter()
            .find(|part| part.members.contains(&node));
        let holders = partition.map(|part| self.holders(&name, &part.members));
        self.query = Some(Query {
            node,
            name: first_label(&name),
            started_ms: self.network.now_ms(),
            holders: holders.unwrap_or_default(),
            answer: None,
        });
        self.network
            .with_node(node, |node, now_ms| node.lookup(now_ms, name));
    }

    pub(super) fn finish_query(&mut self, host: HostIndex, at_ms: u64, found: Lookup) {
        let name = first_label(&found.name);
        let mut evidence = Replica::new();
        evidence.merge(found.writes);
        let values = values(
            evidence
                .view(&found.name)
                .iter()
                .flat_map(|view| &view.rrsets),
        );
        let (code, outcome) = match (values.is_empty(), found.is_complete) {
            (false, _) => ("NOERROR", values.join(", ")),
            (true, true) => ("NXDOMAIN", "no such name".into()),
            (true, false) => ("SERVFAIL", "no node in reach can tell".into()),
        };
        let hops = count_of(found.path.len(), "hop");
        let text = format!("Node {host} answers {name} after {hops}: {outcome}");
        self.journal.say(at_ms, Topic::Lookup, text);

        let step = |id, outcome: HopOutcome| (self.host_of(id), word(outcome));
        let path = found
            .path
            .iter()
            .map(|hop| step(hop.contact.id, hop.outcome))
            .collect();
        let query = self.query.as_mut();
        if let Some(query) = query.filter(|query| query.node == host && query.name == name) {
            let took_ms = at_ms - query.started_ms;
            query.answer = Some(Answer {
                took_ms,
                code,
                values,
                path,
            });
        }
    }
}

fn word(variant: impl std::fmt::Debug) -> String {
    format!("{variant:?}").to_lowercase()
}
