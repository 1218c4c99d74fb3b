//! `sim lookup`, and the `--replicas` that `sim heal` shares with it.

use std::io::{self, Write};

use anyhow::{Result, ensure};
use ringdns_node::Replicas;
use ringdns_sim::MAX_NODES;
use ringdns_sim::sharding::lookup::{Outcome, Survey};

use super::arguments::{chance, count, require};
use super::display::{note_size, some, watched, write_rows};
use crate::output::Format;

#[derive(clap::Args)]
pub struct Args {
    #[arg(long, value_name = "N", value_parser = count(1, MAX_NODES))]
    nodes: usize,
    /// How many nodes hold each name: all, or from 1 to 8
    #[arg(long, value_name = "all|N", default_value = "3")]
    replicas: Replicas,
    #[arg(long, value_name = "N", default_value = "10000", value_parser = count(1, 1 << 30))]
    lookups: usize,
    /// How many names to count into the nodes' token ranges, for the spread of load
    #[arg(long, value_name = "N", default_value = "100000", value_parser = count(1, 1 << 28))]
    names: usize,
    /// Add up the load of this many nodes, as on a machine that runs several
    #[arg(long, value_name = "N", default_value = "1", value_parser = count(1, 1024))]
    nodes_per_machine: usize,
    /// The share of packets lost, from 0 to 1
    #[arg(long, value_name = "P", default_value = "0", value_parser = chance)]
    loss: f64,
    /// The share of nodes that die and are replaced each minute, from 0 to 1
    #[arg(long, value_name = "P", default_value = "0", value_parser = chance)]
    churn: f64,
    /// How long churn lasts, in simulated time
    #[arg(long, value_name = "N", default_value = "10", value_parser = count(1, 10_000))]
    minutes: usize,
}

pub fn count_of(replicas: Replicas) -> Option<u8> {
    match replicas {
        Replicas::All => None,
        Replicas::Count(count) => Some(count),
    }
}

pub fn run(args: &Args, seed: u64, format: &Format) -> Result<()> {
    require(
        args.churn == 0.0 || args.nodes > 1,
        "--churn needs at least two nodes",
    );
    note_size(args.nodes);
    let survey = Survey {
        nodes: args.nodes,
        replicas: count_of(args.replicas),
        lookups: args.lookups,
        names: args.names,
        nodes_per_machine: args.nodes_per_machine,
        loss: args.loss,
        churn: args.churn,
        minutes: args.minutes as u64,
        seed,
    };
    let outcome = watched(|progress| survey.run(progress));
    format.print(&outcome, write_lookup)?;
    let is_calm = args.churn == 0.0 && args.loss == 0.0;
    ensure!(
        outcome.failed == 0 || !is_calm,
        "lookups failed in a healthy ring"
    );
    Ok(())
}

fn write_lookup(out: &mut dyn Write, outcome: &Outcome) -> io::Result<()> {
    let Outcome { survey, load, .. } = outcome;
    let (mean, bound) = (outcome.mean_hops, (survey.nodes as f64).log2() / 2.0 + 1.0);
    let (failed, denials) = (outcome.failed, outcome.false_denials);
    let churned = outcome.churned.as_ref();
    let names = format!(
        "{} to {}, mean {:.0}; the fullest has {:.2} times the mean",
        load.emptiest, load.fullest, load.mean, load.fullest_to_mean
    );
    let rows = [
        (
            "mean hops",
            some(format!("{mean:.2} (log2(n)/2 + 1 is {bound:.2})")),
        ),
        ("most hops", some(outcome.max_hops)),
        (
            "failed",
            some(format!(
                "{failed} of {}, {denials} as a false NXDOMAIN",
                survey.lookups
            )),
        ),
        (
            "IP bytes a lookup",
            some(format!("{:.0}", outcome.lookup_ip_bytes)),
        ),
        ("links a node", some(format!("{:.1}", outcome.mean_links))),
        (
            "upkeep a node",
            some(format!(
                "{:.0} IP bytes/s",
                outcome.upkeep_ip_bytes_per_second
            )),
        ),
        ("names a machine", some(names)),
        ("nodes replaced", churned.and_then(|it| some(it.replaced))),
        (
            "lost writes",
            churned.map(|it| format!("{} of {}", it.lost_writes, it.writes)),
        ),
        (
            "99% within",
            churned.map(|it| format!("{} ms", it.percentile_99_ms)),
        ),
    ];
    write_rows(out, &rows)
}
