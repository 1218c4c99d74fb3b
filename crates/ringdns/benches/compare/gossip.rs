//! ringdns beside Serf and the baseline. Each cluster has a bridge of its own.

use std::thread::sleep;
use std::time::Duration;

use crate::Options;
use crate::cluster::{Cluster, Ring, cut_and_heal};
use crate::process::sent_ip_bytes;
use crate::report::{Samples, ratio};
use crate::serf::Serf;
use crate::support::RINGDNS;

const NAMES: usize = 2000;

#[derive(Default)]
struct Figures {
    name: &'static str,
    /// Bytes a second and node, before and after ringdns is given [`NAMES`] names.
    idle_bytes: [f64; 2],
    spread_ms: Samples,
    settled_s: Samples,
    healed_s: Samples,
}

pub fn run(options: &Options) {
    for size in options.cluster_sizes(&[16, 64]) {
        let figures = measure(options, size);
        println!("\n{size} nodes");
        print(&figures);
    }
}

/// Returns this build's figures first.
fn measure(options: &Options, size: usize) -> Vec<Figures> {
    let builds = [
        ("ringdns", Some(RINGDNS)),
        ("baseline", options.baseline.as_deref()),
    ];
    let start = |(name, program): (_, Option<_>)| Some((name, Ring::new(size, program?)));
    let (mut names, rings): (Vec<_>, Vec<_>) = builds.into_iter().filter_map(start).unzip();
    let serf = (!options.no_peers).then(|| Serf::new(size));
    let mut clusters = Vec::from_iter(rings.iter().map(|ring| ring as &dyn Cluster));
    if let Some(serf) = &serf {
        names.push("serf");
        clusters.push(serf);
    }
    let named = |name| Figures {
        name,
        ..Figures::default()
    };
    let mut figures = Vec::from_iter(names.into_iter().map(named));

    let idle = Duration::from_secs(options.idle_seconds);
    let idle_empty = idle_bytes_per_second(&clusters, idle);
    rings.iter().for_each(|ring| ring.fill(NAMES));
    let idle_full = idle_bytes_per_second(&clusters, idle);
    for (at, figures) in figures.iter_mut().enumerate() {
        figures.idle_bytes = [idle_empty[at], idle_full[at]];
    }
    for change in 0..options.changes as usize {
        for (cluster, figures) in clusters.iter().zip(&mut figures) {
            let seconds = cluster.spread(change % size, &format!("change{change}-"));
            figures.spread_ms.push(1e3 * seconds);
            sleep(Duration::from_millis(250));
        }
    }
    // Serf goes first and is then stopped: even idle, 64 agents take a good part of a core.
    let trials = options.trials.unwrap_or(20);
    if let Some(serf) = serf {
        for number in 1..=options.serf_trials.unwrap_or(trials) {
            run_trial(options, &serf, number, &mut figures[rings.len()]);
        }
    }
    for number in 1..=trials {
        for (ring, figures) in rings.iter().zip(&mut figures) {
            run_trial(options, ring, number, figures);
        }
    }
    figures
}

fn print(all: &[Figures]) {
    for figures in all {
        let Figures {
            name,
            idle_bytes: [empty, full],
            spread_ms,
            settled_s,
            healed_s,
        } = figures;
        let trials = healed_s.count();
        println!("{name}: a change seen by all in {spread_ms:.1} ms");
        println!("  idle bytes a second and node: {empty:.0}, later {full:.0}");
        println!("  {trials} trials: split noticed in {settled_s:.1} s, healed in {healed_s:.2} s");
    }
    let ours = &all[0];
    for theirs in &all[1..] {
        let over = |what: &str, figure: fn(&Figures) -> f64| {
            ratio(
                &format!("{what}, over {}", theirs.name),
                figure(ours),
                figure(theirs),
            );
        };
        over("time to spread a change", |it| it.spread_ms.median());
        over("idle bytes with no names", |it| it.idle_bytes[0]);
        over(&format!("idle bytes with {NAMES} names"), |it| {
            it.idle_bytes[1]
        });
        over("time to notice a split", |it| it.settled_s.median());
        over("time to heal", |it| it.healed_s.median());
    }
}

fn run_trial(options: &Options, cluster: &dyn Cluster, number: u32, figures: &mut Figures) {
    let trial = cut_and_heal(cluster, number, options.idle_seconds, 0);
    figures.settled_s.push(trial.settled_s);
    figures.healed_s.push(trial.merged_s);
    eprintln!("{} trial {number}: {trial:.2?}", figures.name);
}

/// Waits for `period`, so that gossip slows to its idle pace, and then counts for as long again.
fn idle_bytes_per_second(clusters: &[&dyn Cluster], period: Duration) -> Vec<f64> {
    let sent_per_node = |cluster: &&dyn Cluster| {
        let pids = cluster.pids();
        pids.iter().copied().map(sent_ip_bytes).sum::<f64>() / pids.len() as f64
    };
    sleep(period);
    let before: Vec<_> = clusters.iter().map(sent_per_node).collect();
    sleep(period);
    let sent = clusters.iter().map(sent_per_node).zip(before);
    sent.map(|(after, before)| (after - before) / period.as_secs_f64())
        .collect()
}
