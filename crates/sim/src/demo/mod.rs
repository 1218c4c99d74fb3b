//! The back end of `ringdns demo`: runs of real nodes that a page steps through and draws.
//!
//! A run depends only on its setup and on the virtual times of its actions, however the page cuts
//! the time into requests. So those two, put in a link, replay it.

mod actions;
mod frame;
mod history;
mod inspect;
mod journal;
mod partitions;
mod rivals;
mod run;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use serde::Deserialize;

use crate::HostIndex;
use actions::{Action, Timed};
use run::{Run, Setup};

/// One for each open page. The one that was used longest ago makes room.
const MAX_RUNS: usize = 16;
const MAX_ADVANCE_MS: u64 = 5000;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DemoError {
    #[error("{0}")]
    Invalid(String),
    #[error("this run made room for newer ones; replay it")]
    Forgotten,
}

/// Its parts are carried out in this order.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Request {
    /// Drawn by the page.
    run: u64,
    /// Starts the run anew, with `script` to come.
    setup: Option<Setup>,
    #[serde(default)]
    script: Vec<Timed>,
    action: Option<Action>,
    #[serde(default)]
    advance_ms: u64,
    /// The node to describe in full.
    inspect: Option<HostIndex>,
}

type SharedRun = Arc<Mutex<Run>>;

#[derive(Default)]
pub struct Demo {
    runs: Mutex<VecDeque<(u64, SharedRun)>>,
}

impl Demo {
    /// Takes a request and gives a frame to draw, both in JSON.
    pub fn respond(&self, request: &[u8]) -> Result<Vec<u8>, DemoError> {
        let invalid = |error: serde_json::Error| DemoError::Invalid(error.to_string());
        let request: Request = serde_json::from_slice(request).map_err(invalid)?;
        let fresh = request.setup.map(|setup| Run::new(setup, request.script));
        let run = self.find(request.run, fresh.transpose().map_err(DemoError::Invalid)?)?;
        let mut run = run.lock().map_err(|_| DemoError::Forgotten)?;
        if let Some(action) = request.action {
            run.act(action).map_err(DemoError::Invalid)?;
        }
        run.advance(request.advance_ms.min(MAX_ADVANCE_MS));
        serde_json::to_vec(&run.take_frame(request.inspect)).map_err(invalid)
    }

    fn find(&self, id: u64, fresh: Option<Run>) -> Result<SharedRun, DemoError> {
        let mut runs = self.runs.lock().unwrap_or_else(PoisonError::into_inner);
        let place = runs.iter().position(|(held, _)| *held == id);
        let held = place.and_then(|place| runs.remove(place));
        let fresh = fresh.map(|run| Arc::new(Mutex::new(run)));
        let run = fresh.or(held.map(|(_, run)| run));
        let run = run.ok_or(DemoError::Forgotten)?;
        runs.truncate(MAX_RUNS - 1);
        runs.push_front((id, Arc::clone(&run)));
        Ok(run)
    }
}

/// "1 node", "2 nodes".
fn count_of(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}
