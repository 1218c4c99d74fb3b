//! Failures that operators of other replicated systems have reported.

use ringdns_core::{Change, Config, Delta, Edit, Traffic, Write};
use ringdns_sim::records::{A, add, change, name, remove, set, values};
use ringdns_sim::{Fate, Network, Uplink, check};

use crate::{
    assert_everywhere, await_ok, cluster, cluster_on, converge, converge_sides, dealt, for_seeds,
    live_names, write,
};

const DAY_MS: u64 = 86_400_000;
const CNAME: u16 = 5;
const SOA: u16 = 6;
const TXT: u16 = 16;

fn numbered(count: u32, make: impl Fn(&str, u32) -> Change) -> Vec<Change> {
    (0..count).map(|n| make(&format!("n{n}"), n)).collect()
}

/// Every timer of the protocol is a multiple of the round, so longer rounds make days affordable.
fn with_long_rounds(seed: u64, round_ms: u64) -> Network {
    let mut config = Config::default();
    config.round_ms = round_ms;
    Network::new(seed, config)
}

#[test]
fn an_add_held_in_transit_does_not_undo_a_remove() {
    for_seeds(3, |seed| {
        let mut network = cluster(seed, 5);
        network.set_tap(|packet| match packet.kind {
            Traffic::Push => Fate::Hold,
            _ => Fate::Pass,
        });
        write(&mut network, 1, add("a", 1));
        network.remove_tap();
        write(&mut network, 1, remove("a"));
        network.run_for(10);
        network.start(1);
        converge(&mut network, 40);
        let held = network.take_captured();
        assert_eq!(held.len(), 4);
        held.iter().for_each(|packet| network.inject(packet));
        assert_everywhere(&network, "a", &[]);
        network.run_rounds(100);
        assert_everywhere(&network, "a", &[]);
    });
}

/// The year passes in rounds of an hour.
#[test]
fn names_removed_during_a_year_away_never_return() {
    for_seeds(2, |seed| {
        let mut network = cluster_on(with_long_rounds(seed, DAY_MS / 24), 5);
        network.write(0, &numbered(500, set)).unwrap();
        converge(&mut network, 40);
        network.crash(3);
        network.crash(4);
        network.write(1, &numbered(500, |n, _| remove(n))).unwrap();
        network.run_for(365 * DAY_MS);

        network.start(3);
        while live_names(&network, 3) > 400 {
            assert!(network.step(400 * DAY_MS));
        }
        network.links.split(&[vec![3, 4]]);
        let still_stale = live_names(&network, 3);
        assert!(still_stale > 0, "the resync was to be cut short");
        network.start(4);
        converge_sides(&mut network, &[vec![3, 4]], 200);
        assert_eq!(live_names(&network, 4), still_stale);

        network.links.heal();
        converge(&mut network, 200);
        assert_eq!(live_names(&network, 0), 0);
    });
}

/// The month passes in rounds of two minutes: 21,600 of them.
#[test]
fn a_split_of_30_days_heals_with_its_seed_dead_and_a_side_restarted() {
    for_seeds(2, |seed| {
        let mut network = cluster_on(with_long_rounds(seed, 120_000), 11);
        let mut sides = dealt(11, 2);
        network.crash(sides[0].remove(0));
        network.links.split(&sides);
        write(&mut network, sides[0][0], add("a", 1));
        write(&mut network, sides[1][0], add("a", 2));
        network.run_for(15 * DAY_MS);
        sides[1].iter().for_each(|&host| network.start(host));
        network.run_for(15 * DAY_MS);
        converge_sides(&mut network, &sides, 0);
        network.links.heal();
        converge(&mut network, 40);
        assert_everywhere(&network, "a", &[1, 2]);
    });
}

