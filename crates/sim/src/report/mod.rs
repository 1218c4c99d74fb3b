//! Tables and plots of rounds, messages and bytes against the number of nodes.

mod plot;

use std::fmt::Write;

use clap::ValueEnum;

use crate::heal::{self, Heal, Layout, Protocol};
use crate::spread::{self, Schedule, Spread};
use crate::{Progress, round_bound, unwatched};
use plot::{Bound, Plot, Series};

pub const MIN_NODES: usize = 64;
const HEAL_LOSS: f64 = 0.1;
const HEAL_CASES: [(Layout, usize); 6] = [
    (Layout::Arcs, 2),
    (Layout::Arcs, 64),
    (Layout::Scattered, 2),
    (Layout::Scattered, 64),
    (Layout::Apart, 2),
    (Layout::Wound, 2),
];

/// One run for each point.
#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    pub spreads: Vec<spread::Outcome>,
    pub heals: Vec<heal::Outcome>,
}

/// From [`MIN_NODES`], growing by `factor`.
fn sizes(max_nodes: usize, factor: usize) -> impl Iterator<Item = usize> {
    let sizes = std::iter::successors(Some(MIN_NODES), move |nodes| nodes.checked_mul(factor));
    sizes.take_while(move |&nodes| nodes <= max_nodes)
}

/// The word for a value on the command line.
pub fn word(value: &impl ValueEnum) -> String {
    let value = value.to_possible_value();
    value.map_or_else(String::new, |value| value.get_name().into())
}

impl Report {
    pub fn measure(seed: u64, max_spread: usize, max_heal: usize, progress: Progress<'_>) -> Self {
        let schedules = Schedule::value_variants();
        let all_nodes = sizes(max_spread, 2).sum::<usize>() * schedules.len()
            + sizes(max_heal, 4).sum::<usize>() * HEAL_CASES.len();
        let mut done_nodes = 0;
        let mut announce = |what: String, nodes: usize| {
            let stage = format!("{what}, {nodes} nodes");
            progress(&stage, done_nodes as u64, all_nodes as u64);
            done_nodes += nodes;
        };
        let (mut spreads, mut heals) = (Vec::new(), Vec::new());
        for nodes in sizes(max_spread, 2) {
            for &schedule in schedules {
                announce(format!("spread {}", word(&schedule)), nodes);
                let spread = Spread {
                    schedule,
                    nodes,
                    loss: 0.0,
                    seed,
                };
                spreads.push(spread.run(&unwatched));
            }
        }
        for nodes in sizes(max_heal, 4) {
            for (layout, partitions) in HEAL_CASES {
                announce(format!("heal {}", word(&layout)), nodes);
                let heal = Heal {
                    protocol: Protocol::Ringdns,
                    layout,
                    nodes,
                    partitions,
                    loss: HEAL_LOSS,
                    seed,
                };
                heals.push(heal.run(&unwatched));
            }
        }
        Self { spreads, heals }
    }

    /// Names and contents.
    pub fn files(&self) -> Vec<(&'static str, String)> {
        type Pick = fn(&spread::Outcome) -> f64;
        let squared: Bound = Some(("log2(n)^2", |n| n.log2().powi(2)));
        let plots: [(&str, &str, Pick, Bound); 4] = [
            ("rounds.svg", "Rounds", |run| run.rounds as f64, squared),
            ("messages.svg", "Messages", |run| run.messages as f64, None),
            (
                "messages-per-round.svg",
                "Messages a round",
                |run| run.messages_per_round,
                Some(("4n / log2 n", |n| 4.0 * n / n.log2())),
            ),
            (
                "bytes.svg",
                "IP bytes",
                |run| run.ip_bytes.unwrap_or(0) as f64,
                None,
            ),
        ];
        let mut files = vec![
            ("spread.csv", self.spread_csv()),
            ("heal.csv", self.heal_csv()),
        ];
        for (file, measure, pick, bound) in plots {
            let series = |schedule: &Schedule| {
                let runs = self.spreads.iter();
                let runs = runs.filter(|run| run.spread.schedule == *schedule);
                let points = runs.map(|run| (run.spread.nodes as f64, pick(run)));
                Series::new(word(schedule), points)
            };
            let plot = Plot {
                title: format!("{measure} while one write spreads"),
                measure,
                series: Schedule::value_variants().iter().map(series).collect(),
                bound,
            };
            files.push((file, plot.svg()));
        }
        let series = |case: (Layout, usize)| {
            let runs = self.heals.iter();
            let runs = runs.filter(|run| (run.heal.layout, run.heal.partitions) == case);
            let points = runs.map(|run| (run.heal.nodes as f64, run.rounds as f64));
            Series::new(format!("{} {}", word(&case.0), case.1), points)
        };
        let plot = Plot {
            title: "Rounds to heal, with 10% loss".into(),
            measure: "Rounds",
            series: HEAL_CASES.map(series).into(),
            bound: squared,
        };
        files.push(("heal.svg", plot.svg()));
        files
    }

    fn spread_csv(&self) -> String {
        let mut csv = "schedule,nodes,converged,rounds,round_bound,messages,messages_per_round,\
                       ip_bytes,hops,largest_ip_bytes,most_links\n"
            .to_owned();
        for run in &self.spreads {
            let _ = writeln!(
                csv,
                "{},{},{},{},{},{},{:.1},{},{},{},{}",
                word(&run.spread.schedule),
                run.spread.nodes,
                run.converged,
                run.rounds,
                round_bound(run.spread.nodes),
                run.messages,
                run.messages_per_round,
                cell(run.ip_bytes),
                cell(run.hops),
                cell(run.largest_ip_bytes),
                cell(run.most_links),
            );
        }
        csv
    }

    fn heal_csv(&self) -> String {
        let mut csv = "layout,partitions,nodes,loss,converged,rounds,round_bound,messages,\
                       lost_writes,ip_bytes,pieces,settle_rounds,most_links\n"
            .to_owned();
        for run in &self.heals {
            let details = run.details.as_ref();
            let _ = writeln!(
                csv,
                "{},{},{},{},{},{},{},{},{},{},{},{},{}",
                word(&run.heal.layout),
                run.heal.partitions,
                run.heal.nodes,
                run.heal.loss,
                run.converged,
                run.rounds,
                round_bound(run.heal.nodes),
                run.messages,
                run.lost_writes,
                cell(details.map(|details| details.ip_bytes)),
                cell(details.map(|details| details.pieces)),
                cell(details.and_then(|details| details.settle_rounds)),
                cell(details.map(|details| details.most_links)),
            );
        }
        csv
    }
}

fn cell(value: Option<impl ToString>) -> String {
    value.map_or_else(String::new, |value| value.to_string())
}
