//! ringdns beside Serf. Each cluster has a bridge of its own, and all run at the same time.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, sleep};
use std::time::Duration;

use crate::Options;
use crate::cluster::{Cluster, Ring, cut_and_heal};
use crate::process::sent_ip_bytes;
use crate::report::{Samples, at_most};
use crate::serf::Serf;

const NAMES: usize = 2000;
const CHANGES: usize = 10;

#[derive(Clone, Default)]
struct Figures {
    spread_ms: Samples,
    settled_s: Samples,
    healed_s: Samples,
}

pub fn run(options: &Options) {
    let sizes = options.cluster_sizes(&[16, 64]);
    let start = |&size| (Ring::new(size), Serf::new(size));
    let pairs: Vec<_> = sizes.iter().map(start).collect();
    let clusters: Vec<&dyn Cluster> = pairs
        .iter()
        .flat_map(|(ring, serf)| [ring as &dyn Cluster, serf])
        .collect();

    let idle = Duration::from_secs(options.idle_seconds);
    let idle_empty = idle_bytes_per_second(&clusters, idle);
    pairs.iter().for_each(|(ring, _)| ring.fill(NAMES));
    let idle_full = idle_bytes_per_second(&clusters, idle);
    let mut figures = vec![Figures::default(); clusters.len()];
    for change in 0..CHANGES {
        for (cluster, figures) in clusters.iter().zip(&mut figures) {
            let host = change % cluster.pids().len();
            let seconds = cluster.spread(host, &format!("change{change}-"));
            figures.spread_ms.push(1e3 * seconds);
            sleep(Duration::from_millis(250));
        }
    }
    run_trials(options, &clusters, &mut figures);

    for (pair, size) in sizes.iter().enumerate() {
        let [ours, theirs] = [2 * pair, 2 * pair + 1];
        println!("\n{size} nodes");
        for (name, at) in [("ringdns", ours), ("serf", theirs)] {
            let (empty, full, figures) = (idle_empty[at], idle_full[at], &figures[at]);
            println!(
                "{name}: a change seen by all in {:.1} ms",
                figures.spread_ms
            );
            println!("  idle bytes a second and node: {empty:.0}, later {full:.0}");
            let (trials, settled, healed) = (
                figures.healed_s.count(),
                &figures.settled_s,
                &figures.healed_s,
            );
            println!("  {trials} trials: split noticed in {settled:.1} s, healed in {healed:.2} s");
        }
        let spread = figures[ours].spread_ms.median() / figures[theirs].spread_ms.median();
        at_most("a change, over Serf", spread, 0.1);
        let [empty, full] = [&idle_empty, &idle_full].map(|idle| idle[ours] / idle[theirs]);
        at_most("idle bytes with no names, over Serf", empty, 0.333);
        at_most(
            &format!("idle bytes with {NAMES} names, over Serf"),
            full,
            0.333,
        );
        at_most(
            "split noticed, slowest",
            figures[ours].settled_s.max(),
            15.0,
        );
        at_most("healed, slowest", figures[ours].healed_s.max(), 2.0);
    }
}

/// Serf's trials take longer, so it gets as many as begin while ringdns has its own.
fn run_trials(options: &Options, clusters: &[&dyn Cluster], figures: &mut [Figures]) {
    let rings_at_work = &AtomicUsize::new(clusters.len() / 2);
    thread::scope(|scope| {
        for (at, (&cluster, figures)) in clusters.iter().zip(figures).enumerate() {
            scope.spawn(move || {
                for number in 1..=options.trials.unwrap_or(20) {
                    let trial = cut_and_heal(cluster, number, options.idle_seconds, 0);
                    figures.settled_s.push(trial.settled_s);
                    figures.healed_s.push(trial.merged_s);
                    let (name, size) = (["ringdns", "serf"][at % 2], cluster.pids().len());
                    let (settled, healed) = (trial.settled_s, trial.merged_s);
                    eprintln!("{name} {size}, trial {number}: {settled:.1} s, {healed:.2} s");
                    if rings_at_work.load(Ordering::Relaxed) == 0 {
                        break;
                    }
                }
                rings_at_work.fetch_sub(usize::from(at % 2 == 0), Ordering::Relaxed);
            });
        }
    });
}

/// Lets the clusters calm down for `idle`, then counts for twice as long.
fn idle_bytes_per_second(clusters: &[&dyn Cluster], idle: Duration) -> Vec<f64> {
    let sent_per_node = |cluster: &&dyn Cluster| {
        let pids = cluster.pids();
        pids.iter().copied().map(sent_ip_bytes).sum::<f64>() / pids.len() as f64
    };
    sleep(idle);
    let before: Vec<_> = clusters.iter().map(sent_per_node).collect();
    sleep(2 * idle);
    let sent = clusters.iter().map(sent_per_node).zip(before);
    sent.map(|(after, before)| (after - before) / (2 * idle).as_secs_f64())
        .collect()
}
