use std::sync::Arc;

use rand::RngExt;
use rand::seq::SliceRandom;
use ringdns_agent::{FOREIGN_HOLD_MS, KeyChange, KeyError, KeyId, Keyring, SecretKey};
use ringdns_core::{Administrator, Delta, Replica, Replicas};

use super::*;

fn key(number: usize) -> SecretKey {
    SecretKey([number as u8; 32])
}

fn change(network: &mut Network, host: HostIndex, change: KeyChange) {
    network.with_agent(host, |agent, now_ms| {
        agent.change_keys(now_ms, change).unwrap()
    });
}

fn add(network: &mut Network, host: HostIndex, number: usize) {
    change(network, host, KeyChange::Add(key(number)));
}

/// `ringdns key retire`.
fn retire(network: &mut Network, host: HostIndex) -> Result<(), KeyError> {
    let retirement = network.plan_retirement(host)?;
    change(network, host, retirement);
    Ok(())
}

fn keys(network: &Network, host: HostIndex) -> Vec<KeyId> {
    network
        .host(host)
        .agent()
        .unwrap()
        .keyring()
        .ids()
        .collect()
}

fn shuffled<T>(network: &mut Network, items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.shuffle(network.rng());
    items
}

/// Adds a key on every running node, and retires the others there.
#[track_caller]
fn rotate(network: &mut Network, number: usize) {
    for host in shuffled(network, network.running()) {
        add(network, host, number);
    }
    for host in shuffled(network, network.running()) {
        assert_eq!(retire(network, host), Ok(()), "at node {host}");
        assert_eq!(keys(network, host), [key(number).id()]);
    }
}

#[test]
fn sides_that_add_each_others_keys_settle_on_one() {
    for seed in 0..8 {
        println!("seed {seed}");
        let (nodes, sides, has_common_key) = (12, 2 + seed as usize % 2, seed % 4 < 2);
        let mut network = unstarted(seed, Replicas::All, nodes);
        start_all(&mut network);
        for host in 0..nodes {
            add(&mut network, host, host % sides);
            if !has_common_key {
                change(&mut network, host, KeyChange::RetireOld);
            }
        }
        network.run_rounds(60);
        let all = (0..nodes).flat_map(|host| (0..sides).map(move |side| (host, side)));
        for (host, side) in shuffled(
            &mut network,
            all.filter(|(host, side)| host % sides != *side),
        ) {
            add(&mut network, host, side);
            if network.rng().random_bool(0.2) {
                network.start(host);
            }
            let pause_ms = network.rng().random_range(0..1000);
            network.run_for(pause_ms);
        }
        await_one_ring(&mut network);
        for host in shuffled(&mut network, 0..nodes) {
            assert_eq!(retire(&mut network, host), Ok(()), "at node {host}");
        }
        let kept = keys(&network, 0);
        assert!((0..sides).any(|side| kept == [key(side).id()]));
        assert!((0..nodes).all(|host| keys(&network, host) == kept));
    }
}

#[test]
fn the_operators_last_choice_wins() {
    in_both_modes(1, 4, |mut network| {
        for number in [1, 2, 1] {
            (0..4).for_each(|host| add(&mut network, host, number));
            network.run_rounds(8);
            assert!((0..4).all(|host| keys(&network, host)[0] == key(number).id()));
        }
    });
}

#[test]
fn a_thief_cannot_steer_a_rotation_back_and_neither_does_letting_a_laggard_in() {
    in_both_modes(2, 5, |mut network| {
        let stolen = network.key_file.secrets().next().unwrap().clone();
        (0..4).for_each(|host| add(&mut network, host, 1));
        for _ in 0..5 {
            add(&mut network, 4, 9);
            change(&mut network, 4, KeyChange::Add(stolen.clone()));
            network.run_rounds(4);
        }
        assert!(matches!(
            retire(&mut network, 0),
            Err(KeyError::PeersBehind(_))
        ));
        change(&mut network, 0, KeyChange::RetireOld);
        change(&mut network, 0, KeyChange::Add(stolen));
        network.run_rounds(60);
        assert!((0..4).all(|host| keys(&network, host)[0] == key(1).id()));
    });
}

