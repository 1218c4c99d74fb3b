//! When a node that is ahead attests its floors.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rand::{Rng, RngExt};
use ringdns_core::Name;

use super::Serials;

/// How long a node waits first. Most nodes get ahead together, and one's floor serves for all.
const WAIT_ROUNDS: Range<u64> = 2..8;

#[derive(Debug, Clone)]
pub(crate) struct Raiser {
    round_ms: u64,
    /// The floors that the latest view asks for, and when they are due.
    pending: Option<(Arc<BTreeMap<Name, u64>>, u64)>,
}

impl Raiser {
    pub fn new(round_ms: u64) -> Self {
        Self {
            round_ms,
            pending: None,
        }
    }

    pub fn note_view(&mut self, now_ms: u64, serials: &Serials, rng: &mut impl Rng) {
        let due_ms = self.next_deadline_ms();
        let wait_ms = WAIT_ROUNDS.start * self.round_ms..=WAIT_ROUNDS.end * self.round_ms;
        self.pending = serials.wanted_floors().map(|floors| {
            let due_ms = due_ms.unwrap_or_else(|| now_ms + rng.random_range(wait_ms));
            (Arc::clone(floors), due_ms)
        });
    }

    pub fn next_deadline_ms(&self) -> Option<u64> {
        self.pending.as_ref().map(|(_, due_ms)| *due_ms)
    }

    /// The floors to attest now. Any that find no room are tried again after the next view.
    pub fn take_due(&mut self, now_ms: u64) -> Option<Arc<BTreeMap<Name, u64>>> {
        let due = self.pending.take_if(|(_, due_ms)| *due_ms <= now_ms);
        due.map(|(floors, _)| floors)
    }
}
