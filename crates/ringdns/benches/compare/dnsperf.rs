//! Load from dnsperf: queries, or signed updates.

use std::fmt::Write;
use std::net::SocketAddr;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::process::{CLIENT_CORE, pinned};
use crate::servers::{KEY_NAME, KEY_SECRET};
use crate::support::succeeds;
use crate::zone::{APEX, Zone, address_of};

/// More than any server takes in a second.
const UPDATES_PER_SECOND: u64 = 50_000;

pub fn queries_per_second(server: SocketAddr, file: &str, seconds: u64) -> f64 {
    let output = succeeds(&mut pinned(CLIENT_CORE, &dnsperf(server, file, seconds)));
    figure(&output, "Queries per second:")
}

pub struct Updates {
    pub accepted: f64,
    pub per_second: f64,
    pub mean_latency_ms: f64,
}

/// Each update adds a name that no earlier one has.
pub fn updates(server: SocketAddr, zone: &Zone, in_flight: u32, seconds: u64) -> Updates {
    static RUNS: AtomicU32 = AtomicU32::new(0);
    let run = RUNS.fetch_add(1, Ordering::Relaxed);
    let mut text = String::new();
    for number in 0..(UPDATES_PER_SECOND * seconds) as u32 {
        let address = address_of(number);
        writeln!(text, "{APEX}\nadd u{run}-{number} 300 A {address}\nsend").unwrap();
    }
    let mut dnsperf = dnsperf(server, &zone.write("updates", &text), seconds);
    dnsperf.args(["-u", "-n", "1", "-q", &in_flight.to_string()]);
    let output = succeeds(dnsperf.arg(format!("-yhmac-sha256:{KEY_NAME}:{KEY_SECRET}")));
    let accepted = figure(&output, "NOERROR");
    Updates {
        accepted,
        per_second: accepted / figure(&output, "Run time (s):"),
        mean_latency_ms: 1000.0 * figure(&output, "Average Latency (s):"),
    }
}

fn dnsperf(server: SocketAddr, file: &str, seconds: u64) -> Command {
    let mut dnsperf = Command::new("dnsperf");
    dnsperf.args(["-s", &server.ip().to_string()]);
    dnsperf.args(["-p", &server.port().to_string()]);
    dnsperf.args(["-d", file, "-l", &seconds.to_string()]);
    dnsperf
}

fn figure(output: &str, label: &str) -> f64 {
    let rest = output.split_once(label).map(|(_, rest)| rest);
    let figure = rest.and_then(|rest| rest.split_whitespace().next()?.parse().ok());
    figure.unwrap_or_else(|| panic!("dnsperf reported no {label}\n{output}"))
}
