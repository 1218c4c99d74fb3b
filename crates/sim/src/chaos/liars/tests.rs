use ringdns_core::Dot;

use super::forge::{Forgery, SET, colliding_halves, inflated};
use super::*;
use crate::records::values;

/// Ten nodes, of which the liar tells one kind of lie.
fn telling(lie: Lie, seed: u64, is_governed: bool) -> Plot {
    let mut plot = Plot::with(seed, 10, is_governed);
    plot.repertoire = vec![lie];
    plot.liars[0].role = match lie {
        Lie::Flood => Role::Flooder,
        Lie::Steal => Role::Thief,
        _ => Role::Equivocator,
    };
    plot
}

#[test]
fn honest_nodes_converge_on_the_authorised_records_under_every_kind_of_lie() {
    let mut told = BTreeSet::new();
    for seed in 0..12 {
        let mut plot = Plot::new(seed);
        assert_eq!(plot.play(), Ok(()), "seed {seed}: {:#?}", plot.story);
        told.append(&mut plot.told);
    }
    assert_eq!(Vec::from_iter(told), Lie::ALL);
}

#[test]
fn made_up_partition_ids_do_not_keep_taking_the_lead_from_the_lowest_node() {
    let mut plot = Plot::new(66);
    plot.repertoire.retain(|lie| *lie != Lie::Usurp);
    assert_eq!(plot.play(), Ok(()), "seed 66: {:#?}", plot.story);
}

#[test]
fn a_node_name_stays_with_its_owner_while_a_liar_claims_it_and_calls_the_owner_absent() {
    for seed in 0..4 {
        let mut plot = Plot::with(seed, 10, true);
        plot.furnish().unwrap();
        for victim in plot.honest.clone() {
            plot.usurp(plot.liars[0], victim);
            // Less than the owner waits before it contradicts the statement about its reach.
            plot.network.run_rounds(2);
            assert_eq!(plot.check_answers(), Ok(()), "seed {seed}");
        }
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
        (Lie::Erase, "safe.work"),
        (Lie::TakeNodeRecord, ".node."),
        (Lie::Usurp, ".node."),
        (Lie::Steal, "loot.work"),
        (Lie::Flood, "exceed its quota"),
    ] {
        let found = (1..5).find_map(|seed| telling(lie, seed, false).play().err());
        let found = found.unwrap_or_default();
        assert!(found.contains(problem), "{lie:?}: {found}");
    }
}

#[test]
fn with_no_administrator_huge_counters_still_freeze_no_name() {
    for stamp in [(1 << 62) - 1, (1 << 63) - 1, u64::MAX - 1, u64::MAX] {
        for is_floor in [false, true] {
            let mut plot = Plot::with(1, 10, false);
            let (host, liar) = (plot.honest[0], plot.liars[0]);
            let incarnation = plot.network.host(host).identity().incarnation();
            let mut lie = Forgery::new(name("x"), [1; 32]);
            let incarnation = (!is_floor).then_some(incarnation);
            lie.seen = vec![inflated(plot.ids[host], incarnation, stamp)];
            (lie.stamp, lie.value) = (stamp, Some((666, SET, None)));
            plot.spread(liar, vec![lie.signed()]);
            plot.settle(|_| Ok(())).unwrap();
            for value in 1..4 {
                assert_eq!(values(plot.network.node(host), "x").len(), 1);
                plot.write(host, set("x", value)).unwrap();
                assert_eq!(values(plot.network.node(host), "x"), [value]);
            }
        }
    }
}

#[test]
fn a_padded_history_does_not_make_a_name_too_large_to_write() {
    let mut plot = Plot::with(1, 10, true);
    let (host, liar) = (plot.honest[0], plot.liars[0].host);
    plot.grant_to(0).unwrap();
    plot.settle(|_| Ok(())).unwrap();
    let padded = |part: u64| {
        let mut lie = Forgery::new(name("shared.work"), plot.network.host(liar).disk.secret);
        let incarnations = (0..15_000).map(|n| part << 40 | n);
        lie.seen = Vec::from_iter(incarnations.map(|n| inflated(plot.ids[liar], Some(n), 1 << 40)));
        let birth = Dot {
            stamp: 1,
            node: plot.ids[liar],
            incarnation: part << 40,
        };
        lie.value = Some((666, SET, Some(birth)));
        lie.signed()
    };
    let lies = vec![padded(1), padded(2)];
    (plot.network).with_node(host, |node, now_ms| node.publish(now_ms, lies));
    plot.grant_and_write(host, set("shared.work", 1)).unwrap();
    assert_eq!(values(plot.network.node(host), "shared.work"), [1]);
}

#[test]
fn partition_ids_that_beat_each_other_in_a_circle_die_out_in_a_large_ring() {
    for seed in 0..4 {
        let mut plot = Plot::with(seed, 200, true);
        plot.network.run_rounds(20);
        plot.inflate_labels(plot.liars[0]);
        let version = |&host: &HostIndex| plot.network.node(host).status().label.version;
        assert!(plot.honest.iter().map(version).max() > Some(1 << 60));
        assert_eq!(plot.settle(|_| Ok(())), Ok(()), "seed {seed}");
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
