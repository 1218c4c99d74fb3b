//! `ringdns keygen`.

use std::path::PathBuf;

use anyhow::Result;
use ringdns_node::Secret;

use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// A new file, which gets mode 0600 [default: standard output]
    file: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let key = Secret::generate();
    match &args.file {
        Some(file) if file.as_os_str() != "-" => key.save_new(file),
        _ => output::print(|out| out.write_all(key.reveal().as_bytes())),
    }
}
