//! One seed's cluster, with the checks that hold at all times in replicated and sharded runs.

use std::collections::BTreeMap;
use std::fmt::Display;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use ringdns_core::Config;

use super::commits::CommitAudit;
use super::history::History;
use super::ledger::Ledger;
use super::rotation::Rotation;
use super::{disks, recovery};
use crate::network::{Branch, DataFolder};
use crate::{HostIndex, Links, LogLevel, Network};

const MTU_BYTES: usize = 1280;
/// How long an operator waits for `ringdns leave`.
const LEAVE_ROUNDS: u64 = 80;
/// Enough to add a key everywhere and to retire the old one, with time to spare.
const ROTATION_STEPS: usize = 20;

pub(super) struct Cluster {
    pub network: Network,
    pub rng: ChaCha8Rng,
    pub history: History,
    /// `None` in a sharded run, where nodes hand names off and rightly forget them.
    pub ledger: Option<Ledger>,
    commits: CommitAudit,
    pub rotation: Rotation,
    /// The hosts that have not been retired.
    pub members: Vec<HostIndex>,
    backups: BTreeMap<HostIndex, DataFolder>,
    /// The hosts are spread over this many LANs. With none, the network is routed throughout.
    lans: usize,
    /// The latency that each disk starts with.
    disk_latency_ms: u64,
    pub values_put: u32,
    pub has_clones: bool,
    pub may_have_strangers: bool,
    pub story: Vec<String>,
    /// How a host starts its node. Tests plant bugs here.
    pub starter: fn(&mut Network, HostIndex),
}

