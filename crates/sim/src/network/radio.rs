//! A mobile ad-hoc network: radios that walk to random waypoints in a field.
//!
//! The mesh's own routing is taken as given: a packet follows a shortest path of the radio graph.

use std::collections::VecDeque;
use std::sync::OnceLock;

use rand::{Rng, RngExt};
use serde::Deserialize;

use super::HostIndex;

pub(super) const MOVE_GAP_MS: u64 = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RadioSettings {
    /// The side of the square field.
    pub field_m: f64,
    pub range_m: f64,
    pub speed_m_per_s: f64,
    /// Whether radios in direct range hear each other's discovery beacons.
    #[serde(default)]
    pub discovery: bool,
}

#[derive(Debug, Clone)]
pub struct Radio {
    settings: RadioSettings,
    positions: Vec<[f64; 2]>,
    waypoints: Vec<[f64; 2]>,
    neighbours: Vec<Vec<HostIndex>>,
    /// From each host to all others, worked out when first needed.
    hops: Vec<OnceLock<Vec<Option<u16>>>>,
}

impl Radio {
    pub(super) fn new(settings: RadioSettings) -> Self {
        Self {
            settings,
            positions: Vec::new(),
            waypoints: Vec::new(),
            neighbours: Vec::new(),
            hops: Vec::new(),
        }
    }

    pub fn settings(&self) -> RadioSettings {
        self.settings
    }

    pub(super) fn retune(&mut self, settings: RadioSettings) {
        self.settings = settings;
    }

    /// In metres, by host.
    pub fn positions(&self) -> &[[f64; 2]] {
        &self.positions
    }

    /// The running hosts in direct range.
    pub fn neighbours(&self, host: HostIndex) -> &[HostIndex] {
        self.neighbours.get(host).map_or(&[], Vec::as_slice)
    }

    pub(super) fn hops(&self, from: HostIndex, to: HostIndex) -> Option<u16> {
        let hops = self.hops.get(from)?.get_or_init(|| self.search(from));
        *hops.get(to)?
    }

    fn search(&self, from: HostIndex) -> Vec<Option<u16>> {
        let mut hops = vec![None; self.positions.len()];
        hops[from] = Some(0);
        let mut frontier = VecDeque::from([(from, 0_u16)]);
        while let Some((host, distance)) = frontier.pop_front() {
            let further = distance.saturating_add(1);
            for &next in &self.neighbours[host] {
                if hops[next].is_none() {
                    hops[next] = Some(further);
                    frontier.push_back((next, further));
                }
            }
        }
        hops
    }

    /// Moves every radio on by one step. Hosts that are not running relay nothing.
    pub(super) fn advance(&mut self, is_running: &[bool], rng: &mut impl Rng) {
        let RadioSettings {
            field_m, range_m, ..
        } = self.settings;
        let mut anywhere = || [(); 2].map(|()| rng.random::<f64>() * field_m);
        self.positions.resize_with(is_running.len(), &mut anywhere);
        self.waypoints.resize_with(is_running.len(), &mut anywhere);
        let stride_m = self.settings.speed_m_per_s * MOVE_GAP_MS as f64 / 1000.0;
        for (at, goal) in self.positions.iter_mut().zip(&mut self.waypoints) {
            let left_m = distance_m(*at, *goal);
            if left_m <= stride_m {
                *at = std::mem::replace(goal, anywhere());
            } else {
                *at = [0, 1].map(|axis| at[axis] + (goal[axis] - at[axis]) * stride_m / left_m);
            }
        }

        let hosts = 0..is_running.len();
        let hears = |a: HostIndex, b: HostIndex| {
            let is_in_range = distance_m(self.positions[a], self.positions[b]) <= range_m;
            a != b && is_running[a] && is_running[b] && is_in_range
        };
        let neighbours_of = |a| hosts.clone().filter(|&b| hears(a, b)).collect();
        self.neighbours = hosts.clone().map(neighbours_of).collect();
        self.hops = vec![OnceLock::new(); is_running.len()];
    }
}

/// Not `hypot`, whose last bit differs between platforms.
fn distance_m(a: [f64; 2], b: [f64; 2]) -> f64 {
    let (x, y) = (a[0] - b[0], a[1] - b[1]);
    (x * x + y * y).sqrt()
}
