//! `ringdns serve`: flags, then `RINGDNS_*` variables, override the config file.

use std::io::{self, IsTerminal};
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;
use clap::builder::BoolishValueParser;
use ringdns_node::dns::{Clients, Upstream};
use ringdns_node::{Config, LogLevel, NodeName, Profile, Replicas, Seed, ZoneName};
use tracing_subscriber::filter::LevelFilter;

#[derive(clap::Args)]
pub struct Args {
    /// Where the node keeps its state; made if missing [default: ~/.local/share/ringdns]
    #[arg(long, env = "RINGDNS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// A zone to create if the cluster lacks it; repeatable [default: mesh.internal]
    #[arg(long, env = "RINGDNS_ZONE", value_name = "NAME", value_delimiter = ',')]
    zone: Vec<ZoneName>,
    /// The node publishes its addresses at LABEL.node.<first zone> [default: the host name]
    #[arg(long, env = "RINGDNS_NAME", value_name = "LABEL")]
    name: Option<NodeName>,
    /// Where to answer DNS, on UDP and TCP; repeatable [default: 127.0.0.1:5300]
    #[arg(
        long,
        env = "RINGDNS_DNS",
        value_name = "ADDR:PORT",
        value_delimiter = ','
    )]
    dns: Vec<SocketAddr>,
    /// Where to talk to other nodes, on UDP [default: every address, port 7653]
    #[arg(long, env = "RINGDNS_PEER", value_name = "ADDR:PORT")]
    peer: Option<SocketAddr>,
    /// Where to serve the API, the dashboard and /metrics [default: 127.0.0.1:8053, if that is free]
    #[arg(long, env = "RINGDNS_HTTP", value_name = "ADDR:PORT")]
    http: Option<SocketAddr>,
    /// A further host name under which --http is reached, as through a proxy; repeatable
    #[arg(long, env = "RINGDNS_HTTP_HOST", value_name = "NAME")]
    #[arg(value_delimiter = ',')]
    http_host: Vec<String>,
    /// A node of the cluster to join, retried while it is down; repeatable
    #[arg(
        long,
        env = "RINGDNS_JOIN",
        value_name = "HOST[:PORT]",
        value_delimiter = ','
    )]
    join: Vec<Seed>,
    /// The key that all nodes of the cluster share [default: one made in the data folder]
    #[arg(long, env = "RINGDNS_KEY_FILE", value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Accept only writes that this administrator's grants cover [default: accept all]
    #[arg(long, env = "RINGDNS_ADMIN_KEY", value_name = "PUBLIC", value_parser = super::admin::PublicKeyParser)]
    admin_key: Option<ringdns_core::AdminKey>,
    /// How many nodes hold each name: all, or from 1 to 8 [default: all]
    #[arg(long, env = "RINGDNS_REPLICAS", value_name = "all|N")]
    replicas: Option<Replicas>,
    /// The longest that a name held by other nodes is cached, if its TTL allows [default: 2]
    #[arg(long, env = "RINGDNS_LOOKUP_CACHE_SECONDS", value_name = "N")]
    lookup_cache_seconds: Option<u32>,
    /// How many threads answer DNS [default: one for each core]
    #[arg(long, env = "RINGDNS_THREADS", value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// TSIG keys that may update and transfer zones, as `tsig-keygen` writes them; repeatable
    #[arg(
        long,
        env = "RINGDNS_TSIG_KEY_FILE",
        value_name = "FILE",
        value_delimiter = ','
    )]
    tsig_key_file: Vec<PathBuf>,
    /// Never look for nodes on the local link, nor announce this one
    #[arg(long, env = "RINGDNS_NO_DISCOVERY", value_parser = BoolishValueParser::new())]
    #[arg(num_args = 0, default_missing_value = "true")]
    no_discovery: Option<bool>,
    /// An address to publish for this node; repeatable [default: those of the peer port]
    #[arg(
        long,
        env = "RINGDNS_ADVERTISE",
        value_name = "ADDR",
        value_delimiter = ','
    )]
    advertise: Vec<IpAddr>,
    /// Timing for ordinary links, or for slow and lossy ones; the same on all nodes [default: lan]
    #[arg(long, env = "RINGDNS_PROFILE", value_name = "lan|radio")]
    profile: Option<Profile>,
    /// A TOML file with the same settings; flags and variables override it
    #[arg(long, env = "RINGDNS_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// How much to log to standard error: off, error, warn, info or debug [default: info]
    #[arg(long, env = "RINGDNS_LOG", value_name = "LEVEL")]
    log: Option<LogLevel>,
    /// UDP replies a second for each public network; 0 for no limit [default: 200]
    #[arg(long, env = "RINGDNS_RATE_LIMIT", value_name = "N")]
    rate_limit: Option<u32>,
    /// Open DNS connections for each --dns address [default: 256]
    #[arg(long, env = "RINGDNS_MAX_TCP_CONNECTIONS", value_name = "N")]
    max_tcp_connections: Option<NonZeroUsize>,
    /// A resolver to ask about names in no served zone; repeatable [default: refuse them]
    #[arg(long, env = "RINGDNS_FORWARD", value_name = "ADDR[:PORT]")]
    #[arg(value_delimiter = ',')]
    forward: Vec<Upstream>,
    /// Clients whose queries are forwarded, besides this host's loopback; repeatable
    #[arg(long, env = "RINGDNS_FORWARD_ALLOW", value_name = "NETWORK")]
    #[arg(value_delimiter = ',')]
    forward_allow: Vec<Clients>,
    /// Memory for forwarded answers; 0 for no cache [default: 8]
    #[arg(long, env = "RINGDNS_FORWARD_CACHE_MIB", value_name = "N")]
    forward_cache_mib: Option<u16>,
    /// How long past its TTL an answer is served while no resolver answers [default: 259200]
    #[arg(long, env = "RINGDNS_FORWARD_STALE_SECONDS", value_name = "N")]
    forward_stale_seconds: Option<u32>,
}

