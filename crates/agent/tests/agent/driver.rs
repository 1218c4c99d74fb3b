//! A driver whose disk and publisher move only when a test says so.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ringdns_agent::*;
use ringdns_core::internal::Sequential;
use ringdns_core::{Change, Config, Edit, Identity, Name, Repeat, Replica, Write};

pub const A: u16 = 1;

pub fn name(label: &str) -> Name {
    Name::from_dotted(&format!("{label}.zone")).unwrap()
}

/// Changes, and whether their client has given up.
#[derive(Debug, Clone)]
pub struct Changes(pub Vec<Change>, pub Arc<AtomicBool>);

impl Request for Changes {
    fn apply(&mut self, transaction: &mut Transaction<'_>, _: Survey) {
        transaction.apply(&self.0, Repeat::Reassert).unwrap();
    }

    fn is_abandoned(&self) -> bool {
        self.1.load(Ordering::Relaxed)
    }
}

pub fn set(label: &str) -> Change {
    let (rtype, ttl, rdatas) = (A, None, vec![vec![192, 0, 2, 1]]);
    Change {
        name: name(label),
        edits: vec![Edit::Set { rtype, ttl, rdatas }],
    }
}

pub struct Driver {
    pub agent: Agent<Changes>,
    pub now_ms: u64,
    pub view: View,
    pub disk: BTreeSet<Write>,
    pub is_disk_full: bool,
    pub syncs: usize,
    pub checks: BTreeSet<Check>,
    pub acknowledged: Vec<Result<(), WriteError>>,
    pub replies: Vec<Reply>,
    pub has_stopped: bool,
    job: Option<Box<CommitJob<Changes>>>,
    files: VecDeque<File>,
    publication: Option<Box<Publication>>,
}

impl Driver {
    /// A lone node that has started on a blank disk.
    pub fn new() -> Self {
        let mut driver = Self::start(BTreeSet::new());
        driver.settle();
        driver
    }

    pub fn start(disk: BTreeSet<Write>) -> Self {
        Self::start_with(disk, Config::default())
    }

    pub fn start_with(disk: BTreeSet<Write>, protocol: Config) -> Self {
        let settings = Settings {
            protocol,
            zones: vec![Name::from_dotted("zone").unwrap()],
            node_name: Some(name("one.node")),
            peer: "192.0.2.9:7653".parse().unwrap(),
            advertise: vec![[192, 0, 2, 9].into()],
            addresses: Vec::new(),
            registrations: Vec::new(),
            has_seeds: true,
            keeps_superseded: false,
        };
        let identity = Identity::new(&[1; 32], disk.len() as u64);
        let keyring = Arc::new(Keyring::new(SecretKey([2; 32])));
        let stored = Stored {
            past: Past {
                history: History::default().after(identity.id(), &keyring),
                ..Past::default()
            },
            identity,
            keyring,
            replica: Replica::new(),
            writes: disk.iter().cloned().collect(),
            contacts: Vec::new(),
            coverage: None,
            address_book: Vec::new(),
            registrations: Vec::new(),
        };
        let replicas = settings.protocol.replicas;
        let (agent, state) = Agent::new(settings, stored, [3; 32]);
        Self {
            agent,
            now_ms: 0,
            view: View::first(state, replicas, &[]),
            disk,
            is_disk_full: false,
            syncs: 0,
            checks: BTreeSet::new(),
            acknowledged: Vec::new(),
            replies: Vec::new(),
            has_stopped: false,
            job: None,
            files: VecDeque::new(),
            publication: None,
        }
    }

    pub fn submit(&mut self, changes: Vec<Change>) {
        (self.agent).submit(self.now_ms, Vec::new(), Changes(changes, Arc::default()));
        self.drain();
    }

    pub fn drain(&mut self) {
        while let Some(output) = self.agent.poll_output() {
            match output {
                Output::Commit(job) => assert!(self.job.replace(job).is_none()),
                Output::Publish(next) => assert!(self.publication.replace(next).is_none()),
                Output::Save(file) => self.files.push_back(file),
                Output::RunChecks(checks) => self.checks = checks,
                Output::Acknowledge(_, result) => self.acknowledged.push(result),
                Output::Reply(_, reply) => self.replies.push(reply),
                Output::Stopped => self.has_stopped = true,
                _ => {}
            }
        }
    }

    fn disk_result(&self) -> Result<(), String> {
        match self.is_disk_full {
            true => Err("the disk is full".into()),
            false => Ok(()),
        }
    }

    /// Ends the commit that is out, or else a save. Returns whether there was either.
    pub fn store(&mut self) -> bool {
        self.drain();
        if let Some(job) = self.job.take() {
            let (commit, mut result) = (job.draft(&Sequential, self.now_ms), Ok(()));
            if let Some((backlog, own)) = commit.changes() {
                (self.syncs, result) = (self.syncs + 1, self.disk_result());
                if result.is_ok() {
                    let dropped: BTreeSet<_> = backlog.dropped().collect();
                    self.disk.retain(|write| !dropped.contains(&write.id()));
                    let added = backlog.added().map(|(_, write)| write).chain(&own.added);
                    self.disk.extend(added.cloned());
                    self.disk.retain(|write| !own.dropped.contains(write));
                }
            }
            self.agent.handle_commit(self.now_ms, commit, result);
        } else if let Some(file) = self.files.pop_front() {
            (self.agent).handle_saved(self.now_ms, file, self.disk_result());
        } else {
            return false;
        }
        self.drain();
        true
    }

    /// Builds the view that is asked for. Returns whether one was.
    pub fn publish(&mut self) -> bool {
        self.drain();
        let Some(publication) = self.publication.take() else {
            return false;
        };
        self.view = self.view.next(*publication);
        self.agent.handle_serials(self.now_ms, &self.view.serials);
        self.agent.handle_published(self.now_ms);
        self.drain();
        true
    }

    pub fn step(&mut self) {
        self.agent.handle_timeout(self.now_ms);
        self.drain();
    }

    /// Does all that can be done with no time passing.
    pub fn settle(&mut self) {
        while self.store() | self.publish() | self.agent.is_busy() {
            self.step();
        }
    }

    pub fn run_for(&mut self, duration_ms: u64) {
        let end_ms = self.now_ms + duration_ms;
        self.settle();
        while self.agent.poll_timeout() <= end_ms {
            let due_ms = self.agent.poll_timeout();
            assert!(due_ms > self.now_ms, "the agent would be woken for ever");
            self.now_ms = due_ms;
            self.step();
            self.settle();
        }
        self.now_ms = end_ms;
    }

    pub fn serves(&self, label: &str) -> bool {
        !self.view.snapshot.rrsets(&name(label)).is_empty()
    }

    pub fn core_holds(&self, label: &str) -> bool {
        self.agent.core().replica().view(&name(label)).is_some()
    }

    pub fn disk_holds(&self, label: &str) -> bool {
        self.disk.iter().any(|write| write.name() == name(label))
    }
}
