//! The changes that bring held records into line with a file or a primary's zone.

use std::collections::{BTreeSet, HashMap};

use ringdns_core::{Change, Edit, Name, RRset, Record, Replica};

use crate::wire::{self, DS, NS, SOA};

/// Records to take in. Each RRset given replaces the one that is held.
pub struct Import {
    /// Sorted by name.
    names: Vec<(Name, Vec<RRset>)>,
    replaced_zones: BTreeSet<Name>,
    spared: Option<Name>,
    confined: bool,
}

/// What an import would do.
#[derive(Debug, Default)]
pub struct Plan {
    /// Only for names that differ, so the same import again plans nothing.
    pub changes: Vec<Change>,
    /// A record whose TTL changes counts as both added and removed.
    pub added_records: usize,
    pub removed_records: usize,
}

impl Import {
    /// Groups records into RRsets. Each takes the TTL of its first record.
    pub fn new(mut records: Vec<Record>) -> Self {
        records.sort_by(|a, b| (&a.name, a.rtype).cmp(&(&b.name, b.rtype)));
        let mut names: Vec<(Name, Vec<RRset>)> = Vec::new();
        for Record {
            name,
            rtype,
            ttl,
            rdata,
        } in records
        {
            let rrset = RRset {
                rtype,
                ttl,
                rdatas: vec![rdata],
            };
            match names.last_mut().filter(|(last, _)| *last == name) {
                None => names.push((name, vec![rrset])),
                Some((_, rrsets)) => match rrsets.last_mut().filter(|last| last.rtype == rtype) {
                    None => rrsets.push(rrset),
                    Some(last) => last.rdatas.extend(rrset.rdatas),
                },
            }
        }
        for rrset in names.iter_mut().flat_map(|(_, rrsets)| rrsets) {
            rrset.rdatas.sort_unstable();
            rrset.rdatas.dedup();
        }
        Self {
            names,
            replaced_zones: BTreeSet::new(),
            spared: None,
            confined: false,
        }
    }

    /// Also removes whatever else these zones hold, apart from each apex's SOA and NS, its parent's
    /// DS, the zones served below them, and the nodes' own names, which lie under `node.<first zone>`.
    #[must_use]
    pub fn replacing(self, zones: impl IntoIterator<Item = Name>, first_zone: &Name) -> Self {
        Self {
            replaced_zones: zones.into_iter().collect(),
            spared: crate::text::parse_name("node", first_zone).ok(),
            ..self
        }
    }

    /// Ignores the records that lie outside the replaced zones, such as a primary's delegation to
    /// a zone that is served here.
    #[must_use]
    pub fn confined(self) -> Self {
        Self {
            confined: true,
            ..self
        }
    }

    /// The names that are given records.
    pub fn names(&self) -> impl Iterator<Item = &Name> {
        self.names.iter().map(|(name, _)| name)
    }

    /// Works out the changes. If zones are replaced, this reads every held name.
    pub fn plan(self, replica: &Replica) -> Plan {
        let has_soa = |rrsets: &[RRset]| rrsets.iter().any(|rrset| rrset.rtype == SOA);
        let created = self.names.iter().filter(|(_, rrsets)| has_soa(rrsets));
        let mut zones = Zones::new(replica, created.map(|(name, _)| name.clone()));
        let mut replaced_zone_of = |name: &Name| {
            let may_be =
                wire::suffixes(name.as_wire()).any(|top| self.replaced_zones.contains(top));
            may_be
                .then(|| zones.of(name))?
                .filter(|zone| self.replaced_zones.contains(zone))
        };
        let is_spared = |name: &Name| self.spared.as_ref().is_some_and(|top| name.is_within(top));

        // Node records and live records stand for none in a file, since they come and go. Nor are
        // they removed for their own sake: their owners would write them again.
        let (ordinary, mut plan) = (replica.without_owned(), Plan::default());
        if !self.replaced_zones.is_empty() {
            let is_given = |name: &Name| {
                self.names
                    .binary_search_by(|(given, _)| given.cmp(name))
                    .is_ok()
            };
            for view in ordinary.views().filter(|view| !view.rrsets.is_empty()) {
                if !is_given(&view.name)
                    && !is_spared(&view.name)
                    && replaced_zone_of(&view.name).is_some()
                {
                    plan.push(view.name, &view.rrsets, Vec::new(), true);
                }
            }
        }
        for (name, given) in self.names {
            let is_replaced = replaced_zone_of(&name).is_some();
            if is_replaced || !self.confined {
                let held = ordinary
                    .view(&name)
                    .map(|view| view.rrsets)
                    .unwrap_or_default();
                let remove_others = is_replaced && !is_spared(&name);
                plan.push(name, &held, given, remove_others);
            }
        }
        plan
    }
}

impl Plan {
    fn push(&mut self, name: Name, held: &[RRset], given: Vec<RRset>, remove_others: bool) {
        let is_apex = find(held, SOA).is_some();
        let mut edits = Vec::new();
        for RRset { rtype, rdatas, .. } in held.iter().filter(|_| remove_others) {
            let is_vital = is_apex && matches!(*rtype, SOA | NS | DS);
            if !is_vital && find(&given, *rtype).is_none() {
                self.removed_records += rdatas.len();
                edits.push(Edit::RemoveType { rtype: *rtype });
            }
        }
        for new in given {
            let old = find(held, new.rtype);
            if old == Some(&new) {
                continue;
            }
            let same_ttl = old.iter().filter(|old| old.ttl == new.ttl);
            let values = same_ttl.flat_map(|old| &old.rdatas);
            let kept = values
                .filter(|rdata| new.rdatas.binary_search(rdata).is_ok())
                .count();
            self.added_records += new.rdatas.len() - kept;
            self.removed_records += old.map_or(0, |old| old.rdatas.len()) - kept;
            edits.push(Edit::Set {
                rtype: new.rtype,
                ttl: Some(new.ttl),
                rdatas: new.rdatas,
            });
        }
        if !edits.is_empty() {
            edits.shrink_to_fit();
            self.changes.push(Change { name, edits });
        }
    }
}

