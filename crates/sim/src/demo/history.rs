//! Every write of a run, as only an onlooker knows them.

use std::net::Ipv4Addr;

use ringdns_core::internal::VersionEntry;
use ringdns_core::{Dot, Name, RRset, Replica, Write};

use crate::HostIndex;
use crate::records::covers;
use crate::records::{A, numbers};

/// A set of a run's writes, with one bit for each.
pub(super) type WriteSet = u128;

pub(super) const MAX_WRITES: usize = WriteSet::BITS as usize;

pub(super) struct Entry {
    pub name: Name,
    pub dot: Dot,
    pub vector: Vec<VersionEntry>,
    pub writer: HostIndex,
    /// 1 for its writer's first write, to any name.
    pub ordinal: u64,
    /// The earlier writes that it saw.
    pub saw: WriteSet,
    pub text: String,
}

#[derive(Default)]
pub(super) struct History(Vec<Entry>);

impl History {
    pub fn entries(&self) -> &[Entry] {
        &self.0
    }

    pub fn add(&mut self, write: &Write, writer: HostIndex, text: String) {
        let (name, vector) = (write.name(), write.version_vector());
        let earlier = self.0.iter().filter(|entry| entry.writer == writer).count();
        let saw = self.select(|entry| entry.name == name && covers(&vector, entry.dot));
        self.0.push(Entry {
            name,
            dot: write.dot(),
            vector,
            writer,
            ordinal: earlier as u64 + 1,
            saw,
            text,
        });
    }

    /// Whether a visitor made this write, and not a node by itself.
    pub fn has(&self, write: &Write) -> bool {
        let is_it = |entry: &Entry| entry.dot == write.dot() && entry.name == write.name();
        self.0.iter().any(is_it)
    }

    pub fn select(&self, mut is_chosen: impl FnMut(&Entry) -> bool) -> WriteSet {
        let entries = self.0.iter().enumerate();
        entries.fold(0, |set, (bit, entry)| {
            set | WriteSet::from(is_chosen(entry)) << bit
        })
    }

    /// The writes that a replica holds, or that those have replaced.
    pub fn seen_by(&self, replica: &Replica) -> WriteSet {
        self.select(|entry| {
            let mut held = replica.writes_to(&entry.name);
            held.any(|write| covers(&write.version_vector(), entry.dot))
        })
    }
}

pub(super) fn contains(set: WriteSet, write: usize) -> bool {
    set >> write & 1 == 1
}

/// What the visitor typed for a name.
pub(super) fn first_label(name: &Name) -> String {
    String::from_utf8_lossy(name.labels().next().unwrap_or_default()).into()
}

/// What the visitor typed for these records.
pub(super) fn values<'a>(rrsets: impl IntoIterator<Item = &'a RRset>) -> Vec<String> {
    let address = |bits| Ipv4Addr::from_bits(bits).to_string();
    let text = |rdata: &Vec<u8>| String::from_utf8_lossy(rdata.get(1..).unwrap_or_default()).into();
    let of_set = |rrset: &RRset| -> Vec<String> {
        match rrset.rtype {
            A => numbers(&rrset.rdatas).into_iter().map(address).collect(),
            _ => rrset.rdatas.iter().map(text).collect(),
        }
    };
    rrsets.into_iter().flat_map(of_set).collect()
}
