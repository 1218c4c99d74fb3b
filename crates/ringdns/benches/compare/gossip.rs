//! ringdns beside Serf. Each cluster has a bridge of its own, and both run at the same time.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, sleep};
use std::time::Duration;

use crate::Options;
use crate::cluster::{Cluster, Ring, cut_and_heal};
use crate::process::sent_ip_bytes;
use crate::report::{Samples, at_most};
use crate::serf::Serf;

const CONTENDERS: [&str; 2] = ["ringdns", "serf"];
const NAMES: usize = 2000;
const CHANGES: usize = 10;

#[derive(Default)]
struct Figures {
    spread_ms: Samples,
    settled_s: Samples,
    healed_s: Samples,
}

pub fn run(options: &Options) {
    for size in options.cluster_sizes(&[16, 64]) {
        compare(options, size);
    }
}

fn compare(options: &Options, size: usize) {
    let (ring, serf) = (Ring::new(size), Serf::new(size));
    let clusters: [&dyn Cluster; 2] = [&ring, &serf];
    let idle = Duration::from_secs(options.idle_seconds);
    let idle_empty = idle_bytes_per_second(&clusters, idle);
    ring.fill(NAMES);
    let idle_full = idle_bytes_per_second(&clusters, idle);
    let mut figures = [Figures::default(), Figures::default()];
    for change in 0..CHANGES {
        for (cluster, figures) in clusters.iter().zip(&mut figures) {
            let seconds = cluster.spread(change % size, &format!("change{change}-"));
            figures.spread_ms.push(1e3 * seconds);
            sleep(Duration::from_millis(250));
        }
    }
    run_trials(options, &clusters, &mut figures);

    println!("\n{size} nodes");
    for (at, (name, figures)) in CONTENDERS.iter().zip(&figures).enumerate() {
        let Figures {
            spread_ms,
            settled_s,
            healed_s,
        } = figures;
        let (empty, full, trials) = (idle_empty[at], idle_full[at], healed_s.count());
        println!("{name}: a change seen by all in {spread_ms:.1} ms");
        println!("  idle bytes a second and node: {empty:.0}, later {full:.0}");
        println!("  {trials} trials: split noticed in {settled_s:.1} s, healed in {healed_s:.2} s");
    }
    let [ours, theirs] = &figures;
    let spread = ours.spread_ms.median() / theirs.spread_ms.median();
    at_most("a change, over Serf", spread, 0.1);
    for (names, idle) in [(0, idle_empty), (NAMES, idle_full)] {
        let what = format!("idle bytes with {names} names, over Serf");
        at_most(&what, idle[0] / idle[1], 0.333);
    }
    at_most("split noticed, slowest", ours.settled_s.max(), 15.0);
    at_most("healed, slowest", ours.healed_s.max(), 2.0);
}

/// Serf's trials take longer, so it gets as many as begin while ringdns has its own.
fn run_trials(options: &Options, clusters: &[&dyn Cluster], figures: &mut [Figures]) {
    let is_over = &AtomicBool::new(false);
    thread::scope(|scope| {
        for ((&cluster, figures), name) in clusters.iter().zip(figures).zip(CONTENDERS) {
            scope.spawn(move || {
                for number in 1..=options.trials.unwrap_or(20) {
                    let trial = cut_and_heal(cluster, number, options.idle_seconds, 0);
                    let (settled, healed) = (trial.settled_s, trial.merged_s);
                    figures.settled_s.push(settled);
                    figures.healed_s.push(healed);
                    let stolen = trial.stolen_percent;
                    eprintln!(
                        "{name}, trial {number}: {settled:.1} s, {healed:.2} s; {stolen:.0}% stolen"
                    );
                    if is_over.load(Ordering::Relaxed) {
                        break;
                    }
                }
                is_over.fetch_or(name == CONTENDERS[0], Ordering::Relaxed);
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
