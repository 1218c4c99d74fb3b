//! `ringdns set`, `add`, `remove`, `get`, `list` and `export`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use ringdns_node::api::{
    ChangeRequest, Changed, ExportQuery, Operation, RecordChange, RecordSet, RecordsQuery,
};

use crate::client::Client;
use crate::output::{self, Format};

pub const LOCAL_HELP: &str = "On a sharded node: only the names that it holds";
pub const NAME_HELP: &str = "In full, or relative to the node's first zone; @ is that zone itself";

#[derive(clap::Args)]
pub struct PutArgs {
    #[arg(help = NAME_HELP)]
    name: String,
    /// A, AAAA, TXT, SRV and so on
    #[arg(value_name = "TYPE")]
    rtype: String,
    /// One record's data in zone-file text, as one argument: '10 mail' for an MX
    #[arg(value_name = "VALUE", required = true)]
    values: Vec<String>,
    /// Seconds, or with units as in 1h30m [default: as it is, or 60 for a new set]
    #[arg(long, value_name = "N", value_parser = ringdns_dns::text::parse_ttl)]
    ttl: Option<u32>,
    #[command(flatten)]
    node: Client,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct RemoveArgs {
    #[command(flatten)]
    selection: GetArgs,
    /// Only this value
    value: Option<String>,
}

#[derive(clap::Args)]
pub struct GetArgs {
    #[arg(help = NAME_HELP)]
    name: String,
    /// Only this type
    #[arg(value_name = "TYPE")]
    rtype: Option<String>,
    #[command(flatten)]
    node: Client,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct ListArgs {
    /// Only this zone
    zone: Option<String>,
    #[arg(long, help = LOCAL_HELP)]
    local: bool,
    #[command(flatten)]
    node: Client,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
pub struct ExportArgs {
    /// [default: the node's first zone]
    zone: Option<String>,
    #[arg(long, help = LOCAL_HELP)]
    local: bool,
    #[command(flatten)]
    node: Client,
    #[command(flatten)]
    format: Format,
}

pub fn set(args: PutArgs) -> Result<()> {
    put(Operation::Set, args)
}

pub fn add(args: PutArgs) -> Result<()> {
    put(Operation::Add, args)
}

fn put(op: Operation, args: PutArgs) -> Result<()> {
    let change = RecordChange {
        op,
        name: args.name,
        rtype: Some(args.rtype),
        ttl: args.ttl,
        values: args.values,
    };
    let changed = submit(&args.node, change)?;
    args.format.print(&changed, |out, changed| {
        write_records(out, &changed.records)
    })
}

pub fn remove(RemoveArgs { selection, value }: RemoveArgs) -> Result<()> {
    let change = RecordChange {
        op: Operation::Remove,
        name: selection.name,
        rtype: selection.rtype,
        ttl: None,
        values: value.into_iter().collect(),
    };
    let changed = submit(&selection.node, change)?;
    if changed.writes == 0 {
        output::note("there was no such record, so nothing was removed");
    }
    selection.format.print(&changed, |_, _| Ok(()))
}

fn submit(node: &Client, change: RecordChange) -> Result<Changed> {
    let changes = vec![change];
    let changed: Changed = node.post("/v1/changes", &ChangeRequest { changes })?;
    output::warn(changed.warning.as_deref());
    Ok(changed)
}

pub fn get(args: GetArgs) -> Result<()> {
    let query = RecordsQuery {
        name: Some(args.name.clone()),
        rtype: args.rtype.clone(),
        ..RecordsQuery::default()
    };
    if show(&args.node, &query, &args.format)? == 0 {
        let rtype = args.rtype.map(|rtype| rtype + " ").unwrap_or_default();
        bail!("{} has no {rtype}records", args.name);
    }
    Ok(())
}

pub fn list(args: ListArgs) -> Result<()> {
    let query = RecordsQuery {
        zone: args.zone,
        local: args.local,
        ..RecordsQuery::default()
    };
    show(&args.node, &query, &args.format).map(drop)
}

/// Prints the records that match the query. Returns how many record sets there were.
fn show(node: &Client, query: &RecordsQuery, format: &Format) -> Result<usize> {
    let sets: Vec<RecordSet> = node.get_all("/v1/records", query)?;
    format.print(sets.as_slice(), write_records)?;
    Ok(sets.len())
}

pub fn export(args: ExportArgs) -> Result<()> {
    let text = args.node.get_text(
        "/v1/export",
        &ExportQuery {
            zone: args.zone,
            local: args.local,
        },
    )?;
    args.format
        .print(&text, |out, text| out.write_all(text.as_bytes()))
}

/// Prints one record a line, as in a zone file.
pub fn write_records(out: &mut dyn Write, sets: &[RecordSet]) -> io::Result<()> {
    for set in sets {
        for value in &set.values {
            writeln!(out, "{}\t{}\tIN\t{}\t{value}", set.name, set.ttl, set.rtype)?;
        }
    }
    Ok(())
}
