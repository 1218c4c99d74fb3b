//! `ringdns trace`, `leave` and `accept-loss`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use ringdns_node::api::{Placement, Stretch, Trace, TraceQuery};

use super::records::{NAME_HELP, write_records};
use crate::client::Client;
use crate::output::{self, Format};

#[derive(clap::Args)]
pub struct TraceArgs {
    #[arg(help = NAME_HELP)]
    name: String,
    #[command(flatten)]
    common: Args,
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    node: Client,
    #[command(flatten)]
    format: Format,
}

pub fn trace(TraceArgs { name, common }: TraceArgs) -> Result<()> {
    let query = serde_urlencoded::to_string(TraceQuery { name })?;
    let trace: Trace = common.node.get(&format!("/v1/trace?{query}"))?;
    common.format.print(&trace, write_trace)?;
    if !trace.complete {
        bail!("no node in reach has all the data for {}", trace.name);
    }
    Ok(())
}

fn write_trace(out: &mut dyn Write, trace: &Trace) -> io::Result<()> {
    writeln!(out, "{} is at {} on the ring", trace.name, trace.place)?;
    let here = match (trace.hops.is_empty(), trace.complete) {
        (true, true) => "holds it",
        (true, false) => "has nobody to ask",
        (false, _) => "asks",
    };
    writeln!(out, " 0  {}  this node {here}", trace.from)?;
    for (number, hop) in (1..).zip(&trace.hops) {
        let outcome = match hop.outcome.as_str() {
            "unsure" => "lacks the arc's data",
            "silent" => "did not reply",
            other => other,
        };
        let time = hop.rtt_ms.map_or(String::new(), |ms| format!(" ({ms} ms)"));
        writeln!(
            out,
            "{number:>2}  {}  {} {outcome}{time}",
            hop.id, hop.address
        )?;
    }
    if trace.complete && trace.records.is_empty() {
        writeln!(out, "it has no records")?;
    }
    write_records(out, &trace.records)
}

pub fn leave(args: &Args) -> Result<()> {
    output::note("handing all records over; this waits until other nodes have them on disk");
    let left: serde_json::Value = args.node.post("/v1/leave", &())?;
    output::warn(left["warning"].as_str());
    args.format.print(&left, |out, _| {
        writeln!(out, "the node has left the cluster, and is stopping")
    })
}

pub fn accept_loss(args: &Args) -> Result<()> {
    let before: Placement = args.node.post("/v1/accept-loss", &())?;
    args.format.print(&before, |out, _| {
        writeln!(
            out,
            "names that no node in reach holds now count as absent; any that return are served again"
        )
    })
}

/// The rows of `ringdns status` that say what the node holds.
pub fn status_rows(placement: &Placement) -> Vec<(&'static str, String)> {
    let count = placement.replicas.map(|count| count.to_string());
    let mut rows = vec![("replicas", count.unwrap_or("all".into()))];
    if placement.replicas.is_some() {
        rows.push(("arc", describe(&placement.held)));
    }
    if !placement.unknown.is_empty() {
        rows.push(("unknown", describe(&placement.unknown)));
        let advice = "this node has yet to fetch the unknown part, so names there may fail to \
                      resolve; `ringdns doctor` checks the links. If its holders are gone for good, run `ringdns accept-loss`";
        rows.push(("warning", advice.into()));
    }
    if let Some(theirs) = placement.other_replicas {
        let warning = format!("another node has --replicas {theirs}; give all the same count");
        rows.push(("warning", warning));
    }
    if placement.leaving {
        rows.push((
            "warning",
            "this node is leaving, and takes no writes".into(),
        ));
    }
    rows
}

fn describe(ranges: &[Stretch]) -> String {
    let percent = (ranges.iter()).fold(0.0, |sum, range| sum + 100.0 * range.share);
    let ends = ranges.iter().map(|it| format!(" {}-{}", it.first, it.last));
    format!("{percent:.1}% of the ring{}", ends.collect::<String>())
}
