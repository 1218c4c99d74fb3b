//! Which writes decide the answer for a name.

use super::key::{Prefix, name_key};
use super::range_set::{Token, point_of, token_of};
use super::state::Replica;
use crate::Name;
use crate::record::Write;
use crate::record::suffixes;

const PLACE_DIGITS: u8 = 16;

impl Replica {
    /// The name's place on the ring. It depends on the zones that this replica knows.
    #[doc(hidden)]
    pub fn token(&self, name: &Name) -> Token {
        token_of(name_key(name.as_wire(), self.apexes()))
    }

    /// The writes that, with the common ones, give the same DNS answer for `name` as all would.
    ///
    /// They are the name's own, its ancestors' (a delegation or a DNAME), and for a name with no
    /// records: the wildcard that may cover it, and a live name that shows which empty
    /// non-terminals exist (RFC 4592 section 3.3.1).
    pub fn evidence(&self, name: &Name) -> Vec<Write> {
        let place = self.token(name);
        let ancestors = std::iter::successors(Some(name.clone()), Name::parent);
        let mut names: Vec<Name> = ancestors.take_while(|n| self.token(n) == place).collect();
        if place != 0 && !self.has_records(name) {
            let (witness, encloser) = self.closest_live_name(place, name).unzip();
            let wildcard = encloser.and_then(|e| Name::from_wire(&[b"\x01*", e].concat()).ok());
            let below_wildcard = wildcard
                .as_ref()
                .filter(|wildcard| !self.has_records(wildcard));
            let second = below_wildcard.and_then(|name| self.closest_live_name(place, name));
            names.extend(second.map(|(witness, _)| witness));
            names.extend(witness.into_iter().chain(wildcard));
        }
        names.sort_unstable();
        names.dedup();
        let writes = names.iter().flat_map(|name| self.writes_to(name));
        writes.cloned().collect()
    }

    pub(crate) fn has_records(&self, name: &Name) -> bool {
        self.view(name).is_some_and(|view| !view.rrsets.is_empty())
    }

    /// The live name at a place that shares the longest ending with `name`, and that ending.
    fn closest_live_name<'n>(&self, place: Token, name: &'n Name) -> Option<(Name, &'n [u8])> {
        let mut best: Option<(Name, &[u8])> = None;
        let group = Prefix::of(point_of(place).0, PLACE_DIGITS);
        for entry in self.trie().range(group.keys()) {
            let best_length = best.as_ref().map_or(0, |(_, shared)| shared.len());
            let mut longer = suffixes(name.as_wire()).take_while(|end| end.len() > best_length);
            let other = entry.write.name_wire();
            let shared = longer.find(|end| suffixes(other).any(|theirs| theirs == *end));
            if let Some(shared) = shared.filter(|_| self.has_records(&entry.write.name())) {
                best = Some((entry.write.name(), shared));
            }
        }
        best
    }
}