#[test]
fn retiring_waits_for_a_node_that_is_down_but_not_for_one_that_has_left() {
    in_both_modes(2, 6, |mut network| {
        network.crash(1);
        network.with_agent(5, |agent, now_ms| agent.leave(now_ms));
        network.run_until(400, |it| it.host(5).has_left());
        assert!(network.host(5).has_left());
        network.crash(5);
        network.start(1);
        network.start(2);
        await_one_ring(&mut network);
        network.run_rounds(60);
        rotate(&mut network, 1);

        network.start(5);
        add(&mut network, 5, 1);
        await_one_ring(&mut network);
        network.run_rounds(60);
        network.crash(5);
        (0..5).for_each(|host| add(&mut network, host, 2));
        let refusal = KeyError::PeersBehind(network.host(5).addr().to_string());
        assert_eq!(retire(&mut network, 0), Err(refusal));
    });
}

#[test]
fn retiring_does_not_wait_for_a_revoked_node_even_if_it_answers() {
    for (seed, replicas, is_running) in [
        (0, Replicas::All, true),
        (1, Replicas::Count(2), true),
        (2, Replicas::Count(2), false),
    ] {
        let (mut network, admin) = (unstarted(seed, replicas, 5), Administrator::new(&[7; 32]));
        for host in 0..5 {
            network.host_mut(host).blank =
                Replica::governed(admin.public_key(), &[records::zone()]);
        }
        start_all(&mut network);
        (0..4).for_each(|host| add(&mut network, host, 1));
        if !is_running {
            network.crash(4);
        }
        assert!(retire(&mut network, 0).is_err());
        let mut revocation = Delta::default();
        revocation.added.push(admin.revoke(network.host(4).id()));
        network.publish(0, &revocation);
        network.run_rounds(40);
        for host in 0..4 {
            assert_eq!(
                retire(&mut network, host),
                Ok(()),
                "seed {seed}, node {host}"
            );
        }
    }
}

#[test]
fn a_restore_brings_no_retired_key_back() {
    in_both_modes(1, 3, |mut network| {
        let before = network.host(0).copy_folder();
        add(&mut network, 0, 1);
        let amid = network.host(0).copy_folder();
        rotate(&mut network, 1);
        let only_new = [key(1).id()];

        network.restore_backup(0, before.clone());
        network.start(0);
        assert_eq!(keys(&network, 0), only_new, "the folder knows better");

        for (backup, needs_key) in [(amid.clone(), false), (before, true)] {
            network.wipe(0);
            network.restore_backup(0, backup);
            network.start(0);
            if needs_key {
                add(&mut network, 0, 1);
            }
            network.run_rounds(8);
            assert_eq!(keys(&network, 0), only_new, "its peers know better");
        }

        network.wipe(0);
        network.restore_backup(0, amid);
        network.key_file = Arc::new(Keyring::new(key(1)));
        network.start(0);
        assert_eq!(keys(&network, 0), only_new, "the key file knows better");
    });
}

#[test]
fn records_under_a_key_that_the_folder_never_had_are_held_back_at_each_start_until_they_spread() {
    let mut network = unstarted(0, Replicas::All, 2);
    network.start(0);
    network.write(0, &[records::set("foreign", 1)]).unwrap();
    network.crash(0);
    network.key_file = Arc::new(Keyring::new(key(1)));
    network.start(1);
    for _ in 0..2 {
        network.start(0);
        network.run_for(FOREIGN_HOLD_MS - 1);
        let foreign = network.view(0).status.foreign.unwrap();
        assert_eq!((foreign.names, foreign.is_held), (1, true));
        assert_eq!(found(&mut network, 1, "foreign"), [0; 0]);
    }
    network.run_rounds(12);
    assert_eq!(found(&mut network, 1, "foreign"), [1]);
    assert!(!network.view(0).status.foreign.unwrap().is_held);
    network.start(0);
    assert_eq!(network.view(0).status.foreign, None);
}
