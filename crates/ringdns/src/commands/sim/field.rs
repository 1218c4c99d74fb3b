//! `sim island`, `sim live` and `sim radio`.

use anyhow::{Result, ensure};
use ringdns_node::Replicas;
use ringdns_sim::field::{Island, Live, SlowLinks, Times};

use super::arguments::{chance, count, require};
use super::display::{some, write_rows};
use crate::output::Format;

/// With full replication every node holds a record of every other.
const MAX_NODES: usize = 8192;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Time how soon a few random nodes, cut from a large ring, find each other
    Island {
        #[arg(long, value_name = "N", default_value = "1024", value_parser = count(1, MAX_NODES))]
        nodes: usize,
        /// How many nodes are cut off
        #[arg(long, value_name = "K", default_value = "5", value_parser = count(1, MAX_NODES))]
        size: usize,
        #[arg(long, value_name = "all|N", default_value = "all")]
        replicas: Replicas,
        /// The share of packets lost from the cut on, from 0 to 1
        #[arg(long, value_name = "P", default_value = "0", value_parser = chance)]
        loss: f64,
        /// Also restart the island's nodes at the cut
        #[arg(long)]
        restart: bool,
    },
    /// Time how soon live records follow a failed check, a split, its heal and a crash
    Live {
        #[arg(long, value_name = "N", default_value = "16", value_parser = count(3, MAX_NODES))]
        nodes: usize,
        #[arg(long, value_name = "K", default_value = "3", value_parser = count(2, MAX_NODES))]
        partitions: usize,
        /// The share of packets lost, from 0 to 1
        #[arg(long, value_name = "P", default_value = "0", value_parser = chance)]
        loss: f64,
        #[arg(long, value_name = "N", default_value = "20", value_parser = count(1, 1 << 20))]
        runs: usize,
    },
    /// Run the radio profile on links of 20 kbit/s with 30% loss and 500 ms delay
    Radio {
        #[arg(long, value_name = "N", default_value = "50", value_parser = count(2, 1024))]
        nodes: usize,
    },
}

fn seconds(seconds: Option<f64>) -> String {
    seconds.map_or("too long".into(), |seconds| format!("{seconds} s"))
}

pub fn run(command: Command, seed: u64, format: &Format) -> Result<()> {
    match command {
        Command::Island {
            nodes,
            size,
            replicas,
            loss,
            restart,
        } => {
            require(size <= nodes, "--size cannot exceed --nodes");
            let replicas = match replicas.into() {
                ringdns_core::Replicas::All => None,
                ringdns_core::Replicas::Count(count) => Some(count),
            };
            island(
                Island {
                    nodes,
                    size,
                    replicas,
                    loss,
                    restart,
                    seed,
                },
                format,
            )
        }
        Command::Live {
            nodes,
            partitions,
            loss,
            runs,
        } => {
            require(partitions <= nodes, "--partitions cannot exceed --nodes");
            let runs = runs as u64;
            live(
                Live {
                    nodes,
                    partitions,
                    loss,
                    runs,
                    seed,
                },
                format,
            )
        }
        Command::Radio { nodes } => radio(SlowLinks { nodes, seed }, format),
    }
}

fn island(island: Island, format: &Format) -> Result<()> {
    let outcome = island.run();
    let rows = [
        ("pieces by links", some(outcome.pieces_by_links)),
        ("one ring after", some(seconds(outcome.seconds))),
        ("messages", some(outcome.messages)),
    ];
    format.print(&outcome, |out, _| write_rows(out, &rows))?;
    ensure!(
        outcome.seconds.is_some(),
        "the island was still in pieces after ten minutes"
    );
    Ok(())
}

fn live(live: Live, format: &Format) -> Result<()> {
    let outcome = live.run();
    let events: [(&str, &Times); 4] = [
        ("failed check", &outcome.failed_check),
        ("split", &outcome.split),
        ("heal", &outcome.heal),
        ("crash", &outcome.crash),
    ];
    let rows = events.map(|(event, times)| {
        let [median, slowest] = [times.median, times.slowest].map(seconds);
        (event, some(format!("median {median}, slowest {slowest}")))
    });
    format.print(&outcome, |out, _| write_rows(out, &rows))?;
    let has_followed = events.iter().all(|(_, times)| times.slowest.is_some());
    ensure!(
        has_followed,
        "some answers were still wrong after 30 seconds"
    );
    Ok(())
}

fn radio(links: SlowLinks, format: &Format) -> Result<()> {
    let outcome = links.run();
    let (mean, most) = (outcome.idle_percent, outcome.busiest_idle_percent);
    let rows = [
        ("start", some(seconds(outcome.start_seconds))),
        ("one write", some(seconds(outcome.write_seconds))),
        ("split", some(seconds(outcome.split_seconds))),
        ("heal", some(seconds(outcome.heal_seconds))),
        (
            "idle",
            some(format!("{mean:.2}% of a link; the busiest node {most:.2}%")),
        ),
        ("false losses", some(outcome.idle_false_losses)),
    ];
    format.print(&outcome, |out, _| write_rows(out, &rows))?;
    ensure!(
        outcome.converged,
        "the nodes did not converge within an hour"
    );
    Ok(())
}
