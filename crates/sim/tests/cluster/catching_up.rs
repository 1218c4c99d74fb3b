//! A node that is still fetching denies nothing and is not ready, and none stays so without cause.

use ringdns_core::{Administrator, Change, Config, Name, Replica, Replicas, Traffic};
use ringdns_sim::heal::{Heal, Layout, Protocol};
use ringdns_sim::records::{name, set, zone};
use ringdns_sim::sharding::{self, Sharding, check, look_up, values};
use ringdns_sim::{Fate, HostIndex, Network, unwatched};

use crate::{cluster, converge, for_seeds};

/// Writes so many names on one host, and returns them.
pub fn fill(network: &mut Network, host: HostIndex, prefix: &str, count: u32) -> Vec<Name> {
    let changes = Vec::from_iter((0..count).map(|n| set(&format!("{prefix}{n}"), n)));
    network.write(host, &changes).unwrap();
    changes.into_iter().map(|it: Change| it.name).collect()
}

fn filled_cluster(seed: u64, nodes: usize) -> (Network, Vec<Name>) {
    let mut network = cluster(seed, nodes);
    let names = fill(&mut network, 0, "n", 400);
    converge(&mut network, 200);
    network.run_rounds(8);
    (network, names)
}

fn is_complete(network: &Network, host: HostIndex) -> bool {
    let coverage = network.node(host).coverage();
    coverage.is_complete() && coverage.is_ready()
}

#[track_caller]
fn await_complete(network: &mut Network, hosts: &[HostIndex], limit_rounds: u64) {
    let all = |network: &mut Network| hosts.iter().all(|&host| is_complete(network, host));
    assert!(network.run_until(limit_rounds, all).is_some());
}

/// Runs until `is_done`, or for so many rounds. After every packet and timer, none of the hosts
/// may deny one of the names.
#[track_caller]
pub fn watch_until(
    network: &mut Network,
    (hosts, names): (&[HostIndex], &[Name]),
    rounds: u64,
    is_done: impl Fn(&Network) -> bool,
) -> bool {
    let end_ms = network.now_ms() + rounds * network.round_ms();
    let sample = Vec::from_iter(names.iter().step_by(names.len().div_ceil(24)).cloned());
    loop {
        let running = Vec::from_iter(hosts.iter().copied().filter(|&it| network.is_running(it)));
        check::never_denied(network, &running, &sample).unwrap();
        if is_done(network) {
            return true;
        } else if !network.step(end_ms) {
            network.run_for(end_ms - network.now_ms());
            return false;
        }
    }
}

#[track_caller]
fn watch_catch_up(network: &mut Network, hosts: &[HostIndex], names: &[Name]) {
    let all = |network: &Network| hosts.iter().all(|&host| is_complete(network, host));
    assert!(watch_until(network, (hosts, names), 400, all));
}

/// Runs until a host has fetched a part of the names.
fn fetch_part(network: &mut Network, host: HostIndex, names: &[Name]) {
    let has_part = |network: &Network| network.node(host).held_writes() > 100;
    assert!(watch_until(network, (&[host], names), 40, has_part));
}

#[test]
fn a_newcomer_looks_names_up_and_is_not_ready_until_it_has_them_all() {
    for_seeds(4, |seed| {
        let (mut network, names) = filled_cluster(seed, 3);
        let new = network.join(&[1]);
        fetch_part(&mut network, new, &names);
        network.set_tap(|packet| match packet.kind {
            Traffic::Repair => Fate::Drop,
            _ => Fate::Pass,
        });
        network.run_rounds(400);
        assert!(!network.node(new).coverage().is_ready());
        let found = look_up(&mut network, &[(new, name("n7")), (new, name("absent"))]);
        assert!(found.iter().all(|lookup| lookup.is_complete));
        assert_eq!([values(&found[0]), values(&found[1])], [vec![7], vec![]]);
        assert!((0..3).all(|old| is_complete(&network, old)));
        network.remove_tap();
        watch_catch_up(&mut network, &[new], &names);
    });
}

