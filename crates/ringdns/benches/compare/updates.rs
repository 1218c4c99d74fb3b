//! Durable RFC 2136 updates a second. The server and dnsperf share both cores.

use crate::process::BOTH_CORES;
use crate::report::{Samples, at_least};
use crate::servers::{Contender, Kind};
use crate::zone::Zone;
use crate::{Options, dnsperf};

const IN_FLIGHT: u32 = 64;

pub fn run(options: &Options) {
    let zone = Zone::new(options.records);
    let kinds = options.contenders(|kind| matches!(kind, Kind::Knot | Kind::Bind));
    let start = |&kind| {
        (
            Contender::new(kind, &zone).running(BOTH_CORES),
            Samples::default(),
        )
    };
    let mut servers: Vec<_> = kinds.iter().map(start).collect();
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
    if let Some((_, knot)) = servers.iter().find(|(server, _)| server.kind == Kind::Knot) {
        at_least("over Knot", servers[0].1.median() / knot.median(), 3.0);
    }
}
