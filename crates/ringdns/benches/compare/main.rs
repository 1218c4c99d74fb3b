//! ringdns beside other servers, on the same machine in the same run. docs/results/performance.md
//! has the method. Needs root, Debian and two cores.
//!
//! `cargo bench -p ringdns --bench compare -- --help`

mod cluster;
mod dnsperf;
mod gossip;
mod load;
mod process;
mod report;
mod scale;
mod serf;
mod servers;
mod serving;
mod soak;
mod split;
#[path = "../../tests/support/mod.rs"]
mod support;
mod updates;
mod zone;

use std::env;
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::process::Command;

use clap::{Parser, ValueEnum, value_parser};

use servers::Kind;
use support::succeeds;

const PACKAGES: [&str; 8] = [
    "bind9",
    "dnsmasq-base",
    "dnsperf",
    "iproute2",
    "knot",
    "nftables",
    "nsd",
    "serf",
];

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Queries a second, also while a peer writes
    Serving,
    /// Import, catch-up, memory, restart, the cost of one write and of a repair, at two sizes
    Scale,
    /// Durable RFC 2136 updates a second
    Updates,
    /// 16 nodes, cut in three and healed
    Split,
    /// Spreading, idle traffic, splits and heals, beside Serf
    Gossip,
    /// 64 nodes under queries, writes, splits and kill -9
    Soak,
}

#[derive(Parser)]
struct Options {
    /// The parts to run [default: all]
    parts: Vec<Part>,
    /// The servers to run beside ringdns
    #[arg(long, value_delimiter = ',', default_value = "nsd,knot,bind,dnsmasq")]
    peers: Vec<Kind>,
    /// Names in the zone; `scale` also takes ten times as many
    #[arg(long, default_value_t = 100_000, value_parser = value_parser!(u32).range(10..=1_000_000))]
    records: u32,
    /// How often each server gets its turn
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    rounds: u32,
    /// How long each turn under load lasts
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u64).range(1..))]
    seconds: u64,
    /// Cluster sizes [default: 16 for split, 16,64 for gossip, 64 for soak]
    #[arg(long, value_delimiter = ',', value_parser = value_parser!(u8).range(4..199))]
    nodes: Vec<u8>,
    /// Cuts and heals [default: 10 for split, 20 for gossip]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    trials: Option<u32>,
    /// Serf's cuts and heals, which take a minute each [default: as many as --trials]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    serf_trials: Option<u32>,
    /// How long the last split of `split` lasts
    #[arg(long, default_value_t = 180)]
    long_split_seconds: u64,
    /// Quiet time before each cut, so that gossip has slowed to its idle pace
    #[arg(long, default_value_t = 30, value_parser = value_parser!(u64).range(1..))]
    idle_seconds: u64,
    #[arg(long, default_value_t = 20, value_parser = value_parser!(u64).range(1..))]
    soak_minutes: u64,
    /// Decides the order of queries, and the faults of the soak
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Cargo passes this to every benchmark
    #[arg(long, hide = true)]
    bench: bool,
    /// This process has a network namespace of its own
    #[arg(long, hide = true)]
    isolated: bool,
    /// This process is the echo server
    #[arg(long, hide = true)]
    echo: Option<SocketAddr>,
}

impl Options {
    fn cluster_sizes(&self, default: &[u8]) -> Vec<usize> {
        let given = Some(&self.nodes[..]).filter(|sizes| !sizes.is_empty());
        let sizes = given.unwrap_or(default);
        sizes.iter().map(|&size| size.into()).collect()
    }

    /// ringdns, then those of the chosen peers that can take part.
    fn contenders(&self, is_fit: impl Fn(Kind) -> bool) -> Vec<Kind> {
        let peers = self.peers.iter().copied().filter(|&kind| is_fit(kind));
        [Kind::Ringdns].into_iter().chain(peers).collect()
    }
}

fn main() {
    let options = Options::parse();
    if let Some(address) = options.echo {
        load::echo(address);
    }
    if !options.bench {
        return eprintln!("run this with `cargo bench`");
    }
    if !options.isolated {
        let install = concat!(env!("CARGO_MANIFEST_DIR"), "/../../.ci/install");
        succeeds(Command::new(install).args(PACKAGES));
        let mut unshare = Command::new("unshare");
        let error = unshare.arg("--net").args(env::args_os()).arg("--isolated");
        panic!("cannot run unshare: {}", error.exec());
    }
    process::ip("link set lo up");

    let chosen = Some(&options.parts[..]).filter(|parts| !parts.is_empty());
    for part in chosen.unwrap_or(Part::value_variants()) {
        let theft = process::Theft::start();
        match part {
            Part::Serving => serving::run(&options),
            Part::Scale => scale::run(&options),
            Part::Updates => updates::run(&options),
            Part::Split => split::run(&options),
            Part::Gossip => gossip::run(&options),
            Part::Soak => soak::run(&options),
        }
        println!(
            "the machine's host took {:.0}% of the processor time",
            theft.percent()
        );
    }
}