/// Searches RRsets that are sorted by type.
fn find(rrsets: &[RRset], rtype: u16) -> Option<&RRset> {
    let index = rrsets
        .binary_search_by_key(&rtype, |rrset| rrset.rtype)
        .ok()?;
    rrsets.get(index)
}

/// Finds the zone of many names, asking the replica about each ancestor once.
pub(crate) struct Zones<'a> {
    replica: &'a Replica,
    known: HashMap<Name, Option<Name>>,
}

impl<'a> Zones<'a> {
    pub fn new(replica: &'a Replica, about_to_exist: impl IntoIterator<Item = Name>) -> Self {
        let known = about_to_exist
            .into_iter()
            .map(|apex| (apex.clone(), Some(apex)));
        Self {
            replica,
            known: known.collect(),
        }
    }

    pub fn of(&mut self, name: &Name) -> Option<Name> {
        if let Some(zone) = self.known.get(name) {
            return zone.clone();
        }
        if self
            .replica
            .view(name)
            .is_some_and(|view| view.rrset(SOA).is_some())
        {
            return Some(name.clone());
        }
        let parent = name.parent()?;
        let zone = self.of(&parent);
        self.known.insert(parent, zone.clone());
        zone
    }
}

#[cfg(test)]
mod tests {
    use ringdns_core::{Draft, Identity, Owned, Repeat};

    use super::*;
    use crate::exchange::testing::{Site, name, records};
    use crate::wire::A;

    const HELD: &str = "a TXT 1\na MX 1 b\nb TXT 1\nn.node TXT 1\nchild SOA a b 1 1 1 1 1\nchild NS a\nx.child TXT 1";

    fn after(import: Import) -> (Site, [usize; 2]) {
        let mut site = Site::new(HELD, Vec::new());
        let plan = import.plan(&site.replica);
        site.write(&plan.changes);
        (site, [plan.added_records, plan.removed_records])
    }

    #[test]
    fn an_import_replaces_only_its_own_rrsets_and_a_repeat_plans_nothing() {
        let import = || Import::new(records("a 60 TXT 2\nc 60 TXT 2\nb 60 TXT 2\nb 60 TXT 1"));
        let (site, counts) = after(import());
        assert_eq!(counts, [3, 1]);
        assert_eq!(
            site.lines()[1..3],
            ["a.z. 60 MX 1 b.z.", "a.z. 60 TXT \"2\""]
        );
        assert!(import().plan(&site.replica).changes.is_empty());
    }

    #[test]
    fn replacing_spares_the_apex_the_nodes_and_the_zones_below() {
        let import = Import::new(records("a 60 CNAME b\nchild 60 NS other"));
        let (site, counts) = after(import.replacing([name("@")], &name("@")).confined());
        assert_eq!(counts, [1, 3]);
        let expected = [
            "z. 60 NS ns.z.",
            "a.z. 60 CNAME b.z.",
            "child.z. 60 NS a.z.",
            "n.node.z. 60 TXT \"1\"",
        ];
        assert_eq!(site.lines(), expected);
        assert_eq!(site.snapshot.rrsets(&name("x.child")).len(), 1);
    }

    fn record(owner: &str, rtype: u16, rdata: &[u8]) -> Record {
        let (name, rdata) = (Name::from_dotted(owner).unwrap(), rdata.to_vec());
        Record {
            name,
            rtype,
            ttl: 5,
            rdata,
        }
    }

    fn apply(replica: &mut Replica, changes: &[Change]) {
        let (mut draft, author) = (Draft::new(replica.clone()), Identity::new(&[1; 32], 1));
        draft.apply(&author, 1, changes, Repeat::Skip).unwrap();
        replica.merge(draft.finish().added);
    }

    #[test]
    fn replacing_a_zone_leaves_its_parents_ds() {
        let (mut replica, soa) = (Replica::new(), record("child.zone", SOA, &[0; 22]));
        let both = vec![soa.clone(), record("child.zone", DS, &[1; 8])];
        let changes = Import::new(both).plan(&replica).changes;
        apply(&mut replica, &changes);
        let import = Import::new(vec![soa.clone()]).replacing([soa.name.clone()], &soa.name);
        assert_eq!(import.plan(&replica).changes, []);
    }

    #[test]
    fn a_value_that_a_live_record_has_too_outlasts_that() {
        let record = record("x.zone", A, &[10, 0, 0, 5]);
        let (name, rdatas) = (record.name.clone(), vec![record.rdata.clone()]);
        let change = |edit| {
            vec![Change {
                name: name.clone(),
                edits: vec![edit],
            }]
        };
        let live = |values| {
            change(Edit::Own {
                kind: Owned::Live,
                values,
            })
        };
        let mut registered = Replica::new();
        apply(&mut registered, &live(vec![(A, 5, record.rdata.clone())]));
        let imported = Import::new(vec![record]).plan(&registered).changes;
        let added = change(Edit::Add {
            rtype: A,
            ttl: Some(5),
            rdatas,
        });
        for changes in [imported, added] {
            let mut replica = registered.clone();
            apply(&mut replica, &changes);
            apply(&mut replica, &live(Vec::new()));
            assert!(replica.view(&name).unwrap().rrset(A).is_some());
        }
    }
}