#[test]
fn retired_nodes_leave_bounded_state_and_traffic() {
    let mut network = cluster(1, 6);
    let mut rates = Vec::new();
    for _ in 0..3 {
        for _ in 0..50 {
            let visitor = network.join(&[1]);
            converge(&mut network, 60);
            network.run_rounds(30);
            network.crash(visitor);
            converge(&mut network, 120);
        }
        network.run_for(700_000);
        network.reset_totals();
        network.run_for(100_000);
        rates.push(network.totals().sent.messages as f64 / 100.0 / 6.0);
        check::true_fingers(&network, &network.running()).unwrap();
        assert!((0..6).all(|host| network.node(host).contacts().len() <= 5 + 64));
    }
    let is_bounded = rates.iter().all(|rate| *rate < 2.0);
    assert!(is_bounded, "packets a second a node: {rates:?}");
}

#[test]
fn wrong_and_jumping_clocks_change_nothing() {
    const TEN_YEARS_MS: i64 = 3653 * DAY_MS as i64;
    for_seeds(3, |seed| {
        let mut network = Network::new(seed, Config::default());
        let mut errors_ms = [i64::MIN, 0, TEN_YEARS_MS];
        for host in network.add_hosts(3) {
            network.host_mut(host).clock_error_ms = errors_ms[host];
            network.set_seeds(host, &[0]);
            network.start(host);
            write(&mut network, host, add("kept", host as u32));
        }
        assert_eq!(network.wall_ms(0), 0);
        let mut value = 0;
        for _ in 0..3 {
            for host in [2, 0, 1] {
                converge(&mut network, 40);
                value += 1;
                write(&mut network, host, set("edited", value));
                converge(&mut network, 40);
                assert_everywhere(&network, "edited", &[value]);
            }
            errors_ms.rotate_left(1);
            (0..3).for_each(|host| network.host_mut(host).clock_error_ms = errors_ms[host]);
            network.run_rounds(400);
        }
        assert_everywhere(&network, "kept", &[0, 1, 2]);
        assert!(network.node(0).replica().conflicts().is_empty());
    });
}

#[test]
fn a_write_after_a_wipe_or_an_old_backup_survives() {
    for_seeds(6, |seed| {
        let mut network = cluster(seed, 6);
        write(&mut network, 2, add("a", 1));
        let backup = network.host(2).disk.clone();
        for value in [2, 3] {
            write(&mut network, 2, add("a", value));
        }
        converge(&mut network, 4);
        network.links.split(&[vec![2]]);
        network.wipe(2);
        if seed % 2 == 0 {
            network.host_mut(2).disk = backup;
        }
        network.host_mut(2).clock_error_ms = i64::MIN;
        network.start(2);
        write(&mut network, 2, add("a", 4));
        network.run_rounds(100);
        network.links.heal();
        converge(&mut network, 60);
        assert_everywhere(&network, "a", &[1, 2, 3, 4]);
    });
}

#[test]
fn a_copied_data_folder_keeps_both_writes_and_gets_a_new_id() {
    for_seeds(8, |seed| {
        let mut network = cluster(seed, [1, 2, 6, 20][seed as usize % 4]);
        let (original, copy) = (network.hosts().len() - 1, network.add_hosts(1)[0]);
        let id = network.host(original).id();
        write(&mut network, original, add("a", 1));
        network.host_mut(copy).disk = network.host(original).disk.clone();
        network.links.split(&[vec![copy]]);
        network.set_seeds(copy, &[0]);
        network.start(copy);
        write(&mut network, original, add("a", 2));
        write(&mut network, copy, add("a", 3));
        network.run_rounds(100);
        network.links.heal();
        converge(&mut network, 200);
        assert_everywhere(&network, "a", &[1, 2, 3]);
        assert!(network.totals().identity_clashes > 0);
        assert_eq!(network.host(original).id(), id, "the older keeps its id");
    });
}

