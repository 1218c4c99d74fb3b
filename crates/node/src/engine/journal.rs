//! What the core has lately reported, and how much it has sent, for the dashboard and the metrics.

use std::collections::{BTreeMap, VecDeque};

use ringdns_agent::Datagram;
use ringdns_core::Event;

use crate::model::{RingEvent, RingEventKind};
use crate::sys::clock::wall_ms;

const MAX_EVENTS: usize = 256;

#[derive(Default, Clone)]
pub(crate) struct Journal {
    /// The newest first.
    pub(crate) events: VecDeque<RingEvent>,
    pub(crate) totals: Totals,
}

/// Counts since the start.
#[derive(Default, Clone)]
pub(crate) struct Totals {
    pub(crate) events: BTreeMap<RingEventKind, u64>,
    pub(crate) sent_packets: BTreeMap<ringdns_core::Traffic, u64>,
    pub(crate) sent_payload_bytes: u64,
    pub(crate) learned_writes: u64,
}

impl Journal {
    pub(super) fn count(&mut self, datagram: &Datagram) {
        if let Some(kind) = datagram.kind {
            *self.totals.sent_packets.entry(kind).or_default() += 1;
            self.totals.sent_payload_bytes += datagram.payload.len() as u64;
        }
    }

    pub(super) fn note(&mut self, event: &Event) {
        let (kind, peer, label) = match *event {
            Event::LabelChanged(label) => (RingEventKind::LabelChanged, None, Some(label)),
            Event::PeerLost(peer) => (RingEventKind::PeerLost, Some(peer), None),
            Event::PeerReturned(peer) => (RingEventKind::PeerReturned, Some(peer), None),
            Event::CrossPartitionLink { peer, label } => {
                (RingEventKind::MergeStarted, Some(peer), Some(label))
            }
            Event::Learned(ref delta) => {
                self.totals.learned_writes += delta.added.len() as u64;
                return;
            }
            _ => return,
        };
        *self.totals.events.entry(kind).or_default() += 1;
        self.events.truncate(MAX_EVENTS - 1);
        self.events.push_front(RingEvent {
            at_ms: wall_ms(),
            kind,
            peer: peer.map(Into::into),
            partition: label.map(|label| label.id.to_string()),
            partition_version: label.map(|label| label.version),
        });
    }
}

#[cfg(test)]
mod tests {
    use ringdns_core::NodeId;
    use ringdns_core::internal::PartitionId;

    use super::*;

    #[test]
    fn only_the_newest_events_are_kept_and_all_are_counted() {
        let mut journal = Journal::default();
        for version in 1..=1000 {
            let id = NodeId(1);
            journal.note(&Event::LabelChanged(PartitionId { version, id }));
        }
        assert_eq!(journal.events.len(), MAX_EVENTS);
        assert_eq!(journal.events[0].partition_version, Some(1000));
        assert_eq!(journal.totals.events[&RingEventKind::LabelChanged], 1000);
    }
}
