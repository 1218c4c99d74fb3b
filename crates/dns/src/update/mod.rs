//! Dynamic updates (RFC 2136).

mod edit;
#[cfg(test)]
mod merge_tests;
mod prerequisite;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use domain::base::iana::Rcode;
use ringdns_core::{Change, Name, Record, Replica};

use self::edit::{NameEditor, Operation};
use self::prerequisite::Prerequisites;
use crate::Snapshot;
use crate::exchange::message::{RawRecord, Section, is_newer, soa_numbers};
use crate::exchange::{Action, Denial, Exchange, Rights};
use crate::text::{check_rdata, is_data_type, type_name};
use crate::wire::{ANY, CLASS_ANY, CLASS_IN, DHCID, SOA};

/// The class that deletes one value, or demands absence (section 1.3).
const CLASS_NONE: u16 = 254;

/// An UPDATE that is well formed and permitted, as far as can be told without the records.
pub struct Update {
    apex: Name,
    rights: Rights,
    prerequisites: Prerequisites,
    operations: BTreeMap<Name, Vec<Operation>>,
}

impl Update {
    /// Checks the zone, the sender's rights and the form (sections 3.1, 3.3 and 3.4.1).
    ///
    /// Rights come before prerequisites, so that a stranger learns nothing and delays no write.
    pub fn parse(exchange: &Exchange, snapshot: &Snapshot) -> Result<Self, Denial> {
        if exchange.question()?.rtype != SOA {
            return Err(Denial::malformed("the zone section must have type SOA"));
        }
        let apex = exchange.served_zone(snapshot)?;
        if !exchange.rights.allow_some(Action::Update) {
            return Err(Denial::refused(
                "no key or `allow-update` rule lets this sender update",
            ));
        }
        let in_zone = |raw: &RawRecord| {
            if snapshot.zone_of(&raw.name) != Some(apex) {
                return Err(Denial::new(
                    Rcode::NOTZONE,
                    format_args!("{} is not in {apex}", raw.name),
                ));
            }
            exchange
                .message
                .expanded(raw)
                .ok_or_else(|| malformed_record(raw))
        };

        let mut update = Self {
            apex: apex.clone(),
            rights: exchange.rights.clone(),
            prerequisites: Prerequisites::new(snapshot.serial_lead(apex).unwrap_or(0)),
            operations: BTreeMap::new(),
        };
        for raw in exchange.message.section(Section::Answer) {
            update.prerequisites.push(raw, in_zone(raw)?)?;
        }
        for raw in exchange.message.section(Section::Authority) {
            let operation = operation(raw, in_zone(raw)?)?;
            update.require_right(&raw.name, Some(raw.rtype).filter(|&rtype| rtype != ANY))?;
            if !is_ignored_soa(&operation, snapshot) {
                update
                    .operations
                    .entry(raw.name.clone())
                    .or_default()
                    .push(operation);
            }
        }
        Ok(update)
    }

    /// Every name that it reads or writes.
    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.prerequisites
            .names()
            .into_iter()
            .chain(self.operations.keys())
    }

    /// The names that it tests or deletes from. Their records must be known before it is applied.
    pub fn inspected_names(&self) -> impl Iterator<Item = &Name> {
        let tested = self.prerequisites.names().into_iter();
        tested.chain(self.names_deleted_from())
    }

    #[doc(hidden)]
    pub fn names_deleted_from(&self) -> impl Iterator<Item = &Name> {
        let only_adds = |all: &[Operation]| all.iter().all(|one| matches!(one, Operation::Add(_)));
        let operations = self.operations.iter();
        operations.filter_map(move |(name, all)| (!only_adds(all)).then_some(name))
    }

    /// Whether it uses the serial to make sure that no name of the zone has changed (section 5.7).
    pub fn locks_zone(&self) -> bool {
        self.prerequisites.compares_soa()
    }

    /// Checks the prerequisites and works out the changes (sections 3.2 and 3.4.2). No other local
    /// write may come between this call and those changes.
    pub fn changes(self, replica: &Replica) -> Result<Vec<Change>, Denial> {
        self.prerequisites.check(replica)?;
        let mut changes = Vec::new();
        for (name, operations) in &self.operations {
            let held = replica
                .view(name)
                .map(|view| view.rrsets)
                .unwrap_or_default();
            let mut editor = NameEditor::new(held, *name == self.apex);
            operations
                .iter()
                .for_each(|operation| editor.apply(operation));
            // Only now is it known which types a deletion of the whole name takes.
            for rtype in editor.touched_types() {
                self.require_right(name, Some(rtype))?;
            }
            let is_by_claimant = self.prerequisites.compares(name, DHCID);
            let renewal = editor.dhcid_renewal().filter(|_| is_by_claimant);
            changes.push(Change {
                name: name.clone(),
                edits: editor.edits().into_iter().chain(renewal).collect(),
            });
        }
        Ok(changes)
    }

    fn require_right(&self, name: &Name, rtype: Option<u16>) -> Result<(), Denial> {
        if self.rights.allow(Action::Update, name, rtype) {
            return Ok(());
        }
        let rtype = type_name(rtype.unwrap_or(ANY));
        Err(Denial::refused(format_args!(
            "no `allow-update` rule lets this sender change {name} {rtype}"
        )))
    }
}

/// What one record of the update section asks for (section 3.4.1.2).
fn operation(raw: &RawRecord, record: Record) -> Result<Operation, Denial> {
    let bare = raw.ttl == 0 && record.rdata.is_empty();
    match (raw.class, raw.rtype) {
        (CLASS_IN, _) => match check_rdata(record.rtype, &record.rdata) {
            Ok(()) => Ok(Operation::Add(record)),
            Err(cause) => Err(Denial::malformed(format_args!("{}: {cause}", raw.name))),
        },
        (CLASS_ANY, ANY) if bare => Ok(Operation::DeleteName),
        (CLASS_ANY, rtype) if bare && is_data_type(rtype) => Ok(Operation::DeleteType(rtype)),
        (CLASS_NONE, rtype) if raw.ttl == 0 && is_data_type(rtype) => {
            Ok(Operation::DeleteValue(record))
        }
        _ => Err(malformed_record(raw)),
    }
}

/// Section 3.4.2.2: an SOA counts only in place of one with a lower serial.
fn is_ignored_soa(operation: &Operation, snapshot: &Snapshot) -> bool {
    let Operation::Add(soa @ Record { rtype: SOA, .. }) = operation else {
        return false;
    };
    let serials = soa_numbers(&soa.rdata).zip(snapshot.serial(&soa.name));
    !serials.is_some_and(|((new, _), served)| is_newer(new, served))
}

fn malformed_record(raw: &RawRecord) -> Denial {
    Denial::malformed(format_args!(
        "the record for {} {} is malformed",
        raw.name,
        type_name(raw.rtype)
    ))
}
