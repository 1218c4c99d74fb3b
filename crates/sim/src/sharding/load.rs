//! How evenly names fall on the nodes.

use rand::Rng;
use rand::seq::SliceRandom;
use ringdns_core::internal::Token;
use serde::Serialize;

use super::empty_zone;
use crate::{Network, records};

/// Names held by each machine. They are counted into each node's own token ranges, and not stored.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Load {
    pub mean: f64,
    pub emptiest: usize,
    pub median: usize,
    pub percentile_99: usize,
    pub fullest: usize,
    pub fullest_to_mean: f64,
}

/// Machines are random groups of nodes, as ids are random.
pub(super) fn measure(
    network: &Network,
    names: usize,
    nodes_per_machine: usize,
    rng: &mut impl Rng,
) -> Load {
    let zone = empty_zone();
    let token = |number| zone.token(&records::name(&format!("n{number}")));
    let mut tokens: Vec<Token> = (0..names).map(token).collect();
    tokens.sort_unstable();
    let count = |(first, last): (Token, Token)| {
        tokens.partition_point(|token| *token <= last)
            - tokens.partition_point(|token| *token < first)
    };
    let held = |host| {
        network
            .node(host)
            .coverage()
            .held()
            .into_iter()
            .map(count)
            .sum()
    };
    let mut nodes: Vec<usize> = network.running().into_iter().map(held).collect();
    nodes.shuffle(rng);
    let machines = nodes.chunks(nodes_per_machine);
    let mut loads: Vec<usize> = machines.map(|nodes| nodes.iter().sum()).collect();
    loads.sort_unstable();
    let at = |percent: usize| loads[(loads.len() - 1) * percent / 100];
    let mean = loads.iter().sum::<usize>() as f64 / loads.len() as f64;
    Load {
        mean,
        emptiest: at(0),
        median: at(50),
        percentile_99: at(99),
        fullest: at(100),
        fullest_to_mean: at(100) as f64 / mean,
    }
}
