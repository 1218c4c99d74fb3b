//! How long a cluster on one bridge takes to settle after a cut, and to agree after the heal.
//!
//! `cargo bench -p ringdns --bench split -- --help`. Needs root, iproute2 and nftables.

#[path = "../tests/support/mod.rs"]
mod support;

use std::thread::sleep;
use std::time::{Duration, Instant};

use clap::Parser;

use support::network::{Network, on, scatter};
use support::{Node, equal_records, eventually, one_ring, settle, statuses};

const SETTLE_TARGET: Duration = Duration::from_secs(15);
const HEAL_TARGET: Duration = Duration::from_secs(2);

#[derive(Parser)]
struct Options {
    #[arg(long, default_value_t = 16, value_parser = clap::value_parser!(u8).range(3..200))]
    nodes: u8,
    /// Trials in which the links return soon after the sides have settled
    #[arg(long, default_value_t = 10)]
    trials: u32,
    /// Further trials with a long split
    #[arg(long, default_value_t = 1)]
    long_trials: u32,
    #[arg(long, default_value_t = 180)]
    long_split_seconds: u64,
    /// Quiet time before each cut, so that gossip has slowed to its idle pace
    #[arg(long, default_value_t = 30)]
    idle_seconds: u64,
    /// Cargo passes this to every benchmark
    #[arg(long, hide = true)]
    bench: bool,
}

struct Trial {
    /// From the cut until each side is one ring with its own label.
    settled: Duration,
    /// From the links' return until all digests are equal.
    records_equal: Duration,
    /// From the links' return until there is also one ring with one label.
    merged: Duration,
}

fn main() {
    let options = Options::parse();
    if !options.bench {
        return eprintln!("run this with `cargo bench`");
    }
    let network = Network::new(options.nodes.into());
    let nodes = network.cluster();
    nodes[0].set_many("name", 1000);
    settle(&nodes);

    println!(
        "{} nodes, 1,000 names, three scattered sides, writes on every node while apart",
        nodes.len()
    );
    println!("trial  split s  sides settled s  records equal s  one ring s");
    let mut trials = Vec::new();
    for number in 0..options.trials + options.long_trials {
        sleep(Duration::from_secs(options.idle_seconds));
        // Uneven waits keep the heal from always meeting the same phase of the retry timers.
        let mut hold = Duration::from_millis(u64::from(number) * 1370 % 5000);
        if number >= options.trials {
            hold += Duration::from_secs(options.long_split_seconds);
        }
        let (trial, split) = split_and_heal(&network, &nodes, number, hold);
        let [split, settled, equal, merged] =
            [split, trial.settled, trial.records_equal, trial.merged]
                .map(|time| time.as_secs_f64());
        println!(
            "{:5}  {split:7.1}  {settled:15.2}  {equal:15.2}  {merged:10.2}",
            number + 1
        );
        trials.push(trial);
    }
    summarise(
        "sides settled",
        SETTLE_TARGET,
        trials.iter().map(|trial| trial.settled),
    );
    summarise(
        "records equal",
        HEAL_TARGET,
        trials.iter().map(|trial| trial.records_equal),
    );
}

/// Also returns how long the links were down. Each time starts before nftables is called, and
/// includes up to one polling interval.
fn split_and_heal(
    network: &Network,
    nodes: &[Node],
    number: u32,
    hold: Duration,
) -> (Trial, Duration) {
    let sides: [_; 3] = scatter(nodes);
    let cut = Instant::now();
    network.split(&sides);
    eventually("each side to settle", || {
        sides
            .iter()
            .try_for_each(|side| one_ring(&statuses(on(nodes, side))))
    });
    let settled = cut.elapsed();

    for (host, node) in nodes.iter().enumerate() {
        node.set_many(&format!("trial{number}-host{host}-"), 3);
    }
    sides.iter().for_each(|side| settle(on(nodes, side)));
    sleep(hold);
    assert!(equal_records(&statuses(nodes)).is_err(), "the cut leaks");

    let healed = Instant::now();
    network.heal();
    eventually("equal records", || equal_records(&statuses(nodes)));
    let records_equal = healed.elapsed();
    settle(nodes);
    let trial = Trial {
        settled,
        records_equal,
        merged: healed.elapsed(),
    };
    (trial, healed - cut)
}

fn summarise(what: &str, target: Duration, times: impl Iterator<Item = Duration>) {
    let mut times: Vec<_> = times.collect();
    times.sort();
    if let Some(slowest) = times.last() {
        let within = times.partition_point(|time| *time <= target);
        let (count, median) = (times.len(), times[times.len() / 2]);
        println!(
            "{what}: median {median:.2?}, slowest {slowest:.2?}; within {target:?} in {within} of {count} trials"
        );
    }
}
