//! The faults that a seed gives to disks.

use rand::{Rng, RngExt};

use crate::network::DiskFaults;
use crate::{HostIndex, Network};

/// No time at all, an SSD, a busy SD card, and one that is dying.
const LATENCIES_MS: [u64; 4] = [0, 10, 150, 2000];
/// What is left of a disk's latency when the faults end.
const CALM_LATENCY_MS: u64 = 10;

pub(super) fn draw_latency_ms(rng: &mut impl Rng) -> u64 {
    LATENCIES_MS[rng.random_range(0..LATENCIES_MS.len())]
}

/// Slows, breaks, fills or mends a host's disk. Returns a line for the story.
pub(super) fn change(network: &mut Network, rng: &mut impl Rng, host: HostIndex) -> String {
    let machine = network.host_mut(host);
    let faults = &mut machine.disk_faults;
    match rng.random_range(0..5) {
        0 => faults.latency_ms = draw_latency_ms(rng),
        1 => faults.failure_rate = [0.1, 0.5, 1.0][rng.random_range(0..3)],
        2 => faults.capacity_bytes = Some(machine.disk.used_bytes() + rng.random_range(0..1000)),
        _ => (faults.failure_rate, faults.capacity_bytes) = (0.0, None),
    }
    format!("{host} has {faults:?}")
}

/// Makes a host's disk sound and fairly quick, with room to spare. Returns what it was like.
pub(super) fn mend(network: &mut Network, host: HostIndex) -> DiskFaults {
    let faults = &mut network.host_mut(host).disk_faults;
    let sound = DiskFaults {
        latency_ms: faults.latency_ms.min(CALM_LATENCY_MS),
        ..DiskFaults::default()
    };
    std::mem::replace(faults, sound)
}

/// Lets a node begin a commit that it has just been asked for, and stops somewhere in its course.
pub(super) fn run_into_commit(network: &mut Network, rng: &mut impl Rng, host: HostIndex) {
    let latency_ms = network.host(host).disk_faults.latency_ms;
    network.run_for(rng.random_range(0..=latency_ms / 2));
}
