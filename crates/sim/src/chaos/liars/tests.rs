use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use ringdns_core::{Dot, Replica};

use super::forge::{Forgery, SET, colliding_halves, inflated};
use super::*;
use crate::chaos::checks::requests::Takes;
use crate::chaos::cluster::Cluster;
use crate::chaos::modes::{Pins, Replication};
use crate::chaos::problem_of;
use crate::records::{A, node_name, numbers, values};

/// Full replicas that have not yet been started, a tenth of them liars.
fn cluster(seed: u64, nodes: usize, is_governed: bool) -> Cluster {
    let mut others = BTreeSet::from([Mode::Liars, Mode::Commands]);
    others.extend(is_governed.then_some(Mode::Administrator));
    let modes = Modes {
        nodes,
        replication: Replication::All,
        others,
    };
    Cluster::with(modes, ChaCha8Rng::seed_from_u64(seed))
}

fn settled(seed: u64, nodes: usize, is_governed: bool) -> Cluster {
    let mut run = cluster(seed, nodes, is_governed);
    run.form_cluster().unwrap();
    run.calm().unwrap();
    run
}

/// Ten nodes, of which the liar tells one kind of lie.
fn telling(lie: Lie, seed: u64, is_governed: bool) -> Cluster {
    let mut run = cluster(seed, 10, is_governed);
    run.liars.repertoire = vec![lie];
    run.liars.all[0].role = match lie {
        Lie::Flood => Role::Flooder,
        Lie::Steal => Role::Thief,
        _ => Role::Equivocator,
    };
    run
}

/// Sets an address, and returns its number.
fn set(run: &mut Cluster, host: HostIndex, label: &str) -> u32 {
    let intent = run.intent(name(label), A, Takes::Type, true);
    let number = intent.puts.unwrap();
    run.run_command_and_wait(host, vec![intent]).unwrap();
    number
}

#[test]
fn honest_nodes_converge_on_the_authorised_records_under_every_kind_of_lie() {
    let (mut told, sharded, liars) = (BTreeSet::new(), false, true);
    for seed in 0..24 {
        let mut run = Cluster::new(seed, Pins { sharded, liars });
        assert_eq!(run.play(), Ok(()), "seed {seed}: {:#?}", run.story);
        told.append(&mut run.liars.told);
    }
    assert_eq!(Vec::from_iter(told), Lie::ALL);
}

#[test]
fn made_up_partition_ids_do_not_keep_taking_the_lead_from_the_lowest_node() {
    for seed in 0..8 {
        let mut run = telling(Lie::HugeLabel, seed, true);
        assert_eq!(run.play(), Ok(()), "seed {seed}: {:#?}", run.story);
    }
}

#[test]
fn a_node_name_stays_with_its_owner_while_a_liar_claims_it_and_calls_the_owner_absent() {
    for seed in 0..4 {
        let mut run = settled(seed, 10, true);
        for victim in run.honest() {
            run.usurp(run.liars.all[0], victim);
            // Less than the owner waits before it contradicts the statement about its reach.
            run.network.run_rounds(2);
            for host in run.honest() {
                let view = run.network.node(host).replica().view(&node_name(victim));
                let rdatas = view.iter().flat_map(|it| &it.rrsets);
                let served = rdatas
                    .filter(|it| it.rtype == A)
                    .flat_map(|it| numbers(&it.rdatas));
                let lies = served.filter(|it| run.liars.false_addresses.contains_key(it));
                assert_eq!(lies.count(), 0, "seed {seed}");
            }
        }
        assert_eq!(run.liars.false_addresses.len(), 9);
    }
}

#[test]
fn no_kind_of_lie_works_by_itself() {
    let outcome = |lie| Some((lie, telling(lie, 1, true).play().err()?));
    assert_eq!(Vec::from_iter(Lie::ALL.into_iter().filter_map(outcome)), []);
}

