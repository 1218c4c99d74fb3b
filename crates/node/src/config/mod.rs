//! A node's settings. `settings.rs` declares each one; the flags, the variables, the config file's
//! keys, the help and the reference all follow from that.

mod declare;
mod file;
mod flags;
mod forward;
mod list;
#[cfg(test)]
mod reference;
pub(crate) mod sections;
mod seed;
mod settings;
mod types;
mod value;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::{Result, bail};

pub use flags::Flags;
pub use forward::{Clients, Upstream};
pub use seed::Seed;
pub use settings::Config;
pub use types::{LogLevel, NodeName, Profile, Replicas, TsigClock, ZoneName};

pub(crate) const DEFAULT_PEER_PORT: u16 = 7653;
pub(crate) const DEFAULT_PEER: SocketAddr =
    SocketAddr::new(IpAddr::V6(Ipv6Addr::UNSPECIFIED), DEFAULT_PEER_PORT);
pub(crate) const DEFAULT_HTTP: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8053);
pub(crate) const DEFAULT_RATE_LIMIT: u32 = 200;
pub(crate) const DEFAULT_MAX_TCP_CONNECTIONS: usize = 256;
pub(crate) const DEFAULT_FORWARD_CACHE_MIB: usize = 8;
pub(crate) const DEFAULT_FORWARD_STALE_SECONDS: u64 = 3 * 24 * 3600;
const MAX_THREADS: usize = 1024;

impl Config {
    /// Refuses settings that are well formed, but out of range or at odds with each other.
    pub(crate) fn check(&self) -> Result<()> {
        if self.zone.is_empty() {
            bail!("`zone` is empty: name at least one zone");
        }
        if self.dns.is_empty() {
            bail!("`dns` is empty: give at least one address to answer on");
        }
        let is_paired = !self.follow.is_empty() || !self.notify.is_empty();
        if is_paired && self.replicas != Replicas::All {
            bail!(
                "[[follow]] and [[notify]] deal in whole zones, so they need `replicas = \"all\"`"
            );
        }
        if let Some(threads) = self.threads.filter(|threads| threads.get() > MAX_THREADS) {
            bail!("`threads` is {threads}, and may be at most {MAX_THREADS}");
        }
        Ok(())
    }
}
