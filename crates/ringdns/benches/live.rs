//! How soon the answers of real nodes follow a failed service, a split and its heal.
//!
//! `cargo bench -p ringdns --bench live -- --help`. Needs root, iproute2 and nftables.

#[path = "../tests/support/mod.rs"]
mod support;

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::{Duration, Instant};

use clap::Parser;
use ringdns_node::api::{Page, RecordSet};

use support::network::{Network, scatter};
use support::{Node, settle, wait_until};

/// Each node's own DNS port stands in for a service, and a route to it for its failure.
const CHECK: &str = "tcp:127.0.0.9:53";
const BARRIER: &str = "prohibit 127.0.0.9/32 table local";
const EVENTS: [&str; 3] = ["service fails", "split", "heal"];

#[derive(Parser)]
struct Options {
    #[arg(long, default_value_t = 16, value_parser = clap::value_parser!(u8).range(3..200))]
    nodes: u8,
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    trials: u32,
    /// Quiet time before each cut, so that gossip has slowed to its idle pace
    #[arg(long, default_value_t = 20)]
    idle_seconds: u64,
    /// Cargo passes this to every benchmark
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() {
    let options = Options::parse();
    if !options.bench {
        return eprintln!("run this with `cargo bench`");
    }
    let network = Network::new(options.nodes.into());
    let nodes = network.cluster();
    for node in &nodes {
        node.ok(&[
            "register",
            "svc",
            "A",
            &node.ip.to_string(),
            "--check",
            CHECK,
        ]);
    }
    settle(&nodes);
    println!(
        "{} nodes, each with an instance; three scattered sides",
        nodes.len()
    );
    println!(
        "seconds until every node gives the right answer after: {}",
        EVENTS.join(", ")
    );
    let trial = |number: u32| {
        let idle = Duration::from_secs(options.idle_seconds);
        let times = trial(&network, &nodes, number, idle);
        println!("trial {}: {times:.2?}", number + 1);
        times
    };
    let trials: Vec<_> = (0..options.trials).map(trial).collect();
    for (index, event) in EVENTS.iter().enumerate() {
        let mut times: Vec<Duration> = trials.iter().map(|times| times[index]).collect();
        times.sort();
        let (median, slowest) = (times[times.len() / 2], times[times.len() - 1]);
        println!("{event}: median {median:.2?}, slowest {slowest:.2?}");
    }
}

/// The first time includes the wait for the next check, which is up to a second.
fn trial(network: &Network, nodes: &[Node], number: u32, idle: Duration) -> [Duration; 3] {
    let everyone = [Vec::from_iter(0..nodes.len())];
    let failing = number as usize % nodes.len();
    let time = |sides: &[Vec<usize>], failed: Option<usize>, event: &dyn Fn()| {
        let started = Instant::now();
        event();
        wait_until("the right answers", || {
            sides.iter().all(|side| {
                let healthy = side.iter().filter(|&&host| Some(host) != failed);
                let expected = healthy.map(|&host| nodes[host].ip.to_string()).collect();
                side.iter().all(|&host| answers(&nodes[host]) == expected)
            })
        });
        started.elapsed()
    };
    let route = |verb: &str| network.configure(failing, &format!("route {verb} {BARRIER}"));
    // Uneven waits keep the events from always meeting the same phase of the timers.
    let uneven = Duration::from_millis(u64::from(number) * 1370 % 5000);
    sleep(uneven / 5);
    let failure = time(&everyone, Some(failing), &|| route("add"));
    time(&everyone, None, &|| route("del"));
    sleep(idle + uneven);
    let sides: [_; 3] = scatter(nodes);
    let split = time(&sides, None, &|| network.split(&sides));
    sleep(uneven);
    [failure, split, time(&everyone, None, &|| network.heal())]
}

/// Read from the snapshot that DNS queries are answered from.
fn answers(node: &Node) -> BTreeSet<String> {
    let (_, body) = node.http("GET", "/v1/records?name=svc", "").unwrap();
    let page: Page<RecordSet> = serde_json::from_str(&body).unwrap();
    page.items.into_iter().flat_map(|set| set.values).collect()
}
