//! `ringdns completions` and `ringdns man`, both made from the definition of the command line.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap_complete::Shell;

use crate::output;

#[derive(clap::Args)]
pub struct CompletionsArgs {
    shell: Shell,
}

#[derive(clap::Args)]
pub struct ManArgs {
    /// Write a page for each command into this folder [default: print the main page]
    #[arg(value_name = "DIR")]
    folder: Option<PathBuf>,
}

pub fn completions(args: &CompletionsArgs, mut cli: clap::Command) -> Result<()> {
    // The generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut cli, "ringdns", &mut script);
    output::print(|out| out.write_all(&script))
}

pub fn man(args: &ManArgs, cli: clap::Command) -> Result<()> {
    let cli = cli.disable_help_subcommand(true);
    let Some(folder) = &args.folder else {
        return output::print(|out| clap_mangen::Man::new(cli).render(out));
    };
    std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(cli, folder))
        .with_context(|| format!("cannot write to {}", folder.display()))
}
