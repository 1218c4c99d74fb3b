//! `ringdns backup` and `ringdns restore`.

use std::fs::File;
use std::io::{self, BufReader, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use ringdns_node::backup::{self, Backup, RestoreOptions};

use crate::client::Client;
use crate::{installed, output};

#[derive(clap::Args)]
pub struct Args {
    /// A new file, which gets mode 0600; - for standard output
    file: PathBuf,
    /// The node's data folder [default: ~/.local/share/ringdns]
    #[arg(long, env = "RINGDNS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct RestoreArgs {
    /// A file from `ringdns backup`; - for standard input
    file: PathBuf,
    /// The folder to restore into; made if missing [default: ~/.local/share/ringdns]
    #[arg(long, env = "RINGDNS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// If the folder has a node's state, move that aside into a folder inside it
    #[arg(long)]
    force: bool,
    /// Leave the node's key out, to make a further node and not the same one again
    #[arg(long)]
    new_id: bool,
}

const NO_KEY: &str =
    "the backup has no cluster key, as the node has a --key-file; keep a copy of that file too";

fn is_standard_stream(file: &Path) -> bool {
    file.as_os_str() == "-"
}

pub fn back_up(args: Args) -> Result<()> {
    let is_piped = is_standard_stream(&args.file);
    ensure!(
        !is_piped || !io::stdout().is_terminal(),
        "a backup holds secret keys, and is not for a terminal; name a file"
    );
    let node = Client::local(args.data.clone());
    let archive = match node.is_running()? {
        true => node.request("GET", "/v1/backup", "application/x-tar", Vec::new())?,
        false => backup::pack_stopped(&installed::data_folder(args.data)?)?,
    };
    match is_piped {
        // Unlike a list, a backup is no success if its reader stops early.
        true => output::print(|out| out.write_all(&archive).map_err(io::Error::other))?,
        false => backup::save_new(&args.file, &archive)?,
    }
    let unsound = "the backup was written, but could not be verified";
    let backup = Backup::read(&archive[..]).context(unsound)?;
    let names = backup.verify().context(unsound)?;
    output::note(format_args!(
        "backed up {names} names and the node's secret keys"
    ));
    output::warn((!backup.has_cluster_key()).then_some(NO_KEY));
    Ok(())
}

pub fn restore(args: RestoreArgs) -> Result<()> {
    let read = || match is_standard_stream(&args.file) {
        true => Backup::read(io::stdin().lock()),
        false => Backup::read(BufReader::new(File::open(&args.file)?)),
    };
    let backup = read().with_context(|| format!("cannot restore {}", args.file.display()))?;
    let folder = installed::data_folder(args.data)?;
    let options = RestoreOptions {
        replace: args.force,
        new_id: args.new_id,
    };
    let (restored, notes) = backup.restore_with_notes(&folder, &options)?;
    let (names, folder) = (restored.names, folder.display());
    output::note(format_args!("restored {names} names into {folder}"));
    if let Some(aside) = restored.replaced {
        output::note(format_args!("its earlier state is in {}", aside.display()));
    }
    notes.iter().for_each(output::note);
    Ok(())
}
