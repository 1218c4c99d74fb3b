//! The rules of RFC 2136 section 3.4.2 for one name, and the edits that they amount to.

use std::collections::BTreeMap;

use domain::base::Rtype;
use ringdns_core::{Edit, RRset, Record, comparable_rdata};

use crate::wire::{CNAME, DNAME, NS, SOA};

pub(super) enum Operation {
    Add(Record),
    DeleteValue(Record),
    DeleteType(u16),
    DeleteName,
}

pub(super) struct NameEditor {
    is_apex: bool,
    /// Only types that have values, each by its comparable form.
    types: BTreeMap<u16, BTreeMap<Vec<u8>, Value>>,
    touched: BTreeMap<u16, Touched>,
}

/// `Some` if this update added the value: its data as written.
type Value = Option<Vec<u8>>;

#[derive(Default)]
struct Touched {
    /// The whole RRset was deleted first.
    cleared: bool,
    deleted: Vec<Vec<u8>>,
    ttl: Option<u32>,
}

impl NameEditor {
    pub fn new(held: Vec<RRset>, is_apex: bool) -> Self {
        let values = |rrset: &RRset| {
            let keys = rrset
                .rdatas
                .iter()
                .map(|rdata| comparable_rdata(rrset.rtype, rdata));
            keys.map(|key| (key.into_owned(), None)).collect()
        };
        Self {
            is_apex,
            types: held
                .iter()
                .map(|rrset| (rrset.rtype, values(rrset)))
                .collect(),
            touched: BTreeMap::new(),
        }
    }

    pub fn apply(&mut self, operation: &Operation) {
        match operation {
            Operation::Add(record) if self.clashes_over_cname(record.rtype) => {}
            Operation::Add(Record {
                rtype, ttl, rdata, ..
            }) => {
                // RFC 6672 section 5.2 treats DNAME like CNAME here.
                if matches!(*rtype, CNAME | SOA | DNAME) {
                    self.clear(*rtype);
                }
                let key = comparable_rdata(*rtype, rdata).into_owned();
                self.types
                    .entry(*rtype)
                    .or_default()
                    .insert(key, Some(rdata.clone()));
                self.touched.entry(*rtype).or_default().ttl = Some(*ttl);
            }
            Operation::DeleteValue(record) => self.delete_value(record),
            Operation::DeleteType(rtype) if self.is_vital(*rtype) => {}
            Operation::DeleteType(rtype) => self.clear(*rtype),
            Operation::DeleteName => {
                let doomed = self
                    .types
                    .keys()
                    .copied()
                    .filter(|&rtype| !self.is_vital(rtype));
                for rtype in doomed.collect::<Vec<_>>() {
                    self.clear(rtype);
                }
            }
        }
    }

    pub fn touched_types(&self) -> impl Iterator<Item = u16> {
        self.touched.keys().copied()
    }

    /// Deleting an RRset and adding to it becomes a set, so that two sides of a split that each
    /// replace it end with one winner and a listed conflict, not with both values.
    pub fn edits(mut self) -> Vec<Edit> {
        let mut edits = Vec::new();
        for (
            rtype,
            Touched {
                cleared,
                deleted,
                ttl,
            },
        ) in self.touched
        {
            let values = self.types.remove(&rtype).unwrap_or_default();
            let rdatas: Vec<_> = values.into_values().flatten().collect();
            edits.extend(
                deleted
                    .into_iter()
                    .map(|rdata| Edit::RemoveValue { rtype, rdata }),
            );
            edits.push(match (cleared, rdatas.is_empty()) {
                (true, true) => Edit::RemoveType { rtype },
                (true, false) => Edit::Set { rtype, ttl, rdatas },
                (false, false) => Edit::Add { rtype, ttl, rdatas },
                (false, true) => continue,
            });
        }
        edits
    }

    fn is_vital(&self, rtype: u16) -> bool {
        self.is_apex && matches!(rtype, SOA | NS)
    }

    fn clashes_over_cname(&self, added: u16) -> bool {
        let clashes = |rtype| {
            !matches!(
                Rtype::from_int(rtype),
                Rtype::CNAME | Rtype::RRSIG | Rtype::NSEC
            )
        };
        match added {
            CNAME => self.types.keys().copied().any(clashes),
            _ => clashes(added) && self.types.contains_key(&CNAME),
        }
    }

    fn clear(&mut self, rtype: u16) {
        self.types.remove(&rtype);
        self.touched.entry(rtype).or_default().cleared = true;
    }

    fn delete_value(&mut self, Record { rtype, rdata, .. }: &Record) {
        let is_vital = self.is_vital(*rtype);
        let Some(values) = self
            .types
            .get_mut(rtype)
            .filter(|values| !is_vital || values.len() > 1)
        else {
            return;
        };
        if values.remove(&*comparable_rdata(*rtype, rdata)).is_some() {
            self.touched
                .entry(*rtype)
                .or_default()
                .deleted
                .push(rdata.clone());
        }
        if values.is_empty() {
            self.types.remove(rtype);
        }
    }
}
