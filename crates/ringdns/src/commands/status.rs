//! `ringdns status` and `ringdns conflicts`.

use std::io::{self, Write};
use std::net::SocketAddr;

use anyhow::Result;
use ringdns_node::api::{ExplainedConflict, PageQuery};
use ringdns_node::internal::FullStatus;

use crate::client::Client;
use crate::output::{self, Format};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub node: Client,
    #[command(flatten)]
    pub format: Format,
}

#[derive(clap::Args)]
pub struct ConflictsArgs {
    #[arg(long, help = super::records::LOCAL_HELP)]
    local: bool,
    #[command(flatten)]
    common: Args,
}

pub fn status(args: &Args) -> Result<()> {
    let status: FullStatus = args.node.get("/v1/status")?;
    args.format.print(&status, write_status)
}

fn write_status(out: &mut dyn Write, full: &FullStatus) -> io::Result<()> {
    let status = &full.status;
    let mut row = |field: &str, value: &str| writeln!(out, "{field:<12} {value}");
    let alone = if status.successor == status.id {
        " (this node is alone)"
    } else {
        ""
    };
    let dns: Vec<_> = status
        .listen
        .dns
        .iter()
        .map(SocketAddr::to_string)
        .collect();
    let http = status.listen.http.map(|address| address.to_string());
    row("name", &status.name)?;
    row("id", &status.id)?;
    row("partition", &status.partition)?;
    row("successor", &format!("{}{alone}", status.successor))?;
    row("predecessor", &status.predecessor)?;
    row("digest", &status.digest)?;
    row("names", &status.names.to_string())?;
    row("zones", &status.zones.join(" "))?;
    row("dns", &dns.join(" "))?;
    row("peer", &status.listen.peer.to_string())?;
    row("http", http.as_deref().unwrap_or("none"))?;
    for (field, value) in super::placement::status_rows(&status.placement) {
        row(field, &value)?;
    }
    if let Some(foreign) = &full.foreign_records {
        row("warning", &foreign.warning)?;
    }
    let trust = &status.trust;
    row("admin key", trust.admin_key.as_deref().unwrap_or("none"))?;
    if let Some(lapse) = &trust.lapse {
        row("warning", lapse)?;
    }
    if trust.revoked {
        row("warning", "this node has been revoked")?;
    }
    if let Some(refusal) = &trust.refusing {
        row("warning", &format!("refused a peer's write to {refusal}"))?;
        row(
            "note",
            "if that lasts, check that all nodes have the same --admin-key and --zone",
        )?;
    }
    if let Some(discovery) = &status.discovery {
        let interfaces = discovery.interfaces.join(" ");
        row(
            "discovery",
            if interfaces.is_empty() {
                "waiting for an interface"
            } else {
                &interfaces
            },
        )?;
        if let Some(ip) = discovery.other_key_at {
            row("note", &format!("a node at {ip} has another cluster key"))?;
        }
    }
    if let Some(other) = status.namesakes.first() {
        let count = status.namesakes.len();
        row(
            "warning",
            &format!("this node shares its name with {count} more, such as {other}"),
        )?;
        if trust.admin_key.is_some() {
            let name = &status.name;
            let note = format!("the first to have a name keeps it; see `ringdns get {name}.node`");
            row("note", &note)?;
        }
    }
    for refusal in &status.unpublished {
        row("warning", &format!("cannot publish {refusal}"))?;
    }
    if let Some(error) = &status.store_error {
        row("warning", &format!("writes are refused: {error}"))?;
    }
    if let count @ 1.. = status.rejected_packets {
        row(
            "warning",
            &format!("ignored {count} packets that lacked this cluster's key"),
        )?;
    }
    for clash in &status.clashes {
        let who = if clash.gave_way { "this" } else { "that" };
        let (address, id) = (clash.address, &clash.id);
        row(
            "warning",
            &format!("the node at {address} also had the id {id}; {who} node gave it up"),
        )?;
    }
    super::keys::write_keys(out, &status.keys)
}

pub fn conflicts(
    ConflictsArgs {
        local,
        common: args,
    }: &ConflictsArgs,
) -> Result<()> {
    let query = PageQuery {
        local: *local,
        ..PageQuery::default()
    };
    let conflicts: Vec<ExplainedConflict> = args.node.get_all("/v1/conflicts", &query)?;
    args.format.print(conflicts.as_slice(), write_conflicts)?;
    if !args.format.json {
        if conflicts.is_empty() {
            output::note("no conflicts");
        } else if conflicts.iter().any(|it| !it.conflict.losers.is_empty()) {
            output::note("to settle a conflict, set the name to the value that it should have");
        }
    }
    Ok(())
}

fn write_conflicts(out: &mut dyn Write, conflicts: &[ExplainedConflict]) -> io::Result<()> {
    for ExplainedConflict { conflict, reasons } in conflicts {
        writeln!(out, "{}", conflict.name)?;
        for set in &conflict.served {
            for value in &set.values {
                writeln!(out, "  served  {} {value}", set.rtype)?;
            }
        }
        for loser in &conflict.losers {
            for value in &loser.records.values {
                let rtype = &loser.records.rtype;
                writeln!(
                    out,
                    "  lost    {rtype} {value}  (written on {})",
                    loser.writer
                )?;
            }
        }
        // The lines above say all there is to say of lost values.
        for reason in reasons.iter().filter(|reason| reason.kind != "lost") {
            writeln!(out, "  why     {}", reason.message)?;
            for set in &reason.hidden {
                for value in &set.values {
                    writeln!(out, "  hidden  {} {} {value}", set.name, set.rtype)?;
                }
            }
        }
    }
    Ok(())
}
