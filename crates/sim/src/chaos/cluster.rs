//! One seed's cluster, and the checks that hold at all times.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::checks::commits::CommitAudit;
use super::checks::history::History;
use super::checks::ledger::Ledger;
use super::checks::promises::{Calms, Promises};
use super::checks::recollection::Recollection;
use super::checks::recovery;
use super::checks::requests::Requests;
use super::checks::zones::Serials;
use super::disks;
use super::liars::Liars;
use super::modes::{Mode, Modes, Pins, Replication};
use super::operator::administration::Administration;
use super::operator::rotation::Rotation;
use super::workload::queries::Queries;
use super::workload::services::Services;
use crate::network::{Branch, DataFolder};
use crate::{HostIndex, LogLevel, Network};

pub(super) const MTU_BYTES: usize = 1280;
/// A wrong answer may last only a moment, so a wait is cut into this many steps.
const LOOKS_IN_A_WAIT: u64 = 6;

pub(super) struct Cluster {
    pub modes: Modes,
    pub network: Network,
    pub rng: ChaCha8Rng,
    pub story: Vec<String>,
    /// The hosts that have not been retired, liars included.
    pub members: Vec<HostIndex>,
    /// The hosts are spread over this many LANs. With none, the network is routed throughout.
    lans: usize,
    /// The latency that each disk starts with.
    disk_latency_ms: u64,
    values_put: u32,
    verdict: Result<(), String>,
    /// How a host starts its node. Tests plant bugs here.
    pub starter: fn(&mut Network, HostIndex),

    /// What the operator wants the nodes to run with. Some may have yet to be restarted.
    pub replication: Replication,
    pub administration: Administration,
    pub rotation: Rotation,
    pub backups: BTreeMap<HostIndex, (DataFolder, Option<Calms>)>,
    pub services: Services,
    pub liars: Liars,

    pub promises: Promises,
    pub requests: Requests,
    pub queries: Queries,
    pub recollection: Recollection,
    pub serials: Serials,
    pub commits: CommitAudit,
    /// The exact model. It is left out of runs that may have an administrator.
    pub history: Option<History>,
    /// It needs the exact model, and nodes that never hand a name off.
    pub ledger: Option<Ledger>,
    pub has_clones: bool,
    pub may_have_strangers: bool,
    /// When a store was last destroyed, or went back to a backup.
    pub last_destruction_ms: Option<u64>,
    /// One has gone without `leave`.
    pub has_lost_a_store: bool,
    /// What those stores held. Their receipts may still make another node drop its copy.
    pub destroyed_writes: BTreeSet<ringdns_core::Write>,
    /// For each name that is written only once, the disks that last had it.
    pub copies: BTreeMap<ringdns_core::Write, usize>,
}

