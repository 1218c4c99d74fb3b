//! When to compact the replica: pack its writes together, and give the freed memory back.
//!
//! A pass costs time in proportion to all writes, so it waits until an eighth of them are new.

use std::time::{Duration, Instant};

const FEWEST_NEW_WRITES: usize = 1024;
/// An import or a catch-up is over once no write has come for this long.
const QUIET: Duration = Duration::from_millis(300);
const LONGEST_WAIT: Duration = Duration::from_secs(120);

#[derive(Default)]
pub(super) struct Compaction {
    new_writes: usize,
    /// When the next pass is to start, and when at the latest.
    due: Option<(Instant, Instant)>,
    /// During a pass, which of the 256 parts of the replica is next.
    next_part: Option<u8>,
    /// After a pass, the old copies are free only when a view that began later is in place.
    release: Option<Release>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Release {
    AfterNextView,
    AfterThisView,
}

impl Compaction {
    pub(super) fn note(&mut self, new_writes: usize, all_writes: usize, now: Instant) {
        self.new_writes += new_writes;
        if new_writes > 0 && self.new_writes >= FEWEST_NEW_WRITES.max(all_writes / 8) {
            let latest = self.due.map_or(now + LONGEST_WAIT, |(_, latest)| latest);
            self.due = Some((latest.min(now + QUIET), latest));
        }
    }

    /// How long until `next_part` has one.
    pub(super) fn wait(&self, now: Instant) -> Duration {
        match (self.next_part, self.due) {
            (Some(_), _) => Duration::ZERO,
            (None, Some((due, _))) => due.saturating_duration_since(now),
            (None, None) => Duration::MAX,
        }
    }

    /// The part to pack now. A pass ends with `u8::MAX`.
    pub(super) fn next_part(&mut self, now: Instant) -> Option<u8> {
        if self.next_part.is_none() {
            self.due.take_if(|(due, _)| *due <= now)?;
            self.new_writes = 0;
        }
        let part = self.next_part.unwrap_or(0);
        self.next_part = part.checked_add(1);
        if self.next_part.is_none() {
            self.release = Some(Release::AfterNextView);
        }
        Some(part)
    }

    pub(super) fn note_view_started(&mut self) {
        self.release = self.release.map(|_| Release::AfterThisView);
    }

    /// Returns whether it is now time to give memory back to the system.
    pub(super) fn note_view_published(&mut self) -> bool {
        (self.release.take_if(|it| *it == Release::AfterThisView)).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pass_follows_a_burst_once_and_no_trickle_puts_it_off_for_ever() {
        let (mut compaction, start) = (Compaction::default(), Instant::now());
        compaction.note(5000, 100_000, start);
        assert_eq!(compaction.wait(start), Duration::MAX);
        compaction.note(10_000, 100_000, start);
        assert_eq!(compaction.next_part(start), None);
        let parts = std::iter::from_fn(|| compaction.next_part(start + QUIET));
        assert!(parts.eq(0..=u8::MAX));

        compaction.note(50_000, 100_000, start);
        let times = (1..10_000).map(|step| start + step * QUIET / 2);
        let begun = times.into_iter().find(|&now| {
            compaction.note(1, 100_000, now);
            compaction.next_part(now).is_some()
        });
        assert_eq!(begun, Some(start + LONGEST_WAIT));
    }
}
