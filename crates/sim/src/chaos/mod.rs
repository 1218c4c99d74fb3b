//! A hunt for bugs: each seed picks a cluster, its faults and their rates.

mod cluster;
mod commits;
mod disks;
mod faults;
mod history;
mod ledger;
mod liars;
mod oracle;
#[cfg(test)]
mod planted;
mod recovery;
mod replicated;
mod rotation;
mod services;
mod sharded;

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

use serde::Serialize;

use cluster::Cluster;
use liars::Plot;
pub use oracle::{Edits, Op, Oracle};
use sharded::ShardedRun;

use crate::network::{Branch, Probe};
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

/// The kinds of cluster that a seed can be run on.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Mode {
    Replicated,
    Sharded,
    Liars,
}

/// What one seed's run did, beyond passing or failing.
#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Trace {
    pub failure: Option<Failure>,
    /// A hash of every packet and beacon, with its time, sender and destination.
    pub packet_hash: String,
    pub reached: BTreeSet<Branch>,
}

/// Runs consecutive seeds, on all cores. One in sixteen also has a run with liars.
pub fn run(first_seed: u64, runs: u64, progress: Progress<'_>) -> Outcome {
    run_each(first_seed, runs, progress, |seed| {
        let lying = seed
            .is_multiple_of(16)
            .then(|| failure_of(Mode::Liars, seed));
        failure_of(Mode::Replicated, seed).or(lying.flatten())
    })
}

/// As [`run`], with clusters in which some or all nodes hold only a share of the names.
pub fn run_sharded(first_seed: u64, runs: u64, progress: Progress<'_>) -> Outcome {
    run_each(first_seed, runs, progress, |seed| {
        failure_of(Mode::Sharded, seed)
    })
}

/// As [`run`], with liars at every seed.
pub fn run_with_liars(first_seed: u64, runs: u64, progress: Progress<'_>) -> Outcome {
    run_each(first_seed, runs, progress, |seed| {
        failure_of(Mode::Liars, seed)
    })
}

/// Runs one seed. Two builds that give the same hash sent the same packets at the same times.
#[doc(hidden)]
pub fn trace(mode: Mode, seed: u64) -> Trace {
    let (failure, probe) = play(mode, seed, |probe| probe.packets = Some(Box::default()));
    Trace {
        failure,
        packet_hash: probe.packets.unwrap_or_default().finalize().to_string(),
        reached: probe.reached,
    }
}

fn failure_of(mode: Mode, seed: u64) -> Option<Failure> {
    play(mode, seed, |_| {}).0
}

fn play(mode: Mode, seed: u64, prepare: impl FnOnce(&mut Probe)) -> (Option<Failure>, Probe) {
    let (problem, story, network) = match mode {
        Mode::Replicated => {
            let mut cluster = Cluster::replicated(seed);
            prepare(&mut cluster.network.probe);
            let problem = problem_of(|| cluster.play_replicated());
            (problem, cluster.story, cluster.network)
        }
        Mode::Sharded => {
            let mut run = ShardedRun::new(seed);
            prepare(&mut run.cluster.network.probe);
            let problem = problem_of(|| run.play());
            (problem, run.cluster.story, run.cluster.network)
        }
        Mode::Liars => {
            let mut plot = Plot::new(seed);
            prepare(&mut plot.network.probe);
            (problem_of(|| plot.play()), plot.story, plot.network)
        }
    };
    let flag = match mode {
        Mode::Replicated => "",
        Mode::Sharded => " --sharded",
        Mode::Liars => " --liars",
    };
    let failure = problem.map(|problem| Failure {
        seed,
        problem,
        replay: format!("ringdns sim chaos{flag} --runs 1 --seed {seed}"),
        story,
    });
    (failure, network.probe)
}

fn run_each(
    first_seed: u64,
    runs: u64,
    progress: Progress<'_>,
    play: impl Fn(u64) -> Option<Failure> + Sync,
) -> Outcome {
    let taken = AtomicU64::new(0);
    let work = || {
        let indexes = std::iter::repeat_with(|| taken.fetch_add(1, Ordering::Relaxed));
        let failures = indexes.take_while(|&index| index < runs).map(|index| {
            progress("runs", index, runs);
            play(first_seed.wrapping_add(index))
        });
        failures.flatten().collect::<Vec<_>>()
    };
    let mut failures: Vec<Failure> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..cores()).map(|_| scope.spawn(work)).collect();
        let results = workers.into_iter().map(|worker| worker.join());
        let results = results.map(|result| result.expect("a run's panic is caught"));
        results.flatten().collect()
    });
    failures.sort_by_key(|failure| failure.seed);
    Outcome {
        runs,
        first_seed,
        failures,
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
