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
use std::path::Path;
use std::process::Command;

use clap::{Parser, ValueEnum, value_parser};

use servers::{Contender, Kind};
use support::{RINGDNS, succeeds};
use zone::Zone;

const TOOL_PACKAGES: [&str; 3] = ["dnsperf", "iproute2", "nftables"];
const PEER_PACKAGES: [&str; 5] = ["bind9", "dnsmasq-base", "knot", "nsd", "serf"];

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Queries a second, also while a peer writes
    Serving,
    /// Import, catch-up, memory, restart, the cost of one write and of anti-entropy, at two sizes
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
    /// Run none of those servers, and no Serf
    #[arg(long, conflicts_with = "peers")]
    no_peers: bool,
    /// Another ringdns binary, by its full path, to run beside this one in serving, updates and gossip
    #[arg(long, value_name = "PATH", value_parser = existing_file)]
    baseline: Option<String>,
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
    /// Changes whose spread `gossip` times
    #[arg(long, default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    changes: u32,
    /// Serf's cuts and heals, which take a minute each [default: as many as --trials]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    serf_trials: Option<u32>,
    /// How long the last split of `split` lasts
    #[arg(long, default_value_t = 180)]
    long_split_seconds: u64,
    /// Quiet time before each cut and each count of idle traffic, and the length of that count
    #[arg(long, default_value_t = 30, value_parser = value_parser!(u64).range(1..))]
    idle_seconds: u64,
    #[arg(long, default_value_t = 20, value_parser = value_parser!(u64).range(1..))]
    soak_minutes: u64,
    /// Soak under an administrator, with all nodes writing and registering at the same names
    #[arg(long)]
    soak_admin: bool,
    /// Soak a sharded cluster with this many copies, and with those same writes
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=8))]
    soak_replicas: Option<u8>,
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

    /// The chosen servers other than ringdns that can take part.
    fn peers(&self, is_fit: impl Fn(Kind) -> bool) -> impl Iterator<Item = Kind> {
        let peers = self.peers.iter().copied();
        peers.filter(move |&kind| !self.no_peers && is_fit(kind))
    }

    /// This build, then the baseline if there is one, then [`Options::peers`]. None runs yet.
    fn contenders(&self, zone: &Zone, is_fit: impl Fn(Kind) -> bool) -> Vec<Contender> {
        let mut servers = vec![Contender::ringdns(Kind::Ringdns, RINGDNS, zone)];
        let baseline = |program| Contender::ringdns(Kind::Baseline, program, zone);
        servers.extend(self.baseline.as_deref().map(baseline));
        servers.extend(self.peers(is_fit).map(|kind| Contender::new(kind, zone)));
        servers
    }
}

fn existing_file(path: &str) -> Result<String, &'static str> {
    // Cargo runs a benchmark in its package's folder, where a relative path means something else.
    let is_there = Path::new(path).is_absolute() && Path::new(path).is_file();
    is_there
        .then(|| path.into())
        .ok_or("give the full path of a ringdns binary")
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
        let peers = PEER_PACKAGES.iter().filter(|_| !options.no_peers);
        succeeds(Command::new(install).args(TOOL_PACKAGES).args(peers));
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
