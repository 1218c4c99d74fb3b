//! `ringdns key`: rotating the cluster key of a running node.

use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use ringdns_node::Secret;
use ringdns_node::api::{AddKey, KeyStatus, RetireKeys};

use crate::client::Client;
use crate::output::{self, Format};

pub const STEPS: &str = "\
To rotate the key:
  ringdns keygen new.key      once; copy the file to every node that stays
  ringdns key add new.key     on each node, in any order
  ringdns key retire          on each node, once the others have the new key";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show the node's keys, and the peers that have not shown the newest
    List(Target),
    /// Make a key the node's newest; the older ones go on working
    Add {
        /// A file from `ringdns keygen`
        file: PathBuf,
        #[command(flatten)]
        target: Target,
    },
    /// Drop every key but the newest
    Retire {
        /// Even if some peers have not shown the newest key, which shuts them out
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(clap::Args)]
pub struct Target {
    /// The node's data folder [default: ~/.local/share/ringdns]
    #[arg(long, env = "RINGDNS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

pub fn run(command: &Command) -> Result<()> {
    let (Command::List(target) | Command::Add { target, .. } | Command::Retire { target, .. }) =
        command;
    let node = Client::local(target.data.clone());
    let keys: KeyStatus = match command {
        Command::List(_) => node.get("/v1/keys")?,
        Command::Add { file, .. } => {
            let secret = Secret::load(file, "Make one with `ringdns keygen`.")?.reveal();
            warn_if_exposed(file);
            node.post("/v1/keys", &AddKey { secret })?
        }
        Command::Retire { force, .. } => {
            node.post("/v1/keys/retire", &RetireKeys { force: *force })?
        }
    };
    target.format.print(&keys, write_keys)
}

/// Prints the ids of the keys, here and in `ringdns status`.
pub fn write_keys(out: &mut dyn Write, keys: &KeyStatus) -> io::Result<()> {
    writeln!(out, "key          {}", keys.newest)?;
    for old in &keys.old {
        writeln!(out, "old key      {old}")?;
    }
    for peer in &keys.behind {
        match &peer.key {
            Some(key) => writeln!(out, "behind       {} last used {key}", peer.address)?,
            None => writeln!(out, "behind       {} does not answer", peer.address)?,
        }
    }
    Ok(())
}

pub fn warn_if_exposed(file: &Path) {
    let mode = file.metadata().map(|file| file.permissions().mode());
    if mode.is_ok_and(|mode| mode & 0o007 != 0) {
        let file = file.display();
        output::note(format_args!(
            "other users can open the key in {file}: run `chmod 600 {file}`"
        ));
    }
}
