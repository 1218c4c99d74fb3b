//! `ringdns doctor` and `ringdns config check`.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Result, bail};
use ringdns_node::Seed;
use ringdns_node::api::Status;
use ringdns_node::doctor::{self, Finding, MAX_WAIT_SECONDS, Request, Severity};
use ringdns_node::internal::{check_settings, examine_stopped};

use super::serve;
use crate::client::Client;
use crate::output::{self, Format};

#[derive(clap::Args)]
#[group(id = "doctor")]
pub struct Args {
    /// Nodes to test, besides the seeds and the known peers
    #[arg(value_name = "HOST[:PORT]")]
    peers: Vec<Seed>,
    /// How long to wait for each kind of reply [default: 8 rounds of the profile; 2 s on a LAN]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(1..=MAX_WAIT_SECONDS))]
    wait: Option<u64>,
    #[command(flatten)]
    format: Format,
    #[command(
        flatten,
        next_help_heading = "Settings, as for serve; a running node uses its own"
    )]
    settings: serve::Args,
}

#[derive(clap::Subcommand)]
pub enum ConfigCommand {
    /// Check the settings and the files that they name, without starting a node
    Check {
        /// The TOML file; the same as --config
        file: Option<PathBuf>,
        #[command(flatten, next_help_heading = "Settings, as for serve")]
        settings: serve::Args,
    },
}

pub fn run(args: Args) -> Result<()> {
    let config = args.settings.for_existing_node(None)?;
    let request = Request {
        peers: args.peers.iter().map(Seed::to_string).collect(),
        wait_seconds: args.wait,
    };
    if io::stderr().is_terminal() {
        output::note("testing; a node that does not answer takes some seconds");
    }
    let node = Client::local(config.data.clone());
    let mut findings = if node.is_running()? {
        let mut findings: Vec<Finding> = node.post("/v1/doctor", &request)?;
        // From out here, other programs can be seen that a sandbox hides from the node.
        let status: Status = node.get("/v1/status")?;
        findings.extend(doctor::check_port_53(&status.listen.dns));
        findings
    } else {
        examine_stopped(&config, &request)?
    };
    findings.sort_by_key(|finding| finding.severity);
    args.format.print(findings.as_slice(), write_findings)?;
    let is_problem = |finding: &&Finding| finding.severity == Severity::Problem;
    match findings.iter().filter(is_problem).count() {
        0 => Ok(()),
        1 => bail!("found 1 problem"),
        count => bail!("found {count} problems"),
    }
}

fn write_findings(out: &mut dyn Write, findings: &[Finding]) -> io::Result<()> {
    for finding in findings {
        let severity = match finding.severity {
            Severity::Ok => "ok",
            Severity::Warning => "warning",
            Severity::Problem => "PROBLEM",
        };
        writeln!(out, "{severity:<8} {}", finding.cause)?;
        if let Some(cure) = &finding.cure {
            writeln!(out, "  cure:  {cure}")?;
        }
    }
    Ok(())
}

pub fn config(ConfigCommand::Check { file, settings }: ConfigCommand) -> Result<()> {
    let checked = settings.config_file(file.clone());
    let config = settings.for_existing_node(file)?;
    serve::log_warnings();
    check_settings(&config)?;
    output::print(|out| match checked {
        Some(file) => writeln!(out, "{} is valid", file.display()),
        None => writeln!(out, "the settings are valid; no config file was named"),
    })
}
