//! No write takes a value that nobody asked to remove, and neither does a revocation.

use ringdns_core::internal::rtype::TXT;
use ringdns_core::{Administrator, Config, DEFAULT_QUOTA_BYTES, Draft, Edit, Owned, Replica};
use ringdns_core::{Replicas, Write};
use ringdns_sim::records::{add, change, name, set, values, zone};
use ringdns_sim::sharding::{self, look_up};
use ringdns_sim::{HostIndex, Network};

use crate::{assert_everywhere, cluster, converge, for_seeds, write};

fn admin() -> Administrator {
    Administrator::new(&[99; 32])
}

fn issue(network: &mut Network, host: HostIndex, writes: Vec<Write>) {
    let mut draft = Draft::new(network.node(host).replica().clone());
    draft.admit(writes).unwrap();
    network.publish(host, &draft.finish());
}

/// Six nodes that may all write the zone. Host 0 holds every name.
fn governed(seed: u64, replicas: Replicas) -> Network {
    let mut network = Network::new(seed, Config::default());
    for host in network.add_hosts(6) {
        network.host_mut(host).blank = Replica::governed(admin().public_key(), &[zone()]);
        network.host_mut(host).config.replicas = if host == 0 { Replicas::All } else { replicas };
        network.set_seeds(host, &[0]);
        network.start(host);
    }
    let hosts = network.hosts().iter();
    let grants = hosts.map(|it| admin().grant(it.id(), &zone(), DEFAULT_QUOTA_BYTES));
    let grants = grants.collect();
    issue(&mut network, 0, grants);
    network.run_rounds(120);
    write(&mut network, 0, add("first", 1));
    network.run_rounds(120);
    network
}

#[test]
fn a_sharded_nodes_registration_or_write_in_a_split_spares_anothers_record() {
    let text = |text: &str| Edit::Add {
        rtype: TXT,
        ttl: None,
        rdatas: vec![text.into()],
    };
    let live = Edit::Own {
        kind: Owned::Live,
        values: vec![(TXT, 60, b"live".to_vec())],
    };
    for_seeds(2, |seed| {
        let mut network = governed(seed, Replicas::Count(2));
        let is_far = |label: &String| !network.node(2).coverage().answers(name(label).as_wire());
        let labels = Vec::from_iter((0..200).map(|n| format!("n{n}")).filter(is_far).take(2));
        for label in &labels {
            sharding::write(&mut network, 1, add(label, 1));
            network.run_rounds(20);
            sharding::write(&mut network, 2, change(label, text("one")));
        }
        write(&mut network, 2, change(&labels[0], live.clone()));
        network.links.set_side(2, 1);
        network.run_rounds(60);
        sharding::write(&mut network, 2, change(&labels[1], text("two")));
        network.links.heal();
        network.run_rounds(240);
        for label in &labels {
            let view = network.node(0).replica().view(&name(label)).unwrap();
            assert_eq!(view.rrset(TXT).unwrap().rdatas.len(), 2);
            let found = look_up(&mut network, &[(3, name(label))]).remove(0);
            assert_eq!(sharding::values(&found), [1]);
        }
    });
}

#[test]
fn no_node_stops_serving_a_kept_name_while_a_revocation_spreads() {
    for replicas in [Replicas::All, Replicas::Count(2)] {
        let mut network = governed(1, replicas);
        let labels = Vec::from_iter((0..150).map(|n| format!("n{n}")));
        let changes = Vec::from_iter(labels.iter().map(|label| set(label, 1)));
        network.write(5, &changes).unwrap();
        network.run_rounds(120);
        network.crash(5);
        network.run_rounds(120);
        let id = network.host(5).id();
        let signed = admin().revoke_keeping(id, network.node(0).replica().dossier(id));
        assert!(signed.kept.len() >= labels.len());
        issue(&mut network, 0, signed.writes);
        for _ in 0..600 {
            for node in (0..5).map(|host| network.node(host)) {
                let coverage = node.coverage();
                let mut held = labels
                    .iter()
                    .filter(|it| coverage.answers(name(it).as_wire()));
                assert_eq!(held.find(|label| values(node, label) != [1]), None);
            }
            network.run_for(if network.node(1).replica().used_bytes(id) > 0 {
                2
            } else {
                100
            });
        }
        for host in 0..5 {
            assert_eq!(network.node(host).replica().used_bytes(id), 0);
        }
    }
}

#[test]
fn a_write_after_a_lost_store_is_kept_whatever_the_clock_says() {
    for restarts_before_the_heal in [false, true] {
        let mut network = cluster(1, 3);
        for run in 1..=40 {
            write(&mut network, 1, set("gateway", run));
            network.run_rounds(1);
            network.start(1);
        }
        converge(&mut network, 120);
        network.crash(1);
        network.host_mut(1).disk.writes = Default::default();
        network.host_mut(1).clock_error_ms = -86_400_000;
        network.links.set_side(1, 1);
        network.start(1);
        write(&mut network, 1, add("gateway", 99));
        if restarts_before_the_heal {
            network.start(1);
        }
        network.links.heal();
        converge(&mut network, 240);
        assert_everywhere(&network, "gateway", &[40, 99]);
    }
}
