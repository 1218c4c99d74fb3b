//! Seeds, and the thread that keeps looking their names up.

use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use crate::config::Seed;
use crate::sys::socket::canonical;

const LOOKUP_INTERVAL: Duration = Duration::from_secs(30);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const MAX_ADDRESSES_PER_NAME: usize = 16;

/// The last addresses that each seed had. A name that stops resolving keeps them, because the
/// resolver may well be on the far side of a split.
pub(crate) struct Seeds(Vec<Entry>);

struct Entry {
    seed: Seed,
    addresses: Vec<SocketAddr>,
    failing: bool,
}

impl Seeds {
    pub(crate) fn new(seeds: &[Seed]) -> Self {
        let entry = |seed: &Seed| Entry {
            seed: seed.clone(),
            addresses: match seed {
                Seed::Address(address) => vec![canonical(*address)],
                Seed::Host(..) => Vec::new(),
            },
            failing: false,
        };
        Self(seeds.iter().map(entry).collect())
    }

    fn addresses(&self) -> Vec<SocketAddr> {
        let all = self.0.iter().flat_map(|entry| &entry.addresses);
        let mut addresses: Vec<_> = all.copied().collect();
        addresses.sort();
        addresses.dedup();
        addresses
    }

    /// Calls `report` with all addresses now and on each change, until it returns false.
    /// A lookup can block for many seconds, so this needs a thread of its own.
    pub(crate) fn follow(mut self, mut report: impl FnMut(Vec<SocketAddr>) -> bool) {
        let is_host = |entry: &Entry| matches!(entry.seed, Seed::Host(..));
        let mut going = report(self.addresses()) && self.0.iter().any(is_host);
        let mut retry = FIRST_RETRY;
        while going {
            for index in 0..self.0.len() {
                if self.0[index].look_up(|host, port| Ok((host, port).to_socket_addrs()?.collect()))
                {
                    going &= report(self.addresses());
                }
            }
            let failing = self.0.iter().any(|entry| entry.failing);
            std::thread::sleep(if failing { retry } else { LOOKUP_INTERVAL });
            retry = if failing {
                LOOKUP_INTERVAL.min(retry * 2)
            } else {
                FIRST_RETRY
            };
        }
    }
}

impl Entry {
    /// Returns whether the addresses changed.
    fn look_up(&mut self, resolve: impl Fn(&str, u16) -> std::io::Result<Vec<SocketAddr>>) -> bool {
        let Seed::Host(host, port) = &self.seed else {
            return false;
        };
        match resolve(host, *port) {
            Ok(found) => {
                let mut found: Vec<_> = found.into_iter().map(canonical).collect();
                found.sort();
                found.truncate(MAX_ADDRESSES_PER_NAME);
                self.failing = false;
                std::mem::replace(&mut self.addresses, found) != self.addresses
            }
            Err(error) => {
                if !std::mem::replace(&mut self.failing, true) {
                    tracing::warn!(
                        "cannot look up the seed {}, will keep trying: {error}",
                        self.seed
                    );
                }
                false
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_follows_its_address_and_keeps_it_through_a_failure() {
        let mut seeds = Seeds::new(&["seed".parse().unwrap()]);
        let mut look_up = |answer: Option<&str>| {
            let changed = seeds.0[0].look_up(|_, port| match answer {
                Some(ip) => Ok(vec![SocketAddr::new(ip.parse().unwrap(), port)]),
                None => Err(std::io::Error::other("no resolver")),
            });
            (changed, format!("{:?}", seeds.addresses()))
        };
        assert_eq!(look_up(Some("10.0.0.1")), (true, "[10.0.0.1:7653]".into()));
        assert_eq!(look_up(None), (false, "[10.0.0.1:7653]".into()));
        assert!(!look_up(Some("::ffff:10.0.0.1")).0);
        assert_eq!(look_up(Some("10.0.0.2")), (true, "[10.0.0.2:7653]".into()));
    }
}
