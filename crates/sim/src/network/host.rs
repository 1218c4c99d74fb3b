//! One machine, and its life: starts, crashes, and what it is given at a start.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use rand::RngExt;
use ringdns_agent::{Agent, Check, Keyring, Past, Settings, Stored};
use ringdns_core::{AdminKey, Config, Contact, Identity, Node, NodeId, Replica, Write};

use super::addresses::{ANY_ADDRESS, channel_of, interface_address};
use super::disk::{DataFolder, Disk, DiskFaults, Files};
use super::process::Process;
use super::{HostIndex, Network, Notice, Request, Tally};
use crate::records;

/// What a right wall clock shows when a run starts: the first moment of 2026.
const EPOCH_MS: u64 = 1_767_225_600_000;

/// Once more hosts than this are added together, nodes start without node records.
///
/// With them, every full replica fetches most nodes' attestations after a split, and every
/// sharded node keeps an address book. A run then takes time in proportion to n squared.
pub const MAX_NODES_WITH_NODE_RECORDS: usize = 1024;

/// A machine. While it is up, it runs one node.
#[derive(Debug, Clone)]
pub struct Host {
    /// Read at each start.
    pub config: Config,
    /// Read at each start.
    pub disk: Disk,
    /// What the disk is loaded into at each start. It carries the administrator's key, if any.
    pub blank: Replica,
    /// How far its wall clock is ahead.
    pub clock_error_ms: i64,
    pub(crate) disk_faults: DiskFaults,
    /// Hosts on one LAN hear each other's beacons.
    pub(crate) lan: Option<usize>,
    pub(super) files: Files,
    pub(super) failing_checks: BTreeSet<Check>,
    /// Whether its node record and live records are written by hand, and not by its node.
    pub(super) has_manual_records: bool,
    /// Whether its node name has ever been withdrawn or orphaned. Another node may then have it.
    pub(crate) has_given_up_name: bool,
    pub(super) identity: Identity,
    pub(super) addr: SocketAddr,
    pub(super) seeds: Vec<SocketAddr>,
    pub(super) process: Option<Box<Process>>,
    pub(super) uplink_busy_until_us: u64,
    pub(super) sent: Tally,
}

impl Host {
    /// Its node's protocol core. `None` while it is down.
    pub fn node(&self) -> Option<&Node> {
        self.agent().map(Agent::core)
    }

    pub(crate) fn agent(&self) -> Option<&Agent<Request>> {
        self.process.as_ref().map(|process| &process.agent)
    }

    /// That of the running node, or of the last one that ran.
    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn id(&self) -> NodeId {
        self.identity.id()
    }

    pub fn addr(&self) -> SocketAddr {
        self.addr
    }

    pub fn contact(&self) -> Contact {
        let (id, addr) = (self.id(), self.addr);
        Contact { id, addr }
    }

    pub fn seeds(&self) -> &[SocketAddr] {
        &self.seeds
    }

    pub fn sent(&self) -> Tally {
        self.sent
    }

    /// Its `--admin-key`.
    pub(crate) fn admin_key(&self) -> Option<AdminKey> {
        self.blank.policy().map(|policy| policy.admin_key())
    }

    pub(crate) fn copy_folder(&self) -> DataFolder {
        DataFolder(self.disk.clone(), self.files.clone())
    }

    /// Replaces the data folder. The host must be down.
    pub(crate) fn restore_folder(&mut self, folder: DataFolder) {
        debug_assert!(self.process.is_none(), "a node is using the folder");
        DataFolder(self.disk, self.files) = folder;
    }
}

impl Network {
    /// Adds machines with blank disks, numbered in the order of their ids. They are not started.
    ///
    /// After a call for more than 1,024 hosts, nodes start without node records.
    pub fn add_hosts(&mut self, count: usize) -> Vec<HostIndex> {
        self.expect_hosts(count);
        let draw = |_| {
            let secret = self.rng.random();
            (secret, Identity::new(&secret, self.rng.random()))
        };
        let mut keys: Vec<([u8; 32], Identity)> = (0..count).map(draw).collect();
        keys.sort_by_key(|(_, identity)| identity.id());
        let first = self.hosts.len();
        self.hosts.reserve(count);
        for (secret, identity) in keys {
            let addr = self.assign_address(self.hosts.len());
            self.hosts.push(Host {
                config: self.config.clone(),
                disk: Disk::blank(secret),
                blank: Replica::new(),
                clock_error_ms: 0,
                disk_faults: DiskFaults::default(),
                lan: None,
                files: Files::default(),
                failing_checks: BTreeSet::new(),
                has_manual_records: false,
                has_given_up_name: false,
                identity,
                addr,
                seeds: Vec::new(),
                process: None,
                uplink_busy_until_us: 0,
                sent: Tally::default(),
            });
        }
        (first..self.hosts.len()).collect()
    }

    /// Turns node records off if so many hosts are about to be added that they would cost too much.
    pub(crate) fn expect_hosts(&mut self, count: usize) {
        self.has_node_records &= count <= MAX_NODES_WITH_NODE_RECORDS;
    }

