//! A zone's serial never falls, rises with the zone's content, and settles on one value.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::{
    Administrator, Change, Config, DEFAULT_QUOTA_BYTES, Delta, Draft, Edit, Name, NodeId, Record,
    Replica, Replicas, Write,
};
use ringdns_dns::Snapshot;
use ringdns_sim::records::{name, set, zone};
use ringdns_sim::{HostIndex, Network};

use crate::{cluster, cluster_on, dealt, for_seeds, write};

const SOA: u16 = 6;
const NODES: usize = 4;
const STRANGER: NodeId = NodeId(7);

/// A cluster whose serials are read after each of its steps.
struct Watched {
    network: Network,
    snapshots: BTreeMap<HostIndex, Arc<Snapshot>>,
    last: BTreeMap<HostIndex, u32>,
    /// What each node would last have sent a secondary.
    transfers: BTreeMap<HostIndex, (u32, BTreeSet<Record>)>,
}

impl Watched {
    /// Two nodes have written `web` in turn.
    fn new(seed: u64) -> Self {
        let mut watched = Self::of(cluster(seed, NODES));
        (0..20).for_each(|value| watched.write(0, set("web", value)));
        watched.settle();
        watched.write(1, set("web", 99));
        watched.settle();
        watched
    }

    fn of(network: Network) -> Self {
        Self {
            network,
            snapshots: BTreeMap::new(),
            last: BTreeMap::new(),
            transfers: BTreeMap::new(),
        }
    }

    fn is_full_replica(&self, host: HostIndex) -> bool {
        self.network.host(host).config.replicas == Replicas::All
    }

    fn look(&mut self) {
        for host in self.network.running() {
            let now = self.network.snapshot(host);
            let earlier = self.snapshots.insert(host, Arc::clone(&now));
            let is_new = earlier.is_none_or(|it| !Arc::ptr_eq(&it, &now));
            let Some(serial) = now.serial(&zone()).filter(|_| is_new) else {
                continue;
            };
            let last = self.last.insert(host, serial).unwrap_or(serial);
            let step = serial.wrapping_sub(last).cast_signed();
            assert!(step >= 0, "node {host} went from {last} to {serial}");
            if self.is_full_replica(host) && now.is_complete() {
                let mut records: BTreeSet<_> = now.records(&zone()).collect();
                // Live records come and go with reach, which moves no serial.
                records.retain(|record| record.name != name("service"));
                let sent = self.transfers.insert(host, (serial, records.clone()));
                let is_stuck = sent.is_some_and(|sent| sent.0 == serial && sent.1 != records);
                assert!(!is_stuck, "node {host}'s zone changed at serial {serial}");
            }
        }
    }

    fn run_rounds(&mut self, rounds: u64) {
        let end_ms = self.network.now_ms() + rounds * self.network.round_ms();
        self.look();
        while self.network.step(end_ms) {
            self.look();
        }
    }

    /// Returns the serial that all full replicas have come to. They must then write no more.
    fn settle(&mut self) -> u32 {
        let digest = |it: &Self| it.network.node(0).replica().digest();
        self.run_rounds(120);
        let settled = digest(self);
        self.run_rounds(40);
        assert_eq!(digest(self), settled, "the nodes go on writing");
        let is_full = |host: &_| self.is_full_replica(*host);
        let full = self.network.running().into_iter().filter(is_full);
        let serials = Vec::from_iter(full.map(|host| self.last[&host]));
        assert!(serials.iter().all(|it| *it == serials[0]), "{serials:?}");
        serials[0]
    }

    fn write(&mut self, host: HostIndex, change: Change) {
        self.network.write(host, &[change]).unwrap();
        self.look();
    }

    fn decree(&mut self, decrees: Vec<Write>) {
        let mut draft = Draft::new(self.network.node(0).replica().clone());
        draft.admit(decrees).unwrap();
        self.network.publish(0, &draft.finish());
    }

    fn grant_all(&mut self, admin: &Administrator) {
        let hosts = self.network.hosts().iter();
        let grants = hosts.map(|host| admin.grant(host.id(), &zone(), DEFAULT_QUOTA_BYTES));
        self.decree(grants.collect());
    }

    /// Restarts the nodes one at a time, with this administrator or none.
    fn roll_out(&mut self, admin: Option<&Administrator>) {
        for host in self.network.running() {
            self.network.host_mut(host).blank = blank(admin);
            self.network.start(host);
            self.run_rounds(12);
        }
    }

    /// The serial as the first release works it out from a node's writes.
    fn released_serial(&self) -> u32 {
        let replica = self.network.node(0).replica();
        let revisions: u64 = replica.views().map(|view| view.revision).sum();
        replica.view(&zone()).unwrap().serial_base.unwrap() + revisions as u32
    }
}

