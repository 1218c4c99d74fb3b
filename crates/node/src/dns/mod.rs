//! The DNS listeners.
//!
//! UDP has threads of its own, which answer from the current snapshot without a lock or an
//! allocation. TCP, and whatever has to wait for something, runs in tasks.

mod counters;
mod forward;
mod handler;
mod rate_limit;
mod service;
mod tcp;
mod udp;

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use arc_swap::ArcSwap;
use ringdns_dns::Snapshot;
pub use ringdns_dns::Transport;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

pub use self::counters::Counters;
use self::counters::SharedCounters;
pub use self::forward::ForwardConfig;
pub use self::handler::{ClientGone, Handler, Replies, Request};
use self::service::Service;
pub use crate::socket::ListenError;
use crate::socket::{Socket, Stack};

/// Tries at finding a port that is free for both UDP and TCP, when any port will do.
const FREE_PORT_TRIES: usize = 32;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DnsConfig {
    /// `[::]` takes IPv4 too, unless an IPv4 address with the same port is listed.
    pub listen: Vec<SocketAddr>,
    /// UDP workers for each address.
    pub threads: usize,
    /// UDP replies a second for each public /24 or /56; zero for no limit.
    pub rate_limit_per_second: u32,
    /// For each address. A further connection displaces the one that has been quiet longest.
    pub max_tcp_connections: usize,
    /// How long a client may take to send a whole message, or leave a reply unread.
    pub tcp_idle_timeout: Duration,
    pub forward: ForwardConfig,
}

impl Default for DnsConfig {
    fn default() -> Self {
        Self {
            listen: vec![(Ipv4Addr::LOCALHOST, 5300).into()],
            threads: thread::available_parallelism().map_or(1, usize::from),
            rate_limit_per_second: 200,
            max_tcp_connections: 256,
            tcp_idle_timeout: Duration::from_secs(10),
            forward: ForwardConfig::default(),
        }
    }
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
    /// Call this inside a tokio runtime. Without a handler, updates and transfers are refused.
    pub fn start(
        config: &DnsConfig,
        snapshot: Arc<ArcSwap<Snapshot>>,
        handler: Option<Arc<dyn Handler>>,
    ) -> Result<Self, ListenError> {
        let mut server = Self {
            local_addrs: Vec::new(),
            service: Arc::new(Service::new(config, snapshot, handler)),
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
        match tcp::bind(sockets[0].local_addr(), stack) {
            Err(error) if error.kind() == ErrorKind::AddrInUse && tries_left > 0 => {}
            listener => return Ok((sockets, listener?)),
        }
    }
}