pub fn run(args: Args) -> Result<()> {
    let config = args.into_config()?;
    start_log(config.log);
    ringdns_node::run(&config)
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
        let installed = || crate::installed::config_file().filter(|_| self.data.is_none());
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
        let mut config = file.unwrap_or_default();
        config.data = self.data.or(config.data);
        config.zone = given_or(self.zone, config.zone);
        config.name = self.name.or(config.name);
        config.dns = given_or(self.dns, config.dns);
        config.peer = self.peer.or(config.peer);
        config.http = self.http.or(config.http);
        config.http_host = given_or(self.http_host, config.http_host);
        config.join = given_or(self.join, config.join);
        config.key_file = self.key_file.or(config.key_file);
        config.admin_key = self.admin_key.or(config.admin_key);
        config.replicas = self.replicas.unwrap_or(config.replicas);
        config.lookup_cache_seconds =
            (self.lookup_cache_seconds).unwrap_or(config.lookup_cache_seconds);
        config.threads = self.threads.or(config.threads);
        config.tsig_key_file = given_or(self.tsig_key_file, config.tsig_key_file);
        config.no_discovery = self.no_discovery.unwrap_or(config.no_discovery);
        config.advertise = given_or(self.advertise, config.advertise);
        config.profile = self.profile.unwrap_or(config.profile);
        config.log = self.log.unwrap_or(config.log);
        config.rate_limit = self.rate_limit.or(config.rate_limit);
        config.max_tcp_connections = self.max_tcp_connections.or(config.max_tcp_connections);
        config.forward = given_or(self.forward, config.forward);
        config.forward_allow = given_or(self.forward_allow, config.forward_allow);
        config.forward_cache_mib = self.forward_cache_mib.or(config.forward_cache_mib);
        config.forward_stale_seconds = self.forward_stale_seconds.or(config.forward_stale_seconds);
        Ok(config)
    }
}

/// A repeatable flag replaces the file's list, and does not add to it.
fn given_or<T>(given: Vec<T>, from_file: Vec<T>) -> Vec<T> {
    if given.is_empty() { from_file } else { given }
}