impl Cluster {
    pub fn new(seed: u64, pins: Pins) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        Self::with(Modes::draw(&mut rng, pins), rng)
    }

    /// Its hosts are not yet started.
    pub fn with(modes: Modes, mut rng: ChaCha8Rng) -> Self {
        let mut network = Network::new(rng.random(), modes.config());
        network.use_ipv6 = rng.random();
        network.links.mtu_bytes = MTU_BYTES;
        network.log_level = LogLevel::Events;
        network.probe.watch();
        let members = network.add_hosts(modes.nodes);
        let (lans, latency_ms) = (
            [1, 3][rng.random_range(0..2)],
            disks::draw_latency_ms(&mut rng),
        );
        let is_exact = !modes.may_be_governed();
        let mut cluster = Self {
            story: Vec::new(),
            lans: lans * usize::from(modes.has(Mode::Discovery)),
            disk_latency_ms: latency_ms * u64::from(modes.has(Mode::DiskFaults)),
            values_put: 0,
            verdict: Ok(()),
            starter: Network::start,
            replication: modes.replication,
            administration: Administration::new(&mut rng, modes.has(Mode::Administrator)),
            rotation: Rotation::default(),
            backups: BTreeMap::new(),
            services: Services::default(),
            liars: Liars::choose(&mut network, &mut rng, &modes),
            promises: Promises::default(),
            requests: Requests::default(),
            queries: Queries::default(),
            recollection: Recollection::default(),
            serials: Serials::default(),
            commits: CommitAudit::default(),
            history: is_exact.then(History::default),
            ledger: (is_exact && !modes.may_shard()).then(Ledger::default),
            has_clones: false,
            may_have_strangers: modes.may_shard(),
            last_destruction_ms: None,
            has_lost_a_store: false,
            destroyed_writes: BTreeSet::new(),
            copies: BTreeMap::new(),
            members,
            modes,
            network,
            rng,
        };
        cluster.commits.may_change_policy = cluster.modes.has(Mode::AdministratorChanges);
        cluster.tell(format!(
            "{:?}; {} LANs; disks that take up to {} ms",
            cluster.modes, cluster.lans, cluster.disk_latency_ms
        ));
        (cluster.members.clone().into_iter()).for_each(|host| cluster.equip(host));
        cluster
    }

    /// Gives a new host its disk, its LAN, its clock and its flags.
    pub fn equip(&mut self, host: HostIndex) {
        let machine = self.network.host_mut(host);
        machine.lan = (self.lans > 0).then(|| self.rng.random_range(0..self.lans));
        machine.disk_faults.latency_ms = self.disk_latency_ms;
        if self.modes.has(Mode::WrongClocks) && self.rng.random_ratio(1, 3) {
            self.set_clock_wrong(host);
        }
        self.set_flags(host);
    }

    pub fn tell(&mut self, what: impl Display) {
        let at_s = self.network.now_ms() as f64 / 1000.0;
        self.story.push(format!("{at_s:.3} s: {what}"));
    }

    pub fn reach(&mut self, branch: Branch) {
        self.network.probe.reach(branch);
    }

    pub fn next_value(&mut self) -> u32 {
        self.values_put += 1;
        self.values_put
    }

    pub fn honest(&self) -> Vec<HostIndex> {
        let members = self.members.iter().copied();
        members.filter(|&host| !self.liars.includes(host)).collect()
    }

    /// The members whose nodes follow the protocol, whatever is said in their names.
    pub fn judged(&self) -> Vec<HostIndex> {
        let members = self.members.iter().copied();
        members
            .filter(|&host| !self.liars.is_lawless(host))
            .collect()
    }

    pub fn any_honest(&mut self) -> HostIndex {
        *(self.honest().choose(&mut self.rng)).expect("one honest node always stays")
    }

    /// The calms that a running node can be held to know.
    pub fn calms_known_to(&mut self, host: HostIndex) -> Calms {
        let (ring, may_shard) = (self.network.view(host).status.ring, self.modes.may_shard());
        (self.recollection).of_node(&self.network, host, &ring, may_shard)
    }

    /// Holds the requests and queries that are under way to no more than so many calms.
    pub fn doubt_open_calls(&mut self, known: Calms) {
        self.requests.doubt_calms(known);
        self.queries.doubt_calms(known);
    }

    pub fn start(&mut self, host: HostIndex) -> Result<(), String> {
        self.crash(host)?;
        self.tell(format!("start {host}"));
        (self.starter)(&mut self.network, host);
        self.audit()?;
        let mut both = self.ledger.iter_mut().zip(&self.history);
        both.try_for_each(|(ledger, history)| ledger.audit_host(&self.network, history, host))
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

    /// Stops a node, if it runs, as an operator does.
    pub fn stop(&mut self, host: HostIndex) -> Result<(), String> {
        if !self.network.is_running(host) {
            return Ok(());
        }
        let faults = disks::mend(&mut self.network, host);
        self.network.stop(host);
        self.network.host_mut(host).disk_faults = faults;
        self.audit()
    }

    /// Lets time pass, and checks what must hold at all times.
    pub fn pass(&mut self, duration_ms: u64) -> Result<(), String> {
        let step_ms = duration_ms.div_ceil(LOOKS_IN_A_WAIT).max(1);
        (0..duration_ms.div_ceil(step_ms)).try_for_each(|_| self.pass_at_once(step_ms))
    }

    /// As `pass`, with one look at the end.
    pub fn pass_at_once(&mut self, duration_ms: u64) -> Result<(), String> {
        self.network.run_for(duration_ms);
        self.audit()?;
        self.ask_changed_nodes()?;
        self.watch_liars()?;
        if self.network.totals().identity_clashes > 0 {
            self.reach(Branch::CloneFound);
        }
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

    /// Checks all that has happened since the last call. A failure stands, so that no wait for
    /// some other condition can pass over it.
    pub fn audit(&mut self) -> Result<(), String> {
        if self.verdict.is_ok() {
            self.verdict = self.check_notices();
        }
        self.verdict.clone()
    }

    fn check_notices(&mut self) -> Result<(), String> {
        for notice in self.network.probe.take_notices() {
            self.commits.check(&notice)?;
            (self.requests).note(&mut self.promises, &mut self.network.probe, &notice)?;
            self.administration.note(&mut self.promises, &notice);
            self.note_for_liars(&notice);
            self.note_for_queries(&notice)?;
            if let Some(history) = &mut self.history {
                history.note(&notice)?;
                let mut ledger = self.ledger.iter_mut();
                ledger.try_for_each(|it| it.note(&self.network, history, &notice))?;
            }
        }
        self.services.review(&self.network, &self.members);
        self.notice_new_ids();
        if self
            .recollection
            .review_newcomers(&self.network, &self.members)
        {
            self.doubt_open_calls(0);
        }
        let log = self.network.take_log();
        match (&mut self.ledger, &self.history) {
            (Some(ledger), Some(history)) => ledger.audit_changes(&self.network, history, log),
            _ => Ok(()),
        }
    }

    /// The writes on the disks of all members but one.
    pub fn stored_writes(&self, except: Option<HostIndex>) -> BTreeSet<&ringdns_core::Write> {
        let hosts = self
            .judged()
            .into_iter()
            .filter(|&host| Some(host) != except);
        (hosts.flat_map(|host| self.network.host(host).disk.writes.iter())).collect()
    }
}
