//! The virtual network does what it is told, and the checker can fail.

use ringdns_core::{Config, Replica};
use ringdns_sim::check::{self, Disagreement};
use ringdns_sim::records::{set, values};
use ringdns_sim::{Happening, Links, LogLevel, Network, RadioSettings, Uplink};

use crate::{cluster, converge, dealt, write};

#[test]
fn the_same_seed_gives_the_same_run() {
    let run = |seed| {
        let mut network = cluster(seed, 12);
        network.log_level = LogLevel::Packets;
        (network.links.loss, network.links.reordering) = (0.2, 0.2);
        network.links.split(&dealt(12, 2));
        write(&mut network, 3, set("a", 1));
        network.run_rounds(100);
        network.links.heal();
        network.run_rounds(100);
        network.take_log()
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

/// The share of packets that arrive, and the longest flight.
fn delivery_with(fault: impl Fn(&mut Links)) -> (f64, u64) {
    let mut network = Network::settled(1, Config::default(), 50);
    fault(&mut network.links);
    network.log_level = LogLevel::Packets;
    network.run_rounds(400);
    let flights_ms = network
        .take_log()
        .into_iter()
        .map(|entry| match entry.what {
            Happening::Sent { arrives_ms, .. } => arrives_ms.map_or(0, |at| at - entry.at_ms),
            Happening::Event { .. } => 0,
        });
    let totals = network.totals();
    let share = totals.delivered as f64 / totals.sent.messages as f64;
    (share, flights_ms.max().unwrap())
}

#[test]
fn each_fault_has_its_effect() {
    let is_near = |(share, _): (f64, u64), expected: f64| (share - expected).abs() < 0.03;
    assert!(is_near(delivery_with(|_| ()), 1.0));
    assert!(is_near(delivery_with(|links| links.loss = 0.2), 0.8));
    assert!(is_near(delivery_with(|links| links.duplication = 0.2), 1.2));
    assert!(is_near(delivery_with(|links| links.mtu_bytes = 80), 0.0));
    assert_eq!(delivery_with(|links| links.delay_ms = 20..=40).1, 40);
    assert!(delivery_with(|links| links.reordering = 0.1).1 > 900);
    let uplink = Some(Uplink {
        bits_per_second: 8000,
        queue_ms: 2000,
    });
    assert!(delivery_with(|links| links.uplink = uplink).1 > 250);
}

#[test]
fn the_checker_sees_each_kind_of_disagreement() {
    let mut network = Network::settled(1, Config::default(), 40);
    let everyone = network.running();
    check::converged(&network, &everyone).unwrap();
    check::true_fingers(&network, &everyone).unwrap();
    write(&mut network, 7, set("a", 1));
    let found = check::all_converged(&network);
    assert_eq!(found, Err(Disagreement::Records(0, 7)));
    network.crash(9);
    let found = check::all_converged(&network);
    assert!(matches!(found, Err(Disagreement::Ring { host: 8, .. })));
    let found = check::true_fingers(&network, &network.running());
    assert!(matches!(found, Err(Disagreement::DeadLink { .. })));
    network.crash(0);
    let found = check::all_converged(&network);
    assert!(matches!(found, Err(Disagreement::Label { .. })));
}

#[test]
fn a_wound_ring_is_one_cycle_in_the_wrong_order() {
    let mut network = Network::new(1, Config::default());
    let hosts = network.add_hosts(40);
    network.start_wound_ring(&hosts, 2, &Replica::new());
    let mut at = 0;
    for expected in (2..40).step_by(2).chain((1..40).step_by(2)).chain([0]) {
        let successor = network.node(at).status().successor;
        assert_eq!(successor, network.host(expected).id());
        at = expected;
    }
    converge(&mut network, 200);
}

#[test]
fn records_follow_the_radio_graph() {
    let mut network = Network::settled(3, Config::default(), 30);
    let mut settings = RadioSettings {
        field_m: 1000.0,
        range_m: 190.0,
        speed_m_per_s: 0.0,
        discovery: true,
    };
    network.set_radio(settings);
    write(&mut network, 0, set("a", 1));
    network.run_for(60_000);
    let reached = (0..30).filter(|&host| network.links.reaches(0, host));
    let reached: Vec<usize> = reached.collect();
    assert!((2..30).contains(&reached.len()), "{reached:?}");
    let has_it = |host: &usize| !values(network.node(*host), "a").is_empty();
    assert_eq!((0..30).filter(has_it).collect::<Vec<_>>(), reached);
    check::converged(&network, &reached).unwrap();

    settings.speed_m_per_s = 10.0;
    network.set_radio(settings);
    crate::await_ok(&mut network, 4000, |n| {
        check::equal_records(n, &n.running())
    });
}