#[test]
fn a_newcomer_that_loses_its_source_stays_incomplete_through_a_crash_and_another_newcomer() {
    for_seeds(4, |seed| {
        let (mut network, names) = filled_cluster(seed, 2);
        let new = network.join(&[0]);
        fetch_part(&mut network, new, &names);
        network.links.split(&[vec![0, 1]]);
        network.run_rounds(20);
        network.start(new);
        let hosts = [new, network.join(&[new])];
        let is_any_ready = |network: &Network| {
            hosts
                .iter()
                .any(|&it| network.node(it).coverage().is_ready())
        };
        assert!(!watch_until(
            &mut network,
            (&hosts, &names),
            800,
            is_any_ready
        ));
        sharding::write(&mut network, new, set("own", 1));

        let mut healed = network.clone();
        healed.links.heal();
        watch_catch_up(&mut healed, &hosts, &names);
        network.with_node(new, |node, now_ms| node.accept_loss(now_ms));
        await_complete(&mut network, &hosts, 400);
    });
}

#[test]
fn a_stranded_newcomers_own_writes_do_not_make_up_for_those_that_it_lacks() {
    for_seeds(4, |seed| {
        let (mut network, names) = filled_cluster(seed, 2);
        let new = network.join(&[1]);
        network.links.split(&[vec![0]]);
        fetch_part(&mut network, new, &names);
        let own = Vec::from_iter((0..400).map(|n| set(&format!("own{n}"), 1)));
        network.links.split(&[vec![0], vec![1]]);
        network.write(new, &own).unwrap();
        watch_until(&mut network, (&[new], &names), 80, |_| false);
    });
}

#[test]
fn later_writes_that_were_pushed_to_a_stranded_newcomer_make_up_for_none_that_it_lacks() {
    let (mut network, names) = filled_cluster(0, 2);
    let new = network.join(&[1]);
    fetch_part(&mut network, new, &names);
    network.set_tap(|packet| match packet.kind {
        Traffic::Repair => Fate::Drop,
        _ => Fate::Pass,
    });
    for n in 0..400 {
        network.write(1, &[set(&format!("later{n}"), 1)]).unwrap();
        network.run_for(5);
    }
    assert!(network.node(new).held_writes() > 420);
    network.links.split(&[vec![new]]);
    watch_until(&mut network, (&[new], &names), 80, |_| false);
}

#[test]
fn newcomers_that_meet_each_other_first_wait_for_the_cluster() {
    for_seeds(4, |seed| {
        let (mut network, names) = filled_cluster(seed, 2);
        network.links.split(&[vec![0, 1]]);
        let first = network.join(&[0]);
        let hosts = [first, network.join(&[first])];
        watch_until(&mut network, (&hosts, &names), 3, |_| false);
        network.links.heal();
        watch_catch_up(&mut network, &hosts, &names);
    });
}

#[test]
fn a_node_that_returns_or_meets_a_larger_cluster_is_fetching() {
    for_seeds(3, |seed| {
        for restarts in [true, false] {
            let mut network = cluster(seed, 4);
            fill(&mut network, 3, "old", 50);
            converge(&mut network, 200);
            network.links.split(&[vec![3]]);
            network.run_rounds(80);
            let names = fill(&mut network, 0, "n", 400);
            network.run_rounds(80);
            assert!(is_complete(&network, 3));
            network.links.heal();
            if restarts {
                network.start(3);
            }
            while !restarts && network.node(3).links().next().is_none() {
                assert!(network.step(u64::MAX));
            }
            watch_catch_up(&mut network, &[3], &names);
        }
    });
}

