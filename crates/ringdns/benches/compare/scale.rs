//! What the size of a zone costs, at two sizes a factor of ten apart. Servers have both cores.

use std::thread::sleep;
use std::time::Duration;

use crate::process::{BOTH_CORES, cpu_seconds, poll, resident_mib, seconds_for, sent_ip_bytes};
use crate::report::{Samples, ratio};
use crate::servers::{Contender, Kind};
use crate::support::Node;
use crate::zone::Zone;
use crate::{Options, dnsperf};

/// dnsmasq takes minutes to start with many more.
const MAX_DNSMASQ_RECORDS: u32 = 200_000;
/// Lets a server finish what follows its first answer.
const PAUSE_BEFORE_WEIGHING: Duration = Duration::from_secs(2);

struct Costs {
    import_s: f64,
    catch_up_s: f64,
    restart_s: f64,
    memory_mib: f64,
    write_cpu_us: f64,
}

pub fn run(options: &Options) {
    println!("\nAn empty node: {:.1} MiB", weigh(Node::started().pid()));
    let small = measure(options, options.records);
    let large = measure(options, 10 * options.records);
    println!("\nTen times the records");
    ratio("import", large.import_s, small.import_s);
    ratio("catch-up", large.catch_up_s, small.catch_up_s);
    ratio("restart", large.restart_s, small.restart_s);
    ratio("memory", large.memory_mib, small.memory_mib);
    let growth = large.write_cpu_us / small.write_cpu_us;
    println!("one write takes {growth:.2} times the CPU time");
}

fn measure(options: &Options, records: u32) -> Costs {
    println!("\n{records} records");
    let zone = Zone::new(records);
    let first = Node::started();
    let import_s = seconds_for(|| drop(first.ok(&["import", &zone.path("zone")])));
    let imported_mib = weigh(first.pid());
    println!("import: {import_s:.2} s, then {imported_mib:.1} MiB");

    let mut second = Node::new().joining(&first);
    let catch_up_s = seconds_for(|| {
        second.start();
        wait_for_equal_records(&first, &second);
    });
    let caught_up_mib = weigh(second.pid());
    println!("catch-up: {catch_up_s:.2} s, then {caught_up_mib:.1} MiB");
    second.stop();

    let mut server = Contender::of_node(first, &zone);
    let ((restart_s, memory_mib), knot) = restarts(options, &zone, &mut server);
    if let Some((knot_s, knot_mib)) = knot {
        ratio("restart, over Knot", restart_s, knot_s);
        ratio("memory after it, over Knot", memory_mib, knot_mib);
        ratio("memory after the import", imported_mib, knot_mib);
        ratio("memory after the catch-up", caught_up_mib, knot_mib);
    }
    anti_entropy(&mut server, second);
    Costs {
        import_s,
        catch_up_s,
        restart_s,
        memory_mib,
        write_cpu_us: single_writes(options, &zone, &server),
    }
}

/// The medians of seconds and MiB.
type Start = (f64, f64);

/// Returns ringdns's, and Knot's if it took part.
fn restarts(options: &Options, zone: &Zone, ringdns: &mut Contender) -> (Start, Option<Start>) {
    let is_fit = |kind| kind != Kind::Dnsmasq || zone.records <= MAX_DNSMASQ_RECORDS;
    let kinds = Vec::from_iter([Kind::Ringdns].into_iter().chain(options.peers(is_fit)));
    let mut peers: Vec<_> = kinds[1..]
        .iter()
        .map(|&k| Contender::new(k, zone))
        .collect();
    let mut figures = vec![(Samples::default(), Samples::default()); kinds.len()];
    for _ in 0..options.rounds {
        let servers = [&mut *ringdns].into_iter().chain(&mut peers);
        for (server, (seconds, mib)) in servers.zip(&mut figures) {
            seconds.push(server.start(BOTH_CORES));
            mib.push(weigh(server.pid()));
            server.stop();
        }
    }
    println!("{:9}{:26}MiB", "", "seconds to first answer");
    for (kind, (seconds, mib)) in kinds.iter().zip(&figures) {
        println!("{:9}{seconds:26.2}{mib:.1}", kind.name());
    }
    let medians = |at: usize| (figures[at].0.median(), figures[at].1.median());
    let knot = kinds.iter().position(|&kind| kind == Kind::Knot);
    (medians(0), knot.map(medians))
}

/// Each node takes five writes alone and then restarts, so that only anti-entropy can carry them.
/// The count includes the nodes' greeting. Leaves the server running.
fn anti_entropy(server: &mut Contender, mut other: Node) {
    server.start(BOTH_CORES);
    server.node().set_many("here", 5);
    server.stop();
    other.start();
    other.set_many("there", 5);
    other.stop();
    server.start(BOTH_CORES);
    let before = sent_ip_bytes(server.pid());
    other.start();
    wait_for_equal_records(server.node(), &other);
    let kilobytes = (sent_ip_bytes(server.pid()) - before) / 1e3;
    println!("anti-entropy for 10 names: {kilobytes:.1} KB both ways");
}

/// Returns the CPU time of one update that has a commit to itself.
fn single_writes(options: &Options, zone: &Zone, server: &Contender) -> f64 {
    let cpu_before = cpu_seconds(server.pid());
    let updates = dnsperf::updates(server.address, zone, 1, options.seconds);
    let cpu_us = 1e6 * (cpu_seconds(server.pid()) - cpu_before) / updates.accepted;
    let (count, ms) = (updates.accepted, updates.mean_latency_ms);
    println!("one write at a time, mean of {count}: {ms:.2} ms, {cpu_us:.0} us of CPU time");
    cpu_us
}

fn wait_for_equal_records(one: &Node, other: &Node) {
    let are_equal = || one.status().digest == other.status().digest;
    poll(Duration::from_millis(100), are_equal);
}

fn weigh(pid: u32) -> f64 {
    sleep(PAUSE_BEFORE_WEIGHING);
    resident_mib(pid)
}
