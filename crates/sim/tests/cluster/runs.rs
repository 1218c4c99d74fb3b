//! The measured runs meet their targets at small sizes, and the baselines miss them.

use ringdns_core::NodeId;
use ringdns_sim::baselines::{Gossip, Printed};
use ringdns_sim::heal::{self, Heal, Layout, Protocol};
use ringdns_sim::report::Report;
use ringdns_sim::spread::{self, Schedule, Spread};
use ringdns_sim::{model, round_bound, unwatched};

use crate::for_seeds;

fn spread_of(schedule: Schedule, nodes: usize, seed: u64) -> Spread {
    Spread {
        schedule,
        nodes,
        loss: 0.0,
        seed,
    }
}

fn spread(schedule: Schedule, nodes: usize, seed: u64) -> spread::Outcome {
    let outcome = spread_of(schedule, nodes, seed).run(&unwatched);
    println!("{outcome:?}");
    assert!(outcome.converged);
    outcome
}

fn heal(protocol: Protocol, layout: Layout, size: [usize; 2], seed: u64) -> heal::Outcome {
    let heal = Heal {
        protocol,
        layout,
        nodes: size[0],
        partitions: size[1],
        loss: 0.1,
        seed,
    };
    let outcome = heal.run(&unwatched);
    println!("{outcome:?}");
    outcome
}

/// The bounds are for the paper's nodes, which hold nothing else. Among node records, anti-entropy
/// takes more messages to find the one that differs.
#[test]
fn paced_gossip_meets_both_of_the_papers_bounds() {
    for nodes in [64, 100, 512] {
        for_seeds(5, |seed| {
            let paced = spread_of(Schedule::Paced, nodes, seed);
            let (outcome, n) = (paced.run_without_node_records(&unwatched), nodes as f64);
            println!("{outcome:?}");
            assert!(outcome.converged);
            assert!(outcome.rounds <= round_bound(nodes));
            assert!(outcome.messages_per_round <= 4.0 * n / n.log2());
        });
    }
}

#[test]
fn eager_push_costs_little_more_than_two_messages_a_node() {
    for nodes in [64, 100, 512] {
        for_seeds(5, |seed| {
            let outcome = spread(Schedule::Eager, nodes, seed);
            assert!(outcome.messages as f64 <= 2.5 * nodes as f64);
            assert!((2..=2 * nodes.ilog2()).contains(&outcome.hops.unwrap()));
        });
    }
}

#[test]
fn the_printed_algorithm_misses_both_bounds() {
    let outcome = spread(Schedule::Paper, 1024, 1);
    assert_eq!(outcome.messages_per_round, 2048.0);
    assert!((256..=512).contains(&outcome.rounds));
}

#[test]
fn the_printed_algorithm_merges_partition_ids_through_a_cut_that_still_stands() {
    let ids: Vec<NodeId> = (0..16).map(|node| NodeId(node << 124)).collect();
    let mut printed = Printed::new(&ids);
    printed.announce_split(&[(0..6).collect(), (6..16).collect()]);
    printed.write(2);
    assert_eq!(printed.partition(9), (6, 0));
    for _ in 0..20 {
        printed.round(&mut |from, to| (from < 6) == (to < 6));
    }
    assert_eq!(printed.partition(9), (0, 1));
    assert_eq!((printed.vector(9).get(2), printed.known_nodes(9)), (0, 10));
    for _ in 0..20 {
        printed.round(&mut |_, _| true);
    }
    assert_eq!((printed.vector(9).get(2), printed.known_nodes(9)), (1, 16));
}

#[test]
fn every_schedule_works_on_tiny_rings_and_gives_up_under_total_loss() {
    for &schedule in <Schedule as clap::ValueEnum>::value_variants() {
        for run in [Spread::run, model::run] {
            for nodes in [1, 2, 3, 65] {
                let mut spread = spread_of(schedule, nodes, 1);
                spread.loss = 0.2;
                assert!(run(spread, &unwatched).converged, "{spread:?}");
                spread.loss = 1.0;
                assert_eq!(run(spread, &unwatched).reached, 1, "{spread:?}");
            }
        }
    }
}

#[test]
fn the_model_agrees_with_what_it_models() {
    for &schedule in <Schedule as clap::ValueEnum>::value_variants() {
        let mean = |run: fn(Spread, ringdns_sim::Progress<'_>) -> spread::Outcome| {
            let runs = (0..6).map(|seed| run(spread_of(schedule, 1024, seed), &unwatched));
            let sum = |[a, b]: [f64; 2], run: spread::Outcome| {
                [a + run.rounds as f64, b + run.messages_per_round]
            };
            runs.fold([0.0; 2], sum)
        };
        let (real, modelled) = (mean(Spread::run), mean(model::run));
        println!("{schedule:?}: {real:?} against {modelled:?}");
        for (real, modelled) in real.into_iter().zip(modelled) {
            assert!((0.75..1.25).contains(&(modelled / real)));
        }
    }
}

#[test]
fn every_layout_heals_within_the_bound_under_loss() {
    for (layout, counts) in [
        (Layout::Arcs, &[2, 8, 64][..]),
        (Layout::Scattered, &[2, 8, 64]),
        (Layout::Apart, &[2]),
        (Layout::Wound, &[2]),
    ] {
        for &partitions in counts {
            for nodes in [64, 128] {
                for_seeds(2, |seed| {
                    let outcome = heal(Protocol::Ringdns, layout, [nodes, partitions], seed);
                    assert!(outcome.converged && outcome.lost_writes == 0);
                    let settle_rounds = outcome.details.unwrap().settle_rounds;
                    assert_eq!(settle_rounds.is_some(), layout != Layout::Wound);
                    assert!((1..=round_bound(nodes)).contains(&outcome.rounds));
                });
            }
        }
    }
}

#[test]
fn plain_chord_keeps_a_ring_and_takes_a_joiner_but_cannot_merge() {
    assert!(heal(Protocol::Chord, Layout::Arcs, [64, 1], 1).converged);
    assert!(heal(Protocol::Chord, Layout::Apart, [2, 2], 1).converged);
    for layout in [Layout::Arcs, Layout::Scattered, Layout::Wound] {
        assert!(!heal(Protocol::Chord, layout, [64, 2], 1).converged);
    }
}

#[test]
fn the_report_has_a_row_and_a_line_for_each_schedule() {
    let files = Report::measure(1, 128, 64, &unwatched).files();
    let file = |name| &files.iter().find(|file| file.0 == name).unwrap().1;
    assert_eq!(file("spread.csv").lines().count(), 11);
    assert!(file("spread.csv").contains("\npaper,128,true,"));
    assert!(file("heal.csv").contains("\nwound,2,64,0.1,true,"));
    for csv in ["spread.csv", "heal.csv"].map(file) {
        let widths: Vec<_> = csv.lines().map(|row| row.split(',').count()).collect();
        assert!(widths.iter().all(|width| *width == widths[0]));
    }
    for svg in ["rounds.svg", "messages.svg", "bytes.svg"].map(file) {
        assert!(svg.starts_with("<svg") && svg.contains("paced") && svg.contains("paper"));
    }
}
