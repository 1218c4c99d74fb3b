//! The DNS listeners, and the forwarding, updates and zone transfers behind them.
//!
//! UDP has threads of its own, which answer from the current snapshot without a lock or an
//! allocation. TCP, and whatever has to wait for something, runs in tasks.

mod access;
mod counters;
mod dispatch;
mod follow;
mod forward;
mod framing;
mod handler;
mod notify;
mod rate_limit;
mod remote;
mod service;
mod source;
mod tcp;
mod transfer;
mod udp;
mod update;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::bail;
use arc_swap::ArcSwap;
use ringdns_dns::Snapshot;
pub use ringdns_dns::Transport;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

pub use self::counters::Counters;
use self::counters::SharedCounters;
pub(crate) use self::dispatch::Dispatcher;
pub use self::forward::ForwardConfig;
pub use self::handler::{ClientGone, Handler, Replies, Request};
pub(crate) use self::service::Service;
pub(crate) use self::source::Source;
pub use crate::config::{Clients, Upstream};
use crate::config::{Config, DEFAULT_MAX_TCP_CONNECTIONS, DEFAULT_RATE_LIMIT};
pub use crate::sys::socket::ListenError;
use crate::sys::socket::{Socket, Stack};

/// Tries at finding a port that is free for both UDP and TCP, when any port will do.
const FREE_PORT_TRIES: usize = 32;

/// The settings of the listeners.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DnsConfig {
    /// `[::]` takes IPv4 too, unless an IPv4 address with the same port is listed.
    pub listen: Vec<SocketAddr>,
    /// UDP workers for each address.
    pub threads: usize,
    /// UDP replies a second for each public /24 or /56; zero for no limit.
    pub rate_limit_per_second: u32,
    /// Open connections for each address. One more displaces the one that has been quiet longest.
    pub max_tcp_connections: usize,
    /// How long a client may take to send a whole message, or leave a reply unread.
    pub tcp_idle_timeout: Duration,
    pub forward: ForwardConfig,
}

impl Default for DnsConfig {
    fn default() -> Self {
        Self {
            listen: Config::default().dns,
            threads: thread::available_parallelism().map_or(1, usize::from),
            rate_limit_per_second: DEFAULT_RATE_LIMIT,
            max_tcp_connections: DEFAULT_MAX_TCP_CONNECTIONS,
            tcp_idle_timeout: Duration::from_secs(10),
            forward: ForwardConfig::default(),
        }
    }
}

impl DnsConfig {
    /// The defaults, but for what the operator has set.
    pub(crate) fn from_settings(settings: &Config) -> anyhow::Result<Self> {
        let mut config = Self {
            listen: settings.dns.clone(),
            ..Self::default()
        };
        let or = |given: Option<NonZeroUsize>, default| given.map_or(default, NonZeroUsize::get);
        config.threads = or(settings.threads, config.threads);
        config.max_tcp_connections = or(settings.max_tcp_connections, config.max_tcp_connections);
        config.rate_limit_per_second = settings.rate_limit.unwrap_or(config.rate_limit_per_second);

        let forward = &mut config.forward;
        forward.upstreams = settings.forward.iter().map(|upstream| upstream.0).collect();
        let allowed = settings.forward_allow.iter().map(|clients| clients.0);
        forward.allowed_clients.extend(allowed);
        if let Some(mib) = settings.forward_cache_mib {
            forward.cache_bytes = usize::from(mib).saturating_mul(1 << 20);
        }
        if let Some(seconds) = settings.forward_stale_seconds {
            forward.max_stale = Duration::from_secs(seconds.into());
        }
        let is_this_node =
            |upstream: &&SocketAddr| settings.dns.iter().any(|own| hears(own, upstream));
        if let Some(upstream) = forward.upstreams.iter().find(is_this_node) {
            bail!("`forward` names {upstream}, which is this node: name another resolver");
        }
        Ok(config)
    }
}

/// Whether what is sent to `destination` is sure to reach a listener on `own`.
fn hears(own: &SocketAddr, destination: &SocketAddr) -> bool {
    let covers_loopback = own.ip().is_unspecified() && (own.is_ipv6() || destination.is_ipv4());
    own.port() == destination.port()
        && (own.ip() == destination.ip() || (covers_loopback && destination.ip().is_loopback()))
}

/// Running listeners. Dropping this stops them.
pub struct DnsServer {
    local_addrs: Vec<SocketAddr>,
    service: Arc<Service>,
    workers: Vec<Worker>,
    acceptors: JoinSet<()>,
}

struct Worker {
    socket: Arc<Socket>,
    counters: Arc<SharedCounters>,
    thread: thread::JoinHandle<()>,
}

