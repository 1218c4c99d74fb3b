//! What the `sim` commands show: progress, notes and rows of results.

use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use ringdns_sim::Progress;
use ringdns_sim::internal::MAX_NODES_WITH_NODE_RECORDS;

use crate::output;

/// Without a terminal, progress is a line this often.
const PROGRESS_LINE_GAP: Duration = Duration::from_secs(10);

/// Says on standard error if a run of this many real nodes leaves out their node records.
pub(super) fn note_size(nodes: usize) {
    if nodes > MAX_NODES_WITH_NODE_RECORDS {
        output::note(format_args!(
            "with more than {MAX_NODES_WITH_NODE_RECORDS} nodes, they run without node records"
        ));
    }
}

/// Shows a run's progress on standard error: a bar on a terminal, and otherwise a rare line.
pub(super) fn watched<T>(run: impl FnOnce(Progress<'_>) -> T) -> T {
    let style = ProgressStyle::with_template("{elapsed_precise} {bar:30} {msg}: {human_pos}");
    let bar = ProgressBar::no_length().with_style(style.expect("the template is well formed"));
    let (is_terminal, last_line) = (io::stderr().is_terminal(), Mutex::new(Instant::now()));
    let result = run(&|stage, done, total| {
        if is_terminal {
            bar.set_message(stage.to_owned());
            bar.set_length(total);
            return bar.set_position(done);
        }
        let mut last_line = last_line.lock().unwrap_or_else(PoisonError::into_inner);
        if last_line.elapsed() >= PROGRESS_LINE_GAP {
            *last_line = Instant::now();
            output::note(format_args!("{stage}: {done} of {total}"));
        }
    });
    bar.finish_and_clear();
    result
}

pub(super) fn write_rows(out: &mut dyn Write, rows: &[(&str, Option<String>)]) -> io::Result<()> {
    let mut rows = rows.iter().filter_map(|(key, v)| Some((key, v.as_ref()?)));
    rows.try_for_each(|(key, value)| writeln!(out, "{key:<18}{value}"))
}

pub(super) fn some(value: impl ToString) -> Option<String> {
    Some(value.to_string())
}
