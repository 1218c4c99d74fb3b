//! The virtual disk: what it holds, and how it lags, fills and fails.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use ringdns_agent::{Backlog, File, FromBackup, History, Instance, Keyring};
use ringdns_core::{Contact, Delta, Name, Write};
use ringdns_dns::internal::SerialMark;

use super::{Branch, Bug, HostIndex, Network, Notice, happens};

/// What a contact takes on disk, and what a small file needs while it is replaced. Both are
/// nominal: they only decide when a disk is full.
const CONTACT_BYTES: usize = 40;
const SMALL_FILE_BYTES: usize = 256;

/// A node's key and its store. A clone is a backup, or a copied SD card.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Disk {
    pub secret: [u8; 32],
    pub writes: Arc<BTreeSet<Write>>,
    pub contacts: Vec<Contact>,
    /// A sharded node's coverage: the last `Event::KnowledgeChanged` that was stored.
    pub knowledge: Option<Vec<u8>>,
    pub address_book: Vec<Contact>,
}

/// The small files that a data folder holds beside its [`Disk`].
#[derive(Debug, Clone, Default)]
pub(crate) struct Files {
    /// `None` until the keys are first changed.
    pub keyring: Option<Arc<Keyring>>,
    pub registrations: Arc<Vec<Instance>>,
    /// The serial that was last served for each zone. It outlasts a crash, as the daemon's file does
    /// unless the power fails. A backup does not hold it, and a restore leaves it in place.
    pub serials: BTreeMap<Name, SerialMark>,
    pub from_backup: FromBackup,
    /// The daemon keeps this in its store.
    pub history: History,
}

/// A copy of a whole data folder.
#[derive(Debug, Clone)]
pub(crate) struct DataFolder(pub(super) Disk, pub(super) Files);

/// What is wrong with a host's disk. The default is a disk that takes no time and never fails.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct DiskFaults {
    /// A commit or a save takes a random time up to this.
    pub latency_ms: u64,
    /// The chance that a commit or a save fails.
    pub failure_rate: f64,
    /// Whatever would make the disk hold more than this is refused.
    pub capacity_bytes: Option<usize>,
}

/// The writes that any disk has stored. A commit names those to delete by their ids alone.
#[derive(Clone, Default)]
pub(super) struct WritesById(HashMap<[u8; 16], Write>);

impl WritesById {
    fn find(&mut self, id: [u8; 16], disk: &Disk) -> Option<Write> {
        if !self.0.contains_key(&id) {
            // The write may have been put on the disk by hand, or by a settled start.
            let writes = disk.writes.iter();
            self.0.extend(writes.map(|it| (it.id(), it.clone())));
        }
        self.0.get(&id).cloned()
    }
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

    pub(crate) fn used_bytes(&self) -> usize {
        let writes = self.writes.iter().map(|write| write.as_bytes().len());
        let contacts = self.contacts.len() + self.address_book.len();
        writes.sum::<usize>() + contacts * CONTACT_BYTES
    }

    pub(super) fn apply(&mut self, added: &[Write], dropped: &[Write]) {
        // Hosts share one set for as long as they can.
        if !added.is_empty() || !dropped.is_empty() {
            let writes = Arc::make_mut(&mut self.writes);
            writes.extend(added.iter().cloned());
            for write in dropped {
                writes.remove(write);
            }
        }
    }

    fn apply_state(&mut self, backlog: &Backlog) {
        if let Some(contacts) = &backlog.contacts {
            self.contacts.clone_from(contacts);
        }
        if let Some(book) = &backlog.address_book {
            self.address_book.clone_from(book);
        }
        if backlog.coverage.is_some() {
            self.knowledge.clone_from(&backlog.coverage);
        }
    }
}

impl Network {
    /// Stores a commit, whole or not at all.
    pub(super) fn store_commit(
        &mut self,
        host: HostIndex,
        backlog: &Backlog,
        own: &Delta,
    ) -> Result<(), String> {
        let failure = self.draw_failure(host);
        if failure.is_err() && !self.probe.has_bug(Bug::KeepsFailedCommits) {
            return failure;
        }
        let (machine, by_id) = (&mut self.hosts[host], &mut self.writes_by_id);
        let found = backlog.dropped().map(|id| by_id.find(id, &machine.disk));
        let mut dropped: Vec<Write> = found.flatten().collect();
        let mut added = Vec::new();
        for (id, write) in backlog.added() {
            by_id.0.entry(id).or_insert_with(|| write.clone());
            added.push(write.clone());
        }
        if self.probe.has_bug(Bug::SkipsPeersWrites) {
            (added, dropped) = (Vec::new(), Vec::new());
        }

        let limit = machine.disk_faults.capacity_bytes;
        let earlier = limit.map(|capacity_bytes| (capacity_bytes, machine.disk.clone()));
        machine.disk.apply(&[], &dropped);
        machine.disk.apply(&added, &[]);
        machine.disk.apply(&own.added, &own.dropped);
        machine.disk.apply_state(backlog);
        if let Some((capacity_bytes, earlier)) = earlier
            && machine.disk.used_bytes() > capacity_bytes.max(earlier.used_bytes())
        {
            machine.disk = earlier;
            return self.refuse_growth();
        }
        if let Some(history) = &backlog.history {
            machine.files.history.clone_from(history);
        }
        self.probe.notice(|| Notice::Stored {
            host,
            added: [&added[..], &own.added].concat(),
            dropped: [&dropped[..], &own.dropped].concat(),
        });
        failure
    }

    /// Replaces a small file, or leaves the old one.
    pub(super) fn save_file(&mut self, host: HostIndex, file: &File) -> Result<(), String> {
        self.draw_failure(host)?;
        let machine = &mut self.hosts[host];
        if let Some(capacity_bytes) = machine.disk_faults.capacity_bytes
            && machine.disk.used_bytes() + SMALL_FILE_BYTES > capacity_bytes
        {
            return self.refuse_growth();
        }
        match file {
            File::NodeKey(key) => machine.disk.secret = key.0,
            File::Keyring(ring) => machine.files.keyring = Some(Arc::clone(ring)),
            File::Registrations(list, provenance) => {
                machine.files.registrations = Arc::clone(list);
                (machine.files.from_backup.registrations).clone_from(provenance);
            }
        }
        Ok(())
    }

    fn draw_failure(&mut self, host: HostIndex) -> Result<(), String> {
        match happens(self.hosts[host].disk_faults.failure_rate, &mut self.rng) {
            true => Err("input/output error".into()),
            false => Ok(()),
        }
    }

    fn refuse_growth(&mut self) -> Result<(), String> {
        self.probe.reach(Branch::DiskFull);
        Err("no space left on device".into())
    }
}