#[test]
fn restarting_every_node_under_long_delays_leaves_one_ring() {
    for_seeds(5, |seed| {
        let mut network = cluster(seed, 23);
        network.links.delay_ms = 50..=700;
        (network.links.reordering, network.links.reorder_ms) = (0.1, 5000);
        for step in 0..23 {
            let host = (step * (seed as usize % 21 + 2) + 5) % 23;
            network.set_seeds(host, &[]);
            network.crash(host);
            network.run_for(step as u64 * 397 % 3000);
            network.start(host);
        }
        converge(&mut network, 400);
        assert_eq!(network.totals().identity_clashes, 0);
    });
}

#[test]
fn a_node_on_a_new_address_leaves_no_ghost() {
    for_seeds(8, |seed| {
        let mut network = cluster(seed, 16);
        let old = network.host(4).contact();
        network.crash(4);
        network.run_rounds([0, 400][seed as usize % 2]);
        network.readdress(4);
        network.start(4);
        network.run_rounds(80);
        converge(&mut network, 0);
        network.run_rounds(600);
        check::true_fingers(&network, &network.running()).unwrap();
        for host in 0..16 {
            let is_haunted = network.node(host).contacts().contains(&old);
            assert!(!is_haunted, "node {host} still tries the old address");
        }
        assert_eq!(network.totals().identity_clashes, 0);
    });
}

#[test]
fn a_node_that_only_hears_or_only_speaks_does_not_unsettle_the_rest() {
    for_seeds(4, |seed| {
        let mut network = Network::settled(seed, Config::default(), 12);
        let faulty = [0, 5][seed as usize % 2];
        let rest: Vec<usize> = (0..12).filter(|&host| host != faulty).collect();
        for (value, is_deaf) in [(1, true), (2, false)] {
            let links = &mut network.links;
            let broken = [&mut links.mute, &mut links.deaf];
            broken[usize::from(is_deaf)].insert(faulty);
            network.run_rounds(400);
            write(&mut network, 3, set("a", value));
            for _ in 0..400 {
                network.run_rounds(1);
                check::converged(&network, &rest).unwrap();
            }
            network.links.heal();
            converge(&mut network, 40);
            assert_everywhere(&network, "a", &[value]);
        }
    });
}

#[test]
fn records_go_round_a_cut_between_two_nodes() {
    for (nodes, a, c) in [
        (3, 0, 1),
        (3, 0, 2),
        (3, 1, 2),
        (12, 0, 1),
        (12, 0, 11),
        (12, 4, 5),
    ] {
        for_seeds(3, |seed| {
            println!("{nodes} nodes, {a} cut from {c}");
            let mut network = Network::settled(seed, Config::default(), nodes);
            network.links.cut(a, c);
            network.run_rounds(600);
            network.reset_totals();
            write(&mut network, a, add("a", 1));
            write(&mut network, c, add("a", 2));
            network.run_rounds(60);
            assert_everywhere(&network, "a", &[1, 2]);
            network.run_rounds(2000);
            assert_eq!(network.totals().label_changes, 0);
            check::one_label(&network, &network.running()).unwrap();
        });
    }
}

#[test]
fn a_thousand_writers_and_a_large_rrset_fit_through_1280_bytes() {
    let mut network = Network::new(1, Config::default());
    network.use_ipv6 = true;
    network.links.mtu_bytes = 1280;
    let hosts = network.add_hosts(8);
    network.start_ring(&hosts, &ringdns_core::Replica::new());
    network.links.split(&dealt(8, 2));
    network.links.loss = 0.05;

    // Each writer has its own key, writes a name of its own, and sets one name that all share.
    let mut draft = ringdns_core::Draft::new(ringdns_core::Replica::new());
    for writer in 0..1000_u32 {
        let mut secret = [1; 32];
        secret[..4].copy_from_slice(&writer.to_be_bytes());
        let author = ringdns_core::Identity::new(&secret, 1);
        let changes = [set(&format!("n{writer}"), writer), set("shared", writer)];
        let skip = ringdns_core::Repeat::Skip;
        draft.apply(&author, 0, &changes, skip).unwrap();
    }
    network.publish(0, &draft.finish());
    let rdatas = (0..16)
        .map(|n| [vec![255], vec![n; 255]].concat())
        .collect();
    let (rtype, ttl) = (TXT, None);
    let large = change("large", Edit::Set { rtype, ttl, rdatas });
    write(&mut network, 1, large);
    network.run_rounds(100);
    network.links.heal();
    converge(&mut network, 400);
    assert_eq!(live_names(&network, 7), 1002);
    assert_everywhere(&network, "shared", &[999]);
    assert!((1024..=1280).contains(&network.totals().largest_ip_bytes));
}

