//! `sim`: many nodes in one process, on a virtual network.

mod arguments;
mod chaos;
mod display;
mod field;
mod lookup;

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use ringdns_node::Replicas;
use ringdns_sim::heal::{self, Heal, Layout, Protocol};
use ringdns_sim::internal::{Pins, hunt};
use ringdns_sim::report::{self, Report, word};
use ringdns_sim::scenario::{self, Scenario};
use ringdns_sim::sharding::{self, Sharding};
use ringdns_sim::spread::{self, Schedule, Spread};
use ringdns_sim::{MAX_NODES, model, round_bound};

use crate::output::Format;
use arguments::{chance, count, require};
use display::{note_size, some, watched, write_rows};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// The same seed gives the same result [default: 1, or the scenario's]
    #[arg(long, global = true, value_name = "N")]
    seed: Option<u64>,
    /// Print one JSON value
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Count rounds and messages from one write until every node has it
    Spread {
        #[arg(long, value_name = "N", value_parser = count(1, model::MAX_NODES))]
        nodes: usize,
        #[arg(long, value_enum, default_value = "eager")]
        schedule: Schedule,
        /// The share of packets lost, from 0 to 1
        #[arg(long, value_name = "P", default_value = "0", value_parser = chance)]
        loss: f64,
        /// Use a compact model in place of real nodes, for up to 2^30 of them
        #[arg(long)]
        model: bool,
    },
    /// Count from the links' return until there is one ring, one partition id and equal records
    Heal {
        #[arg(long, value_name = "N", value_parser = count(1, MAX_NODES))]
        nodes: usize,
        #[arg(long, value_name = "K", default_value = "2", value_parser = count(1, 1024))]
        partitions: usize,
        #[arg(long, value_enum, default_value = "scattered")]
        layout: Layout,
        /// The share of packets lost, from 0 to 1
        #[arg(long, value_name = "P", default_value = "0", value_parser = chance)]
        loss: f64,
        #[arg(long, value_enum, default_value = "ringdns")]
        protocol: Protocol,
        /// How many nodes hold each name: all, or from 1 to 8
        #[arg(long, value_name = "all|N", default_value = "all")]
        replicas: Replicas,
        /// With --replicas N: how many of the nodes hold every name
        #[arg(long, value_name = "N", default_value = "0", value_parser = count(0, MAX_NODES))]
        gateways: usize,
    },
    #[command(flatten)]
    Field(field::Command),
    /// Count the hops of lookups in a sharded ring, and the names on each node
    Lookup(lookup::Args),
    /// Hunt for bugs with random faults, one seed a run
    Chaos {
        #[arg(long, value_name = "N", default_value = "100", value_parser = count(1, 1 << 30))]
        runs: usize,
        #[command(flatten)]
        pins: Pins,
        /// Also print how many runs reached each rare branch, and had each pair of modes
        #[arg(long)]
        coverage: bool,
    },
    /// Play a scenario, and check what it expects
    Run {
        /// A TOML file, or one of: one-cut, three-partitions, disaster-relief
        scenario: PathBuf,
    },
    /// Write CSV tables and SVG plots of each schedule against the number of nodes
    Report {
        /// Made if missing. Files of an earlier report are replaced
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// The largest ring that a write is spread on
        #[arg(long, value_name = "N", default_value = "4096")]
        #[arg(value_parser = count(report::MIN_NODES, MAX_NODES))]
        max_nodes: usize,
        /// The largest ring that is healed, if --max-nodes allows it
        #[arg(long, value_name = "N", default_value = "1024")]
        #[arg(value_parser = count(report::MIN_NODES, MAX_NODES))]
        max_heal_nodes: usize,
    },
}

