//! Calling another DNS server, as a follower and a notifier do.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use crate::config::Config;
use crate::sys::random;

const MAX_RETRY_PAUSE: Duration = Duration::from_secs(60);

/// Another server, and the address to call it from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Route {
    pub(super) server: SocketAddr,
    pub(super) source: SocketAddr,
}

impl Route {
    /// Picks the source address for calls to `server`. Servers know each other by address, so it is
    /// the one that this node answers DNS on, if just one of those fits.
    pub(super) fn to(server: SocketAddr, config: &Config) -> Self {
        let class = |ip: IpAddr| (ip.is_ipv4(), ip.is_loopback());
        let mut fitting = config
            .dns
            .iter()
            .filter(|own| class(own.ip()) == class(server.ip()));
        let mut source = match (fitting.next(), fitting.next(), server) {
            (Some(only), None, _) => *only,
            (.., SocketAddr::V4(_)) => (Ipv4Addr::UNSPECIFIED, 0).into(),
            (.., SocketAddr::V6(_)) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        };
        source.set_port(0);
        Self { server, source }
    }
}

/// Exponential backoff while another server keeps failing. Each new cause is logged once.
#[derive(Default)]
pub(super) struct Backoff {
    pause: Duration,
    last_failure: String,
}

impl Backoff {
    pub(super) fn after(&mut self, failure: String) -> Duration {
        if failure != self.last_failure {
            tracing::warn!("{failure}; trying again until it works");
            self.last_failure = failure;
        }
        self.pause = (self.pause * 2).clamp(Duration::from_secs(1), MAX_RETRY_PAUSE);
        self.pause
    }
}

/// A random id for a DNS message.
pub(super) fn message_id() -> u16 {
    u16::from_ne_bytes(random())
}
