//! The output of `ringdns sim chaos`.

use std::io::{self, Write};

use clap::ValueEnum;
use ringdns_sim::internal::Report;

/// A single run is a replay, and gets its whole story and the branches that it reached.
pub fn write(out: &mut dyn Write, report: &Report, shows_coverage: bool) -> io::Result<()> {
    let (runs, failures) = (report.outcome.runs, &report.outcome.failures);
    for failure in failures {
        if runs == 1 {
            writeln!(out, "{}", failure.story.join("\n"))?;
        }
        writeln!(out, "seed {}: {}", failure.seed, failure.problem)?;
        writeln!(out, "  replay with: {}", failure.replay)?;
    }
    if shows_coverage {
        write_coverage(out, report)?;
    } else {
        let reached = report.reached.iter().filter(|(_, runs)| **runs > 0);
        let reached = Vec::from_iter(reached.map(|(branch, _)| word(branch)));
        let (count, all) = (reached.len(), report.reached.len());
        match runs {
            1 => writeln!(out, "reached: {}", reached.join(", "))?,
            _ => writeln!(
                out,
                "reached {count} of {all} rare branches; --coverage lists them"
            )?,
        }
    }
    let failed = failures.len() as u64;
    writeln!(out, "{} runs passed, {failed} failed", runs - failed)
}

fn write_coverage(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    writeln!(out, "runs that reached each rare branch:")?;
    for (branch, runs) in &report.reached {
        writeln!(out, "{runs:>9}  {}", word(branch))?;
    }
    writeln!(
        out,
        "runs with each pair of modes; the columns are in the order of the rows:"
    )?;
    let width = report.outcome.runs.to_string().len() + 1;
    for (mode, others) in &report.modes {
        write!(out, "{:<22}", word(mode))?;
        for (_, runs) in others.range(..=mode) {
            write!(out, "{runs:>width$}")?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn word(value: &impl ValueEnum) -> String {
    let value = value.to_possible_value();
    value.map_or(String::new(), |it| it.get_name().into())
}
