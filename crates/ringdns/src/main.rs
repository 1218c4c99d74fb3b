//! The `ringdns` command: arguments and output.

mod client;
mod commands;
mod installed;
mod output;
mod remote;
mod variables;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use commands::{admin, import, keygen, keys, placement, records, serve, sim, status};

/// A leaderless DNS server that keeps working through network splits
#[derive(Parser)]
#[command(version, after_help = EXAMPLE)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLE: &str = "\
Example:
  ringdns serve &
  ringdns set web A 192.0.2.1
  dig @127.0.0.1 -p 5300 web.mesh.internal";

#[derive(Subcommand)]
enum Command {
    /// Make a new cluster key
    Keygen(keygen::Args),
    /// Rotate the cluster key of a running node
    #[command(subcommand, after_help = keys::STEPS)]
    Key(keys::Command),
    /// Make an administrator's key, which decides who may write
    #[command(subcommand)]
    Admin(admin::Command),
    /// Let a node write a name and all below it
    Grant(admin::GrantArgs),
    /// End a node's right to write, for good
    Revoke(admin::RevokeArgs),
    /// Show who may write
    Grants(admin::ListArgs),
    /// Run a node in the foreground
    Serve(Box<serve::Args>),
    /// Replace the records of one type at a name
    Set(records::PutArgs),
    /// Add records to a name
    Add(records::PutArgs),
    /// Remove a name, one of its types, or one value
    Remove(records::RemoveArgs),
    /// Add a record that is served only while it is healthy and this node is in reach
    Register(commands::live::RegisterArgs),
    /// End registrations of this node
    Deregister(commands::live::DeregisterArgs),
    /// Show this node's registrations and their health
    Registrations(commands::live::ListArgs),
    /// Show the nodes of the cluster, and which are in reach
    Members(commands::members::Args),
    /// Show the records at a name
    Get(records::GetArgs),
    /// Show the records of one zone, or of all
    List(records::ListArgs),
    /// Print a link that signs in to the node's dashboard
    Dashboard(status::Args),
    /// Serve an interactive demonstration of splits and merges, on simulated nodes
    Demo(commands::pages::DemoArgs),
    /// Print changes to records as they happen
    Watch(commands::watch::Args),
    /// Load zone files or hosts files, all or nothing
    Import(import::Args),
    /// Print a zone as a sorted zone file
    Export(records::ExportArgs),
    /// Show the node's place in the ring, and what it holds
    Status(status::Args),
    /// Show names at which concurrent writes could not all be served
    Conflicts(status::ConflictsArgs),
    /// Show the path that a lookup takes round the ring
    Trace(placement::TraceArgs),
    /// Hand the node's records over to other nodes, then stop it
    Leave(placement::Args),
    /// Declare that the names which no node in reach holds are lost for good
    AcceptLoss(placement::Args),
    /// Find out what is wrong with a node or its links, and what to do about it
    Doctor(Box<commands::doctor::Args>),
    /// Check a node's settings
    #[command(subcommand)]
    Config(Box<commands::doctor::ConfigCommand>),
    /// Save a node's records and keys to one file, whether or not it is running
    Backup(commands::backup::Args),
    /// Put a backup into a data folder
    Restore(commands::backup::RestoreArgs),
    /// Print the completion script for a shell
    Completions(commands::manual::CompletionsArgs),
    /// Print or write the manual pages
    Man(commands::manual::ManArgs),
    /// Run many nodes on a virtual network
    Sim(sim::Args),
}

fn main() -> ExitCode {
    let matches = variables::parse(Cli::command());
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let result = match cli.command {
        Command::Keygen(args) => keygen::run(&args),
        Command::Key(command) => keys::run(&command),
        Command::Admin(command) => admin::run(&command),
        Command::Grant(args) => admin::grant(&args),
        Command::Revoke(args) => admin::revoke(&args),
        Command::Grants(args) => admin::list(&args),
        Command::Serve(args) => serve::run(*args),
        Command::Set(args) => records::set(args),
        Command::Add(args) => records::add(args),
        Command::Remove(args) => records::remove(args),
        Command::Register(args) => commands::live::register(args),
        Command::Deregister(args) => commands::live::deregister(args),
        Command::Registrations(args) => commands::live::list(&args),
        Command::Members(args) => commands::members::run(&args),
        Command::Get(args) => records::get(args),
        Command::List(args) => records::list(args),
        Command::Dashboard(args) => commands::pages::dashboard(&args),
        Command::Demo(args) => commands::pages::demo(&args),
        Command::Watch(args) => commands::watch::run(&args),
        Command::Import(args) => import::run(&args),
        Command::Export(args) => records::export(args),
        Command::Status(args) => status::status(&args),
        Command::Conflicts(args) => status::conflicts(&args),
        Command::Trace(args) => placement::trace(args),
        Command::Leave(args) => placement::leave(&args),
        Command::AcceptLoss(args) => placement::accept_loss(&args),
        Command::Doctor(args) => commands::doctor::run(*args),
        Command::Config(command) => commands::doctor::config(*command),
        Command::Backup(args) => commands::backup::back_up(args),
        Command::Restore(args) => commands::backup::restore(args),
        Command::Completions(args) => commands::manual::completions(&args, Cli::command()),
        Command::Man(args) => commands::manual::man(&args, Cli::command()),
        Command::Sim(args) => sim::run(args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<output::ReaderGone>() => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {}", format!("{error:#}").trim_end());
            ExitCode::FAILURE
        }
    }
}
