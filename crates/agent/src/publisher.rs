//! When the next view is published, and what waits for it.
//!
//! Nothing is acknowledged before a view that shows it, so a client always reads its own write.

use std::mem;

use ringdns_core::Name;

use crate::changed_names;
use crate::pacing::Pacing;

/// After a burst, views that nobody waits for are this far apart.
const STREAM_GAP_MS: u64 = 25;

/// Gathers changes while the driver builds a view. `A` is an acknowledgement.
#[derive(Debug, Clone)]
pub(crate) struct Publisher<A> {
    /// The names that peers' writes changed.
    learned: Vec<Name>,
    committed: Vec<Name>,
    is_outdated: bool,
    /// What waits for the next view.
    waiting: Vec<A>,
    /// What waits for the view that is being built, if one is.
    building: Option<Vec<A>>,
    pacing: Pacing,
}

impl<A> Publisher<A> {
    pub fn new() -> Self {
        Self {
            learned: Vec::new(),
            committed: Vec::new(),
            is_outdated: false,
            waiting: Vec::new(),
            building: None,
            pacing: Pacing::default(),
        }
    }

    /// Notes that something has changed, though perhaps no name.
    pub fn invalidate(&mut self) {
        self.is_outdated = true;
    }

    pub fn note_learned(&mut self, names: Vec<Name>) {
        changed_names::append(&mut self.learned, names);
        self.invalidate();
    }

    pub fn note_committed(&mut self, mut names: Vec<Name>) {
        // The order does not matter, and an import's million names are not worth copying.
        if names.len() > self.committed.len() {
            mem::swap(&mut names, &mut self.committed);
        }
        self.committed.append(&mut names);
        self.invalidate();
    }

    /// Holds an acknowledgement back until the node's present state is published.
    pub fn acknowledge(&mut self, acknowledgement: A) {
        self.waiting.push(acknowledgement);
    }

    pub fn next_deadline_ms(&self) -> Option<u64> {
        match self.building {
            None if !self.waiting.is_empty() => Some(0),
            None if self.is_outdated => Some(self.pacing.next_ms()),
            _ => None,
        }
    }

    /// Starts a view if one is due, and returns the names that it changes.
    pub fn start(&mut self, now_ms: u64) -> Option<Vec<Name>> {
        self.next_deadline_ms().filter(|at_ms| *at_ms <= now_ms)?;
        if self.waiting.is_empty() {
            self.pacing.note_run(now_ms, STREAM_GAP_MS);
        }
        self.is_outdated = false;
        self.building = Some(mem::take(&mut self.waiting));
        changed_names::remove_repeats(&mut self.learned);
        let mut names = mem::take(&mut self.committed);
        names.extend(mem::take(&mut self.learned));
        Some(names)
    }

    /// Notes that the view is in place. Returns what waited for it.
    pub fn finish(&mut self) -> Vec<A> {
        debug_assert!(self.building.is_some(), "no view was being built");
        self.building.take().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_acknowledgement_waits_for_a_view_that_began_after_it() {
        let mut publisher = Publisher::new();
        publisher.invalidate();
        assert!(publisher.start(0).is_some());
        publisher.note_committed(vec![Name::root()]);
        publisher.acknowledge("write");
        assert_eq!(publisher.start(0), None);
        assert!(publisher.finish().is_empty());
        assert_eq!(publisher.start(0), Some(vec![Name::root()]));
        assert_eq!(publisher.finish(), ["write"]);
        assert_eq!(publisher.next_deadline_ms(), None);
    }

    #[test]
    fn a_stream_of_peers_writes_is_batched_but_an_acknowledgement_never_waits() {
        let (mut publisher, mut views) = (Publisher::new(), 0);
        for now_ms in 0..1000 {
            publisher.note_learned(vec![Name::root()]);
            if publisher.start(now_ms).is_some() {
                views += 1;
                publisher.finish();
            }
        }
        assert!((40..=48).contains(&views), "{views}");
        assert_eq!(publisher.start(999), None);
        publisher.acknowledge(());
        assert!(publisher.start(999).is_some());
    }
}