fn admin(number: u8) -> Administrator {
    Administrator::new(&[number; 32])
}

fn blank(admin: Option<&Administrator>) -> Replica {
    let governed = admin.map(|admin| Replica::governed(admin.public_key(), &[zone()]));
    governed.unwrap_or_default()
}

fn soa(apex: Name, serial: u32) -> Change {
    let numbers = [serial, 3600, 600, 86400, 60].map(u32::to_be_bytes);
    let (rtype, ttl, rdatas) = (SOA, None, vec![[&[0, 0], numbers.as_flattened()].concat()]);
    let edits = vec![Edit::Set { rtype, ttl, rdatas }];
    Change { name: apex, edits }
}

#[test]
fn restarts_and_splits_leave_the_serial_as_released_nodes_count_it() {
    for_seeds(3, |seed| {
        let mut cluster = Watched::new(seed);
        cluster.network.register(3, "service", 3);
        cluster.network.register(0, "service", 0);
        let before = cluster.settle();
        cluster.network.links.split(&[vec![0, 1], vec![2, 3]]);
        cluster.run_rounds(80);
        cluster.roll_out(None);
        cluster.network.links.heal();
        assert_eq!(cluster.settle(), before);
        assert_eq!(cluster.released_serial(), before);
    });
}

#[test]
fn an_administrator_is_added_replaced_and_removed() {
    for_seeds(3, |seed| {
        let (mut cluster, old, new) = (Watched::new(seed), admin(1), admin(2));
        cluster.grant_all(&old);
        let first = cluster.settle();
        cluster.roll_out(Some(&old));
        cluster.settle();
        assert!(cluster.released_serial() < first);

        cluster.decree(vec![old.revoke(STRANGER)]);
        let revoked = cluster.settle();
        cluster.roll_out(Some(&new));
        let quarantined = cluster.settle();
        cluster.grant_all(&new);
        let granted = cluster.settle();
        assert!(revoked < quarantined && quarantined < granted);

        cluster.decree(vec![new.revoke(STRANGER)]);
        cluster.settle();
        cluster.roll_out(None);
        let last = cluster.settle();
        cluster.write(2, set("web", 1));
        assert_eq!(cluster.settle(), last + 1);
    });
}

#[test]
fn a_high_base_is_voided_and_comes_back() {
    for_seeds(3, |seed| {
        let (mut cluster, admin) = (Watched::new(seed), admin(1));
        // In two steps, of which neither is half a turn.
        for serial in [2_000_000_000, 4_000_000_000] {
            cluster.write(1, soa(zone(), serial));
            cluster.settle();
        }
        cluster.roll_out(Some(&admin));
        let without = cluster.settle();
        assert!(cluster.released_serial() < 1000);
        cluster.grant_all(&admin);
        let with = cluster.settle();
        assert!((without + 1..without + 1000).contains(&with));

        let writer = cluster.network.host(1).id();
        cluster.network.crash(1);
        cluster.decree(vec![admin.revoke(writer)]);
        assert!(cluster.settle() > with);
    });
}

#[test]
fn a_cluster_is_sharded_and_made_whole_again() {
    for_seeds(3, |seed| {
        let mut cluster = Watched::new(seed);
        let before = cluster.settle();
        for replicas in [Replicas::Count(2), Replicas::All] {
            for host in 1..NODES {
                cluster.network.host_mut(host).config.replicas = replicas;
                cluster.network.start(host);
                cluster.run_rounds(12);
            }
            assert!(cluster.settle() >= before);
        }
    });
}

#[test]
fn a_node_that_lost_writes_goes_on_from_its_serial_and_the_others_follow() {
    for_seeds(3, |seed| {
        let mut cluster = Watched::new(seed);
        let earlier = cluster.network.host(3).disk.clone();
        cluster.network.links.split(&[vec![0, 1, 2], vec![3]]);
        (0..10).for_each(|value| cluster.write(3, set("lost", value)));
        let served = cluster.last[&3];
        cluster.network.crash(3);
        cluster.network.host_mut(3).disk = earlier;
        cluster.network.start(3);
        cluster.run_rounds(4);
        cluster.network.links.heal();
        assert!(cluster.settle() > served);
    });
}

#[test]
fn a_crash_amid_peers_writes_takes_no_serial_back() {
    for_seeds(6, |seed| {
        let mut cluster = Watched::new(seed);
        for value in 0..60 {
            cluster.write(0, set("busy", value));
            cluster.network.run_for(10);
        }
        cluster.look();
        let held = cluster.network.node(3).replica().writes_to(&name("busy"));
        let held = Vec::from_iter(held.cloned());
        assert!(!cluster.network.host(3).disk.writes.contains(&held[0]));
        cluster.network.start(3);
        cluster.settle();
    });
}

