//! A compact model of spreading, for rings too large to run. It runs none of the protocol's code.
//!
//! A node is two bits, and its fingers are computed when they are needed.

mod ring;
mod ticks;

use ring::{Ring, is_lost, mix};

use crate::Progress;
use crate::spread::{Outcome, Schedule, Spread};

pub const MAX_NODES: usize = 1 << 30;

/// # Panics
/// If the number of nodes is not from 1 to [`MAX_NODES`].
pub fn run(spread: Spread, progress: Progress<'_>) -> Outcome {
    assert!((1..=MAX_NODES).contains(&spread.nodes));
    let ring = Ring::new(spread.nodes as u64, spread.seed);
    let outcome = match spread.schedule {
        Schedule::Paper => printed(spread, ring, progress),
        Schedule::Eager => eager(spread, ring, progress),
        Schedule::Random | Schedule::Rotating | Schedule::Paced => {
            ticks::run(spread, ring, progress)
        }
    };
    Outcome {
        model: true,
        ..outcome
    }
}

/// Targets never change, so only nodes that still have somebody to tell are looked at.
fn printed(spread: Spread, ring: Ring, progress: Progress<'_>) -> Outcome {
    let mut informed = vec![0_u64; spread.nodes.div_ceil(64)];
    informed[0] = 1;
    let (mut tellers, mut next) = (vec![0], Vec::new());
    let (mut rounds, mut reached, mut draw) = (0, 1, ring.salt);
    while reached < spread.nodes && rounds < spread.round_limit() {
        for node in tellers.drain(..) {
            let mut has_more_to_tell = false;
            for target in [ring.successor(node), ring.finger(node, 0)] {
                let (word, bit) = (&mut informed[target as usize / 64], 1 << (target % 64));
                draw = draw.wrapping_add(1);
                if *word & bit != 0 {
                } else if is_lost(spread.loss, draw) {
                    has_more_to_tell = true;
                } else {
                    *word |= bit;
                    reached += 1;
                    next.push(target);
                }
            }
            next.extend(has_more_to_tell.then_some(node));
        }
        std::mem::swap(&mut tellers, &mut next);
        rounds += 1;
        if rounds % (1 << 20) == 0 {
            spread.tell(progress, reached);
        }
    }
    Outcome::new(spread, reached, rounds, rounds * 2 * ring.nodes)
}

/// Walks the finger tree. A push is sent again each round until it is acknowledged.
fn eager(spread: Spread, ring: Ring, progress: Progress<'_>) -> Outcome {
    const SUCCESSORS: u64 = 8;
    let (mut reached, mut messages, mut most_hops, mut last_round) = (0, 0, 0, 0);
    // A node, the end of the arc that it must reach, its depth, and the round that it is told in.
    let mut pending = vec![(0, ring.nodes, 0, 0)];
    while let Some((node, mut end, hops, round)) = pending.pop() {
        reached += 1;
        (most_hops, last_round) = (most_hops.max(hops), last_round.max(round));
        if reached % (1 << 20) == 0 {
            spread.tell(progress, reached);
        }
        let too_far = (ring.nodes / (end - node + 64)).max(2).ilog2() - 1;
        let fingers = (too_far..ring.fingers()).map(|index| ring.finger(node, index));
        let fingers = fingers.filter(|&finger| finger > node + SUCCESSORS);
        let is_leaf = end - node <= SUCCESSORS + 1;
        let children = fingers.take(if is_leaf { 0 } else { usize::MAX });
        for child in children.chain((node + 1..=node + SUCCESSORS).rev()) {
            if child >= end {
                continue;
            }
            let (mut arrival, mut draw) = (None, mix(child ^ !ring.salt));
            for attempt in 0..spread.round_limit() {
                draw = draw.wrapping_add(2);
                messages += 1;
                if !is_lost(spread.loss, draw) {
                    arrival.get_or_insert(round.max(1) + attempt);
                    messages += 1;
                    if !is_lost(spread.loss, draw.wrapping_add(1)) {
                        break;
                    }
                }
            }
            pending.extend(arrival.map(|round| (child, end, hops + 1, round)));
            end = child;
        }
    }
    Outcome {
        hops: Some(most_hops),
        ..Outcome::new(spread, reached, last_round, messages)
    }
}
