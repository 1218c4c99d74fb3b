//! Making the next snapshot. A changed name touches its own entry, its ancestors' totals, and
//! the reverse names of its addresses; never the names below it.

use std::collections::HashMap;
use std::sync::Arc;

use ringdns_core::{Name, NameView};

use super::entry::{Entry, Totals};
use super::reverse::{self, PtrChanges};
use super::table::{Rewrites, Table};
use super::{Snapshot, stored_name};
use crate::wire::{self, Cursor};

impl Snapshot {
    /// This snapshot with each given name replaced by its view, in any order.
    ///
    /// Pass removed names too: their revisions count towards the serial. The cost is proportional
    /// to the number of views, except that creating or removing a reverse zone reads every name
    /// once.
    #[must_use]
    pub fn updated(&self, views: impl IntoIterator<Item = NameView>) -> Self {
        self.updated_with_checksums(views.into_iter().map(|view| (view, 0)))
    }

    /// As `updated`, with what each name adds to the checksums of the zones above it.
    #[doc(hidden)]
    #[must_use]
    pub fn updated_with_checksums(&self, views: impl Iterator<Item = (NameView, u32)>) -> Self {
        let mut rewrites = Rewrites::default();
        for (mut view, checksum) in views {
            if self.is_sharded && view.serial_base.is_none() {
                view.revision = 0;
            }
            rewrites.push(view.name.as_wire(), |out| {
                Entry::encode_view(&view, checksum, out)
            });
        }

        let mut next = self.clone();
        let mut growth = Growth::default();
        let mut ptrs = PtrChanges::default();
        let mut apex_changes = Vec::new();
        next.table.rewrite(rewrites, |change, out| {
            let old = Entry::decode(change.key, change.old);
            let mut new = Entry::decode(change.key, Some(change.payload));
            (new.below, new.ptrs, new.mark) = (old.below, old.ptrs, old.mark);
            new.encode(out);
            growth.note(&old, &new);
            ptrs.note((old, &self.reverse_zones), (new, &self.reverse_zones));
            if old.is_apex() != new.is_apex() {
                apex_changes.push(stored_name(change.key));
            }
        });

        apex_changes.iter().for_each(|apex| next.toggle_zone(apex));
        if !Arc::ptr_eq(&self.reverse_zones, &next.reverse_zones) {
            for entry in next.entries() {
                ptrs.note((entry, &self.reverse_zones), (entry, &next.reverse_zones));
            }
        }
        apply_ptrs(&mut next.table, ptrs, &mut growth);
        growth.apply(&mut next.table);
        next
    }

    fn toggle_zone(&mut self, apex: &Name) {
        let is_reverse = !self.is_sharded && reverse::is_reverse_name(apex.as_wire());
        let reverse_zones = is_reverse.then_some(&mut self.reverse_zones);
        for zones in reverse_zones.into_iter().chain([&mut self.zones]) {
            let zones = Arc::make_mut(zones);
            if !zones.remove(apex) {
                zones.insert(apex.clone());
            }
        }
    }
}

fn apply_ptrs(table: &mut Table, changes: PtrChanges, growth: &mut Growth) {
    let mut merged = Vec::new();
    table.rewrite(changes.into_rewrites(), |change, out| {
        let old = Entry::decode(change.key, change.old);
        merged.clear();
        reverse::merge_ptrs(old.ptrs, change.payload, &mut merged);
        let mut new = old;
        new.ptrs = &merged;
        new.encode(out);
        growth.note(&old, &new);
    });
}

/// For each name, how much its direct children's own totals changed.
#[derive(Default)]
struct Growth(HashMap<Box<[u8]>, Totals>);

impl Growth {
    fn note(&mut self, old: &Entry, new: &Entry) {
        if let Some(parent) = wire::parent(new.name) {
            self.add(parent, new.own_totals().minus(old.own_totals()));
        }
    }

    fn add(&mut self, name: &[u8], change: Totals) {
        match self.0.get_mut(name) {
            Some(sum) => sum.add(change),
            None => drop(self.0.insert(name.into(), change)),
        }
    }

    fn apply(self, table: &mut Table) {
        let mut totals: HashMap<&[u8], Totals> = HashMap::new();
        for (parent, change) in &self.0 {
            for ancestor in wire::suffixes(parent) {
                totals.entry(ancestor).or_default().add(*change);
            }
        }
        let mut rewrites = Rewrites::default();
        for (name, change) in totals {
            rewrites.push(name, |out| change.encode(out));
        }
        table.rewrite(rewrites, |change, out| {
            let mut entry = Entry::decode(change.key, change.old);
            let growth = Totals::decode(&mut Cursor(change.payload));
            entry.below.add(growth.expect("it was encoded just above"));
            entry.encode(out);
        });
    }
}
