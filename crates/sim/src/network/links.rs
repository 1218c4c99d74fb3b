//! Who can reach whom, and how well.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use rand::{Rng, RngExt};

use super::{HostIndex, Radio};

/// The state of the wires. Changes take effect at once, also on packets in flight.
#[derive(Debug, Clone)]
pub struct Links {
    /// One way, for each hop.
    pub delay_ms: RangeInclusive<u64>,
    /// The chance that a packet is lost, for each hop.
    pub loss: f64,
    pub duplication: f64,
    /// The chance that a packet is held back by up to `reorder_ms`.
    pub reordering: f64,
    pub reorder_ms: u64,
    /// Larger IP packets vanish.
    pub mtu_bytes: usize,
    /// The speed at which each host can send; `None` is unlimited.
    pub uplink: Option<Uplink>,
    /// Pairs `(from, to)` between which nothing passes, in that direction only.
    pub blocked: BTreeSet<(HostIndex, HostIndex)>,
    /// Hosts that receive nothing.
    pub deaf: BTreeSet<HostIndex>,
    /// Hosts whose packets go nowhere.
    pub mute: BTreeSet<HostIndex>,
    pub(super) radio: Option<Radio>,
    sides: Vec<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Uplink {
    pub bits_per_second: u64,
    /// A packet that would wait longer than this is dropped.
    pub queue_ms: u64,
}

impl Default for Links {
    /// A local network.
    fn default() -> Self {
        Self {
            delay_ms: 1..=3,
            loss: 0.0,
            duplication: 0.0,
            reordering: 0.0,
            reorder_ms: 1000,
            mtu_bytes: 1500,
            uplink: None,
            blocked: BTreeSet::new(),
            deaf: BTreeSet::new(),
            mute: BTreeSet::new(),
            radio: None,
            sides: Vec::new(),
        }
    }
}

impl Links {
    /// Hosts reach only those on the same side. All start on side 0.
    pub fn side(&self, host: HostIndex) -> usize {
        self.sides.get(host).copied().unwrap_or(0)
    }

    pub fn set_side(&mut self, host: HostIndex, side: usize) {
        if host >= self.sides.len() {
            self.sides.resize(host + 1, 0);
        }
        self.sides[host] = side;
    }

    /// Puts each group on a side of its own, numbered from 1, and all other hosts on side 0.
    pub fn split(&mut self, groups: &[Vec<HostIndex>]) {
        self.sides.clear();
        for (index, group) in groups.iter().enumerate() {
            for &host in group {
                self.set_side(host, index + 1);
            }
        }
    }

    /// Cuts one pair in both directions.
    pub fn cut(&mut self, a: HostIndex, b: HostIndex) {
        self.blocked.extend([(a, b), (b, a)]);
    }

    /// Undoes every split, cut and one-way fault. Loss, delay and radio range stay.
    pub fn heal(&mut self) {
        self.sides.clear();
        self.blocked.clear();
        self.deaf.clear();
        self.mute.clear();
    }

    pub fn radio(&self) -> Option<&Radio> {
        self.radio.as_ref()
    }

    pub fn reaches(&self, from: HostIndex, to: HostIndex) -> bool {
        self.hops(from, to).is_some()
    }

    fn hops(&self, from: HostIndex, to: HostIndex) -> Option<u16> {
        let is_open = self.side(from) == self.side(to)
            && !self.mute.contains(&from)
            && !self.deaf.contains(&to)
            && !self.blocked.contains(&(from, to));
        match &self.radio {
            _ if from == to => Some(1),
            _ if !is_open => None,
            Some(radio) => radio.hops(from, to),
            None => Some(1),
        }
    }

    /// How long one copy of a packet takes, or `None` if it is lost.
    pub(crate) fn flight_ms(
        &self,
        from: HostIndex,
        to: HostIndex,
        rng: &mut impl Rng,
    ) -> Option<u64> {
        let (least_ms, most_ms) = (*self.delay_ms.start(), *self.delay_ms.end());
        let mut flight_ms = 0;
        for _ in 0..self.hops(from, to)? {
            if happens(self.loss, rng) {
                return None;
            }
            flight_ms += rng.random_range(least_ms..=most_ms.max(least_ms));
        }
        if happens(self.reordering, rng) {
            flight_ms += rng.random_range(0..=self.reorder_ms);
        }
        // Time must pass, or an endless exchange would hang the run.
        Some(flight_ms.max(1))
    }
}

impl Uplink {
    /// Queues a packet behind those that leave by `busy_until_us`. Returns when it has left.
    pub(super) fn departure_ms(
        self,
        now_ms: u64,
        ip_bytes: usize,
        busy_until_us: &mut u64,
    ) -> Option<u64> {
        let start_us = (*busy_until_us).max(now_ms * 1000);
        if start_us / 1000 - now_ms > self.queue_ms {
            return None;
        }
        *busy_until_us = start_us + ip_bytes as u64 * 8_000_000 / self.bits_per_second.max(1);
        Some(*busy_until_us / 1000)
    }
}

pub(crate) fn happens(chance: f64, rng: &mut impl Rng) -> bool {
    chance > 0.0 && rng.random::<f64>() < chance
}