impl DnsServer {
    /// Starts the listeners, inside a tokio runtime. Without a handler, updates and transfers are
    /// refused.
    pub fn start(
        config: &DnsConfig,
        snapshot: Arc<ArcSwap<Snapshot>>,
        handler: Option<Arc<dyn Handler>>,
    ) -> Result<Self, ListenError> {
        Self::serve(
            config,
            Service::new(config, Source::Snapshots(snapshot), handler),
        )
    }

    pub(crate) fn serve(config: &DnsConfig, service: Service) -> Result<Self, ListenError> {
        let mut server = Self {
            local_addrs: Vec::new(),
            service: Arc::new(service),
            workers: Vec::new(),
            acceptors: JoinSet::new(),
        };
        for &addr in &config.listen {
            server
                .listen(config, addr)
                .map_err(|cause| ListenError::new("DNS", addr, cause))?;
        }
        Ok(server)
    }

    /// The addresses in the order configured, with the ports that were given for port 0.
    pub fn local_addrs(&self) -> &[SocketAddr] {
        &self.local_addrs
    }

    pub fn counters(&self) -> Counters {
        let of_workers = self.workers.iter().map(|worker| &*worker.counters);
        Counters::sum(of_workers.chain([&self.service.counters]))
    }

    fn listen(&mut self, config: &DnsConfig, addr: SocketAddr) -> io::Result<()> {
        let (sockets, listener) = bind(config, addr)?;
        self.local_addrs.push(sockets[0].local_addr());
        let acceptor = tcp::accept(listener, self.service.clone(), config.into());
        self.acceptors.spawn(acceptor);
        for socket in sockets.into_iter().map(Arc::new) {
            let counters = Arc::<SharedCounters>::default();
            let worker = udp::Worker::new(socket.clone(), self.service.clone(), counters.clone());
            let thread = thread::Builder::new()
                .name("dns-udp".into())
                .spawn(|| worker.run())?;
            self.workers.push(Worker {
                socket,
                counters,
                thread,
            });
        }
        Ok(())
    }
}

impl Drop for DnsServer {
    fn drop(&mut self) {
        self.workers.iter().for_each(|worker| worker.socket.stop());
        for worker in self.workers.drain(..) {
            // A worker's panic has been reported where it happened.
            let _ = worker.thread.join();
        }
    }
}

fn bind(config: &DnsConfig, addr: SocketAddr) -> io::Result<(Vec<Socket>, TcpListener)> {
    let takes_ipv4 = |other: &SocketAddr| other.is_ipv4() && other.port() == addr.port();
    let stack = match config.listen.iter().any(takes_ipv4) {
        true => Stack::Single,
        false => Stack::Dual,
    };
    let mut tries_left = if addr.port() == 0 { FREE_PORT_TRIES } else { 1 };
    loop {
        let sockets = Socket::bind_group(addr, stack, config.threads)?;
        tries_left -= 1;
        match crate::sys::socket::listen(sockets[0].local_addr(), stack) {
            Err(error) if error.kind() == ErrorKind::AddrInUse && tries_left > 0 => {}
            listener => return Ok((sockets, listener?)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from_toml(text: &str) -> anyhow::Result<DnsConfig> {
        DnsConfig::from_settings(&toml::from_str(text)?)
    }

    #[test]
    fn settings_reach_the_listeners() {
        assert_eq!(from_toml("").unwrap(), DnsConfig::default());
        let config = from_toml(
            "rate-limit = 0\nmax-tcp-connections = 9\nforward = ['192.0.2.1', '[::1]:54']\n\
             forward-allow = '10.1.2.3'\nforward-cache-mib = 2\nforward-stale-seconds = 7",
        );
        let config = config.unwrap();
        assert_eq!(
            (config.rate_limit_per_second, config.max_tcp_connections),
            (0, 9)
        );
        let expected = ForwardConfig {
            upstreams: ["192.0.2.1:53", "[::1]:54"]
                .map(|it| it.parse().unwrap())
                .into(),
            allowed_clients: ["127.0.0.0/8", "::1/128", "10.1.2.3/32"]
                .map(|it| it.parse().unwrap())
                .into(),
            cache_bytes: 2 << 20,
            max_stale: Duration::from_secs(7),
        };
        assert_eq!(config.forward, expected);
    }

    #[test]
    fn bad_forwarding_settings_are_named() {
        for (text, cause) in [
            ("forward = 'resolver.example'", "not a resolver's address"),
            (
                "forward-allow = '10.0.0.0/33'",
                "not an address or a network",
            ),
            ("forward = '127.0.0.1:5300'", "is this node"),
            ("dns = '[::]:53'\nforward = '127.0.0.53'", "is this node"),
        ] {
            let error = from_toml(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
