//! Registered services, which come, go and flap.

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use crate::records::numbers;
use crate::{HostIndex, Network};

/// Where instances are registered.
pub(super) const LABELS: [&str; 2] = ["service0.work", "service1.work"];

/// Registers an instance with the unused number `value`, ends some, or turns one's health.
/// Returns a line for the story.
pub(super) fn change(
    network: &mut Network,
    rng: &mut impl Rng,
    host: HostIndex,
    value: u32,
) -> String {
    let label = LABELS[rng.random_range(0..LABELS.len())];
    let instance = network.host(host).registrations().choose(rng);
    let registered = instance.map(|it| numbers(std::slice::from_ref(&it.record.rdata))[0]);
    let is_healthy = rng.random_ratio(2, 3);
    match (registered, rng.random_range(0..4)) {
        (Some(_), 0) => {
            network.deregister(host, label);
            format!("{host} deregisters {label}")
        }
        (Some(value), 1 | 2) => {
            network.set_health(host, value, !is_healthy);
            network.run_for(rng.random_range(0..200));
            network.set_health(host, value, is_healthy);
            format!("{host}'s instance {value} flaps, and ends healthy: {is_healthy}")
        }
        _ => {
            network.set_health(host, value, is_healthy);
            network.register(host, label, value);
            format!("{host} registers {value} at {label}, healthy: {is_healthy}")
        }
    }
}