impl Cluster {
    /// `make` gives the network with its hosts, from a seed and a number of nodes.
    pub fn new(seed: u64, make: impl FnOnce(&mut ChaCha8Rng, usize) -> Network) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let most = [4, 8, 8, 16, 16, 24, 24, 64][rng.random_range(0..8)];
        let nodes = rng.random_range(2..=most);
        let mut network = make(&mut rng, nodes);
        network.links.mtu_bytes = MTU_BYTES;
        network.log_level = LogLevel::Events;
        network.probe.watch();
        let mut cluster = Self {
            members: (0..network.hosts().len()).collect(),
            lans: [0, 0, 1, 3][rng.random_range(0..4)],
            disk_latency_ms: disks::draw_latency_ms(&mut rng),
            network,
            rng,
            history: History::default(),
            ledger: None,
            commits: CommitAudit::default(),
            rotation: Rotation::default(),
            backups: BTreeMap::new(),
            values_put: 0,
            has_clones: false,
            may_have_strangers: false,
            story: Vec::new(),
            starter: Network::start,
        };
        let (lans, latency_ms) = (cluster.lans, cluster.disk_latency_ms);
        cluster.tell(format!(
            "{lans} LANs, disks that take up to {latency_ms} ms"
        ));
        (cluster.members.clone().into_iter()).for_each(|host| cluster.equip(host));
        cluster
    }

    /// A cluster in which every node holds every name.
    pub fn replicated(seed: u64) -> Self {
        let mut cluster = Self::new(seed, |rng, nodes| {
            let mut network = Network::new(rng.random(), Config::default());
            network.use_ipv6 = rng.random();
            network.add_hosts(nodes);
            network
        });
        cluster.ledger = Some(Ledger::default());
        cluster
    }

    /// Gives a new host its disk and its LAN.
    pub fn equip(&mut self, host: HostIndex) {
        let machine = self.network.host_mut(host);
        machine.lan = (self.lans > 0).then(|| self.rng.random_range(0..self.lans));
        machine.disk_faults.latency_ms = self.disk_latency_ms;
    }

    pub fn tell(&mut self, what: impl Display) {
        let at_s = self.network.now_ms() as f64 / 1000.0;
        self.story.push(format!("{at_s:.3} s: {what}"));
    }

    pub fn next_value(&mut self) -> u32 {
        self.values_put += 1;
        self.values_put
    }

    pub fn any_member(&mut self) -> HostIndex {
        self.members[self.rng.random_range(0..self.members.len())]
    }

    pub fn start(&mut self, host: HostIndex) -> Result<(), String> {
        self.crash(host)?;
        self.tell(format!("start {host}"));
        (self.starter)(&mut self.network, host);
        self.audit()?;
        let mut ledger = self.ledger.iter_mut();
        ledger.try_for_each(|ledger| ledger.audit_host(&self.network, &self.history, host))
    }

    pub fn crash(&mut self, host: HostIndex) -> Result<(), String> {
        if !self.network.is_running(host) {
            return Ok(());
        }
        self.audit()?;
        recovery::snapshot_is_fresh(&mut self.network, host)?;
        self.network.crash(host);
        self.audit()
    }

    /// Crashes a host whose disk is about to be destroyed, with any edit that no other disk has.
    pub fn write_off(&mut self, host: HostIndex) -> Result<(), String> {
        self.crash(host)?;
        self.history.nothing_is_lost(&self.network, &self.members)?;
        self.history.write_off(&self.network, &self.members, host);
        self.ledger.iter_mut().for_each(|it| it.forget(host));
        Ok(())
    }

    /// Takes a host out of the cluster for good.
    pub fn remove(&mut self, host: HostIndex) {
        self.network.wipe(host);
        self.members.retain(|&member| member != host);
    }

    /// The first call for a host makes a backup. Later ones put it back.
    pub fn restore(&mut self, host: HostIndex) -> Result<(), String> {
        self.write_off(host)?;
        let backup = self.backups.entry(host);
        let backup = backup.or_insert_with(|| self.network.host(host).copy_folder());
        self.network.restore_backup(host, backup.clone());
        self.start(host)
    }

    /// Runs `ringdns leave`, and restarts the node if that takes too long. Says whether it left.
    /// A node that has been told that it may go takes nothing with it.
    pub fn leave(&mut self, host: HostIndex) -> Result<bool, String> {
        let network = &mut self.network;
        if self.members.len() < 3 || !network.is_running(host) {
            return Ok(false);
        }
        network.with_agent(host, |agent, now_ms| agent.leave(now_ms));
        let rounds = network.run_until(LEAVE_ROUNDS, |network| network.host(host).has_left());
        self.tell(format!("{host} leaves, finishing: {}", rounds.is_some()));
        if rounds.is_none() {
            return self.start(host).map(|()| false);
        }
        self.network.probe.reach(Branch::NodeLeft);
        self.crash(host)?;
        self.remove(host);
        self.history.forget_writer(host);
        self.history.nothing_is_lost(&self.network, &self.members)?;
        Ok(true)
    }

    /// Lets time pass, and checks what must hold at all times.
    pub fn pass(&mut self, duration_ms: u64) -> Result<(), String> {
        self.network.run_for(duration_ms);
        self.audit()?;
        let totals = self.network.totals();
        if totals.largest_ip_bytes > MTU_BYTES {
            Err(format!("a packet had {} bytes", totals.largest_ip_bytes))
        } else if totals.spins > 0 {
            Err("a node asked to be woken in the past, again and again".into())
        } else if totals.identity_clashes > 0 && !self.has_clones {
            Err("a node reported a clone, and there is none".into())
        } else {
            Ok(())
        }
    }

    /// Checks all that has happened since the last call.
    fn audit(&mut self) -> Result<(), String> {
        for notice in self.network.probe.take_notices() {
            self.commits.check(&notice)?;
            self.history.note(&mut self.network, &notice)?;
            if let Some(ledger) = &mut self.ledger {
                ledger.note(&self.network, &self.history, &notice)?;
            }
        }
        let log = self.network.take_log();
        match &mut self.ledger {
            Some(ledger) => ledger.audit_changes(&self.network, &self.history, log),
            None => Ok(()),
        }
    }

    /// Ends the faults of wires and disks. Nodes that are down stay so.
    pub fn end_faults(&mut self) {
        self.tell("the faults end");
        self.network.links = Links::default();
        self.network.links.mtu_bytes = MTU_BYTES;
        for &host in &self.members {
            disks::mend(&mut self.network, host);
        }
    }

    /// Ends all splits, starts every member, and finishes a key rotation that is under way.
    pub fn heal(&mut self) -> Result<(), String> {
        self.tell("heal for good");
        self.network.links.heal();
        for host in self.members.clone() {
            if !self.network.is_running(host) {
                self.start(host)?;
            }
        }
        for _ in 0..ROTATION_STEPS {
            if !self.rotation.is_under_way() {
                return Ok(());
            }
            self.rotate_key(self.members.len());
            self.pass(self.network.round_ms())?;
        }
        Err("the key rotation does not end".into())
    }

    pub fn rotate_key(&mut self, nodes: usize) {
        let (network, rng) = (&mut self.network, &mut self.rng);
        let line = self.rotation.advance(network, rng, &self.members, nodes);
        self.tell(line);
    }

    /// The checks of the commit path that are made once, at the end.
    pub fn close(&mut self) -> Result<(), String> {
        self.commits.no_trace_anywhere(&self.network)?;
        for &host in &self.members {
            recovery::snapshot_is_fresh(&mut self.network, host)?;
        }
        let (mut ledger, first) = (self.ledger.iter_mut(), self.members[0]);
        ledger.try_for_each(|ledger| ledger.close(&self.network, &self.history, first))
    }
}