#[test]
fn a_node_that_finds_a_cluster_by_discovery_is_fetching_from_then_on() {
    for_seeds(4, |seed| {
        let (mut network, names) = filled_cluster(seed, 1);
        let (new, addr) = (network.join(&[]), network.host(0).addr());
        assert!(is_complete(&network, new));
        network.with_node(new, |node, now_ms| node.discover(now_ms, addr));
        while network.node(new).links().next().is_none() {
            assert!(network.step(u64::MAX));
        }
        while !is_complete(&network, new) {
            check::never_denied(&network, &[new], &names[..20]).unwrap();
            assert!(is_complete(&network, 0) && network.step(60_000_000));
        }
        check::never_denied(&network, &[new], &names).unwrap();
    });
}

#[test]
fn nodes_with_nothing_to_fetch_are_soon_complete() {
    for_seeds(4, |seed| {
        let mut network = Network::new(seed, Config::default());
        let hosts = network.add_hosts(6);
        for &host in &hosts[..5] {
            network.set_seeds(host, if host == 0 { &[5] } else { &hosts[1..] });
            network.start(host);
        }
        await_complete(&mut network, &hosts[..5], 16);

        let (mut network, _) = filled_cluster(seed, 6);
        network.links.split(&[vec![0], vec![1, 2]]);
        (0..4).for_each(|host| network.start(host));
        await_complete(&mut network, &hosts, 16);
    });
}

#[test]
fn a_stream_of_writes_neither_holds_a_newcomer_back_nor_makes_a_node_flap() {
    for_seeds(3, |seed| {
        let (mut network, _) = filled_cluster(seed, 4);
        let new = network.join(&[1]);
        let mut was_complete = false;
        for batch in 0..40 {
            fill(&mut network, 0, &format!("b{batch}-"), 20);
            let end_ms = network.now_ms() + 40;
            while network.step(end_ms) {
                assert!((0..4).all(|old| is_complete(&network, old)));
                assert!(!was_complete || is_complete(&network, new));
                was_complete = is_complete(&network, new);
            }
            network.run_for(end_ms - network.now_ms());
        }
        assert!(was_complete);
    });
}

#[test]
fn a_peer_whose_writes_are_refused_keeps_nobody_from_being_ready() {
    for replicas in [Replicas::All, Replicas::Count(2)] {
        for_seeds(3, |seed| {
            let mut config = Config::default();
            config.replicas = replicas;
            let mut network = Network::new(seed, config);
            let [open, governed] = network.add_hosts(2)[..].try_into().unwrap();
            let admin = Administrator::new(&[7; 32]);
            network.host_mut(governed).blank = Replica::governed(admin.public_key(), &[zone()]);
            network.start(open);
            fill(&mut network, open, "n", 200);
            network.set_seeds(governed, &[open]);
            for _start in 0..2 {
                network.start(governed);
                await_complete(&mut network, &[open, governed], 40);
                let flaps = |network: &mut Network| !is_complete(network, governed);
                assert_eq!(network.run_until(100, flaps), None);
            }
        });
    }
}

#[test]
fn a_sharded_newcomer_and_a_new_gateway_are_ready_once_they_cover_their_ranges() {
    for replicas in [Replicas::All, Replicas::Count(2)] {
        for_seeds(3, |seed| {
            let (copies, gateways) = (2, 0);
            let mut network = Sharding {
                replicas: copies,
                gateways,
            }
            .ring(seed, 8);
            let names = fill(&mut network, 0, "n", 200);
            network.run_rounds(40);
            let new = network.add_hosts(1)[0];
            network.host_mut(new).config.replicas = replicas;
            network.set_seeds(new, &[3]);
            network.start(new);
            let is_ready = |network: &Network| network.node(new).coverage().is_ready();
            assert!(watch_until(&mut network, (&[new], &names), 100, is_ready));
            let coverage = network.node(new).coverage();
            assert!(coverage.unknown().is_empty() && !coverage.held().is_empty());

            network.links.split(&[vec![new, 4, 5]]);
            network.run_rounds(60);
            assert!(is_ready(&network));
            network.start(new);
            assert!(watch_until(&mut network, (&[new], &names), 100, is_ready));
        });
    }
}

