//! `ringdns watch`.

use std::io::{self, BufRead, Write};

use anyhow::{Context, Result, bail};
use ringdns_node::api::{HEARTBEAT_INTERVAL, WatchEvent, WatchQuery};

use super::records::write_records;
use crate::client::{Client, decode};
use crate::output;

const MISSED_HEARTBEATS: u32 = 4;

#[derive(clap::Args)]
pub struct Args {
    /// Only this name and the names below it
    name: Option<String>,
    /// Begin with the records that there are now
    #[arg(long)]
    initial: bool,
    /// On a node that holds a share of the names: watch that share
    #[arg(long)]
    local: bool,
    /// Print one JSON value a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    node: Client,
}

pub fn run(args: &Args) -> Result<()> {
    let query = serde_urlencoded::to_string(WatchQuery {
        name: args.name.clone(),
        initial: args.initial,
        local: args.local,
    })?;
    let idle_timeout = MISSED_HEARTBEATS * HEARTBEAT_INTERVAL;
    let stream = args
        .node
        .follow(&format!("/v1/watch?{query}"), idle_timeout)?;
    for line in stream.lines() {
        let line = line.context("lost the connection to the node")?;
        // A later release may send events of other kinds.
        match serde_json::from_value(decode(line.as_bytes())?) {
            Ok(WatchEvent::Ready) => output::note("watching for changes"),
            Ok(WatchEvent::Change { .. }) if args.json => {
                output::print(|out| writeln!(out, "{line}"))?;
            }
            Ok(WatchEvent::Change { name, records }) => {
                output::print(|out| write_change(out, &name, &records))?;
            }
            Ok(WatchEvent::Heartbeat) | Err(_) => {}
        }
    }
    bail!("the node has stopped")
}

/// Prints a name's new records under a comment, so that the output stays valid zone-file text.
fn write_change(
    out: &mut dyn Write,
    name: &str,
    records: &[ringdns_node::api::RecordSet],
) -> io::Result<()> {
    match records {
        [] => writeln!(out, "; {name} was removed"),
        _ => writeln!(out, "; {name} now has").and_then(|()| write_records(out, records)),
    }
}