    /// Adds and starts a machine that knows only its seeds.
    pub fn join(&mut self, seeds: &[HostIndex]) -> HostIndex {
        let host = self.add_hosts(1)[0];
        self.set_seeds(host, seeds);
        self.start(host);
        host
    }

    /// Starts a node from what its disk holds. One that is running is crashed first.
    ///
    /// It starts as a daemon with the default settings does: it serves `mesh.internal`, publishes
    /// its address at `host-N.node` in that zone, and sends discovery beacons.
    pub fn start(&mut self, host: HostIndex) {
        let incarnation = self.rng.random();
        self.start_as(host, incarnation);
    }

    pub(crate) fn start_as(&mut self, host: HostIndex, incarnation: u64) {
        self.crash(host);
        let machine = &mut self.hosts[host];
        machine.identity = Identity::new(&machine.disk.secret, incarnation);
        let writes = machine.disk.writes.iter().cloned().collect();
        let replica = machine.blank.clone();
        self.boot(host, replica, writes);
        self.offer_seeds(host);
    }

    /// Starts a process that loads `writes` into `replica`. The caller must drain it.
    pub(super) fn boot(&mut self, host: HostIndex, replica: Replica, writes: Vec<Write>) {
        let machine = &self.hosts[host];
        let settings = Settings {
            protocol: machine.config.clone(),
            zones: vec![records::zone()],
            node_name: self.has_node_records.then(|| records::node_name(host)),
            peer: ANY_ADDRESS,
            advertise: Vec::new(),
            addresses: vec![interface_address(machine.addr)],
            registrations: Vec::new(),
            has_seeds: !machine.seeds.is_empty(),
            keeps_superseded: false,
        };
        let stored = Stored {
            identity: machine.identity.clone(),
            keyring: self.stored_keyring(host),
            replica,
            writes,
            contacts: machine.disk.contacts.clone(),
            coverage: machine.disk.knowledge.clone(),
            address_book: machine.disk.address_book.clone(),
            registrations: machine.files.registrations.to_vec(),
            past: Past {
                history: machine.files.history.clone(),
                filed_keys: (machine.files.keyring.as_deref().into_iter())
                    .flat_map(Keyring::known)
                    .collect(),
                from_backup: machine.files.from_backup.clone(),
            },
        };
        let (mut agent, first) = Agent::new(settings, stored, self.rng.random());
        agent.open_channel(0, channel_of(machine.addr));
        if machine.has_manual_records {
            agent.stop_reconciling();
        }
        let replica = || first.replica().clone();
        self.probe.notice(|| Notice::Published(host, replica()));
        let process = Process::new(agent, first, machine.config.replicas, self.now_ms);
        self.hosts[host].process = Some(Box::new(process));
        if self.probe.is_watching() {
            // So that every later view is built from the one before, as in the daemon.
            self.build_view(host);
        }
    }

    /// Stops a node without warning. What it has not yet stored is lost: at most the last second
    /// of its peers' writes and of changes to its contacts.
    pub fn crash(&mut self, host: HostIndex) {
        if let Some(process) = self.hosts[host].process.take() {
            for job in process.jobs.into_values() {
                self.interrupt_job(host, job);
            }
            self.probe.notice(|| Notice::Crashed(host));
        }
    }

    /// Stops a running node as a signal does, and lets time pass until its last commit has ended.
    pub(crate) fn stop(&mut self, host: HostIndex) {
        self.with_agent(host, |agent, now_ms| agent.stop(now_ms));
        while !self.process(host).has_stopped {
            assert!(self.step(u64::MAX), "node {host} never stopped");
        }
        self.crash(host);
    }

    /// Crashes a node and moves its store away. It keeps its key and its other files.
    pub(crate) fn lose_store(&mut self, host: HostIndex) {
        self.crash(host);
        let machine = &mut self.hosts[host];
        machine.disk = Disk::blank(machine.disk.secret);
        machine.files.history = Default::default();
    }

    /// Crashes a node and empties its disk. It will start with a new key.
    pub fn wipe(&mut self, host: HostIndex) {
        self.crash(host);
        let blank = DataFolder(Disk::blank(self.rng.random()), Files::default());
        self.hosts[host].restore_folder(blank);
        self.hosts[host].has_given_up_name = true;
    }

    /// Sets `--join` to the present addresses of these hosts. It lasts through restarts.
    pub fn set_seeds(&mut self, host: HostIndex, seeds: &[HostIndex]) {
        self.hosts[host].seeds = seeds.iter().map(|&seed| self.hosts[seed].addr).collect();
        self.offer_seeds(host);
    }

    fn offer_seeds(&mut self, host: HostIndex) {
        let seeds = self.hosts[host].seeds.clone();
        self.with_node(host, |node, now_ms| node.set_seeds(now_ms, &seeds));
    }

    /// What the host's wall clock shows.
    pub fn wall_ms(&self, host: HostIndex) -> u64 {
        (EPOCH_MS + self.now_ms).saturating_add_signed(self.hosts[host].clock_error_ms)
    }
}
