//! `ringdns config check`: all that can be known of a node's settings without starting it.

use std::net::SocketAddr;

use anyhow::{Result, bail};

use crate::config::{Config, DEFAULT_PEER};
use crate::dns::{Dispatcher, DnsConfig};
use crate::storage::folder::load_key_file;

/// Checks the settings and the files that they name. Opens no port, and changes nothing.
pub fn check_settings(config: &Config) -> Result<()> {
    config.check()?;
    crate::registry::configured(config)?;
    DnsConfig::from_settings(config)?;
    Dispatcher::check(config)?;
    config.key_file.as_deref().map(load_key_file).transpose()?;
    let peer = config.peer.unwrap_or(DEFAULT_PEER);
    let others = [("peer", Some(peer)), ("http", config.http)];
    for (index, dns) in config.dns.iter().enumerate() {
        let earlier = config.dns[..index].iter().map(|dns| ("dns", Some(*dns)));
        for (key, other) in earlier.chain(others) {
            if let Some(other) = other.filter(|other| collide(*dns, *other)) {
                bail!("`dns` {dns} and `{key}` {other} need the same port: change one of them");
            }
        }
    }
    Ok(())
}

/// Whether two addresses need the same port. Whether `[::]` takes IPv4 too depends on the rest of
/// the list, so only a start finds that case.
fn collide(a: SocketAddr, b: SocketAddr) -> bool {
    let has_wildcard = a.ip().is_unspecified() || b.ip().is_unspecified();
    let share_address = a == b || (has_wildcard && a.is_ipv4() == b.is_ipv4());
    a.port() != 0 && a.port() == b.port() && share_address
}