#[test]
fn a_new_node_reaches_a_serial_that_was_raised() {
    let mut cluster = Watched::new(0);
    cluster.roll_out(Some(&admin(1)));
    cluster.roll_out(None);
    let raised = cluster.settle();
    assert!(cluster.released_serial() < raised);
    cluster.network.join(&[0]);
    // Its node record is one more write.
    assert_eq!(cluster.settle(), raised + 1);
}

#[test]
fn each_of_many_zones_keeps_its_serial_when_a_revocation_ends() {
    let (admin, zones) = (admin(1), (0..200).map(|n| name(&format!("z{n}"))));
    let zones = Vec::from_iter(zones);
    let mut cluster = Watched::of(cluster_on(Network::new(0, Config::default()), 2));
    cluster.grant_all(&admin);
    cluster.settle();
    cluster.roll_out(Some(&admin));
    let apexes = Vec::from_iter(zones.iter().map(|apex| soa(apex.clone(), 1)));
    cluster.network.write(0, &apexes).unwrap();
    cluster.decree(vec![admin.revoke(STRANGER)]);
    cluster.settle();
    let serials = |it: &mut Watched, host| {
        Vec::from_iter(
            zones
                .iter()
                .map(|apex| it.network.snapshot(host).serial(apex)),
        )
    };
    let before = serials(&mut cluster, 0);
    assert!(before.iter().all(|serial| *serial > Some(1 << 20)));

    cluster.roll_out(None);
    let newcomer = cluster.network.join(&[0]);
    cluster.settle();
    let after = serials(&mut cluster, newcomer);
    assert!(after.iter().zip(&before).all(|(now, then)| now >= then));
    assert_eq!(serials(&mut cluster, 1), after);
}

#[test]
fn a_zone_that_is_made_again_goes_on_from_its_serial() {
    let (mut network, child) = (cluster(0, 1), name("child"));
    let without = network.host(0).disk.clone();
    write(&mut network, 0, soa(child.clone(), 5000));
    let before = network.snapshot(0).serial(&child);
    network.crash(0);
    network.host_mut(0).disk = without;
    network.start(0);
    assert_eq!(network.snapshot(0).serial(&child), None);
    write(&mut network, 0, soa(child.clone(), 1));
    assert!(network.snapshot(0).serial(&child) > before);
}

#[test]
fn any_mix_of_operations_and_faults_ends_in_one_serial() {
    for_seeds(20, |seed| {
        let (mut cluster, mut rng) = (Watched::new(seed), ChaCha8Rng::seed_from_u64(seed));
        let mut backup = (0, cluster.network.host(0).disk.clone());
        for value in 0..40 {
            let (host, admin) = (rng.random_range(0..NODES), admin(rng.random_range(1..=2)));
            let network = &mut cluster.network;
            let mut restarts = None;
            match rng.random_range(0..12) {
                // Under an administrator, a write may be refused.
                0..=2 => drop(network.write(host, &[set(&format!("h{}", value % 3), value)])),
                3 => drop(network.write(host, &[soa(zone(), value << 20)])),
                4 => network.links.split(&dealt(NODES, rng.random_range(1..=3))),
                5 => backup = (host, network.host(host).disk.clone()),
                6 => {
                    network.crash(backup.0);
                    network.host_mut(backup.0).disk = backup.1.clone();
                    restarts = Some(backup.0);
                }
                7 => {
                    let modes = [Replicas::All, Replicas::Count(2)];
                    network.host_mut(host).config.replicas = modes[rng.random_range(0..2)];
                    restarts = Some(host);
                }
                8 | 9 => {
                    network.host_mut(host).blank = blank(rng.random_bool(0.7).then_some(&admin));
                    restarts = Some(host);
                }
                kind => {
                    let decree = match kind {
                        10 => admin.grant(network.host(host).id(), &zone(), DEFAULT_QUOTA_BYTES),
                        _ => admin.revoke(NodeId(value.into())),
                    };
                    let mut delta = Delta::default();
                    delta.added.push(decree);
                    network.publish(host, &delta);
                }
            }
            restarts.inspect(|host| network.start(*host));
            cluster.run_rounds(rng.random_range(0..12));
        }
        cluster.network.links.heal();
        for host in 0..NODES {
            cluster.network.host_mut(host).config.replicas = Replicas::All;
            cluster.network.start(host);
        }
        cluster.roll_out(rng.random_bool(0.5).then_some(&admin(1)));
        cluster.settle();
    });
}
