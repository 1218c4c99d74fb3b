//! The rules of RFC 2136 section 3.4.2 for one name, and the edits that they amount to.

use std::collections::BTreeMap;

use domain::base::Rtype;
use ringdns_core::{Edit, RRset, Record, comparable_rdata};

use crate::wire::{A, AAAA, CNAME, DHCID, DNAME, NS, SOA};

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
    /// The whole RRset was deleted first, or is replaced since its type allows only one value.
    cleared: bool,
    /// The client asked for that deletion.
    is_type_deleted: bool,
    deleted: Vec<Vec<u8>>,
    ttl: Option<u32>,
    /// A value was added that was not there at that point.
    has_grown: bool,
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
                let values = self.types.entry(*rtype).or_default();
                let touched = self.touched.entry(*rtype).or_default();
                touched.has_grown |= values.insert(key, Some(rdata.clone())).is_none();
                touched.ttl = Some(*ttl);
            }
            Operation::DeleteValue(record) => self.delete_value(record),
            Operation::DeleteType(rtype) if self.is_vital(*rtype) => {}
            Operation::DeleteType(rtype) => self.delete_type(*rtype),
            Operation::DeleteName => {
                let doomed = self
                    .types
                    .keys()
                    .copied()
                    .filter(|&rtype| !self.is_vital(rtype));
                for rtype in doomed.collect::<Vec<_>>() {
                    self.delete_type(rtype);
                }
            }
        }
    }

    pub fn touched_types(&self) -> impl Iterator<Item = u16> {
        self.touched.keys().copied()
    }

    /// The edit that writes the name's DHCID again, if the update gives the name an address and
    /// leaves the DHCID as it is.
    ///
    /// A renewed address holds against a concurrent release. Without its DHCID, its client could
    /// neither renew it nor claim the name afresh (RFC 4703 section 5.3).
    pub fn dhcid_renewal(&self) -> Option<Edit> {
        let is_leased = |rtype| {
            self.types.contains_key(rtype) && self.touched.get(rtype).is_some_and(|it| it.has_grown)
        };
        let is_due = [A, AAAA].iter().any(is_leased) && !self.touched.contains_key(&DHCID);
        let dhcids = self.types.get(&DHCID).filter(|_| is_due);
        dhcids.map(|dhcids| Edit::Add {
            rtype: DHCID,
            ttl: None,
            rdatas: dhcids.keys().cloned().collect(),
        })
    }

    /// Deleting an RRset and adding to it becomes a set, so that two sides of a split that each
    /// replace it end with one winner and a listed conflict, not with both values.
    pub fn edits(mut self) -> Vec<Edit> {
        let mut edits = Vec::new();
        for (
            rtype,
            Touched {
                cleared,
                is_type_deleted,
                deleted,
                ttl,
                ..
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
            // Even before a set, so that the core can tell a renewal from a repeated add.
            edits.extend(is_type_deleted.then_some(Edit::RemoveType { rtype }));
            edits.push(match (cleared, rdatas.is_empty()) {
                (true, true) if !is_type_deleted => Edit::RemoveType { rtype },
                (true, false) => Edit::Set { rtype, ttl, rdatas },
                (false, false) => Edit::Add { rtype, ttl, rdatas },
                (_, true) => continue,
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

    fn delete_type(&mut self, rtype: u16) {
        self.clear(rtype);
        self.touched.entry(rtype).or_default().is_type_deleted = true;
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
