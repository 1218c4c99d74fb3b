//! The event log. What nodes report is summed up once a second, so that it can be read.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;

use ringdns_core::Event;
use serde::Serialize;

use super::count_of;
use crate::HostIndex;

const SUMMARY_INTERVAL_MS: u64 = 1000;
const MAX_NAMED_LABELS: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Topic {
    Action,
    Loss,
    Merge,
    Label,
    Records,
    Lookup,
    Converged,
}

#[derive(Debug, Serialize)]
pub(super) struct Line {
    at_ms: u64,
    topic: Topic,
    text: String,
}

#[derive(Default)]
pub(super) struct Journal {
    lines: Vec<Line>,
    reporters: BTreeMap<(Topic, &'static str), BTreeSet<HostIndex>>,
    /// For each node that took a new partition id, the node that it names.
    labels: BTreeMap<HostIndex, HostIndex>,
}

impl Journal {
    pub fn say(&mut self, at_ms: u64, topic: Topic, text: String) {
        // Causes come before what they led to.
        if topic != Topic::Lookup {
            self.sum_up(at_ms);
        }
        self.lines.push(Line { at_ms, topic, text });
    }

    pub fn note(&mut self, host: HostIndex, event: &Event) {
        let report = match event {
            Event::PeerLost(_) => (Topic::Loss, "lost a link"),
            Event::PeerReturned(_) => (Topic::Merge, "got a lost link back"),
            Event::CrossPartitionLink { .. } => (Topic::Merge, "met another partition"),
            Event::Learned(_) => (Topic::Records, "learned a write"),
            _ => return,
        };
        self.reporters.entry(report).or_default().insert(host);
    }

    pub fn note_label(&mut self, host: HostIndex, named: HostIndex) {
        self.labels.insert(host, named);
    }

    pub fn end_round(&mut self, at_ms: u64) {
        if at_ms.is_multiple_of(SUMMARY_INTERVAL_MS) {
            self.sum_up(at_ms);
        }
    }

    fn sum_up(&mut self, at_ms: u64) {
        let mut say = |topic, text| self.lines.push(Line { at_ms, topic, text });
        for ((topic, what), hosts) in take(&mut self.reporters) {
            say(topic, format!("{} {what}", who(&hosts)));
        }
        let labels = take(&mut self.labels);
        let named: BTreeSet<_> = labels.values().collect();
        let list: Vec<_> = named.iter().map(ToString::to_string).collect();
        let what = match list.len() {
            0 => return,
            1..=MAX_NAMED_LABELS => format!("label {}", list.join(" or ")),
            count => format!("{count} different labels"),
        };
        let hosts = labels.keys().copied().collect();
        say(Topic::Label, format!("{} took {what}", who(&hosts)));
    }

    pub fn take_lines(&mut self) -> Vec<Line> {
        take(&mut self.lines)
    }
}

fn who(hosts: &BTreeSet<HostIndex>) -> String {
    match (hosts.first(), hosts.len()) {
        (Some(only), 1) => format!("Node {only}"),
        (_, count) => count_of(count, "node"),
    }
}
