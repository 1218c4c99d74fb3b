//! `ringdns members`.

use std::io::{self, Write};

use anyhow::Result;
use ringdns_node::api::{Member, Members};

use crate::client::Client;
use crate::output::{self, Format};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    node: Client,
    #[command(flatten)]
    format: Format,
}

pub fn run(args: &Args) -> Result<()> {
    let Members { members, complete } = args.node.get("/v1/members")?;
    args.format.print(members.as_slice(), write_members)?;
    if !complete {
        output::note(
            "warning: this node is sharded, so it may not know every node, nor which are in reach; \
             a node with --replicas all lists them all",
        );
    }
    if members.iter().any(|member| member.shares_name) {
        output::note(
            "warning: some nodes share a name, and each of those can be reached under its id in \
             place of the name; give them different names with --name",
        );
    }
    Ok(())
}

fn write_members(out: &mut dyn Write, members: &[Member]) -> io::Result<()> {
    let name = |member: &Member| {
        let shared = if member.shares_name { " (shared)" } else { "" };
        format!("{}{shared}", member.name.as_deref().unwrap_or("?"))
    };
    let width = members.iter().map(|it| name(it).len()).fold(4, usize::max);
    writeln!(
        out,
        "{:width$}  {:32}  {:12}  ADDRESSES",
        "NAME", "ID", "STATE"
    )?;
    for member in members {
        let state = match member.in_reach {
            _ if member.is_self => "this node",
            Some(true) => "in reach",
            Some(false) => "out of reach",
            None => "unknown",
        };
        let addresses = Vec::from_iter(member.addresses.iter().map(ToString::to_string));
        let (name, id, addresses) = (name(member), &member.id, addresses.join(" "));
        writeln!(out, "{name:width$}  {id}  {state:12}  {addresses}")?;
    }
    Ok(())
}
