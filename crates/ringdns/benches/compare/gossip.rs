//! ringdns beside Serf. Each cluster has a bridge of its own.

use std::thread::sleep;
use std::time::Duration;

use crate::Options;
use crate::cluster::{Cluster, Ring, cut_and_heal};
use crate::process::sent_ip_bytes;
use crate::report::{Samples, at_most};
use crate::serf::Serf;

const CONTENDERS: [&str; 2] = ["ringdns", "serf"];
const NAMES: usize = 2000;
const CHANGES: usize = 10;
const CALMING: Duration = Duration::from_secs(30);
const COUNTING: Duration = Duration::from_secs(30);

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

    let idle_empty = idle_bytes_per_second(&clusters);
    ring.fill(NAMES);
    let idle_full = idle_bytes_per_second(&clusters);
    let mut figures = [Figures::default(), Figures::default()];
    for change in 0..CHANGES {
        for (cluster, figures) in clusters.iter().zip(&mut figures) {
            let seconds = cluster.spread(change % size, &format!("change{change}-"));
            figures.spread_ms.push(1e3 * seconds);
            sleep(Duration::from_millis(250));
        }
    }
    // Even idle, 64 agents take a good part of a core, which a heal would have to share.
    let trials = options.trials.unwrap_or(20);
    run_trials(
        options,
        &serf,
        options.serf_trials.unwrap_or(trials),
        &mut figures[1],
    );
    drop(serf);
    run_trials(options, &ring, trials, &mut figures[0]);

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

fn run_trials(options: &Options, cluster: &dyn Cluster, count: u32, figures: &mut Figures) {
    for number in 1..=count {
        let trial = cut_and_heal(cluster, number, options.idle_seconds, 0);
        figures.settled_s.push(trial.settled_s);
        figures.healed_s.push(trial.merged_s);
        eprintln!("trial {number}: {trial:.2?}");
    }
}

fn idle_bytes_per_second(clusters: &[&dyn Cluster]) -> Vec<f64> {
    let sent_per_node = |cluster: &&dyn Cluster| {
        let pids = cluster.pids();
        pids.iter().copied().map(sent_ip_bytes).sum::<f64>() / pids.len() as f64
    };
    sleep(CALMING);
    let before: Vec<_> = clusters.iter().map(sent_per_node).collect();
    sleep(COUNTING);
    let sent = clusters.iter().map(sent_per_node).zip(before);
    sent.map(|(after, before)| (after - before) / COUNTING.as_secs_f64())
        .collect()
}
