//! What must hold before an update is made (RFC 2136 sections 2.4 and 3.2).

use std::collections::{BTreeMap, BTreeSet};

use domain::base::iana::Rcode;
use ringdns_core::{Name, NameView, RRset, Record, Replica, comparable_rdata};

use super::{CLASS_NONE, malformed_record};
use crate::exchange::Denial;
use crate::exchange::message::RawRecord;
use crate::text::{is_data_type, type_name};
use crate::wire::{ANY, CLASS_ANY, CLASS_IN, SOA, SOA_NUMBERS_BYTES};

#[derive(Default)]
pub(super) struct Prerequisites {
    /// A name, a type or `ANY`, and whether it must exist.
    existence: Vec<(Name, u16, bool)>,
    exact: BTreeMap<(Name, u16), BTreeSet<Vec<u8>>>,
    /// How far the zone's served serial is ahead of what its writes add up to.
    serial_lead: u32,
}

impl Prerequisites {
    pub fn new(serial_lead: u32) -> Self {
        Self {
            serial_lead,
            ..Self::default()
        }
    }

    pub fn push(&mut self, raw: &RawRecord, record: Record) -> Result<(), Denial> {
        let Record {
            name, rtype, rdata, ..
        } = record;
        match (raw.class, raw.ttl) {
            (CLASS_ANY | CLASS_NONE, 0) if rdata.is_empty() => {
                self.existence.push((name, rtype, raw.class == CLASS_ANY));
            }
            (CLASS_IN, 0) if is_data_type(rtype) => {
                let values = self.exact.entry((name, rtype)).or_default();
                values.insert(comparable_rdata(rtype, &rdata).into());
            }
            _ => return Err(malformed_record(raw)),
        }
        Ok(())
    }

    pub fn names(&self) -> BTreeSet<&Name> {
        let names = self.existence.iter().map(|(name, ..)| name);
        names
            .chain(self.exact.keys().map(|(name, _)| name))
            .collect()
    }

    pub fn compares_soa(&self) -> bool {
        self.exact.keys().any(|(_, rtype)| *rtype == SOA)
    }

    /// Whether they ask for exactly some values of a type at a name.
    pub fn compares(&self, name: &Name, rtype: u16) -> bool {
        self.exact.contains_key(&(name.clone(), rtype))
    }

    pub fn check(&self, replica: &Replica) -> Result<(), Denial> {
        let views = self
            .names()
            .into_iter()
            .filter_map(|name| Some((name, replica.view(name)?)));
        let views: BTreeMap<_, _> = views.collect();
        let unmet = |rcode, name, rtype| {
            Denial::new(
                rcode,
                format_args!(
                    "the prerequisite on {name} {} does not hold",
                    type_name(rtype)
                ),
            )
        };

        for &(ref name, rtype, wanted) in &self.existence {
            let held = views.get(name).map_or(&[][..], |view| &view.rrsets);
            let exists = held
                .iter()
                .any(|rrset| rtype == ANY || rrset.rtype == rtype);
            let rcode = match (wanted, exists, rtype) {
                (true, false, ANY) => Rcode::NXDOMAIN,
                (true, false, _) => Rcode::NXRRSET,
                (false, true, ANY) => Rcode::YXDOMAIN,
                (false, true, _) => Rcode::YXRRSET,
                _ => continue,
            };
            return Err(unmet(rcode, name, rtype));
        }
        for ((name, rtype), wanted) in &self.exact {
            let held = views.get(name).and_then(|view| {
                Some(served_values(
                    replica,
                    view,
                    view.rrset(*rtype)?,
                    self.serial_lead,
                ))
            });
            if held.as_ref() != Some(wanted) {
                return Err(unmet(Rcode::NXRRSET, name, *rtype));
            }
        }
        Ok(())
    }
}

fn served_values(
    replica: &Replica,
    view: &NameView,
    rrset: &RRset,
    serial_lead: u32,
) -> BTreeSet<Vec<u8>> {
    let served = |stored: &Vec<u8>| {
        let mut value = comparable_rdata(rrset.rtype, stored).into_owned();
        if let (SOA, Some(numbers)) = (rrset.rtype, value.last_chunk_mut::<SOA_NUMBERS_BYTES>()) {
            let serial = counted_serial(replica, view).wrapping_add(serial_lead);
            numbers[..4].copy_from_slice(&serial.to_be_bytes());
        }
        value
    };
    rrset.rdatas.iter().map(served).collect()
}

/// Works out a zone's serial from the replica, which reads every name.
///
/// The snapshot's serial would miss the earlier writes of a group commit, and a client that tests
/// the SOA relies on it to lock the whole zone (section 5.7).
fn counted_serial(replica: &Replica, apex: &NameView) -> u32 {
    let inside = replica
        .views()
        .filter(|view| view.name.is_within(&apex.name));
    inside.fold(apex.serial_base.unwrap_or(0), |serial, view| {
        serial.wrapping_add(view.revision as u32)
    })
}
