//! Queries a second, with the server on one core and the client on the other.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use crate::load::Script;
use crate::process::{CLIENT_CORE, SERVER_CORE, cpu_seconds, on_client_core, pinned};
use crate::report::{Samples, ratio};
use crate::servers::{Contender, Kind};
use crate::support::{Node, settle};
use crate::zone::{APEX, Zone};
use crate::{Options, dnsperf};

const CLIENTS: [&str; 3] = ["one port", "32 ports", "dnsperf"];
const WRITES_PER_REQUEST: usize = 10;
/// Lets the nodes store and compact what the last turn left.
const PAUSE_BETWEEN_TURNS: Duration = Duration::from_millis(1500);
const REQUEST_INTERVAL: Duration = Duration::from_millis(10);

pub fn run(options: &Options) {
    let zone = Zone::new(options.records);
    let questions = zone.questions(options.seed);
    let script = Script::new(&questions);
    let lines = questions.iter().map(|q| format!("{}.{APEX} A\n", q.label));
    let file = zone.write("queries", &lines.collect::<String>());
    let mut servers = options.contenders(&zone, |_| true);
    servers.push(Contender::new(Kind::Echo, &zone));
    let servers = Vec::from_iter(servers.into_iter().map(|it| it.running(SERVER_CORE)));
    let kinds = Vec::from_iter(servers.iter().map(|server| server.kind));

    let duration = Duration::from_secs(options.seconds);
    let mut rates = vec![[(); CLIENTS.len()].map(|()| Samples::default()); servers.len()];
    let mut costs_us = vec![Samples::default(); servers.len()];
    for _ in 0..options.rounds {
        for ((server, rates), cost_us) in servers.iter().zip(&mut rates).zip(&mut costs_us) {
            let play = |ports| on_client_core(|| script.play(server.address, ports, duration));
            let cpu_before = cpu_seconds(server.pid());
            let rate = play(1);
            let cpu = cpu_seconds(server.pid()) - cpu_before;
            cost_us.push(1e6 * cpu / (rate * duration.as_secs_f64()));
            rates[0].push(rate / 1e3);
            rates[1].push(play(32) / 1e3);
            let rate = dnsperf::queries_per_second(server.address, &file, options.seconds);
            rates[2].push(rate / 1e3);
        }
    }

    println!("\nThousand queries a second, {} records", zone.records);
    let [one, many, other] = CLIENTS;
    println!("{:9}{one:18}{many:18}{other:18}CPU us a query", "");
    for ((kind, [one, many, other]), cost_us) in kinds.iter().zip(&rates).zip(&costs_us) {
        println!("{:9}{one:18}{many:18}{other:18}{cost_us:.2}", kind.name());
    }
    for (kind, theirs) in kinds.iter().zip(&rates).skip(1) {
        for ((client, ours), theirs) in CLIENTS.iter().zip(&rates[0]).zip(theirs) {
            let what = format!("queries a second, {client}, over {}", kind.name());
            ratio(&what, ours.median(), theirs.median());
        }
    }
    under_writes(options, &zone, &servers[0], &script);
}

/// The peer has to share the client's core. So that only the server's share of the work counts,
/// the turns to compare with send the same writes to a node outside the cluster, with the same zone.
fn under_writes(options: &Options, zone: &Zone, server: &Contender, script: &Script) {
    let mut writers = [Node::new(), Node::new().joining(server.node())];
    for node in &mut writers {
        node.try_start(pinned(CLIENT_CORE, &node.serve())).unwrap();
    }
    writers[0].ok(&["import", &zone.path("zone")]);
    let duration = Duration::from_secs(options.seconds);
    let mut rates = [Samples::default(), Samples::default()];
    let mut write_rates = Samples::default();
    for round in 0..options.rounds {
        for (writer, rates) in writers.iter().zip(&mut rates) {
            settle([server.node(), &writers[1]]);
            sleep(PAUSE_BETWEEN_TURNS);
            let is_done = AtomicBool::new(false);
            thread::scope(|scope| {
                let writing = scope.spawn(|| on_client_core(|| write(writer, round, &is_done)));
                rates.push(on_client_core(|| script.play(server.address, 1, duration)) / 1e3);
                is_done.store(true, Ordering::Relaxed);
                write_rates.push(writing.join().unwrap());
            });
        }
    }
    let [without, with] = &rates;
    println!("with {write_rates} writes a second from a peer: {with}; without: {without}");
    ratio("with over without", with.median(), without.median());
}

/// Returns the writes a second that it made.
fn write(node: &Node, round: u32, is_done: &AtomicBool) -> f64 {
    let (started, mut requests) = (Instant::now(), 0);
    while !is_done.load(Ordering::Relaxed) {
        node.set_many(&format!("w{round}-{requests}-"), WRITES_PER_REQUEST);
        requests += 1;
        sleep((REQUEST_INTERVAL * requests).saturating_sub(started.elapsed()));
    }
    f64::from(requests) * WRITES_PER_REQUEST as f64 / started.elapsed().as_secs_f64()
}
