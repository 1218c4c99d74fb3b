//! `ringdns serve`: flags, then `RINGDNS_*` variables, override the config file.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::Result;
use ringdns_node::LogLevel;
use ringdns_node::internal::{Config, Flags};
use tracing_subscriber::filter::LevelFilter;

#[derive(clap::Args)]
pub struct Args {
    /// A TOML file with the same settings; flags and variables override it
    #[arg(long, env = "RINGDNS_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags,
}

pub fn run(args: Args) -> Result<()> {
    let config = args.into_config()?;
    start_log(config.log);
    ringdns_node::internal::run(&config)
}

pub fn log_warnings() {
    start_log(LogLevel(LevelFilter::WARN));
}

fn start_log(level: LogLevel) {
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
        .with_max_level(level.0)
        .with_target(false)
        // Reporting that a log line could not be written would panic on a full disk.
        .log_internal_errors(false)
        .init();
}

impl Args {
    /// The file that was named; or the package's, if nothing points to another node.
    pub fn config_file(&self, named: Option<PathBuf>) -> Option<PathBuf> {
        let has_data = self.flags.over(Config::default()).data.is_some();
        let installed = || crate::installed::config_file().filter(|_| !has_data);
        named.or_else(|| self.config.clone()).or_else(installed)
    }

    /// The settings, for a command that looks at a node and does not start it.
    pub fn for_existing_node(mut self, file: Option<PathBuf>) -> Result<Config> {
        self.config = self.config_file(file);
        let mut config = self.into_config()?;
        config.data = Some(crate::installed::data_folder(config.data)?);
        Ok(config)
    }

    fn into_config(self) -> Result<Config> {
        let file = self.config.as_deref().map(Config::load).transpose()?;
        Ok(self.flags.over(file.unwrap_or_default()))
    }
}
