//! `sim heal` for a sharded cluster.

use ringdns_core::Replica;

use super::{Sharding, check, empty_zone, look_up, values, write};
use crate::heal::{Details, Heal, Layout, Outcome};
use crate::{HostIndex, Network, Progress, records, round_limit};

/// Enough that every side holds some names, and that most sides lack some.
const OLD_NAMES: u32 = 64;

/// Counts until every name is also with all of its holders, and every token range is covered.
pub fn heal(heal: Heal, sharding: Sharding, progress: Progress<'_>) -> Outcome {
    let (everyone, limit) = (Vec::from_iter(0..heal.nodes), round_limit(heal.nodes));
    let mut network = sharding.network(heal.seed, heal.nodes);
    let (sides, meetings) = heal.plan(everyone.clone());
    heal.start_nodes(&mut network, &sides, &empty_zone());
    let run_until = |network: &mut Network, stage, is_done: &dyn Fn(&Network) -> bool| {
        let mut rounds = 0..;
        network.run_until(limit, |network| {
            progress(stage, rounds.next().unwrap_or(limit), limit);
            is_done(network)
        })
    };

    let mut history = History::default();
    for number in 0..OLD_NAMES {
        let writer = sides[0][number as usize % sides[0].len()];
        history.add(&mut network, writer, &format!("old{number}"), number);
    }
    history.add(&mut network, sides[0][0], "removed", 1);
    if matches!(heal.layout, Layout::Arcs | Layout::Scattered) {
        let is_placed =
            |network: &Network| check::converged(network, &everyone, &history.truth).is_ok();
        run_until(&mut network, "rounds placing", &is_placed);
    }
    if heal.layout != Layout::Wound {
        network.links.split(&sides);
    }
    let pieces = crate::check::pieces(&network);
    let are_rings = |network: &Network| pieces.iter().all(|it| check::arcs(network, it).is_ok());
    let is_split = heal.layout != Layout::Wound;
    let settle_rounds = is_split.then(|| run_until(&mut network, "rounds apart", &are_rings));
    for (value, side) in (0..).zip(&sides) {
        history.add(
            &mut network,
            side[side.len() / 2],
            &format!("side{value}"),
            value,
        );
        history.add(&mut network, side[side.len() / 2], "shared", value);
    }
    let removal = write(&mut network, sides[0][0], records::remove("removed"));
    history.truth.merge(removal);
    history.expected.insert("removed".into(), Vec::new());

    network.links.heal();
    network.reset_totals();
    for (host, seed) in meetings {
        network.set_seeds(host, &[seed]);
    }
    let verdict = |network: &Network| check::converged(network, &everyone, &history.truth);
    let rounds = run_until(&mut network, "rounds healing", &|it| verdict(it).is_ok());
    Outcome {
        heal,
        sharding: Some(sharding),
        converged: rounds.is_some(),
        rounds: rounds.unwrap_or(limit),
        messages: network.totals().sent.messages,
        details: Some(Details::of(&network, pieces.len(), settle_rounds.flatten())),
        disagreement: verdict(&network).err(),
        lost_writes: history.count_lost(&mut network),
    }
}

#[derive(Default)]
struct History {
    truth: Replica,
    /// Worked out without the core.
    expected: std::collections::BTreeMap<String, Vec<u32>>,
}

impl History {
    fn add(&mut self, network: &mut Network, host: HostIndex, label: &str, value: u32) {
        if self.expected.is_empty() {
            self.truth = empty_zone();
        }
        self.truth
            .merge(write(network, host, records::add(label, value)));
        self.expected.entry(label.into()).or_default().push(value);
    }

    /// Each name is looked up from another part of the ring.
    fn count_lost(&self, network: &mut Network) -> usize {
        let (nodes, names) = (network.hosts().len(), self.expected.len());
        let ask = |(index, label): (usize, &String)| (index * nodes / names, records::name(label));
        let asks: Vec<_> = self.expected.keys().enumerate().map(ask).collect();
        let found = look_up(network, &asks);
        let pairs = found.iter().zip(self.expected.values());
        pairs
            .filter(|(lookup, expected)| values(lookup) != **expected)
            .count()
    }
}