#[test]
fn a_fresh_write_does_not_wait_for_a_bulk_sync_on_a_slow_link() {
    for_seeds(2, |seed| {
        let mut network = cluster(seed, 1);
        network.write(0, &numbered(3000, set)).unwrap();
        network.links.delay_ms = 20..=25;
        network.links.uplink = Some(Uplink {
            bits_per_second: 64_000,
            queue_ms: 10_000,
        });
        let joiner = network.join(&[0]);
        network.run_for(20_000);
        write(&mut network, 0, set("urgent", 1));
        network.run_for(1000);
        assert_eq!(values(network.node(joiner), "urgent"), [1]);
        assert!((300..2000).contains(&live_names(&network, joiner)));
        converge(&mut network, 400);
        assert_eq!(network.totals().lost_peers, 0);
    });
}

#[test]
fn a_node_seeded_with_itself_and_hearing_its_echo_raises_no_alarm() {
    for_seeds(4, |seed| {
        let mut network = cluster(seed, 3);
        network.links.duplication = 0.5;
        network.set_seeds(1, &[1, 0]);
        network.set_tap(|packet| match packet.from {
            1 => Fate::Copy,
            _ => Fate::Pass,
        });
        let mut echoes = 0;
        for round in 0..200 {
            if round % 50 == 49 {
                network.start(1);
            }
            network.run_rounds(1);
            for mut packet in network.take_captured() {
                (packet.to, packet.source) = (1, packet.destination);
                network.inject(&packet);
                echoes += 1;
            }
        }
        assert!((20..20_000).contains(&echoes), "{echoes} echoes");
        assert_eq!(network.totals().identity_clashes, 0);
        converge(&mut network, 40);
    });
}

#[test]
fn clashing_cnames_leave_one_legal_answer_and_one_soa() {
    let cname = |label, target| {
        let (rtype, ttl, rdatas) = (CNAME, None, vec![name(target).as_wire().to_vec()]);
        change(label, Edit::Add { rtype, ttl, rdatas })
    };
    let apex = name("a").parent().unwrap();
    let mut network = cluster(1, 4);
    network.links.split(&dealt(4, 2));
    for (host, changes) in [
        (0, [cname("both", "x"), cname("mixed", "x")]),
        (1, [cname("both", "y"), add("mixed", 1)]),
    ] {
        let (added, dropped) = (vec![Write::zone_genesis(&apex)], Vec::new());
        let mut delta = Delta::default();
        (delta.added, delta.dropped) = (added, dropped);
        network.publish(host, &delta);
        network.write(host, &changes).unwrap();
        let soa = [name("ns").as_wire(), &[0], &[host as u8; 20]].concat();
        let (rtype, ttl, rdatas) = (SOA, None, vec![soa]);
        let (name, edits) = (apex.clone(), vec![Edit::Set { rtype, ttl, rdatas }]);
        write(&mut network, host, Change { name, edits });
        network.run_rounds(60);
    }
    network.links.heal();
    await_ok(&mut network, 40, check::all_converged);
    for host in 0..4 {
        let view = |name| network.node(host).replica().view(&name).unwrap();
        let types = |label| Vec::from_iter(view(name(label)).rrsets.iter().map(|set| set.rtype));
        assert_eq!((types("both"), types("mixed")), (vec![CNAME], vec![A]));
        assert_eq!(view(name("both")).rrsets[0].rdatas, [name("y").as_wire()]);
        assert_eq!(view(apex.clone()).rrset(SOA).unwrap().rdatas.len(), 1);
    }
}
