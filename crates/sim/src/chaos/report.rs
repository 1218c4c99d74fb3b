//! What a batch of runs found, and what it covered.

use std::collections::BTreeMap;

use clap::ValueEnum;
use serde::Serialize;

use super::modes::Mode;
use super::{Outcome, Trace};
use crate::network::Branch;

#[doc(hidden)]
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub outcome: Outcome,
    /// How many runs reached each rare branch.
    pub reached: BTreeMap<Branch, u64>,
    /// How many runs had both of two modes. A mode beside itself counts all runs that had it.
    pub modes: BTreeMap<Mode, BTreeMap<Mode, u64>>,
}

fn zeroes<T: ValueEnum + Ord>() -> BTreeMap<T, u64> {
    T::value_variants()
        .iter()
        .map(|it| (it.clone(), 0))
        .collect()
}

impl Report {
    pub(super) fn new(first_seed: u64) -> Self {
        Self {
            outcome: Outcome {
                runs: 0,
                first_seed,
                failures: Vec::new(),
            },
            reached: zeroes(),
            modes: zeroes().into_keys().map(|it| (it, zeroes())).collect(),
        }
    }

    pub(super) fn add(&mut self, trace: Trace) {
        self.outcome.runs += 1;
        self.outcome.failures.extend(trace.failure);
        for branch in trace.reached {
            *self.reached.entry(branch).or_default() += 1;
        }
        for &mode in &trace.modes {
            for &other in &trace.modes {
                *self
                    .modes
                    .entry(mode)
                    .or_default()
                    .entry(other)
                    .or_default() += 1;
            }
        }
    }
}
