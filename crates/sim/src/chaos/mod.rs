//! A hunt for bugs: each seed picks a cluster, its modes, its faults and what its operator does.

mod calm;
mod checks;
mod cluster;
mod disks;
mod faults;
mod liars;
mod messages;
mod modes;
mod operator;
#[cfg(test)]
mod planted;
mod report;
mod run;
mod workload;

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::Serialize;

pub use checks::oracle::{Edits, Op, Oracle};
use cluster::Cluster;
use modes::Mode;
pub use modes::Pins;
pub use report::Report;

use crate::network::Branch;
use crate::{Progress, cores};

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Outcome {
    pub runs: u64,
    pub first_seed: u64,
    pub failures: Vec<Failure>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Failure {
    pub seed: u64,
    pub problem: String,
    /// The command that runs this seed alone.
    pub replay: String,
    /// What was done to the cluster, up to the failure.
    pub story: Vec<String>,
}

/// What one seed's run did, beyond passing or failing.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Trace {
    pub failure: Option<Failure>,
    /// A hash of every packet and beacon, with its time, sender and destination.
    pub packet_hash: String,
    pub modes: BTreeSet<Mode>,
    pub reached: BTreeSet<Branch>,
}

/// Runs consecutive seeds, on all cores.
pub fn run(first_seed: u64, runs: u64, progress: Progress<'_>) -> Outcome {
    hunt(Pins::default(), first_seed, runs, progress).outcome
}

/// As [`run()`], with only clusters in which some or all nodes hold a share of the names.
pub fn run_sharded(first_seed: u64, runs: u64, progress: Progress<'_>) -> Outcome {
    let (sharded, liars) = (true, false);
    hunt(Pins { sharded, liars }, first_seed, runs, progress).outcome
}

/// As [`run()`], with an administrator and liars at every seed.
pub fn run_with_liars(first_seed: u64, runs: u64, progress: Progress<'_>) -> Outcome {
    let (sharded, liars) = (false, true);
    hunt(Pins { sharded, liars }, first_seed, runs, progress).outcome
}

/// As [`run()`], and also counts the modes and the rare branches.
#[doc(hidden)]
pub fn hunt(pins: Pins, first_seed: u64, runs: u64, progress: Progress<'_>) -> Report {
    let (taken, report) = (AtomicU64::new(0), Mutex::new(Report::new(first_seed)));
    let work = || {
        let indexes = std::iter::repeat_with(|| taken.fetch_add(1, Ordering::Relaxed));
        for index in indexes.take_while(|&index| index < runs) {
            progress("runs", index, runs);
            let trace = play(pins, first_seed.wrapping_add(index), |_| {});
            report.lock().expect("a run's panic is caught").add(trace);
        }
    };
    std::thread::scope(|scope| (0..cores()).for_each(|_| drop(scope.spawn(work))));
    let mut report = report.into_inner().expect("a run's panic is caught");
    report.outcome.failures.sort_by_key(|failure| failure.seed);
    report
}

/// Runs one seed. Two builds that give the same hash sent the same packets at the same times.
#[doc(hidden)]
pub fn trace(pins: Pins, seed: u64) -> Trace {
    play(pins, seed, |run| {
        run.network.probe.packets = Some(Box::default());
    })
}

fn play(pins: Pins, seed: u64, prepare: impl FnOnce(&mut Cluster)) -> Trace {
    let mut cluster = Cluster::new(seed, pins);
    prepare(&mut cluster);
    let flags = [(pins.sharded, " --sharded"), (pins.liars, " --liars")];
    let flags: String = flags.iter().filter(|it| it.0).map(|it| it.1).collect();
    let failure = problem_of(|| cluster.play()).map(|problem| Failure {
        seed,
        problem,
        replay: format!("ringdns sim chaos{flags} --runs 1 --seed {seed}"),
        story: cluster.story,
    });
    let probe = cluster.network.probe;
    Trace {
        failure,
        packet_hash: probe.packets.unwrap_or_default().finalize().to_string(),
        modes: cluster.modes.all(),
        reached: probe.reached,
    }
}

fn problem_of(play: impl FnOnce() -> Result<(), String>) -> Option<String> {
    Some(match catch_unwind(AssertUnwindSafe(play)) {
        Ok(result) => result.err()?,
        Err(panic) => {
            let formatted = panic.downcast_ref::<String>().map(String::as_str);
            let message = formatted.or(panic.downcast_ref().copied());
            format!("panic: {}", message.unwrap_or("no message"))
        }
    })
}
