//! The virtual network: time, packets, disks and timers, under the agent that the daemon runs.

mod addresses;
mod agenda;
mod commands;
mod disk;
mod driver;
mod host;
mod jobs;
mod links;
mod multicast;
mod observe;
mod operation;
mod packets;
mod probe;
#[cfg(test)]
mod procedures;
mod process;
mod queries;
mod radio;
mod ready_made;
mod requests;
mod restore;
mod rings;
mod verifier;

use std::sync::{Arc, Mutex};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_agent::{Keyring, SecretKey};
use ringdns_core::{Config, Node};

use agenda::{Agenda, Due};
pub use disk::Disk;
use disk::WritesById;
pub(crate) use disk::{DataFolder, DiskFaults};
pub use host::{Host, MAX_NODES_WITH_NODE_RECORDS};
pub(crate) use links::happens;
pub use links::{Links, Uplink};
pub use observe::{Fate, Happening, LogEntry, LogLevel, Packet, Tally, Totals};
pub(crate) use operation::Operation;
pub use probe::Branch;
pub(crate) use probe::{Bug, Notice, Probe};
pub use radio::{Radio, RadioSettings};
pub(crate) use requests::{Request, RequestNumber};

/// A machine's number. It stays the same through restarts, new keys and new addresses.
pub type HostIndex = usize;

type Tap = Arc<Mutex<dyn FnMut(&mut Packet) -> Fate + Send>>;

/// Real nodes, joined by wires that can fail in every way. No real packet is ever sent.
///
/// Add hosts and start them, then let time pass with [`step`](Self::step) or the `run_` methods.
/// Between calls, anything may be changed or looked at. A clone goes on just as the original would.
#[derive(Clone)]
pub struct Network {
    pub links: Links,
    /// Whether addresses given out from now on are IPv6.
    pub use_ipv6: bool,
    pub log_level: LogLevel,
    pub(crate) probe: Probe,
    /// Whether the nodes that start from now on publish a node record.
    pub(crate) has_node_records: bool,
    /// The one key in every host's `--key-file`.
    pub(crate) key_file: Arc<Keyring>,
    config: Config,
    now_ms: u64,
    rng: ChaCha8Rng,
    hosts: Vec<Host>,
    /// Who has each address that was ever given out.
    owners: Vec<Option<HostIndex>>,
    agenda: Agenda,
    writes_by_id: WritesById,
    /// The last number given to a request or a job.
    last_number: u64,
    /// The request that a synchronous call waits for, once it is acknowledged.
    acknowledged: Option<Request>,
    tap: Option<Tap>,
    captured: Vec<Packet>,
    totals: Totals,
    log: Vec<LogEntry>,
}

impl Network {
    /// An empty network. New hosts get a copy of `config`.
    pub fn new(seed: u64, mut config: Config) -> Self {
        config.verifier = Arc::new(verifier::SharedVerifier::default());
        // A generator of its own, so that the hosts' ids depend on the seed alone.
        let cluster_key = SecretKey(ChaCha8Rng::seed_from_u64(!seed).random());
        Self {
            links: Links::default(),
            use_ipv6: false,
            log_level: LogLevel::Off,
            probe: Probe::default(),
            has_node_records: true,
            key_file: Arc::new(Keyring::new(cluster_key)),
            config,
            now_ms: 0,
            rng: ChaCha8Rng::seed_from_u64(seed),
            hosts: Vec::new(),
            owners: Vec::new(),
            agenda: Agenda::default(),
            writes_by_id: WritesById::default(),
            last_number: 0,
            acknowledged: None,
            tap: None,
            captured: Vec::new(),
            totals: Totals::default(),
            log: Vec::new(),
        }
    }

    pub fn now_ms(&self) -> u64 {
        self.now_ms
    }

    pub fn round_ms(&self) -> u64 {
        self.config.round_ms.max(1)
    }

    pub(crate) fn rng(&mut self) -> &mut ChaCha8Rng {
        &mut self.rng
    }

    pub fn hosts(&self) -> &[Host] {
        &self.hosts
    }

    pub fn host(&self, host: HostIndex) -> &Host {
        &self.hosts[host]
    }

    pub fn host_mut(&mut self, host: HostIndex) -> &mut Host {
        &mut self.hosts[host]
    }

    /// The protocol core of a host's node.
    ///
    /// # Panics
    /// If the host is down.
    pub fn node(&self, host: HostIndex) -> &Node {
        let node = self.hosts[host].node();
        node.unwrap_or_else(|| panic!("host {host} is down"))
    }

    pub fn running(&self) -> Vec<HostIndex> {
        let hosts = 0..self.hosts.len();
        hosts.filter(|&host| self.is_running(host)).collect()
    }

    pub fn is_running(&self, host: HostIndex) -> bool {
        self.hosts[host].process.is_some()
    }

    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    /// Also resets each host's own tally.
    pub fn reset_totals(&mut self) {
        self.totals = Totals::default();
        for host in &mut self.hosts {
            host.sent = Tally::default();
        }
    }

    /// What has happened since the last call, as far as `log_level` asks.
    pub fn take_log(&mut self) -> Vec<LogEntry> {
        std::mem::take(&mut self.log)
    }

    /// From now on, reach follows the radio graph. A later call changes the settings.
    pub fn set_radio(&mut self, settings: RadioSettings) {
        match &mut self.links.radio {
            Some(radio) => radio.retune(settings),
            None => {
                self.links.radio = Some(Radio::new(settings));
                self.move_radios();
            }
        }
    }

    /// Handles the next packet, timer or end of a disk operation, if one is due by `limit_ms`.
    pub fn step(&mut self, limit_ms: u64) -> bool {
        let Some((at_ms, due)) = self.agenda.pop_until(limit_ms) else {
            return false;
        };
        self.now_ms = at_ms;
        match due {
            Due::Arrival(packet, key) => self.receive(&packet, key),
            Due::Beacon(beacon) => self.receive_beacon(&beacon),
            Due::Timer(host) => self.fire_timer(host),
            Due::Job(host, number) => self.end_job(host, number),
            Due::RadioMove => self.move_radios(),
        }
        true
    }

    pub fn run_for(&mut self, duration_ms: u64) {
        let end_ms = self.now_ms + duration_ms;
        while self.step(end_ms) {}
        self.now_ms = end_ms;
    }

    pub fn run_rounds(&mut self, rounds: u64) {
        self.run_for(rounds * self.round_ms());
    }

    /// Runs whole rounds until `is_done`. Returns how many, or `None` if the limit is not enough.
    pub fn run_until(
        &mut self,
        limit_rounds: u64,
        mut is_done: impl FnMut(&mut Self) -> bool,
    ) -> Option<u64> {
        for rounds in 0..limit_rounds {
            if is_done(self) {
                return Some(rounds);
            }
            self.run_rounds(1);
        }
        is_done(self).then_some(limit_rounds)
    }

    fn move_radios(&mut self) {
        let is_running = Vec::from_iter(self.hosts.iter().map(|host| host.process.is_some()));
        if let Some(radio) = &mut self.links.radio {
            radio.advance(&is_running, &mut self.rng);
            let next_ms = self.now_ms + radio::MOVE_GAP_MS;
            self.agenda.add(next_ms, Due::RadioMove);
        }
    }

    fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    fn note(&mut self, host: HostIndex, what: Happening) {
        let at_ms = self.now_ms;
        self.log.push(LogEntry { at_ms, host, what });
    }
}
