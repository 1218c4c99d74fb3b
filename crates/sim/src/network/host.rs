//! One machine: the daemon's part of the work, done on virtual time and a virtual disk.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;

use rand::RngExt;
use ringdns_core::{
    Change, ChangeError, Config, Contact, Delta, Draft, Identity, Node, NodeId, Repeat, Replica,
    Write,
};

use super::{HostIndex, Network, Tally};

/// What a right wall clock shows when a run starts: the first moment of 2026.
const EPOCH_MS: u64 = 1_767_225_600_000;

/// A data folder. A clone is a backup, or a copied SD card.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Disk {
    pub secret: [u8; 32],
    pub writes: Arc<BTreeSet<Write>>,
    pub contacts: Vec<Contact>,
    /// The last `Event::KnowledgeChanged`.
    pub knowledge: Option<Vec<u8>>,
    pub address_book: Vec<Contact>,
}

impl Disk {
    pub(super) fn blank(secret: [u8; 32]) -> Self {
        Self {
            secret,
            writes: Arc::default(),
            contacts: Vec::new(),
            knowledge: None,
            address_book: Vec::new(),
        }
    }

    pub(super) fn store(&mut self, delta: &Delta) {
        let writes = Arc::make_mut(&mut self.writes);
        writes.extend(delta.added.iter().cloned());
        for write in &delta.dropped {
            writes.remove(write);
        }
    }
}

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
    pub(super) identity: Identity,
    pub(super) addr: SocketAddr,
    pub(super) seeds: Vec<SocketAddr>,
    pub(super) node: Option<Node>,
    /// The node's monotonic clock starts from zero at each boot.
    pub(super) booted_ms: u64,
    pub(super) timer_ms: Option<u64>,
    /// When changed contacts will have been stored.
    pub(super) store_contacts_ms: Option<u64>,
    pub(super) uplink_busy_until_us: u64,
    pub(super) sent: Tally,
}

impl Host {
    /// `None` while it is down.
    pub fn node(&self) -> Option<&Node> {
        self.node.as_ref()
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
}

impl Network {
    /// Adds machines with blank disks, numbered in the order of their ids. They are not started.
    pub fn add_hosts(&mut self, count: usize) -> Vec<HostIndex> {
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
                identity,
                addr,
                seeds: Vec::new(),
                node: None,
                booted_ms: 0,
                timer_ms: None,
                store_contacts_ms: None,
                uplink_busy_until_us: 0,
                sent: Tally::default(),
            });
        }
        (first..self.hosts.len()).collect()
    }

    /// Adds and starts a machine that knows only its seeds.
    pub fn join(&mut self, seeds: &[HostIndex]) -> HostIndex {
        let host = self.add_hosts(1)[0];
        self.set_seeds(host, seeds);
        self.start(host);
        host
    }

    /// Starts a node from what its disk holds. One that is running is crashed first.
    pub fn start(&mut self, host: HostIndex) {
        let incarnation = self.rng.random();
        self.start_as(host, incarnation);
    }

    pub(crate) fn start_as(&mut self, host: HostIndex, incarnation: u64) {
        let machine = &mut self.hosts[host];
        machine.identity = Identity::new(&machine.disk.secret, incarnation);
        let mut replica = machine.blank.clone();
        replica.load(machine.disk.writes.iter().cloned().collect());
        self.boot(host, replica);
        self.offer_seeds(host);
    }

    pub(super) fn boot(&mut self, host: HostIndex, replica: Replica) {
        self.crash(host);
        let machine = &mut self.hosts[host];
        let (config, identity) = (machine.config.clone(), &machine.identity);
        let (rng_seed, remembered) = (self.rng.random(), &machine.disk.contacts);
        let mut node = Node::new(0, config, identity, rng_seed, replica, remembered);
        if let Some(knowledge) = &machine.disk.knowledge {
            node.restore_knowledge(knowledge);
        }
        node.restore_address_book(&machine.disk.address_book);
        machine.node = Some(node);
        machine.booted_ms = self.now_ms;
    }

    /// Stops a node without warning. Contacts that it has not yet stored are lost.
    pub fn crash(&mut self, host: HostIndex) {
        let machine = &mut self.hosts[host];
        machine.node = None;
        machine.timer_ms = None;
        machine.store_contacts_ms = None;
    }

    /// Crashes a node and empties its disk. It will start with a new key.
    pub fn wipe(&mut self, host: HostIndex) {
        self.crash(host);
        self.hosts[host].disk = Disk::blank(self.rng.random());
    }

    /// Gives a host a new address. Nothing answers at the old one.
    pub fn readdress(&mut self, host: HostIndex) {
        self.release_address(self.hosts[host].addr);
        self.hosts[host].addr = self.assign_address(host);
    }

    /// Sets `--join` to the present addresses of these hosts. It lasts through restarts.
    pub fn set_seeds(&mut self, host: HostIndex, seeds: &[HostIndex]) {
        self.hosts[host].seeds = seeds.iter().map(|&seed| self.hosts[seed].addr).collect();
        self.offer_seeds(host);
    }

    pub(super) fn offer_seeds(&mut self, host: HostIndex) {
        let mut seeds = self.hosts[host].seeds.clone();
        if let Some(radio) = self.links.radio().filter(|r| r.settings().discovery) {
            let near = radio.neighbours(host).iter();
            seeds.extend(near.map(|&near| self.hosts[near].addr));
        }
        self.with_node(host, |node, now_ms| node.set_seeds(now_ms, &seeds));
    }

    /// What the host's wall clock shows.
    pub fn wall_ms(&self, host: HostIndex) -> u64 {
        (EPOCH_MS + self.now_ms).saturating_add_signed(self.hosts[host].clock_error_ms)
    }

    /// Makes a user's changes as the daemon does: draft, store, publish. Returns the new writes.
    ///
    /// # Panics
    /// If the host is down.
    pub fn write(
        &mut self,
        host: HostIndex,
        changes: &[Change],
    ) -> Result<Vec<Write>, ChangeError> {
        let mut draft = Draft::new(self.node(host).replica().clone());
        let author = &self.hosts[host].identity;
        draft.apply(author, self.wall_ms(host), changes, Repeat::Reassert)?;
        let delta = draft.finish();
        self.publish(host, &delta);
        Ok(delta.added)
    }

    /// Stores and publishes writes that were made some other way.
    pub fn publish(&mut self, host: HostIndex, delta: &Delta) {
        self.hosts[host].disk.store(delta);
        let writes = delta.added.clone();
        self.with_node(host, |node, now_ms| node.publish(now_ms, writes));
    }

    /// What the daemon does when it is the younger of two clones.
    pub(super) fn replace_key(&mut self, host: HostIndex) {
        let machine = &mut self.hosts[host];
        machine.disk.secret = self.rng.random();
        machine.identity = Identity::new(&machine.disk.secret, self.rng.random());
        if let Some(node) = &mut machine.node {
            node.replace_identity(self.now_ms - machine.booted_ms, &machine.identity);
        }
    }
}
