//! A hunt for bugs: each seed picks a cluster, its faults and their rates.

mod faults;
mod ledger;
mod liars;
mod oracle;
#[cfg(test)]
mod planted;
mod run;
mod sharded;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

use serde::Serialize;

pub use liars::run_with_liars;
pub use oracle::{Edits, Op, Oracle};
use run::Run;
use sharded::ShardedRun;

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

/// Runs consecutive seeds, on all cores. One in sixteen also has a run with liars.
pub fn run(first_seed: u64, runs: u64, progress: Progress<'_>) -> Outcome {
    run_each(first_seed, runs, progress, |seed| {
        let lying = seed.is_multiple_of(16).then(|| liars::failure_of(seed));
        failure_of(seed, Run::new(seed)).or(lying.flatten())
    })
}

/// As [`run`], with clusters in which some or all nodes hold only a share of the names.
pub fn run_sharded(first_seed: u64, runs: u64, progress: Progress<'_>) -> Outcome {
    run_each(first_seed, runs, progress, |seed| {
        let mut sharded = ShardedRun::new(seed);
        Some(Failure {
            seed,
            problem: problem_of(|| sharded.play())?,
            replay: format!("ringdns sim chaos --sharded --runs 1 --seed {seed}"),
            story: sharded.run.story,
        })
    })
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

fn failure_of(seed: u64, mut run: Run) -> Option<Failure> {
    let problem = problem_of(|| run.play())?;
    Some(Failure {
        seed,
        problem,
        replay: format!("ringdns sim chaos --runs 1 --seed {seed}"),
        story: run.story,
    })
}