pub fn run(args: Args) -> Result<()> {
    let (format, seed) = (Format { json: args.json }, args.seed.unwrap_or(1));
    match args.command {
        Command::Spread {
            nodes,
            schedule,
            loss,
            model,
        } => {
            let too_many = format!("more than {MAX_NODES} nodes need --model");
            require(model || nodes <= MAX_NODES, &too_many);
            let spread = Spread {
                schedule,
                nodes,
                loss,
                seed,
            };
            if !model && !matches!(schedule, Schedule::Paper | Schedule::Random) {
                note_size(nodes);
            }
            let run = if model { model::run } else { Spread::run };
            let outcome = watched(|progress| run(spread, progress));
            format.print(&outcome, write_spread)?;
            ensure!(outcome.converged, "the write did not reach every node");
        }
        Command::Heal {
            nodes,
            partitions,
            layout,
            loss,
            protocol,
            replicas,
            gateways,
        } => {
            let sharding =
                lookup::count_of(replicas).map(|replicas| Sharding { replicas, gateways });
            let is_sharded_chord = protocol == Protocol::Chord && sharding.is_some();
            require(
                !is_sharded_chord,
                "the chord baseline holds no records to shard",
            );
            require(partitions <= nodes, "--partitions cannot exceed --nodes");
            let is_lossy_chord = protocol == Protocol::Chord && loss > 0.0;
            require(!is_lossy_chord, "the chord baseline runs without --loss");
            if protocol == Protocol::Ringdns {
                note_size(nodes);
            }
            let heal = Heal {
                protocol,
                layout,
                nodes,
                partitions,
                loss,
                seed,
            };
            let outcome = watched(|progress| match sharding {
                Some(sharding) => sharding::heal(heal, sharding, progress),
                None => heal.run(progress),
            });
            format.print(&outcome, write_heal)?;
            ensure!(outcome.converged, "the nodes did not converge");
            ensure!(outcome.lost_writes == 0, "writes were lost");
        }
        Command::Field(command) => field::run(command, seed, &format)?,
        Command::Lookup(args) => lookup::run(&args, seed, &format)?,
        Command::Chaos {
            runs,
            pins,
            coverage,
        } => {
            let report = watched(|progress| hunt(pins, seed, runs as u64, progress));
            format.print(&report, |out, it| chaos::write(out, it, coverage))?;
            let failed = report.outcome.failures.len();
            ensure!(failed == 0, "{failed} of {runs} runs failed");
        }
        Command::Run { scenario } => {
            let outcome = play(&scenario, args.seed);
            let outcome = outcome.with_context(|| scenario.display().to_string())?;
            format.print(&outcome, write_scenario)?;
            ensure!(outcome.passed, "an expectation was not met");
        }
        Command::Report {
            out,
            max_nodes,
            max_heal_nodes,
        } => {
            fs::create_dir_all(&out).with_context(|| format!("cannot make {}", out.display()))?;
            note_size(max_nodes);
            let max_heal_nodes = max_heal_nodes.min(max_nodes);
            let report = watched(|tell| Report::measure(seed, max_nodes, max_heal_nodes, tell));
            let mut paths = Vec::new();
            for (name, contents) in report.files() {
                let path = out.join(name).display().to_string();
                fs::write(out.join(name), contents).context(format!("cannot write {path}"))?;
                paths.push(path);
            }
            let written = serde_json::json!({ "seed": seed, "files": paths });
            format.print(&written, |out, _| writeln!(out, "{}", paths.join("\n")))?;
        }
    }
    Ok(())
}

fn play(path: &Path, seed: Option<u64>) -> Result<scenario::Outcome> {
    let mut built_in = scenario::BUILT_IN.iter();
    let mut bytes = Vec::new();
    match built_in.find(|(name, _)| path == Path::new(name) && !path.is_file()) {
        Some((_, text)) => bytes.extend(text.bytes()),
        None => {
            let limit = scenario::MAX_FILE_BYTES as u64 + 1;
            fs::File::open(path)?.take(limit).read_to_end(&mut bytes)?;
        }
    }
    let scenario = Scenario::parse(&bytes)?;
    note_size(scenario.most_nodes_at_once());
    Ok(watched(|progress| scenario.run(seed, progress))?)
}

fn rounds_beside_bound(rounds: u64, nodes: usize) -> Option<String> {
    Some(format!("{rounds} (log2(n)^2 is {})", round_bound(nodes)))
}

fn write_spread(out: &mut dyn Write, outcome: &spread::Outcome) -> io::Result<()> {
    let (nodes, rate) = (outcome.spread.nodes, outcome.messages_per_round);
    let source = match outcome.spread.schedule {
        _ if outcome.model => "a model: none of the protocol's code ran",
        Schedule::Paper | Schedule::Random => "a baseline",
        _ => "real nodes",
    };
    let schedule = word(&outcome.spread.schedule);
    let rows = [
        ("schedule", some(format!("{schedule} ({source})"))),
        ("reached", some(format!("{} of {nodes}", outcome.reached))),
        ("rounds", rounds_beside_bound(outcome.rounds, nodes)),
        ("messages", some(outcome.messages)),
        ("messages a round", some(format!("{rate:.1}"))),
        ("IP bytes", outcome.ip_bytes.and_then(some)),
        ("hops", outcome.hops.and_then(some)),
        ("largest packet", outcome.largest_ip_bytes.and_then(some)),
        ("most links", outcome.most_links.and_then(some)),
    ];
    write_rows(out, &rows)
}

fn write_heal(out: &mut dyn Write, outcome: &heal::Outcome) -> io::Result<()> {
    let (details, nodes) = (outcome.details.as_ref(), outcome.heal.nodes);
    let verdict = outcome
        .disagreement
        .as_ref()
        .map(|why| format!("no: {why}"));
    let settled = details.and_then(|details| {
        let (pieces, rounds) = (details.pieces, details.settle_rounds?);
        Some(format!("{pieces} rings, settled in {rounds} rounds"))
    });
    let rows = [
        ("while apart", settled),
        ("converged", verdict.or(some("yes"))),
        ("rounds", rounds_beside_bound(outcome.rounds, nodes)),
        ("messages", some(outcome.messages)),
        ("IP bytes", details.and_then(|all| some(all.ip_bytes))),
        ("lost writes", details.and(some(outcome.lost_writes))),
    ];
    write_rows(out, &rows)
}

fn write_scenario(out: &mut dyn Write, outcome: &scenario::Outcome) -> io::Result<()> {
    writeln!(out, "{}", outcome.description)?;
    for step in &outcome.steps {
        write!(out, "{:>9.2} s  {}", step.at_seconds, step.what)?;
        if step.took_seconds > 0.0 {
            let (seconds, messages) = (step.took_seconds, step.messages);
            write!(out, ": {seconds} s, {messages} messages")?;
        }
        if let Some(failure) = &step.failure {
            write!(out, "\nline {} failed: {failure}", step.line)?;
        }
        writeln!(out)?;
    }
    writeln!(out, "{}", if outcome.passed { "passed" } else { "failed" })
}
