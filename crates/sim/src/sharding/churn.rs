//! Nodes die for good and new ones join, while names are written and looked up.

use std::collections::BTreeMap;

use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use ringdns_core::Name;
use serde::Serialize;

use super::lookup::{Score, Survey, label};
use super::{look_up, take_lookups, values};
use crate::{HostIndex, LogLevel, Network, Progress, records};

const TICK_MS: u64 = 100;
const TICKS_EACH_WRITE: u64 = 5;
/// After this a daemon answers SERVFAIL.
const PATIENCE_MS: u64 = 4000;
/// A new name is looked up only after this, so that a lookup does not race its write.
const GRACE_MS: u64 = 30_000;
const SEEDS: usize = 3;

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Churned {
    /// Each died without warning, and took its disk with it.
    pub replaced: usize,
    pub writes: u32,
    /// Acknowledged writes that no lookup finds in the end.
    pub lost_writes: usize,
    pub percentile_99_ms: u64,
}

/// The lookups under way: when each began, and the number that it should find.
type Open = BTreeMap<(HostIndex, Name), (u64, u32)>;

pub(super) fn run(
    survey: Survey,
    network: &mut Network,
    stored: u32,
    score: &mut Score,
    rng: &mut impl Rng,
    progress: Progress<'_>,
) -> Churned {
    network.log_level = LogLevel::Events;
    let ticks = survey.minutes * 60_000 / TICK_MS;
    let to_replace = survey.churn * survey.nodes as f64 * survey.minutes as f64;
    let (mut running, mut open, mut times_ms) = (network.running(), Open::new(), Vec::new());
    let (mut replaced, mut writes, mut asked) = (0, stored, 0);
    for tick in 0..ticks + GRACE_MS / TICK_MS {
        progress("tenths of a second", tick.min(ticks), ticks);
        if tick < ticks && tick % TICKS_EACH_WRITE == 0 {
            let writer = running[rng.random_range(0..running.len())];
            let written = network.write(writer, &[records::set(&label(writes), writes)]);
            written.expect("addresses are legal records");
            writes += 1;
        }
        let aged = tick.saturating_sub(GRACE_MS / TICK_MS) / TICKS_EACH_WRITE;
        while tick < ticks && asked * ticks < survey.lookups as u64 * (tick + 1) {
            let number = rng.random_range(0..stored + aged as u32);
            let (host, name) = (
                running[rng.random_range(0..running.len())],
                records::name(&label(number)),
            );
            open.entry((host, name.clone()))
                .or_insert((network.now_ms(), number));
            network.with_node(host, |node, now_ms| node.lookup(now_ms, name));
            asked += 1;
        }
        // Deaths come at random, and so now and then close together.
        let mut chances = if tick < ticks {
            to_replace / ticks as f64
        } else {
            0.0
        };
        let first_ms = rng.random_range(0..TICK_MS);
        network.run_for(first_ms);
        while rng.random::<f64>() < chances {
            replace_one(network, &mut running, rng);
            (replaced, chances) = (replaced + 1, chances - 1.0);
        }
        network.run_for(TICK_MS - first_ms);
        for (host, at_ms, lookup) in take_lookups(network) {
            if let Some((began_ms, number)) = open.remove(&(host, lookup.name.clone())) {
                score.count(&lookup, number, at_ms - began_ms <= PATIENCE_MS);
                times_ms.push(at_ms - began_ms);
            }
        }
    }

    let loss = std::mem::take(&mut network.links.loss);
    let ask = |number| {
        (
            running[number as usize % running.len()],
            records::name(&label(number)),
        )
    };
    let mut lost_writes = 0;
    for numbers in Vec::from_iter(0..writes).chunks(1000) {
        let found = look_up(network, &Vec::from_iter(numbers.iter().copied().map(ask)));
        let pairs = found.iter().zip(numbers);
        lost_writes += pairs
            .filter(|(lookup, number)| values(lookup) != [**number])
            .count();
    }
    network.links.loss = loss;
    times_ms.sort_unstable();
    Churned {
        replaced,
        writes,
        lost_writes,
        percentile_99_ms: times_ms
            .get(times_ms.len() * 99 / 100)
            .copied()
            .unwrap_or(0),
    }
}

fn replace_one(network: &mut Network, running: &mut Vec<HostIndex>, rng: &mut impl Rng) {
    let victim = running.swap_remove(rng.random_range(0..running.len()));
    network.wipe(victim);
    let new = network.add_hosts(1)[0];
    network.host_mut(new).config = network.host(victim).config.clone();
    network.set_seeds(new, &Vec::from_iter(running.sample(rng, SEEDS).copied()));
    network.start(new);
    running.push(new);
}
