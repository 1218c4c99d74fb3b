//! Making the next snapshot. A changed name touches its own entry, its ancestors' tallies, and
//! the reverse names of its addresses; never the names below it.

use std::collections::HashMap;
use std::sync::Arc;

use ringdns_core::{Name, NameView};

use super::entry::{Entry, Tally};
use super::reverse::{self, ClaimChanges};
use super::table::{Batch, Table};
use super::{Snapshot, stored_name};
use crate::wire::{self, Cursor};

impl Snapshot {
    /// This snapshot with each given name replaced by its view, in any order.
    ///
    /// Pass removed names too: their revisions count towards the serial. The cost follows the
    /// number of views, except that creating or removing a reverse zone reads every name once.
    #[must_use]
    pub fn updated(&self, views: impl IntoIterator<Item = NameView>) -> Self {
        let mut batch = Batch::default();
        for mut view in views {
            if self.is_sharded && view.serial_base.is_none() {
                view.revision = 0;
            }
            batch.push(view.name.as_wire(), |out| Entry::encode_view(&view, out));
        }

        let mut next = self.clone();
        let mut growth = Growth::default();
        let mut claims = ClaimChanges::default();
        let mut apex_changes = Vec::new();
        next.table.rewrite(batch, |change, out| {
            let old = Entry::decode(change.key, change.old);
            let mut new = Entry::decode(change.key, Some(change.payload));
            (new.below, new.claims) = (old.below, old.claims);
            new.encode(out);
            growth.note(&old, &new);
            claims.note((old, &self.reverse_zones), (new, &self.reverse_zones));
            if old.is_apex() != new.is_apex() {
                apex_changes.push(stored_name(change.key));
            }
        });

        apex_changes.iter().for_each(|apex| next.toggle_zone(apex));
        if !Arc::ptr_eq(&self.reverse_zones, &next.reverse_zones) {
            for entry in next.entries() {
                claims.note((entry, &self.reverse_zones), (entry, &next.reverse_zones));
            }
        }
        apply_claims(&mut next.table, claims, &mut growth);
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

fn apply_claims(table: &mut Table, changes: ClaimChanges, growth: &mut Growth) {
    let mut merged = Vec::new();
    table.rewrite(changes.into_batch(), |change, out| {
        let old = Entry::decode(change.key, change.old);
        merged.clear();
        reverse::merge_claims(old.claims, change.payload, &mut merged);
        let mut new = old;
        new.claims = &merged;
        new.encode(out);
        growth.note(&old, &new);
    });
}

/// How much the tallies of each name's direct children changed.
#[derive(Default)]
struct Growth(HashMap<Box<[u8]>, Tally>);

impl Growth {
    fn note(&mut self, old: &Entry, new: &Entry) {
        if let Some(parent) = wire::parent(new.name) {
            self.add(parent, new.own_tally().minus(old.own_tally()));
        }
    }

    fn add(&mut self, name: &[u8], change: Tally) {
        match self.0.get_mut(name) {
            Some(sum) => sum.add(change),
            None => drop(self.0.insert(name.into(), change)),
        }
    }

    fn apply(self, table: &mut Table) {
        let mut totals: HashMap<&[u8], Tally> = HashMap::new();
        for (parent, change) in &self.0 {
            for ancestor in wire::suffixes(parent) {
                totals.entry(ancestor).or_default().add(*change);
            }
        }
        let mut batch = Batch::default();
        for (name, change) in totals {
            batch.push(name, |out| change.encode(out));
        }
        table.rewrite(batch, |change, out| {
            let mut entry = Entry::decode(change.key, change.old);
            let growth = Tally::decode(&mut Cursor(change.payload));
            entry.below.add(growth.expect("it was encoded just above"));
            entry.encode(out);
        });
    }
}