#[test]
fn a_ring_with_one_copy_and_a_gateway_heals() {
    let heal = Heal {
        protocol: Protocol::Ringdns,
        layout: Layout::Arcs,
        nodes: 12,
        partitions: 2,
        loss: 0.0,
        seed: 1,
    };
    let (replicas, gateways) = (1, 1);
    let outcome = sharding::heal(heal, Sharding { replicas, gateways }, &unwatched);
    assert!(outcome.converged && outcome.lost_writes == 0, "{outcome:?}");
}

#[test]
fn a_lookup_is_incomplete_while_a_grant_that_its_evidence_needs_is_missing() {
    let (mut network, admin) = (cluster(1, 2), Administrator::new(&[7; 32]));
    fill(&mut network, 0, "n", 1);
    converge(&mut network, 200);
    let newcomer = network.add_hosts(1)[0];
    network.host_mut(newcomer).blank = Replica::governed(admin.public_key(), &[zone()]);
    network.set_tap(|packet| match packet.kind {
        Traffic::Repair => Fate::Drop,
        _ => Fate::Pass,
    });
    network.set_seeds(newcomer, &[0]);
    network.start(newcomer);
    network.run_rounds(1);
    let lookup = look_up(&mut network, &[(newcomer, name("n0"))]).remove(0);
    assert!(lookup.writes.iter().any(|it| it.name() == name("n0")));
    assert!(!lookup.is_complete);
}

#[test]
fn a_gateway_comes_to_rest_after_the_count_of_replicas_is_lowered() {
    for_seeds(2, |seed| {
        let (replicas, gateways) = (8, 1);
        let mut network = Sharding { replicas, gateways }.network(seed, 12);
        let hosts = Vec::from_iter(0..12);
        network.start_ring(&hosts, &Replica::new());
        network.run_rounds(200);
        for &host in &hosts {
            if network.host(host).config.replicas != Replicas::All {
                network.host_mut(host).config.replicas = Replicas::Count(2);
                network.start(host);
                network.run_rounds(2);
            }
        }
        network.run_rounds(480);
        network.reset_totals();
        network.run_rounds(240);
        let rate = network.totals().sent.messages as f64 / (240.0 * 12.0);
        assert!(rate < 1.0, "{rate} messages a round");
    });
}

#[test]
fn a_node_can_leave_while_the_others_keep_fewer_copies() {
    for_seeds(2, |seed| {
        let (replicas, gateways) = (2, 0);
        let mut network = Sharding { replicas, gateways }.network(seed, 5);
        network.host_mut(4).config.replicas = Replicas::Count(3);
        network.start_ring(&[0, 1, 2, 3, 4], &Replica::new());
        let names = fill(&mut network, 4, "n", 50);
        network.run_rounds(40);
        network.with_node(4, |node, now_ms| node.leave(now_ms));
        assert!(network.run_until(80, |it| it.node(4).has_left()).is_some());
        network.crash(4);
        network.run_rounds(40);
        check::never_denied(&network, &[0, 1, 2, 3], &names).unwrap();
    });
}

#[test]
fn nodes_do_not_wait_for_writes_that_all_of_them_have_quarantined() {
    for_seeds(2, |seed| {
        let (mut network, _) = filled_cluster(seed, 2);
        let admin_key = Administrator::new(&[7; 32]).public_key();
        network.set_tap(|packet| match packet.kind {
            Traffic::Repair => Fate::Drop,
            _ => Fate::Pass,
        });
        for host in [0, 1] {
            network.host_mut(host).blank = Replica::governed(admin_key, &[zone()]);
            network.start(host);
            network.run_rounds(2);
        }
        network.set_tap(|_| Fate::Pass);
        await_complete(&mut network, &[0, 1], 80);
    });
}
