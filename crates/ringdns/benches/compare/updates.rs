//! Durable RFC 2136 updates a second. The server and dnsperf share both cores.

use crate::process::BOTH_CORES;
use crate::report::{Samples, ratio};
use crate::servers::Kind;
use crate::zone::Zone;
use crate::{Options, dnsperf};

const IN_FLIGHT: u32 = 64;

pub fn run(options: &Options) {
    let zone = Zone::new(options.records);
    let servers = options.contenders(&zone, |kind| matches!(kind, Kind::Knot | Kind::Bind));
    let servers = servers
        .into_iter()
        .map(|it| (it.running(BOTH_CORES), Samples::default()));
    let mut servers = Vec::from_iter(servers);
    for _ in 0..options.rounds {
        for (server, rates) in &mut servers {
            let updates = dnsperf::updates(server.address, &zone, IN_FLIGHT, options.seconds);
            rates.push(updates.per_second);
        }
    }
    println!("\nDurable updates a second, {IN_FLIGHT} in flight");
    for (server, rates) in &servers {
        println!("{:9}{rates}", server.kind.name());
    }
    for (server, theirs) in &servers[1..] {
        let what = format!("durable updates a second, over {}", server.kind.name());
        ratio(&what, servers[0].1.median(), theirs.median());
    }
}