#[test]
fn with_no_administrator_the_check_fails() {
    for (lie, problem) in [
        (Lie::Erase, "leaves"),
        (Lie::TakeNodeRecord, "a liar's address"),
        (Lie::Usurp, "a liar's address"),
        (Lie::Steal, "loot"),
        (Lie::Flood, "exceed its quota"),
    ] {
        let found = (1..20).filter_map(|seed| problem_of(|| telling(lie, seed, false).play()));
        let found = Vec::from_iter(found.take(3));
        assert!(
            found.iter().any(|it| it.contains(problem)),
            "{lie:?}: {found:?}"
        );
    }
}

#[test]
fn with_no_administrator_huge_counters_still_freeze_no_name() {
    for stamp in [(1 << 62) - 1, (1 << 63) - 1, u64::MAX - 1, u64::MAX] {
        for is_floor in [false, true] {
            let mut run = settled(1, 10, false);
            let host = run.honest()[0];
            let incarnation = run.network.host(host).identity().incarnation();
            let mut lie = Forgery::new(name("x"), [1; 32]);
            let incarnation = (!is_floor).then_some(incarnation);
            lie.seen = vec![inflated(run.id_of(host), incarnation, stamp)];
            (lie.stamp, lie.value) = (stamp, Some((666, SET, None)));
            run.spread(run.liars.all[0], vec![lie.signed()]);
            for _ in 1..4 {
                assert_eq!(values(run.network.node(host), "x").len(), 1);
                let number = set(&mut run, host, "x");
                assert_eq!(values(run.network.node(host), "x"), [number]);
            }
        }
    }
}

#[test]
fn a_padded_history_does_not_make_a_name_too_large_to_write() {
    let mut run = settled(1, 10, true);
    let (host, liar) = (run.honest()[0], run.liars.all[0]);
    let padded = |part: u64| {
        let mut lie = Forgery::new(name("shared"), run.secret(liar.host));
        let incarnations = (0..15_000).map(|n| part << 40 | n);
        lie.seen = Vec::from_iter(incarnations.map(|n| inflated(liar.id, Some(n), 1 << 40)));
        let birth = Dot {
            stamp: 1,
            node: liar.id,
            incarnation: part << 40,
        };
        lie.value = Some((666, SET, Some(birth)));
        lie.signed()
    };
    let lies = vec![padded(1), padded(2)];
    (run.network).with_node(host, |node, now_ms| node.publish(now_ms, lies));
    let number = set(&mut run, host, "shared");
    assert_eq!(values(run.network.node(host), "shared"), [number]);
}

#[test]
fn partition_ids_that_beat_each_other_in_a_circle_die_out_in_a_large_ring() {
    for seed in 0..4 {
        let mut run = cluster(seed, 200, true);
        let (hosts, records) = (run.members.clone(), run.administration.blank());
        run.network.start_ring(&hosts, &records);
        run.network.run_rounds(20);
        run.inflate_labels(run.liars.all[0]);
        let version = |&host: &HostIndex| run.network.node(host).status().label.version;
        assert!(hosts.iter().map(version).max() > Some(1 << 60));
        let settling = run
            .network
            .run_until(960, |it| crate::check::all_converged(it).is_ok());
        assert!(settling.is_some(), "seed {seed}");
    }
}

#[test]
fn writes_chosen_to_add_up_alike_have_different_digests() {
    let write = |n| Forgery::new(name(&format!("n{n}")), [1; 32]).signed();
    let writes: Vec<Write> = (0..130).map(write).collect();
    let [first, second] = colliding_halves(&writes).unwrap().map(|half| {
        let ids = half.iter().map(|&n| u128::from_be_bytes(writes[n].id()));
        let mut replica = Replica::new();
        replica.merge(half.iter().map(|&n| writes[n].clone()));
        (
            (half.len(), ids.fold(0, |sum, id| sum ^ id)),
            replica.digest(),
        )
    });
    assert_eq!(first.0, second.0);
    assert_ne!(first.1, second.1);
}
