//! Short cuts for a start with millions of writes, nearly all of which are alone at their names.

use std::collections::BTreeSet;

use super::key::Prefix;
use super::state::Replica;
use super::trie::{MerkleTrie, TrieEntry};
use crate::Name;
use crate::record::NameView;
use crate::record::is_reserved;
use crate::record::{Body, History, StoredRRset, Write};
use crate::record::{CNAME, RRset};

impl Replica {
    /// Has the effect of `merge` on an empty replica with no administrator, but builds the index
    /// in one pass. Returns the writes that others replace.
    pub(crate) fn fill(&mut self, mut writes: Vec<Write>) -> Vec<Write> {
        let is_special =
            |write: &mut Write| write.simple().is_none() && !write.history().is_ordinary();
        let mut rest: Vec<Write> = writes.extract_if(.., is_special).collect();
        let apexes = rest.iter().filter(|write| write.declares_apex());
        self.apexes = apexes.map(Write::name).collect::<BTreeSet<_>>().into();

        let entry = |write: Write| TrieEntry {
            key: self.key_of(write.name_wire(), write.as_bytes()),
            write,
        };
        let mut entries: Vec<TrieEntry> = writes.into_iter().map(entry).collect();
        entries.sort_unstable_by_key(|entry| entry.key);
        entries.dedup_by(|next, kept| {
            let is_rival = next.name_bits() == kept.name_bits();
            rest.extend(is_rival.then(|| next.write.clone()));
            is_rival
        });
        self.index = MerkleTrie::from_sorted(entries);

        let mut dropped = self.merge(rest.iter().cloned()).dropped;
        rest.append(&mut dropped);
        rest.retain(|write| !self.holds(write.as_bytes()));
        rest.sort_unstable();
        rest.dedup();
        rest
    }

    /// Each name that has more than one write, and now and then a name that has not.
    pub fn contested_names(&self) -> impl Iterator<Item = Name> {
        let entries = || self.index.range(Prefix::ALL.keys());
        let neighbours = entries().zip(entries().skip(1));
        let rivals = neighbours.filter(|(a, b)| a.name_bits() == b.name_bits());
        rivals.flat_map(|(a, b)| [a.write.name(), b.write.name()])
    }
}

impl History {
    /// Whether the write neither marks an apex nor carries records that a node owns.
    fn is_ordinary(&self) -> bool {
        self.serial_base.is_none() && self.has_owned_values != Some(true)
    }
}

impl Write {
    /// The name's view in a replica that has no administrator, and no other write to the name.
    /// `None` unless that is plain to see.
    pub fn lone_view(&self) -> Option<NameView> {
        if let Some(simple) = self.simple().filter(|simple| !is_reserved(simple.name)) {
            return Some(NameView {
                name: Name::from_wire(simple.name).ok()?,
                rrsets: vec![RRset {
                    rtype: simple.rtype,
                    ttl: simple.ttl,
                    rdatas: vec![simple.rdata.to_vec()],
                }],
                losers: Vec::new(),
                revision: simple.writes,
                serial_base: None,
            });
        }
        let Body {
            name,
            history,
            rrsets,
            ..
        } = self.body();
        let is_settled = |rrset: &StoredRRset| {
            matches!(&rrset.values[..], [only] if !only.origin.is_owned())
                && (rrset.rtype != CNAME || rrsets.len() == 1)
        };
        let is_plain = history.is_ordinary()
            && !is_reserved(name)
            && rrsets.is_sorted_by(|a, b| a.rtype < b.rtype)
            && rrsets.iter().all(is_settled);
        let rrset = |stored: &StoredRRset| RRset {
            rtype: stored.rtype,
            ttl: stored.ttl,
            rdatas: vec![stored.values[0].rdata.to_vec()],
        };
        is_plain.then(|| NameView {
            name: self.name(),
            rrsets: rrsets.iter().map(rrset).collect(),
            losers: Vec::new(),
            revision: match history.seen[..] {
                [] => history.writes,
                _ => history.clock().revision(),
            },
            serial_base: None,
        })
    }
}
