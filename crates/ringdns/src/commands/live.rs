//! `ringdns register`, `deregister` and `registrations`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use ringdns_node::api::{DeregisterQuery, Health, Registered, Registration};

use super::records::NAME_HELP;
use crate::client::Client;
use crate::output::{self, Format};

const PATH: &str = "/v1/registrations";

#[derive(clap::Args)]
pub struct RegisterArgs {
    #[arg(help = NAME_HELP)]
    name: String,
    /// A, AAAA, SRV, TXT, PTR and so on
    #[arg(value_name = "TYPE")]
    rtype: String,
    /// The record's data in zone-file text, as one argument: '0 0 631 printer' for an SRV
    value: String,
    /// Serve it only while a connection succeeds, or an http:// URL gives a 2xx or 3xx status
    #[arg(long, value_name = "tcp:HOST:PORT|URL")]
    check: Option<String>,
    /// From the start of one check to the next [default: 1000]
    #[arg(long, value_name = "N", requires = "check")]
    interval_ms: Option<u64>,
    /// How long one check may take [default: 1000]
    #[arg(long, value_name = "N", requires = "check")]
    timeout_ms: Option<u64>,
    /// Seconds, or with units as in 1m [default: 5]
    #[arg(long, value_name = "N", value_parser = ringdns_dns::text::parse_ttl)]
    ttl: Option<u32>,
    #[command(flatten)]
    list: ListArgs,
}

#[derive(clap::Args)]
pub struct DeregisterArgs {
    #[arg(help = NAME_HELP)]
    name: String,
    /// Only this type
    #[arg(value_name = "TYPE")]
    rtype: Option<String>,
    /// Only this value
    value: Option<String>,
    #[command(flatten)]
    list: ListArgs,
}

#[derive(clap::Args)]
pub struct ListArgs {
    #[command(flatten)]
    node: Client,
    #[command(flatten)]
    format: Format,
}

pub fn register(args: RegisterArgs) -> Result<()> {
    let request = Registration {
        name: args.name,
        rtype: args.rtype,
        value: args.value,
        ttl: args.ttl,
        check: args.check,
        interval_ms: args.interval_ms,
        timeout_ms: args.timeout_ms,
    };
    let registered: Registered = args.list.node.post(PATH, &request)?;
    if let Some(error) = &registered.error {
        bail!("the registration is stored, but is not yet served: {error}");
    }
    args.list.format.print(&registered, write_one)?;
    if registered.health == Health::Failing {
        output::note("the record will be served once its check passes");
    }
    Ok(())
}

pub fn deregister(args: DeregisterArgs) -> Result<()> {
    let query = serde_urlencoded::to_string(DeregisterQuery {
        name: args.name,
        rtype: args.rtype,
        value: args.value,
    })?;
    let target = format!("{PATH}?{query}");
    let body = (args.list.node).request("DELETE", &target, "application/json", Vec::new())?;
    let removed: Vec<Registered> = serde_json::from_slice(&body)?;
    if let Some(error) = removed.iter().find_map(|it| it.error.as_ref()) {
        output::note(format_args!(
            "warning: the registration has ended, but its record may still be served: {error}"
        ));
    }
    args.list.format.print(&removed, |_, _| Ok(()))?;
    if removed.is_empty() {
        output::note("this node had no such registration; each is kept by the node that took it");
    }
    Ok(())
}

pub fn list(args: &ListArgs) -> Result<()> {
    let all: Vec<Registered> = args.node.get(PATH)?;
    args.format.print(&all, |out, all| {
        all.iter().try_for_each(|it| write_one(out, it))
    })
}

/// Prints a registration as a zone-file line, with its check and health as a comment.
fn write_one(out: &mut dyn Write, it: &Registered) -> io::Result<()> {
    let health = match it.health {
        Health::Unchecked => "no check",
        Health::Starting => "starting",
        Health::Passing => "passing",
        Health::Failing => "failing",
    };
    write!(
        out,
        "{}\t{}\tIN\t{}\t{}\t; {health}",
        it.name, it.ttl, it.rtype, it.value
    )?;
    let source = it.from_config.then(|| "from the config file".to_owned());
    for remark in [&it.check, &it.cause, &it.error, &source]
        .into_iter()
        .flatten()
    {
        write!(out, ", {remark}")?;
    }
    writeln!(out)
}
